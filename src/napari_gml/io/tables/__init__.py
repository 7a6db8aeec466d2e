"""Recordings with no movie: traces, events (0 and 1) or spike times.

A table takes one path, and each step imports only from those before it:

1. `text`: the file as cells of text, in any encoding, dialect or workbook.
2. `layout`: where the header and the values are, and which way time runs.
3. `roles`: which columns are the clock, the cells, the wells, or none of these.
4. `recording`: the checked `Table`.

All steps judge names by `headers`, and runs of numbers by `patterns`. `readers` has a file for
each format, which calls the steps; a binary format enters at step 2 or 4. `records` reads the
small tables that are no recordings, such as positions.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_gml._utils.text import counted, quoted
from napari_gml.errors import InputError
from napari_gml.io.choices import choose
from napari_gml.io.formats import Format, Parts, first_format
from napari_gml.io.limits import accessing
from napari_gml.io.tables.readers import (
    arrays,
    axion,
    caiman,
    inscopix,
    long,
    microscopes,
    minian,
    nwb,
    phy,
    plain,
    suite2p,
    unit_files,
    unread,
)
from napari_gml.io.tables.readers.sheets import sheet_format
from napari_gml.io.tables.records import parse_numbers, read_records
from napari_gml.io.unread import refuse_unread
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

__all__ = ["files_of", "parse_numbers", "read_records", "read_table"]

# Asked before the movies, as footprints, waveforms or masks would pass for frames.
EXPORTS: tuple[Format, ...] = (
    suite2p.FOLDER_FORMAT,
    suite2p.MAT_FORMAT,
    phy.FORMAT,
    inscopix.ISXD_FORMAT,
    nwb.FORMAT,
    caiman.FORMAT,
    minian.FORMAT,
    *arrays.BESIDE_MOVIES,
)
# Asked after the movies, in this order.
TABLES: tuple[Format, ...] = (unit_files.FORMAT, nwb.OTHER_SERIES_FORMAT, *arrays.FORMATS)
# Any other file is text or a workbook. The last takes them all.
SHEETS = (
    inscopix.CSV_FORMAT,
    axion.FORMAT,
    *microscopes.FORMATS,
    unread.MCS_FORMAT,
    long.FORMAT,
    long.IMAGEJ_FORMAT,
    unread.METRICS_FORMAT,
    plain.SPIKES_FORMAT,
    plain.FORMAT,
)


def read_table(path: str | Path, settings: RecordingSettings, *, neuropil: float = 0.0) -> Table:
    """Read traces or events as frames × cells, or spike times in seconds.

    Parameters
    ----------
    path
        A file or folder in any format but those of movies.
    settings
        Which dataset, channel or plane to read, and how.
    neuropil
        The share of a stored neuropil trace to subtract.
    """
    return read_as(_format(Path(path), settings), Path(path), settings, neuropil)


def files_of(path: Path, settings: RecordingSettings) -> list[Path]:
    """The files that a table is read from.

    Parameters
    ----------
    path, settings
        As for `read_table`. The settings choose suite2p's plane, or minian's store.

    Returns
    -------
    list of Path
        The path itself, or the files in it, and those beside it that are read too.
    """
    files = _format(path, settings).files
    found = files(path, settings) if files else [path, *sorted(path.rglob("*"))]
    return [file for file in found if file.is_file()]


def export_format(path: Path, settings: RecordingSettings) -> Format | None:
    """The program whose output this is, if it is among the `EXPORTS`."""
    with accessing(path):
        return first_format(EXPORTS, path, settings)


def plain_format(path: Path, settings: RecordingSettings) -> Format:
    """The format of a path that is neither such an export nor a movie."""
    with accessing(path):
        path.stat()
        refuse_unread(path)
        found = first_format(TABLES, path, settings)
        if found is None and path.is_file():
            found = sheet_format(SHEETS, path, settings)
    if found is None:
        raise InputError(
            f"The folder {path} holds neither a movie, a file of spike times for each unit, nor "
            "the output of suite2p, minian, Phy or Kilosort. Give a file, or analyse many with "
            "napari-gml batch."
        )
    return found


def read_as(found: Format, path: Path, settings: RecordingSettings, neuropil: float) -> Table:
    """Read a path whose format is known. Of several wells, ``dataset`` must name one."""
    more = {"neuropil": neuropil} if "neuropil" in found.settings else {}
    with accessing(path):
        table = found.read(path, settings, **more)
    if isinstance(table, Parts):
        wanted, _, rest = (table.wanted or "").partition("/")
        kind = f"{table.kind}, each a recording of its own"
        name = choose(table.source, kind, list(table.readers), wanted or None)
        return _part(table, name, rest or None, found, path)
    assert isinstance(table, Table)
    return _described(table, found, path)


def well_readers(
    found: Format, path: Path, settings: RecordingSettings
) -> dict[str, Callable[[], Table]]:
    """For each well of a plate, a function that gives its table from the one parsed file."""
    with accessing(path):
        parts = found.read(path, settings)
    if not isinstance(parts, Parts) or parts.kind != "well" or parts.wanted:
        return {}
    return {name: partial(_part, parts, name, None, found, path) for name in parts.readers}


def _part(parts: Parts, name: str, rest: str | None, found: Format, path: Path) -> Table:
    with accessing(path):
        table = parts.readers[name](rest)
    others = [other for other in parts.readers if other != name]
    note = f"Only {parts.kind} {name} was read. Left out: {quoted(others)}."
    return _described(replace(table, notes=(*parts.notes, note, *table.notes)), found, path)


def _format(path: Path, settings: RecordingSettings) -> Format:
    return export_format(path, settings) or plain_format(path, settings)


def _described(table: Table, found: Format, path: Path) -> Table:
    cells = counted(len(table.cells), "cell")
    if table.values is None:
        assert table.spikes is not None
        contents = f"{counted(len(table.spikes.times_s), 'spike')} of {cells}"
    else:
        kind = "events" if table.values.dtype.kind == "b" else "traces"
        rate = f" at {table.fps:.5g} Hz" if table.fps else ""
        contents = f"the {kind} of {cells} in {counted(len(table.values), 'frame')}{rate}"
    origin = f"Read {contents} from {table.origin or path.name} ({found.name})."
    return replace(table, source=str(path), origin=origin)
