"""Rows of text, as a workbook's sheet or a text file holds them, in any encoding and dialect."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Ints
from napari_gml.errors import InputError
from napari_gml.io.limits import MAX_TEXT_BYTES, check_bytes

MAX_TITLE_ROWS = 100
HEAD_ROWS = 3 * MAX_TITLE_ROWS  # what a format is recognised by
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
_EMPTY = BLANKS + _DELIMITERS + '"'
_MAY_BE_EMPTY = np.isin(np.arange(256), list(_EMPTY.encode()))  # for each byte
_OPEN_QUOTE = re.compile(rb'(?:^|[\t;|,]) *"(?:[^"]|"")*+$')
_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # how Python's surrogateescape marks such a byte
# A comment, a sentence in quotation marks, or 'Region 3: [...]'.
_TITLE = re.compile(r'# .*|(?:"[^"]* [^"]*"|[^\W\d][^\t;,]*: [^\t]*\])[\t;, ]*')
_MAX_LINES_IN_A_CELL = 50
_CHUNK = 2**18  # characters, or bytes, that are handled at a time
_HEAD_BYTES = 2**23


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows that hold anything. They stay one text, which keeps millions small and quick."""

    name: str  # for messages
    text: bytes | bytearray  # UTF-8; each row ends with a line feed
    starts: Ints  # of each row in the text
    ends: Ints
    line_numbers: Ints
    delimiter: str | None  # None for runs of spaces
    title: str = ""  # of a workbook's sheet
    notes: tuple[str, ...] = ()
    path: Path | None = None  # of the file, to find others beside it
    is_whole: bool = True  # or only the first rows of the file

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice | Ints) -> "Sheet":
        spans = {key: getattr(self, key)[rows] for key in ("starts", "ends", "line_numbers")}
        return replace(self, **spans)

    @cached_property
    def first_bytes(self) -> Ints:
        """The first byte of each row."""
        return np.frombuffer(self.text, np.uint8).take(self.starts)

    def line(self, row: int) -> str:
        """A row as it was written."""
        return self.text[self.starts[row] : self.ends[row]].decode()

    def lines(self, rows: Ints | slice = slice(None)) -> Iterator[str]:
        """The same for many rows."""
        spans = zip(self.starts[rows].tolist(), self.ends[rows].tolist(), strict=True)
        return (self.text[start:end].decode() for start, end in spans)

    def cells(self, row: int, limit: int = -1) -> list[str]:
        """The trimmed cells of a row; with ``limit``, only so many."""
        cells = self._split(self.line(row), row, limit)
        return [cell.strip(BLANKS) for cell in (cells if limit < 0 else cells[:limit])]

    def padded(self, row: int, width: int) -> list[str]:
        """Exactly so many cells of a row; empty ones where it is short."""
        return (self.cells(row, width) + [""] * width)[:width]

    def head(self, rows: int, limit: int = -1) -> list[list[str]]:
        """The cells of the first rows."""
        return [self.cells(row, limit) for row in range(min(len(self), rows))]

    def column(self, rows: Ints, column: int) -> list[str]:
        """The trimmed cells of a column; empty where a row is short."""
        pairs = zip(self.lines(rows), rows.tolist(), strict=True)
        split = (self._split(line, row, column + 1) for line, row in pairs)
        return [cells[column].strip(BLANKS) if len(cells) > column else "" for cells in split]

    def joined(self, rows: Ints) -> bytes:
        """The text of these rows, which are in order."""
        is_run = rows[-1] - rows[0] == len(rows) - 1  # then no copy of the spans is needed
        kept = slice(rows[0], rows[-1] + 1) if is_run else rows
        starts, ends, text = self.starts[kept], self.ends[kept], memoryview(self.text)
        breaks = np.flatnonzero(starts[1:] - ends[:-1] != 1)
        runs = zip(starts[np.r_[0, breaks + 1]], ends[np.r_[breaks, -1]] + 1, strict=True)
        return b"".join(text[start:end] for start, end in runs)

    def starting(self, start: str) -> Ints:
        """The rows that start with this text."""
        codes, (first, *rest) = np.frombuffer(self.text, np.uint8), start.encode()[:32]
        rows = np.flatnonzero(self.first_bytes == first)
        for place, code in enumerate(rest, 1):  # a row's line feed ends its match
            rows = rows[codes[self.starts[rows] + place] == code]
        if len(rest) < 31:
            return rows
        return rows[[line.startswith(start) for line in self.lines(rows)]] if len(rows) else rows

    def repeats(self, row: int) -> Ints:
        """The rows that are just like this one."""
        rows = self.starting(self.line(row))
        return rows[self.ends[rows] - self.starts[rows] == self.ends[row] - self.starts[row]]

    def check_width(self, rows: Ints, width: int) -> None:
        """Refuse a row that fills more columns, as its values may have shifted."""
        if self.delimiter:
            others = bytes(set(range(256)) - set(f"{self.delimiter}\n".encode()))
            if self.delimiter.encode() * width not in self.text.translate(None, others):
                return  # spares a clean table the count in each row
            rows = rows[_count(self, self.delimiter)[rows] >= width]
        tail = (self.delimiter or "") + " "
        for row, line in zip(rows.tolist(), self.lines(rows), strict=True):
            may_be_wide = len(line.rstrip(tail).split(self.delimiter, width)) > width
            if may_be_wide and any(self.cells(row)[width:]):
                raise InputError(
                    f"{self.place(row)} has more than the {width} columns of the rest of the "
                    "table. Remove the extra cells. With decimal commas, separate the columns by "
                    "semicolons."
                )

    def place(self, row: int) -> str:
        """The file and line of a row, for messages."""
        return f"{self.name}, line {self.line_numbers[row]}"

    def _split(self, line: str, row: int, limit: int) -> list[str]:
        if '"' not in line:
            return line.split(self.delimiter, limit)
        try:
            return next(csv.reader([line], delimiter=self.delimiter or " ", skipinitialspace=True))
        except csv.Error as error:
            raise InputError(
                f"{self.place(row)} cannot be read ({error}). Check its quotation marks."
            ) from error


