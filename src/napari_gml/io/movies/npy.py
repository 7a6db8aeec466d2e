"""NumPy's .npy files. They are never unpickled."""

import math
from pathlib import Path

import numpy as np

from napari_gml.io.containers.npy import read_header
from napari_gml.io.formats import Format
from napari_gml.io.movies.datasets import is_stack
from napari_gml.io.movies.reading import pixel_type, raw_frames
from napari_gml.io.movies.stacks import (
    STACK_SETTINGS,
    array_track,
    checked_axes,
    doubting_axes,
    stack_track,
)
from napari_gml.io.movies.track import Track
from napari_gml.settings import RecordingSettings


def _holds_movie(path: Path, settings: RecordingSettings) -> bool:
    """Whether the array is a stack of images, be it of only one."""
    shape = read_header(path, path.name).shape
    return is_stack(shape) or (len(shape) > 2 and min(shape[-2:]) > 1)


def _read(path: Path, settings: RecordingSettings) -> Track:
    shape, fortran, dtype, start = read_header(path, path.name)
    axes = checked_axes(path.name, shape, settings)
    pixel_type(path.name, dtype)
    step = math.prod(shape[1:]) * dtype.itemsize
    found = np.arange(shape[0]) < (path.stat().st_size - start) // step
    if axes in ("0YX", "TYX") and not fortran:
        frames = raw_frames(path, start + step * np.arange(shape[0]), (shape[1], shape[2]), dtype)
        return doubting_axes(stack_track(Track(frames, str(path), found=found), settings), settings)
    if not found.all():
        raise EOFError(f"it is cut off: {len(found)} frames declared, {found.sum()} found")
    array = np.memmap(path, dtype, "r", start, shape, "F" if fortran else "C")
    return array_track(array, str(path), settings)


NPY = Format("a NumPy movie", _read, (".npy",), _holds_movie, STACK_SETTINGS)
