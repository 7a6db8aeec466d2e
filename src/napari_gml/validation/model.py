"""A fitted network as a generative model: each cell's log-odds of firing, given the past.

For gml, map, mle and nmf this is the kinetic Ising model itself. gml-laplace has further terms
that a `Network` does not keep, so they are fitted again, with each target's couplings held fixed
up to one gain. The baselines of the held-out check are the same model with terms left out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, silent
from napari_gml.inference.methods import method_named
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.validation.regressors import BIAS, OWN, TERMS, Regressors, Sample

_RIDGE = 0.1  # a prior SD of 3 in log-odds: it only keeps terms finite that no event pins down
_MOST_NEWTON_STEPS = 50


@dataclass(frozen=True, eq=False)
class LaggedModel:
    """Log-odds of firing = terms · (1, own past, log(1 + population's past)) + weighted inputs."""

    terms: Floats  # cells × (BIAS, OWN, POPULATION)
    weights: Floats  # [target, source] on 0/1 inputs, with an empty diagonal
    input_kernel: tuple[float, ...] = (1.0,)

    def log_likelihood(self, regressors: Regressors, cell: int) -> tuple[Sample, Floats]:
        """A cell's bins, and what each adds to the log-likelihood, in nats."""
        sample = regressors.sample(cell, self.weights[cell])
        odds = self.terms[cell] @ sample.terms + sample.drive
        return sample, sample.fired * odds - sample.repeats * _softplus(odds)


def generative_model(
    activity: Activity, network: Network, progress: Progress = silent
) -> LaggedModel:
    """The model that a network stands for; ``activity`` is what it was fitted to."""
    weights = 4 * network.couplings.astype(float)
    own = weights.diagonal().copy()
    np.fill_diagonal(weights, 0)
    if method_named(network.method).generative_model != "ising":
        return refit(Regressors(activity, network.input_kernel), weights, progress)
    terms = np.zeros((len(weights), TERMS))
    terms[:, BIAS] = 2 * (network.fields - network.couplings.sum(axis=1))
    terms[:, OWN.start] = own
    return LaggedModel(terms, weights)


def refit(
    regressors: Regressors, weights: Floats, progress: Progress = silent, *, population: bool = True
) -> LaggedModel:
    """Fit each cell's terms and one gain on its weights. Weights of zero give a baseline."""
    used = TERMS if population else OWN.stop
    weights = weights / (np.abs(weights).max() or 1.0)  # so the prior suits couplings of any unit

    def fit(cell: int) -> tuple[Floats, float]:
        sample = regressors.sample(cell, weights[cell])
        terms = sample.terms[:used]
        if sample.drive.any():
            fitted = fit_logistic(np.vstack([terms, sample.drive]), sample.fired, sample.repeats)
            if fitted[-1] > 0:  # a negative gain would turn excitation into inhibition
                return fitted[:-1], fitted[-1]
        return fit_logistic(terms, sample.fired, sample.repeats), 0.0

    fits = parallel_map(fit, range(len(weights)), progress, "Fitting the model's other terms")
    terms = np.pad([fitted for fitted, _ in fits], ((0, 0), (0, TERMS - used)))
    gains = np.array([gain for _, gain in fits])
    return LaggedModel(terms, gains[:, None] * weights, regressors.input_kernel)


def fit_logistic(features: Floats, fired: Bools, repeats: Floats) -> Floats:
    """Ridge logistic regression on a few dense terms × bins, the constant first."""
    events = fired * repeats
    prior = np.zeros(len(features))
    prior[BIAS] = logit((events.sum() + 0.5) / (repeats.sum() + 1))

    def cost(values: Floats) -> float:
        odds = values @ features
        penalty = _RIDGE / 2 * np.sum((values - prior) ** 2)
        return float(repeats @ _softplus(odds) - events @ odds + penalty)

    values, lowest = prior, cost(prior)
    for _ in range(_MOST_NEWTON_STEPS):
        chance = expit(values @ features)
        gradient = features @ (events - repeats * chance) - _RIDGE * (values - prior)
        hessian = (features * (repeats * chance * (1 - chance))) @ features.T
        step = np.linalg.solve(hessian + _RIDGE * np.eye(len(values)), gradient)
        if gradient @ step < 0.1:  # within a third of a standard error of the optimum
            return values + step
        while (tried := cost(values + step)) > lowest:
            step /= 2
        values, lowest = values + step, tried
    return values


def _softplus(odds: Floats) -> Floats:
    """log(1 + exp(odds)); several times quicker than numpy's logaddexp."""
    return np.maximum(odds, 0) + np.log1p(np.exp(-np.abs(odds)))
