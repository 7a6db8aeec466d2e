"""Axion's spike list: settings in the first two columns, spikes beside them, wells below."""

import re
from dataclasses import replace

import numpy as np

from napari_gml.errors import InputError
from napari_gml.io.formats import Parts
from napari_gml.io.tables.headers import plain
from napari_gml.io.tables.layout.columns import Columns
from napari_gml.io.tables.readers.long import read_columns
from napari_gml.io.tables.readers.sheets import SheetFormat
from napari_gml.io.tables.text.sheet import MAX_TITLE_ROWS, Sheet
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

_FOOTER = re.compile(r'[" ]*well information', re.IGNORECASE)


def _header_row(sheet: Sheet) -> int | None:
    for row, cells in enumerate(sheet.head(MAX_TITLE_ROWS, 5)):
        keys = [plain(name) for name in cells]
        has_settings = keys[0] == "investigator" or keys[1:2] == [""]
        if has_settings and keys[2:4] in (["times", "electrode"], ["times", "well"]):
            return row
    return None


def _read(sheet: Sheet, settings: RecordingSettings) -> Table | Parts:
    first = _header_row(sheet) or 0
    kept = np.arange(len(sheet)) > first
    # Only rows with something in the first two columns need a look: the rest are spikes.
    doubtful = kept.copy()
    doubtful[sheet.starting(2 * (sheet.delimiter or " "))] = False
    doubtful[first + 1 : first + 1000] = doubtful[-1000:] = True
    for row in np.flatnonzero(doubtful & kept).tolist():
        if _FOOTER.match(sheet.line(row)):
            kept[row:] = False
            break
        time, name = sheet.padded(row, 4)[2:]
        # The settings may run on below the last spike, and hold commas of their own.
        kept[row] = bool(name) and time[:1].isdecimal()
    if not kept.any():
        raise InputError(f"{sheet.name} lists no spikes. Check the spike detector in AxIS.")
    header = ["", "", *sheet.cells(first)[2:]]
    found = Columns(sheet, header, np.flatnonzero(kept), settings.decimal)
    return read_columns(found, replace(settings, channel=None))


FORMAT = SheetFormat(
    "Axion's spike list", _read, lambda head: _header_row(head) is not None, {"dataset"}, True
)
