"""Axion's spike list: settings in the first two columns, spikes beside them, wells below."""

from dataclasses import replace

from napari_gml.errors import InputError
from napari_gml.io.tables.lists import Listing, read_listing
from napari_gml.io.tables.sheet import MAX_TITLE_ROWS, Sheet, plain
from napari_gml.io.tables.sources import sheet_format
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings


def _header_row(sheet: Sheet) -> int | None:
    for row in range(min(len(sheet), MAX_TITLE_ROWS)):
        keys = [plain(name) for name in sheet.cells(row, 5)]
        has_settings = keys[0] == "investigator" or keys[1:2] == [""]
        if has_settings and keys[2:4] in (["times", "electrode"], ["times", "well"]):
            return row
    return None


def _read(sheet: Sheet, settings: RecordingSettings) -> Table:
    first = _header_row(sheet) or 0
    header = ["", "", *sheet.cells(first)[2:]]
    footers = (
        row
        for row in range(first + 1, len(sheet))
        if sheet.lines[row][:20].lstrip('" ').lower().startswith("well information")
    )
    rows = list(range(first + 1, next(footers, len(sheet))))
    # The settings may run on below the last spike, and hold commas of their own.
    electrodes = sheet.column(rows, 3)
    times = sheet.column(rows[:1000], 2) + ["0"] * len(rows)
    rows = [
        row
        for row, time, name in zip(rows, times, electrodes, strict=False)
        if name and time[:1].isdecimal() and sheet.lines[row] != sheet.lines[first]
    ]
    if not rows:
        raise InputError(f"{sheet.name} lists no spikes. Check the spike detector in AxIS.")
    return read_listing(
        Listing(sheet, header, rows, settings.decimal), replace(settings, channel=None)
    )


FORMAT = sheet_format(
    "Axion's spike list", _read, lambda head: _header_row(head) is not None, {"dataset"}
)
