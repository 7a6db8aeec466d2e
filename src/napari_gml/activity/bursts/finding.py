"""The bursts of an analysis, or of a bare raster."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity.analysed import analysed_cells, analysed_events
from napari_gml.activity.bursts.firing import (
    STEPS_PER_WINDOW,
    WINDOW_S,
    Firing,
    firing_of_events,
    firing_of_traces,
)
from napari_gml.activity.bursts.rule import MIN_CELLS, MODULE_FACTOR, Detection, detect, taking_part
from napari_gml.activity.bursts.spans import covered
from napari_gml.activity.raster import module_numbers
from napari_gml.model.activity import Activity
from napari_gml.model.analysis import Analysis
from napari_gml.model.bursts import Bursts
from napari_gml.settings import ActivitySettings

_RISE_SHOWS_S = 0.3  # at the latest, after a spike
_STRAY_SHARE = 0.03  # of a burst's events: so many may precede it by chance


@dataclass(frozen=True, eq=False)
class BurstSpans:
    """One entry per burst, in bins of a raster."""

    starts: Ints
    stops: Ints  # one past the last bin
    sizes: Floats  # the share of cells that fired in it
    event_share: float  # of all events, in any burst

    def mask(self, bins: int) -> Bools:
        """For each of the raster's ``bins``, whether it lies in a burst."""
        return covered(self.starts, self.stops, bins)


def find_bursts(
    analysis: Analysis, settings: ActivitySettings, cells: Bools | None = None
) -> Bursts:
    """Find the network bursts, in the traces where there are any, and else in the events.

    Excluded and empty cells, excluded times and gaps play no part. Where cells have modules, a
    burst of one module counts too.

    Parameters
    ----------
    cells
        Boolean, per cell: the only cells to look at, such as one group's. By default, all.

    Returns
    -------
    Bursts
        In order of time; of length 0 for a recording with no bursts. Its ``took_part`` has a column
        for every cell of the analysis, whatever ``cells`` marks.
    """
    analysed = analysed_cells(analysis) & (True if cells is None else cells)
    events, used = analysed_events(analysis, analysed), np.flatnonzero(analysed)
    times, owners, ticks, tick_s = events.times_s, events.cells, events.ticks, events.tick_s
    signals = analysis.signals if len(used) else None
    if signals is None:
        columns = np.searchsorted(used, owners)
        firing = firing_of_events(ticks, columns, len(used), events.valid, tick_s)
    else:
        firing = firing_of_traces(signals, used, events.valid)
    modules = module_numbers(analysis.cells.modules)
    found = detect(firing, None if modules is None else modules[used], settings)

    took_part = np.zeros((len(found.starts), len(analysed)), bool)
    start_s: Floats
    stop_s: Floats
    if signals is None:
        burst = _burst_of(ticks, *_tick_spans(found, firing, tick_s, ticks))
        inside = burst >= 0
        took_part[burst[inside], owners[inside]] = True
        start_s, stop_s = np.full(len(took_part), np.inf), np.zeros(len(took_part))
        np.minimum.at(start_s, burst[inside], times[inside])
        np.maximum.at(stop_s, burst[inside], times[inside] + tick_s)
    else:
        took_part[:, used] = taking_part(firing, found.starts, found.stops).toarray()
        start_s, stop_s = _rise_times(found, firing)
        start_s = _first_events(np.sort(times), start_s, stop_s, tick_s)
        inside = _burst_of(times, start_s, stop_s) >= 0
    lag = firing.window // 2 if signals is None else (firing.window - 1) // 2
    return Bursts(
        start_s,
        np.minimum(stop_s, analysis.duration_s) - start_s,
        took_part.sum(axis=1) / max(analysed.sum(), 1),
        took_part,
        _centred(found.population, firing.valid, lag),
        firing.step_s,
        found.threshold,
        found.gap_s,
        float(inside.sum() / max(len(inside), 1)),
        _described(found, firing, settings, analysis.cells.noun, modules is not None),
    )


_KNOWN_SPANS: WeakKeyDictionary[Activity, BurstSpans] = WeakKeyDictionary()


def burst_spans(activity: Activity) -> BurstSpans:
    """Find the network bursts of a raster, such as a surrogate copy, by the default settings.

    Parameters
    ----------
    activity
        Only its included cells and valid bins count. Its modules let a burst of one count too.

    Returns
    -------
    BurstSpans
        Per burst, its first bin, the bin after its last, and the share of the included cells that
        took part; and the share of all events that lie in a burst.
    """
    if activity not in _KNOWN_SPANS:  # several steps of inference ask for them
        _KNOWN_SPANS[activity] = _spans_of(activity)
    return _KNOWN_SPANS[activity]


