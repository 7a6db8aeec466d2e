"""ROI measurements as microscope software exports them: ZEN, LAS X, NIS-Elements and MetaFluor.

Each has a header with a time and a column for each ROI and measurement. They differ in how those
are named, and in the rows that they put between the frames.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from napari_gml._utils.text import counted, quoted
from napari_gml.errors import InputError
from napari_gml.io.choices import choose, left_out, pick
from napari_gml.io.tables.headers import (
    is_clock,
    is_summary_row,
    is_units_row,
    plain,
    time_unit_s,
    with_time_unit,
)
from napari_gml.io.tables.layout.columns import Columns
from napari_gml.io.tables.readers.plain import read_traces
from napari_gml.io.tables.readers.sheets import SheetFormat
from napari_gml.io.tables.recording.traces import completed, traces_table
from napari_gml.io.tables.roles.long import time_column
from napari_gml.io.tables.roles.measurements import Measured, one_measurement
from napari_gml.io.tables.text.numbers import is_number, is_text
from napari_gml.io.tables.text.sheet import Sheet, as_typed
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

_Parser = Callable[[str], tuple[str, str] | None]  # a column's ROI and measurement

_ZEN = re.compile(r"(?:.*::)?(.+)[_ ](R[0-9]+)[_ ]([\w ]+)(?:!!\w)?", re.IGNORECASE)
_NIS = re.compile(r"(?:ROI ?)?#([0-9]+) *\((.+)\)(?: *\[.*\])?", re.IGNORECASE)
_METAFLUOR = re.compile(r"(R[0-9]+) (W[0-9]+ .+|R[0-9]+.*|Area.*)", re.IGNORECASE)
_REGION = re.compile(r'"?Region ([0-9]+): \[')
_LAS_AXIS = re.compile(r"Axis *\[(.*)\]", re.IGNORECASE)
_USES = {"dataset", "channel"}


def _zen(name: str) -> tuple[str, str] | None:
    """Channel1_R2_IntensityMean::GFP_R2_IntensityMean!!R, where GFP is the channel's name."""
    match = _ZEN.fullmatch(name)
    is_zens = match and ("!!" in name or match[3].lower().startswith(("intensity", "area")))
    return (match[2], f"{match[1]} {match[3]}") if match and is_zens else None


def _nis(name: str) -> tuple[str, str] | None:
    """#2 (Ratio 340/380)."""
    return (match[1], match[2]) if (match := _NIS.fullmatch(name)) else None


def _metafluor(name: str) -> tuple[str, str] | None:
    """R2 W1 Avg is region 2 at wavelength 1, and R2 R1 is its first ratio."""
    match = _METAFLUOR.fullmatch(name.strip('"'))  # Excel keeps quotes that follow a space
    return (match[1], re.sub(r"^[Rr]([0-9]+)$", r"Ratio \1", match[2])) if match else None


def _headers(sheet: Sheet, parse: _Parser) -> list[int]:
    """The rows that name a time, and some ROI's measurement in this program's way."""
    rows = (row for row in range(len(sheet)) if not sheet.line(row).lstrip('" ')[:1].isdecimal())
    return [
        row
        for row in rows
        if any(map(parse, names := sheet.cells(row, 40))) and _time_column(names) is not None
    ]


def _time_column(header: list[str]) -> int | None:
    """ZEN's is Time::Relative Time!!R."""
    names = ["Time" if name.casefold().startswith("time::") else name for name in header]
    clocks = [i for i, name in enumerate(names) if is_clock(name)]
    return clocks[time_column([names[i] for i in clocks]) or 0] if clocks else None


def _read(parse: _Parser, sheet: Sheet, settings: RecordingSettings) -> Table:
    top, rows, notes = _longest_stretch(sheet, _headers(sheet, parse))
    header = sheet.cells(top)
    time = _time_column(header) or 0
    header[time] = header[time] if is_clock(header[time]) else "Time"
    measured: Measured = {i: parts for i, cell in enumerate(header) if (parts := parse(cell))}
    if rows and is_text(sheet.padded(rows[0], time + 1)[time]):
        header = with_time_unit(header, sheet.cells(rows[0]))
    ids, chosen = one_measurement(measured, sheet.name, settings)
    others = [
        cell.partition("::")[0]
        for i, cell in enumerate(header)
        if cell and i not in measured and not is_clock(cell)
    ]
    notes += chosen + left_out("Columns of no ROI were left out", others)
    return completed(_frames(sheet, header, rows, time, ids, settings), *notes)


