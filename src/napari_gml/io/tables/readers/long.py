"""Long tables: a row for each spike, or for each cell in each frame, as CellProfiler writes."""

import re
from dataclasses import replace

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.errors import InputError
from napari_gml.io.choices import no_effect
from napari_gml.io.formats import Parts
from napari_gml.io.limits import check_values
from napari_gml.io.tables.headers import find, is_background, is_summary_row, is_time, plain
from napari_gml.io.tables.layout.columns import Columns, columns_below, numbered
from napari_gml.io.tables.patterns import ticks_evenly
from napari_gml.io.tables.readers.sheets import SheetFormat
from napari_gml.io.tables.recording.spikes import as_events, in_parts, in_seconds, spikes_table
from napari_gml.io.tables.recording.traces import completed, traces_table
from napari_gml.io.tables.roles.long import (
    FRAMES,
    LongRoles,
    cells_of,
    long_header,
    long_roles,
    measures_of,
    parts_of,
)
from napari_gml.io.tables.roles.measurements import choose_measurement, names_light
from napari_gml.io.tables.roles.wide import Clock
from napari_gml.io.tables.text.sheet import HEAD_ROWS, Sheet
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import RecordingSettings

_IMAGEJ_LABEL = re.compile(r"[^:]*:([^:]+):.+")  # image, ROI and slice
_SHAPES = ("area", "x", "y", "perim")
_MAX_CAMERA_HZ = 1000  # faster "frames" are an amplifier's samples


def read_columns(found: Columns, settings: RecordingSettings) -> Table | Parts:
    """Steps 3 and 4 for columns of which one is named as a time, and one as cells."""
    roles = long_roles(found.header)
    assert roles.time is not None
    keys = [plain(name) for name in found.header if not is_time(name)]
    if all(any(re.search(word, key) for key in keys) for word in ("duration", "spikes|spikecount")):
        raise InputError(f"{found.sheet.name} lists bursts, not spikes. Export the spike list.")
    found = found.preloaded(roles.time, roles.labels)
    parts = parts_of(found, roles)
    if parts is None:
        return _recording(found, roles, found.sheet.name, settings)

    def read(rows: Ints, source: str, settings: RecordingSettings) -> Table:
        return _recording(found.only(rows), roles, source, settings)

    return in_parts(*parts, read, found.sheet.name, settings)


def _read(sheet: Sheet, settings: RecordingSettings) -> Table | Parts:
    found = columns_below(sheet, long_header(sheet) or 0, settings.decimal)
    if not len(found.rows):
        raise InputError(f"{sheet.name} lists no spikes, so there are no events. Add them.")
    sheet.check_width(found.rows, len(found.header))
    return read_columns(found, settings)


def _recording(found: Columns, roles: LongRoles, source: str, settings: RecordingSettings) -> Table:
    """Traces if most cells are listed at most times, with a value; otherwise spikes."""
    name, times = found.times(roles.time or 0)
    cells, index, notes = cells_of(found, roles)
    if measures := measures_of(found, roles.time):
        moments = np.unique(times)
        share = len(times) / (len(cells) * len(moments))
        is_even = share > 0.3 and ticks_evenly(moments, 0.3)
        is_dense = share > 0.9 and len(moments) >= 10 and (len(cells) > 1 or is_even)
        if is_dense or (is_even and any(map(names_light, measures))):
            table = _traces(found, measures, (name, times), cells, index, source, settings)
            return completed(table, *found.notes, *notes)
    if len(cells) == len(times) >= 10 and len(found.header) > 2:
        raise InputError(
            f"{source} has one row for each cell, so neither traces nor spike times. Give a "
            "table of those; the positions of cells go under --positions."
        )
    times_s, fps, guess = in_seconds(times, name, source, settings)
    table = replace(spikes_table(times_s, index, cells, source, found.place), fps=fps)
    if fps and fps <= _MAX_CAMERA_HZ and "frame" in name.casefold():
        table = as_events(table, fps)
    given = {"dataset": settings.dataset, "channel": settings.channel}
    unused = no_effect(source, "one list of spikes", **given)
    return completed(table, *found.notes, *notes, *guess, *unused)


