"""When within its frame an event began, and how large it was.

A frame averages over its exposure, so a transient that starts late in a frame shows there as a
partial step. Fitting the transient's shape turns that into a time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml.model.activity import TimedEvents
from napari_gml.model.analysis import Analysis
from napari_gml.model.signals import Signals
from napari_gml.traces.deconvolved_input import NO_DECAY_FRAMES
from napari_gml.traces.kinetics import kinetics_of, timing_blur
from napari_gml.traces.transients import fitted_transients, half_window
from napari_gml.traces.trigger import firing_rate

_CLOSEST_FRAMES = 1.5  # closer events, beyond the rise time, are fitted as one
_UNFITTED_ERROR = 0.3  # frames: the SD of a time of which only the frame is known


@dataclass(frozen=True, eq=False)
class EventTimes:
    """One entry per event."""

    frames: Floats  # 2.5 is the middle of frame 2
    cells: Ints
    sizes: Floats  # in dF/F
    errors: Floats  # the SD of the time, in frames


def transients_of(analysis: Analysis, bin_s: float, bins: int) -> TimedEvents | None:
    """An analysis's calcium events as inference takes them.

    Parameters
    ----------
    analysis
        With signals and events.
    bin_s, bins
        The width of a time bin in seconds, and how many there are.

    Returns
    -------
    Times in bins, corrected for when each cell is read, and sizes relative to the cell's usual
    event. None if there are no events from traces.
    """
    if analysis.signals is None or analysis.events is None:
        return None
    found = time_events(analysis.signals, analysis.events)
    if len(found.cells) == 0:
        return None
    usual = ndimage.median(found.sizes, found.cells, np.arange(len(analysis.cells)))
    sizes = found.sizes / np.maximum(usual[found.cells], 1e-12)
    per_frame = 1 / (analysis.signals.fps * bin_s)
    frames = found.frames + reading_delays_s(analysis)[found.cells] * analysis.signals.fps
    times = np.clip(frames * per_frame, 0, bins - 1e-3)
    resolved = ~kinetics_of(analysis.signals).dense[found.cells]
    errors = found.errors[(sizes >= 1) & (resolved | ~resolved.any())]
    return TimedEvents(times, found.cells, sizes, float(np.median(errors)) * per_frame)


def reading_delays_s(analysis: Analysis) -> Floats:
    """Per cell, how many seconds after the middle of a frame's scan it is read.

    It is negative for a cell that is read early.

    Parameters
    ----------
    analysis
        The delay follows from a cell's row, given the setting ``scan_ms``, and from its imaging
        plane, given ``cells.frame_offsets``. With neither it is 0.
    """
    offsets, delays = analysis.cells.frame_offsets, _row_delays_s(analysis)
    if offsets is None or analysis.fps is None:
        return delays
    return delays + (offsets - offsets.mean()) / analysis.fps


def _row_delays_s(analysis: Analysis) -> Floats:
    """How much later each cell is read than the middle row of the image."""
    scan_ms, positions = analysis.settings.recording.scan_ms, analysis.cells.positions_px
    if not scan_ms or positions is None or np.isnan(positions[:, 0]).all():
        return np.zeros(len(analysis.cells))
    if analysis.summary is not None:
        last_row = len(analysis.summary.mean) - 1.0
    else:  # with no image, the cells are taken to reach about as far down as it did
        last_row = float(np.nanmax(positions[:, 0]))
    return scan_ms / 1000 * np.nan_to_num(positions[:, 0] / max(last_row, 1.0) - 0.5)


def time_events(signals: Signals, events: Bools) -> EventTimes:
    """Fit a transient to each event of ``events`` (frames × cells), with its cell's kinetics."""
    cells = np.flatnonzero(events.any(axis=0) & (signals.noise > 0)).tolist()
    if not cells:
        return EventTimes(np.zeros(0), np.zeros(0, int), np.zeros(0), np.zeros(0))
    kinetics = kinetics_of(signals)

    def fit(cell: int) -> Floats:
        noise, rise = signals.noise[cell], kinetics.rise_s[cell] * signals.fps
        blur = float(timing_blur(noise, kinetics.event_size[cell]))
        starts = _merged(np.flatnonzero(events[:, cell]), _CLOSEST_FRAMES + rise)
        rate, lag = firing_rate(signals, cell), 0.5 + np.log(2) * rise
        sizes = _rises_near(rate, starts + lag, 2 + 2 * (rise + blur))
        if signals.decay_s[cell] * signals.fps < 2 * NO_DECAY_FRAMES:  # there is no shape to fit
            moments = _rises_near(rate * np.arange(len(rate)), starts + lag, 2 + 2 * blur)
            centres = np.where(sizes > 0, moments / np.maximum(sizes, 1e-30), starts)
            return np.array([centres, sizes, np.full(len(sizes), _UNFITTED_ERROR)])
        fitted = fitted_transients(
            signals.dff[:, cell].astype(float) / noise,
            starts,
            sizes / noise,
            decay=signals.decay_s[cell] * signals.fps,
            rise=rise,
            reach=1 + rise / 2,
            half=half_window(signals.fps, rise),
        )
        return np.array([fitted[0], fitted[1] * noise, np.hypot(fitted[2], blur)])

    fits = parallel_map(fit, cells)
    frames, sizes, errors = np.concatenate(fits, axis=1)
    owners = np.repeat(cells, [each.shape[1] for each in fits])
    return EventTimes(np.clip(frames, 0, len(events) - 1e-3), owners, sizes, errors)


@kernel
def _merged(frames: Ints, width: float) -> Floats:
    """The middle of each group of events that lie too close together to be fitted apart."""
    middles, count, first = np.empty(len(frames)), 0, 0
    for event in range(1, len(frames) + 1):
        if event == len(frames) or frames[event] - frames[first] > width:
            middles[count] = frames[first:event].mean() + 0.5
            count, first = count + 1, event
    return middles[:count].copy()


def _rises_near(rises: Floats, times: Floats, reach: float) -> Floats:
    """The sum of the rises within ``reach`` of each time, and nearer to it than to another."""
    between = (times[1:] + times[:-1]) / 2
    begins = np.maximum(times - reach, np.append(0, between))
    ends = np.minimum(times + reach, np.append(between, len(rises)))
    sums, frames = np.append(0, np.cumsum(rises, dtype=float)), np.arange(len(rises) + 1)
    return np.interp(ends, frames, sums) - np.interp(begins, frames, sums)