def _is_metafluor(head: Sheet) -> bool:
    """A log may list hundreds of regions before its header, or have no header at all."""
    lines = [line.lstrip('"') for line in head[:5].lines()]
    is_log = lines[0].startswith("File") and any(
        line.startswith(("Date", "Region")) for line in lines
    )
    is_log = is_log and head.path is not None and head.path.suffix.lower() == ".log"
    return is_log or any(map(_REGION.match, lines)) or bool(_headers(head, _metafluor))


def _read_metafluor(sheet: Sheet, settings: RecordingSettings) -> Table:
    if _headers(sheet, _metafluor):
        return _read(_metafluor, sheet, settings)
    firsts = sheet.head(len(sheet), 2)
    rows = [
        row for row, cells in enumerate(firsts) if len(cells) > 1 and all(map(is_number, cells))
    ]
    is_headed = bool(rows) and len(sheet.cells(rows[0] - 1)) == len(sheet.cells(rows[0])) > 2
    if not rows or is_headed or settings.cells_in != "auto":
        return read_traces(sheet, settings)
    width = len(sheet.cells(rows[0])) - 1
    values = Columns(sheet, [], np.array(rows), settings.decimal).numbers(*range(1, width + 1))
    regions = [int(m[1]) for line in sheet[: rows[0]].lines() if (m := _REGION.match(line))]
    names = ["W1 Avg"] if width in (1, max(regions, default=0)) else []
    if width % 3 == 0:  # two wavelengths and their ratio, which is rounded to hundredths
        with np.errstate(all="ignore"):
            misfit = np.abs(values[:, 0::3] / values[:, 1::3] - values[:, 2::3])
        names = ["W1 Avg", "W2 Avg", "Ratio 1"] if np.mean(misfit < 0.02) > 0.9 else names
    if not names:
        raise InputError(
            f"{sheet.name} is a MetaFluor log with no header, so its {width} columns may be "
            "regions, wavelengths or ratios. Log it again with its header; or, if each column is "
            "a cell, give --cells-in columns."
        )
    measured = {i + 1: (f"R{i // len(names) + 1}", names[i % len(names)]) for i in range(width)}
    ids, notes = one_measurement(measured, sheet.name, settings)
    note = f"{sheet.name} has no header. Its columns were read as {quoted(names)} for each region."
    frames = list(range(rows[0], len(sheet)))
    return completed(_frames(sheet, ["Time (sec)"], frames, 0, ids, settings), note, *notes)


def _longest_stretch(sheet: Sheet, headers: list[int]) -> tuple[int, list[int], tuple[str, ...]]:
    """A header and its rows. MetaFluor starts anew when regions change or its clock is reset."""
    changed = [b for a, b in pairwise(headers) if sheet.line(a) != sheet.line(b)]
    below = range(headers[0], len(sheet))
    resets = [row for row in below if "clock reset" in sheet.line(row)[:80].lower()]
    starts = sorted({headers[0], *changed, *resets})
    start, stop = max(pairwise([*starts, len(sheet)]), key=lambda pair: pair[1] - pair[0])
    others = len(sheet) - headers[0] - (stop - start) - (len(starts) - 1)
    note = (
        f"{sheet.name} starts anew, with other regions or a reset clock. Its longest stretch, from "
        f"line {sheet.line_numbers[start]}, was read; {counted(others, 'row')} were left out."
    )
    top = max(row for row in headers if row <= start)
    rows = [row for row in range(start + 1, stop) if row not in headers]
    return top, rows, (note,) * (others > 0)


