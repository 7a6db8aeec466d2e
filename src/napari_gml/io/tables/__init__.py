"""Recordings with no movie: traces, events (0 and 1) or spike times."""

from dataclasses import replace
from pathlib import Path

from napari_gml._utils.text import counted
from napari_gml.errors import InputError
from napari_gml.io.formats import Format, first_format
from napari_gml.io.tables import (
    arrays,
    axion,
    caiman,
    inscopix,
    layout,
    lists,
    microscopes,
    minian,
    nwb,
    phy,
    spike_trains,
    suite2p,
)
from napari_gml.io.tables.records import find_column, parse_names, parse_numbers, read_records
from napari_gml.io.tables.refusals import reading
from napari_gml.io.tables.sources import forget_heads
from napari_gml.io.unread import refuse_unread
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

__all__ = ["files_of", "find_column", "parse_names", "parse_numbers", "read_records", "read_table"]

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
# Asked after the movies, in this order. The last takes any file.
TABLES: tuple[Format, ...] = (
    nwb.OTHER_SERIES_FORMAT,
    *arrays.FORMATS,
    inscopix.CSV_FORMAT,
    axion.FORMAT,
    *microscopes.FORMATS,
    lists.FORMAT,
    lists.IMAGEJ_FORMAT,
    spike_trains.FORMAT,
    layout.FORMAT,
)


def read_table(path: str | Path, settings: RecordingSettings, *, neuropil: float = 0.0) -> Table:
    """Read a file or a folder; ``neuropil`` is the share of a stored neuropil trace to subtract."""
    return read_as(_format(Path(path), settings), Path(path), settings, neuropil)


def files_of(path: Path, settings: RecordingSettings) -> list[Path]:
    """The files that a table is read from."""
    files = _format(path, settings).files
    found = files(path, settings) if files else [path, *sorted(path.rglob("*"))]
    return [file for file in found if file.is_file()]


def export_format(path: Path, settings: RecordingSettings) -> Format | None:
    with reading(path):
        return first_format(EXPORTS, path, settings)


def plain_format(path: Path, settings: RecordingSettings) -> Format:
    with reading(path):
        path.stat()
        refuse_unread(path)
        forget_heads()
        found = first_format(TABLES, path, settings)
    if found is None:
        raise InputError(
            f"The folder {path} holds neither a movie nor the output of suite2p, minian, Phy or "
            "Kilosort. Give a file, or analyse many with napari-gml batch."
        )
    return found


def read_as(found: Format, path: Path, settings: RecordingSettings, neuropil: float) -> Table:
    more = {"neuropil": neuropil} if "neuropil" in found.settings else {}
    with reading(path):
        table = found.read(path, settings, **more)
    assert isinstance(table, Table)
    origin = f"Read {_contents(table)} from {table.origin or path.name} ({found.name})."
    return replace(table, source=str(path), origin=origin)


def _format(path: Path, settings: RecordingSettings) -> Format:
    return export_format(path, settings) or plain_format(path, settings)


def _contents(table: Table) -> str:
    cells = counted(len(table.cells), "cell")
    if table.spikes is not None:
        return f"{counted(len(table.spikes.times_s), 'spike')} of {cells}"
    assert table.values is not None
    kind = "events" if table.values.dtype.kind == "b" else "traces"
    rate = f" at {table.fps:.5g} Hz" if table.fps else ""
    return f"the {kind} of {cells} in {counted(len(table.values), 'frame')}{rate}"
