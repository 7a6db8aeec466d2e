"""The cells, times and events that every measure of activity uses, with the exclusions applied."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity import binning
from napari_gml.activity.raster import clock_step, gap_times, included_cells, valid_bins
from napari_gml.model.analysis import Analysis

_SPIKE_TICK_S = 0.00625  # a step of the shortest window in which bursts are sought
_MOST_TICKS = 4_000_000  # beyond seven hours, spikes are binned more coarsely
_SAMPLED_CELLS = 64


@dataclass(frozen=True, eq=False)
class AnalysedEvents:
    """The events of the analysed cells in valid time. A tick is a frame, or a fine bin."""

    times_s: Floats  # per event
    cells: Ints  # per event
    ticks: Ints  # per event
    tick_s: float
    valid: Bools  # per tick; False where time was excluded or is missing
    clock_s: float | None  # the step of the recording's own clock, if that is above 1 ms


def analysed_cells(analysis: Analysis) -> Bools:
    """Per cell: it is not excluded or empty, and its trace, if it has one, is not constant."""
    analysed = included_cells(analysis) & ~analysis.empty
    return analysed if analysis.signals is None else analysed & (analysis.signals.noise > 0)


def sample_of(cells: Ints, most: int = _SAMPLED_CELLS) -> Ints:
    """At most ``most`` of ``cells``, evenly spread among them."""
    return cells[:: max(1, -(-len(cells) // most))]


def valid_frames(analysis: Analysis) -> Bools:
    """Per frame: it is not excluded, and most traces have a value in it."""
    assert analysis.fps is not None
    valid = valid_bins(analysis, 1 / analysis.fps, gap_times(analysis))
    if analysis.signals is not None:
        missing = np.isnan(
            analysis.signals.dff[:, sample_of(np.flatnonzero(analysis.signals.noise))]
        )
        valid &= 2 * missing.sum(axis=1) <= missing.shape[1]
    return valid


def analysed_events(analysis: Analysis, cells: Bools, valid: Bools | None = None) -> AnalysedEvents:
    """Select the spikes or calcium events that count, and put them on an even time axis.

    Parameters
    ----------
    cells
        Boolean, per cell: whose events to keep.
    valid
        Boolean, per time step of the result: when to keep them. By default, all time that is
        neither excluded nor missing.

    Returns
    -------
    AnalysedEvents
        Their times in seconds, their cells, and the time step ("tick") of each: a frame, or a fine
        bin for spike times.
    """
    times_s, owners = analysis.event_times()
    clock_s, placed_s = clock_step(analysis), times_s
    if analysis.spikes is None:
        assert clock_s is not None
        tick_s, valid = clock_s, valid_frames(analysis) if valid is None else valid
    else:
        tick_s = max(_SPIKE_TICK_S, analysis.duration_s / _MOST_TICKS, clock_s or 0)
        valid = valid_bins(analysis, tick_s, np.zeros(0)) if valid is None else valid
        if tick_s == clock_s:  # the spikes were timed by frames: put each in the middle of its own
            placed_s = (
                times_s - times_s[0] + (binning.bin_index(times_s[:1], tick_s) + 0.5) * tick_s
            )
    ticks = binning.bin_index(placed_s, tick_s).clip(0, len(valid) - 1)
    kept = cells[owners] & valid[ticks]
    return AnalysedEvents(times_s[kept], owners[kept], ticks[kept], tick_s, valid, clock_s)
