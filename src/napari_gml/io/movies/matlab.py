"""Movies in MAT files. MATLAB keeps them as y × x × time, or y × x × channel × time."""

import math
import threading
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import matlab

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io.choices import named
from napari_gml.io.containers.hdf5 import hdf5_file, is_hdf5
from napari_gml.io.formats import Format
from napari_gml.io.limits import reading
from napari_gml.io.movies.axes import MAX_COLOURS, stated_axes
from napari_gml.io.movies.calibration import RATE_NAMES
from napari_gml.io.movies.datasets import DATASET_SETTINGS, Shapes, choose_dataset, from_dataset
from napari_gml.io.movies.hdf5 import dataset_track, kept_open, shapes_in
from napari_gml.io.movies.stacks import array_track, doubting_axes
from napari_gml.io.movies.track import Track
from napari_gml.io.units import positive
from napari_gml.settings import RecordingSettings

_TYPES = {"double": "f8", "single": "f4", "logical": "u1"}
_TYPES |= {f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_RATE_NAMES = (*RATE_NAMES, "fr", "fs")
_MAX_RATE = 1000  # Hz; a higher fs is that of an electrode recorded alongside
_MAX_COMPRESSION = 1100  # zlib packs no tighter


def _holds_movie(path: Path, settings: RecordingSettings) -> bool:
    """A file that cannot be listed is left to the reader of tables, which names the fault."""
    try:
        with reading(path.name):
            if not is_hdf5(path):
                shapes = {name: array.shape for name, array in _variables(path).items()}
            else:
                with hdf5_file(path) as file:
                    shapes = _hdf5_shapes(file)
    except InputError:
        return False
    return bool(named(_movies(shapes), settings.dataset))


def _read(path: Path, settings: RecordingSettings) -> Track:
    if is_hdf5(path):
        return kept_open(path, lambda file: _track(path, file, _hdf5_shapes(file), settings))
    arrays = _variables(path)
    return _track(path, arrays, {name: array.shape for name, array in arrays.items()}, settings)


def _track(path: Path, arrays: Any, shapes: Shapes, settings: RecordingSettings) -> Track:
    name = choose_dataset(path.name, _movies(shapes), settings.dataset)
    shape = shapes[name]
    axes = "YX" + "T".rjust(len(shape) - 2, "?")
    if len(shape) == 4 and shape[2] == 3:
        axes = "YXST"
    if settings.axes is not None:
        axes = stated_axes(path.name, shape, settings.axes)
    if isinstance(arrays, dict):
        if math.prod(shape) > _MAX_COMPRESSION * path.stat().st_size:
            raise InputError(
                f"{path.name} declares an array of {' × '.join(map(str, shape))} values ({name}), "
                "far more than it can hold. Copy it again from the original."
            )
        track = array_track(arrays[name], str(path), settings, axes)
    else:  # version 7.3 stores the axes backwards
        backwards = settings.axes and "".join(filter(str.isalpha, axes))[::-1]
        track = dataset_track(path, arrays[name], replace(settings, axes=backwards), axes[::-1])
    if len(shape) == 3:
        track = doubting_axes(track, settings, time_first=False)
    scalars = {n.rpartition("/")[2].lower(): n for n, s in shapes.items() if math.prod(s) == 1}
    for variable in (scalars[key] for key in _RATE_NAMES if key in scalars):
        if (fps := positive(arrays[variable][...])) and fps <= _MAX_RATE:
            track = replace(track, fps=fps, chosen=(*track.chosen, f"frame rate from {variable}"))
            break
    return from_dataset(track, name, shapes)


def _movies(shapes: Shapes) -> list[str]:
    """A colour picture, or a few matrices in a pile, is no movie."""
    return [n for n, shape in shapes.items() if sum(size > MAX_COLOURS for size in shape) > 2]


def _hdf5_shapes(file: Any) -> Shapes:
    """As MATLAB shows them. #refs# holds the contents of cell arrays."""
    return {n: shape[::-1] for n, shape in shapes_in(file).items() if not n.startswith("#")}


def _variables(path: Path) -> dict[str, Any]:
    """The numeric arrays of a file before version 7.3. A struct has to be loaded to see into it."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of MATLAB objects, which are no movies
        listing = matlab.whosmat(file)
        found: dict[str, Any] = {
            name: _Variable(path, name, shape, _TYPES[kind])
            for name, shape, kind in listing
            if kind in _TYPES
        }
        structs = [name for name, shape, kind in listing if kind == "struct" and shape == (1, 1)]
        if structs and not _movies({name: array.shape for name, array in found.items()}):
            loaded = matlab.loadmat(file, variable_names=structs)
            found |= dict(pair for name in structs for pair in _fields(name, loaded[name]))
    return found


def _fields(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "biuf":
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value[field].item())


class _Variable:
    """An array that is loaded when first read: these files give it whole or not at all."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...], dtype: str) -> None:
        self.path, self.name, self.shape, self.dtype = path, name, shape, np.dtype(dtype)
        self.chunks = (1,) * len(shape)  # once loaded, any frame is as near as another
        self.values: Array | None = None
        self.lock = threading.Lock()

    def __getitem__(self, index: Any) -> Array:
        with self.lock:
            if self.values is None:
                with self.path.open("rb") as file:
                    self.values = matlab.loadmat(file, variable_names=[self.name])[self.name]
        if self.values.dtype.kind == "c":
            raise ValueError(f"{self.name} holds complex numbers")
        return self.values[index]


MATLAB = Format("a movie in a MAT file", _read, (".mat",), _holds_movie, DATASET_SETTINGS)
