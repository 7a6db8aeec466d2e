"""From a matrix of numbers, in any format, to traces or events with their frame rate."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.tables.naming import cell_series, check_distinct
from napari_gml.io.tables.refusals import check_cells, check_values, pick
from napari_gml.io.tables.sheet import plain
from napari_gml.io.tables.timing import (
    counts_up,
    frame_rate,
    frame_slots,
    is_counter,
    is_time,
    mentions_time,
    ticks_evenly,
    time_unit_s,
    uneven_times,
)
from napari_gml.model.recording import Cells, SummaryImages, Table
from napari_gml.settings import RecordingSettings

Clock = tuple[str, Floats]  # the name of a time or a frame count, and its values

_CHANNEL = re.compile(r"(?:ch|channel)(?:[0-9]*|\(.+\))", re.IGNORECASE)
_IDS = re.compile(r"(?:cell|neuron|unit|roi|object|cluster|electrode|channel)(?:id|number|label)?")
_LARGE = 20_000_000  # values; above this, single precision is not widened
_CLEARLY_LONGER = 5  # a side this many times as long as the other is time, with no doubt


def traces_table(
    values: Array,
    ids: Sequence[str],
    source: str,
    settings: RecordingSettings,
    clock: Clock | None = None,
) -> Table:
    """Frames × cells whose ids are known. Frames that the clock skips become gaps."""
    if not values.size:
        raise InputError(f"{source} holds no frames. Check that the recording was saved.")
    check_cells(source, len(ids))
    check_distinct(ids, source)
    values = values.astype(float_type(values.dtype, values.size), copy=False)
    if np.isinf([np.fmin.reduce(values, None), np.fmax.reduce(values, None)]).any():
        values = np.where(np.isinf(values), np.nan, values)
    notes: list[str] = []
    fps, origin = None, source
    if clock is not None:
        name, times = clock
        slots = frame_slots(times, source, f"'{name}'" if name else "the time")
        fps = frame_rate(times, slots, source, name, typed=settings.fps is not None)
        values = _with_gaps(values, slots, source, notes)
        notes += uneven_times(times, slots, source)
        start_s = times[0] * (time_unit_s(name) or 1)
        if fps and abs(start_s) * fps > 1.5:
            origin += f", counting time from its first frame, at {start_s:,.10g} s"
    values = _events_if_binary(values, source, notes)
    return Table(Cells(tuple(ids)), values, fps=fps, notes=tuple(notes), origin=origin)


def float_type(stored: np.dtype[Any], size: int) -> type[np.floating[Any]]:
    return np.float32 if size > _LARGE and np.can_cast(stored, np.float32) else np.float64


def stated_rate(value: float | None) -> float | None:
    """A frame rate from a file, unless it is out of range."""
    return float(value) if value is not None and 0.01 <= value <= 1e5 else None


def accepted_cells(
    accepted: Bools, ids: Sequence[str], source: str, program: str
) -> tuple[Ints, tuple[str, ...]]:
    """The indices of the cells that a program accepted, and a note on the others."""
    kept = np.flatnonzero(accepted)
    if not len(kept):
        raise InputError(f"No ROI in {source} is marked as a cell. Mark some in {program}.")
    rejected = [ids[index] for index in np.flatnonzero(~accepted).tolist()]
    note = (
        f"Of {len(ids):,} ROIs, the {len(kept):,} marked as cells were read. Left out, as rejected "
        f"in {program}: {len(rejected):,} ({quoted(rejected)})."
    )
    return kept, (note,) if rejected else ()


def completed(
    table: Table,
    *notes: str,
    fps: float | None = None,
    positions: Floats | None = None,
    image: Array | None = None,
) -> Table:
    """Add what a program stores beside its traces: a rate, each cell's (y, x) and an image."""
    if positions is not None and np.isfinite(positions).all():
        table = replace(table, cells=replace(table.cells, positions_px=positions))
    elif positions is not None:
        notes += ("Some ROIs have no pixels, so no positions were read.",)
    if image is not None and image.ndim == 2 and min(image.shape) > 1:
        picture = np.nan_to_num(image.astype("f4"))
        table = replace(table, summary=SummaryImages(picture, picture))
    return replace(table, fps=table.fps or stated_rate(fps), notes=notes + table.notes)


def centre_of(footprint: Array) -> tuple[float, float]:
    """The weighted (row, column) of a footprint's core; ICA leaves noise all over the frame."""
    weights = np.nan_to_num(footprint.astype(float))
    rows, columns = np.nonzero(weights > 0.3 * max(weights.max(), 0))
    if not len(rows):
        return np.nan, np.nan
    y, x = np.average([rows, columns], axis=1, weights=weights[rows, columns])
    return y, x


def table_from_matrix(
    matrix: Array, source: str, settings: RecordingSettings, clock: Clock | None = None
) -> Table:
    """Read a matrix with no names, whose cells may be in rows or in columns."""
    if matrix.dtype.kind not in "biuf" or matrix.ndim > 2 or matrix.size == 0:
        raise InputError(
            f"{source} is not a table of real numbers (shape {matrix.shape}, type {matrix.dtype}). "
            "Save the traces as a matrix of frames × cells."
        )
    matrix = np.atleast_2d(matrix).astype(float_type(matrix.dtype, matrix.size), copy=False)
    matrix[np.isinf(matrix)] = np.nan
    if clock is not None and matrix.shape.count(len(clock[1])) == 1:
        frames = matrix if len(matrix) == len(clock[1]) else matrix.T
        ids = [str(cell + 1) for cell in range(frames.shape[1])]
        return traces_table(frames, ids, source, settings, clock)
    in_rows, doubts = cells_in_rows(matrix, source, settings)
    series = matrix.T if in_rows else matrix
    plain = replace(settings, dataset=None, channel=None)
    table = table_from_series(series, [""] * series.shape[1], source, plain)
    return replace(table, notes=doubts + table.notes)


