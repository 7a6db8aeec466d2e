"""Files of named arrays: MATLAB's formats 5 and 7.3, and HDF5."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Floats
from napari_gml.errors import InputError, import_extra
from napari_gml.io.tables.limits import check_values
from napari_gml.io.tables.series import table_from_matrix
from napari_gml.io.tables.sheet import plain
from napari_gml.io.tables.sources import choose
from napari_gml.io.tables.timing import is_time, ticks_evenly
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_RATE_NAMES = {"fps", "fs", "framerate", "samplingrate", "rate"}
_MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}

_Shapes = dict[str, tuple[int, ...]]


def is_hdf5(path: Path) -> bool:
    """MATLAB's 7.3 is HDF5 behind a header of 512 bytes."""
    with path.open("rb") as file:
        head = file.read(520)
    return _HDF5_MARK in (head[:8], head[512:])


def read_variables(path: Path, settings: RecordingSettings) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about variables that are not read
            return _read_hdf5(path, settings) if is_hdf5(path) else _read_mat5(path, settings)
    except InputError:
        raise
    except Exception as error:  # both libraries pass on whatever damaged bytes raise
        raise InputError(
            f"{path.name} is damaged, or is no MATLAB or HDF5 file ({error}). Save it again."
        ) from error


def _read_mat5(path: Path, settings: RecordingSettings) -> Table:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Array:
        value = loadmat(path, variable_names=[name])[name]
        return value if isinstance(value, np.ndarray) else value.toarray()

    variables = whosmat(path)
    shapes = {name: shape for name, shape, kind in variables if kind in _MATLAB_NUMBERS}
    if not shapes and any(kind in ("struct", "cell") for _, _, kind in variables):
        raise InputError(
            f"{path.name} has no variable that is a table of numbers, and structs and cell arrays "
            "are not read. Save a struct's fields with save(file, '-struct', name), or use -v7.3."
        )
    return _table(path.name, shapes, load, settings)


def _read_hdf5(path: Path, settings: RecordingSettings) -> Table:
    h5py = import_extra("h5py", "hdf5", "Reading MATLAB 7.3 and HDF5 files")
    shapes: _Shapes = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        elsewhere = item.external or item.is_virtual  # these would read other files
        is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
        if item.dtype.kind in "biuf" and not elsewhere and not is_text:
            shapes[name] = item.shape

    def load(name: str) -> Array:
        item = file[name]
        if name.endswith("starting_time"):  # where NWB keeps the rate
            return np.asarray(item.attrs.get("rate", np.nan))
        return np.asarray(item[()]).T if "MATLAB_class" in item.attrs else np.asarray(item[()])

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        return _table(path.name, shapes, load, settings)


def _table(
    source: str, shapes: _Shapes, load: Callable[[str], Array], settings: RecordingSettings
) -> Table:
    """The one matrix of traces, with a frame rate or times that are stored beside it."""
    present = [name for name, shape in shapes.items() if len(shape) <= 2 and math.prod(shape) > 1]
    series = [name for name in present if not is_time(_leaf(name))]
    matrices = [name for name in series if len(shapes[name]) == 2 and min(shapes[name]) > 1]
    name = choose(source, "variable", present, matrices or series, settings.dataset)
    check_values(source, shapes[name][0], math.prod(shapes[name][1:]))
    beside = [other for other in shapes if other.rpartition("/")[0] == name.rpartition("/")[0]]
    sizes = {other: math.prod(shapes[other]) for other in beside if other != name}
    rates = [
        float(load(other).item())
        for other, size in sizes.items()
        if size == 1 and plain(_leaf(other)) in {*_RATE_NAMES, "startingtime"}
    ]
    clocks = [other for other in sizes if is_time(_leaf(other)) and sizes[other] in shapes[name]]
    clock = _clock(_leaf(clocks[0]), load(clocks[0])) if clocks else None
    table = table_from_matrix(load(name), source, settings, clock)
    rate = next((rate for rate in rates if 0.01 <= rate <= 1e5), None)
    return replace(table, fps=table.fps or rate)


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _clock(name: str, values: Array) -> tuple[str, Floats] | None:
    times = values.ravel().astype(float)
    return (name, times) if ticks_evenly(times) else None
