"""ROI measurements as microscope software exports them: ZEN, LAS X, NIS-Elements and MetaFluor.

Each has a header with a time and a column for each ROI and measurement. They differ in how those
are named, and in the rows that they put between the frames.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

from napari_gml._utils.text import counted, quoted
from napari_gml.errors import InputError
from napari_gml.io.formats import Format
from napari_gml.io.tables.naming import Measured, one_measurement
from napari_gml.io.tables.numbers import is_number, is_text, parse_columns
from napari_gml.io.tables.refusals import choose, pick
from napari_gml.io.tables.series import Clock, completed, traces_table
from napari_gml.io.tables.sheet import Sheet, as_typed, is_summary_row, is_units_row, plain
from napari_gml.io.tables.sources import sheet_format
from napari_gml.io.tables.timing import (
    frame_clock,
    is_counter,
    is_time,
    time_unit_s,
    with_time_unit,
)
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

_Parser = Callable[[str], tuple[str, str] | None]  # a column's ROI and measurement

_ZEN = re.compile(r"(?:.*::)?(.+)_(R[0-9]+)_(\w+)(?:!!\w)?", re.IGNORECASE)
_NIS = re.compile(r"(?:ROI ?)?#([0-9]+) *\((.+)\)(?: *\[.*\])?", re.IGNORECASE)
_METAFLUOR = re.compile(r"(R[0-9]+) (W[0-9]+ .+|R[0-9]+.*|Area.*)", re.IGNORECASE)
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
    match = _METAFLUOR.fullmatch(name)
    return (match[1], re.sub(r"^[Rr]([0-9]+)$", r"Ratio \1", match[2])) if match else None


def _format(name: str, parse: _Parser) -> Format:
    def is_header(sheet: Sheet, row: int) -> bool:
        line = sheet.lines[row].lstrip('" ')
        if line[:1].isdecimal():
            return False
        names = sheet.cells(row, 40)
        return any(map(parse, names)) and _time_column(_time_names(names)) is not None

    def read(sheet: Sheet, settings: RecordingSettings) -> Table:
        headers = [row for row in range(len(sheet)) if is_header(sheet, row)]
        top, rows, notes = _longest_stretch(sheet, headers)
        header = _time_names(sheet.cells(top))
        measured: Measured = {i: parts for i, cell in enumerate(header) if (parts := parse(cell))}
        if rows and is_text(sheet.column(rows[:1], _time_column(header) or 0)[0]):
            header = with_time_unit(header, sheet.cells(rows[0]))
        ids, chosen = one_measurement(measured, sheet.name, settings)
        time = _time_column(header) or 0
        others = [
            cell.partition("::")[0]
            for i, cell in enumerate(header)
            if cell and i not in measured and not (is_time(cell) or is_counter(cell))
        ]
        notes += chosen + [f"Columns of no ROI were left out: {quoted(others)}."] * bool(others)
        return completed(_frames(sheet, rows, (header[time], time), ids, settings), *notes)

    return sheet_format(
        name, read, lambda head: any(is_header(head, r) for r in range(len(head))), _USES
    )


def _time_names(header: list[str]) -> list[str]:
    """ZEN's is Time::Relative Time!!R."""
    return ["Time" if name.casefold().startswith("time::") else name for name in header]


def _time_column(header: list[str]) -> int | None:
    times = [i for i, name in enumerate(header) if is_time(name)]
    counters = [i for i, name in enumerate(header) if is_counter(name)]
    return next(iter(sorted(times, key=lambda i: not time_unit_s(header[i])) + counters), None)


