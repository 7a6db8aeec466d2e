"""A rise of most cells that lasts far longer than a burst, as after KCl or an ionophore."""

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Ints
from napari_gml.traces.artefacts.sample import Sample, block_means, stretches

_ONSET_S = 20  # it gains its height within this time; a slower change is drift
_LASTING_S, _LASTING_AT_END_S = 25, 8  # above a quarter of its height
_MIN_HEIGHT_SD = 4.0
_SURELY_S = 60  # no burst lasts as long


def find_plateaus(sample: Sample) -> Ints:
    """The start and the stop of each, in the sample's frames, as plateaus × 2."""
    size = sample.frames_in(1.0)
    means, seconds = block_means(sample.values, size), size / sample.fps
    onset = max(round(_ONSET_S / seconds), 2)
    if len(means) < 2 * onset:
        return np.zeros((0, 2), int)
    level = np.quantile(means, 0.6, axis=1)
    # The height that is held for a while, over the usual level a little earlier.
    held = ndimage.minimum_filter1d(level, onset // 4 | 1)
    rests = ndimage.median_filter(level, onset | 1, mode="nearest")[
        np.maximum(np.arange(len(level)) - onset - onset // 2, 0)
    ]
    rests[: onset + onset // 2] = np.median(level[: onset // 2 + 1])
    heights, found = held - rests, np.zeros(len(level), bool)
    for peak in np.argsort(-heights).tolist():
        if heights[peak] < _MIN_HEIGHT_SD:
            break
        if found[peak]:
            continue
        rest, height = rests[peak], heights[peak]
        start, stop = _stretch_around(peak, level > rest + height / 4)
        needed = _LASTING_AT_END_S if stop == len(level) else _LASTING_S
        before = level[max(start - 2 * onset, 0) : max(start - onset // 4, 0)]
        if (stop - start) * seconds < needed or stop - start < 3 or len(before) < onset // 4 + 2:
            continue
        # It stands out from what the cells did before, and they do not keep bursting on it.
        calm = np.ptp(np.quantile(before, [0.1, 0.5])) < height / 8
        top = means[start:stop]
        unrest = np.median(np.std(top - ndimage.median_filter(top, (onset // 2 | 1, 1)), axis=0))
        others = np.delete(level - rests, slice(max(start - onset, 0), stop + onset))
        unique = others.max(initial=0) < 0.7 * height or (stop - start) * seconds >= _SURELY_S
        if calm and unique and unrest < height / 3.5:
            stop = _stretch_around(peak, level > rest + height / 10)[1]
            foot = max(start - onset, 0)
            start -= int(
                np.argmax(np.append(level[foot : start + 1][::-1] < rest + height / 30, True))
            )
            found[max(start - 1, 0) : stop + 1] = True
    plateaus = stretches(found) * size
    plateaus[plateaus == len(level) * size] = len(sample.values)
    # Several short ones are the way in which this culture bursts.
    long = np.diff(plateaus)[:, 0] >= _SURELY_S * sample.fps
    return plateaus if len(plateaus) == 1 else plateaus[long]


def _stretch_around(inside: int, chosen: Bools) -> tuple[int, int]:
    return next((start, stop) for start, stop in stretches(chosen) if start <= inside < stop)
