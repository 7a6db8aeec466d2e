"""A block of numbers as frames × columns, whether the file has its cells in rows or in columns."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.choices import left_out
from napari_gml.io.limits import MAX_CELLS, MAX_VALUES, check_cells, check_values
from napari_gml.io.tables.headers import is_clock, is_id, is_time, mentions_time, plain
from napari_gml.io.tables.layout.body import find_body
from napari_gml.io.tables.patterns import are_whole, counts_up, ticks_evenly
from napari_gml.io.tables.text.numbers import frame_clock, read_numbers, to_number
from napari_gml.io.tables.text.sheet import Sheet, estimated_rows, filled
from napari_gml.settings import RecordingSettings

_FRAME_LABEL = re.compile(r"(?:t|time|frame|timepoint|slice)[0-9]+(?:s|ms)?")
_CLEARLY_LONGER = 5  # a side this many times as long as the other is time, with no doubt


@dataclass(frozen=True, eq=False)
class Wide:
    """Numbers with a row for each frame. A column may be a cell, a time, or something else."""

    values: Floats  # frames × columns
    names: list[str]  # "" where a column has none
    notes: tuple[str, ...] = ()
    unless_timed: tuple[str, ...] = ()  # notes that hold only if no column gives the frame rate


def wide_from_sheet(sheet: Sheet, settings: RecordingSettings) -> Wide:
    """The numbers of a sheet; its labels, or else its shape, say which way time runs."""
    grid = _Grid(sheet, settings.decimal)
    in_rows, notes = settings.cells_in == "rows", tuple[str, ...]()
    if settings.cells_in == "auto":
        in_rows, notes = grid.orientation()
        grid.refuse_descriptions(in_rows)
    grid.check_size(in_rows)
    return grid.by_rows(notes) if in_rows else grid.by_columns(notes)


def check_head(head: Sheet, settings: RecordingSettings) -> None:
    """Refuse a file of gigabytes by its first rows, if they show that it is over a limit."""
    width = min(filled(cells) for cells in head[-2:].head(2))
    if not head.title and head.path and head.path.stat().st_size > 2 * MAX_VALUES:
        check_values(head.name, estimated_rows(head), width)
    if width > MAX_CELLS and settings.cells_in != "rows":
        grid = _Grid(head, settings.decimal)
        if not grid.body.wordy and (settings.cells_in == "columns" or not grid.orientation()[0]):
            grid.check_size(in_rows=False)


def wide_from_matrix(matrix: Floats, source: str, cells_in: str) -> Wide:
    """The same for a matrix with no labels."""
    in_rows, notes = (cells_in == "rows", ()) if cells_in != "auto" else _by_shape(matrix, source)
    values = matrix.T if in_rows else matrix
    return Wide(values, [""] * values.shape[1], notes)


class _Grid:
    """The numbers of a sheet, with the labels along their top and their side."""

    def __init__(self, sheet: Sheet, decimal: str) -> None:
        self.sheet, self.body = sheet, (body := find_body(sheet, decimal))
        self.shape = len(body.rows), len(body.numeric)
        check_values(sheet.name, *self.shape)
        self.side = min(body.numeric[:1] + body.wordy)
        self.corner = body.header[self.side] if body.header else ""
        self.top = [body.header[column] for column in body.numeric] if body.header else []
        self.top_numbers = np.array([to_number(name, body.mark) for name in self.top], float)
        self.top_numbers[np.isinf(self.top_numbers)] = np.nan

    @cached_property
    def matrix(self) -> Floats:
        return read_numbers(self.sheet, self.body.rows, self.body.numeric, self.body.mark)

    @cached_property
    def frame_labels(self) -> Bools:
        return np.array([bool(_FRAME_LABEL.fullmatch(plain(name))) for name in self.top], bool)

    def orientation(self) -> tuple[bool, tuple[str, ...]]:
        """Whether the cells are in rows, and a note if that is a guess."""
        rows, columns = self.shape
        if (is_id(self.corner) and columns > 2) or self.frame_labels.sum() > max(columns / 2, 2):
            return True, ()
        top_is_names = np.isnan(self.top_numbers).sum() > max(len(self.top) / 2, 1)
        if self.side in self.body.wordy and frame_clock(self._column(self.side)) is None:
            return not top_is_names or (columns > rows and not is_time(self.corner)), ()
        if top_is_names:
            return False, ()
        if is_clock(self.corner):  # it names the top or the side
            times = self.top_numbers[1:]
            ticks = ticks_evenly(times) and not counts_up(times)
            return ticks and (columns > rows or not are_whole(times)), ()
        if any(map(is_time, self.top)):
            return False, ()
        top = self.top_numbers[0 if self.corner.isdecimal() else 1 :] if self.top else None
        return _by_shape(self.matrix, self.sheet.name, top)

    def refuse_descriptions(self, in_rows: bool) -> None:
        """A table about cells, such as their sizes or rates, has words where frames would be."""
        words = [name for name in self.top if name and not re.search(r"[0-9]", name)]
        words = [name for name in words if name != self.corner]
        names_cells = in_rows or (is_id(self.corner) and self.side in self.body.wordy)
        if names_cells and 2 * len(words) >= max(len(self.top), 1):
            raise InputError(
                f"{self.sheet.name} seems to describe cells, with {quoted(words)} in place of "
                "frames. Give a table of traces or spikes; positions go under --positions. If "
                "these are traces, say where the cells are with --cells-in."
            )

    def check_size(self, in_rows: bool) -> None:
        """Refuse too many cells before their values are read, where the labels show that."""
        if self.shape[not in_rows] > MAX_CELLS + 3:
            names = self._column(self.side) if in_rows else self.top
            numbers = {tuple(re.findall(r"[0-9]+", name)) for name in names}
            check_cells(self.sheet.name, len(numbers - {()}) if len(numbers) > MAX_CELLS + 3 else 0)

    def by_columns(self, notes: tuple[str, ...]) -> Wide:
        header, values = self.body.header, self.matrix
        names, of_text = self.top or [""] * values.shape[1], []
        for column in self.body.wordy:
            name = header[column] if column < len(header) else ""
            may_be_time = mentions_time(name) or is_time(name) or not name
            if may_be_time and (times := frame_clock(self._column(column))) is not None:
                values, names = np.c_[times, values], ["time_s", *names]
            elif plain(name) != "label":  # ImageJ's name of the frame
                of_text.append(name or f"number {column + 1}")
        spacers = np.array([not name for name in names]) & bool(header)
        spacers[spacers] = np.isnan(values[:, spacers]).all(axis=0)
        if spacers.any():
            values, names = values[:, ~spacers], np.array(names)[~spacers].tolist()
        notes += left_out("Columns of text were left out", of_text)
        return Wide(values, names, self.body.notes + notes, self._empty_rows())

    def by_rows(self, notes: tuple[str, ...]) -> Wide:
        frames = np.ones(self.shape[1], bool)
        for labelled in (self.frame_labels, ~np.isnan(self.top_numbers)):
            if labelled.sum() > len(frames) / 2:  # the other columns describe the cell
                frames = labelled.copy()
        names = [""] * len(self.matrix)
        if self._side_names_cells():
            names = self._column(self.side)
            frames[0] &= self.side in self.body.wordy
        values = self.matrix[:, frames].T
        if self.top and not np.isnan(self.top_numbers[frames]).any():
            clock = self.corner if is_clock(self.corner) else "time"
            values, names = np.c_[self.top_numbers[frames], values], [clock, *names]
        return Wide(values, names, self.body.notes + notes)

    def _side_names_cells(self) -> bool:
        if self.side in self.body.wordy or is_id(self.corner) or is_clock(self.corner):
            return True
        side = self.matrix[:, 0]
        if np.any(side % 1) or not np.all(np.diff(side) > 0):
            return False
        if self.top:
            return not self.corner
        return len(side) > 2 and (counts_up(side) or not are_whole(self.matrix[:, 1:3]))

    def _empty_rows(self) -> tuple[str, ...]:
        """With no times, nothing tells a spacer from a frame of NaN, which pandas leaves empty."""
        lines = self.sheet.line_numbers[self.body.rows]
        empty = np.diff(lines) - np.diff(self.body.rows)
        if not empty.any() or empty.all():  # all, where the file is double-spaced
            return ()
        return (
            f"{self.sheet.name} has empty rows between its frames, first after line "
            f"{lines[np.argmax(empty > 0)]}. They were skipped. If they are frames with no value, "
            "write NaN in them or add a time column, so that later frames keep their times.",
        )

    def _column(self, column: int) -> list[str]:
        return self.sheet.column(self.body.rows, column)


def _by_shape(
    matrix: Floats, source: str, top: Floats | None = None
) -> tuple[bool, tuple[str, ...]]:
    """Where no name says so: time runs along a clock, or else along the longer side."""
    top = matrix[0] if top is None else top
    # Whole numbers may as well number the cells, and a few values may rise evenly by chance.
    along_row, along_column = (
        len(edge) >= 10 and ticks_evenly(edge) and not are_whole(edge)
        for edge in (top, matrix[:, 0])
    )
    if along_row != along_column:
        return along_row, ()
    rows, columns = len(matrix), len(top)
    if max(rows, columns) >= _CLEARLY_LONGER * min(rows, columns):
        return columns > rows, ()
    doubt = "it has no names" if rows == columns > 1 else _doubt(matrix, columns > rows)
    if doubt:
        raise InputError(
            f"{source} is ambiguous: it has {rows} rows and {columns} columns, and {doubt}. "
            "If it holds traces, say where the cells are: --cells-in rows or --cells-in columns."
        )
    return columns > rows, (
        f"{source} has {rows} rows and {columns} columns, and the longer side was taken as time. "
        "If that is wrong, give --cells-in.",
    )


def _doubt(matrix: Floats, in_rows: bool) -> str:
    """Traces are smooth in time, and not from cell to cell; an image is smooth both ways."""
    sample = np.nan_to_num((matrix.T if in_rows else matrix)[:1000, :1000]).astype(float)
    if min(sample.shape) < 12:
        return ""
    sample -= sample.mean(0)
    sample -= sample.mean(1, keepdims=True)
    power = float((sample**2).sum()) or 1.0
    along = (sample[1:] * sample[:-1]).sum() / power
    across = (sample[:, 1:] * sample[:, :-1]).sum() / power
    if min(along, across) > 0.6:
        return "it looks like an image"
    return "its traces seem to run along the shorter side" if across > along + 0.3 else ""