def cells_in_rows(
    matrix: Floats, source: str, settings: RecordingSettings, top: Floats | None = None
) -> tuple[bool, tuple[str, ...]]:
    """Where no name says so: time runs along a clock, or else along the longer side."""
    if settings.cells_in != "auto":
        return settings.cells_in == "rows", ()
    top = matrix[0] if top is None else top
    along_row, along_column = _is_clock(top), _is_clock(matrix[:, 0])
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


def table_from_series(
    series: Floats, labels: list[str], source: str, settings: RecordingSettings
) -> Table:
    """Read frames × series, of which some may be the time, a frame count or no cell."""
    if (column := _channel_column(series, labels)) is not None:
        return _one_channel(series, labels, column, source, settings)
    clocks = _clocks(series, labels)
    others = [index for index in range(len(labels)) if index not in clocks]
    if not others or not len(series):
        raise InputError(f"{source} holds only times or ids. Add a trace for each cell.")
    check_cells(source, len(others))
    for index in (index for index in others if _IDS.fullmatch(plain(labels[index]))):
        distinct = np.unique(series[:, index])
        are_ids = not np.any(distinct % 1) and distinct[-1] > 1  # and not events
        if are_ids and len(others) > 1 and 1 < len(distinct) <= len(series) / 2:
            raise InputError(
                f"{source} repeats ids under '{labels[index]}', but has no time or frame for each "
                "row. Name that column time_s or frame."
            )
    ids, notes = cell_series([labels[index] for index in others], source, settings)
    columns = [others[index] for index in ids]
    contiguous = columns[-1] - columns[0] + 1 == len(columns)  # then no copy is needed
    values = series[:, columns[0] : columns[-1] + 1] if contiguous else series[:, columns]
    clock = (labels[clocks[0]], series[:, clocks[0]].astype(float)) if clocks else None
    return completed(traces_table(values, list(ids.values()), source, settings, clock), *notes)


def _channel_column(series: Floats, labels: list[str]) -> int | None:
    """A column that numbers the channel of each row, as ImageJ's does for a hyperstack."""
    for index, label in enumerate(labels[:50]):
        if _CHANNEL.fullmatch(label) and len(series) >= 4:
            numbers = series[:, index]
            count = len(np.unique(numbers))
            cycles = np.array_equal(numbers[count:], numbers[:-count])
            if (
                1 < count <= len(series) / 2
                and cycles
                and numbers[0] == 1
                and counts_up(numbers[:count])
            ):
                return index
    return None


def _one_channel(
    series: Floats, labels: list[str], column: int, source: str, settings: RecordingSettings
) -> Table:
    numbers = np.unique(series[:, column])
    chosen = numbers[pick(source, "channel", [f"{n:g}" for n in numbers], settings.channel)]
    kept = [i for i, label in enumerate(labels) if not _CHANNEL.fullmatch(label)]
    names = [labels[i] or ("frame" if counts_up(series[:, i]) else "") for i in kept]
    rows = series[series[:, column] == chosen][:, kept]
    return table_from_series(
        rows, names, f"channel {chosen:g} of {source}", replace(settings, channel=None)
    )


def _is_clock(values: Floats) -> bool:
    """Whole numbers may as well number the cells, and a few values may rise evenly by chance."""
    return len(values) >= 10 and ticks_evenly(values) and bool(np.any(values % 1))


def _clocks(series: Floats, names: list[str]) -> list[int]:
    """The series that are times or frame counts, the most telling first."""
    # T may be one of the cells A to Z.
    named = [i for i, name in enumerate(names) if is_time(name) or is_counter(name)]
    found = [i for i in named if len(names[i]) > 1 or ticks_evenly(series[:, i])]
    loose = (i for i, name in enumerate(names) if i not in named and mentions_time(name))
    found += [i for i in loose if ticks_evenly(series[:, i])]
    # Under any name or none, a count and a time that come before the traces show themselves.
    leading = [ticks_evenly(series[:, i]) for i in range(min(3, len(names)))]
    if False in leading and not any(is_time(names[i]) for i in found):
        found = sorted({*found, *range(leading.index(False))})
    elif leading[0] and not names[0] and len(names) > 1:
        found = sorted({0, *found})

    def rank(i: int) -> tuple[bool, ...]:
        unit = time_unit_s(names[i])
        return not (is_time(names[i]) or unit), counts_up(series[:, i]), unit is None

    return sorted(found, key=rank)


def _with_gaps(values: Floats, slots: Ints, source: str, notes: list[str]) -> Floats:
    frames = int(slots[-1]) + 1
    if frames == len(values):
        return values
    check_values(source, frames, values.shape[1])
    notes.append(f"{source} skips {frames - len(values)} of {frames} frames; they are gaps.")
    spread = np.full((frames, values.shape[1]), np.nan, values.dtype)
    spread[slots] = values
    return spread


def _events_if_binary(values: Floats, source: str, notes: list[str]) -> Array:
    if np.any((values[:10] != 0) & (values[:10] != 1) & ~np.isnan(values[:10])):
        return values  # spares a large table the passes below
    ones, gaps = values == 1, np.isnan(values)
    if gaps.all() or not np.all(ones | gaps | (values == 0)):
        return values
    if gaps.any():
        notes.append(f"{source} holds events (0 and 1). Its gaps count as frames with no event.")
    return ones
