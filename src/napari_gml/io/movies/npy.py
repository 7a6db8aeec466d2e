"""NumPy's .npy files. They are never unpickled."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml.io.movies.array import array_movie, checked_axes
from napari_gml.io.movies.axes import refuse_picks
from napari_gml.io.movies.datasets import is_stack
from napari_gml.io.movies.gaps import found_frames
from napari_gml.io.movies.raw import raw_frames
from napari_gml.io.movies.refusals import pixel_type, reading
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings


def holds_npy_movie(path: Path) -> bool:
    """Whether the array is a stack of images, be it of only one."""
    shape = _header(path)[0]
    return is_stack(shape) or (len(shape) > 2 and min(shape[-2:]) > 1)


def open_npy(path: Path, settings: RecordingSettings) -> Movie:
    shape, fortran, dtype, start = _header(path)
    axes = checked_axes(path.name, shape)
    pixel_type(path.name, dtype)
    step = math.prod(shape[1:]) * dtype.itemsize
    found = np.arange(shape[0]) < (path.stat().st_size - start) // step
    if axes == "0YX" and not fortran:
        refuse_picks(path.name, settings)
        frames = raw_frames(path, start + step * np.arange(shape[0]), (shape[1], shape[2]), dtype)
        frames, notes = found_frames(path.name, frames, found)
        return Movie(frames, str(path), notes=notes)
    if not found.all():
        raise EOFError(f"it is cut off: {len(found)} frames declared, {found.sum()} found")
    array = np.memmap(path, dtype, "r", start, shape, "F" if fortran else "C")
    return array_movie(array, str(path), settings)


def _header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Shape, whether in Fortran order, type, and where the values start."""
    with reading(path.name), path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            return *np.lib.format.read_array_header_1_0(file), file.tell()
        return *np.lib.format.read_array_header_2_0(file), file.tell()