def _longest_stretch(sheet: Sheet, headers: list[int]) -> tuple[int, list[int], list[str]]:
    """A header and its rows. MetaFluor starts anew when regions change or its clock is reset."""
    changed = [b for a, b in pairwise(headers) if sheet.lines[a] != sheet.lines[b]]
    resets = [
        r for r in range(headers[0], len(sheet)) if "clock reset" in sheet.lines[r][:80].lower()
    ]
    starts = sorted({headers[0], *changed, *resets})
    start, stop = max(pairwise([*starts, len(sheet)]), key=lambda pair: pair[1] - pair[0])
    others = len(sheet) - headers[0] - (stop - start) - (len(starts) - 1)
    note = (
        f"{sheet.name} starts anew, with other regions or a reset clock. Its longest stretch, from "
        f"line {sheet.line_numbers[start]}, was read; {counted(others, 'row')} were left out."
    )
    top = max(row for row in headers if row <= start)
    return top, [row for row in range(start + 1, stop) if row not in headers], [note] * (others > 0)


def _frames(
    sheet: Sheet,
    rows: list[int],
    time: tuple[str, int],
    ids: dict[int, str],
    settings: RecordingSettings,
) -> Table:
    """Read the rows that have a time and values; the others are units, event marks or totals."""
    frames, skipped, columns = [], [], list(ids)
    for row in rows:
        start = sheet.cells(row, max(time[1], columns[0]) + 2)
        is_usual = len(start) > columns[0] and is_number(start[columns[0]])
        cells = start if is_usual else sheet.cells(row)
        moment = "".join(cells[time[1] :][:1])
        has_values = is_usual or any(is_number(cells[i]) for i in columns if i < len(cells))
        is_mark = any(is_text(cells[i]) for i in (time[1] + 1, columns[0]) if i < len(cells))
        if not is_summary_row(cells[:1]) and (
            has_values or (moment[:1].isdecimal() and not is_mark)
        ):
            frames.append(row)
        elif not is_units_row([moment]) and not is_units_row(cells):
            skipped.append(" ".join(filter(None, cells[:2])))
    if not frames:
        raise InputError(f"{sheet.name} has a header but no frames. Export the table again.")
    clock = _clock(sheet, frames, *time, settings)
    values = parse_columns(sheet, frames, columns, settings.decimal)
    table = traces_table(values, list(ids.values()), sheet.name, settings, clock)
    note = f"Rows that are no frames were left out: {quoted(skipped)}."
    return completed(table, *[note] * bool(skipped))


def _clock(
    sheet: Sheet, rows: list[int], name: str, column: int, settings: RecordingSettings
) -> Clock:
    times = frame_clock(sheet.column(rows, column))
    if times is not None:
        return "time_s", times
    return name, parse_columns(sheet, rows, [column], settings.decimal)[:, 0]


def _las_blocks(sheet: Sheet) -> list[tuple[int, int]]:
    """The row and column of each channel's 'Axis [s]'; channels lie below or beside each other."""
    rows = [
        row for row, line in enumerate(sheet.lines) if line.lstrip('",;\t ')[:4].lower() == "axis"
    ]
    return [
        (row, column)
        for row in rows
        for column, name in enumerate(sheet.cells(row))
        if _LAS_AXIS.fullmatch(name)
    ]


def _read_las(sheet: Sheet, settings: RecordingSettings) -> Table:
    blocks = _las_blocks(sheet)
    titles = [sheet.column([row - 1], column)[0] if row else "" for row, column in blocks]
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
    below = sheet.cells(min(top + 1, len(sheet) - 1)) + [""] * right
    rois = {i: roi for i, roi in rois.items() if header[i].endswith("]") or not is_text(below[i])}
    if not rois:
        raise InputError(f"{sheet.name} holds only times. Draw ROIs in LAS X, and export again.")
    plainly = replace(settings, dataset=None, channel=None)
    ids, notes = one_measurement({i: (roi, "mean") for i, roi in rois.items()}, sheet.name, plainly)
    others = [name for name in names if name != names[chosen]]
    notes += [f"{names[chosen]} was read. Left out: {quoted(others)}."] * bool(others)
    rows = list(range(top + 1, bottom))
    return completed(_frames(sheet, rows, (header[left], left), ids, settings), *notes)


FORMATS = (
    _format("a ZEN table", _zen),
    _format("a NIS-Elements table", _nis),
    _format("a MetaFluor log", _metafluor),
    sheet_format("a LAS X table", _read_las, lambda head: bool(_las_blocks(head)), _USES),
)
