"""Long tables: a row for each spike, or for each cell in each frame, as CellProfiler writes."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.tables.naming import choose_measurement, is_background, names_light
from napari_gml.io.tables.numbers import is_number, is_text, no_value, parse_columns, to_number
from napari_gml.io.tables.records import as_whole_numbers
from napari_gml.io.tables.refusals import check_values, choose, no_effect
from napari_gml.io.tables.series import completed, traces_table
from napari_gml.io.tables.sheet import (
    MAX_TITLE_ROWS,
    Sheet,
    as_typed,
    filled,
    is_summary_row,
    is_units_row,
    plain,
    too_wide,
)
from napari_gml.io.tables.sources import sheet_format
from napari_gml.io.tables.spikes import in_seconds, numbered, spikes_table
from napari_gml.io.tables.timing import (
    clock_seconds,
    is_clock_text,
    is_counter,
    is_time,
    mentions_time,
    time_unit_s,
    with_time_unit,
)
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import RecordingSettings

_SUFFIX = r"s?(?:id|ids|name|label|number|num|no|nr|index|idx)?"
# In order of preference. CellProfiler numbers objects anew in each image, unless it tracks them.
_UNITS = (
    r"trackobjectslabel[0-9]*|trackid",
    rf"(?:spike)?(?:neuron|cell|unit|cluster){_SUFFIX}",
    rf"(?:roi|object|region|sender|template){_SUFFIX}|id|ids|gid|nid|clu",
)
_ELECTRODES = (
    r"(?:electrode|channel)(?:label|name)",
    rf"(?:electrode|channel|chan|ch|tetrode){_SUFFIX}",
)
_WELLS = (r"(?:metadata)?well(?:label|name)?", r"wellid")
_PARTS = (rf"(?:metadata)?(?:trial|sweep|session|recording|experiment|file|plate|site){_SUFFIX}",)
_FRAMES = (r"metadata(?:t|time|timepoint|frame|framenumber)",)
_OTHER_TIMES = (r"spikes?|onsets?|peaktimes?|peaktimems",)
_POSITIONS = [(rf"(?:locationcenter|centroid|position|center)?{axis}(?:px)?",) for axis in "yx"]
_ON_WELL = re.compile(r"([A-P][0-9]{1,2})_([0-9])([0-9])")  # Axion: well, column and row
_IMAGEJ_LABEL = re.compile(r"[^:]*:([^:]+):.+")  # image, ROI and slice
_SHAPES = ("area", "x", "y", "perim")


@dataclass(frozen=True)
class Listing:
    """The rows below a header, read a column at a time, as there may be millions."""

    sheet: Sheet
    header: list[str]
    rows: list[int]
    decimal: str = "auto"
    notes: tuple[str, ...] = ()

    def find(self, patterns: tuple[str, ...]) -> int | None:
        return _find(self.header, patterns)

    def names(self, column: int) -> list[str]:
        cells = self.sheet.column(self.rows, column)
        if "" in cells:
            raise no_value(self.place(cells.index("")), self.header[column])
        distinct = list(set(cells))
        typed = dict(zip(distinct, as_whole_numbers(list(map(as_typed, distinct))), strict=True))
        return [typed[cell] for cell in cells]

    def numbers(self, column: int) -> Floats:
        return parse_columns(self.sheet, self.rows, [column], self.decimal)[:, 0]

    def times(self, column: int) -> tuple[str, Floats]:
        """The name of a column of times, which states their unit if it is known, and the times."""
        first = self.sheet.column(self.rows[:1], column)
        clock = clock_seconds(first) is not None
        if clock and (times := clock_seconds(self.sheet.column(self.rows, column))) is not None:
            return "time_s", times
        times = self.numbers(column)
        if np.isnan(times).any():
            raise no_value(self.place(int(np.argmax(np.isnan(times)))), self.header[column])
        return self.header[column], times

    def place(self, index: int) -> str:
        return self.sheet.place(self.rows[index])

    def only(self, kept: list[bool], note: str = "") -> "Listing":
        rows = [row for row, is_kept in zip(self.rows, kept, strict=True) if is_kept]
        return replace(self, rows=rows, notes=self.notes + (note,) * bool(note))


def listing(sheet: Sheet, header_row: int, decimal: str = "auto") -> Listing:
    """The rows below the header, without units, comments, totals and repeats of the header."""
    header, title = sheet.cells(header_row), sheet.lines[header_row]
    rows = [
        row
        for row in range(header_row + 1, len(sheet))
        if (line := sheet.lines[row]) != title
        and not (line.startswith("#") and (filled(sheet.cells(row)) == 1 or not sheet.delimiter))
    ]
    if header[0] == "#" and rows and len(header) > len(sheet.cells(rows[0])):  # numpy's savetxt
        del header[0]
    header[0] = header[0].removeprefix("#").strip()
    if rows and is_units_row(sheet.cells(rows[0])):
        header = with_time_unit(header, sheet.cells(rows.pop(0)))
    notes: list[str] = []
    while len(rows) > 1 and _is_footer(sheet.cells(rows[-1])):
        notes.insert(0, f"{sheet.place(rows.pop())} is a footer, and was left out.")
    return Listing(sheet, header, rows, decimal, tuple(notes))


def _is_footer(cells: list[str]) -> bool:
    is_remark = filled(cells) == 1 and " " in cells[0] and is_text(cells[0])
    return is_summary_row(cells[:1]) or is_remark


def _find(header: list[str], patterns: tuple[str, ...]) -> int | None:
    keys = [plain(name) for name in header]
    found = (i for pattern in patterns for i, key in enumerate(keys) if re.fullmatch(pattern, key))
    return next(found, None)


def _time_column(header: list[str]) -> int | None:
    times = [i for i, name in enumerate(header) if is_time(name)]
    if times:
        return min(times, key=lambda i: time_unit_s(header[i]) is None)
    counters = [i for i, name in enumerate(header) if is_counter(name)]
    frames = [i for i in counters if not re.match(r"#|row|index|unnamed", header[i].lower())]
    stems = [re.sub(r"[ _]*[(\[].*|_m?s$", "", name) for name in header]
    loose = (
        i for i, name in enumerate(header) if mentions_time(name) and not re.search(r"\d", name)
    )
    found = (_find(header, _FRAMES), *frames, _find(stems, _OTHER_TIMES), *loose)
    return next((column for column in found if column is not None), None)


def _header_row(sheet: Sheet) -> int | None:
    """The row that names a time and a column of ids."""
    for row in range(min(len(sheet), MAX_TITLE_ROWS)):
        names = sheet.cells(row, 2000)
        if sum(map(is_number, names[:20])) > len(names[:20]) / 2:
            continue
        columns = [_find(names, patterns) for patterns in (_UNITS, _ELECTRODES)]
        cell = next((column for column in columns if column is not None), None)
        if cell is None or (time := _time_column(names)) is None:
            continue
        found = listing(replace(sheet, lines=sheet.lines[: row + 200]), row)
        cell, time = (column - len(names) + len(found.header) for column in (cell, time))
        if len(names) < 2000 and _is_long(found, cell, time):
            return row
    return None


def _is_long(found: Listing, cell: int, time: int) -> bool:
    """Not so if 'cell' heads the trace of one cell, or 'channel' a constant beside traces."""
    ids, times = (found.sheet.column(found.rows, column) for column in (cell, time))
    fractions = {name for name in ids if (to_number(name.replace(",", "."), ".") or 0) % 1 > 0}
    if len(fractions) > 0.6 * len(ids):
        return False
    if times and not any(is_number(t) or is_clock_text(t) or t[:1].isdecimal() for t in times):
        return False
    is_unit = found.find(_UNITS) is not None
    numbered_columns = sum(bool(re.search(r"[0-9]\)?$", name)) for name in found.header)
    is_wide = numbered_columns >= 2 and len(set(ids)) <= (1 if is_unit else 4) < len(ids) / 3
    return not is_wide or len(found.header) < 4


def _read(sheet: Sheet, settings: RecordingSettings) -> Table:
    found = listing(sheet, _header_row(sheet) or 0, settings.decimal)
    if not found.rows:
        raise InputError(f"{sheet.name} lists no spikes, so there are no events. Add them.")
    _check_widths(found)
    return read_listing(found, settings)


def _check_widths(found: Listing) -> None:
    sheet, width = found.sheet, len(found.header)
    for row in found.rows:
        may_be_wide = not sheet.delimiter or sheet.lines[row].count(sheet.delimiter) >= width
        if may_be_wide and any(sheet.cells(row)[width:]):
            raise too_wide(sheet, row, width)


def read_listing(found: Listing, settings: RecordingSettings) -> Table:
    """Traces if most cells are listed at most times, with a value; otherwise spikes."""
    time = _time_column(found.header)
    assert time is not None
    keys = [plain(name) for name in found.header if not is_time(name)]
    if all(any(re.search(word, key) for key in keys) for word in ("duration", "spikes|spikecount")):
        raise InputError(f"{found.sheet.name} lists bursts, not spikes. Export the spike list.")
    found, settings, source = _one_network(found, time, settings)
    name, times = found.times(time)
    cells, index, notes = _cells(found)
    measures = _measures(found, time)
    moments = np.unique(times)
    share = len(times) / (len(cells) * len(moments))
    is_dense = share > 0.9 and len(moments) >= 10 and (len(cells) > 1 or _is_even(moments))
    is_tracked = any(map(names_light, measures)) and share > 0.3 and _is_even(moments)
    if measures and (is_dense or is_tracked):
        table = _traces(found, measures, (name, times), cells, index, source, settings)
    else:
        if len(cells) == len(times) >= 10 and len(found.header) > 2:
            raise InputError(
                f"{source} has one row for each cell, so neither traces nor spike times. Give a "
                "table of those; the positions of cells go under --positions."
            )
        times_s, fps, guess = in_seconds(times, name, source, settings)
        table = replace(spikes_table(times_s, index, cells, source, found.place), fps=fps)
        if fps and "frame" in name.casefold():
            table = as_events(table, fps)
        unused = no_effect(
            source, "one list of spikes", dataset=settings.dataset, channel=settings.channel
        )
        notes += guess + unused
    return completed(table, *found.notes, *notes)


def as_events(table: Table, fps: float) -> Table:
    """Times that were found frame by frame, as a raster of frames."""
    assert table.spikes is not None
    frames = np.round(table.spikes.times_s * fps).astype(np.intp)
    count = max(int(frames[-1]) + 1, round(table.spikes.duration_s * fps))
    check_values(table.origin, count, len(table.cells))
    events = np.zeros((count, len(table.cells)), bool)
    events[frames, table.spikes.cell_index] = True
    return replace(table, values=events, spikes=None, fps=fps)


def _is_even(moments: Floats) -> bool:
    steps = np.diff(moments)
    return len(steps) > 1 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.3) > 0.8)


def _one_network(
    found: Listing, time: int, settings: RecordingSettings
) -> tuple[Listing, RecordingSettings, str]:
    """One well of a plate, or one of several trials that each count time anew."""
    source, kind, parts = found.sheet.name, "well", None
    electrode = found.find(_ELECTRODES)
    if (well := found.find(_WELLS)) is not None:
        parts = found.names(well)
    elif electrode is not None and _ON_WELL.fullmatch(
        found.sheet.column(found.rows[:1], electrode)[0]
    ):
        parts = [name.partition("_")[0] for name in found.names(electrode)]
    elif (part := found.find(_PARTS)) is not None:
        kind, parts = found.header[part].lower(), found.sheet.column(found.rows, part)
        index, times = numbered(parts)[1], found.times(time)[1]
        if np.count_nonzero(np.diff(index[np.argsort(times, kind="stable")])) <= index.max():
            parts = None  # they follow each other on one clock
    if parts is None:
        return found, settings, source
    names = numbered(parts)[0]
    if len(names) == 1 and (settings.dataset or names[0]).casefold() != names[0].casefold():
        return found, settings, source  # then --dataset may name a measurement
    wanted, _, rest = (settings.dataset or "").partition("/")
    chosen = choose(source, f"{kind}, each a recording of its own", names, wanted or None)
    others = [name for name in names if name != chosen]
    note = f"Only {kind} {chosen} was read. Left out: {quoted(others)}." if others else ""
    kept = found.only([name == chosen for name in parts], note)
    return kept, replace(settings, dataset=rest or None), f"{kind} {chosen} of {source}"


def _cells(found: Listing) -> tuple[Cells, Ints, tuple[str, ...]]:
    """The cells, with their electrodes where they are named, and the cell of each row."""
    unit, electrode = found.find(_UNITS), found.find(_ELECTRODES)
    if unit is None:
        assert electrode is not None
        ids, index = numbered(found.names(electrode))
        grid = [match for name in ids if (match := _ON_WELL.fullmatch(name))]
        # Axion counts rows from the bottom. One pixel is the distance between electrodes.
        places = np.array([[9 - int(match[3]), int(match[2])] for match in grid], float)
        return Cells(ids, places if len(grid) == len(ids) else None, electrodes=ids), index, ()
    units = found.names(unit)
    if electrode is None:
        ids, index = numbered(units)
        return Cells(ids), index, ()
    sites = as_whole_numbers(found.sheet.column(found.rows, electrode))
    pairs = Counter(zip(units, sites, strict=True))
    notes: tuple[str, ...] = ()
    widest = max(Counter(name for name, site in pairs if site).values(), default=0)
    if widest > max(1, len(set(sites)) / 2) and "" not in sites:  # as Plexon numbers them
        units = [f"{site}.{name}" for name, site in zip(units, sites, strict=True)]
        pairs = Counter(zip(units, sites, strict=True))
        notes = ("Units are numbered anew on each channel, so each id is channel.unit.",)
    usual = {name: site for (name, site), _ in reversed(pairs.most_common())}
    ids, index = numbered(units)
    return Cells(ids, electrodes=tuple(usual[name] for name in ids)), index, notes


def _measures(found: Listing, time: int) -> dict[str, int]:
    """The columns of numbers that are neither ids nor times."""
    labels = _UNITS + _ELECTRODES + _WELLS + _PARTS + _FRAMES
    sample = [found.sheet.cells(row) for row in found.rows[:: len(found.rows) // 20 + 1]]
    return {
        name: column
        for column, name in enumerate(found.header)
        if name
        and column != time
        and not (is_time(name) or is_counter(name) or _find([name], labels) is not None)
        and not name.lower().startswith("metadata")
        and any(is_number(cell) for cells in sample for cell in cells[column : column + 1])
    }


def _traces(
    found: Listing,
    measures: dict[str, int],
    clock: tuple[str, Floats],
    cells: Cells,
    index: Ints,
    source: str,
    settings: RecordingSettings,
) -> Table:
    moments, frames = np.unique(clock[1], return_inverse=True)
    check_values(source, len(moments), len(cells))
    slots, first = np.unique(frames * len(cells) + index, return_index=True)
    if len(slots) < len(frames):
        again = int(np.setdiff1d(np.arange(len(frames)), first)[0])
        raise InputError(
            f"{found.place(again)} lists cell '{cells.ids[index[again]]}' at {clock[0]} "
            f"{clock[1][again]:g} a second time. Keep one recording and one channel in the table."
        )
    chosen, notes = choose_measurement(list(measures), source, settings)
    values = np.full((len(moments), len(cells)), np.nan)
    values[frames, index] = found.numbers(measures[chosen])
    places = _places(found, frames, index, values.shape)
    is_numbered_anew = plain(found.header[found.find(_UNITS) or 0]) == "objectnumber"
    if is_numbered_anew and (len(slots) < values.size or _swap_places(places)):
        raise InputError(
            f"In {source}, the objects differ from image to image, so one ObjectNumber is not one "
            "cell. In CellProfiler, measure the same objects in every image, or add TrackObjects."
        )
    if len(slots) < values.size:
        notes.append(
            f"{values.size - len(slots):,} of {values.size:,} values are absent, and are gaps."
        )
    kept = [i for i, name in enumerate(cells.ids) if not is_background(name) or len(cells) == 1]
    if len(kept) < len(cells):
        notes.append("The background's rows were left out, and not subtracted from the cells.")
    name = "frame" if _find([clock[0]], _FRAMES) is not None else clock[0]
    ids = [cells.ids[i] for i in kept]
    table = traces_table(values[:, kept], ids, source, settings, (name, moments))
    centres = None if places is None else np.nanmedian(places, axis=0)[kept]
    return completed(table, *notes, positions=centres)


def _places(found: Listing, frames: Ints, index: Ints, shape: tuple[int, ...]) -> Floats | None:
    """Frames × cells × (y, x), if the table has them."""
    y, x = (found.find(patterns) for patterns in _POSITIONS)
    if y is None or x is None:
        return None
    places = np.full((*shape, 2), np.nan)
    places[frames, index] = np.c_[found.numbers(y), found.numbers(x)]
    return places if np.isfinite(places).any(axis=0).all() else None


def _swap_places(places: Floats | None) -> bool:
    """Whether some object jumps, from one image to the next, as far as to its nearest neighbour."""
    if places is None or min(places.shape[:2]) < 2 or not np.isfinite(places).all():
        return False
    from scipy.spatial import KDTree

    spacing = KDTree(places[0]).query(places[0], 2)[0][:, 1]
    return bool(np.any(np.hypot(*np.diff(places, axis=0).T).max(axis=1) > 0.7 * spacing))


def _is_imagej(sheet: Sheet) -> bool:
    """ImageJ's results with a row for each ROI and slice, as without 'One row per slice'."""
    keys = [plain(name) for name in sheet.cells(0, 60)]
    if "mean" not in keys or len(sheet) < 3 or any(key[-1:].isdecimal() for key in keys):
        return False
    return len(set(_imagej_rois(listing(sheet, 0)))) > 1


