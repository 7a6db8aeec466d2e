"""Inscopix's cell sets and event sets (.isxd), and its exports of them as CSV."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.io.choices import left_out
from napari_gml.io.containers import isxd
from napari_gml.io.formats import Format
from napari_gml.io.limits import check_values, parsing
from napari_gml.io.tables.headers import find, is_time, plain
from napari_gml.io.tables.layout.columns import columns_below
from napari_gml.io.tables.readers.sheets import SheetFormat
from napari_gml.io.tables.recording.spikes import as_events, spikes_table
from napari_gml.io.tables.recording.traces import accepted_cells, centre_of, completed, traces_table
from napari_gml.io.tables.records import find_column, parse_names, parse_numbers, read_records
from napari_gml.io.tables.text.numbers import loose_number
from napari_gml.io.tables.text.sheet import HEAD_ROWS, Sheet, as_typed, filled
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import RecordingSettings

_REJECTED = 2  # 0 is accepted, 1 undecided
_EVENT = np.dtype([("microseconds", "<u8"), ("cell", "<u8"), ("value", "<f4")])
_MAX_TITLE_ROWS = 5
_STATUSES = {"accepted", "undecided", "rejected"}
_CELL_NAME = re.compile(r"C[0-9]+")
_UNIX_TIME_S = 1e8  # times from here on count from 1970


def _is_no_movie(path: Path, settings: RecordingSettings) -> bool:
    footer = isxd.read_footer(path)[0] if path.is_file() else {}
    return bool(footer) and footer.get("type") not in (isxd.MOVIE, isxd.IMAGE, isxd.NVISION_MOVIE)


def _read_isxd(path: Path, settings: RecordingSettings) -> Table:
    footer, size = isxd.read_footer(path)
    with parsing(path, "an Inscopix file"):
        if footer.get("type") == isxd.CELL_SET:
            return _cell_set(path, footer, size, settings)
        if footer.get("type") == isxd.EVENT_SET and footer.get("fileType") == 1:
            return _event_set(path, footer, size)
    raise InputError(
        f"{path.name} is an Inscopix file, but no movie, cell set or event set that can be read. "
        "Give the cell set, or export its traces or events as CSV."
    )


def _cell_set(path: Path, footer: dict[str, Any], size: int, settings: RecordingSettings) -> Table:
    """Each cell is stored as its footprint and then its trace."""
    timing, names = footer["timingInfo"], [str(name) for name in footer["CellNames"]]
    shape = tuple(footer["spacingInfo"]["numPixels"][axis] for axis in "yx")
    frames, pixels = timing["numTimes"], math.prod(shape)
    check_values(path.name, frames, len(names))
    if size != 4 * len(names) * (pixels + frames):
        raise ValueError(f"{size:,} bytes do not hold {len(names)} cells of {frames:,} frames")
    accepted = np.array(footer["CellStatuses"]) != _REJECTED
    kept, ids, notes = accepted_cells(accepted, names, path.name, "Inscopix")
    values, centres = np.empty((len(kept), frames), "f4"), []
    with path.open("rb") as file:
        for row, cell in enumerate(kept):
            file.seek(4 * int(cell) * (pixels + frames))
            stored = np.fromfile(file, "<f4", pixels + frames)
            centres.append(centre_of(stored[:pixels].reshape(shape)))
            values[row] = stored[pixels:]
    values[:, ~isxd.valid_frames(timing)] = np.nan
    if gaps := int(np.isnan(values).all(axis=0).sum()):
        notes += (f"{gaps} of {frames} frames of {path.name} were dropped or cut; they are gaps.",)
    table = traces_table(values.T, ids, path.name, settings)
    return completed(
        table, *notes, fps=1 / isxd.ratio(timing["period"]), positions=np.array(centres)
    )


def _event_set(path: Path, footer: dict[str, Any], size: int) -> Table:
    events = np.fromfile(path, _EVENT, size // _EVENT.itemsize)
    cells = Cells(tuple(map(str, footer["channel list"])))
    start, end = (isxd.ratio(time["secsSinceEpoch"]) for time in footer["global times"])
    table = spikes_table(events["microseconds"] / 1e6, events["cell"], cells, path.name)
    assert table.spikes is not None
    whole = replace(table.spikes, duration_s=end - start)
    return as_events(replace(table, spikes=whole), 1 / isxd.ratio(footer["signalSteps"][0]))


def _export(sheet: Sheet) -> tuple[str, Sheet] | None:
    """Which of the CSV exports this is, and the sheet from its header on."""
    for row in range(min(len(sheet), _MAX_TITLE_ROWS)):
        if kind := _kind(sheet[row:HEAD_ROWS]):
            return kind, sheet[row:]
    return None


def _kind(sheet: Sheet) -> str | None:
    top = [plain(cell) for cell in sheet.cells(0, 200)]
    below = [plain(cell) for cell in sheet.cells(1, 200)] if len(sheet) > 1 else []
    if 2 * sum(cell in _STATUSES for cell in below) >= max(filled(below), 1):
        return "traces"
    if {"times", "cellname", "value"} <= set(top):
        return "events"
    if top[:2] == ["name", "status"] and "centroidx" in top:
        return "properties"
    if top[0] == "times" and top[1:] and all(map(_CELL_NAME.fullmatch, sheet.cells(0, 200)[1:])):
        cells = (cell for cells in sheet[1:].head(HEAD_ROWS, 200) for cell in cells[1:])
        values = [loose_number(cell) for cell in cells]
        return "raster" if values.count(0) > 0.8 * len(values) else None
    return None


def _read_csv(sheet: Sheet, settings: RecordingSettings) -> Table:
    kind, sheet = _export(sheet) or ("traces", sheet)
    if kind == "properties":
        raise InputError(
            f"{sheet.name} holds the properties of Inscopix's cells, but no traces or events. Give "
            "the file of those; this one is found beside it, or goes under --positions."
        )
    if kind == "events":
        return _with_properties(_events(sheet, settings), sheet, settings)
    header = [as_typed(name) for name in sheet.cells(0)]
    below = [*(sheet.cells(1) if kind == "traces" else []), *[""] * len(header)]
    time = next((i for i, name in enumerate(below) if is_time(name)), 0)
    columns = [
        i
        for i, name in enumerate(header)
        if name and i != time and (plain(below[i]) in _STATUSES or _CELL_NAME.fullmatch(name))
    ]
    names = [header[i] for i in columns]
    accepted = np.array([plain(below[i]) != "rejected" for i in columns], bool)
    kept, ids, notes = accepted_cells(accepted, names, sheet.name, "Inscopix")
    used = {*columns, time}
    others = [name for i, name in enumerate(header) if name and i not in used]
    notes += left_out("Columns with no cell status were left out", others)
    found = columns_below(sheet, 1 if kind == "traces" else 0, settings.decimal)
    found = replace(found, rows=np.setdiff1d(found.rows, sheet.repeats(0)))
    if not len(found.rows):
        raise InputError(f"{sheet.name} has a header but no frames. Export the table again.")
    times, amounts = found.numbers(time)[:, 0], found.numbers(*(columns[cell] for cell in kept))
    is_raster = kind == "raster" and np.count_nonzero(amounts) <= 0.2 * amounts.size
    values = np.sign(np.abs(amounts)) if is_raster else amounts
    table = traces_table(values, ids, sheet.name, settings, ("Time (s)", times))
    return _with_properties(completed(table, *notes, *found.notes), sheet, settings)


def _events(sheet: Sheet, settings: RecordingSettings) -> Table:
    """Events lie on the frames of the movie, which is how they are analysed."""
    found = columns_below(sheet, 0, settings.decimal)
    if not len(found.rows):
        raise InputError(
            f"{sheet.name} lists no events. Detect them in Inscopix, and export again."
        )
    times, notes = found.times(find(found.header, ["times"]) or 0)[1], found.notes
    if times.min() > _UNIX_TIME_S:
        times = times - times.min()
        notes += ("Its times count from 1970, so the first event was taken as time 0.",)
    ids, index = found.labels(find(found.header, ["cellname"]) or 0)
    table = spikes_table(times, index, Cells(ids), sheet.name, found.place)
    fps = settings.fps or _frame_rate(np.unique(times))
    if fps is None:
        raise InputError(
            f"{sheet.name} lists events, but their times do not show the frame rate of the movie. "
            "Give it with --fps."
        )
    return completed(as_events(table, fps), *notes)


def _frame_rate(moments: Floats) -> float | None:
    """The slowest rate on whose frames all these times lie, allowing for their rounding."""
    steps = np.sort(np.diff(moments))
    for frames in range(1, 21) if len(steps) > 1 else ():
        period = steps[0] / frames
        for part in np.array_split(steps, min(len(steps), 10)):  # short steps refine it for long
            counts = np.round(part / period)
            if np.abs(part / period - counts).max() > 0.15:
                break
            period = part.sum() / counts.sum()
        else:
            period = (moments[-1] - moments[0]) / np.round(steps / period).sum()
            return float(f"{1 / period:.7g}") if 0.001 <= period <= 1 else None
    return None


def _properties_file(path: Path) -> Path | None:
    names = (f"{path.stem}{mark}props.csv" for mark in "-_")
    return next((file for name in names if (file := path.with_name(name)).is_file()), None)


def _with_properties(table: Table, sheet: Sheet, settings: RecordingSettings) -> Table:
    """The positions and statuses in NAME-props.csv, which Inscopix writes beside NAME.csv."""
    path = _properties_file(sheet.path) if sheet.path else None
    if path is None:
        return table
    records = read_records(path, settings, ("name", "status"))
    name, status, y, x = (
        find_column(records, [key]) for key in ("name", "status", "centroidy", "centroidx")
    )
    row_of = {cell: row for row, cell in enumerate(parse_names(records, name))} if name else {}
    if not set(table.cells.ids) <= set(row_of) or not (status and y and x):
        return completed(table, f"{path.name} does not place all of these cells, and was not read.")
    assert table.values is not None
    rows = np.array([row_of[cell] for cell in table.cells.ids])
    accepted = records[status].str.lower().to_numpy()[rows] != "rejected"
    kept, ids, notes = accepted_cells(accepted, table.cells.ids, path.name, "Inscopix")
    table = replace(
        table,
        cells=Cells(tuple(ids)),
        values=table.values[:, kept] if notes else table.values,
        origin=f"{table.origin}, with positions from {path.name}",
    )
    return completed(table, *notes, positions=parse_numbers(records, y, x)[rows[kept]])


ISXD_FORMAT = Format("an Inscopix cell set or event set", _read_isxd, (".isxd",), _is_no_movie)
CSV_FORMAT = SheetFormat(
    "an Inscopix table",
    _read_csv,
    _export,
    files=lambda path, _: list(filter(None, (path, _properties_file(path)))),
)
