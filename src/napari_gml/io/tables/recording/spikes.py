"""From spike times, in any format, to a table for each well: their unit, and their checks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import counted, quoted
from napari_gml.errors import InputError
from napari_gml.io.cell_ids import check_distinct
from napari_gml.io.choices import no_effect
from napari_gml.io.formats import Parts
from napari_gml.io.limits import MAX_DURATION_S, check_cells, check_values
from napari_gml.io.tables.headers import is_counter, time_unit_s
from napari_gml.io.tables.layout.columns import Labels, numbered
from napari_gml.io.tables.layout.trains import Trains
from napari_gml.io.tables.patterns import MIN_SPIKES, are_whole, rises
from napari_gml.io.tables.recording.traces import completed
from napari_gml.io.tables.roles.trains import places_in, units_among, wells_in
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.settings import RecordingSettings

_AFTER_LAST_SPIKE_S = 1e-3  # where the file does not say when the recording ended
_DAY_S = 86400
_MAX_STRAYS = 10
_MIN_SILENCE_S = 600.0


def spikes_table(
    times_s: Floats,
    cell_index: Ints,
    cells: Cells,
    source: str,
    place: Callable[[int], str] | None = None,
    duration_s: float = 0.0,
) -> Table:
    """A table from the time and the cell of each spike, in any order.

    ``place`` names the line of a spike, in a file that a user can mend. There a spike at an
    impossible time is refused; elsewhere it is left out, with a note. ``duration_s`` is the
    length that the file states, if it does.
    """
    if not len(times_s):
        raise InputError(f"{source} lists no spikes, so there are no events. Add them.")
    check_cells(source, len(cells))
    check_distinct(cells.ids, source)
    notes = []
    outside = ~((times_s >= 0) & (times_s <= MAX_DURATION_S))
    if outside.any():
        first = int(np.argmax(outside))
        problem = f"a spike at {times_s[first]:,.10g} s is outside 0 to {MAX_DURATION_S:,} s"
        if place or outside.mean() > 0.1:
            raise InputError(
                f"{place(first) if place else source}: {problem}. Count time from the start of "
                "the recording, and name its unit, as in time_s or time_ms."
            )
        notes.append(f"In {source}, {problem}. Left out: {counted(outside.sum(), 'such spike')}.")
        times_s, cell_index = times_s[~outside], cell_index[~outside]
    order = slice(None) if rises(times_s) else np.argsort(times_s, kind="stable")
    in_order = times_s[order]
    start, stop = _without_strays(in_order)
    if strays := len(in_order) - stop + start:
        stray = in_order[stop if stop < len(in_order) else 0]
        problem = (
            f"a lone spike at {stray:,.10g} s lies far from the others, which run from "
            f"{in_order[start]:,.1f} to {in_order[stop - 1]:,.1f} s"
        )
        if place:
            line = place(int(np.argmax(times_s == stray)))
            raise InputError(f"{line}: {problem}. Correct or remove it.")
        notes.append(f"In {source}, {problem}. Left out: {counted(strays, 'such spike')}.")
    last = float(in_order[stop - 1])
    end = duration_s if last < duration_s < 2 * last else last + _AFTER_LAST_SPIKE_S
    spikes = Spikes(
        in_order[start:stop], cell_index[order][start:stop].astype(np.intp, copy=False), end
    )
    return Table(cells, spikes=spikes, notes=(*notes, *_lookalikes(cells.ids)), origin=source)


def pooled(trains: Sequence[Array]) -> tuple[Floats, Ints]:
    """The time and the cell of each spike, from the times of each cell."""
    index = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    return np.concatenate(trains).astype(float, copy=False), index


def named_trains_table(found: Trains, source: str, settings: RecordingSettings) -> Table | Parts:
    """Steps 3 and 4 for named lists of times, of which some may be no units."""
    kept, notes = units_among(found.names, found.times)
    if not kept:
        raise InputError(f"{source} holds only the times of markers. Give those of the spikes.")
    cells, trains = Cells(tuple(found.names[i] for i in kept)), [found.times[i] for i in kept]
    table = trains_table(trains, cells, source, found.time_name, settings)
    return replace(table, notes=notes + table.notes)


def trains_table(
    trains: Sequence[Array],
    cells: Cells,
    source: str,
    name: str,
    settings: RecordingSettings,
    wells: Sequence[str] | None = None,
    duration_s: float = 0.0,
) -> Table | Parts:
    """A table from a vector of times for each cell; ``name`` may state their unit.

    It comes in parts if the cells lie in several ``wells``, or if their ids say so. Positions
    that come with the cells are in µm.
    """

    def read(kept: Ints, source: str, settings: RecordingSettings) -> Table:
        ids = tuple(cells.ids[i] for i in kept)
        in_um = None if cells.positions_px is None else cells.positions_px[kept]
        sites = cells.electrodes and tuple(cells.electrodes[i] for i in kept)
        own = Cells(ids, places_in(ids) if in_um is None else in_um, electrodes=sites)
        times, index = pooled([trains[i] for i in kept])
        times_s, fps, notes = in_seconds(times, name, source, settings)
        table = spikes_table(times_s, index, own, source, duration_s=duration_s)
        unused = no_effect(source, "one list of spikes", dataset=settings.dataset)
        table = replace(table, fps=fps, pixel_size=None if in_um is None else 1.0)
        return completed(table, *notes, *unused)

    if wells := wells or wells_in(cells.ids):
        labels = numbered([well or "none" for well in wells])
        return in_parts("well", labels, read, source, settings)
    return read(np.arange(len(cells)), source, settings)


def in_parts(
    kind: str,
    labels: Labels,
    read: Callable[[Ints, str, RecordingSettings], Table],
    source: str,
    settings: RecordingSettings,
) -> Table | Parts:
    """A recording for each well or trial. ``read`` takes the indices that have its label."""
    names, index = labels

    def part(name: str, rest: str | None) -> Table:
        kept = np.flatnonzero(index == names.index(name))
        return read(kept, f"{kind} {name} of {source}", replace(settings, dataset=rest))

    if len(names) > 1:
        return Parts(source, kind, {name: partial(part, name) for name in names}, settings.dataset)
    wanted, _, rest = (settings.dataset or "").partition("/")
    is_named = wanted.casefold() == names[0].casefold()  # otherwise it may name a measurement
    return part(names[0], rest or None if is_named else settings.dataset)


def as_events(table: Table, fps: float) -> Table:
    """Times that were found frame by frame, as a raster of frames × cells."""
    assert table.spikes is not None
    frames = np.round(table.spikes.times_s * fps).astype(np.intp)
    count = max(int(frames[-1]) + 1, round(table.spikes.duration_s * fps))
    check_values(table.origin, count, len(table.cells))
    events = np.zeros((count, len(table.cells)), bool)
    events[frames, table.spikes.cell_index] = True
    return replace(table, values=events, spikes=None, fps=fps)


def in_seconds(
    times: Floats, name: str, source: str, settings: RecordingSettings
) -> tuple[Floats, float | None, tuple[str, ...]]:
    """Spike times in seconds, the rate if they were counts of samples, and a note on a guess."""
    if unit := time_unit_s(name):
        return times if unit == 1 else times * unit, None, ()
    are_counts = is_counter(name) or (len(times) >= MIN_SPIKES and are_whole(times))
    sample = times[:: len(times) // 10_000 + 1]
    spans_days = len(times) >= MIN_SPIKES and np.ptp(np.nanquantile(sample, [0.1, 0.9])) > _DAY_S
    if not are_counts and not spans_days:
        what = f"'{name}' states no unit and was" if name else "The spike times were"
        return times, None, (f"{what} read as seconds.",)
    if settings.fps is None:
        doubt = "are whole numbers" if are_counts else "would span days as seconds"
        raise InputError(
            f"The spike times of {source} state no unit, and {doubt}. Say how many make a second "
            "with --fps: the sampling rate or frame rate, 1000 for milliseconds, or 1 for seconds."
        )
    return times / settings.fps, settings.fps, ()


def _without_strays(times_s: Floats) -> tuple[int, int]:
    """The range of these sorted times that leaves out a few spikes beyond a long silence.

    One mistyped time would make a recording of minutes last for days, nearly all of it empty.
    """
    count = len(times_s)
    few = min(_MAX_STRAYS, max(count // MIN_SPIKES, int(count > 3)))
    shortest = _MIN_SILENCE_S if count >= MIN_SPIKES else _DAY_S
    silence = max(2 * (times_s[count - 1 - few] - times_s[few]), shortest)
    breaks = np.flatnonzero(np.diff(times_s) > silence) + 1
    return int(breaks[breaks <= few].max(initial=0)), int(breaks[breaks > few].min(initial=count))


def _lookalikes(ids: Sequence[str]) -> tuple[str, ...]:
    folded = [name.casefold() for name in ids]
    if len(set(folded)) == len(ids):
        return ()
    alike = [name for name, key in zip(ids, folded, strict=True) if folded.count(key) > 1]
    return (f"Ids that differ only in letter case count as different cells: {quoted(alike)}.",)
