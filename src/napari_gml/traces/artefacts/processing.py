"""Traces that are not plain fluorescence, in which a spike is a quick rise with a slow fall."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Floats
from napari_gml.traces.artefacts.sample import (
    Sample,
    block_means,
    have_transients,
    resting_level,
    spread,
)
from napari_gml.traces.deconvolution import estimate_noise

_MAX_TURNS = 32  # channels or planes that may take turns
_MIN_ROUNDS = 10  # of them, before their pattern counts
_SPIKE_S = 0.015  # a spike in a voltage trace is over by then, and no calcium transient is
_RISE_S = 0.2  # holds most of a transient's rise, and little of its fall
_CLEAR_SKEW = 0.12  # of the range of a trace's changes; noise gives about 0.04
_SMOOTHED = 1.3  # changes over 2 frames against 1: 1 for white noise, 1.41 or more once smoothed
_LEVELLED = 1.17  # the same ratio, once frames are far enough apart to share no noise
_QUICKEST_DECAY_S = 0.15
_LONGEST_SMOOTHING_S, _LONGEST_SMOOTHING_FRAMES = 0.75, 6  # whichever is longer


def alternating_cycle(sample: Sample) -> int:
    """How many channels or planes take turns from frame to frame; 1 if none do.

    In one channel a frame is most like its neighbours; with n in turn, like the nth next.
    """
    middle = max(len(sample.values) // 2 - 1000, 0)
    traces = sample.values[middle : middle + 2000]

    def change(lag: int) -> Floats:
        return np.abs(traces[lag:] - traces[:-lag]).mean(axis=0) + 1e-9

    next_frame = change(1)
    lags = range(2, min(len(traces) // _MIN_ROUNDS, _MAX_TURNS) + 1)
    ratios = {lag: np.median(change(lag) / next_frame) for lag in lags}
    best = min(ratios.values(), default=1)
    # Channels 1 and 3 of four may be alike too, so the first lag that is nearly the best.
    return next((lag for lag, ratio in ratios.items() if ratio < min(2 * best + 0.01, 0.5)), 1)


def looks_deconvolved(traces: Floats, fps: float) -> bool:
    """Whether ``traces`` (frames × cells) rest at zero, and their peaks are brief, with no tail."""
    some = traces[:, :: traces.shape[1] // 32 + 1].T
    votes = []
    for trace in (each[np.isfinite(each)] for each in some):
        if len(trace) < 10 or np.ptp(trace) == 0:
            continue
        peak = trace.max()
        if trace.min() < -0.01 * peak or np.quantile(trace, 0.4) > 0.02 * peak:
            votes.append(False)
            continue
        trace, lag = trace / peak, min(max(3, round(0.75 * fps)), len(trace) - 1)
        changes, centred = np.diff(trace), trace - trace.mean()
        no_tail = np.sum(changes**3) < 0.25 * np.sum(np.abs(changes) ** 3)
        votes.append(no_tail and centred[lag:] @ centred[:-lag] < 0.3 * centred @ centred)
    return 2 * sum(votes) > len(votes)


def looks_like_voltage(sample: Sample) -> bool:
    """Whether most cells have spikes, up or down, that are over within milliseconds."""
    reach = int(_SPIKE_S * sample.fps)
    if reach < 2:
        return False
    votes = []
    for trace in sample.values[:50_000, :16].T:
        # Beyond the level on both sides: the start of a calcium transient is so only on one.
        before, after = trace[: -2 * reach], trace[2 * reach :]
        now = trace[reach:-reach]
        up, down = now - np.maximum(before, after), np.minimum(before, after) - now
        level = 3.5 * spread(now - before)
        fewer, more = sorted([np.sum(up > level), np.sum(down > level)])
        votes.append(more > 4 * fewer + 10)
    return 2 * sum(votes) > len(votes)


def goes_down(sample: Sample) -> bool:
    """Whether most traces fall quickly from their resting level, and come back slowly."""
    size = sample.frames_in(_RISE_S)
    means = block_means(sample.values, size)
    if len(means) < 50:
        return False

    def skew(values: Floats) -> Floats:
        tail = max(0.01, 4 / len(values))  # a step or two must not decide
        low, middle, high = np.quantile(values, [tail, 0.5, 1 - tail], axis=0)
        return (high + low - 2 * middle) / (high - low + 1e-9)

    changes = skew(means[2:] - means[:-2])
    clear = _CLEAR_SKEW * max(1, np.sqrt(400 / len(means)))
    falling, rising = np.mean(changes < -clear), np.mean(changes > clear)
    if falling < 0.3 or rising > falling / 5:
        return False
    slow = ndimage.uniform_filter1d(means, sample.frames_in(10 / size) + 4, axis=0)
    return bool(np.median(skew(means - slow)[changes < -clear]) < 0)


def turn_over(traces: Floats, fps: float) -> None:
    """Mirror each of ``traces`` (frames × cells) in its resting level, in place."""
    for trace in traces.T:
        trace[:] = -2 * resting_level(-trace, fps) - trace


@dataclass(frozen=True)
class Smoothing:
    """Noise that neighbouring frames share, so that their differences understate it."""

    frames: int = 1  # frames this far apart share none
    gain: float = 1.0  # the SD of white noise that is as strong in a long mean, over a frame's

    def noise(self, trace: Floats) -> float:
        """The SD of the white noise that would fake as many transients as this trace's does."""
        apart = trace[:: self.frames]
        apart = apart[np.isfinite(apart)]
        return self.gain * estimate_noise(apart if len(apart) >= 10 and np.ptp(apart) else trace)


def smoothing_of(sample: Sample) -> Smoothing:
    """From the variogram of the quiet frames, which climbs steeply and then levels off.

    White noise is level from the start. Transients that dwarf the noise keep it climbing.
    """
    values = sample.values[:6000, :: sample.values.shape[1] // 24 + 1]
    longest = max(_LONGEST_SMOOTHING_FRAMES, sample.frames_in(_LONGEST_SMOOTHING_S))
    sizes: dict[int, Floats] = {}

    def ratio(lag: int, other: int) -> float:
        for each in {lag, other} - set(sizes):
            changes = np.sort(np.abs(values[each:] - values[:-each]), axis=0)
            sizes[each] = changes[: len(changes) // 2].mean(axis=0) + 1e-6
        return float(np.median(sizes[lag] / sizes[other]))

    if ratio(2, 1) < _SMOOTHED and ratio(1, 8) > 0.01:  # the second: frames that were repeated
        return Smoothing()
    for lag in range(2, min(longest, len(values) // 50, 64) + 1):
        if ratio(2 * lag, lag) < _LEVELLED and ratio(lag, 1) > _SMOOTHED:
            # A rhythm levels off too, but then comes down; and decays go only one way.
            steady = min(ratio(times * lag, lag) for times in (2, 3, 4)) > 0.85
            if not steady or np.mean(values[lag:] > values[:-lag]) < 0.7 * np.mean(
                values[lag:] < values[:-lag]
            ):
                break
            shared = sum(max(1 - ratio(each, lag) ** 2, 0) for each in range(1, lag))
            # Cells that never rest wander as smoothly, but for as long as the indicator decays.
            memory_s, own = (1 + 2 * shared) / sample.fps, have_transients(values, sample)
            if memory_s < _QUICKEST_DECAY_S or (own and memory_s < 0.9 * sample.decay_s):
                return Smoothing(lag, float(np.sqrt(1 + 2 * shared)))
            break
    return Smoothing()