def _spans_of(activity: Activity) -> BurstSpans:
    bin_s = activity.bin_s or WINDOW_S / STEPS_PER_WINDOW
    used = np.flatnonzero(activity.included_cells)
    bins, cells = activity.events[:, used].nonzero()
    firing = firing_of_events(bins, cells, len(used), activity.valid_bins, bin_s)
    modules = None if activity.modules is None else activity.modules[used]
    found = detect(firing, modules, ActivitySettings())
    starts, stops = _tick_spans(found, firing, bin_s, bins)
    burst = _burst_of(bins, starts, stops)
    inside = burst >= 0
    pairs = np.unique(burst[inside] * len(used) + cells[inside])
    sizes = np.bincount(pairs // max(len(used), 1), minlength=len(starts)) / max(len(used), 1)
    share = float(inside.sum() / max(len(bins), 1))
    return BurstSpans(starts, stops, sizes, share)


def _tick_spans(found: Detection, firing: Firing, tick_s: float, ticks: Ints) -> tuple[Ints, Ints]:
    """Of the events' ``ticks``, each burst's first, and the one after its last."""
    last = found.stops - firing.window  # the first step of the last window
    size = round(firing.step_s / tick_s)
    margin = int(firing.window > 2)  # a short step may hold the first or last few cells
    first = np.maximum(np.minimum(found.starts - margin, last), 0)
    stop = np.maximum(found.starts, last + margin) + 1
    stop[:-1] = np.minimum(stop[:-1], first[1:])
    busy = np.flatnonzero(np.bincount(ticks))
    starts = busy[np.searchsorted(busy, first * size)]
    return starts, np.maximum(busy[np.searchsorted(busy, stop * size) - 1], starts) + 1


def _rise_times(found: Detection, firing: Firing) -> tuple[Floats, Floats]:
    """When each burst began and ended, in seconds, less the blur that the window adds."""
    blur = firing.window - 1
    first = np.maximum(found.starts - blur / 2, 0)
    stop = np.maximum(found.stops - 1.5 * blur, first + 1)
    return first * firing.step_s, stop * firing.step_s


def _first_events(times_s: Floats, start_s: Floats, stop_s: Floats, frame_s: float) -> Floats:
    """Each start, moved back to the burst's early events: a spike comes before its rise shows."""
    if not len(times_s):
        return start_s
    earliest = np.maximum(start_s - max(_RISE_SHOWS_S, 1.5 * frame_s), np.r_[0, stop_s][:-1])
    first, last = np.searchsorted(times_s, [earliest, stop_s])
    early = times_s.take(first + (_STRAY_SHARE * (last - first)).astype(int), mode="clip")
    return np.where(last > first, np.minimum(start_s, early), start_s)


def _burst_of(times: Floats | Ints, starts: Floats | Ints, stops: Floats | Ints) -> Ints:
    """For each time the burst that holds it, or −1."""
    latest = np.searchsorted(starts, times, side="right") - 1
    return np.where(times < np.r_[stops, 0][latest], latest, -1)


def _centred(population: Floats, valid: Bools, lag: int) -> Floats:
    """Moved back by ``lag`` steps, so that a peak lies on its burst; NaN in invalid steps."""
    moved = population[np.minimum(np.arange(len(population)) + lag, len(population) - 1)]
    return np.where(valid, moved, np.nan).astype(np.float32)


def _described(
    found: Detection, firing: Firing, settings: ActivitySettings, noun: str, modules: bool
) -> tuple[str, ...]:
    measure = "number of events" if firing.clear == 1 else "rise of dF/F, in SDs of its noise,"
    factor = "" if settings.burst_threshold == 1 else f"{settings.burst_threshold:g} times "
    share = settings.burst_min_size
    part = MODULE_FACTOR * share
    of_module = f" (or {part:.0%} of one module's)" if modules and part <= 1 else ""
    return (
        f"Population activity was the mean over {noun}s of the {measure} within "
        f"{firing.window * firing.step_s:.2g} s, limited to {firing.full} and scaled to 0-1. "
        f"Network bursts were its peaks above {found.threshold:.2g}, {factor}the level that the "
        f"activity between bursts would hardly reach, in which at least {MIN_CELLS} {noun}s and "
        f"{share:.0%} of the active ones{of_module} took part.",
        "Peaks far less intense than the usual one were left out, and those less than "
        f"{found.gap_s:.2g} s apart were joined.",
    )
