"""Sheets of spike times that no header names: a column or a row for each unit, or two columns."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io.tables.lists import Listing, listing, read_listing
from napari_gml.io.tables.numbers import decimal_mark, is_number, is_text, parse_columns, to_number
from napari_gml.io.tables.sheet import Sheet, as_typed, is_units_row, plain
from napari_gml.io.tables.sources import HEAD_ROWS, sheet_format
from napari_gml.io.tables.spikes import are_trains, numbered, time_and_id, trains_table, unpadded
from napari_gml.io.tables.timing import as_time_name, counts_up, is_counter, is_time, time_unit_s
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import RecordingSettings

_Trains = tuple[list[str], list[Array], str]  # ids, times, and a name that may state their unit


def _first_numbers(sheet: Sheet) -> int:
    """The first row with more numbers than words."""
    rows = (sheet.cells(row, 200) for row in range(min(len(sheet), 100)))
    is_data = (sum(map(is_number, cells)) >= max(1, sum(map(is_text, cells))) for cells in rows)
    return next((row for row, found in enumerate(is_data) if found), len(sheet))


def _decimal(sheet: Sheet, settings: RecordingSettings | None) -> str:
    """Recognition must not fail on an unclear decimal mark, which the reader asks about."""
    if settings is not None:
        return settings.decimal
    cells = (cell for row in range(len(sheet)) for cell in sheet.cells(row, 5))
    return "comma" if any(is_number(c) and to_number(c, ".") is None for c in cells) else "point"


def _by_column(sheet: Sheet, settings: RecordingSettings | None = None) -> _Trains | None:
    first = _first_numbers(sheet)
    if first == 0 and len(sheet) > 1 and _are_numbered(sheet.cells(0), sheet.cells(1)):
        first = 1
    if first >= len(sheet):
        return None
    above = [sheet.cells(row) for row in range(max(first - 2, 0), first)]
    unit = next(filter(None, above.pop())) if above and is_units_row(above[-1]) else ""
    width = len(sheet.cells(first))
    header = [*(above[-1] if above and len(above[-1]) >= width else []), *[""] * width][:width]
    rows = list(range(first, len(sheet)))
    below = [sheet.cells(row) + [""] * width for row in rows[:3]]
    columns = [i for i in range(width) if not all(is_text(cells[i]) for cells in below)]
    columns = columns if settings else columns[:50]  # enough to recognise it by
    matrix = parse_columns(sheet, rows, columns, _decimal(sheet, settings))
    series = dict(zip(columns, matrix.T, strict=True))
    if counts_up(matrix[:, 0]) and (not header[columns[0]] or is_counter(header[columns[0]])):
        del columns[0]  # the row numbers of pandas
    columns = [i for i in columns if header[i] or not np.isnan(series[i]).all()]
    trains = [unpadded(series[i][~np.isnan(series[i])]) for i in columns]
    if len(trains) < 2 or not are_trains(trains) or any(is_time(header[i]) for i in columns):
        return None
    ids = [as_typed(header[column]) or str(number) for number, column in enumerate(columns, 1)]
    return ids, trains, f"time ({plain(unit)})" if unit else ids[0] if time_unit_s(ids[0]) else ""


def _are_numbered(top: list[str], below: list[str]) -> bool:
    names = [name for name in top if name]
    whole = all(map(str.isdecimal, names)) and len(set(names)) == len(names) > 1
    return whole and not all(map(str.isdecimal, filter(None, below)))


def _by_row(sheet: Sheet, settings: RecordingSettings | None = None) -> _Trains | None:
    first = _first_numbers(sheet)
    rows = [sheet.cells(row, -1 if settings else 200) for row in range(first, len(sheet))]
    if len(rows) < 2 or max(map(len, rows)) < 10:
        return None
    sample = [cell for cells in rows[:50] for cell in cells[:50]]
    mark = decimal_mark(sample, _decimal(sheet, settings), sheet.name, sheet.delimiter)
    sides = [cells[0] for cells in rows]
    is_named = any(map(is_text, sides)) or _are_numbered(sides, [c for r in rows for c in r[1:2]])
    trains = []
    for cells in rows:
        train = unpadded(np.array([to_number(cell, mark) for cell in cells[is_named:]], float))
        if any(map(is_text, cells[is_named:])) or not np.all(train[1:] >= train[:-1]):
            return None
        trains.append(train)
    ids = [as_typed(side) if is_named else str(number) for number, side in enumerate(sides, 1)]
    return (ids, trains, "") if are_trains(trains) else None


def _as_pairs(sheet: Sheet, settings: RecordingSettings | None = None) -> Listing | None:
    """Two columns, of which one rises unevenly and the other repeats ids."""
    first = _first_numbers(sheet)
    if first >= len(sheet) or len(sheet.cells(first)) != 2:
        return None
    top = sheet.cells(first - 1) if first else []
    names = top if len(top) == 2 else ["", ""]
    rows, decimal = list(range(first, len(sheet))), _decimal(sheet, settings)
    found = (
        Listing(sheet, names, rows, decimal)
        if len(top) != 2
        else listing(sheet, first - 1, decimal)
    )
    sample = replace(found, rows=found.rows[:250])
    cells = [sheet.column(sample.rows, column) for column in (0, 1)]
    pair = [
        numbered(c)[1] if all(map(is_text, c)) else sample.numbers(i) for i, c in enumerate(cells)
    ]
    if (roles := time_and_id(np.column_stack(pair))) is None:
        return None
    time = as_time_name(found.header[roles[0]])
    header = [time if column == roles[0] else "id" for column in (0, 1)]
    note = f"Column {roles[0] + 1} was taken for spike times, and column {roles[1] + 1} for ids."
    return replace(found, header=header, notes=(*found.notes, note))


def _is(finder: Callable[[Sheet], object], head: Sheet) -> bool:
    try:
        return finder(head) is not None
    except InputError:  # text among the numbers, which the plain reader names
        return False


def _has_marks(head: Sheet) -> bool:
    return any(_is(finder, head) for finder in (_as_pairs, _by_column, _by_row))


def _read(sheet: Sheet, settings: RecordingSettings) -> Table:
    head = replace(sheet, lines=sheet.lines[:HEAD_ROWS])
    if _is(_as_pairs, head) and (pairs := _as_pairs(sheet, settings)):
        return read_listing(pairs, settings)
    by_column = settings.cells_in == "columns" or (
        settings.cells_in == "auto" and _is(_by_column, head)
    )
    found = (_by_column if by_column else _by_row)(sheet, settings)
    if found is None:
        raise InputError(
            f"{sheet.name} begins like spike times with a {'column' if by_column else 'row'} for "
            "each unit, but not all of them rise to the end. Sort each unit's times, or list the "
            "spikes under the header time_s,neuron."
        )
    ids, trains, name = found
    return trains_table(
        trains, Cells(tuple(ids)), sheet.name, name, replace(settings, channel=None)
    )


FORMAT = sheet_format("a table of spike times", _read, _has_marks, {"cells_in"})
