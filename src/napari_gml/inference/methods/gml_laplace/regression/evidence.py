"""Evidence for couplings from a logistic regression of each cell on all others' recent events."""

import numpy as np
from scipy.special import expit, logit, softmax
from scipy.stats import median_abs_deviation

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.methods.gml_laplace.mixture import Mixture, Readings
from napari_gml.inference.methods.gml_laplace.regression.design import (
    Design,
    RegressionForm,
    design_of,
)
from napari_gml.inference.methods.gml_laplace.regression.solver import Regressions
from napari_gml.inference.two_groups import MIN_PAIRS_FOR_NULL
from napari_gml.model.activity import Activity
from napari_gml.model.counts import typical_events

_RIDGE = 0.5  # precision on the weights 4 J; a spike seldom changes the odds more than twentyfold
_COVARIATE_RIDGE = 0.03
_POOLED_STEPS = 10
# Where the data hardly curve the likelihood, as when a target fired every time, dividing the
# ridge out again extrapolates. This limits it.
_MIN_DATA_SHARE = 0.4
_MIN_REFIT_EVENTS = 100  # of a typical cell; with fewer, a second fit's null swallows the links
_MIN_NULL_SD = 0.04  # of J in the second fit, which keeps single precision sufficient
_MAX_CELLS_FOR_REFIT = 600  # its time grows with the fourth power
_MIN_STRENGTHS = np.array([2.0, 1.0])  # median excitatory and inhibitory link, in null SDs
_CLEAR_Z, _MIN_CLEAR_Z = 4.0, 3.0


