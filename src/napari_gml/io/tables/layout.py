"""A plain sheet of traces or events, with its cells in rows or in columns."""

import re
from dataclasses import replace

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.tables.body import Body, find_body, is_id_header
from napari_gml.io.tables.numbers import decimal_mark, read_numbers, to_number
from napari_gml.io.tables.refusals import check_values
from napari_gml.io.tables.series import cells_in_rows, table_from_series
from napari_gml.io.tables.sheet import Sheet, plain
from napari_gml.io.tables.sources import sheet_format
from napari_gml.io.tables.timing import (
    counts_up,
    frame_clock,
    is_counter,
    is_time,
    mentions_time,
    ticks_evenly,
)
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

_FRAME_LABEL = re.compile(r"(?:t|time|frame|timepoint|slice)[0-9]+(?:s|ms)?")

_Series = tuple[Floats, list[str], tuple[str, ...]]  # frames × series, names, notes


def table_from_sheet(sheet: Sheet, settings: RecordingSettings) -> Table:
    grid = _Grid(sheet, find_body(sheet), settings)
    in_rows, doubts = grid.orientation(settings)
    if settings.cells_in == "auto":
        grid.refuse_descriptions(in_rows)
    series, names, left_out = grid.by_rows() if in_rows else grid.by_columns()
    table = table_from_series(series, names, sheet.name, settings)
    if not in_rows and table.fps is None:
        doubts += _empty_rows(sheet, grid.body.rows)
    return replace(table, notes=(*grid.body.notes, *doubts, *left_out, *table.notes))


def _empty_rows(sheet: Sheet, rows: list[int]) -> tuple[str, ...]:
    """With no times, nothing tells a spacer from a frame of NaN, which pandas writes as empty."""
    lines = np.array(sheet.line_numbers)[rows]
    empty = np.diff(lines) - np.diff(rows)
    if not empty.any() or empty.all():  # all, where the file is double-spaced
        return ()
    return (
        f"{sheet.name} has empty rows between its frames, first after line "
        f"{lines[np.argmax(empty > 0)]}. They were skipped. If they are frames with no value, "
        "write NaN in them or add a time column, so that later frames keep their times.",
    )


class _Grid:
    """The numbers of a sheet, with the labels along their top and their side."""

    def __init__(self, sheet: Sheet, body: Body, settings: RecordingSettings) -> None:
        check_values(sheet.name, len(body.rows), len(body.numeric))
        self.sheet, self.body = sheet, body
        mark = decimal_mark(body.sample, settings.decimal, sheet.name, sheet.delimiter)
        self.matrix = read_numbers(sheet, body.rows, body.numeric, mark)
        self.side = min(body.numeric[:1] + body.wordy)
        self.corner = body.header[self.side] if body.header else ""
        self.top = [body.header[column] for column in body.numeric] if body.header else []
        self.top_numbers = np.array([to_number(name, mark) for name in self.top], float)
        self.top_numbers[np.isinf(self.top_numbers)] = np.nan

    def orientation(self, settings: RecordingSettings) -> tuple[bool, tuple[str, ...]]:
        """Whether the cells are in rows, and a note if that is a guess."""
        if settings.cells_in != "auto":
            return settings.cells_in == "rows", ()
        rows, columns = self.matrix.shape
        if is_id_header(self.corner) and columns > 2:
            return True, ()
        if self._frame_labels().sum() > max(columns / 2, 2):
            return True, ()
        top_is_names = np.isnan(self.top_numbers).sum() > max(len(self.top) / 2, 1)
        if self.side in self.body.wordy and frame_clock(self._column(self.side)) is None:
            return not top_is_names or (columns > rows and not is_time(self.corner)), ()
        if top_is_names:
            return False, ()
        if is_time(self.corner) or is_counter(self.corner):  # it names the top or the side
            times = self.top_numbers[1:]
            is_clock = ticks_evenly(times) and not counts_up(times)
            return is_clock and (columns > rows or bool(np.any(times % 1))), ()
        if any(map(is_time, self.top)):
            return False, ()
        top = (
            self.top_numbers[0 if self.corner.isdecimal() else 1 :] if self.top else self.matrix[0]
        )
        return cells_in_rows(self.matrix, self.sheet.name, settings, top)

    def refuse_descriptions(self, in_rows: bool) -> None:
        """A table about cells, such as their sizes or rates, has words where frames would be."""
        words = [name for name in self.top if name and not re.search(r"[0-9]", name)]
        words = [name for name in words if name != self.corner]
        names_cells = in_rows or (is_id_header(self.corner) and self.side in self.body.wordy)
        if names_cells and 2 * len(words) >= max(len(self.top), 1):
            raise InputError(
                f"{self.sheet.name} seems to describe cells, with {quoted(words)} in place of "
                "frames. Give a table of traces or spikes; positions go under --positions. If "
                "these are traces, say where the cells are with --cells-in."
            )

    def by_columns(self) -> _Series:
        header, series = self.body.header, self.matrix
        names, left_out = self.top or [""] * series.shape[1], []
        for column in self.body.wordy:
            name = header[column] if header and column < len(header) else ""
            times = (
                frame_clock(self._column(column))
                if mentions_time(name) or is_time(name) or not name
                else None
            )
            if times is not None:
                series, names = np.c_[times, series], ["time_s", *names]
            elif plain(name) != "label":  # ImageJ's name of the frame
                left_out.append(name or f"number {column + 1}")
        spacers = np.array([not name for name in names]) & bool(header)
        spacers[spacers] = np.isnan(series[:, spacers]).all(axis=0)
        if spacers.any():
            series, names = series[:, ~spacers], np.array(names)[~spacers].tolist()
        notes = (f"Columns of text were left out: {quoted(left_out)}.",) if left_out else ()
        return series, names, notes

    def by_rows(self) -> _Series:
        frames = np.ones(self.matrix.shape[1], bool)
        for labelled in (self._frame_labels(), ~np.isnan(self.top_numbers)):
            if labelled.sum() > len(frames) / 2:  # the other columns describe the cell
                frames = labelled
        names = [""] * len(self.matrix)
        if self._side_names_cells():
            names = self._column(self.side)
            frames[0] &= self.side in self.body.wordy
        series = self.matrix[:, frames].T
        if self.top and not np.isnan(self.top_numbers[frames]).any():
            clock = self.corner if is_time(self.corner) or is_counter(self.corner) else "time"
            series, names = np.c_[self.top_numbers[frames], series], [clock, *names]
        return series, names, ()

    def _side_names_cells(self) -> bool:
        if self.side in self.body.wordy:
            return True
        if is_id_header(self.corner) or is_time(self.corner) or is_counter(self.corner):
            return True
        side = self.matrix[:, 0]
        if np.any(side % 1) or not np.all(np.diff(side) > 0):
            return False
        if self.top:
            return not self.corner
        return len(side) > 2 and (counts_up(side) or bool(np.any(self.matrix[:, 1:3] % 1 > 0)))

    def _frame_labels(self) -> Bools:
        return np.array([bool(_FRAME_LABEL.fullmatch(plain(name))) for name in self.top], bool)

    def _column(self, column: int) -> list[str]:
        return self.sheet.column(self.body.rows, column)


FORMAT = sheet_format("a plain table", table_from_sheet, uses={"cells_in", "dataset", "channel"})