def _frames(
    sheet: Sheet,
    header: list[str],
    rows: list[int],
    time: int,
    ids: dict[int, str],
    settings: RecordingSettings,
) -> Table:
    """Read the rows that have a time and values; the others are units, event marks or totals."""
    frames, skipped, columns = [], [], list(ids)
    for row in rows:
        start = sheet.cells(row, max(time, columns[0]) + 2)
        is_usual = len(start) > columns[0] and is_number(start[columns[0]])
        cells = start if is_usual else sheet.cells(row)
        moment = "".join(cells[time:][:1])
        has_values = is_usual or any(is_number(cells[i]) for i in columns if i < len(cells))
        is_mark = any(is_text(cells[i]) for i in (time + 1, columns[0]) if i < len(cells))
        is_frame = has_values or (moment[:1].isdecimal() and not is_mark)
        if is_frame and not is_summary_row(cells[:1]):
            frames.append(row)
        elif not is_units_row([moment]) and not is_units_row(cells):
            skipped.append(" ".join(filter(None, cells[:2])))
    if not frames:
        raise InputError(f"{sheet.name} has a header but no frames. Export the table again.")
    found = Columns(sheet, header, np.array(frames), settings.decimal)
    clock = found.times(time, of_frames=True)
    table = traces_table(found.numbers(*columns), list(ids.values()), sheet.name, settings, clock)
    return completed(table, *left_out("Rows that are no frames were left out", skipped))


def _las_blocks(sheet: Sheet) -> list[tuple[int, int]]:
    """The row and column of each channel's 'Axis [s]'; channels lie below or beside each other."""
    starts = (line.lstrip('",;\t ')[:4].lower() for line in sheet.lines())
    rows = [row for row, start in enumerate(starts) if start == "axis"]
    return [
        (row, column)
        for row in rows
        for column, name in enumerate(sheet.cells(row))
        if _LAS_AXIS.fullmatch(name)
    ]


def _read_las(sheet: Sheet, settings: RecordingSettings) -> Table:
    blocks = _las_blocks(sheet)
    titles = [sheet.padded(row - 1, column + 1)[column] if row else "" for row, column in blocks]
    names = [
        title if is_text(title) and titles.count(title) == 1 else f"Channel {number}"
        for number, title in enumerate(titles, 1)
    ]
    if settings.dataset:
        chosen = names.index(choose(sheet.name, "channel", names, settings.dataset))
    else:
        chosen = pick(sheet.name, "channel", names, settings.channel)
    top, left = blocks[chosen]
    header = sheet.cells(top)
    if time_unit_s(header[left]) is None and plain(header[left]) not in ("axis", "axisframes"):
        raise InputError(
            f"{sheet.name} runs along '{header[left]}', which is not time. In LAS X, export the "
            "stack profile of a time series."
        )
    right = min((c for row, c in blocks if row == top and c > left), default=len(header))
    bottom = min(
        (row - is_text(sheet.cells(row - 1)[0]) for row, _ in blocks if row > top),
        default=len(sheet),
    )
    rois = {
        i: as_typed(re.sub(r" *\[.*\]$", "", header[i]))
        for i in range(left + 1, right)
        if header[i]
    }
    below = sheet.padded(min(top + 1, len(sheet) - 1), right)
    rois = {i: roi for i, roi in rois.items() if header[i].endswith("]") or not is_text(below[i])}
    if not rois:
        raise InputError(f"{sheet.name} holds only times. Draw ROIs in LAS X, and export again.")
    plainly = replace(settings, dataset=None, channel=None)
    ids, notes = one_measurement({i: (roi, "mean") for i, roi in rois.items()}, sheet.name, plainly)
    others = [name for name in names if name != names[chosen]]
    notes += left_out(f"{names[chosen]} was read. Left out", others)
    rows = list(range(top + 1, bottom))
    return completed(_frames(sheet, header, rows, left, ids, settings), *notes)


FORMATS = (
    SheetFormat("a ZEN table", partial(_read, _zen), lambda head: _headers(head, _zen), _USES),
    SheetFormat("a NIS-Elements table", partial(_read, _nis), lambda h: _headers(h, _nis), _USES),
    SheetFormat("a MetaFluor log", _read_metafluor, _is_metafluor, _USES | {"cells_in"}),
    SheetFormat("a LAS X table", _read_las, _las_blocks, _USES),
)