def sheet_of(name: str, rows: Iterable[tuple[int, str]], delimiter: str | None) -> Sheet:
    """A sheet from each row's line number and text."""
    lines = {number: line.encode(errors="replace") + b"\n" for number, line in rows}
    edges = np.cumsum([0, *map(len, lines.values())])
    numbers = np.array(list(lines), int)
    return Sheet(name, b"".join(lines.values()), edges[:-1], edges[1:] - 1, numbers, delimiter)


def as_typed(cell: str) -> str:
    """A name without the guard that our own exports, or Excel, put around it.

    Accents are composed, since macOS stores them as separate characters.
    """
    cell = unicodedata.normalize("NFC", cell)
    return _GUARD.sub(r"\1", cell) if cell.startswith(("'", "=")) else cell


def filled(cells: list[str]) -> int:
    """How many cells hold anything."""
    return len(cells) - cells.count("")


def filled_with_corner(cells: list[str]) -> int:
    """The same for a header, whose first cell may be left empty above the names of the rows."""
    return filled(cells) + (len(cells) > 1 and not cells[0])


def read_text(path: Path, encoding: str | None, only_head: bool = False) -> Sheet:
    """The rows of a text file; with ``only_head``, at least enough to recognise it by."""
    check_bytes(path.name, path.stat().st_size, MAX_TEXT_BYTES)
    text, is_whole, notes = _decoded(path, encoding, only_head)
    codes = np.frombuffer(text, np.uint8)
    whole: Any = np.int32 if len(text) < 2**31 - 1 else np.int64
    edges = np.concatenate([[-1], *(at for _, at in _places(text, "\n"))], dtype=whole)
    starts, ends, numbers = edges[:-1] + 1, edges[1:], np.arange(1, len(edges), dtype=whole)
    sheet = Sheet(path.name, text, starts, ends, numbers, None, "", notes, path, is_whole)
    sheet = _with_quoted_breaks(sheet) if b'"' in text else sheet
    doubtful = np.flatnonzero(_MAY_BE_EMPTY.take(sheet.first_bytes))
    doubtful = doubtful[_MAY_BE_EMPTY[codes[sheet.ends[doubtful] - 1]]]
    pairs = zip(doubtful.tolist(), sheet.lines(doubtful), strict=True)
    empty = [row for row, line in pairs if not line.strip(_EMPTY)] + [*sheet.starting("```")]
    sheet = _without_long_title(_without(sheet, empty))
    declared = re.match(r'"?sep=(.)', sheet.line(0), re.IGNORECASE) if len(sheet) else None
    if declared and declared[1] in _DELIMITERS:  # a line that Excel obeys
        return replace(sheet[1:], delimiter=declared[1])
    sheet = replace(sheet, delimiter=_delimiter(list(sheet[:200].lines())))
    return _unfolded(sheet) if len(sheet) == 1 and is_whole else sheet


