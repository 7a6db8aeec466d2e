"""Movies in MAT files. MATLAB keeps them as y × x × time, or y × x × channel × time."""

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import matlab

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io.choices import named
from napari_gml.io.containers.hdf5 import hdf5_file, is_hdf5
from napari_gml.io.containers.variables import MATLAB_TYPES
from napari_gml.io.formats import Format
from napari_gml.io.limits import reading
from napari_gml.io.movies.axes import MAX_COLOURS, stated_axes
from napari_gml.io.movies.datasets import DATASET_SETTINGS, Shapes, choose_dataset, from_dataset
from napari_gml.io.movies.hdf5 import dataset_track, shapes_in
from napari_gml.io.movies.stacks import array_track, doubting_axes
from napari_gml.io.movies.track import Track, kept_open
from napari_gml.io.units import RATE_NAMES, positive
from napari_gml.settings import RecordingSettings

_RATE_NAMES = (*RATE_NAMES, "fr", "fs")
_MAX_RATE = 1000  # Hz; a higher fs is that of an electrode recorded alongside
_MAX_COMPRESSION = 1100  # zlib packs no tighter


def _holds_movie(path: Path, settings: RecordingSettings) -> bool:
    """A file that cannot be listed is left to the reader of tables, which names the fault."""
    with suppress(InputError), reading(path.name):
        opened = hdf5_file(path) if is_hdf5(path) else nullcontext(_variables(path))
        with opened as arrays:
            return bool(named(_movies(_shapes(arrays)), settings.dataset))
    return False


def _read(path: Path, settings: RecordingSettings) -> Track:
    if is_hdf5(path):
        return kept_open(hdf5_file(path), _track, path, settings)
    return _track(_variables(path), path, settings)


def _track(arrays: Any, path: Path, settings: RecordingSettings) -> Track:
    shapes = _shapes(arrays)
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


def _shapes(arrays: Any) -> Shapes:
    """As MATLAB shows them. In version 7.3, #refs# holds the contents of cell arrays."""
    if isinstance(arrays, dict):
        return {name: array.shape for name, array in arrays.items()}
    return {n: shape[::-1] for n, shape in shapes_in(arrays).items() if not n.startswith("#")}


def _variables(path: Path) -> dict[str, Any]:
    """The numeric arrays of a file before version 7.3. A struct has to be loaded to see into it."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of MATLAB objects
        listing = matlab.whosmat(file)
        found: dict[str, Any] = {
            name: _Variable(path, name, shape, MATLAB_TYPES[kind])
            for name, shape, kind in listing
            if kind in MATLAB_TYPES
        }
        structs = [name for name, shape, kind in listing if kind == "struct" and shape == (1, 1)]
        if structs and not _movies(_shapes(found)):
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
