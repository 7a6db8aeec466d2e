"""A fitted network as a generative model: each cell's log-odds of firing, given the past.

For gml, map, mle and nmf this is the kinetic Ising model itself. gml-laplace has further terms
that a `Network` does not keep, so they are fitted again, with each target's couplings held fixed
up to one gain. The baselines of the held-out check are the same model with terms left out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit

from napari_gml.arrays import Bools, Floats
from napari_gml.compute import parallel_map
from napari_gml.inference.network import Activity, Network
from napari_gml.progress import Progress, silent
from napari_gml.validation.stretches import included_cells, valid_bins, with_valid_past

ISING_METHODS = ("gml", "map", "mle", "nmf")
GENERATIVE_METHODS = ("gml-laplace", *ISING_METHODS)
LAGS = 3  # of a cell's own firing, and of the population's
BIAS, OWN, POPULATION = 0, slice(1, 1 + LAGS), slice(1 + LAGS, 1 + 2 * LAGS)
_TERMS = 1 + 2 * LAGS
_RIDGE = 0.1  # a prior SD of 3 in log-odds: it only keeps terms finite that no event pins down


@dataclass(frozen=True, eq=False)
class LaggedModel:
    """Log-odds of firing = terms · (1, own past, log(1 + population's past)) + weighted inputs."""

    terms: Floats  # cells × (BIAS, OWN, POPULATION)
    weights: Floats  # [target, source] on 0/1 inputs, with an empty diagonal
    input_kernel: tuple[float, ...] = (1.0,)


class Regressors:
    """What predicts each valid bin. Bins with no event in or before them are only counted."""

    def __init__(self, activity: Activity, input_kernel: tuple[float, ...] = (1.0,)) -> None:
        raster = activity.raster & included_cells(activity)
        counts = raster.sum(axis=1)
        lags = max(LAGS, len(input_kernel))
        usable = with_valid_past(valid_bins(activity), lags)
        quiet = with_valid_past(counts == 0, lags)
        self.busy, self.quiet = np.flatnonzero(usable & ~quiet), np.flatnonzero(usable & quiet)
        self.input_kernel = input_kernel
        self._by_cell = np.ascontiguousarray(raster.T)
        self._past = self.busy - np.arange(1, LAGS + 1)[:, None]
        self._population = np.log1p(counts)[self._past]
        events = sparse.csr_array(raster)
        self._inputs = sum(w * events[self.busy - lag] for lag, w in enumerate(input_kernel, 1))

    def fired(self, cell: int) -> Bools:
        return self._by_cell[cell, self.busy]

    def terms(self, cell: int) -> Floats:
        """Terms × busy bins."""
        own = self._by_cell[cell][self._past]
        return np.vstack([np.ones(len(self.busy)), own, self._population])

    def drive(self, weights: Floats) -> Floats:
        """The summed input in each busy bin, for one target's weights."""
        return np.asarray(self._inputs @ weights)


def generative_model(
    activity: Activity, network: Network, progress: Progress = silent
) -> LaggedModel:
    """The model that a network stands for; ``activity`` is what it was fitted to."""
    weights = 4 * network.couplings.astype(float)
    own = weights.diagonal().copy()
    np.fill_diagonal(weights, 0)
    if network.method not in ISING_METHODS:
        return refit(Regressors(activity, network.input_kernel), weights, progress)
    terms = np.zeros((len(weights), _TERMS))
    terms[:, BIAS] = 2 * (network.fields - network.couplings.sum(axis=1))
    terms[:, OWN.start] = own
    return LaggedModel(terms, weights)


def refit(
    regressors: Regressors, weights: Floats, progress: Progress = silent, *, population: bool = True
) -> LaggedModel:
    """Fit each cell's terms and one gain on its weights. Weights of zero give a baseline."""
    used = _TERMS if population else OWN.stop

    def fit(cell: int) -> tuple[Floats, float]:
        terms, fired = regressors.terms(cell)[:used], regressors.fired(cell)
        if weights[cell].any():
            with_drive = np.vstack([terms, regressors.drive(weights[cell])])
            fitted = fit_logistic(with_drive, fired, len(regressors.quiet))
            if fitted[-1] > 0:  # a negative gain would turn excitation into inhibition
                return fitted[:-1], fitted[-1]
        return fit_logistic(terms, fired, len(regressors.quiet)), 0.0

    fits = parallel_map(fit, range(len(weights)), progress, "Fitting the model's other terms")
    terms = np.pad([fitted for fitted, _ in fits], ((0, 0), (0, _TERMS - used)))
    gains = np.array([gain for _, gain in fits])
    return LaggedModel(terms, gains[:, None] * weights, regressors.input_kernel)


def fit_logistic(features: Floats, fired: Bools, quiet: int) -> Floats:
    """Ridge logistic regression by damped Newton steps.

    ``features`` is terms × bins and starts with the constant. ``quiet`` further bins have no
    event, and no feature but the constant.
    """
    features = np.column_stack([features, np.eye(len(features))[BIAS]])
    outcome = np.append(fired, 0.0)
    repeats = np.append(np.ones(len(fired)), quiet)
    rate = (outcome.sum() + 0.5) / (repeats.sum() + 1)
    prior = np.zeros(len(features))
    prior[BIAS] = np.log(rate / (1 - rate))

    def cost(values: Floats) -> float:
        odds = values @ features
        penalty = _RIDGE / 2 * np.sum((values - prior) ** 2)
        return float(repeats @ _softplus(odds) - outcome @ odds + penalty)

    values, lowest = prior, cost(prior)
    for _ in range(50):
        chance = expit(values @ features)
        gradient = features @ (outcome - repeats * chance) - _RIDGE * (values - prior)
        hessian = (features * (repeats * chance * (1 - chance))) @ features.T
        step = np.linalg.solve(hessian + _RIDGE * np.eye(len(values)), gradient)
        if gradient @ step < 1e-2:  # within a tenth of a standard error of the optimum
            return values + step
        while (tried := cost(values + step)) > lowest:
            step /= 2
        values, lowest = values + step, tried
    return values


def log_likelihoods(model: LaggedModel, regressors: Regressors, cells: Bools) -> Floats:
    """The log-likelihood in nats of each usable bin in time order, summed over ``cells``."""
    busy = np.zeros(len(regressors.busy))
    for cell in np.flatnonzero(cells).tolist():
        odds = model.terms[cell] @ regressors.terms(cell) + regressors.drive(model.weights[cell])
        busy += regressors.fired(cell) * odds - _softplus(odds)
    quiet = np.full(len(regressors.quiet), -_softplus(model.terms[cells, BIAS]).sum())
    return np.append(busy, quiet)[np.argsort(np.append(regressors.busy, regressors.quiet))]


def _softplus(odds: Floats) -> Floats:
    """log(1 + exp(odds)); several times quicker than numpy's logaddexp."""
    return np.maximum(odds, 0) + np.log1p(np.exp(-np.abs(odds)))