def estimated_rows(head: Sheet) -> int:
    """How many rows the whole text file has, from the line breaks in 32 parts of it."""
    assert head.path is not None
    size, breaks, read = head.path.stat().st_size, 0, 0
    with head.path.open("rb") as file:
        for start in range(0, size, max(size // 32, _CHUNK)):
            file.seek(start)
            part = file.read(_CHUNK)
            breaks, read = breaks + (part.count(b"\n") or part.count(b"\r")), read + len(part)
    lines = (breaks - 32) * size / read  # each part may end on a break more than its share
    return int(max(lines, 0) * len(head) / int(head.line_numbers[-1]))


def _decoded(
    path: Path, encoding: str | None, only_head: bool
) -> tuple[bytearray, bool, tuple[str, ...]]:
    """The text as UTF-8, whether that is all of it, and a note if its code page is a guess."""
    known = _marked_encoding(path) or encoding
    text, lines, guessed = bytearray(), 0, False
    errors = "strict" if known else "surrogateescape"
    try:
        with path.open(encoding=known or "utf-8", errors=errors) as file:
            while chunk := file.read(_CHUNK) + file.readline():
                if lines > 10 * HEAD_ROWS or (lines > 10 and len(text) > _HEAD_BYTES):
                    break
                if not chunk.isascii():
                    chunk, replaced = _NOT_UTF8.subn(_as_cp1252, chunk.replace("\ufeff", ""))
                    guessed |= replaced > 0
                text += chunk.encode()
                lines += chunk.count("\n") if only_head else 0
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{path.name} cannot be read as {known} text ({error}). Save it as UTF-8, "
            "or name its code page with --encoding, such as cp1252."
        ) from error
    text += b"" if text.endswith(b"\n") else b"\n"
    note = (
        f"{path.name} is not Unicode and was read as Western European (cp1252). "
        "If names look wrong, give its code page with --encoding."
    )
    return text, not chunk, (note,) * guessed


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


def _places(text: bytes | bytearray, mark: str) -> Iterator[tuple[int, Ints]]:
    """For each chunk of the text, its end and the places of this character in it."""
    codes = np.frombuffer(text, np.uint8)
    for start in range(0, len(codes), _CHUNK):
        yield start + _CHUNK, start + np.flatnonzero(codes[start : start + _CHUNK] == ord(mark))


def _count(sheet: Sheet, mark: str) -> Ints:
    """How often a character occurs from the start of each row to that of the next."""
    before, done, total = np.zeros(len(sheet), int), 0, 0
    for end, places in _places(sheet.text, mark):
        stop = int(np.searchsorted(sheet.starts, end))
        before[done:stop] = total + np.searchsorted(places, sheet.starts[done:stop])
        done, total = stop, total + len(places)
    return np.diff(before, append=total)


def _without(sheet: Sheet, rows: list[int]) -> Sheet:
    return sheet[np.delete(np.arange(len(sheet)), rows)] if rows else sheet


def _with_quoted_breaks(sheet: Sheet) -> Sheet:
    """A line break within quotation marks does not end a row."""
    ends, inner = sheet.ends.copy(), list[int]()
    for row in np.flatnonzero(_count(sheet, '"') % 2).tolist():
        if inner and row <= inner[-1]:
            continue
        for last in range(row, min(row + _MAX_LINES_IN_A_CELL + 2, len(sheet))):
            text = sheet.text[sheet.starts[row] : ends[last]]
            if text.count(b'"') % 2 == 0 or not _OPEN_QUOTE.search(text):
                break
        else:
            if sheet.is_whole or last < len(sheet) - 1:
                raise InputError(
                    f"{sheet.place(row)}: a quotation mark is never closed. Remove it."
                )
        ends[row] = ends[last]
        inner += range(row + 1, last + 1)
    return _without(replace(sheet, ends=ends), inner)


def _without_long_title(sheet: Sheet) -> Sheet:
    """Keep only the ends of a title that would outnumber the rows by which a table is judged."""
    titles = [-1]
    for row in range(len(sheet)):
        if row > titles[-1] + 10:
            break
        if sheet.ends[row] - sheet.starts[row] < 2000 and _TITLE.fullmatch(sheet.line(row)):
            titles.append(row)
    is_long = len(titles) > 10 and titles[-1] < len(sheet) - 2
    is_long = is_long and (titles[1] == 0 or ":" in sheet.line(0))  # and not rows below a header
    return _without(sheet, titles[3:-1]) if is_long else sheet


def _unfolded(sheet: Sheet) -> Sheet:
    """A table that has lost its line breaks: its names, and then row after row of values."""
    cells = sheet.cells(0)
    width = len(list(takewhile(lambda cell: cell[:1].isalpha() and cell.lower() != "nan", cells)))
    if not 2 <= width <= len(cells) / 5:
        return sheet
    rows = ["\t".join(cells[start : start + width]) for start in range(0, len(cells), width)]
    note = f"{sheet.name} is one line that starts with {width} names, and was cut into such rows."
    unfolded = sheet_of(
        sheet.name, ((n, row) for n, row in enumerate(rows, 1) if row.strip()), "\t"
    )
    return replace(unfolded, notes=(*sheet.notes, note), path=sheet.path)


def _delimiter(lines: list[str]) -> str | None:
    """The mark that most rows hold; titles and footers may hold any."""
    sample = [re.sub(r'"[^"]*"', "_", line[:5000]) for line in lines]
    for mark in _DELIMITERS:
        if sum(mark in line for line in sample) >= len(sample) / 2:
            return ";" if mark == "," and _is_one_column_of_decimals(sample) else mark
    spaced = sum(len(line.split()) > 1 for line in sample) > len(sample) / 2
    return None if spaced else ";"


def _is_one_column_of_decimals(sample: list[str]) -> bool:
    """One name above rows such as 12,5."""
    decimals = all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in sample[1:])
    return len(sample) > 1 and decimals and "," not in sample[0]
