"""From spike times, in any format, to a recording: their unit, their checks, and how they show."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import counted, natural_key, quoted
from napari_gml.errors import InputError
from napari_gml.io.tables.naming import check_distinct
from napari_gml.io.tables.refusals import MAX_DURATION_S, check_cells, no_effect
from napari_gml.io.tables.series import completed
from napari_gml.io.tables.timing import is_counter, time_unit_s
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.settings import RecordingSettings

MIN_SPIKES = 20  # fewer values may rise, or be whole numbers, by chance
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
    """Spikes in any order. ``place`` names the line of a spike, in a file that a user can mend.

    There a spike at an impossible time is refused; elsewhere it is left out, with a note.
    """
    if not len(times_s):
        raise InputError(f"{source} lists no spikes, so there are no events. Add them.")
    check_cells(source, len(cells))
    check_distinct(cells.ids, source)
    order = np.argsort(times_s, kind="stable")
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
        order = order[~outside[order]]
    start, stop = _without_strays(times_s[order])
    if stop - start < len(order):
        stray = int(order[stop] if stop < len(order) else order[0])
        problem = (
            f"a lone spike at {times_s[stray]:,.10g} s lies far from the others, which run from "
            f"{times_s[order[start]]:,.1f} to {times_s[order[stop - 1]]:,.1f} s"
        )
        if place:
            raise InputError(f"{place(stray)}: {problem}. Correct or remove it.")
        strays = counted(len(order) - stop + start, "such spike")
        notes.append(f"In {source}, {problem}. Left out: {strays}.")
        order = order[start:stop]
    last = float(times_s[order[-1]])
    end = duration_s if last < duration_s < 2 * last else last + _AFTER_LAST_SPIKE_S
    spikes = Spikes(times_s[order], cell_index[order].astype(np.intp), end)
    return Table(cells, spikes=spikes, notes=(*notes, *_lookalikes(cells.ids)), origin=source)


def trains_table(
    trains: Sequence[Array], cells: Cells, source: str, name: str, settings: RecordingSettings
) -> Table:
    """A vector of times for each cell. ``name`` may state their unit."""
    index = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    times_s, fps, notes = in_seconds(np.concatenate(trains).astype(float), name, source, settings)
    table = spikes_table(times_s, index, cells, source)
    unused = no_effect(source, "spike times", channel=settings.channel)
    return completed(replace(table, fps=fps), *notes, *unused)


def in_seconds(
    times: Floats, name: str, source: str, settings: RecordingSettings
) -> tuple[Floats, float | None, tuple[str, ...]]:
    """Spike times in seconds, the rate if they were counts of samples, and a note on a guess."""
    if unit := time_unit_s(name):
        return times * unit, None, ()
    are_whole = is_counter(name) or (len(times) >= MIN_SPIKES and not np.any(times % 1 > 0))
    if not are_whole and not (
        len(times) >= MIN_SPIKES and np.ptp(np.nanquantile(times, [0.1, 0.9])) > _DAY_S
    ):
        what = f"'{name}' states no unit and was" if name else "The spike times were"
        return times, None, (f"{what} read as seconds.",)
    if settings.fps is None:
        doubt = "are whole numbers" if are_whole else "would span days as seconds"
        raise InputError(
            f"The spike times of {source} state no unit, and {doubt}. Say how many make a second "
            "with --fps: the sampling rate or frame rate, 1000 for milliseconds, or 1 for seconds."
        )
    return times / settings.fps, settings.fps, ()


def numbered(names: Sequence[str]) -> tuple[tuple[str, ...], Ints]:
    """The distinct names, in the order in which people count, and the index of each name."""
    ids = sorted(set(names), key=lambda name: (natural_key(name), name))
    index_of = {name: index for index, name in enumerate(ids)}
    return tuple(ids), np.fromiter(map(index_of.__getitem__, names), np.intp, len(names))


def unpadded(values: Array) -> Array:
    """A train without the NaN or zeros that fill a matrix up to its longest."""
    used = np.flatnonzero(np.nan_to_num(values))
    return values[: used[-1] + 1 if len(used) else 0]


def are_trains(trains: Sequence[Array]) -> bool:
    """Whether all these rise, at uneven steps: no trace does the first, and no clock the second."""
    if not all(np.all(train[1:] >= train[:-1]) and np.isfinite(train).all() for train in trains):
        return False
    steps = [np.diff(train.astype(float)) for train in trains if len(train) > 3]
    if sum(np.count_nonzero(step) for step in steps) < max(MIN_SPIKES, sum(map(len, steps)) / 2):
        return False
    return sum(step.std() > 0.3 * step.mean() for step in steps) > len(steps) / 2


def matrix_trains(matrix: Array, settings: RecordingSettings) -> list[Array] | None:
    """The rows or the columns of a matrix, if each holds a cell's spike times."""
    ways = {"columns": matrix.T, "rows": matrix}
    for way in sorted(ways, key=lambda way: len(ways[way])):
        first = (unpadded(series) for series in ways[way][:5])
        if settings.cells_in in (way, "auto") and all(np.all(t[1:] >= t[:-1]) for t in first):
            trains = [unpadded(series) for series in ways[way]]
            if are_trains(trains):
                return trains
    return None


def time_and_id(pair: Array) -> tuple[int, int] | None:
    """Which of two unnamed columns is the time and which the id, if they list spikes."""
    if len(pair) < MIN_SPIKES or not np.isfinite(pair).all():
        return None
    for time, cell in ((0, 1), (1, 0)):
        ids, index = np.unique(pair[:, cell], return_inverse=True)
        if np.any(ids % 1) or ids[0] < 0 or len(ids) > 0.9 * len(pair):
            continue
        by_cell = pair[np.argsort(index, kind="stable"), time]
        trains = np.split(by_cell, np.cumsum(np.bincount(index))[:-1])
        # A trace of whole numbers beside a clock also splits into rising times.
        is_sorted = np.all(pair[1:, time] >= pair[:-1, time])
        if are_trains([pair[:, time]] if is_sorted else trains) and not _ticks(pair[:, time]):
            return time, cell
    return None


def _ticks(times: Array) -> bool:
    steps = np.diff(times.astype(float))
    return bool(np.mean(np.abs(steps - np.median(steps)) < 0.3 * np.median(steps)) > 0.7)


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
