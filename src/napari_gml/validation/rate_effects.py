"""The part of a difference between two networks that a change in firing explains.

Couplings are log-odds, so more noise or fewer detected events scales and shifts them with no
synapse changed: all of them, or all of one cell's. These effects are fitted robustly, so that
the few links that really changed do not drag them along, and are subtracted.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_gml.arrays import Bools, Floats
from napari_gml.inference.network import Network

_EVIDENT_Z = 3.0  # of the pooled estimate
_OUTLIER_Z = 4.685  # Tukey's biweight, at 95% efficiency
_ROUNDS = 10
_MEDIAN_ABS_Z = 0.6745  # of a standard normal
_LEAST_LINKS = 10  # from which to learn how much links scatter
# Prior SD of a cell's own gain, and of its shift in J, per unit of its log rate ratio. A coupling
# is a quarter of a log-odds ratio, so that ratio can shift it by a quarter of itself.
_CELL_GAIN_SD, _CELL_SHIFT_SD = 0.5, 0.25


@dataclass(frozen=True, eq=False)
class RateEffects:
    """Matrices are cells × cells, and NaN where a pair is not tested."""

    tested: Bools  # both fits have an estimate
    evident: Bools  # the two fits pooled show a coupling; this is independent of their difference
    difference: Floats  # what the effects leave unexplained
    standard_error: Floats
    common_gain: float


def rate_effects(before: Network, after: Network, rate_ratios: Floats) -> RateEffects:
    tested = (before.standard_errors > 0) & (after.standard_errors > 0)
    np.fill_diagonal(tested, False)
    evident = np.zeros_like(tested)
    difference, error = np.full((2, *tested.shape), np.nan)
    if not tested.any():
        return RateEffects(tested, evident, difference, error, 1.0)
    first, second = before.estimates[tested], after.estimates[tested]
    variances = before.standard_errors[tested] ** 2, after.standard_errors[tested] ** 2
    variance = variances[0] + variances[1]
    pooled = (first * variances[1] + second * variances[0]) / variance
    evident[tested] = pooled**2 > _EVIDENT_Z**2 * variances[0] * variances[1] / variance
    level = pooled * evident[tested]
    design, prior_sd = _design(level, np.nonzero(tested), np.abs(np.log(rate_ratios)))
    fitted, variance = _robust_fit(design, prior_sd, second - first, variance, evident[tested])
    difference[tested], error[tested] = second - first - design @ fitted, np.sqrt(variance)
    return RateEffects(tested, evident, difference, error, 1.0)


def _design(level, pairs, rate_change):
    cells = len(rate_change)
    common = [np.ones(len(level)), np.maximum(level, 0), np.minimum(level, 0), level > 0, level < 0]
    blocks = [sparse.csr_array(np.column_stack(common))]
    prior_sd = [np.full(5, 0.3)]
    for cell in pairs:
        for values, sd in ((np.ones(len(level)), _CELL_SHIFT_SD), (level, _CELL_GAIN_SD)):
            blocks.append(
                sparse.csr_array((values, (np.arange(len(level)), cell)), (len(level), cells))
            )
            prior_sd.append(sd * (rate_change + 0.01))
    return sparse.hstack(blocks, "csr"), np.concatenate(prior_sd)


def _robust_fit(design, prior_sd, difference, variance, evident):
    fitted = np.zeros(len(prior_sd))
    for _ in range(_ROUNDS):
        z = (difference - design @ fitted) / np.sqrt(variance)
        scale = np.ones(len(z))
        for group in (evident, ~evident):
            if group.sum() >= _LEAST_LINKS:
                scale[group] = max(1, np.median(np.abs(z[group])) / _MEDIAN_ABS_Z)
        weights = np.maximum(1 - (z / scale / _OUTLIER_Z) ** 2, 0) ** 2 / (variance * scale**2)
        normal = (design.T @ (design * weights[:, None])).toarray() + np.diag(prior_sd**-2.0)
        fitted = np.linalg.solve(normal, design.T @ (weights * difference))
    return fitted, variance * scale**2
