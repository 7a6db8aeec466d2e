"""The part of a difference between two networks that a change in firing explains.

More noise or fewer detected events scale and shift couplings with no synapse changed: all of
them, or all of one cell's.
"""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Floats

# Prior SDs of a gain, and of a shift in units of the usual link.
_SD_PER_LOG_RATIO = 0.5  # halving a rate can plausibly change a gain by a third
_LEAST_COMMON_SD, _LEAST_OWN_SD = 0.05, 0.02
_UNEVEN_SHARE = 0.25  # of a common change in rate, which does not act on all cells alike


@dataclass
class _Term:
    shape: Floats  # cells × cells
    shared_along: tuple[int, ...]  # the axes over which one value holds
    prior_sd: Floats | float
    value: Floats | float = 0.0


class RateEffects:
    """Gains and shifts, common and per cell, by backfitting a ridge regression.

    The prior SD of each grows with the change of rate that could cause it, so a cell that fires
    as before has next to nothing subtracted that is its own.
    """

    def __init__(self, difference: Floats, level: Floats, rate_ratios: Floats) -> None:
        """``level`` is each pair's coupling, and 0 where none is evident."""
        self.residual = difference.astype(float)
        usual = float(np.median(np.log(rate_ratios)))
        own_change = np.abs(np.log(rate_ratios) - usual) + _UNEVEN_SHARE * abs(usual)
        common_sd = _SD_PER_LOG_RATIO * abs(usual) + _LEAST_COMMON_SD
        own_sd = _SD_PER_LOG_RATIO * own_change + _LEAST_OWN_SD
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
            pull = np.sum(weighted * self.residual, term.shared_along, keepdims=True)
            stiffness = np.sum(weighted * term.shape, term.shared_along, keepdims=True)
            step = (pull - precision * term.value) / (stiffness + precision)
            term.value = term.value + step
            self.residual -= step * term.shape
