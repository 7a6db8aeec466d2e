"""Which row of a sheet names its columns, even where the names are numbers."""

import re
from itertools import pairwise

from napari_gml.io.tables.margins import (
    is_units_row,
    with_time_unit,
)
from napari_gml.io.tables.numbers import is_number, is_text, to_number
from napari_gml.io.tables.sheet import Sheet, filled, plain
from napari_gml.io.tables.timing import is_counter, is_time

_ID_HEADER = re.compile(r"(?:cell|neuron|roi|unit)s?(?:id|name)?|id|name")


def is_id_header(name: str) -> bool:
    return bool(_ID_HEADER.fullmatch(plain(name)))


def header_above(sheet: Sheet, above: list[list[str]], usual: int) -> list[str] | None:
    """The last wide row above the numbers that names each column in its own way."""
    corners = [int(len(cells) > 1 and not cells[0]) for cells in above]
    wide = [row for row, cells in enumerate(above) if filled(cells) + corners[row] > usual / 2]
    wide = [row for row in wide if filled(above[row]) >= 0.8 * usual - 1]
    wide = wide[:1] + [row for row in wide[1:] if not is_units_row(above[row])]
    distinct = [row for row in wide if len(set(above[row]) - {""}) == filled(above[row])]
    if not wide:
        return None
    row = (distinct or wide)[-1]
    header, data = sheet.cells(row), sheet.cells(len(above))
    if header[0] == "#" and len(header) > len(data):  # numpy's savetxt
        del header[0]
    header[0] = header[0].removeprefix("# ")
    for cells in above[row + 1 :]:  # the time's name or unit may be on a second line
        header = with_time_unit(header, cells)
        if not header[0] and is_time(cells[0]):
            header[0] = cells[0]
    # R writes no name above its row names, nor does a table that is laid out with spaces.
    one_short = len(data) == len(header) + 1 and data[-1] and not is_counter(header[0])
    if one_short and (data[0] in ("0", "1") or is_text(data[0])) and not is_time(header[0]):
        header.insert(0, "")
    return header


def is_header(
    cells: list[str], below: list[list[str]], wordy: list[int], start: int, unheaded: bool
) -> bool:
    """Whether a first row that is mostly numbers holds ids or times, and not values."""
    corner, names = ([*cells[start:], ""])[0], [cell for cell in cells[start + 1 :] if cell]
    out_of_place = [i for i, cell in enumerate(cells) if is_text(cell) and i not in wordy]
    if out_of_place:
        whole = all(cell.isdecimal() or not is_number(cell) for cell in names)
        labelled = is_time(corner) or is_counter(corner) or is_id_header(corner)
        return labelled or (whole and unheaded)
    if not unheaded:
        return False
    if not names:
        return corner == "0" and _stands_apart(corner, below[start])  # pandas' name for one column
    if start in wordy:
        return not corner or is_id_header(corner) or is_counter(corner)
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
    return [to_number(cell.replace(",", "."), ".") or 0 for cell in cells if is_number(cell)]


def _stands_apart(cell: str, column: list[str]) -> bool:
    """Whether a whole number is under half, or over twice, all values of its column."""
    values = _values(column)
    return bool(values) and not min(values) / 2 <= float(cell) <= 2 * max(*values, 1)


def _rise(cells: list[str]) -> bool:
    try:
        return all(a < b for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells))
    except ValueError:
        return False