def _traces(
    found: Columns,
    measures: dict[str, int],
    clock: Clock,
    cells: Cells,
    index: Ints,
    source: str,
    settings: RecordingSettings,
) -> Table:
    """Frames × cells, from each row's time (``clock``) and cell (``index``)."""
    roles = long_roles(found.header)
    moments, frames = np.unique(clock[1], return_inverse=True)
    check_values(source, len(moments), len(cells))
    slots, first = np.unique(frames * len(cells) + index, return_index=True)
    if len(slots) < len(frames):
        again = int(np.setdiff1d(np.arange(len(frames)), first)[0])
        raise InputError(
            f"{found.place(again)} lists cell '{cells.ids[index[again]]}' at {clock[0]} "
            f"{clock[1][again]:g} a second time. Keep one recording and one channel in the table."
        )

    def spread(*columns: int) -> Floats:
        values = np.full((len(moments), len(cells), len(columns)), np.nan)
        values[frames, index] = np.hstack([found.numbers(column) for column in columns])
        return values

    chosen, notes = choose_measurement(list(measures), source, settings)
    values = spread(measures[chosen])[..., 0]
    places = None if roles.y is None or roles.x is None else spread(roles.y, roles.x)
    places = places if places is not None and np.isfinite(places).any(axis=0).all() else None
    absent = values.size - len(slots)
    if plain(found.header[roles.unit or 0]) == "objectnumber" and (absent or _swap_places(places)):
        raise InputError(
            f"In {source}, the objects differ from image to image, so one ObjectNumber is not one "
            "cell. In CellProfiler, measure the same objects in every image, or add TrackObjects."
        )
    notes += (f"{absent:,} of {values.size:,} values are absent, and are gaps.",) * bool(absent)
    kept = [i for i, name in enumerate(cells.ids) if not is_background(name) or len(cells) == 1]
    if len(kept) < len(cells):
        notes += ("The background's rows were left out, and not subtracted from the cells.",)
    name = "frame" if find([clock[0]], FRAMES) == 0 else clock[0]
    ids = [cells.ids[i] for i in kept]
    table = traces_table(values[:, kept], ids, source, settings, (name, moments))
    centres = None if places is None else np.nanmedian(places, axis=0)[kept]
    return completed(table, *notes, positions=centres)


def _swap_places(places: Floats | None) -> bool:
    """Whether some object jumps, from one image to the next, as far as to its nearest neighbour."""
    if places is None or min(places.shape[:2]) < 2 or not np.isfinite(places).all():
        return False
    from scipy.spatial import KDTree

    spacing = KDTree(places[0]).query(places[0], 2)[0][:, 1]
    return bool(np.any(np.hypot(*np.diff(places, axis=0).T).max(axis=1) > 0.7 * spacing))


def _imagej_header(sheet: Sheet) -> int | None:
    """Of ImageJ's results with a row for each ROI and slice, as without 'One row per slice'."""
    for row, cells in enumerate(sheet[:-2].head(10, 60)):
        keys = [plain(name) for name in cells]
        if "mean" in keys and not any(key[-1:].isdecimal() for key in keys):
            is_long = len(set(_imagej_rois(columns_below(sheet, row)))) > 1
            return row if is_long else None
    return None


def _imagej_rois(found: Columns) -> list[str]:
    """What tells the ROIs apart: their names in the labels, or else their shapes."""
    keys = [plain(name) for name in found.header]
    if "label" in keys:
        labels = found.text(keys.index("label"))
        names = [match[1] for label in labels if (match := _IMAGEJ_LABEL.fullmatch(label))]
        if len(names) == len(labels) and len(set(names)) < len(names):
            return names
    if "area" not in keys or not set(keys) & {"", "label", "slice", "frame"}:
        return []
    shapes = [found.text(keys.index(key)) for key in _SHAPES if key in keys]
    number: dict[tuple[str, ...], str] = {}
    return [number.setdefault(shape, str(len(number) + 1)) for shape in zip(*shapes, strict=True)]


def _read_imagej(sheet: Sheet, settings: RecordingSettings) -> Table:
    found = columns_below(sheet, _imagej_header(sheet[:HEAD_ROWS]) or 0, settings.decimal)
    found = found.only(np.flatnonzero([not is_summary_row(sheet.cells(r, 3)) for r in found.rows]))
    ids, index = numbered(_imagej_rois(found))
    counts = np.bincount(index)
    period = len(index) // int(counts.min())
    if counts.min() < counts.max() and np.array_equal(index[period:], index[:-period]):
        ids, index = numbered([str(row % period + 1) for row in range(len(index))])  # equal areas
        counts = np.bincount(index)
    if counts.min() < max(counts.max(), 2):
        raise InputError(
            f"{sheet.name} does not measure the same ROIs in every frame. In ImageJ's ROI Manager, "
            "use Multi Measure with 'One row per slice'."
        )
    frames = np.empty(len(index))
    frames[np.argsort(index, kind="stable")] = np.tile(np.arange(counts[0]), len(ids))
    measures = measures_of(found, None)
    wanted = replace(settings, dataset=settings.dataset or "mean")
    return _traces(found, measures, ("frame", frames), Cells(ids), index, sheet.name, wanted)


FORMAT = SheetFormat(
    "a long table", _read, lambda head: long_header(head) is not None, {"dataset", "channel"}, True
)
IMAGEJ_FORMAT = SheetFormat(
    "ImageJ's results", _read_imagej, lambda head: _imagej_header(head) is not None, {"dataset"}
)
