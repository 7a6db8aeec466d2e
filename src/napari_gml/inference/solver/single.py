"""One small logistic regression on dense inputs, by exact Newton steps."""

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools, Floats

_MAX_STEPS, _MAX_HALVINGS = 40, 20
_TOLERANCE = 0.1  # twice the gain of a step: within a third of a standard error of the optimum


def fit_logistic(
    features: Floats,
    fired: Bools | Floats,
    repeats: Floats,
    responses: sparse.csr_array | None,
    prior: Floats,
    precision: Floats,
) -> Floats:
    """The weights at the posterior's mode: one for each feature, then one for each response term.

    Parameters
    ----------
    features
        Features × rows.
    fired, repeats
        For each row, the share of its bins that had an event, and how many bins it stands for.
    responses
        Rows × terms, such as rows of `napari_gml.inference.stimuli.response_basis`.
    prior, precision
        The mean and precision of each weight's Gaussian prior. The search starts at that mean.
    """
    dense, events = len(features), fired * repeats
    terms = responses if responses is not None and responses.shape[1] else None

    def cost_and_chance(weights: Floats) -> tuple[float, Floats]:
        odds = weights[:dense].astype(features.dtype) @ features
        if terms is not None:
            odds += terms @ weights[dense:]
        small = np.exp(-np.minimum(np.abs(odds), 60))
        loss = np.sum(repeats * (np.maximum(odds, 0) + np.log1p(small)) - events * odds, dtype="f8")
        chance = np.where(odds > 0, 1, small) / (1 + small)
        return float(loss + precision @ (weights - prior) ** 2 / 2), chance

    weights = prior
    lowest, chance = cost_and_chance(weights)
    for _ in range(_MAX_STEPS):
        residuals, roots = events - repeats * chance, np.sqrt(repeats * chance * (1 - chance))
        scaled = features * roots
        score, hessian = features @ residuals, scaled @ scaled.T
        if terms is not None:
            weighted = sparse.diags_array(roots) @ terms
            cross, score = scaled @ weighted, np.append(score, residuals @ terms)
            hessian = np.block([[hessian, cross], [cross.T, (weighted.T @ weighted).toarray()]])
        gradient = score - precision * (weights - prior)
        step = np.linalg.solve(hessian + np.diag(precision), gradient)
        if abs(gradient @ step) < _TOLERANCE:
            return weights + step
        for _ in range(_MAX_HALVINGS):
            tried, chance = cost_and_chance(weights + step)
            if tried <= lowest:
                break
            step /= 2
        else:
            break  # rounding hides any further gain
        weights, lowest = weights + step, tried
    return weights
