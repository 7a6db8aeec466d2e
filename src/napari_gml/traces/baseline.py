"""The resting level of one trace: what is left when transients and noise are taken away."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg import solveh_banded

from napari_gml._utils.arrays import Floats
from napari_gml._utils.compute import kernel

_BLOCKS_PER_WINDOW = 40  # the fit runs on block means, which are quieter and fewer than frames
_ACTIVE_PULL = 0.08  # small but not zero: a cell that never rests settles near its lowest tenth
_ROUNDS = 12
_BLEACH_TIMES = np.geomspace(0.25, 4, 30)  # in windows; the smoother follows anything slower


def running_baseline(trace: Floats, window: float, noise: float) -> Floats:
    """Estimate a trace's baseline, as a smooth curve through its quiet stretches.

    It passes through the middle of the noise, where a running percentile would lie below it by an
    amount that depends on the noise and on how active the cell is.

    Parameters
    ----------
    trace
        One value per frame, NaN in gaps.
    window
        In frames, about the shortest period of drift that the baseline follows.
    noise
        The SD of the trace's noise, in its unit.

    Returns
    -------
    ndarray
        The baseline in each frame.
    """
    size = max(1, round(min(window, len(trace)) / _BLOCKS_PER_WINDOW))
    means, filled = _block_means(trace, size)
    if np.count_nonzero(filled) < 3:
        return np.full(len(trace), np.nanmin(trace))
    # Puts the smoother's half-power period at about one window.
    stiffness = (min(max(window, 10), 4 * len(trace)) / size / 5) ** 4
    block_noise = noise / np.sqrt(size)
    bleaching = _early_bleaching(means, filled, window / size, block_noise)
    level = _smooth(means - bleaching, filled, stiffness, block_noise)
    return _per_frame(level + bleaching, size, len(trace))


def spline_baseline(trace: Floats, window: float) -> Floats:
    """NETCAL's baseline: a spline through the level of the lowest 10% of each block."""
    frames = np.arange(len(trace))
    blocks = np.array_split(frames, max(1, round(len(trace) / max(window, 2))))
    blocks = [block for block in blocks if np.isfinite(trace[block]).any()]
    levels = np.array([np.nanpercentile(trace[block], 10) for block in blocks])
    if len(blocks) == 1:
        return np.full(len(trace), levels[0])
    centres = np.array([block.mean() for block in blocks])
    spline = PchipInterpolator(centres, levels)
    inside = np.clip(frames, centres[0], centres[-1])  # a cubic would swing beyond the ends
    return spline(inside) + spline(inside, 1) * (frames - inside)


def _block_means(trace: Floats, size: int) -> tuple[Floats, Floats]:
    """Means of ``size`` frames, and the share of each block's frames that are not gaps."""
    known = np.isfinite(trace)
    starts = np.arange(0, len(trace), size)
    counts = np.add.reduceat(known.astype(float), starts)
    return np.add.reduceat(np.where(known, trace, 0), starts) / np.maximum(counts, 1), counts / size


def _smooth(means: Floats, filled: Floats, stiffness: float, noise: float) -> Floats:
    """Smooth again and again, weighting down blocks that stand out from the last curve."""
    penalty, weights = stiffness * _curvature_bands(len(means)), filled
    for _ in range(_ROUNDS):
        bands = penalty.copy()
        bands[0] += weights
        level = solveh_banded(bands, weights * means, lower=True, check_finite=False)
        weights = _quiet_weights(means - level, filled, noise)
    return level


def _quiet_weights(excess: Floats, filled: Floats, noise: float) -> Floats:
    """The weight of each block, given how far it lies above the last curve."""
    below = np.sort(excess[(excess < 0) & (filled > 0)])
    # While the curve is still far off, or the trace wanders, the noise alone is too strict.
    band = max(2 * noise, -0.5 * below[len(below) // 2] if len(below) else 0.0)
    return _band_weights(excess, filled, float(band))


@kernel
def _band_weights(excess: Floats, filled: Floats, band: float) -> Floats:
    """Full weight within the band; beyond it a bounded pull, and a weak one upwards."""
    weights = np.zeros(len(excess))
    tail_end = 0  # a clear transient's tail hides in the noise of the blocks after it
    for block in range(len(excess)):
        height = excess[block]
        if height > 2 * band and filled[block] > 0:
            tail_end = block + 5
        active = height > (-band if block < tail_end else band)
        pull = (_ACTIVE_PULL if active else 1.0) * band / max(abs(height), band)
        weights[block] = filled[block] * max(pull, 1e-4)
    return weights


def _curvature_bands(count: int) -> Floats:
    """The lower bands of DᵀD, where D takes second differences (Whittaker's smoother)."""
    rows = np.ones(count - 2)
    bands = np.zeros((3, count))
    bands[0] = np.convolve(rows, [1, 4, 1])
    bands[1, :-1] = np.convolve(rows, [-2, -2])
    bands[2, :-2] = rows
    return bands


def _early_bleaching(means: Floats, filled: Floats, window: float, noise: float) -> Floats:
    """The falling exponential that, on top of a line, fits the quiet start best.

    A smoother is straight at its ends, and so would cut the corner of quick bleaching.
    """
    time = np.arange(len(means)) / window
    early = time < 6
    if len(means) < window or np.count_nonzero(filled[time < 2]) < _BLOCKS_PER_WINDOW / 2:
        return np.zeros(len(means))  # too little to tell bleaching from a burst
    line = np.c_[np.ones(early.sum()), time[early]]
    curves = np.c_[np.exp(-time[early, None] / _BLEACH_TIMES), means[early]]
    weights = filled[early]
    for _ in range(_ROUNDS):
        weighted = line.T * weights
        bends = curves - line @ np.linalg.solve(weighted @ line, weighted @ curves)
        shared, own = (weights * bends[:, -1]) @ bends[:, :-1], weights @ bends[:, :-1] ** 2
        best = np.argmax(shared / np.sqrt(own))
        height = max(shared[best] / own[best], 0.0)
        weights = _quiet_weights(bends[:, -1] - height * bends[:, best], filled[early], noise)
    return height * np.exp(-np.minimum(time / _BLEACH_TIMES[best], 50))


def _per_frame(level: Floats, size: int, frames: int) -> Floats:
    """Interpolate between the centres of blocks, and carry the slope on to both ends."""
    centres = np.arange(-1, len(level) + 1) * size + (size - 1) / 2
    extended = np.r_[2 * level[0] - level[1], level, 2 * level[-1] - level[-2]]
    return np.interp(np.arange(frames), centres, extended)
