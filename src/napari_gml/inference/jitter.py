"""The jitter control: do links rest on the timing of single spikes, or on slower co-firing?

Moving every spike at random by up to `JITTER_S` keeps bursts and shared drive, and destroys a
synapse's delay. The counts that jitter would give are computed exactly, with no random draws.
"""

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.inference.spike_trains import SpikeTrains
from napari_gml.model.activity import Activity

JITTER_S = 0.025
_LAG_S = 0.001
_LAGS = np.arange(-75, 76)  # the longest delay, plus twice the jitter
_MAX_DELAY, _HALF_WINDOW = 22, 2  # in those lags
_MAX_LINKS = 200
_SHARP_Z = 3.0


def timed_share(
    activity: Activity, links: Bools, signs: Floats, delays_s: Floats | None = None
) -> float:
    """The share of the links whose peak or trough jitter would remove.

    That is so where jitter takes away most of a link's excess over independent cells. Where the
    delay is known, it is also so for a narrow peak that stands out on top of a broad one.
    """
    trains = SpikeTrains.of(activity)
    times = [trains.times_s[own] for own in trains.by_cell()]
    targets, sources = np.nonzero(links)
    order = np.argsort(signs[targets, sources], kind="stable")[:: -(-len(targets) // _MAX_LINKS)]
    targets, sources = targets[order], sources[order]
    sign = np.where(signs[targets, sources] < 0, -1, 1)
    counts = np.array(
        [_correlogram(times[j], times[i]) for i, j in zip(targets, sources, strict=True)]
    )
    spikes = np.bincount(trains.cells, minlength=trains.count)
    lags_recorded = activity.valid_bins.sum() * (activity.bin_s or 0) / _LAG_S
    chance = (spikes[targets] * (spikes[sources] / lags_recorded))[:, None]
    # The difference of two uniform jitters is triangular.
    spread = np.maximum(1 - np.abs(_LAGS[:, None] - _LAGS) * _LAG_S / (2 * JITTER_S), 0)
    jittered = counts @ (spread / spread.sum(axis=0))
    if delays_s is None:
        common = sign @ ((counts - jittered) / np.sqrt(jittered + 1))
        causal = (_LAGS > 0) & (_LAGS <= _MAX_DELAY)
        delays = np.full(len(sign), _LAGS[causal][np.argmax(common[causal])])
    else:
        delays = np.clip(np.round(delays_s[targets, sources] / _LAG_S), 1, _MAX_DELAY)
    window = (np.abs(_LAGS - delays[:, None]) <= _HALF_WINDOW) & (_LAGS > 0)
    seen, kept, chance = ((part * window).sum(axis=1) for part in (counts, jittered, chance))
    z = 2 * sign * (np.sqrt(seen) - np.sqrt(kept))
    timed = (z > 1) & (sign * (seen - kept) > sign * (seen - chance) / 2)
    return float(np.mean(timed | (z > _SHARP_Z) & (delays_s is not None)))


def _correlogram(source: Floats, target: Floats) -> Floats:
    reach = (_LAGS[-1] + 0.499) * _LAG_S
    first, stop = np.searchsorted(target, [source - reach, source + reach])
    spike = np.repeat(np.arange(len(source)), stop - first)
    near = np.arange(len(spike)) + (stop - np.cumsum(stop - first))[spike]
    lags = np.round((target[near] - source[spike]) / _LAG_S).astype(int)
    return np.bincount(lags - _LAGS[0], minlength=len(_LAGS)).astype(float)
