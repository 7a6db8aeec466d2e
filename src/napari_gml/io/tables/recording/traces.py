"""From frames × cells to a table of traces or events, and what programs store beside them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.cell_ids import check_distinct
from napari_gml.io.limits import check_cells
from napari_gml.io.tables.headers import time_unit_s
from napari_gml.io.tables.layout.wide import Wide
from napari_gml.io.tables.recording.clock import on_even_clock
from napari_gml.io.tables.roles.wide import Clock, wide_roles
from napari_gml.io.units import allowed
from napari_gml.model.recording import Cells, SummaryImages, Table
from napari_gml.settings import RecordingSettings

_LARGE = 20_000_000  # values; above this, single precision is not widened


def wide_table(
    wide: Wide, source: str, settings: RecordingSettings, clock: Clock | None = None
) -> Table:
    """Steps 3 and 4 for frames × columns, of which some may be a clock or no cell."""
    found = wide_roles(wide, source, settings, clock)
    table = traces_table(found.values, found.ids, found.source, settings, found.clock)
    return completed(table, *found.notes, *wide.unless_timed * (table.fps is None))


def traces_table(
    values: Array,
    ids: Sequence[str],
    source: str,
    settings: RecordingSettings,
    clock: Clock | None = None,
) -> Table:
    """A table from ``values`` of frames × cells; it holds events if they are all 0 or 1.

    The clock gives the frame rate, and frames that it skips become gaps. ``source`` names the
    values in messages.
    """
    if not values.size:
        raise InputError(f"{source} holds no frames. Check that the recording was saved.")
    check_cells(source, len(ids))
    check_distinct(ids, source)
    values = values.astype(float_type(values.dtype, values.size), copy=False)
    if np.isinf([np.fmin.reduce(values, None), np.fmax.reduce(values, None)]).any():
        values = np.where(np.isinf(values), np.nan, values)
    fps, notes, origin = None, tuple[str, ...](), source
    if clock is not None:
        values, fps, notes = on_even_clock(values, clock, source, typed=settings.fps is not None)
        start_s = clock[1][0] * (time_unit_s(clock[0]) or 1)
        if fps and abs(start_s) * fps > 1.5:
            origin += f", counting time from its first frame, at {start_s:,.10g} s"
    if _are_events(values):
        note = f"{source} holds events (0 and 1). Its gaps count as frames with no event."
        notes += (note,) * bool(np.isnan(values).any())
        values = values == 1
    return Table(Cells(tuple(ids)), values, fps=fps, notes=notes, origin=origin)


def completed(
    table: Table,
    *notes: str,
    fps: float | None = None,
    positions: Floats | None = None,
    image: Array | None = None,
) -> Table:
    """Add notes, and what a program stores: a rate in Hz, cells × (y, x) in pixels, an image."""
    if positions is not None and np.isfinite(positions).all():
        table = replace(table, cells=replace(table.cells, positions_px=positions))
    elif positions is not None:
        notes += ("Some ROIs have no pixels, so no positions were read.",)
    if image is not None and image.ndim == 2 and min(image.shape) > 1:
        picture = np.nan_to_num(image.astype("f4"))
        table = replace(table, summary=SummaryImages(picture, picture))
    return replace(table, fps=table.fps or allowed("fps", fps), notes=notes + table.notes)


def with_planes(table: Table, planes: Array | None, count: float | None = None) -> Table:
    """Say when in a frame each cell is read, from its plane, of ``count`` imaged in turn."""
    if planes is None or not np.all(planes >= 0) or np.ptp(planes) == 0:
        return table
    offsets = planes / np.fmax(count or 0, planes.max() + 1)
    return replace(table, cells=replace(table.cells, frame_offsets=offsets))


def accepted_cells(
    accepted: Bools, ids: Sequence[str], source: str, program: str
) -> tuple[Ints, list[str], tuple[str, ...]]:
    """The indices and ids of the cells that a program accepted, and a note on the others."""
    kept = np.flatnonzero(accepted)
    if not len(kept):
        raise InputError(f"No ROI in {source} is marked as a cell. Mark some in {program}.")
    check_cells(source, len(kept))
    rejected = [ids[index] for index in np.flatnonzero(~accepted).tolist()]
    note = (
        f"Of {len(ids):,} ROIs, the {len(kept):,} marked as cells were read. Left out, as rejected "
        f"in {program}: {len(rejected):,} ({quoted(rejected)})."
    )
    return kept, [ids[index] for index in kept.tolist()], (note,) * bool(rejected)


def centre_of(footprint: Array) -> tuple[float, float]:
    """The weighted (row, column) of a footprint's core; ICA leaves noise all over the frame."""
    weights = np.nan_to_num(footprint.astype(float))
    rows, columns = np.nonzero(weights > 0.3 * max(weights.max(), 0))
    if not len(rows):
        return np.nan, np.nan
    y, x = np.average([rows, columns], axis=1, weights=weights[rows, columns])
    return y, x


def float_type(stored: np.dtype[Any], size: int) -> type[np.floating[Any]]:
    """The type in which so many values are kept."""
    return np.float32 if size > _LARGE and np.can_cast(stored, np.float32) else np.float64


def _are_events(values: Floats) -> bool:
    """The first frames spare a large table of traces the passes over all of it."""
    is_binary = all(np.all((v == 0) | (v == 1) | np.isnan(v)) for v in (values[:10], values))
    return is_binary and not np.isnan(values).all()
