"""The rows below a header, read a column at a time, as there may be millions."""

import io
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import natural_key
from napari_gml.errors import InputError
from napari_gml.io.tables.headers import is_summary_row, is_units_row, with_time_unit
from napari_gml.io.tables.text.numbers import (
    as_whole_numbers,
    clock_seconds,
    decimal_mark,
    frame_clock,
    is_text,
    no_value,
    read_numbers,
)
from napari_gml.io.tables.text.sheet import BLANKS, Sheet, as_typed, filled

Labels = tuple[tuple[str, ...], Ints]  # the distinct names, and for each row the index of its own

_MANY_ROWS = 2000  # from here on, pandas repays the time that it takes to start


@dataclass(frozen=True, eq=False)
class Columns:
    """A header, and the rows of a sheet that hold its values."""

    sheet: Sheet
    header: list[str]
    rows: Ints
    decimal: str = "auto"  # the setting
    notes: tuple[str, ...] = ()
    parsed: dict[int, Any] = field(default_factory=dict)  # by `preloaded`, for each column

    def text(self, column: int, rows: slice = slice(None)) -> list[str]:
        """The cells of a column."""
        return self.sheet.column(self.rows[rows], column)

    def labels(self, column: int, required: bool = True) -> Labels:
        """A column of ids. None may be empty, if they are ``required``."""
        parsed: Any = self.parsed.get(column)
        if hasattr(parsed, "codes"):
            distinct, index = [name.strip(BLANKS) for name in parsed.categories], parsed.codes
        else:
            found, index = numbered(self.text(column))
            distinct = list(found)
        index = index.astype(np.intp)
        used = np.bincount(index, minlength=len(distinct)) > 0
        names = [as_typed(name) for name, is_used in zip(distinct, used, strict=True) if is_used]
        ids, place = numbered(as_whole_numbers(names))
        index = place[np.cumsum(used) - 1].take(index)
        if required and "" in ids:
            raise no_value(self.place(int(np.argmax(index == ids.index("")))), self.header[column])
        return ids, index

    def numbers(self, *columns: int) -> Floats:
        """Rows × ``columns``, with NaN where there is no value."""
        if len(columns) == 1 and isinstance(parsed := self.parsed.get(columns[0]), np.ndarray):
            return parsed[:, None]
        return read_numbers(self.sheet, self.rows, list(columns), self.mark(columns))

    def times(self, column: int, of_frames: bool = False) -> tuple[str, Floats]:
        """The name of a column of times, which states their unit if it is known, and the times."""
        if clock_seconds(self.text(column, slice(1))) is not None:
            written = (frame_clock if of_frames else clock_seconds)(self.text(column))
            if written is not None:
                return "time_s", written
        times = self.numbers(column)[:, 0]
        if not of_frames and np.isnan(times).any():
            raise no_value(self.place(int(np.argmax(np.isnan(times)))), self.header[column])
        return self.header[column], times

    def mark(self, columns: Sequence[int]) -> str:
        """The decimal mark that the setting names, or that a sample of these columns shows."""
        shown = columns[:200]
        rows = self.rows[:: len(self.rows) // 300 + 1]
        spread = (self.sheet.cells(row, max(shown) + 1) for row in rows)
        sample = [cells[column] for cells in spread for column in shown if column < len(cells)]
        return decimal_mark(sample, self.decimal, self.sheet.name, self.sheet.delimiter)

    def preloaded(self, numbers: int, labels: Iterable[int]) -> "Columns":
        """With one column of numbers and some of ids parsed in one pass, if they are clean."""
        if len(self.rows) < _MANY_ROWS:
            return self
        import pandas as pd

        sample = slice(None, None, len(self.rows) // 200)
        # Ids are read as bytes, with room for longer ones. As categories, pandas would make 007 a
        # number, and as text they take half as much memory again.
        sizes = {i: max(len(name.encode()) for name in self.text(i, sample)) + 2 for i in labels}
        types = {i: f"S{size + -size % 8}" for i, size in sizes.items()} | {numbers: "float64"}
        with suppress(ValueError, InputError):  # the slow way names the cell
            frame = pd.read_csv(
                io.BytesIO(self.sheet.joined(self.rows)),
                sep=self.sheet.delimiter or r"\s+",
                header=None,
                usecols=list(types),
                dtype=types,
                decimal=self.mark([numbers]),
                skipinitialspace=True,
                na_filter=False,
            )
            values = frame.pop(numbers).to_numpy()
            if len(values) == len(self.rows) and np.isfinite(values).all():
                parsed = {i: _coded(np.asarray(frame[i], types[i])) for i in frame}
                return replace(self, parsed=parsed | {numbers: values})
        return self

    def only(self, kept: Ints) -> "Columns":
        """The rows at these indices."""
        parsed = {column: values[kept] for column, values in self.parsed.items()}
        return replace(self, rows=self.rows[kept], parsed=parsed)

    def place(self, index: int) -> str:
        """The file and line of a row, for messages."""
        return self.sheet.place(self.rows[index])


def _coded(cells: Array) -> Any:
    """Fixed-width bytes as a `pandas.Categorical`, by comparing eight at a time."""
    import pandas as pd

    cells = np.ascontiguousarray(cells)
    if cells.view("u1")[cells.itemsize - 1 :: cells.itemsize].any():
        raise ValueError("an id may have been cut off")
    first, *others = cells.view("u8").reshape(len(cells), -1).T
    codes = pd.factorize(first, size_hint=1000)[0]
    for part in (pd.factorize(part, size_hint=1000)[0] for part in others):
        codes = pd.factorize(codes * (part.max() + 1) + part, size_hint=1000)[0]
    example = np.empty(codes.max() + 1, np.intp)
    example[codes] = np.arange(len(codes))
    return pd.Categorical.from_codes(codes, [name.decode() for name in cells[example]])


def numbered(names: Sequence[str]) -> Labels:
    """The distinct names, in the order in which people count, and the index of each name."""
    ids = sorted(set(names), key=lambda name: (natural_key(name), name))
    index_of = {name: index for index, name in enumerate(ids)}
    return tuple(ids), np.fromiter(map(index_of.__getitem__, names), np.intp, len(names))


def is_list_footer(cells: list[str]) -> bool:
    """A total, or a remark in the first column."""
    is_remark = filled(cells) == 1 and " " in cells[0] and is_text(cells[0])
    return is_remark or is_summary_row(cells[:1])


def columns_below(
    sheet: Sheet,
    row: int,
    decimal: str = "auto",
    is_footer: Callable[[list[str]], bool] = is_list_footer,
) -> Columns:
    """The columns that a row names; a unit of time in the next row joins the name above it."""
    rows, notes = data_rows(sheet, row + 1, [row], is_footer)
    header = header_cells(sheet, row, rows[0] if len(rows) else row)
    if len(rows) and is_units_row(sheet.cells(rows[0])):
        header, rows = with_time_unit(header, sheet.cells(rows[0])), rows[1:]
    return Columns(sheet, header, rows, decimal, notes)


def header_cells(sheet: Sheet, row: int, first_data_row: int) -> list[str]:
    """The names in a row, without the # that numpy's savetxt puts before them."""
    header = sheet.cells(row)
    if header[0] == "#" and len(header) > len(sheet.cells(first_data_row)):
        del header[0]
    return [re.sub(r"^#(?: +|(?=[^\W\d]))", "", header[0]), *header[1:]]


def data_rows(
    sheet: Sheet, first: int, titles: Iterable[int], is_footer: Callable[[list[str]], bool]
) -> tuple[Ints, tuple[str, ...]]:
    """The rows from ``first`` on, without comments, repeats of the ``titles`` and footers."""
    kept = np.ones(len(sheet), bool)
    kept[:first] = False
    for title in titles:
        kept[sheet.repeats(title)] = False
    for row in sheet.starting("#"):
        cells = sheet.cells(row, 200)
        is_remark = filled(cells) == 1 and is_text(cells[0])
        mark = r"# (?![0-9]+[\t;|,])" if sheet.delimiter else r"#(?![0-9]|N/A)"
        kept[row] &= not (is_remark or re.match(mark, sheet.line(row)))
    rows, notes = np.flatnonzero(kept), list[str]()
    while len(rows) > 1 and is_footer(sheet.cells(rows[-1], 200)):
        notes.insert(0, f"{sheet.place(rows[-1])} is a footer, and was left out.")
        rows = rows[:-1]
    return rows, tuple(notes)
