"""Numbers and times as people write them: decimal commas, words for 'no value', 1:02.5."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.errors import InputError
from napari_gml.io.limits import check_values
from napari_gml.io.tables.text.sheet import Sheet
from napari_gml.io.units import SECONDS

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
_FLOAT = re.compile(r"-?[0-9]{1,15}\.0+|-?[0-9]\.[0-9]+e\+0[0-9]")
_WITH_UNIT = re.compile(r"(-?[0-9]+\.?[0-9]*)\s*(s|sec|ms|min)")
# NIS-Elements writes a time of −2 ms as 00:00.-02.
_CLOCK = re.compile(r"(-?)(?:(\d+):)?(\d+):(\d\d)(?:[.,](-?\d+))?")
_DATED = re.compile(r"(\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d([.,]\d+)?(Z|[+-]\d\d:?\d\d)?")


def to_number(cell: str, mark: str) -> float | None:
    """The value of a cell, given the decimal mark: NaN for no value, None for other text."""
    if cell.isascii() and cell.removeprefix("-").replace(mark, "", 1).isdecimal():
        return float(cell.replace(",", "."))  # nearly all cells
    if cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").removeprefix("'")
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(_PLAIN[mark]))
    return None


def loose_number(cell: str) -> float | None:
    """The same before the mark is known: a point and a comma both mark decimals."""
    return to_number(cell.replace(",", "."), ".")


def is_text(cell: str) -> bool:
    """Whether a cell is neither a number, with either decimal mark, nor a word for no value."""
    return to_number(cell, ".") is None and to_number(cell, ",") is None


def is_number(cell: str) -> bool:
    """Whether a cell holds a value, with either decimal mark."""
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
    """The error for text among numbers."""
    return InputError(
        f"{place}, column {column}: '{cell[:60]}' is not a number. "
        "Correct or empty that cell, or check the decimal mark (--decimal)."
    )


def no_value(place: str, column: str) -> InputError:
    """The error for a cell that must not be empty."""
    return InputError(
        f"{place} has no value for '{column}' (it is empty or NaN). Fill it in, or remove the row."
    )


def read_numbers(sheet: Sheet, rows: Ints, columns: list[int], mark: str) -> Floats:
    """Rows × columns, with NaN where a cell is empty or a row is short."""
    check_values(sheet.name, len(rows), len(columns))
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


def as_whole_numbers(names: list[str]) -> list[str]:
    """7 for 7.0 and 7.000e+00, as pandas and numpy write ids, if all are written so."""
    distinct = set(names) - {""}
    if not all(_FLOAT.fullmatch(name) and float(name).is_integer() for name in distinct):
        return names
    whole = {name: f"{float(name):.0f}" for name in distinct}
    return [whole.get(name, "") for name in names]


def is_clock_text(cell: str) -> bool:
    """Whether a cell is a time such as 1:02.5, perhaps with a date."""
    return ":" in cell and bool(_CLOCK.fullmatch(cell) or _DATED.fullmatch(cell))


def clock_seconds(cells: list[str]) -> Floats | None:
    """Seconds from cells such as 62.5 s, 1:02.5, 00:01:02.5 or 2024-03-01 10:01:02.5; else None."""
    if not cells or not (is_clock_text(cells[0]) or cells[0][-1:].isalpha()):
        return None
    texts = [cell.replace(",", ".") for cell in cells]
    measured = [match for text in texts if (match := _WITH_UNIT.fullmatch(text))]
    if len(measured) == len(texts):
        return np.array([float(match[1]) * SECONDS[match[2]] for match in measured])
    clocks = [match.groups("0") for text in texts if (match := _CLOCK.fullmatch(text))]
    if len(clocks) == len(texts):
        return np.array([_seconds(*clock) for clock in clocks])
    if not all(_DATED.fullmatch(cell) for cell in cells):
        return None
    import pandas as pd

    dated = [text if text[4] == "-" else "2000-01-01 " + text for text in texts]
    moments = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True)
    return np.asarray((moments - moments[0]).total_seconds())


def frame_clock(cells: list[str]) -> Floats | None:
    """The same for successive frames, whose clock may pass midnight or the full hour."""
    times = clock_seconds(cells)
    if times is None or ":" not in cells[0]:
        return times
    period = 3600 if all(cell.count(":") == 1 for cell in cells) else 86400
    steps = np.diff(times, prepend=times[0])
    return times + period * np.cumsum((steps < -0.98 * period) & (steps > -period))


def _seconds(sign: str, hours: str, minutes: str, whole: str, fraction: str) -> float:
    scale = 10 ** len(fraction[:15])
    seconds = 3600 * float(hours) + 60 * float(minutes)
    seconds += (int(whole) * scale + int(fraction[:15])) / scale
    return -seconds if sign else seconds


def _read_clean(sheet: Sheet, rows: Ints, columns: list[int], mark: str) -> Floats | None:
    """The fast path, through numpy's parser; None if some cell needs a closer look."""
    text, delimiter = sheet.joined(rows).decode(), sheet.delimiter
    if mark == "," and (delimiter == "," or "." in text):
        return None
    text = text.replace(mark, ".")
    for has_gaps in (False, True) if delimiter else (False,):
        if has_gaps:
            gap = re.escape(delimiter or "")
            text = re.sub(rf"(?:^|(?<=[{gap}\n])) *(?=[{gap}\n])", "nan", text)
        with suppress(ValueError):
            lines = text.split("\n")
            values = np.loadtxt(
                lines, delimiter=delimiter, usecols=columns, quotechar='"', comments=None, ndmin=2
            )
            return values if len(values) == len(rows) else None
    return None


def _read_row(sheet: Sheet, row: int, columns: list[int], mark: str) -> list[float]:
    cells, values = sheet.padded(row, columns[-1] + 1), []
    for column in columns:
        value = to_number(cells[column], mark)
        if value is None:
            raise not_a_number(sheet.place(row), str(column + 1), cells[column])
        values.append(value)
    return values
