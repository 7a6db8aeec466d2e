"""The numbers that labs report of a recording's bursts."""

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml.model.bursts import Bursts

_SIZE_BINS = 20  # as in Yamamoto et al. 2018, who defined the richness


def burst_measures(bursts: Bursts) -> dict[str, float]:
    """Sum up the bursts; NaN where there are too few for a measure.

    Parameters
    ----------
    bursts
        Of one recording. An interval that could hide a burst in missing time is left out.

    Returns
    -------
    dict
        ``bursts`` (their number), ``burst_rate_per_min`` (of the analysed time), the means
        ``burst_duration_s``, ``burst_size`` (a share of the cells) and ``burst_interval_s``,
        ``burst_interval_cv`` (the intervals' SD over their mean), ``burst_event_share``, and
        ``dynamical_richness`` (0 if all bursts have one size, 1 if all sizes are equally common).
    """
    recorded_s, intervals = bursts.analysed_s, bursts.intervals_s
    intervals = intervals[~np.isnan(intervals)]
    spread = float(intervals.std(ddof=1)) if len(intervals) > 1 else np.nan
    return {
        "bursts": len(bursts),
        "burst_rate_per_min": 60 * len(bursts) / recorded_s if recorded_s else np.nan,
        "burst_duration_s": _mean(bursts.duration_s),
        "burst_size": _mean(bursts.size),
        "burst_interval_s": _mean(intervals),
        "burst_interval_cv": spread / _mean(intervals),
        "burst_event_share": bursts.event_share,
        "dynamical_richness": _richness(bursts.size),
    }


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else np.nan


def _richness(sizes: Floats) -> float:
    """One less the distance of the sizes' histogram from a flat one, scaled to end at 0."""
    if len(sizes) < 2:
        return np.nan
    shares = np.histogram(sizes, _SIZE_BINS, (0, 1))[0] / len(sizes)
    distance = np.abs(shares - 1 / _SIZE_BINS).sum()
    return max(0.0, float(1 - distance * _SIZE_BINS / (2 * (_SIZE_BINS - 1))))
