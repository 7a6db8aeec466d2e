"""In a table with a row for each spike or value: its time, cell, electrode, well and measures."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Ints
from napari_gml.io.tables.headers import (
    find,
    is_clock,
    is_counter,
    is_time,
    mentions_time,
    time_unit_s,
)
from napari_gml.io.tables.layout.columns import Columns, Labels, columns_below, numbered
from napari_gml.io.tables.roles.trains import places_in, wells_in
from napari_gml.io.tables.text.numbers import is_clock_text, is_number, loose_number
from napari_gml.io.tables.text.sheet import MAX_TITLE_ROWS, Sheet
from napari_gml.model.recording import Cells

_SUFFIX = r"s?(?:id|ids|name|label|number|num|no|nr|index|idx)?"
# In order of preference. CellProfiler numbers objects anew in each image, unless it tracks them.
_UNITS = (
    r"trackobjectslabel[0-9]*|trackid",
    rf"(?:spike)?(?:neuron|cell|unit|cluster){_SUFFIX}",
    rf"(?:roi|object|region|sender|template){_SUFFIX}|id|ids|gid|nid|clu",
)
_ELECTRODES = (
    r"(?:electrode|channel)(?:label|name)",
    rf"(?:electrode|channel|chan|ch|tetrode){_SUFFIX}",
)
_WELLS = (r"(?:metadata)?well(?:label|name)?", r"well(?:id|number|no|nr|index)")
_TRIALS = (rf"(?:metadata)?(?:trial|sweep|session|recording|experiment|file|plate|site){_SUFFIX}",)
FRAMES = (r"metadata(?:t|time|timepoint|frame|framenumber)",)
_OTHER_TIMES = (r"spikes?|onsets?|peaktimes?|peaktimems",)
_POSITION = r"(?:locationcenter|centroid|position|center)?{}(?:px)?"


@dataclass(frozen=True)
class LongRoles:
    """The column that has each role, if one does."""

    time: int | None
    unit: int | None
    electrode: int | None
    well: int | None
    trial: int | None
    y: int | None
    x: int | None

    @property
    def labels(self) -> list[int]:
        """The columns that hold names."""
        return [i for i in (self.unit, self.electrode, self.well, self.trial) if i is not None]


def long_roles(header: list[str]) -> LongRoles:
    """The roles that the names of the columns give."""
    patterns = (_UNITS, _ELECTRODES, _WELLS, _TRIALS, *([_POSITION.format(a)] for a in "yx"))
    return LongRoles(time_column(header), *(find(header, each) for each in patterns))


def time_column(header: list[str]) -> int | None:
    """A time with a unit, one without, a count of frames, or else any name that suggests a time."""
    if times := [i for i, name in enumerate(header) if is_time(name)]:
        return min(times, key=lambda i: time_unit_s(header[i]) is None)
    counters = [i for i, name in enumerate(header) if is_counter(name)]
    frames = [i for i in counters if not re.match(r"#|row|index|unnamed", header[i].lower())]
    stems = [re.sub(r"[ _]*[(\[].*|_m?s$", "", name) for name in header]
    loose = (i for i, n in enumerate(header) if mentions_time(n) and not re.search(r"\d", n))
    found = (find(header, FRAMES), *frames, find(stems, _OTHER_TIMES), *loose)
    return next((column for column in found if column is not None), None)


def long_header(sheet: Sheet) -> int | None:
    """The row that names a time and a column of ids, if the sheet is a long table."""
    for row in range(min(len(sheet), MAX_TITLE_ROWS)):
        names = sheet.cells(row, 2000)
        is_data = sum(map(is_number, names[:20])) > len(names[:20]) / 2
        if not is_data and len(names) < 2000 and find(names, _UNITS + _ELECTRODES) is not None:
            found = columns_below(sheet[: row + 200], row)
            if _is_long(found, long_roles(found.header)):
                return row
    return None


def _is_long(found: Columns, roles: LongRoles) -> bool:
    """Not so if 'cell' heads the trace of one cell, or 'channel' a constant beside traces."""
    if roles.time is None:
        return False
    ids, times = found.text(roles.labels[0]), found.text(roles.time)
    fractions = {name for name in ids if (loose_number(name) or 0) % 1 > 0}
    if len(fractions) > 0.6 * len(ids):
        return False
    if times and not any(is_number(t) or is_clock_text(t) or t[:1].isdecimal() for t in times):
        return False
    numbered_columns = sum(bool(re.search(r"[0-9]\)?$", name)) for name in found.header)
    most_ids = 4 if roles.unit is None else 1
    is_wide = numbered_columns >= 2 and len(set(ids)) <= most_ids < len(ids) / 3
    return not is_wide or len(found.header) < 4


def parts_of(found: Columns, roles: LongRoles) -> tuple[str, Labels] | None:
    """What divides the rows into recordings: wells, or trials that each count time anew."""
    if roles.well is not None:
        return "well", found.labels(roles.well)
    for column in (roles.electrode, roles.unit):
        if column is not None and wells_in(found.text(column, slice(20))):
            names, index = found.labels(column)
            wells, well_of = numbered(wells_in(names) or ["none"] * len(names))
            return "well", (wells, well_of[index])
    if roles.trial is None or roles.time is None:
        return None
    names, index = found.labels(roles.trial, required=False)
    in_time = index[np.argsort(found.times(roles.time)[1], kind="stable")]
    on_one_clock = np.count_nonzero(np.diff(in_time)) < len(names)
    return None if on_one_clock else (found.header[roles.trial].lower(), (names, index))


def cells_of(found: Columns, roles: LongRoles) -> tuple[Cells, Ints, tuple[str, ...]]:
    """The cells, with their electrodes where they are named; the cell of each row; and notes."""
    ids, index = found.labels(roles.labels[0])
    if roles.unit is None:
        return Cells(ids, places_in(ids), electrodes=ids), index, ()
    if roles.electrode is None:
        return Cells(ids), index, ()
    sites, site_index = found.labels(roles.electrode, required=False)
    codes, pair_index, counts = np.unique(
        index * len(sites) + site_index, return_inverse=True, return_counts=True
    )
    pairs = [(ids[code // len(sites)], sites[code % len(sites)]) for code in codes.tolist()]
    notes: tuple[str, ...] = ()
    widest = max(Counter(unit for unit, _ in pairs).values())
    if widest > max(1, len(sites) / 2) and "" not in sites:  # as Plexon numbers them
        pairs = [(f"{site}.{unit}", site) for unit, site in pairs]
        ids, place = numbered([unit for unit, _ in pairs])
        index = place[pair_index]
        notes = ("Units are numbered anew on each channel, so each id is channel.unit.",)
    usual = dict(pairs[pair] for pair in np.argsort(counts, kind="stable"))
    return Cells(ids, electrodes=tuple(usual[name] for name in ids)), index, notes


def measures_of(found: Columns, time: int | None) -> dict[str, int]:
    """The columns of numbers that are neither ids nor times, by their names."""
    labels = _UNITS + _ELECTRODES + _WELLS + _TRIALS
    sample = [found.sheet.cells(row) for row in found.rows[:: len(found.rows) // 20 + 1]]
    return {
        name: column
        for column, name in enumerate(found.header)
        if name
        and column != time
        and not (is_clock(name) or name.lower().startswith("metadata") or find([name], labels) == 0)
        and any(is_number(cell) for cells in sample for cell in cells[column : column + 1])
    }