class RegressionEvidence:
    """A logistic fit per target, with standard errors from its Hessian."""

    def __init__(self, activity: Activity, form: RegressionForm, progress: Progress) -> None:
        self.activity, self.form = activity, form
        progress("Fitting couplings", 0.0)
        self.design = design = design_of(activity, form)
        self.count = count = activity.raster.shape[1]
        self.pairs = ~np.eye(count, dtype=bool)
        self.sources = slice(0, design.delays * count)  # the inputs that are cells
        observed = design.problem.observed
        self.mean, self.precision = np.zeros(observed.shape), np.zeros(observed.shape)
        self.precision[:], self.precision[:, self.sources] = _COVARIATE_RIDGE, _RIDGE
        self.precision[:, -1] = 1e-3
        self.mean[:, -1] = logit((observed[:, -1] + 0.5) / (design.problem.bins_per_row.sum() + 1))
        progress("Fitting couplings", 0.0)
        start = _pooled_start(design, self.mean)
        self.regressions = Regressions(design.problem, start, portion(progress, 0.0, 0.0))
        weights, variances = self._fit(progress)
        from_data = np.maximum(1 - _RIDGE * variances, _MIN_DATA_SHARE)
        self._set_estimates(weights / from_data, variances / from_data)
        self.first_fit = self.nulls
        self.self_couplings = np.diag(weights[0]) / 4
        self.strong = np.full(2, np.quantile(np.abs(weights).max(axis=0)[self.pairs], 0.97) / 4)
        # Only in bursts do inputs blur each other enough for a second fit to pay.
        worthwhile = form.bursts and design.delays == 1 and count <= _MAX_CELLS_FOR_REFIT
        self.can_refit = worthwhile and typical_events(activity) >= _MIN_REFIT_EVENTS
        progress("Fitting couplings", 1.0)
        self.clear_links = self._clear_links()
        self.same_bin_share = self._same_bin_share(self.clear_links)

    @property
    def min_strengths(self) -> Floats:
        return _MIN_STRENGTHS * np.mean([null.resolution for null in self.nulls])

    def learn_null(self, absent: Floats) -> None:
        linked = ((1 - absent) * self.pairs).astype(np.float32)
        common_inputs = np.log1p(linked @ linked.T)
        for null in self.nulls:
            null.learn(absent, common_inputs)

    def readings(self, targets: slice) -> Readings:
        estimates = np.array([n.estimates[targets] - n.centres[targets] for n in self.nulls])
        variances = np.array([n.variances[targets] + n.misfits[targets] for n in self.nulls])
        return Readings(estimates, variances, np.full(estimates.shape, -np.log(len(self.nulls))))

    def estimates(self) -> tuple[Floats, Floats, Floats]:
        """Each pair's estimate before any link prior, its error, and its clearest lag in bins."""
        centred = np.array([null.estimates - null.start for null in self.first_fit])
        variances = np.array([null.variances for null in self.first_fit])
        best = np.argmax(centred**2 / variances, axis=0)[None]
        estimates, variances = (np.take_along_axis(a, best, 0)[0] for a in (centred, variances))
        return estimates, np.sqrt(variances), best[0] + 1.0

    def refit(self, mixture: Mixture, progress: Progress) -> None:
        """A round of expectation propagation: fit again, under what is now believed of each link.

        An input that is surely no link then no longer blurs the estimates of the others.
        """
        (null,) = self.nulls
        estimates, variances = null.estimates - null.centres, null.variances
        first, second = _posterior_moments(estimates, variances, null.misfits, mixture)
        spread = np.maximum(second - first**2, 1e-8)
        precision = np.maximum(1 / spread - 1 / variances, 16 * _RIDGE)
        mean = (first * (precision + 1 / variances) - estimates / variances) / precision
        mean = np.where(self.pairs, 4 * (mean + null.centre), 0)
        precision = np.where(self.pairs, precision / 16, _RIDGE)
        self.mean[:, self.sources], self.precision[:, self.sources] = mean, precision
        weights, variances = self._fit(progress)
        slope = precision * (weights - mean)
        curvature = np.maximum(1 / variances - precision, _RIDGE / 50)
        self._set_estimates(weights + slope / curvature, 1 / curvature)

    def _fit(self, progress: Progress) -> tuple[Floats, Floats]:
        """The sources' weights and their variances: delays × targets × sources."""
        variances, self.converged = self.regressions.fit(self.mean, self.precision, progress)
        weights, variances = (
            array[:, self.sources].reshape(self.count, -1, self.count).transpose(1, 0, 2)
            for array in (self.regressions.weights.astype(float), variances)
        )
        return weights, variances

    def _set_estimates(self, weights: Floats, variances: Floats) -> None:
        self.nulls = [_Null(*delay) for delay in zip(weights / 4, variances / 16, strict=True)]

    def _clear_links(self) -> Bools:
        """The excitatory pairs that stand out from the rest before any prior is applied."""
        estimates, errors, _ = self.estimates()
        z = estimates / errors
        spread = max(1.0, median_abs_deviation(z[self.pairs], scale="normal"))
        ranked = np.sort(z[self.pairs])
        # Where links are many they widen the bulk, so the strongest pair a cell always counts.
        return self.pairs & (z > max(min(_CLEAR_Z * spread, ranked[-self.count]), _MIN_CLEAR_Z))

    def _same_bin_share(self, chosen: Bools) -> float:
        """For these pairs, the excess of events in one bin, as a share of their lagged effect.

        Both are logarithms of a ratio. Given the past, linked cells are independent within a
        bin. Cells with a hidden common drive are as alike there as one bin apart.
        """
        if not chosen.any():
            return 0.0
        problem, bins = self.design.problem, self.design.bins
        events = self.activity.events[bins].tocsc()
        seen = (self.design.counted[bins].T @ events).toarray()[chosen].sum()
        expected, resting = 0.0, problem.resting.tocsr()
        for source in np.flatnonzero(chosen.any(axis=0)):
            rows = events.indices[events.indptr[source] : events.indptr[source + 1]]
            targets = np.flatnonzero(chosen[:, source])
            chances = expit(problem.inputs[rows] @ self.regressions.weights[targets].T)
            expected += (chances * (1 - resting[rows][:, targets].toarray())).sum()
        # A sorter's dead time hides coincidences, so a deficit counts as much as an excess.
        excess = abs(np.log((seen + 1) / (expected + 1))) - 1 / np.sqrt(expected + 1)
        return max(0.0, float(excess / (4 * self.estimates()[0][chosen].mean())))


