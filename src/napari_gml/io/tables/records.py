"""Tables with a header and a record in each row: positions, stimuli, known links, batch sheets."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from statistics import median_high
from typing import TYPE_CHECKING

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.tables.numbers import decimal_mark, no_value, not_a_number, to_number
from napari_gml.io.tables.sheet import (
    MAX_TITLE_ROWS,
    Sheet,
    as_typed,
    filled,
    is_summary_row,
    is_units_row,
    plain,
    too_wide,
)
from napari_gml.io.tables.sources import read_sheets
from napari_gml.io.tables.timing import with_time_unit
from napari_gml.settings import RecordingSettings

if TYPE_CHECKING:
    import pandas as pd

_FLOAT = re.compile(r"-?[0-9]{1,15}\.0+|-?[0-9]\.[0-9]+e\+0[0-9]")


def read_records(
    path: str | Path, settings: RecordingSettings | None = None, expected: Collection[str] = ()
) -> pd.DataFrame:
    """A CSV file or workbook as trimmed text, with headers in lower case.

    The header is the first row with the most of the ``expected`` names (in `plain` spelling),
    or else the first that is as wide as the rows below. The index is the line number.
    ``attrs`` has the table's ``name`` for messages, and ``notes``.
    """
    settings = settings or RecordingSettings()
    sheets = read_sheets(Path(path), settings.encoding)
    headers = [(sheet, *_header_row(sheet, expected)) for sheet in sheets]
    sheet, row, _ = max(headers, key=lambda found: found[2])
    records = _records_of(sheet, row, settings)
    if records.empty:
        raise InputError(f"{sheet.name} has a header but no rows. Add them.")
    return records


def _records_of(sheet: Sheet, header_row: int, settings: RecordingSettings) -> pd.DataFrame:
    """The rows below ``header_row``, without units, comments, totals and repeats of the header."""
    import pandas as pd

    header, rows, notes = sheet.cells(header_row), _rows_below(sheet, header_row), sheet.notes
    if rows and is_units_row(rows[min(rows)]):
        header = with_time_unit(header, rows.pop(min(rows)))
    if len(rows) > 1 and is_summary_row(rows[max(rows)][:1]):
        notes += (f"{sheet.name}, line {rows.popitem()[0]} is a footer, and was left out.",)
    names = [name.removeprefix("#").strip().lower() for name in header]
    twice = sorted(name for name, count in Counter(names).items() if name and count > 1)
    if twice:
        raise InputError(f"{sheet.name} has the column {quoted(twice)} twice. Rename one.")
    records = pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=object)
    # Of the columns with no name, the first that holds anything is a row number.
    used = np.array([bool(name) or any(records.iloc[:, i]) for i, name in enumerate(names)])
    records = records.loc[:, used]
    records = records.loc[:, ~records.columns.duplicated()].map(as_typed)
    records.attrs = {
        "name": sheet.name,
        "notes": notes,
        "delimiter": sheet.delimiter,
        "decimal": settings.decimal,
    }
    return records


def find_column(records: pd.DataFrame, names: Sequence[str]) -> str | None:
    """The column with the first of these `plain` names that the table has."""
    present = {plain(column): column for column in records.columns}
    return next((present[name] for name in names if name in present), None)


def parse_numbers(records: pd.DataFrame, *columns: str, required: bool = False) -> Floats:
    """Rows × ``columns`` as numbers. An empty cell is NaN, unless a value is ``required``."""
    name, cells = records.attrs["name"], records[list(columns)].to_numpy()
    sample = cells[:: len(cells) // 20_000 + 1].ravel()
    mark = decimal_mark(sample, records.attrs["decimal"], name, records.attrs["delimiter"])
    numbers = [to_number(cell, mark) for cell in cells.ravel()]
    if None in numbers:
        row, column = divmod(numbers.index(None), len(columns))
        place = f"{name}, line {records.index[row]}"
        raise not_a_number(place, f"'{columns[column]}'", cells[row, column])
    values = np.array(numbers, float).reshape(cells.shape)
    values[np.isinf(values)] = np.nan
    if required and np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise _no_value(records, records.index[row], columns[column])
    return values


def parse_names(records: pd.DataFrame, column: str) -> list[str]:
    """A column of ids, none of which may be empty."""
    names = records[column].tolist()
    if "" in names:
        raise _no_value(records, records.index[names.index("")], column)
    return as_whole_numbers(names)


def as_whole_numbers(names: list[str]) -> list[str]:
    """7 for 7.0 and 7.000e+00, as pandas and numpy write ids, if all are written so."""
    distinct = set(names) - {""}
    if not all(_FLOAT.fullmatch(name) and float(name).is_integer() for name in distinct):
        return names
    whole = {name: f"{float(name):.0f}" for name in distinct}
    return [whole.get(name, "") for name in names]


def as_labels(names: list[str]) -> list[str]:
    """Left, LEFT and 'Left.' are one label, spelled as most rows spell it."""

    def key(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold().rstrip(". ")

    names = as_whole_numbers(names)
    spelling = {key(name): name for name, _ in reversed(Counter(names).most_common())}
    return [spelling[key(name)] for name in names]


def _rows_below(sheet: Sheet, header_row: int) -> dict[int, list[str]]:
    """The cells of each row by its line number, as many as the header has."""
    header = sheet.cells(header_row)
    rows, width = {}, len(header)
    for row in range(header_row + 1, len(sheet)):
        cells = sheet.cells(row)
        if cells == header or (cells[0].startswith("#") and filled(cells) == 1):
            continue
        if any(cells[width:]):
            raise too_wide(sheet, row, width)
        rows[sheet.line_numbers[row]] = (cells + [""] * width)[:width]
    return rows


def _no_value(records: pd.DataFrame, line: int, column: str) -> InputError:
    return no_value(f"{records.attrs['name']}, line {line}", column)


def _header_row(sheet: Sheet, expected: Collection[str]) -> tuple[int, int]:
    """The header's row, and how many of the expected names it has."""
    rows = [sheet.cells(row) for row in range(min(len(sheet), MAX_TITLE_ROWS))]
    matches = [len({plain(cell) for cell in cells if cell} & set(expected)) for cells in rows]
    if max(matches):
        return matches.index(max(matches)), max(matches)
    width = median_high(map(filled, rows))
    unnamed_first = [len(cells) > 1 and not cells[0] for cells in rows]
    wide = (
        filled(cells) + extra >= width for cells, extra in zip(rows, unnamed_first, strict=True)
    )
    return next(row for row, is_wide in enumerate(wide) if is_wide), 0
