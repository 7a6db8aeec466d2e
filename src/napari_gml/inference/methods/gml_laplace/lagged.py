"""Evidence for couplings when bins are short enough for a cause to come before its effect."""

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.progress import Progress
from napari_gml.inference.methods.gml_laplace.mixture import Readings, Slab
from napari_gml.inference.methods.gml_laplace.survey import Form, population_terms
from napari_gml.inference.priors import Posterior
from napari_gml.inference.solver.design import Design, delayed, filtered
from napari_gml.inference.solver.logistic import Penalty, regress
from napari_gml.inference.two_groups import FEWEST_PAIRS_FOR_NULL
from napari_gml.model.activity import Activity

_RIDGE = 1.0  # precision on the weights 4 J; a spike seldom changes the odds more than tenfold
_LEAST_FROM_DATA = 0.25
_REST_S = 0.05  # refractoriness and doublets are over by then
_POPULATION_WINDOWS = 3
_POPULATION_RIDGE = 0.1
_MOST_RESTING = 0.1  # of a cell's bins


class LaggedEvidence:
    """A logistic fit per target, with standard errors from its Hessian."""

    def __init__(self, activity: Activity, form: Form, progress: Progress) -> None:
        events, lags = activity.events, len(form.kernel)
        count = events.shape[1]
        if form.own_delays:
            columns = [delayed(events, lag) for lag in range(1, lags + 1)]
        else:
            columns = [filtered(events, form.kernel)]
        delays = len(columns)
        windows = _population_windows(form)
        if windows:
            columns.append(population_terms(events, windows))
        reach = max([lags] + [window[-1] for window in windows])
        inputs = sparse.hstack(columns, format="csr")
        design = Design.build(activity, inputs, reach, _rest_bins(activity, form))
        precision = [_RIDGE] * (delays * count) + [_POPULATION_RIDGE] * len(windows) + [1e-9]
        fit = regress(design, Penalty(np.array(precision)), progress=progress)
        weights, variances = (
            array[:, : delays * count].reshape(count, delays, count).transpose(1, 0, 2)
            for array in (fit.weights, fit.variances)
        )
        # Dividing the ridge out again leaves what the data alone say. Where they hardly curve
        # the likelihood, as when a target fired every time, that extrapolation must be limited.
        from_data = np.maximum(1 - _RIDGE * variances, _LEAST_FROM_DATA)
        self.fitted, self.variances = weights / from_data / 4, variances / from_data / 16
        self.self_couplings = np.diag(weights[0]) / 4
        self.converged = fit.converged
        self.nulls = [_Null(*delay) for delay in zip(self.fitted, self.variances, strict=True)]
        pairs = ~np.eye(count, dtype=bool)
        self.strong = np.full(2, np.quantile(np.abs(weights).max(axis=0)[pairs], 0.97) / 4)

    @property
    def resolution(self) -> float:
        return float(np.mean([null.resolution for null in self.nulls]))

    def learn_null(self, absent: Floats) -> None:
        for null in self.nulls:
            null.learn(absent)

    def readings(self, targets: slice, slab: Slab, prior_odds: Floats) -> Readings:
        estimates = np.array([null.estimates[targets] - null.centre for null in self.nulls])
        variances = np.array([null.variances[targets] + null.variance for null in self.nulls])
        return Readings(estimates, variances, np.full(estimates.shape, -np.log(len(self.nulls))))

    def estimates(self) -> tuple[Floats, Floats]:
        """Each pair's estimate and standard error, at its clearest delay."""
        centred = np.array([null.estimates - null.centre for null in self.nulls])
        best = np.argmax(centred**2 / self.variances, axis=0)[None]
        estimates, variances = (np.take_along_axis(a, best, 0) for a in (centred, self.variances))
        return estimates[0], np.sqrt(variances[0])

    def couplings(self, posterior_means: Floats) -> Floats:
        return posterior_means + np.diag(self.self_couplings)

    def directed(self, signs: Floats) -> Bools:
        return np.ones(signs.shape, bool)

    def types(self, posterior: Posterior, share: float) -> tuple[Floats, Floats]:
        return posterior.p_excitatory, posterior.type_evidence


class _Null:
    """The centre and extra variance of estimates where there is no link."""

    def __init__(self, estimates: Floats, variances: Floats) -> None:
        self.estimates, self.variances = estimates, variances
        self.variance = 0.0
        pairs = ~np.eye(len(estimates), dtype=bool)
        self.typical = float(np.quantile(variances[pairs], 0.25))
        # A start from the bulk, which links cannot move far; with few pairs there is no bulk.
        self.trust = pairs.sum() / (pairs.sum() + FEWEST_PAIRS_FOR_NULL)
        self.start = self.trust * float(np.median(estimates[pairs]))
        self.centre = self.start
        self.leeway = float(np.median(np.abs(estimates[pairs] - self.start)))

    def learn(self, absent: Floats) -> None:
        weights = absent / (self.variances + self.variance)
        centre = self.trust * np.sum(weights * self.estimates) / (weights.sum() + 1e-300)
        # A centre free to drift can swap places with the links.
        self.centre = float(np.clip(centre, self.start - self.leeway, self.start + self.leeway))
        weights = weights / (self.variances + self.variance)
        excess = (self.estimates - self.centre) ** 2 - self.variances
        self.variance = max(
            0.0, self.trust * float(np.sum(weights * excess) / (weights.sum() + 1e-300))
        )

    @property
    def resolution(self) -> float:
        return float(np.sqrt(self.typical + self.variance))


def _population_windows(form: Form) -> list[range]:
    if not form.bursts:
        return []
    lags = len(form.kernel)
    width = 1 if form.own_delays else -(-lags // _POPULATION_WINDOWS)
    return [range(start, start + width) for start in range(1, max(lags, 3) + 1, width)]


def _rest_bins(activity: Activity, form: Form) -> Ints:
    """How long after its own event a cell is left out as a target.

    Refractoriness and spike doublets then need no model. A cell that fires too often to spare
    the bins keeps them, and its self-coupling stands in.
    """
    wanted = _REST_S / activity.bin_s if activity.bin_s else 3 * len(form.kernel)
    affordable = (
        _MOST_RESTING * activity.valid_bins.sum() / np.maximum(activity.events.sum(axis=0), 1)
    )
    return np.minimum(round(wanted), affordable).astype(int)
