"""Tables with a row for each spike: its time and its neuron."""

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.text import natural_key, quoted
from napari_gml.errors import InputError
from napari_gml.io.tables.limits import MAX_DURATION_S, check_cells
from napari_gml.io.tables.margins import MOST_TITLE_ROWS
from napari_gml.io.tables.numbers import is_number, to_number
from napari_gml.io.tables.records import (
    find_column,
    parse_names,
    parse_numbers,
    records_of,
)
from napari_gml.io.tables.sheet import Sheet, plain
from napari_gml.io.tables.timing import is_time, time_unit_s
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.settings import RecordingSettings

_NEURON = ("neuron", "neuronid", "cell", "cellid", "unit", "unitid", "roi", "id")
_AFTER_LAST_SPIKE_S = 1e-3  # the table does not say when the recording ended


def spike_header(sheet: Sheet) -> int | None:
    """The row of the header, if this is a table of spikes."""
    for row in range(min(len(sheet), MOST_TITLE_ROWS)):
        names = sheet.cells(row, 20)
        neuron = [i for i, name in enumerate(names) if plain(name) in _NEURON]
        if neuron and any(map(is_time, names)):
            below = [sheet.cells(r, 20) for r in range(row + 1, min(row + 20, len(sheet)))]
            ids = [cells[neuron[0]] for cells in below if len(cells) > neuron[0]]
            is_one_trace = len(set(filter(_is_fraction, ids))) > 0.6 * len(ids)
            return None if is_one_trace else row
    return None


def read_spikes(sheet: Sheet, header_row: int, settings: RecordingSettings) -> Table:
    records = records_of(sheet, header_row, settings)
    if records.empty:
        raise InputError(f"{sheet.name} lists no spikes, so there are no events. Add them.")
    time = min(filter(is_time, records.columns), key=lambda name: time_unit_s(name) is None)
    unit = time_unit_s(time)
    times_s = parse_numbers(records, time, required=True)[:, 0] * (unit or 1)
    outside = (times_s < 0) | (times_s > MAX_DURATION_S)
    if outside.any():
        raise InputError(
            f"{sheet.name}, line {records.index[outside][0]}: a spike at {times_s[outside][0]:g} s "
            f"is outside 0 to {MAX_DURATION_S:,} s. Count time from the start of the recording, "
            "and name the column time_s or time_ms."
        )
    names = parse_names(records, find_column(records, _NEURON) or "")
    ids = sorted(set(names), key=lambda name: (natural_key(name), name))
    check_cells(sheet.name, len(ids))
    index_of = {name: index for index, name in enumerate(ids)}
    cell_index = np.array([index_of[name] for name in names])
    if records.shape[1] > 2:
        _refuse_long_traces(times_s, cell_index, sheet.name)
    order = np.argsort(times_s, kind="stable")
    spikes = Spikes(times_s[order], cell_index[order], float(times_s.max()) + _AFTER_LAST_SPIKE_S)
    no_unit = () if unit else (f"'{time}' states no unit and was read as seconds.",)
    return Table(
        Cells(tuple(ids)), spikes=spikes, notes=records.attrs["notes"] + no_unit + _lookalikes(ids)
    )


def _is_fraction(cell: str) -> bool:
    return is_number(cell) and (to_number(cell, ".") or to_number(cell, ",") or 0) % 1 > 0


def _refuse_long_traces(times_s: Floats, cell_index: Ints, name: str) -> None:
    cells, moments = cell_index.max() + 1, len(np.unique(times_s))
    if cells > 1 and moments >= 10 and cells * moments == len(times_s):
        raise InputError(
            f"{name} lists every cell at every time, so it holds traces and not spikes. "
            "Pivot it to one column for each cell."
        )


def _lookalikes(ids: list[str]) -> tuple[str, ...]:
    folded = [name.casefold() for name in ids]
    if len(set(folded)) == len(ids):
        return ()
    alike = [name for name, key in zip(ids, folded, strict=True) if folded.count(key) > 1]
    return (f"Ids that differ only in letter case count as different cells: {quoted(alike)}.",)
