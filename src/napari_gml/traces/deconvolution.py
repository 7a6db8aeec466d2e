"""Non-negative AR(1) deconvolution, and the decay and noise that it needs.

The model is ``calcium[t] = retention * calcium[t - 1] + rise[t]`` with ``rise >= 0``, seen in
white noise. ``retention`` (γ) is ``exp(-1 / (decay_s * fps))``.
"""

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.compute import kernel

_MAD_TO_SD = 1.4826
_LONGEST_BRIDGED_GAP = 2  # frames; after a longer gap nobody can say when a rise happened
_DECAY_STEP_S = 0.15  # long enough to average noise, short enough to fit between spikes
# No model is exact, so even a noise-free trace is allowed these errors.
_MIN_NOISE = 0.003  # as a share of the trace's range
_DECAY_ERROR = 0.1  # as a share of the fall per frame


def estimate_noise(trace: Floats) -> float:
    """Estimate the SD of a trace's noise from its steps between frames, robustly to transients.

    Parameters
    ----------
    trace
        One value per frame. NaN is left out.

    Returns
    -------
    float
        In the unit of the trace.
    """
    values = trace[np.isfinite(trace)]
    steps = np.diff(values)
    sizes = np.abs(steps - np.median(steps))
    typical = np.median(sizes)
    if typical > 0:
        variance = np.mean(sizes[sizes <= 3.5 * _MAD_TO_SD * typical] ** 2) / 2
    else:  # whole counts that seldom change, or no noise: the smallest falls are the grain
        falls = -steps[steps < 0]
        variance = np.median(falls) ** 2 * len(falls) / len(steps) if len(falls) else 0.0
    return float(max(np.sqrt(variance), _MIN_NOISE * _span(values)))


def rise_error(dff: Floats, noise: float, retention: float, memory: float) -> float:
    """The standard error of rises summed over ``memory`` frames.

    It comes from noise, or from a decay that is not quite as modelled.
    """
    from_noise = noise * np.sqrt(1 - retention**2)
    steepest_fall = (1 - retention) * _span(dff[np.isfinite(dff)])
    return float(max(from_noise, _DECAY_ERROR * steepest_fall / -np.expm1(-1 / memory)))


def _span(values: Floats) -> float:
    """The range of a trace, such that a few frames of artefact do not set it."""
    outliers = len(values) // 1000
    least, low, high, most = np.sort(values)[[0, outliers, -1 - outliers, -1]]  # beats quantile
    return float(max(high - low, 0.05 * (most - least)))


def estimate_decay(dff: Floats, fps: float, noise: float) -> tuple[float, float]:
    """Estimate the time constant with which one cell's calcium transients decay.

    It is fitted to the falling stretches only. The autocovariance would also count bursts and slow
    rises, and so give a decay that is too long.

    Parameters
    ----------
    dff
        The cell's dF/F in each frame, NaN in gaps.
    fps
        Frames per second.
    noise
        The SD of its noise in dF/F, as from `estimate_noise`.

    Returns
    -------
    decay_s : float
        In seconds; NaN if the trace has no transients.
    error : float
        Its standard error as a share of it; infinite where it is NaN.
    """
    size = max(1, round(_DECAY_STEP_S * fps))
    means = dff[: len(dff) // size * size].reshape(-1, size).mean(axis=1, dtype=float)
    noise = noise / np.sqrt(size)
    # Choosing and weighting by the block before keeps a block's own noise out of the slope.
    before, now, after = means[:-2], means[1:-1], means[2:]
    high = max(4 * noise, 0.1 * _span(dff[np.isfinite(dff)]))
    chosen = (before > high) & (now > 0) & (now < before + 2 * noise) & np.isfinite(after)
    before, now, after = before[chosen], now[chosen], after[chosen]
    if len(now) < 3:
        return np.nan, np.inf
    ratio = float(np.quantile(after / now, 0.3))
    for _ in range(6):
        falling = after - ratio * now < 2.5 * noise + 0.02 * now
        ratio = (before @ (after * falling)) / (before @ (now * falling))
    if not 0.01 < ratio < 0.999:
        return np.nan, np.inf
    error = noise / np.linalg.norm(now[falling]) / (ratio * -np.log(ratio))
    return size / fps / -np.log(ratio), float(np.hypot(error, 1 / np.sqrt(falling.sum())))


def pool_decays(decays_s: Floats, errors: Floats) -> Floats:
    """Shrink each cell's decay time towards that of all cells, the more the less sure it is.

    Parameters
    ----------
    decays_s, errors
        Per cell, the decay time in seconds (or NaN) and its relative error, from `estimate_decay`.

    Returns
    -------
    ndarray
        Per cell, a decay time in seconds, with no NaN.
    """
    known = np.isfinite(decays_s)
    if not known.any():
        return np.ones(len(decays_s))  # 1 s suits the common indicators, and nothing fired
    logs = np.log(np.where(known, decays_s, 1.0))
    common = np.quantile(logs[known], 0.5, weights=errors[known] ** -2.0, method="inverted_cdf")
    spread = 0.2  # cells with one indicator differ by about this share
    return np.exp(common + (logs - common) * spread**2 / (spread**2 + errors**2))


@kernel
def deconvolve(dff: Floats, retention: float) -> Floats:
    """The non-negative rises that fit ``dff`` best, with no penalty and no minimum size.

    Exact, in linear time, by pooling adjacent violators (Friedrich, Zhou and Paninski 2017).
    A pool is a stretch of pure decay. Frames that are NaN have no weight in the fit, and
    the first rise is the calcium that the recording starts with.

    Parameters
    ----------
    dff
        One cell's dF/F in each frame.
    retention
        The share of the calcium that is left after one frame: exp(−frame / decay time).

    Returns
    -------
    ndarray
        The rise of dF/F in each frame.
    """
    count = len(dff)
    start = np.empty(count, np.int64)
    height = np.empty(count)  # calcium at the pool's start
    weight = np.empty(count)
    left = np.empty(count)  # share of the height that is left in the frame after the pool
    top = -1
    for frame in range(count):
        if np.isnan(dff[frame]):
            if top >= 0:
                left[top] *= retention
            continue
        top += 1
        start[top], height[top], weight[top], left[top] = frame, dff[frame], 1.0, retention
        while top > 0 and height[top] < height[top - 1] * left[top - 1]:
            top -= 1
            added = left[top] * weight[top + 1]
            total = weight[top] + left[top] * added
            height[top] = (weight[top] * height[top] + added * height[top + 1]) / total
            weight[top] = total
            left[top] *= left[top + 1]
    rises = np.zeros(count)
    carried = 0.0
    for pool in range(top + 1):
        level = max(height[pool], 0.0)
        rises[start[pool]] = max(level - carried, 0.0)
        carried = level * left[pool]
    return rises


@kernel
def discount_edges(rises: Floats, dff: Floats, retention: float) -> None:
    """Keep the ends of a recording and of its gaps from looking like events, in place.

    A rise is measured by the decay after it. Where that is cut off, the rise is scaled so
    that its noise is as elsewhere. Calcium that is already there after a gap is no rise.
    """
    seen = 0.0
    for frame in range(len(dff) - 1, -1, -1):
        seen = retention**2 * seen + (0.0 if np.isnan(dff[frame]) else 1 - retention**2)
        rises[frame] *= np.sqrt(seen)
    missing = len(dff)
    for frame in range(len(dff)):
        if missing > _LONGEST_BRIDGED_GAP:
            rises[frame] = 0.0
        missing = missing + 1 if np.isnan(dff[frame]) else 0
