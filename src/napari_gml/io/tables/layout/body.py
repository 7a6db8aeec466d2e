"""Find a sheet's numbers, between its title and its footer, and the row that names its columns."""

from dataclasses import dataclass
from itertools import chain, pairwise, zip_longest
from statistics import median_high

import numpy as np

from napari_gml._utils.arrays import Ints
from napari_gml.errors import InputError
from napari_gml.io.tables.headers import (
    is_clock,
    is_counter,
    is_id,
    is_summary_row,
    is_time,
    is_units_row,
    with_time_unit,
)
from napari_gml.io.tables.layout.columns import data_rows, header_cells
from napari_gml.io.tables.text.numbers import (
    decimal_mark,
    is_clock_text,
    is_number,
    is_text,
    loose_number,
)
from napari_gml.io.tables.text.sheet import MAX_TITLE_ROWS, Sheet, filled, filled_with_corner

_SAMPLED_COLUMNS = 200  # a row may have 100,000, and its first few show what it is


@dataclass(frozen=True)
class Body:
    """Where a sheet's numbers are."""

    header: list[str]  # a name for each column of the sheet; empty if it has no header
    rows: Ints
    numeric: list[int]  # the columns of numbers, without empty ones on the left
    wordy: list[int]  # the columns of text
    mark: str  # of decimals
    notes: tuple[str, ...]


