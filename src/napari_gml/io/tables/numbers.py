"""Numbers as people write them: decimal commas, grouped thousands, words for 'no value'."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.io.tables.refusals import check_values
from napari_gml.io.tables.sheet import Sheet

_MISSING = {"", "nan", "na", "n/a", "n.a.", "null", "none", "-", "--", "–", "—", ".", "?"}
_MISSING |= {"-nan", "inf", "-inf", "infinity", "-infinity", "#n/a", "#div/0!", "#num!", "#value!"}
_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0} | dict.fromkeys(_MISSING, np.nan)
_GROUPS = {".": ",", ",": "."}
_SPACES = " '’"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in _GROUPS.items()
}
_PLAIN = {mark: str.maketrans(mark, ".", group + _SPACES) for mark, group in _GROUPS.items()}


def to_number(cell: str, mark: str) -> float | None:
    """The value of a cell, given the decimal mark: NaN for no value, None for other text."""
    if cell.isascii() and cell.replace(mark, "", 1).isdecimal():  # nearly all cells
        return float(cell.replace(",", "."))
    if cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").removeprefix("'")
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(_PLAIN[mark]))
    return None


def is_text(cell: str) -> bool:
    """Whether a cell is neither a number, with either decimal mark, nor a word for no value."""
    return to_number(cell, ".") is None and to_number(cell, ",") is None


def is_number(cell: str) -> bool:
    return cell.casefold() not in _MISSING and not is_text(cell)


def decimal_mark(cells: Iterable[str], setting: str, name: str, delimiter: str | None) -> str:
    """The mark that the setting names or the cells show. It never guesses about 1,234."""
    if setting != "auto":
        return {"point": ".", "comma": ","}[setting]
    proof: dict[str, str] = {}
    unclear: list[str] = []
    hundreds = False
    for cell in cells:
        point, comma = to_number(cell, "."), to_number(cell, ",")
        if (point is None) != (comma is None):
            proof.setdefault("." if comma is None else ",", cell)
        elif point is not None and comma is not None and abs(point - comma) > 0:
            unclear.append(cell)
        elif point is not None:
            hundreds |= 100 <= abs(point) < 1000
    if len(proof) == 2:
        raise InputError(
            f"{name} mixes decimal marks: '{proof['.']}' and '{proof[',']}'. "
            "Write all of its numbers in one way."
        )
    if proof or not unclear:
        return next(iter(proof), ".")
    mark = "," if "," in unclear[0] else "."
    # Semicolons go with decimal commas. 987 beside 1.012 looks like grouped thousands.
    grouped = hundreds and all(cell.lstrip("+-").find(mark) == 1 for cell in unclear)
    if (delimiter == ";" and grouped) or (delimiter != ";" and mark == ","):
        raise InputError(
            f"{name} is ambiguous: in '{unclear[0]}' the '{mark}' may mark decimals or thousands. "
            "Name the decimal mark with --decimal point or --decimal comma."
        )
    return mark


def not_a_number(place: str, column: str, cell: str) -> InputError:
    return InputError(
        f"{place}, column {column}: '{cell[:60]}' is not a number. "
        "Correct or empty that cell, or check the decimal mark (--decimal)."
    )


def no_value(place: str, column: str) -> InputError:
    return InputError(
        f"{place} has no value for '{column}' (it is empty or NaN). Fill it in, or remove the row."
    )


def parse_columns(sheet: Sheet, rows: list[int], columns: list[int], decimal: str) -> Floats:
    """`read_numbers`, with the decimal mark that a sample of these cells shows."""
    check_values(sheet.name, len(rows), len(columns))
    shown = columns[:200]
    spread = (sheet.cells(row, shown[-1] + 1) for row in rows[:: len(rows) // 500 + 1])
    sample = [cells[column] for cells in spread for column in shown if column < len(cells)]
    mark = decimal_mark(sample, decimal, sheet.name, sheet.delimiter)
    return read_numbers(sheet, rows, columns, mark)


def read_numbers(sheet: Sheet, rows: list[int], columns: list[int], mark: str) -> Floats:
    """The given cells as a matrix, with NaN where a cell is empty or a row is short."""
    values = np.empty((len(rows), len(columns)))
    step = max(1, 100_000 // len(columns))
    for start in range(0, len(rows), step):
        chunk = rows[start : start + step]
        clean = _read_clean(sheet, chunk, columns, mark)
        values[start : start + step] = (
            [_read_row(sheet, row, columns, mark) for row in chunk] if clean is None else clean
        )
    values[np.isinf(values)] = np.nan
    return values


def _read_clean(sheet: Sheet, rows: list[int], columns: list[int], mark: str) -> Floats | None:
    """The fast path, through numpy's parser; None if some cell needs a closer look."""
    lines = [sheet.lines[row] for row in rows]
    if mark == ",":
        if sheet.delimiter == "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    with suppress(ValueError):
        values = np.loadtxt(
            lines, delimiter=sheet.delimiter, usecols=columns, quotechar='"', comments=None, ndmin=2
        )
        return values if len(values) == len(rows) else None
    return None


def _read_row(sheet: Sheet, row: int, columns: list[int], mark: str) -> Floats | list[float]:
    clean = _read_clean(sheet, [row], columns, mark)
    if clean is not None:
        return clean[0]
    cells = sheet.cells(row)
    cells += [""] * (columns[-1] + 1 - len(cells))
    values = []
    for column in columns:
        value = to_number(cells[column], mark)
        if value is None:
            raise not_a_number(sheet.place(row), str(column + 1), cells[column])
        values.append(value)
    return values
