"""A table of where the cells are: id, x and y in pixels, module, or both."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.cell_ids import ID_COLUMNS, match_ids, repeated
from napari_gml.io.limits import check_cells
from napari_gml.io.tables.layout.columns import numbered
from napari_gml.io.tables.records import (
    Records,
    as_labels,
    find_column,
    parse_names,
    parse_numbers,
    read_records,
)
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import RecordingSettings

_SPELLINGS = ("{}px", "{}", "{}pixels", "{}pixel", "{}m", "centroid{}", "locationcenter{}")
_PIXELS = {axis: tuple(name.format(axis) for name in _SPELLINGS) for axis in "yx"}
_MICRONS = {axis: (f"{axis}um",) for axis in "yx"}
_MODULE = ("module", "stripe")


def with_positions(table: Table, path: str | Path, settings: RecordingSettings) -> Table:
    """The table with the positions and modules that a file gives its cells.

    Parameters
    ----------
    table
        With spikes or events, a listed cell that never fires is added to it.
    path
        A CSV file or workbook with a row for each of the table's cells.
    settings
        They give the pixel size, for positions in µm, and say how the text is read.

    Returns
    -------
    Table
        Its cells' positions are cells × (y, x), in pixels.
    """
    records = read_records(path, settings, {*ID_COLUMNS, *_PIXELS["x"], *_PIXELS["y"], "module"})
    source = records.attrs["name"]
    check_cells(source, len(records))
    positions = _positions(records, settings.pixel_size or table.pixel_size)
    names, notes = _names(records, table.cells.ids)
    if table.spikes is None and _count_from_zero(names, table.cells.ids):
        names = [str(int(name) + 1) for name in names]
        notes.append(f"{source} counts cells from 0, and the recording from 1. Its id 0 is cell 1.")
    found = match_ids(names, table.cells.ids)
    row_of = {table.cells.ids[found[name]]: row for row, name in enumerate(names) if name in found}
    if unplaced := [name for name in table.cells.ids if name not in row_of]:
        raise InputError(
            f"{source} gives no position for {quoted(unplaced)}; its ids are {quoted(names)}. "
            "List every cell of the recording, under the same id."
        )
    extra = {name: row for row, name in enumerate(names) if name not in found}
    if status := find_column(records, ["status"]):  # Inscopix also lists its rejected cells
        statuses = records[status].str.lower().tolist()
        extra = {name: row for name, row in extra.items() if statuses[row] != "rejected"}
    if extra and (table.values is None or table.values.dtype == np.bool_):
        table, row_of = _with_silent_cells(table, list(extra)), row_of | extra
    elif extra:
        notes.append(f"{source} lists cells with no trace, which are left out: {quoted([*extra])}.")
    rows = [row_of[name] for name in table.cells.ids]
    cells = replace(
        table.cells,
        positions_px=table.cells.positions_px if positions is None else positions[rows],
        modules=_modules(records, rows) or table.cells.modules,
    )
    return replace(table, cells=cells, notes=(*table.notes, *records.attrs["notes"], *notes))


def _positions(records: Records, pixel_size: float | None) -> Floats | None:
    """Rows × (y, x) in pixels; None for only modules, or both columns empty as in neurons.csv."""
    source = records.attrs["name"]
    for spellings, unit in ((_PIXELS, 1.0), (_MICRONS, pixel_size)):
        y, x = (find_column(records, spellings[axis]) for axis in "yx")
        if y is None or x is None:
            continue
        if unit is None:
            raise InputError(f"{source} is in µm, not in pixels. Give --pixel-size as well.")
        if np.isnan(parse_numbers(records, y, x)).all():
            return None
        return parse_numbers(records, y, x, required=True) / unit
    axes = [name for unit in (_PIXELS, _MICRONS) for names in unit.values() for name in names]
    if find_column(records, _MODULE) and not find_column(records, axes):
        return None
    raise InputError(
        f"{source} has no columns x and y; its header is {quoted(list(records.columns))}. "
        "Give it the header id,x,y."
    )


def _names(records: Records, ids: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """The id of each row, and a note if rows had to be matched by their order."""
    source = records.attrs["name"]
    # ImageJ's Label names the image, so its row number, which has no header, comes first.
    column = find_column(records, (*ID_COLUMNS[:-1], "", "label"))
    names = [] if column is None else parse_names(records, column)
    if not column and len(records) == len(ids) and len(match_ids(names, ids)) < len(ids):
        return list(ids), [f"{source} has no id column, so its rows were matched by their order."]
    if column is None:
        raise InputError(
            f"{source} has no id column, and {len(records)} rows for {len(ids)} cells. "
            "Add a column named id."
        )
    if twice := repeated(names):
        raise InputError(f"{source} lists {quoted(twice)} more than once. Keep one row per cell.")
    return names, []


def _count_from_zero(names: list[str], ids: tuple[str, ...]) -> bool:
    """Whether the names are 0 to N − 1 for the cells 1 to N, as unnamed cells are numbered."""
    numbers = [str(number) for number in range(len(ids) + 1)]
    return set(names) == set(numbers[:-1]) and list(ids) == numbers[1:]


def _modules(records: Records, rows: list[int]) -> tuple[str, ...] | None:
    column = find_column(records, _MODULE)
    names = [] if column is None else as_labels(list(records[column].iloc[rows]))
    return tuple(names) if any(names) else None


def _with_silent_cells(table: Table, names: list[str]) -> Table:
    ids = [*table.cells.ids, *names]
    sites = table.cells.electrodes and (*table.cells.electrodes, *[""] * len(names))
    if table.spikes is None:
        assert table.values is not None
        values = np.pad(table.values, ((0, 0), (0, len(names))))
        return replace(table, cells=Cells(tuple(ids), electrodes=sites), values=values)
    in_order, place = numbered(ids)
    spikes = replace(table.spikes, cell_index=place[table.spikes.cell_index])
    sites = sites and tuple(sites[index] for index in np.argsort(place))
    return replace(table, cells=Cells(in_order, electrodes=sites), spikes=spikes)
