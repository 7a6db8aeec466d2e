"""Recordings with no movie: tables of traces, of events (0 and 1), or of spike times."""

from dataclasses import replace
from pathlib import Path

from napari_gml.errors import InputError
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
    """Read a file or a suite2p folder; ``neuropil`` is the share of suite2p's Fneu to subtract."""
    path = Path(path)
    with reading(path):
        return replace(_read(path, settings, neuropil), source=str(path))


def _read(path: Path, settings: RecordingSettings, neuropil: float) -> Table:
    suffix = path.suffix.lower()
    if path.is_dir() or is_suite2p_file(path):
        return read_suite2p(path if path.is_dir() else path.parent, settings, neuropil)
    if suffix == ".npy":
        return table_from_matrix(read_npy(path), path.name, settings)
    if suffix == ".mat" or is_hdf5(path):
        return read_variables(path, settings)
    if suffix == ".npz":
        raise InputError(
            f"{path.name} is not a recording. Open a saved analysis with 'napari-gml report' or "
            "by dropping it on napari; save traces as .npy or CSV."
        )
    return _read_rows(path, settings)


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
