"""Evidence for couplings from a logistic regression of each cell on all others' recent events."""

from functools import cached_property

import numpy as np
from scipy.special import expit, logit
from scipy.stats import median_abs_deviation

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.progress import Progress
from napari_gml.inference.methods.gml_regression.design import RegressionTerms, inputs_of
from napari_gml.inference.mixture import Estimates, Evidence, Mixture
from napari_gml.inference.solver.design import Design
from napari_gml.inference.solver.logistic import Penalty, regress
from napari_gml.inference.two_groups import MIN_PAIRS_FOR_NULL
from napari_gml.model.activity import Activity

_RIDGE = 0.5  # precision on the weights 4 J; a spike seldom changes the odds more than twentyfold
_COVARIATE_RIDGE, _FLAT = 0.03, 1e-3
_TOLERANCE = 0.02  # nats an input, which are left to the last, exact Newton step
# Where the data hardly curve the likelihood, as when a target fired every time, dividing the
# ridge out again extrapolates. This limits it.
_MIN_DATA_SHARE = 0.4
_MIN_STRENGTHS = np.array([2.0, 1.0])  # median excitatory and inhibitory link, in null SDs
_CLEAR_Z, _MIN_CLEAR_Z = 4.0, 3.0


class RegressionEvidence(Evidence):
    """A logistic fit per target, with standard errors from its Hessian.

    The model is never exact, so two unlinked cells with common inputs look more alike than it
    predicts. The null's centre and extra variance therefore grow with a pair's common inputs.
    """

    _centres: Floats  # of the null, for each pair
    _misfits: Floats  # its extra variance

    def __init__(self, activity: Activity, terms: RegressionTerms, progress: Progress) -> None:
        self.activity, self.terms, count = activity, terms, activity.raster.shape[1]
        progress("Fitting couplings", 0.0)
        self.inputs, self.pairs = inputs_of(activity, terms), ~np.eye(count, dtype=bool)
        design = self.inputs.design
        usual: Floats = np.zeros(design.event_sums.shape)
        usual[:, -1] = logit((design.event_sums[:, -1] + 0.5) / (design.bins_per_row.sum() + 1))
        precision = np.full(usual.shape[1], _COVARIATE_RIDGE)
        precision[:count], precision[-1] = _RIDGE, _FLAT
        found = regress(
            design,
            Penalty(precision, usual),
            start=self._pooled_start(usual),
            tolerance=_TOLERANCE,
            progress=progress,
        )
        self._weights, self.converged = found.weights, found.converged
        weights, variances = found.weights[:, :count], found.variances[:, :count]
        from_data = np.maximum(1 - _RIDGE * variances, _MIN_DATA_SHARE)
        self._start_null(weights / from_data, variances / from_data)
        # Before any prior on links: what `Network.estimates` and its errors report.
        self.couplings, self.errors = self._values - self._bulk, self._variances**0.5
        self.self_couplings = np.diag(weights) / 4
        self.first_strengths = np.full(2, np.quantile(np.abs(weights[self.pairs]), 0.97) / 4)

    def estimates(self, sources: slice, mixture: Mixture) -> Estimates:
        part = np.s_[None, :, sources]
        values = self._values[part] - self._centres[part]
        return Estimates(values, self._variances[part] + self._misfits[part], 0 * values)

    def efficacies(self, couplings: Floats) -> Floats:
        at_rest = expit(self._weights[:, -1:]) * sum(self.terms.kernel)
        sure = np.maximum(couplings - 2 * self.errors, 0)  # an exponential magnifies noise
        return at_rest * np.expm1(4 * sure)

    def learn_null(self, absent: Floats) -> None:
        linked = (1 - absent) * self.pairs
        common_inputs = np.log1p(linked @ linked.T)
        precision = 1 / (self._variances + self._misfits)
        weights = absent * self.pairs * precision
        centre, slope = self._reliability * _line(common_inputs, self._values, weights)
        # A centre that is free to drift can swap places with the links.
        centre = np.clip(centre, self._bulk - self._max_drift, self._bulk + self._max_drift)
        self._centres = centre + slope * common_inputs
        excess = (self._values - self._centres) ** 2 - self._variances
        misfit, slope = self._reliability * _line(common_inputs, excess, weights * precision)
        self._misfits = np.maximum(misfit + slope * common_inputs, 0)
        self.min_strengths = _MIN_STRENGTHS * np.sqrt(self._typical + max(misfit, 0))

    @cached_property
    def clear_links(self) -> Bools:
        """The excitatory pairs that stand out from the rest before any prior is applied."""
        z = self.couplings / self.errors
        spread = max(1.0, median_abs_deviation(z[self.pairs], scale="normal"))
        # Where links are many they widen the bulk, so the strongest pair a cell always counts.
        limit = min(_CLEAR_Z * spread, np.sort(z[self.pairs])[-len(z)])
        return self.pairs & (z > max(limit, _MIN_CLEAR_Z))

    @cached_property
    def same_bin_share(self) -> float:
        """The clear links' excess of events in one bin, as a share of their lagged effect.

        Both are logarithms of a ratio. Given the past, linked cells are independent within a
        bin. Cells with a hidden common drive are as alike there as one bin apart.
        """
        if not (chosen := self.clear_links).any():
            return 0.0
        design, bins = self.inputs.design, self.inputs.bins
        assert design.left_out is not None
        events, left_out = self.activity.events[bins].tocsc(), design.left_out.tocsr()
        seen, expected = (self.inputs.counted[bins].T @ events).toarray()[chosen].sum() + 1, 1.0
        for source in np.flatnonzero(chosen.any(axis=0)):
            rows = events.indices[events.indptr[source] : events.indptr[source + 1]]
            targets = np.flatnonzero(chosen[:, source])
            chances = expit(design.inputs[rows] @ self._weights[targets].T)
            expected += (chances * (1 - left_out[rows][:, targets].toarray())).sum()
        # A sorter's dead time hides coincidences, so a deficit counts as much as an excess.
        excess = abs(np.log(seen / expected)) - 1 / np.sqrt(expected)
        return max(0.0, float(excess / (4 * self.couplings[chosen].mean())))

    def _start_null(self, weights: Floats, variances: Floats) -> None:
        """From the bulk of the pairs, which links cannot move far; a few pairs have no bulk."""
        self._values, self._variances, pairs = weights / 4, variances / 16, self.pairs
        self._typical = float(np.quantile(self._variances[pairs], 0.25))
        self._reliability = pairs.sum() / (pairs.sum() + MIN_PAIRS_FOR_NULL)
        self._bulk = self._reliability * float(np.median(self._values[pairs]))
        # With rare events most pairs never coincide, and the median lies well below the mean.
        deviation = float(np.median(np.abs(self._values[pairs] - self._bulk)))
        self._max_drift = max(deviation, np.sqrt(self._typical))
        self._centres, self._misfits = np.full(pairs.shape, self._bulk), np.zeros(pairs.shape)
        self.min_strengths = _MIN_STRENGTHS * np.sqrt(self._typical)

    def _pooled_start(self, usual: Floats) -> Floats:
        """No links, and the response to the population that all cells have as one target."""
        design, start, count = self.inputs.design, usual.copy(), len(usual)
        assert design.left_out is not None
        columns = np.append(count + np.arange(len(self.terms.population_windows)), -1)
        trials = np.maximum(count * design.bins_per_row - design.left_out.sum(axis=1), 0)
        sums = design.event_sums[:, columns].sum(axis=0, keepdims=True)
        inputs, mean = design.inputs[:, columns].sorted_indices(), usual[:, columns].mean(axis=0)
        pooled = Design(inputs, trials, design.events_per_row, sums)
        found = regress(pooled, Penalty(np.ones(1), mean), errors=False, tolerance=count)
        start[:, columns] += found.weights - mean
        return start


def _line(x: Floats, y: Floats, weights: Floats) -> Floats:
    """The intercept and slope by weighted least squares. The slope is not negative.

    It is damped while x hardly varies: the first few links would otherwise explain all others away.
    """
    weights = weights / (weights.sum() + 1e-300)
    centred = x - (mean := np.sum(weights * x))
    slope = max(0.0, np.sum(weights * centred * y) / (np.sum(weights * centred**2) + 1e-3))
    return np.array([np.sum(weights * y) - slope * mean, slope])