def _imagej_rois(found: Listing) -> list[str]:
    """What tells the ROIs apart: their names in the labels, or else their shapes."""
    keys = [plain(name) for name in found.header]
    if "label" in keys:
        labels = found.sheet.column(found.rows, keys.index("label"))
        names = [match[1] for label in labels if (match := _IMAGEJ_LABEL.fullmatch(label))]
        if len(names) == len(labels) and len(set(names)) < len(names):
            return names
    if "area" not in keys or not set(keys) & {"", "label", "slice", "frame"}:
        return []
    shapes = [found.sheet.column(found.rows, keys.index(key)) for key in _SHAPES if key in keys]
    number: dict[tuple[str, ...], str] = {}
    return [number.setdefault(shape, str(len(number) + 1)) for shape in zip(*shapes, strict=True)]


def _read_imagej(sheet: Sheet, settings: RecordingSettings) -> Table:
    found = listing(sheet, 0, settings.decimal)
    found = found.only([not is_summary_row(sheet.cells(row, 3)) for row in found.rows])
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
    measures = _measures(found, -1)
    wanted = replace(settings, dataset=settings.dataset or "mean")
    return _traces(found, measures, ("frame", frames), Cells(ids), index, sheet.name, wanted)


FORMAT = sheet_format(
    "a long table", _read, lambda head: _header_row(head) is not None, {"dataset", "channel"}
)
IMAGEJ_FORMAT = sheet_format("ImageJ's results", _read_imagej, _is_imagej, {"dataset"})
