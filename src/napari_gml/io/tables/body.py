"""Find the numbers in a sheet: below the title and the header, and above any footer."""

from dataclasses import dataclass
from statistics import median_high

from napari_gml.errors import InputError
from napari_gml.io.tables.header import header_above, is_header
from napari_gml.io.tables.margins import (
    MOST_TITLE_ROWS,
    is_summary_row,
    is_units_row,
)
from napari_gml.io.tables.numbers import is_number, is_text
from napari_gml.io.tables.records import too_wide
from napari_gml.io.tables.sheet import Sheet, filled

SAMPLED_COLUMNS = 200  # a row may have 100,000, and its first few show what it is


@dataclass(frozen=True)
class Body:
    header: list[str] | None  # a name for each column of the sheet
    rows: list[int]
    numeric: list[int]  # the columns of numbers, without empty ones on the left
    wordy: list[int]  # the columns of text
    sample: list[str]  # some cells of the numeric columns
    notes: tuple[str, ...]


def has_numbers(sheet: Sheet) -> bool:
    """Whether a workbook's sheet looks like data, rather than like notes."""
    return sum(sum(map(is_number, cells)) for cells in _head(sheet)) >= 10


def find_body(sheet: Sheet) -> Body:
    head = _head(sheet)
    usual = median_high(map(filled, head))
    first = _first_data_row(head, usual, sheet.name)
    rows, notes = _data_rows(sheet, first, usual)
    below = rows[1:] or rows  # the first may yet turn out to be a header
    spread = below[:: len(below) // 100 + 1]
    sample = _columns([sheet.cells(row, SAMPLED_COLUMNS) for row in spread])
    wordy = [i for i, cells in enumerate(sample) if _is_wordy(cells)]
    start = next((i for i, cells in enumerate(sample) if any(cells)), 0)
    header = header_above(sheet, head[:first], usual)
    if len(rows) > 1 and is_header(head[first], sample, wordy, start, header is None):
        header, rows = sheet.cells(first), [r for r in rows if sheet.lines[r] != sheet.lines[first]]
    start = min(start, next((i for i, name in enumerate(header or head[first]) if name), start))
    width = _width(sheet, rows, header)
    cells = [cell for i, column in enumerate(sample) if i not in wordy for cell in column if cell]
    numeric = [i for i in range(start, width) if i not in wordy]
    if not numeric or not rows:
        raise _no_numbers(sheet.name)
    return Body(header, rows, numeric, wordy, cells, notes)


def _no_numbers(name: str) -> InputError:
    return InputError(
        f"{name} has no rows of numbers. Give traces or events with a row or a column "
        "for each cell, or spikes with the columns time_s and neuron."
    )


def _head(sheet: Sheet) -> list[list[str]]:
    rows = range(min(len(sheet), 2 * MOST_TITLE_ROWS))
    return [sheet.cells(row, SAMPLED_COLUMNS) for row in rows]


def _columns(rows: list[list[str]]) -> list[list[str]]:
    width = max(map(len, rows))
    return [[cells[i] if i < len(cells) else "" for cells in rows] for i in range(width)]


def _is_wordy(cells: list[str]) -> bool:
    """Text in most cells; or in several, with whole numbers in the rest, as in a list of ids."""
    texts, numbers = sum(map(is_text, cells)), [cell for cell in cells if is_number(cell)]
    return texts > len(numbers) or (texts > len(numbers) / 4 and all(map(str.isdecimal, numbers)))


def _first_data_row(head: list[list[str]], usual: int, name: str) -> int:
    def is_data(cells: list[str]) -> bool:
        texts = sum(map(is_text, cells))
        if not texts:  # perhaps a frame with no values
            return len(cells) >= usual or filled(cells) > usual / 2
        return filled(cells) > usual / 2 and filled(cells) >= 2 * texts

    data = [is_data(cells) and not is_units_row(cells) for cells in head]
    if not any(data):
        raise _no_numbers(name)
    # A line such as 'fps,10' above the header is followed by no more numbers.
    return next((row for row in range(len(head)) if all(data[row : row + 2])), data.index(True))


def _data_rows(sheet: Sheet, first: int, usual: int) -> tuple[list[int], tuple[str, ...]]:
    """The rows from ``first`` on, without comments, repeats of the header, and footers."""
    above = set(sheet.lines[:first])
    rows = [first] + [
        row
        for row, line in enumerate(sheet.lines)
        if row > first and line not in above and not line.startswith("# ")
    ]
    notes: list[str] = []
    while len(rows) > 1 and _is_footer(sheet.cells(rows[-1], SAMPLED_COLUMNS), usual):
        notes.insert(0, f"{sheet.place(rows.pop())} is a footer, and was left out.")
    return rows, tuple(notes)


def _is_footer(cells: list[str], usual: int) -> bool:
    words = [cell for cell in cells if cell]
    is_short = len(words) <= usual / 2 or (len(words) < usual and not any(map(is_number, words)))
    return is_summary_row(words) or (is_short and any(map(is_text, words)))


def _width(sheet: Sheet, rows: list[int], header: list[str] | None) -> int:
    """The number of columns. A row with more is refused, as its values may have shifted."""

    def used(row: int) -> int:
        line = sheet.lines[row]
        if sheet.delimiter is None or '"' in line:
            return max((i + 1 for i, cell in enumerate(sheet.cells(row)) if cell), default=0)
        return line.rstrip(sheet.delimiter + " ").count(sheet.delimiter) + 1

    widths = [used(row) for row in rows]
    stated = (
        len(header) if header else median_high(len(sheet.cells(row)) for row in rows[:5] or [0])
    )
    for row, width in zip(rows, widths, strict=True):
        if width > stated and any(sheet.cells(row)[stated:]):
            raise too_wide(sheet, row, stated)
    named = max((i + 1 for i, name in enumerate(header or []) if name), default=0)
    return min(stated, max([named, *widths]))
