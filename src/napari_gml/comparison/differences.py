"""The difference of two fits' estimates, net of rate effects, with an error that can be trusted."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.model.network import Network

_EVIDENT_Z = 3.0  # of the pooled estimate
_HUBER_Z, _TUKEY_Z = 1.345, 4.685  # each is 95% efficient on normal errors
_ROUNDS = 10  # with each of the two
_MEDIAN_ABS_Z = 0.6745  # of a standard normal
_MIN_PAIRS = 10  # from which to learn a scatter
_FIRST_GROUP = 100  # pairs; their median gives the scatter within about 12%
_MAX_SCATTER = 1.5  # times that of the links that both sides have
# Prior SDs of a gain, and of a shift in units of the usual link.
_SD_PER_LOG_RATIO = 0.5  # halving a rate can plausibly change a gain by a third
_MIN_COMMON_SD, _MIN_OWN_SD = 0.05, 0.02
_UNEVEN_SHARE = 0.25  # of a common change in rate, which does not act on all cells alike


@dataclass(frozen=True, eq=False)
class Differences:
    """Matrices are cells × cells, and NaN where a pair is not tested."""

    tested: Bools  # both fits have an estimate
    evident: Bools  # the two fits pooled show a coupling, whatever their difference
    difference: Floats  # what the change in firing leaves unexplained
    standard_error: Floats
    common_gain: float
    scatter: float  # of the shared links' differences, in their stated errors


def net_differences(before: Network, after: Network, rate_ratios: Floats) -> Differences:
    """Rate effects are fitted robustly, so that links that really changed do not drag them."""
    tested = (before.standard_errors > 0) & (after.standard_errors > 0)
    np.fill_diagonal(tested, False)
    first, second = _plausible_estimates(before, after)
    early, late = (np.where(tested, side.standard_errors, 1.0) ** 2 for side in (before, after))
    error = np.sqrt(early + late)
    # One weight for all pairs: a pair's own standard error moves with its estimate.
    weight = np.median((late / error**2)[tested]) if tested.any() else 0.5
    pooled = tested * (weight * first + (1 - weight) * second)
    pooled_z = np.abs(pooled) / np.sqrt(weight**2 * early + (1 - weight) ** 2 * late)
    evident = pooled_z > _EVIDENT_Z
    shared = tested & before.links & after.links & (first * second > 0)
    effects = RateEffects(second - first, pooled * evident, rate_ratios)
    scatter = _Scatter(pooled_z, tested, shared)
    # The first rounds leave out pairs that are a link on one side only, however many they are.
    consistent = shared | (tested & ~before.links & ~after.links)
    for robust_weights, used in [(_huber, consistent)] * _ROUNDS + [(_tukey, tested)] * _ROUNDS:
        widened = error * scatter.factors(effects.residual / error)
        effects.improve(used * robust_weights(effects.residual / widened) / widened**2)
    return Differences(
        tested,
        evident,
        np.where(tested, effects.residual, np.nan),
        np.where(tested, error * scatter.factors(effects.residual / error), np.nan),
        float(np.median(second[shared] / first[shared])) if shared.any() else 1.0,
        _spread((effects.residual / error)[shared]),
    )


def _plausible_estimates(before: Network, after: Network) -> tuple[Floats, Floats]:
    """No larger than any well-measured link.

    An estimate that rests on one or two coincidences is far from normal: it can be huge, and many
    of its standard errors from zero.
    """
    sizes = np.abs(np.append(before.estimates[before.links], after.estimates[after.links]))
    errors = np.append(before.standard_errors[before.links], after.standard_errors[after.links])
    limit = sizes[errors <= 2 * np.median(errors)].max() if sizes.size else np.inf
    return np.clip(before.estimates, -limit, limit), np.clip(after.estimates, -limit, limit)


class _Scatter:
    """By how much differences scatter beyond their standard errors, as the model is not exact.

    Clear links scatter most, so pairs are grouped by their pooled z, in groups of doubling size.
    """

    def __init__(self, pooled_z: Floats, tested: Bools, shared: Bools) -> None:
        pairs = np.flatnonzero(tested)
        pairs = pairs[np.argsort(-pooled_z.flat[pairs], kind="stable")]
        starts = _FIRST_GROUP * (2 ** np.arange(20) - 1)
        edges = [*starts[2 * starts < len(pairs)], len(pairs)]
        self._groups = [pairs[start:stop] for start, stop in pairwise(edges)]
        self._shared = shared

    def factors(self, z: Floats) -> Floats:
        # Where most of a group really changed, links of both sides still show the true scatter.
        limit = _MAX_SCATTER * _spread(z[self._shared])
        factors = np.ones(z.size)
        for group in self._groups:
            factors[group] = min(_spread(z.take(group)), limit)
        return factors.reshape(z.shape)


@dataclass
class _Term:
    shape: Floats  # cells × cells
    shared_along: tuple[int, ...]  # the axes over which one value holds
    prior_sd: Floats | float
    value: Floats | float = 0.0


class RateEffects:
    """The part of a difference that a change in firing explains: a ridge fit, by backfitting.

    More noise or fewer detected events scale and shift all couplings, or all of one cell's.
    The prior SD of each grows with the change of rate that could cause it, so a cell that fires
    as before has next to nothing subtracted that is its own.
    """

    def __init__(self, difference: Floats, level: Floats, rate_ratios: Floats) -> None:
        """``level`` is each pair's coupling, and 0 where none is evident."""
        self.residual = difference.astype(float)
        usual = float(np.median(np.log(rate_ratios)))
        own_change = np.abs(np.log(rate_ratios) - usual) + _UNEVEN_SHARE * abs(usual)
        common_sd = _SD_PER_LOG_RATIO * abs(usual) + _MIN_COMMON_SD
        own_sd = _SD_PER_LOG_RATIO * own_change + _MIN_OWN_SD
        size = np.median(np.abs(level[level != 0])) if level.any() else 0.0
        shift = np.broadcast_to(size, level.shape)
        by_sign = [shape * side for shape in (level, shift) for side in (level > 0, level < 0)]
        self._terms = [_Term(shape, (0, 1), common_sd) for shape in (shift, *by_sign)] + [
            _Term(shape, (axis,), np.expand_dims(own_sd, axis))
            for shape in (level, shift)
            for axis in (0, 1)
        ]

    def improve(self, weights: Floats) -> None:
        """One sweep over the terms, which updates ``residual``."""
        for term in self._terms:
            weighted, precision = weights * term.shape, term.prior_sd**-2.0
            gradient = np.sum(weighted * self.residual, term.shared_along, keepdims=True)
            curvature = np.sum(weighted * term.shape, term.shared_along, keepdims=True)
            step = (gradient - precision * term.value) / (curvature + precision)
            term.value = term.value + step
            self.residual -= step * term.shape


def _spread(z: Floats) -> float:
    """A robust SD about zero, and never below 1."""
    if len(z) < _MIN_PAIRS:
        return 1.0
    return max(1.0, float(np.median(np.abs(z))) / _MEDIAN_ABS_Z)


def _huber(z: Floats) -> Floats:
    return _HUBER_Z / np.maximum(np.abs(z), _HUBER_Z)


def _tukey(z: Floats) -> Floats:
    return np.maximum(1 - (z / _TUKEY_Z) ** 2, 0) ** 2
