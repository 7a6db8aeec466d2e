"""Exports from electrode arrays that are not read, so that each is named for what it is."""

import re
from functools import partial
from typing import NoReturn

from napari_gml.errors import InputError
from napari_gml.io.tables.headers import plain
from napari_gml.io.tables.readers.sheets import SheetFormat
from napari_gml.io.tables.text.numbers import is_number
from napari_gml.io.tables.text.sheet import HEAD_ROWS, Sheet
from napari_gml.settings import RecordingSettings

_METRIC = re.compile(
    r"(?:numberof(?:spikes|(?:network)?bursts|activeelectrodes)|spikecount|burstcount"
    r"|(?:weighted)?meanfiringrate|spikerate|burst(?:duration|frequency)|synchronyindex"
    r"|wellaverages|treatmentaverages)(?:avg|std)?(?:hz|s|sec|ms)?"
)


def _metrics(cells: list[str]) -> int:
    return sum(bool(_METRIC.fullmatch(plain(cell))) for cell in cells if cell[:1].isalpha())


def _holds_metrics(head: Sheet) -> bool:
    rows = head.head(HEAD_ROWS, 30)
    # Traces may have such figures in a title or footer, or in a few columns among many.
    sides = [cells[0] for cells in rows]
    is_listed = _metrics(sides) >= 2 and sum(map(is_number, sides)) < len(sides) / 2
    is_counted = any("intervalstarts" in map(plain, cells[:3]) for cells in rows)
    return is_listed or is_counted or any(_metrics(row) >= max(2, len(row) / 4) for row in rows)


def _refuse(problem: str, sheet: Sheet, settings: RecordingSettings) -> NoReturn:
    raise InputError(f"{sheet.name} {problem}")


_MCS = (
    "is an ASCII export of Multi Channel Systems' MC_DataTool, a format that is not read. "
    "Export the spike times as CSV with time_s and electrode, or with a column for each."
)
_METRICS = (
    "holds metrics of wells or electrodes, such as counts and firing rates, and not their "
    "spikes. Export the spike list, with the time and the electrode of each spike."
)
MCS_FORMAT = SheetFormat(
    "MC_DataTool's text", partial(_refuse, _MCS), lambda head: "MC_DataTool" in head.line(0)[:20]
)
METRICS_FORMAT = SheetFormat("a plate's metrics", partial(_refuse, _METRICS), _holds_metrics)
