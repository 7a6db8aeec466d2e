"""Recordings with no movie: tables of traces, of events (0 and 1), or of spike times."""

from dataclasses import replace
from pathlib import Path

from napari_gml.errors import InputError
from napari_gml.io.formats import TEXT_SETTINGS, Format, first_format
from napari_gml.io.tables.body import has_numbers
from napari_gml.io.tables.layout import table_from_sheet
from napari_gml.io.tables.npy import read_npy
from napari_gml.io.tables.records import find_column, parse_names, parse_numbers, read_records
from napari_gml.io.tables.series import table_from_matrix
from napari_gml.io.tables.sources import choose, read_sheets, reading
from napari_gml.io.tables.spikes import read_spikes, spike_header
from napari_gml.io.tables.suite2p import is_suite2p_file, read_suite2p
from napari_gml.io.tables.variables import is_hdf5, read_variables
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

__all__ = ["find_column", "parse_names", "parse_numbers", "read_records", "read_table"]


def read_table(path: str | Path, settings: RecordingSettings, *, neuropil: float = 0.0) -> Table:
    """Read a file or a folder; ``neuropil`` is the share of suite2p's Fneu to subtract."""
    path = Path(path)
    found = export_format(path, settings) or plain_format(path, settings)
    return read_as(found, path, settings, neuropil)


def export_format(path: Path, settings: RecordingSettings) -> Format | None:
    with reading(path):
        return first_format(EXPORTS, path, settings)


def plain_format(path: Path, settings: RecordingSettings) -> Format:
    if path.suffix.lower() == ".npz":
        raise InputError(
            f"{path.name} is not a recording. Open a saved analysis with 'napari-gml report' or "
            "by dropping it on napari; save traces as .npy or CSV."
        )
    with reading(path):
        return _SUITE2P if path.is_dir() else first_format(_PLAIN, path, settings) or _TEXT


def read_as(found: Format, path: Path, settings: RecordingSettings, neuropil: float) -> Table:
    more = {"neuropil": neuropil} if "neuropil" in found.settings else {}
    with reading(path):
        table = found.read(path, settings, **more)
    assert isinstance(table, Table)
    return replace(table, source=str(path))


def _read_rows(path: Path, settings: RecordingSettings) -> Table:
    sheets = read_sheets(path, settings.encoding)
    sheet = sheets[0]
    if len(sheets) > 1 or (sheet.title and settings.dataset):
        titles = [sheet.title for sheet in sheets]
        likely = [s.title for s in sheets if has_numbers(s) or spike_header(s) is not None]
        sheet = sheets[titles.index(choose(path.name, "sheet", titles, likely, settings.dataset))]
    header_row = spike_header(sheet)
    if header_row is not None:
        return read_spikes(sheet, header_row, settings)
    return table_from_sheet(sheet, settings)


def _read_npy(path: Path, settings: RecordingSettings) -> Table:
    return table_from_matrix(read_npy(path), path.name, settings)


_SUITE2P = Format(
    "suite2p's output",
    lambda path, settings, neuropil: read_suite2p(
        path if path.is_dir() else path.parent, settings, neuropil
    ),
    has_marks=lambda path, _: (
        is_suite2p_file(path)
        or any((path / inner / "F.npy").exists() for inner in ("", "plane0", "suite2p/plane0"))
    ),
    settings=frozenset({"plane", "neuropil"}),
)
EXPORTS = (_SUITE2P,)
_PLAIN = (
    Format("a NumPy array", _read_npy, (".npy",), settings=frozenset({"cells_in"})),
    Format(
        "MATLAB or HDF5",
        read_variables,
        has_marks=lambda path, _: path.suffix.lower() == ".mat" or is_hdf5(path),
        settings=frozenset({"cells_in", "dataset"}),
    ),
)
_TEXT = Format("a table", _read_rows, settings=TEXT_SETTINGS | {"cells_in", "dataset"})
