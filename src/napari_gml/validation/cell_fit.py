"""One cell's coefficients in the generative model, found by scipy's trust-region method.

The solver of `napari_gml.inference` needs targets that share their inputs. Here each has its own.
"""

import numpy as np
from scipy import optimize, sparse

from napari_gml._utils.arrays import Bools, Floats

_TOLERANCE = 0.2  # the distance from the optimum, in standard errors


def fit_cell(
    features: Floats,
    fired: Bools,
    repeats: Floats,
    responses: sparse.csr_array,
    prior: Floats,
    precision: Floats,
) -> Floats:
    """The weights at the posterior's mode: one for each feature, then one for each response term.

    Parameters
    ----------
    features
        Features × rows.
    fired, repeats
        For each row, whether it has an event, and how many time steps it stands for.
    responses
        Rows × terms, from `napari_gml.inference.stimuli.response_basis`.
    prior, precision
        The mean and precision of each weight's Gaussian prior. The search starts at that mean.
    """
    dense, repeats = len(features), repeats.astype(np.float32)

    def log_odds(weights: Floats) -> Floats:
        single = weights.astype(np.float32)
        return np.clip(single[:dense] @ features + responses @ single[dense:], -60, 60)

    def hessian(weights: Floats) -> Floats:
        roots = np.sqrt(repeats) / (2 * np.cosh(log_odds(weights) / 2))  # of n p (1 − p)
        own, evoked = features * roots, responses.multiply(roots[:, None]).tocsr()
        cross = own @ evoked if evoked.nnz else np.zeros((dense, evoked.shape[1]))
        blocks = [[own @ own.T, cross], [cross.T, (evoked.T @ evoked).toarray()]]
        return np.block(blocks) + np.diag(precision)

    # Steps are taken in standard errors, as those are at the start.
    curvatures, axes = np.linalg.eigh(hessian(prior))
    unit = axes / np.sqrt(np.maximum(curvatures, precision.min()))  # rounding can give less

    def cost(step: Floats) -> tuple[float, Floats]:
        change = unit @ step
        odds = np.exp(logs := log_odds(prior + change))
        loss = np.sum(repeats * (np.log1p(odds) - fired * logs), dtype=float)
        excess = repeats * (odds / (1 + odds) - fired)
        slope = np.append(features @ excess, excess @ responses) + precision * change
        return float(loss + precision @ change**2 / 2), slope @ unit

    found = optimize.minimize(
        cost,
        np.zeros(len(prior)),
        method="trust-exact",
        jac=True,
        hess=lambda step: unit.T @ hessian(prior + unit @ step) @ unit,
        options={"gtol": _TOLERANCE, "initial_trust_radius": 100.0},
    )
    return prior + unit @ found.x
