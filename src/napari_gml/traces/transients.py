"""The shape of a transient, and its fit to a stretch of trace.

A spike at time 0 adds exp(−t / decay) × (1 − exp(−t / rise)). A frame averages over its exposure,
so a transient that starts late in a frame shows there as a partial step, which dates it.
All times here are in frames, and traces are in SDs of their noise.
"""

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.compute import kernel

STEPS = 8  # start times tried per frame
_HALF_WINDOW_S, _HALF_WINDOW_FRAMES = 0.4, (6, 24)  # long enough to measure the level on each side
_SIZE_SD = 0.5  # of an event's expected size


def half_window(fps: float, rise: float = 0.0) -> int:
    """How many frames on each side of an event are fitted."""
    return int(np.clip(_HALF_WINDOW_S * fps, *_HALF_WINDOW_FRAMES) + min(rise, 24))


def transient_shape(decay: float, rise: float, frames: int) -> Floats:
    """Entry k is the mean over the frame that ends k / `STEPS` frames after the start."""
    ends = np.arange(frames * STEPS + 1) / STEPS
    begins = np.maximum(ends - 1, 0)

    def mean_of(constant: float) -> Floats:
        return constant * (np.exp(-begins / constant) - np.exp(-ends / constant))

    return mean_of(decay) - (mean_of(1 / (1 / rise + 1 / decay)) if rise > 0 else 0)


@kernel
def fit_transients(
    trace: Floats,
    shape: Floats,
    decay: float,
    starts: Floats,
    sizes: Floats,
    reach: float,
    half: int,
    passes: int,
    lag: float,
) -> Floats:
    """Rows of posterior mean start, mean size, SD of the start and ln evidence, per event.

    ``starts`` (in order) and ``sizes`` are first guesses. Each event is fitted in turn, with its
    neighbours subtracted, on top of a decay of free height, which takes up all earlier calcium.
    The prior on its start is a Gaussian, ``lag`` before the guess, with the SD ``reach``.
    """
    count, span = len(starts), len(shape) // STEPS - 1
    fitted = np.zeros((4, count))
    fitted[0], fitted[1] = starts - lag, sizes
    earlier = np.exp(-np.minimum(np.arange(2 * half + 1) / decay, 40.0))
    values, seen = np.empty(2 * half + 1), np.empty(2 * half + 1)
    tries = 16  # on each side of the guess
    stride = max(1, int(2 * reach * STEPS / tries + 0.5))
    logs, heights = np.empty(2 * tries + 1), np.empty(2 * tries + 1)
    for event in range(passes * count):
        event %= count
        first = int(starts[event]) - half
        for k in range(len(values)):
            known = 0 <= first + k < len(trace) and not np.isnan(trace[first + k])
            values[k], seen[k] = (trace[first + k], 1.0) if known else (0.0, 0.0)
        other = np.searchsorted(starts, first + len(values) - span + 4 * reach + lag)
        while other < count and starts[other] < first + len(values) + 2 * reach:
            if other != event:
                at = (first + 1) * STEPS - int(np.floor(fitted[0, other] * STEPS + 0.5))
                for k in range(len(values)):
                    if 0 < at + k * STEPS < len(shape):
                        values[k] -= seen[k] * fitted[1, other] * shape[at + k * STEPS]
            other += 1
        norm, level = 1e-9, 0.0
        for k in range(len(values)):
            norm += seen[k] * earlier[k] ** 2
            level += values[k] * earlier[k]
        centre = int(np.floor((starts[event] - lag) * STEPS + 0.5))
        precision = 1 / ((_SIZE_SD * sizes[event]) ** 2 + 1e-6)
        for trial in range(len(logs)):
            offset = (trial - tries) * stride
            at = (first + 1) * STEPS - centre - offset
            overlap, energy, match = 0.0, 0.0, 0.0
            for k in range(max(0, -at // STEPS + 1), len(values)):
                height = shape[at + k * STEPS] * seen[k]
                overlap += height * earlier[k]
                energy += height * height
                match += height * values[k]
            energy += precision - overlap**2 / norm
            match += precision * sizes[event] - overlap * level / norm
            heights[trial] = max(match / energy, 0.0)
            prior = (offset / STEPS / reach) ** 2
            logs[trial] = (heights[trial] * match - np.log(energy / precision) - prior) / 2
        best, total, mean, square, size = logs.max(), 0.0, 0.0, 0.0, 0.0
        for trial in range(len(logs)):
            weight, shift = np.exp(logs[trial] - best), (trial - tries) * stride / STEPS
            total += weight
            mean += weight * shift
            square += weight * shift**2
            size += weight * heights[trial]
        fitted[0, event] = centre / STEPS + mean / total
        fitted[1, event] = size / total
        fitted[2, event] = np.sqrt(max(square / total - (mean / total) ** 2, 0.0))
        fitted[3, event] = best + np.log(total * stride / STEPS / reach)
        fitted[3, event] -= (
            np.sum(values**2) - level**2 / norm + precision * sizes[event] ** 2
        ) / 2
    return fitted


def fitted_transients(
    trace: Floats,
    starts: Floats,
    sizes: Floats,
    *,
    decay: float,
    rise: float,
    reach: float,
    half: int,
    passes: int = 2,
    lag: float = 0.0,
) -> Floats:
    """`fit_transients` for one cell's time constants."""
    shape = transient_shape(decay, rise, 2 * half + int(8 * reach + 5 * min(rise, 24) + lag) + 8)
    return fit_transients(trace, shape, decay, starts, sizes, reach, half, passes, lag)
