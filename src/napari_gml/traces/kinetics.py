"""Each cell's own rise time and the size of its single event, from its clearest transients.

A cell whose indicator rises quickly would otherwise seem to fire first, and so to drive others.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.progress import Progress, silent
from napari_gml.model.signals import Kinetics, Signals
from napari_gml.traces.transients import fitted_transients, half_window

# From synthetic dyes to GCaMP6s. The evidence is interpolated between these.
_RISES_S = np.array([0, 8, 16, 25, 35, 47, 60, 76, 95, 120, 150, 200, 280, 400, 600]) / 1000
_FINE_RISES_S = np.append(np.arange(200), np.arange(200, 601, 4)) / 1000
_SPREADS_S = (
    np.array([1, 2, 4, 7, 11, 16, 23, 32, 45, 80, 160]) / 1000
)  # of the rise time, between cells
_ODD_CELLS = 0.001  # the share that may differ from all others
_USUAL_RISE_S = 0.04
_MAX_EVENTS = 150  # of each cell, for its rise
_CLEAR_SD = 3.0  # a rise that noise alone seldom reaches
_RESOLVED_SD = 4.5  # smaller events are mostly those that noise has lifted over _CLEAR_SD
_MIN_CELLS_FOR_NEUROPIL = 10
_CLEAR_SIGNAL = 5.0  # SDs
_OWN_SIGNAL = 0.75  # of a dense cell's signal; neuropil is mostly shared
_SPIKE_SPAN_S = 0.1  # holds most of one spike's rise
_MIN_MEMORY_S = 0.025  # noise scatters one spike over about this long
_MEMORY_RISES, _MEMORY_DECAYS = 1.5, 2.0  # gather one transient; or, if dense, a rate
_LONGEST_SPIKE_S = 0.2  # the rise time allowed for while it is still unknown
_GUESS_SD_S = 0.06  # of an event's start; the same for every rise time, so that none is favoured
_UNIT_SHARE, _SINGLE_SHARE = 0.25, 0.1  # of all calcium, in events below a usual and a lone spike
_SINGLE_RANGE = 1.5  # a lone spike is within this factor of that size
_ODD_EVENT = np.exp(-5)  # the least likelihood of one event, so that none decides alone
_DENSE_SHARE = 2 / 3  # of its calcium: with less in clear events, a cell may be dense
_DENSE_EVENT_SD = 0.7  # the size of its events, in errors of a rise
_BLUR_PER_VARIANCE = 0.15


def timing_blur(noise: Floats, event_size: Floats) -> Floats:
    """In frames, how far noise can move an event: the time that a step takes to show in it."""
    return _BLUR_PER_VARIANCE * (noise / np.maximum(event_size, 1e-30)) ** 2


def trigger_memory(kinetics: Kinetics, decay_s: Floats, fps: float) -> Floats:
    """In frames, for how long rises are summed: long enough to gather one event."""
    return fps * np.maximum(
        np.where(kinetics.dense, _MEMORY_DECAYS * decay_s, _MEMORY_RISES * kinetics.rise_s),
        _MIN_MEMORY_S,
    )


def estimate_kinetics(
    dff: Floats,
    rises: Floats,
    noise: Floats,
    decay_s: Floats,
    fps: float,
    progress: Progress = silent,
) -> Kinetics:
    """Each cell's rise time and single spike, pooled over the cells where its own are few.

    Parameters
    ----------
    dff, rises
        dF/F and its deconvolution, as frames × cells.
    noise, decay_s
        Per cell, the SD of the noise in dF/F, and the decay time in seconds.
    fps
        Frames per second.
    progress
        Told of each cell.
    """
    errors = noise * np.sqrt(1 - np.exp(-2 / (decay_s * fps)))

    def clear_events(cell: int, rise_s: float) -> tuple[Floats, Floats]:
        span = int(np.ceil((_SPIKE_SPAN_S + rise_s) * fps)) + 1
        column = np.ascontiguousarray(rises[:, cell], np.float32)
        return _peaks(column, span, _CLEAR_SD * errors[cell])

    def evidence(cell: int) -> Floats:
        times, sizes = clear_events(cell, _LONGEST_SPIKE_S)
        if noise[cell] == 0 or not len(times) or single_size(sizes) < _RESOLVED_SD * errors[cell]:
            return np.zeros((2, len(_RISES_S)))
        chosen = _single_events(times, sizes, single_size(sizes, _SINGLE_SHARE), half_window(fps))
        trace = dff[:, cell].astype(float) / noise[cell]
        return _rise_evidence(trace, times, sizes / noise[cell], chosen, decay_s[cell] * fps, fps)

    cells = range(len(noise))
    logs, onsets = np.stack(parallel_map(evidence, cells, progress, "Fitting kinetics"), axis=1)
    logs, onsets = (
        CubicSpline(_RISES_S, values, axis=1)(_FINE_RISES_S) for values in (logs, onsets)
    )
    posterior = _pooled_posterior(logs)
    rise_s = posterior @ _FINE_RISES_S
    onset = (posterior * onsets).sum(axis=1, keepdims=True)
    onset_error_s = np.sqrt((posterior * (onsets - onset) ** 2).sum(axis=1)) / fps

    total = np.zeros(len(dff))
    for cell in np.flatnonzero(noise):
        total += np.nan_to_num(dff[:, cell]) / noise[cell]

    def own_part(cell: int) -> Floats:
        """Without what follows all other cells, as the glow of the neuropil does."""
        trace = dff[:, cell] / noise[cell]
        if np.count_nonzero(noise) < _MIN_CELLS_FOR_NEUROPIL:
            return trace
        others = total - np.nan_to_num(trace)
        others -= others.mean()
        return trace - others * (others @ np.nan_to_num(trace)) / (others @ others + 1e-300)

    def has_own_signal(cell: int) -> bool:
        traces = own_part(cell), dff[:, cell] / noise[cell]
        own, whole = (_smoothness(trace, decay_s[cell] * fps) for trace in traces)
        return own > max(_CLEAR_SIGNAL, _OWN_SIGNAL * whole)

    def event_size(cell: int) -> tuple[float, bool]:
        _, sizes = clear_events(cell, 2 * rise_s[cell])
        if noise[cell] == 0 or not len(sizes):
            return _CLEAR_SD * errors[cell], False
        single = single_size(sizes)
        unresolved = (
            single < _RESOLVED_SD * errors[cell]
            and sizes.sum() < _DENSE_SHARE * rises[:, cell].sum()
        )
        if unresolved and has_own_signal(cell):
            return _DENSE_EVENT_SD * errors[cell], True
        return single, False

    sizes, dense = np.transpose(parallel_map(event_size, cells))
    return Kinetics(rise_s, onset_error_s, sizes, dense > 0)


def has_signal(trace: Floats, decay: float) -> bool:
    """Whether a trace holds more than white noise; ``decay`` is in frames."""
    return _smoothness(trace, decay) > _CLEAR_SIGNAL


def _smoothness(trace: Floats, decay: float) -> float:
    """How much frames resemble those just before them, in SDs of what white noise gives."""
    values = trace[np.isfinite(trace)].astype(float)
    values -= values.mean()
    lags = range(1, int(np.clip(decay / 4, 1, len(values) / 4)) + 1)
    similarity = sum(values[lag:] @ values[:-lag] for lag in lags) / (values @ values + 1e-300)
    return float(similarity / np.sqrt(len(lags) / len(values)))


@kernel
def _peaks(rises: Floats, span: int, least: float) -> tuple[Floats, Floats]:
    """The median time and the sum of each stretch of ``span`` frames that rises most."""
    sums = np.zeros(len(rises) + span + 1)
    for frame in range(len(sums) - 1):
        sums[frame + 1] = sums[frame] + (rises[frame] if frame < len(rises) else 0.0)
    totals = sums[span:] - sums[:-span]
    times, sizes, count, frame = np.empty(len(rises)), np.empty(len(rises)), 0, 0
    while frame < len(rises):
        if (
            rises[frame] == 0
            or totals[frame] <= least
            or (totals[frame] < totals[frame : frame + span].max())
        ):
            frame += 1
            continue
        half, middle = sums[frame] + totals[frame] / 2, frame
        while sums[middle + 1] < half:
            middle += 1
        times[count] = middle + (half - sums[middle]) / (sums[middle + 1] - sums[middle])
        sizes[count] = totals[frame]
        count, frame = count + 1, frame + span
    return times[:count].copy(), sizes[:count].copy()


def single_size(sizes: Floats, share: float = _UNIT_SHARE) -> float:
    """The size below which ``share`` of all calcium comes: above the noise, below the bursts."""
    ranked = np.sort(sizes)
    return float(ranked[np.searchsorted(np.cumsum(ranked), share * ranked.sum())])


def _single_events(times: Floats, sizes: Floats, single: float, half: int) -> Ints:
    """The events most like one spike on its own. Two in a row would pass for a slow rise."""
    crowded = np.zeros(len(times), bool)
    close = (np.diff(times) < half) & (np.minimum(sizes[1:], sizes[:-1]) > single / 3)
    crowded[1:] |= close
    crowded[:-1] |= close
    misfit = np.abs(np.log(sizes / single))
    usable = np.flatnonzero(~crowded & (misfit < np.log(_SINGLE_RANGE)))
    if len(usable) < 5:
        usable = np.flatnonzero(misfit < np.log(2))
    return usable[:: len(usable) // _MAX_EVENTS + 1]


def _rise_evidence(
    trace: Floats, times: Floats, sizes: Floats, chosen: Ints, decay: float, fps: float
) -> Floats:
    """For each rise time, the ln evidence and the mean onset that it gives."""
    half = half_window(fps)
    fits = np.array(
        [
            fitted_transients(
                trace,
                times[chosen],
                sizes[chosen],
                decay=decay,
                rise=rise,
                reach=1 + _GUESS_SD_S * fps,
                half=half,
                passes=1,
                lag=0.5 + np.log(2) * rise,
            )
            for rise in _RISES_S * fps
        ]
    )
    logs = fits[:, 3] - fits[:, 3].max(axis=0)
    # Misfit beyond the noise makes every event less sure.
    misfit = max(1.0, float(np.median(-2 * fits[:, 3].max(axis=0))) / (2 * half + 1))
    logs = np.log(np.exp(logs / misfit) + _ODD_EVENT)
    return np.array([logs.sum(axis=1), fits[:, 0].mean(axis=1) - times[chosen].mean()])


def _pooled_posterior(logs: Floats) -> Floats:
    """Cells × rise times, under the Gaussian over cells that explains all of them best."""
    likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))
    means, spreads = (each.ravel() for each in np.meshgrid(_FINE_RISES_S[::2], _SPREADS_S))
    priors = np.exp(-(((_FINE_RISES_S - means[:, None]) / spreads[:, None]) ** 2) / 2)
    priors /= priors.sum(axis=1, keepdims=True)
    priors = priors + _ODD_CELLS / len(_FINE_RISES_S)
    scores = np.log(likelihood @ priors.T).sum(axis=0) - np.abs(means / _USUAL_RISE_S - 1)
    posterior = likelihood * (softmax(scores) @ priors)
    return posterior / posterior.sum(axis=1, keepdims=True)


_ESTIMATED: WeakKeyDictionary[Signals, Kinetics] = WeakKeyDictionary()


def kinetics_of(signals: Signals) -> Kinetics:
    """Each cell's rise time, timing error and event size.

    Parameters
    ----------
    signals
        Those from a file of format version 1 lack them, so they are then estimated, once.
    """
    if signals.kinetics is None and signals not in _ESTIMATED:
        _ESTIMATED[signals] = estimate_kinetics(
            signals.dff, signals.deconvolved, signals.noise, signals.decay_s, signals.fps
        )
    return signals.kinetics or _ESTIMATED[signals]
