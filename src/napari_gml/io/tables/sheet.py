"""Rows of text, from a text file or from one sheet of a workbook."""

import csv
import re
import unicodedata
from dataclasses import dataclass

from napari_gml.errors import InputError

# Spaces, and the invisible marks that come along when text is pasted.
BLANKS = " \t\r\n\x0b\x0c\x00\x1a\u00a0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
# The apostrophe that keeps a spreadsheet from running a name, and Excel's ="007".
_GUARD = re.compile(r"""^'(?='*(?:\s*[=+\-@]|[\t\r\n]))|^="(.*)"$""")


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows stay joined until they are needed, which keeps a large table small and quick."""

    name: str  # for messages
    lines: list[str]  # without the empty ones
    line_numbers: list[int]
    delimiter: str | None  # None for runs of spaces
    title: str = ""  # of a workbook's sheet
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, row: int, limit: int = -1) -> list[str]:
        """The trimmed cells of a row; with ``limit``, only so many."""
        line = self.lines[row]
        cells = self._unquote(row) if '"' in line else line.split(self.delimiter, limit)
        return [cell.strip(BLANKS) for cell in (cells if limit < 0 else cells[:limit])]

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
    return re.sub(r"[\W_]+", "", header.casefold().replace("μ", "u"))


def filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")
