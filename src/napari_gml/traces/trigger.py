"""The Schmitt trigger: on above one threshold, and off again only below a lower one."""

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.compute import kernel
from napari_gml.errors import InputError
from napari_gml.settings import EventSettings
from napari_gml.traces.deconvolution import rise_overlap
from napari_gml.traces.signals import Signals


def find_events(signals: Signals, settings: EventSettings) -> Bools:
    """Frames × cells: true at each onset, or in each frame of a run."""
    events = np.zeros(signals.dff.shape, bool, order="F")
    for cell in range(len(signals.noise)):
        signal, on_level, off_level = trigger_view(signals, settings, cell)
        if signals.noise[cell] > 0:
            events[:, cell] = schmitt(signal, on_level, off_level, settings.event_mode == "runs")
    return events


def trigger_view(
    signals: Signals, settings: EventSettings, cell: int
) -> tuple[Floats, float, float]:
    """What the trigger sees of one cell: the signal (NaN in gaps), the on and the off level."""
    if settings.low_threshold > settings.high_threshold:
        raise InputError(
            f"The off threshold (--low-threshold, {settings.low_threshold:g}) is above the on "
            f"threshold (--high-threshold, {settings.high_threshold:g}). Lower the off threshold."
        )
    signal = np.ascontiguousarray(signals.dff[:, cell], np.float32)
    zero, unit = 0.0, float(signals.noise[cell])
    if settings.trigger_on == "deconvolved":
        rises = np.ascontiguousarray(signals.deconvolved[:, cell], np.float32)
        signal = _gather_rises(rises, signal, rise_overlap(signals.fps))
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
    """The state holds through a gap, so that one transient is never counted twice."""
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
