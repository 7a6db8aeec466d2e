"""Tables with a header and a record in each row: positions, stimuli, known links, batch sheets."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from statistics import median_high
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.cell_ids import repeated
from napari_gml.io.tables.headers import is_summary_row, plain
from napari_gml.io.tables.layout.columns import columns_below
from napari_gml.io.tables.text.numbers import (
    as_whole_numbers,
    decimal_mark,
    no_value,
    not_a_number,
    to_number,
)
from napari_gml.io.tables.text.sheet import (
    MAX_TITLE_ROWS,
    Sheet,
    as_typed,
    filled,
    filled_with_corner,
)
from napari_gml.io.tables.text.workbook import read_sheets
from napari_gml.settings import RecordingSettings

if TYPE_CHECKING:
    import pandas as pd

Records: TypeAlias = "pd.DataFrame"  # pandas is slow to import, and most runs need none


def read_records(
    path: str | Path, settings: RecordingSettings | None = None, expected: Collection[str] = ()
) -> Records:
    """A CSV file or workbook as trimmed text, with headers in lower case.

    Parameters
    ----------
    path, settings
        The file, and its encoding and decimal mark.
    expected
        Names of columns, in lower case and without spaces or marks. The header is the first row
        with the most of them, or else the first that is as wide as the rows below.

    Returns
    -------
    pandas.DataFrame
        Its index is the line number. ``attrs`` has the table's ``name`` for messages, ``notes``,
        and the ``delimiter`` and ``decimal`` setting that `parse_numbers` needs.
    """
    import pandas as pd

    settings = settings or RecordingSettings()
    sheets = read_sheets(Path(path), settings.encoding)
    headers = [(sheet, *_header_row(sheet, expected)) for sheet in sheets]
    sheet, row, _ = max(headers, key=lambda found: found[2])
    found = columns_below(sheet, row, is_footer=lambda cells: is_summary_row(cells[:1]))
    if not len(found.rows):
        raise InputError(f"{sheet.name} has a header but no rows. Add them.")
    names = [name.removeprefix("#").strip().lower() for name in found.header]
    sheet.check_width(found.rows, len(names))
    if twice := sorted(repeated(filter(None, names))):
        raise InputError(f"{sheet.name} has the column {quoted(twice)} twice. Rename one.")
    rows = [sheet.padded(row, len(names)) for row in found.rows]
    records = pd.DataFrame(rows, sheet.line_numbers[found.rows].tolist(), names, dtype=object)
    # Of the columns with no name, the first that holds anything is a row number.
    used = np.array([bool(name) or any(records.iloc[:, i]) for i, name in enumerate(names)])
    records = records.loc[:, used]
    records = records.loc[:, ~records.columns.duplicated()].map(as_typed)
    records.attrs = {
        "name": sheet.name,
        "notes": sheet.notes + found.notes,
        "delimiter": sheet.delimiter,
        "decimal": settings.decimal,
    }
    return records


def find_column(records: Records, names: Sequence[str]) -> str | None:
    """The column with the first of these `plain` names that the table has."""
    present = {plain(column): column for column in records.columns}
    return next((present[name] for name in names if name in present), None)


def parse_numbers(records: Records, *columns: str, required: bool = False) -> Floats:
    """Read the named columns of a small table as numbers, with its own decimal mark.

    Parameters
    ----------
    required
        Refuse a missing value, with its line.

    Returns
    -------
    ndarray
        Rows × ``columns``; NaN for an empty or infinite entry.
    """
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
        raise no_value(f"{name}, line {records.index[row]}", columns[column])
    return values


def parse_names(records: Records, column: str) -> list[str]:
    """A column of ids, none of which may be empty."""
    names = records[column].tolist()
    if "" in names:
        line = records.index[names.index("")]
        raise no_value(f"{records.attrs['name']}, line {line}", column)
    return as_whole_numbers(names)


def as_labels(names: list[str]) -> list[str]:
    """Give names that differ only in case or a final full stop one spelling, the most common.

    Parameters
    ----------
    names
        One for each row. If all are written like 7.0, they become 7.

    Returns
    -------
    list of str
        One for each of ``names``; Left, LEFT and 'Left.' are one label.
    """

    def key(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold().rstrip(". ")

    names = as_whole_numbers(names)
    spelling = {key(name): name for name, _ in reversed(Counter(names).most_common())}
    return [spelling[key(name)] for name in names]


def _header_row(sheet: Sheet, expected: Collection[str]) -> tuple[int, int]:
    """The header's row, and how many of the expected names it has."""
    rows = sheet.head(MAX_TITLE_ROWS)
    matches = [len({plain(cell) for cell in cells if cell} & set(expected)) for cells in rows]
    if max(matches):
        return matches.index(max(matches)), max(matches)
    width = median_high(map(filled, rows))
    return next(row for row, cells in enumerate(rows) if filled_with_corner(cells) >= width), 0
