"""From a matrix of numbers, in any format, to traces or events with their frame rate."""

from dataclasses import replace

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml.errors import InputError
from napari_gml.io.tables.limits import check_cells, check_values
from napari_gml.io.tables.naming import cell_series
from napari_gml.io.tables.timing import (
    counts_up,
    frame_rate,
    frame_slots,
    is_counter,
    is_time,
    ticks_evenly,
)
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import RecordingSettings


def table_from_matrix(
    matrix: Array, source: str, settings: RecordingSettings, clock: tuple[str, Floats] | None = None
) -> Table:
    """Read a matrix with no names, whose cells may be in rows or in columns.

    ``clock`` is the name and the values of a time that is stored beside the matrix.
    """
    if matrix.dtype.kind not in "biuf" or matrix.ndim > 2 or matrix.size == 0:
        raise InputError(
            f"{source} is not a table of real numbers (shape {matrix.shape}, type {matrix.dtype}). "
            "Save the traces as a matrix of frames × cells."
        )
    matrix = np.atleast_2d(matrix).astype(float, copy=False)
    matrix[np.isinf(matrix)] = np.nan
    if clock is not None and matrix.shape.count(len(clock[1])) == 1:
        frames = matrix if len(matrix) == len(clock[1]) else matrix.T
        names = [clock[0], *(str(cell + 1) for cell in range(frames.shape[1]))]
        return table_from_series(np.c_[clock[1], frames], names, source, settings)
    in_rows, doubts = cells_in_rows(matrix[0], matrix[:, 0], source, settings)
    series = matrix.T if in_rows else matrix
    table = table_from_series(series, [""] * series.shape[1], source, settings)
    return replace(table, notes=doubts + table.notes)


def cells_in_rows(
    top: Floats, side: Floats, source: str, settings: RecordingSettings
) -> tuple[bool, tuple[str, ...]]:
    """Where no name says so: time runs along a clock, or else along the longer side."""
    if settings.cells_in != "auto":
        return settings.cells_in == "rows", ()
    along_row, along_column = _is_clock(top), _is_clock(side)
    if along_row != along_column:
        return along_row, ()
    rows, columns = len(side), len(top)
    if rows == columns > 1:
        raise InputError(
            f"{source} is ambiguous: it has {rows} rows and as many columns, and no names. "
            "Say where the cells are with --cells-in rows or --cells-in columns."
        )
    doubt = (
        f"{source} has {rows} rows and {columns} columns, and the longer side was taken as time. "
        "If that is wrong, give --cells-in."
    )
    return columns > rows, (doubt,) if max(rows, columns) < 5 * min(rows, columns) else ()


def table_from_series(
    series: Floats, labels: list[str], source: str, settings: RecordingSettings
) -> Table:
    """Read frames × series, of which some may be the time or a frame count."""
    clocks = _clocks(series, labels)
    others = [index for index in range(len(labels)) if index not in clocks]
    if not others or not len(series):
        raise InputError(f"{source} holds only times or ids. Add a trace for each cell.")
    check_cells(source, len(others))
    ids, notes = cell_series([labels[index] for index in others], source)
    columns = [others[index] for index in ids]
    contiguous = columns[-1] - columns[0] + 1 == len(columns)  # then no copy is needed
    values = series[:, columns[0] : columns[-1] + 1] if contiguous else series[:, columns]
    fps = None
    if clocks:
        times, name = series[:, clocks[0]], labels[clocks[0]]
        slots = frame_slots(times, source, f"'{name}'" if name else "the time")
        fps = frame_rate(times, slots, source, name, typed=settings.fps is not None)
        values = _with_gaps(values, slots, source, notes)
    values = _events_if_binary(values, source, notes)
    return Table(Cells(tuple(ids.values())), values, fps=fps, notes=tuple(notes))


def _is_clock(values: Floats) -> bool:
    """Whole numbers may as well number the cells, and a few values may rise evenly by chance."""
    return len(values) >= 10 and ticks_evenly(values) and bool(np.any(values % 1))


def _clocks(series: Floats, names: list[str]) -> list[int]:
    """The series that are times or frame counts, the most telling first."""
    # T may be one of the cells A to Z.
    named = [i for i, name in enumerate(names) if is_time(name) or is_counter(name)]
    found = [i for i in named if len(names[i]) > 1 or ticks_evenly(series[:, i])]
    # Under any name or none, a count and a time that come before the traces show themselves.
    leading = [ticks_evenly(series[:, i]) for i in range(min(3, len(names)))]
    if False in leading and not any(is_time(names[i]) for i in found):
        found = sorted({*found, *range(leading.index(False))})
    elif leading[0] and not names[0] and len(names) > 1:
        found = sorted({0, *found})
    return sorted(found, key=lambda i: (not is_time(names[i]), counts_up(series[:, i])))


def _with_gaps(values: Floats, slots: Ints, source: str, notes: list[str]) -> Floats:
    frames = int(slots[-1]) + 1
    if frames == len(values):
        return values
    check_values(source, frames, values.shape[1])
    notes.append(f"{source} skips {frames - len(values)} of {frames} frames; they are gaps.")
    spread = np.full((frames, values.shape[1]), np.nan)
    spread[slots] = values
    return spread


def _events_if_binary(values: Floats, source: str, notes: list[str]) -> Array:
    ones, gaps = values == 1, np.isnan(values)
    if gaps.all() or not np.all(ones | gaps | (values == 0)):
        return values
    if gaps.any():
        notes.append(f"{source} holds events (0 and 1). Its gaps count as frames with no event.")
    return ones
