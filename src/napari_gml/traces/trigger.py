"""The Schmitt trigger: on above one threshold, and off again only below a lower one."""

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.compute import kernel
from napari_gml.errors import InputError
from napari_gml.model.signals import Signals
from napari_gml.settings import EventSettings
from napari_gml.traces.kinetics import kinetics_of, timing_blur, trigger_memory

_FRAME_LAG = 0.4  # a frame shows its mean, so half of a step shows about this much later


def find_events(signals: Signals, settings: EventSettings) -> Bools:
    """Find every cell's events with a Schmitt trigger, which has an on and an off threshold.

    Parameters
    ----------
    signals
        A cell with a noise of 0 gets no events.
    settings
        The thresholds, in SDs, and whether they act on dF/F or on its rises.

    Returns
    -------
    ndarray
        Boolean, frames × cells. By ``settings.event_mode``, true once for each spike's worth of
        calcium in a crossing, in its first frame, or in all of its frames.
    """
    events = np.zeros(signals.dff.shape, bool, order="F")
    for cell in range(len(signals.noise)):
        signal, on_level, off_level = trigger_view(signals, settings, cell)
        if signals.noise[cell] == 0:
            continue
        on = schmitt(signal, on_level, off_level, settings.event_mode != "onsets")
        if settings.event_mode == "spikes":
            kinetics = kinetics_of(signals)
            lag = _FRAME_LAG + np.log(2) * kinetics.rise_s[cell] * signals.fps
            rises, before = firing_rate(signals, cell), int(kinetics.rise_s[cell] * signals.fps) + 2
            on = _spikes(on, signal, rises, float(kinetics.event_size[cell]), before, lag)
        events[:, cell] = on
    return events


def firing_rate(signals: Signals, cell: int) -> Floats:
    """A cell's rises, smoothed as far as noise leaves their times unknown."""
    rises = np.ascontiguousarray(signals.deconvolved[:, cell], np.float32)
    blur = timing_blur(signals.noise[cell], kinetics_of(signals).event_size[cell])
    return ndimage.gaussian_filter1d(rises, blur, truncate=3) if blur > 0.3 else rises


def trigger_view(
    signals: Signals, settings: EventSettings, cell: int
) -> tuple[Floats, float, float]:
    """The signal and the thresholds that the Schmitt trigger uses for one cell.

    Parameters
    ----------
    cell
        The cell's index.

    Returns
    -------
    signal : ndarray
        In dF/F, per frame, NaN in gaps: the trace or its deconvolved rises, by
        ``settings.trigger_on``.
    on_level, off_level : float
        The thresholds, in the same unit.
    """
    if settings.low_threshold > settings.high_threshold:
        raise InputError(
            f"The off threshold (--low-threshold, {settings.low_threshold:g}) is above the on "
            f"threshold (--high-threshold, {settings.high_threshold:g}). Lower the off threshold."
        )
    signal = np.ascontiguousarray(signals.dff[:, cell], np.float32)
    zero, unit = 0.0, float(signals.noise[cell])
    if settings.trigger_on == "deconvolved":
        rises = np.ascontiguousarray(signals.deconvolved[:, cell], np.float32)
        kinetics = kinetics_of(signals)
        memory = trigger_memory(kinetics, signals.decay_s, signals.fps)[cell]
        kept, dff = np.exp(-1 / memory), signal
        signal = _gather_rises(rises, dff, kept)
        if kinetics.dense[cell]:  # a rate is judged from both sides of a frame
            signal += _gather_rises(rises[::-1].copy(), dff[::-1].copy(), kept)[::-1] - rises
        unit = float(signals.deconvolved_noise[cell])
    if settings.threshold_scale == "trace" and unit > 0:
        known = signal[~np.isnan(signal)]
        zero, unit = float(known.mean(dtype=float)), float(known.std(dtype=float))
    return signal, zero + settings.high_threshold * unit, zero + settings.low_threshold * unit


@kernel
def _gather_rises(rises: Floats, dff: Floats, kept: float) -> Floats:
    """A leaky sum of past rises, NaN in gaps, so that one spike crosses the threshold once."""
    gathered = np.empty_like(rises)
    total = 0.0
    for frame in range(len(rises)):
        total = kept * total + rises[frame] if total > 1e-30 else rises[frame]  # no subnormals
        gathered[frame] = np.nan if np.isnan(dff[frame]) else total
    return gathered


@kernel
def schmitt(signal: Floats, on_level: float, off_level: float, whole_runs: bool) -> Bools:
    """Per frame, whether the trigger turns on or, with ``whole_runs``, is on.

    The state holds through a gap (NaN), so that one transient is never counted twice.
    """
    events = np.zeros(len(signal), np.bool_)
    on = False
    for frame in range(len(signal)):
        if signal[frame] > on_level and not on:
            on = events[frame] = True
        elif signal[frame] <= off_level:
            on = False
        elif on and whole_runs and not np.isnan(signal[frame]):
            events[frame] = True
    return events


@kernel
def _spikes(
    on: Bools, signal: Floats, rises: Floats, size: float, before: int, lag: float
) -> Bools:
    """An event for each ``size`` of rise in a crossing, and at least one, dated back by ``lag``.

    A crossing also takes the rises of the frames ``before`` it, which led up to it.
    """
    events = np.zeros(len(on), np.bool_)
    frame = taken = 0
    while frame < len(on):
        if not on[frame]:
            frame += 1
            continue
        onset, start = frame, max(frame - before, taken)
        while frame < len(on) and (on[frame] or np.isnan(signal[frame])):
            frame += 1
        taken, total = frame, float(rises[start:frame].sum())
        if total <= 0:
            events[onset] = True
            continue
        share = total / max(1.0, np.floor(total / size + 0.5))
        due = share / 2
        for at in range(start, frame):
            while due < rises[at]:
                event = max(int(at + due / rises[at] - lag), 0)
                while event < at and np.isnan(signal[event]):
                    event += 1
                events[event] = not np.isnan(signal[event])
                due += max(share, rises[at] / 4)  # a frame holds one event
            due -= rises[at]
    return events