def _pooled_start(design: Design, resting: Floats) -> Floats:
    """No links, and the response to the population that cells have on average."""
    problem, start = design.problem, resting.copy()
    first = design.delays * len(start)
    terms = np.append(np.arange(first, start.shape[1] - 1 - design.stimulus_terms), -1)
    inputs = problem.inputs[:, terms].toarray()
    trials = np.maximum(len(start) * problem.bins_per_row - problem.resting.sum(axis=1), 0)
    weights = np.append(np.zeros(len(terms) - 1), usual := resting[:, -1].mean())
    for _ in range(_POOLED_STEPS):
        chances = expit(inputs @ weights)
        hessian = (inputs.T * (trials * chances * (1 - chances))) @ inputs + np.eye(len(terms))
        step = np.linalg.solve(hessian, (problem.events_per_row - trials * chances) @ inputs)
        weights += step / max(1, np.abs(inputs @ step).max() / 2)
    start[:, terms] += weights
    start[:, -1] -= usual
    return start


def _posterior_moments(
    estimates: Floats, variances: Floats, misfits: Floats, mixture: Mixture
) -> tuple[Floats, Floats]:
    """The posterior mean of each coupling, and of its square."""
    links, slab = mixture.posterior.links, mixture.slab
    misfits = np.maximum(misfits, _MIN_NULL_SD**2)
    shrink = misfits / (misfits + variances)
    absent = np.maximum(1 - links.sum(axis=0), 0) * shrink
    first, second = absent * estimates, absent * (shrink * estimates**2 + variances)
    for sign in range(2):
        centres = slab.means[sign, :, None, None]
        widths = slab.variances[sign, :, None, None] + misfits
        total = variances + widths
        logs = np.log(slab.shares[sign, :, None, None] / np.sqrt(total))
        weights = links[sign] * softmax(logs - (estimates - centres) ** 2 / total / 2, axis=0)
        means = (centres * variances + estimates * widths) / total
        first += (weights * means).sum(axis=0)
        second += (weights * (means**2 + variances * widths / total)).sum(axis=0)
    return first, second


class _Null:
    """The centre and extra variance of estimates where there is no link.

    The model is never exact, so two cells with common inputs look more alike than it predicts.
    Both therefore grow linearly with ln(1 + the pair's common inputs).
    """

    def __init__(self, estimates: Floats, variances: Floats) -> None:
        self.estimates, self.variances = estimates, variances
        pairs = ~np.eye(len(estimates), dtype=bool)
        self.typical = float(np.quantile(variances[pairs], 0.25))
        # A start from the bulk, which links cannot move far; with few pairs there is no bulk.
        self.shrinkage = pairs.sum() / (pairs.sum() + MIN_PAIRS_FOR_NULL)
        self.start = self.shrinkage * float(np.median(estimates[pairs]))
        # With rare events most pairs never coincide, and the median lies well below the mean.
        deviation = float(np.median(np.abs(estimates[pairs] - self.start)))
        self.max_drift = max(deviation, np.sqrt(self.typical))
        self.centre, self.misfit = self.start, 0.0  # of a pair with no common input
        self.centres, self.misfits = np.full(pairs.shape, self.start), np.zeros(pairs.shape)

    def learn(self, absent: Floats, common_inputs: Floats) -> None:
        precision = 1 / (self.variances + self.misfits)
        centre, slope = self._line(common_inputs, self.estimates, absent * precision)
        # A centre free to drift can swap places with the links.
        self.centre = self.start + min(max(centre - self.start, -self.max_drift), self.max_drift)
        self.centres = self.centre + slope * common_inputs
        excess = (self.estimates - self.centres) ** 2 - self.variances
        misfit, slope = self._line(common_inputs, excess, absent * precision**2)
        self.misfit, self.misfits = max(misfit, 0), np.maximum(misfit + slope * common_inputs, 0)

    def _line(self, x: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
        """The intercept and slope by weighted least squares; the slope is not negative."""
        weights = weights / (weights.sum() + 1e-300)
        centred = x - (mean := np.sum(weights * x))
        weighted = weights * centred
        slope = max(0.0, np.sum(weighted * y) / (np.sum(weighted * centred) + 1e-3))
        intercept = np.sum(weights * y) - slope * mean
        return float(self.shrinkage * intercept), float(self.shrinkage * slope)

    @property
    def resolution(self) -> float:
        return float(np.sqrt(self.typical + self.misfit))
