"""Traces that are not plain fluorescence, in which a spike is a quick rise with a slow fall."""

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Floats
from napari_gml.traces.artefacts.sample import (
    TraceSample,
    block_means,
    resting_level,
    spread,
)

_MAX_TURNS = 32  # channels or planes that may take turns
_MIN_ROUNDS = 10  # of them, before their pattern counts
_SPIKE_S = 0.015  # a spike in a voltage trace is over by then, and no calcium transient is
_RISE_S = 0.2  # holds most of a transient's rise, and little of its fall
_CLEAR_SKEW = 0.12  # of the range of a trace's changes; noise gives about 0.04


def alternating_cycle(sample: TraceSample) -> int:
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


def looks_like_voltage(sample: TraceSample) -> bool:
    """Whether most cells have spikes, up or down, that are over within milliseconds."""
    reach = int(_SPIKE_S * sample.fps)
    if not 2 <= reach < len(sample.values) / 10:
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


def goes_down(sample: TraceSample) -> bool:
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
