"""Sheets of spike times that no header calls so: a column or a row for each unit, or two columns.

Each function gives None for a sheet of another layout.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.io.tables.headers import (
    as_time_name,
    is_counter,
    is_time,
    is_units_row,
    plain,
    time_unit_s,
)
from napari_gml.io.tables.layout.columns import Columns, columns_below, numbered
from napari_gml.io.tables.patterns import are_trains, counts_up, lists_spikes, rises, unpadded
from napari_gml.io.tables.text.numbers import decimal_mark, is_number, is_text, to_number
from napari_gml.io.tables.text.sheet import MAX_TITLE_ROWS, Sheet, as_typed


class Trains(NamedTuple):
    """The times under each name."""

    names: list[str]
    times: list[Array]
    time_name: str = ""  # which may state their unit


def first_numbers(sheet: Sheet) -> int:
    """The first row with more numbers than words; the length of the sheet, if there is none."""
    for row in range(min(len(sheet), MAX_TITLE_ROWS)):
        cells = sheet.cells(row, 200)
        if sum(map(is_number, cells)) >= max(1, sum(map(is_text, cells))):
            return row
    return len(sheet)


def in_columns(sheet: Sheet, decimal: str, most: int | None = None) -> Trains | None:
    """A column for each unit. ``most`` columns are enough to recognise it by."""
    first = first_numbers(sheet)
    if first + 1 < len(sheet) and _are_ids(sheet.cells(first), sheet.cells(first + 1), not first):
        first += 1
    first += first + 1 < len(sheet) and is_units_row(sheet.cells(first))
    if first >= len(sheet):
        return None
    above = [sheet.cells(row) for row in range(max(first - 2, 0), first)]
    unit = next(filter(None, above.pop())) if above and is_units_row(above[-1]) else ""
    width = len(sheet.cells(first))
    header = [*(above[-1] if above and len(above[-1]) >= width else []), *[""] * width][:width]
    found = Columns(sheet, header, np.arange(first, len(sheet)), decimal)
    top = [sheet.padded(row, width) for row in found.rows[:3]]
    columns = [i for i in range(width) if not all(is_text(cells[i]) for cells in top)][:most]
    values = dict(zip(columns, found.numbers(*columns).T, strict=True))
    if counts_up(values[columns[0]]) and (not header[columns[0]] or is_counter(header[columns[0]])):
        del columns[0]  # the row numbers of pandas
    columns = [i for i in columns if header[i] or not np.isnan(values[i]).all()]
    trains = [unpadded(values[i][~np.isnan(values[i])]) for i in columns]
    if len(trains) < 2 or not are_trains(trains) or any(is_time(header[i]) for i in columns):
        return None
    names = [as_typed(header[column]) or str(number) for number, column in enumerate(columns, 1)]
    name = f"time ({plain(unit)})" if unit else names[0] if time_unit_s(names[0]) else ""
    return Trains(names, trains, name)


def in_rows(sheet: Sheet, decimal: str, most: int | None = None) -> Trains | None:
    """A row for each unit, of whose cells only the first ``most`` are read."""
    rows = [sheet.cells(row, most or -1) for row in range(first_numbers(sheet), len(sheet))]
    if len(rows) < 2 or max(map(len, rows)) < 10:
        return None
    sample = [cell for cells in rows[:50] for cell in cells[:50]]
    mark = decimal_mark(sample, decimal, sheet.name, sheet.delimiter)
    sides, seconds = ([[*cells, ""][i] for cells in rows] for i in (0, 1))
    is_named = any(map(is_text, sides)) or _are_ids(sides, seconds, True)
    trains = []
    for cells in rows:
        values = [to_number(cell, mark) for cell in cells[is_named:]]
        trains.append(unpadded(np.array(values, float)))
        if None in values or not rises(trains[-1]):
            return None
    names = [as_typed(side) if is_named else str(number) for number, side in enumerate(sides, 1)]
    return Trains(names, trains) if are_trains(trains) else None


def in_pairs(sheet: Sheet, decimal: str) -> Columns | None:
    """Two columns, of which one rises unevenly and the other repeats ids; named as a list's are."""
    first = first_numbers(sheet)
    if first >= len(sheet) or len(sheet.cells(first)) != 2:
        return None
    if first and len(sheet.cells(first - 1)) == 2:
        found = columns_below(sheet, first - 1, decimal)
    else:
        found = Columns(sheet, ["", ""], np.arange(first, len(sheet)), decimal)
    sample = replace(found, rows=found.rows[:250])
    pair = [
        numbered(cells)[1] if all(map(is_text, cells)) else sample.numbers(column)[:, 0]
        for column, cells in enumerate(map(sample.text, (0, 1)))
    ]
    time = next((time for time in (0, 1) if lists_spikes(pair[time], pair[1 - time])), None)
    if time is None:
        return None
    header = [as_time_name(found.header[time]) if column == time else "id" for column in (0, 1)]
    note = f"Column {time + 1} was taken for spike times, and column {2 - time} for ids."
    return replace(found, header=header, notes=(*found.notes, note))


def _are_ids(cells: list[str], after: list[str], unheaded: bool) -> bool:
    """Whether a row that is mostly numbers names the units whose first spikes come ``after``."""
    names = [name for name in cells if name]
    if any(is_text(name) and not is_text(time) for name, time in zip(cells, after, strict=False)):
        return True
    if not (unheaded and all(map(str.isdecimal, names)) and len(set(names)) == len(names) > 1):
        return False
    if not all(map(str.isdecimal, filter(None, after))):
        return True
    # Times that count samples are whole too, but seldom start in the order of their columns.
    ids = list(map(int, names))
    in_order = len(ids) > 3 and all(a < b for a, b in pairwise(ids))
    is_small = ids[-1] < np.median([int(time) for time in after if time] or 0) / 10
    return ids == list(range(ids[0], ids[0] + len(ids))) or (in_order and bool(is_small))
