"""The resting level of one trace: what is left when transients and noise are taken away."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg import solveh_banded

from napari_gml.arrays import Floats

_BLOCKS_PER_WINDOW = 40  # the fit runs on block means, which are quieter and fewer than frames
_ACTIVE_PULL = 0.08  # small but not zero: a cell that never rests settles near its lowest tenth
_ROUNDS = 8
_BLEACH_TIMES = 0.3 * 1.6 ** np.arange(7)  # in windows; the smoother follows anything slower


def running_baseline(trace: Floats, window: float, noise: float) -> Floats:
    """A smooth curve through the quiet stretches of ``trace``; ``window`` is in frames.

    It passes through the middle of the noise, where a running percentile would lie below it
    by an amount that depends on the noise and on how active the cell is.
    """
    size = max(1, round(min(window, len(trace)) / _BLOCKS_PER_WINDOW))
    means, filled = _block_means(trace, size)
    if np.count_nonzero(filled) < 3:
        return np.full(len(trace), np.nanmin(trace))
    # Puts the smoother's half-power period at about one window.
    stiffness = (min(max(window, 10), 4 * len(trace)) / size / 5) ** 4
    block_noise = noise / np.sqrt(size)
    _, weights = _quiet_fit(means, filled, filled, stiffness, block_noise)
    bleaching = _early_bleaching(means, weights, window / size)
    level, _ = _quiet_fit(means - bleaching, filled, weights, stiffness, block_noise)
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


def _quiet_fit(
    means: Floats, filled: Floats, weights: Floats, stiffness: float, noise: float
) -> tuple[Floats, Floats]:
    """Smooth again and again, weighting down blocks that stand out from the last curve."""
    penalty = stiffness * _curvature_bands(len(means))
    for _ in range(_ROUNDS):
        bands = penalty.copy()
        bands[0] += weights
        level = solveh_banded(bands, weights * means, lower=True, check_finite=False)
        excess = means - level
        below = -excess[(excess < 0) & (filled > 0)]
        band = max(2 * noise, 0.5 * np.median(below) if len(below) else 0.0)
        active = excess > band
        # A clear transient's tail hides in the noise of the blocks after it.
        active |= (np.convolve(excess > 2 * band, np.ones(5))[:-4] > 0) & (excess > -band)
        pull = np.where(active, _ACTIVE_PULL, 1.0)
        weights = filled * np.maximum(pull * band / np.maximum(np.abs(excess), band), 1e-4)
    return level, weights


def _curvature_bands(count: int) -> Floats:
    """The lower bands of DᵀD, where D takes second differences (Whittaker's smoother)."""
    rows = np.ones(count - 2)
    bands = np.zeros((3, count))
    bands[0] = np.convolve(rows, [1, 4, 1])
    bands[1, :-1] = np.convolve(rows, [-2, -2])
    bands[2, :-2] = rows
    return bands


def _early_bleaching(means: Floats, weights: Floats, window: float) -> Floats:
    """The falling exponential that fits the start best.

    A smoother is straight at its ends, and so would cut the corner of quick bleaching.
    """
    time = np.arange(len(means)) / window
    early = time < 8
    root = np.sqrt(weights[early])
    best, least = (0.0, 1.0), np.inf
    for lifetime in _BLEACH_TIMES:
        design = np.c_[np.exp(-time[early] / lifetime), time[early], np.ones(len(root))]
        fit, error, *_ = np.linalg.lstsq(design * root[:, None], means[early] * root)
        if fit[0] > 0 and len(error) and error[0] < least:
            best, least = (fit[0], lifetime), error[0]
    return best[0] * np.exp(-np.minimum(time / best[1], 50))


def _per_frame(level: Floats, size: int, frames: int) -> Floats:
    """Interpolate between the centres of blocks, and carry the slope on to both ends."""
    centres = np.arange(-1, len(level) + 1) * size + (size - 1) / 2
    extended = np.r_[2 * level[0] - level[1], level, 2 * level[-1] - level[-2]]
    return np.interp(np.arange(frames), centres, extended)
