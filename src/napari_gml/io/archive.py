"""analysis.npz: a whole analysis in one file. docs/analysis-file.md states the format.

Entries are named after the fields of the data types, so renaming a field changes the format.
"""

import json
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io.archive_rules import ENTRIES, check_headers, check_values, entry_name
from napari_gml.io.atomic import atomic_path
from napari_gml.io.npz import entry_names, read_array, read_header, write_npz
from napari_gml.io.packing import pack, unpack
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Cells
from napari_gml.model.rois import RoiSet
from napari_gml.settings import Settings

FORMAT_VERSION = 3
MAX_BYTES = 16 * 2**30  # unpacked: nine times an analysis of 1,000 cells × 100,000 frames

_ROIS = "rois."
# The fields of Analysis that go into the entry "record"; settings, cells and ROIs have their own.
_PARTS = {
    name: hint
    for name, hint in get_type_hints(Analysis).items()
    if name not in ("settings", "cells", "rois")
}
_CELL_PARTS = {name: hint for name, hint in get_type_hints(Cells).items() if name != "ids"}
# What earlier versions lack, unless it is a part that may be None.
_ADDED_SINCE = {"version": "0.1.0", "tiles": False, "origin": "", "artefacts": []}


def save_analysis(path: str | Path, analysis: Analysis) -> None:
    """Save an analysis as one .npz file. If that fails, an older file there stays whole.

    Parameters
    ----------
    path
        The file; missing folders are made.
    analysis
        After any of its steps. Its arrays may take up to `MAX_BYTES`; a movie is not saved.
    """
    arrays = _to_arrays(analysis)
    size = sum(array.nbytes for array in arrays.values())
    if size > MAX_BYTES:
        raise InputError(
            f"The analysis holds {size / 2**30:.1f} GiB, and a file may hold "
            f"{MAX_BYTES // 2**30} GiB. Analyse fewer ROIs or a shorter recording."
        )
    with atomic_path(path) as temporary:
        write_npz(temporary, arrays)


def load_analysis(path: str | Path) -> Analysis:
    """Read a saved analysis, and check its shapes and values. Nothing in the file is run.

    Parameters
    ----------
    path
        An analysis.npz of this or an earlier version, or the folder of results that holds one.
    """
    path = Path(path) / "analysis.npz" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive, path)
    except _Refusal:
        raise
    except PermissionError as error:
        raise InputError(f"You may not read {path}. Change its permissions.") from error
    except MemoryError as error:
        raise InputError(f"{path.name} does not fit in memory. Close other programs.") from error
    except Exception as error:  # zipfile and numpy raise nearly anything on altered bytes
        raise InputError(
            f"{path.name} is damaged or is not a napari-gml analysis: {str(error).rstrip('.')}. "
            "Copy it again from where it was made, or rerun the analysis."
        ) from error


class _Refusal(InputError):
    """A file that may be sound, but that this program does not open."""


def _to_arrays(analysis: Analysis) -> dict[str, Array]:
    arrays: dict[str, Array] = {
        "format_version": np.array(FORMAT_VERSION),
        "settings": np.array(analysis.settings.to_json()),
        "ids": np.array(analysis.ids, dtype=str),
    }

    def store(path: str, array: Array) -> str:
        arrays[entry_name(path)] = array
        return entry_name(path)

    parts = {name: getattr(analysis.cells, name) for name in _CELL_PARTS}
    parts |= {name: getattr(analysis, name) for name in _PARTS}
    record = {name: pack(part, name, store) for name, part in parts.items()}
    if analysis.rois is not None:
        arrays |= {_ROIS + name: array for name, array in analysis.rois.to_arrays().items()}
    return arrays | {"record": np.array(json.dumps(record, allow_nan=False))}


def _read(archive: zipfile.ZipFile, path: Path) -> Analysis:
    names = _checked_names(archive, path)

    def fetch(part: str) -> Array:
        if entry_name(part) not in names:
            raise ValueError(f"'{entry_name(part)}' is missing")
        return read_array(archive, entry_name(part))

    record = json.loads(str(fetch("record")))
    if not isinstance(record, dict):
        raise ValueError("'record' is not a JSON object")
    record = _ADDED_SINCE | record

    def parts(hints: dict[str, Any]) -> dict[str, Any]:
        return {name: unpack(hint, record.get(name), name, fetch) for name, hint in hints.items()}

    rois = {name.removeprefix(_ROIS): fetch(name) for name in names if name.startswith(_ROIS)}
    analysis = Analysis(
        _settings(str(fetch("settings")), path),
        Cells(tuple(fetch("ids").tolist()), **parts(_CELL_PARTS)),
        rois=RoiSet.from_arrays(rois) if rois else None,
        **parts(_PARTS),
    )
    check_values(analysis)
    if int(fetch("format_version")) == 1 and analysis.rois is not None:
        return replace(analysis, cells=replace(analysis.cells, tiles=analysis.rois.is_grid))
    return analysis


def _settings(text: str, path: Path) -> Settings:
    try:
        return Settings.from_json(text)
    except InputError as error:
        raise _Refusal(
            f"The settings in {path.name} are damaged, or come from a newer napari-gml, in which "
            f"case update it. {error}"
        ) from error


def _checked_names(archive: zipfile.ZipFile, path: Path) -> set[str]:
    """The entries to read, after checking the version and what their headers claim."""
    names, file_bytes = entry_names(archive), path.stat().st_size
    if "format_version" not in names:
        raise _Refusal(
            f"{path.name} is not a napari-gml analysis: it has no 'format_version'. "
            "Choose the analysis.npz in a folder of results."
        )
    check_headers({"format_version": read_header(archive, "format_version", file_bytes)})
    version = int(read_array(archive, "format_version"))
    if version > FORMAT_VERSION:
        raise _Refusal(
            f"{path.name} is from a newer napari-gml: it has format version {version}, and this "
            f"one reads up to {FORMAT_VERSION}. Update napari-gml to open it."
        )
    if version < 1:
        raise ValueError(f"there is no format version {version}")
    known = [name for name in names if name in ENTRIES or name.startswith(_ROIS)]
    headers = {name: read_header(archive, name, file_bytes) for name in known}
    size = sum(header.nbytes for header in headers.values())
    if size > MAX_BYTES:
        raise _Refusal(
            f"{path.name} claims {size / 2**30:,.1f} GiB, and an analysis holds at most "
            f"{MAX_BYTES // 2**30} GiB. It was not saved by napari-gml: rerun the analysis."
        )
    check_headers(headers)
    return set(known)
