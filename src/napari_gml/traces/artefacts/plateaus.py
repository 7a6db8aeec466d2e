"""A rise of many cells that lasts far longer than a burst, as after KCl or an ionophore."""

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.traces.artefacts.sample import TraceSample, block_means, stretches

_ONSET_S = 20  # it gains its height within about this time; a slower change is drift
_MIN_HEIGHT_SD = 4.0
# Time above a quarter of its height, and how far it must then stand above all other activity:
# the longer it lasts, the less it can be a burst.
_LASTING = ((60, 0.0), (25, 1.4), (9, 3.0))
_SURELY_S = 18
_AT_END = 3  # its time counts this many times if the recording ends during it


def find_plateaus(sample: TraceSample) -> tuple[Ints, bool]:
    """Their starts and stops in the sample's frames (plateaus × 2); and whether none is a burst."""
    size = sample.frames_in(1.0)
    means, seconds = block_means(sample.values, size), size / sample.fps
    onset = max(round(_ONSET_S / seconds), 2)
    if len(means) < 2 * onset:
        return np.zeros((0, 2), int), True
    level = np.quantile(means, 0.75, axis=1)  # a drug may reach only some of the cells
    # The height that is held for a while, over the usual level a little earlier.
    earlier = np.maximum(np.arange(len(level)) - onset - onset // 2, 0)
    rests = ndimage.median_filter(level, onset | 1, mode="nearest")[earlier]
    rests[earlier == 0] = np.median(level[: onset // 2 + 1])
    heights = ndimage.minimum_filter1d(level, onset // 6 | 1) - rests
    found, tried, sure = np.zeros(len(level), bool), heights < _MIN_HEIGHT_SD, True
    for peak in np.argsort(-heights).tolist():
        if tried[peak] or found[peak]:
            continue
        above, height = level - rests[peak], heights[peak]
        start, stop = _stretch_around(peak, above > height / 4)
        tried[start:stop] = True
        lasting_s = (stop - start) * seconds * (_AT_END if stop == len(level) else 1)
        other = np.delete(level - rests, slice(max(start - onset, 0), stop + onset)).max(initial=0)
        if not any(lasting_s >= least and height > times * other for least, times in _LASTING):
            continue
        if stop - start >= 3 and _stands_alone(means, level, start, stop, onset, height):
            foot = above[max(start - onset, 0) : start + 1][::-1] < height / 30
            start -= int(np.argmax(np.append(foot, True)))
            found[max(start - 1, 0) : _stretch_around(peak, above > height / 10)[1] + 1] = True
            sure &= lasting_s >= _SURELY_S or stop == len(level)
    plateaus = stretches(found) * size
    plateaus[plateaus == len(level) * size] = len(sample.values)
    return plateaus, sure


def _stands_alone(
    means: Floats, level: Floats, start: int, stop: int, onset: int, height: float
) -> bool:
    """Whether the level was steady before, and the cells do not keep bursting on top."""
    before, top = level[max(start - 2 * onset, 0) : max(start - onset // 4, 0)], means[start:stop]
    if len(before) < onset // 4 + 2:
        return False
    unrest = np.std(top - ndimage.median_filter(top, (onset // 4 | 1, 1), mode="nearest"), axis=0)
    drift = np.ptp(np.quantile(before, [0.1, 0.5]))
    return bool(drift < height / 8 and np.median(unrest) < height / 5)


def _stretch_around(inside: int, chosen: Bools) -> tuple[int, int]:
    return next((start, stop) for start, stop in stretches(chosen) if start <= inside < stop)
