"""Rows of text, as a workbook's sheet or a text file holds them, in any encoding and dialect."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from napari_gml.errors import InputError
from napari_gml.io.tables.refusals import MAX_TEXT_BYTES, check_bytes

MAX_TITLE_ROWS = 100
# Spaces, and the invisible marks that come along when text is pasted.
BLANKS = " \t\r\n\x0b\x0c\x00\x1a\u00a0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
# The apostrophe that keeps a spreadsheet from running a name, and Excel's ="007".
_GUARD = re.compile(r"""^'(?='*(?:\s*[=+\-@]|[\t\r\n]))|^="(.*)"$""")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DELIMITERS = "\t;|,"  # the comma is last, because it may also be the decimal mark
_OPEN_QUOTE = re.compile(r'(?:^|[\t;|,]) *"(?:[^"]|"")*+$')
_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # how Python's surrogateescape marks such a byte
_MAX_LINES_IN_A_CELL = 50
_UNITS = {"s", "sec", "seconds", "ms", "msec", "us", "min", "minutes", "h", "hours", "frames"}
_UNITS |= {"px", "pixel", "pixels", "um", "um2", "mm", "mv", "uv", "gray", "grey"}
_UNITS |= {"", "au", "arbunits", "adu", "counts", "dff", "dff0", "δff", "δff0"}
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "sd", "min", "max", "count"}


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows stay joined until they are needed, which keeps a large table small and quick."""

    name: str  # for messages
    lines: list[str]  # without the empty ones
    line_numbers: list[int]
    delimiter: str | None  # None for runs of spaces
    title: str = ""  # of a workbook's sheet
    notes: tuple[str, ...] = ()
    path: Path | None = None  # of the file, to find others beside it

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, row: int, limit: int = -1) -> list[str]:
        """The trimmed cells of a row; with ``limit``, only so many."""
        line = self.lines[row]
        cells = self._unquote(row) if '"' in line else line.split(self.delimiter, limit)
        return [cell.strip(BLANKS) for cell in (cells if limit < 0 else cells[:limit])]

    def column(self, rows: Iterable[int], column: int) -> list[str]:
        """The trimmed cells of a column; empty where a row is short."""
        found = []
        for row in rows:
            line = self.lines[row]
            cells = self._unquote(row) if '"' in line else line.split(self.delimiter, column + 1)
            found.append(cells[column].strip(BLANKS) if len(cells) > column else "")
        return found

    def place(self, row: int) -> str:
        return f"{self.name}, line {self.line_numbers[row]}"

    def _unquote(self, row: int) -> list[str]:
        try:
            line = [self.lines[row]]
            return next(csv.reader(line, delimiter=self.delimiter or " ", skipinitialspace=True))
        except csv.Error as error:
            raise InputError(
                f"{self.place(row)} cannot be read ({error}). Check its quotation marks."
            ) from error


def as_typed(cell: str) -> str:
    """A name without the guard that our own exports, or Excel, put around it.

    Accents are composed, since macOS stores them as separate characters.
    """
    cell = unicodedata.normalize("NFC", cell)
    return _GUARD.sub(r"\1", cell) if cell.startswith(("'", "=")) else cell


def plain(header: str) -> str:
    """A header reduced to what counts: 'Time (s)' and 'time_s' are both 'times'."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold().replace("μ", "u"))


def filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def is_units_row(cells: list[str]) -> bool:
    return any(cells) and all(plain(cell) in _UNITS for cell in cells)


def is_summary_row(cells: list[str]) -> bool:
    """Total, Mean and the like; ImageJ's Summarize puts a row number before the word."""
    return any(plain(word) in _SUMMARIES for word in [cell for cell in cells if cell][:2])


def too_wide(sheet: Sheet, row: int, width: int) -> InputError:
    return InputError(
        f"{sheet.place(row)} has more than the {width} columns of the rest of the table. "
        "Remove the extra cells. With decimal commas, separate the columns by semicolons."
    )


def read_text(path: Path, encoding: str | None, max_rows: int | None = None) -> Sheet:
    check_bytes(path.name, path.stat().st_size, MAX_TEXT_BYTES)
    known = _marked_encoding(path) or encoding
    try:
        rows = _rows(path, known or "utf-8", "strict" if known else "surrogateescape", max_rows)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{path.name} cannot be read as {known} text ({error}). Save it as UTF-8, "
            "or name its code page with --encoding, such as cp1252."
        ) from error
    numbers, lines = [number for number, _ in rows], [line for _, line in rows]
    notes = []
    if any(not line.isascii() and _NOT_UTF8.search(line) for line in lines):
        lines = [_NOT_UTF8.sub(_as_cp1252, line) for line in lines]
        notes.append(
            f"{path.name} is not Unicode and was read as Western European (cp1252). "
            "If names look wrong, give its code page with --encoding."
        )
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE) if lines else None
    if declared and declared[1] in _DELIMITERS:  # a line that Excel obeys
        return Sheet(path.name, lines[1:], numbers[1:], declared[1], notes=tuple(notes))
    return Sheet(path.name, lines, numbers, _delimiter(lines), notes=tuple(notes))


def _as_cp1252(byte: re.Match[str]) -> str:
    return byte[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _marked_encoding(path: Path) -> str | None:
    """The encoding that the first bytes show, if they do."""
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x00-\x08]", head.rstrip(b"\0"))) > 1 + len(head) / 100:
        raise InputError(
            f"{path.name} is not a movie or a table in a format that can be read. "
            "Save movies as TIFF, and tables as CSV, .xlsx, .mat or .npy."
        )
    return None


def _rows(path: Path, encoding: str, errors: str, max_rows: int | None) -> list[tuple[int, str]]:
    empty = BLANKS + _DELIMITERS + '"'
    with path.open(encoding=encoding, errors=errors) as file:
        rows = _join_quoted(file, path.name)
        used = (row for row in rows if row[1].strip(empty) and not row[1].startswith("```"))
        return list(islice(used, max_rows))


def _join_quoted(lines: Iterable[str], name: str) -> Iterator[tuple[int, str]]:
    """Numbered rows; a line break within quotation marks does not end one."""
    row, first = "", 1
    for number, line in enumerate(lines, 1):
        row += line.lstrip("\ufeff")
        if row.count('"') % 2 == 0 or not _OPEN_QUOTE.search(row):
            yield first, row.rstrip("\n")
            row, first = "", number + 1
        elif number - first > _MAX_LINES_IN_A_CELL:
            break
    if row:
        raise InputError(f"{name}, line {first}: a quotation mark is never closed. Remove it.")


def _delimiter(lines: list[str]) -> str | None:
    """The mark that most rows hold; titles and footers may hold any."""
    sample = [re.sub(r'"[^"]*"', "_", line[:5000]) for line in lines[:200]]
    for mark in _DELIMITERS:
        if sum(mark in line for line in sample) >= len(sample) / 2:
            return ";" if mark == "," and _is_one_column_of_decimals(sample) else mark
    spaced = sum(len(line.split()) > 1 for line in sample) > len(sample) / 2
    return None if spaced else ";"


def _is_one_column_of_decimals(sample: list[str]) -> bool:
    """One name above rows such as 12,5."""
    decimals = all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in sample[1:])
    return len(sample) > 1 and decimals and "," not in sample[0]
