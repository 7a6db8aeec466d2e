"""A movie from anything that slices like an array: numpy, dask, HDF5 or Zarr."""

import itertools
import math
import mmap
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Bools
from napari_gml.errors import InputError
from napari_gml.io.movies.axes import MOST_COLOURS, Selection, name_axes, select
from napari_gml.io.movies.gaps import found_frames
from napari_gml.io.movies.refusals import check_size, pixel_type, reading
from napari_gml.model.frames import Frames
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings

_SLAB_BYTES = 256 * 2**20
_CHUNKS_CHECKED = 200_000  # more would make opening slow

IsStored = Callable[[tuple[int, ...]], bool]  # whether the chunk with this number was written


def array_movie(
    array: Any,
    source: str,
    settings: RecordingSettings,
    axes: str | None = None,
    is_stored: IsStored | None = None,
) -> Movie:
    """The movie in ``array``, whose axes are guessed unless given."""
    name = Path(source).name or "The image"
    shape = tuple(int(size) for size in array.shape)
    labels = checked_axes(name, shape, axes)
    sizes = {axis: size for axis, size in zip(labels, shape, strict=True) if axis not in "YX"}

    def frames_of(selection: Selection) -> Frames:
        return _Slabs(name, array, labels, selection).frames()

    selection = select(name, sizes, settings, frames_of)
    frames, notes = frames_of(selection), selection.notes
    if is_stored is not None and selection.time:
        found = _stored_frames(array, labels, selection, is_stored)
        frames, missing = found_frames(name, frames, found, "has chunks missing")
        notes += missing
    return Movie(replace(frames, files=(Path(source),)), source, notes=notes)


def checked_axes(name: str, shape: tuple[int, ...], axes: str | None = None) -> str:
    """A letter for each axis of an array that is within the limits."""
    if not 2 <= len(shape) <= 9:
        raise InputError(f"{name} has shape {shape}, which is no movie. Give time × y × x.")
    if axes is None or len(axes) != len(shape) or not {"Y", "X"} <= set(axes.upper()):
        image = "YXS" if len(shape) > 2 and shape[-1] <= MOST_COLOURS < shape[-2] else "YX"
        axes = image.rjust(len(shape), "?")
    labels = name_axes(axes)
    sizes = dict(zip(labels, shape, strict=True))
    height, width = sizes.pop("Y"), sizes.pop("X")
    check_size(name, math.prod(sizes.values()), height, width)
    return labels


class _Slabs:
    """Reads frames, and keeps the last slab where a chunk spans several of them."""

    def __init__(self, name: str, array: Any, axes: str, selection: Selection) -> None:
        self.name, self.array, self.axes, self.selection = name, array, axes, selection
        sizes = dict(zip(axes, map(int, array.shape), strict=True))
        self.shape = (sizes.get(selection.time, 1), sizes["Y"], sizes["X"])
        self.dtype = pixel_type(name, array.dtype)
        chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
        depth = chunks[axes.index(selection.time)] if chunks and selection.time else 1
        most = _SLAB_BYTES // (self.shape[1] * self.shape[2] * self.dtype.itemsize)
        self.depth = max(1, min(depth, most)) if isinstance(depth, int) else 1
        self.kept: tuple[int, Array] | None = None
        self.lock = threading.Lock()

    def frames(self) -> Frames:
        return Frames(self.shape, self.dtype, self._read_into, sequential=self.depth > 1)

    def _read_into(self, start: int, out: Array) -> None:
        with reading(self.name):
            if self.depth == 1:
                out[:] = self._read(start, start + len(out))
            else:
                for frame, image in enumerate(out, start):
                    image[:] = self._slab(frame // self.depth)[frame % self.depth]
        _release_pages(self.array)

    def _slab(self, number: int) -> Array:
        with self.lock:
            if self.kept is None or self.kept[0] != number:
                self.kept = None  # free the old slab first
                self.kept = number, self._read(number * self.depth, (number + 1) * self.depth)
            return self.kept[1]

    def _read(self, start: int, stop: int) -> Array:
        times = slice(start, min(stop, self.shape[0]))
        part = np.asarray(self.array[self.selection.index(self.axes, times)])
        left = [axis for axis in self.axes if axis not in self.selection.picks]
        return part.transpose([left.index(axis) for axis in self.selection.time + "YX"])


def _release_pages(array: Any) -> None:
    """Let go of what a read-only memory map has touched, so that memory does not grow."""
    if isinstance(array, np.memmap) and array.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        base: Any = array
        while isinstance(base, np.ndarray):
            base = base.base
        if isinstance(base, mmap.mmap):
            base.madvise(mmap.MADV_DONTNEED)


def _stored_frames(array: Any, axes: str, selection: Selection, is_stored: IsStored) -> Bools:
    """False for frames that lack a chunk which most others have; libraries fill these in."""
    time = axes.index(selection.time)
    chunks = getattr(array, "shards", None) or array.chunks
    numbers = [
        range(-(-size // chunk))
        if axis not in selection.picks
        else [selection.picks[axis] // chunk]
        for axis, size, chunk in zip(axes, array.shape, chunks, strict=True)
    ]
    if math.prod(map(len, numbers)) > _CHUNKS_CHECKED:
        return np.ones(array.shape[time], bool)
    stored = np.array([is_stored(number) for number in itertools.product(*numbers)])
    stored = np.moveaxis(stored.reshape([len(n) for n in numbers]), time, 0)
    stored = stored.reshape(len(stored), -1)
    written = stored.any(axis=1)
    usual = 2 * stored.sum(axis=0) >= written.sum()
    whole: Any = written & stored[:, usual].all(axis=1)
    return whole[np.arange(array.shape[time]) // chunks[time]]
