"""Sheets with a row or a column for each cell: of traces, of events, or of spike times."""

from collections.abc import Callable
from contextlib import suppress

from napari_gml.errors import InputError
from napari_gml.io.formats import Parts
from napari_gml.io.tables.layout import trains
from napari_gml.io.tables.layout.wide import check_head, wide_from_sheet
from napari_gml.io.tables.readers.long import read_columns
from napari_gml.io.tables.readers.sheets import SheetFormat
from napari_gml.io.tables.recording.spikes import named_trains_table
from napari_gml.io.tables.recording.traces import wide_table
from napari_gml.io.tables.text.numbers import is_number, to_number
from napari_gml.io.tables.text.sheet import HEAD_ROWS, Sheet
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings


def read_traces(sheet: Sheet, settings: RecordingSettings) -> Table:
    """The whole path for a sheet of traces or events."""
    return wide_table(wide_from_sheet(sheet, settings), sheet.name, settings)


def _begins_as(layout: Callable[..., object], sheet: Sheet, *most: int) -> bool:
    """This must not fail on an unclear decimal mark or on stray text, which the reader names."""
    cells = (cell for cells in sheet.head(HEAD_ROWS, 5) for cell in cells)
    has_commas = any(is_number(cell) and to_number(cell, ".") is None for cell in cells)
    with suppress(InputError):
        return layout(sheet[:HEAD_ROWS], "comma" if has_commas else "point", *most) is not None
    return False


def _holds_spikes(head: Sheet) -> bool:
    layouts = ((trains.in_pairs, ()), (trains.in_columns, (50,)), (trains.in_rows, (200,)))
    return any(_begins_as(layout, head, *most) for layout, most in layouts)


def _read_spikes(sheet: Sheet, settings: RecordingSettings) -> Table | Parts:
    if _begins_as(trains.in_pairs, sheet) and (pairs := trains.in_pairs(sheet, settings.decimal)):
        return read_columns(pairs, settings)
    by_column = settings.cells_in == "columns" or (
        settings.cells_in == "auto" and _begins_as(trains.in_columns, sheet, 50)
    )
    found = (trains.in_columns if by_column else trains.in_rows)(sheet, settings.decimal)
    if found is None:
        raise InputError(
            f"{sheet.name} begins like spike times with a {'column' if by_column else 'row'} for "
            "each unit, but not all of them rise to the end. Sort each unit's times, or list the "
            "spikes under the header time_s,neuron."
        )
    return named_trains_table(found, sheet.name, settings)


SPIKES_FORMAT = SheetFormat(
    "a table of spike times",
    _read_spikes,
    _holds_spikes,
    {"cells_in", "dataset"},
    may_hold_wells=True,
)
FORMAT = SheetFormat(
    "a plain table",
    read_traces,
    lambda head: True,
    {"cells_in", "dataset", "channel", "interleaved"},
    check_head=check_head,
)