def find_body(sheet: Sheet, decimal: str) -> Body:
    """The block of numbers, judged by how many cells most rows fill."""
    head = sheet.head(2 * MAX_TITLE_ROWS, _SAMPLED_COLUMNS)
    usual = median_high(map(filled, head))
    first = _first_data_row(head, usual, sheet.name)
    rows, notes = data_rows(sheet, first, range(first), lambda cells: _is_footer(cells, usual))
    if not len(rows):
        raise _no_numbers(sheet.name)
    rows = rows if rows[0] == first else np.r_[first, rows]
    below = rows[1:] if len(rows) > 1 else rows  # the first may yet turn out to be a header
    spread = (sheet.cells(row, _SAMPLED_COLUMNS) for row in below[:: len(below) // 100 + 1])
    sample = [list(cells) for cells in zip_longest(*spread, fillvalue="")]
    wordy = [i for i, cells in enumerate(sample) if _is_wordy(cells)]
    start = next((i for i, cells in enumerate(sample) if any(cells)), 0)
    header = _header_above(sheet, head[:first], usual)
    if len(rows) > 1 and _is_header(head[first], sample, wordy, start, not header):
        header, rows = sheet.cells(first), np.setdiff1d(rows, sheet.repeats(first))
    start = min(start, next((i for i, name in enumerate(header or head[first]) if name), start))
    numeric = [i for i in range(start, _width(sheet, rows, header)) if i not in wordy]
    if not numeric or not len(rows):
        raise _no_numbers(sheet.name)
    cells = [cell for i, column in enumerate(sample) if i not in wordy for cell in column if cell]
    mark = decimal_mark(cells, decimal, sheet.name, sheet.delimiter)
    return Body(header, rows, numeric, wordy, mark, notes)


def _no_numbers(name: str) -> InputError:
    return InputError(
        f"{name} has no rows of numbers. Give traces or events with a row or a column "
        "for each cell, or spikes with the columns time_s and neuron."
    )


def _is_wordy(cells: list[str]) -> bool:
    """Text in most cells; or in several, with whole numbers in the rest, as in a list of ids."""
    texts, numbers = sum(map(is_text, cells)), [cell for cell in cells if is_number(cell)]
    return texts > len(numbers) or (texts > len(numbers) / 4 and all(map(str.isdecimal, numbers)))


def _first_data_row(head: list[list[str]], usual: int, name: str) -> int:
    def is_data(cells: list[str]) -> bool:
        texts = sum(is_text(cell) and not is_clock_text(cell) for cell in cells)
        if not texts:  # perhaps a frame with no values
            return len(cells) >= usual or filled(cells) > usual / 2
        return filled(cells) > usual / 2 and filled(cells) >= 2 * texts

    data = [is_data(cells) and not is_units_row(cells) for cells in head]
    if not any(data):
        raise _no_numbers(name)
    # A line such as 'fps,10' above the header is followed by no more numbers.
    return next((row for row in range(len(head)) if all(data[row : row + 2])), data.index(True))


def _is_footer(cells: list[str], usual: int) -> bool:
    words = [cell for cell in cells if cell and not is_clock_text(cell)]
    is_short = len(words) <= usual / 2 or (len(words) < usual and not any(map(is_number, words)))
    return is_summary_row(words) or (is_short and any(map(is_text, words)))


def _width(sheet: Sheet, rows: Ints, header: list[str]) -> int:
    """The number of columns, without empty ones on the right."""
    stated = len(header) or median_high([len(sheet.cells(row)) for row in rows[:5]] or [0])
    sheet.check_width(rows, stated)
    width = 0
    for cells in chain([header], map(sheet.cells, rows)):
        width = next((i + 1 for i in range(len(cells) - 1, width - 1, -1) if cells[i]), width)
        if width >= stated:
            break
    return min(width, stated)


def _header_above(sheet: Sheet, above: list[list[str]], usual: int) -> list[str]:
    """The last wide row above the numbers that names each column in its own way."""
    wide = [row for row, cells in enumerate(above) if filled_with_corner(cells) > usual / 2]
    wide = [row for row in wide if filled(above[row]) >= 0.8 * usual - 1]
    wide = wide[:1] + [row for row in wide[1:] if not is_units_row(above[row])]
    distinct = [row for row in wide if len(set(above[row]) - {""}) == filled(above[row])]
    if not wide:
        return []
    row = (distinct or wide)[-1]
    header, data = header_cells(sheet, row, len(above)), sheet.cells(len(above))
    for cells in above[row + 1 :]:  # the time's name or unit may be on a second line
        header = with_time_unit(header, cells)
        if not header[0] and is_time(cells[0]):
            header[0] = cells[0]
    # R writes no name above its row names, nor does a table that is laid out with spaces.
    one_short = len(data) == len(header) + 1 and data[-1] and not is_counter(header[0])
    if one_short and (data[0] in ("0", "1") or is_text(data[0])) and not is_time(header[0]):
        header.insert(0, "")
    return header


def _is_header(
    cells: list[str], below: list[list[str]], wordy: list[int], start: int, unheaded: bool
) -> bool:
    """Whether a first row that is mostly numbers holds ids or times, and not values."""
    corner, names = ([*cells[start:], ""])[0], [cell for cell in cells[start + 1 :] if cell]
    out_of_place = [i for i, cell in enumerate(cells) if is_text(cell) and i not in wordy]
    if out_of_place:
        whole = all(cell.isdecimal() or not is_number(cell) for cell in names)
        labelled = is_clock(corner) or is_id(corner)
        return labelled or (whole and unheaded)
    if not unheaded:
        return False
    if not names:
        return corner == "0" and _stands_apart(corner, below[start])  # pandas' name for one column
    if start in wordy:
        return not corner or is_id(corner) or is_counter(corner)
    if not corner and all(below[start]):
        return filled(cells) == len(below) - start - 1 and _rise(below[start])
    return _are_ids([corner, *names], below[start:])


def _are_ids(cells: list[str], below: list[list[str]]) -> bool:
    """Whether whole numbers name the columns ``below``, such as 0, 1, 2 or the labels 3, 7, 12."""
    if not all(map(str.isdecimal, cells)) or len(set(cells)) < len(cells):
        return False
    if {cell for column in below for cell in column} <= {"0", "1", ""}:
        return not set(cells) <= {"0", "1"}
    counted = cells in ([str(i + first) for i in range(len(cells))] for first in (0, 1))
    apart = sum(map(_stands_apart, cells, below)) > len(cells) / 2
    above_fractions = sum(any(v % 1 for v in _values(column)) for column in below) > len(cells) / 2
    if len(cells) == 2:
        return counted and (apart or above_fractions)
    return counted or _rise(cells) + apart + above_fractions >= 2  # one sign may be chance


def _values(cells: list[str]) -> list[float]:
    return [loose_number(cell) or 0 for cell in cells if is_number(cell)]


def _stands_apart(cell: str, column: list[str]) -> bool:
    """Whether a whole number is under half, or over twice, all values of its column."""
    values = _values(column)
    return bool(values) and not min(values) / 2 <= float(cell) <= 2 * max(*values, 1)


def _rise(cells: list[str]) -> bool:
    try:
        return all(a < b for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells))
    except ValueError:
        return False
