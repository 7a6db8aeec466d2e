"""One track out of a stack of images, by its own axes or by those that the user states.

`choose_track` does that for a reader that can give the track of any `Selection`. Two kinds of
stack need less: `stack_track` takes all of a file's images in their stored order, and
`array_track` anything that slices like an array (numpy, dask, HDF5, Zarr).
"""

import itertools
import math
import mmap
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Ints
from napari_gml.errors import InputError
from napari_gml.io.limits import reading
from napari_gml.io.movies.axes import MAX_COLOURS, Selection, name_axes, select, stated_axes
from napari_gml.io.movies.reading import check_size, pixel_type
from napari_gml.io.movies.track import Track, rearranged
from napari_gml.model.frames import Frames
from napari_gml.settings import RecordingSettings

STACK_SETTINGS = frozenset({"channel", "stage_position", "plane", "axes", "interleaved"})
_SLAB_BYTES = 256 * 2**20
_FRAMES_COMPARED = 12

TrackOf = Callable[[Selection], Track]
FoundOf = Callable[[str, Selection], tuple[Bools, tuple[str, ...]]]  # takes the array's axes


def choose_track(
    name: str,
    sizes: dict[str, int],
    settings: RecordingSettings,
    track_of: TrackOf,
    *,
    trust_labels: bool = False,
) -> Track:
    """The track that the settings ask for. ``sizes`` has all axes in their stored order."""
    meaning = {letter: letter for letter in sizes}
    if settings.axes is not None:
        # Readers list axes of length 1 that no user knows of.
        real = {letter: size for letter, size in sizes.items() if size > 1}
        stated = iter(stated_axes(name, list(real.values()), settings.axes))
        meaning = {a: next(stated) if a in real else str(n) for n, a in enumerate(sizes)}
        trust_labels = True
    if (meaning["Y"], meaning["X"]) != ("Y", "X"):
        whole = _WholeStack(sizes, track_of)
        letters = "".join(meaning.values())
        track = array_track(whole, whole.first.source, replace(settings, axes=None), letters)
        frames = replace(track.frames, files=whole.first.frames.files)
        pixel = whole.first.pixel[::-1] if meaning["Y"] == "X" else (None, None)
        kept = whole.first if meaning.get("T") == "T" else track  # time is still time
        return replace(kept, frames=frames, pixel=pixel, chosen=track.chosen, scan_s=None)
    own = {axis: letter for letter, axis in meaning.items()} | {"": ""}

    def stored(selection: Selection) -> Track:
        picks = {own[axis]: index for axis, index in selection.picks.items()}
        return track_of(Selection(own[selection.time], picks))

    def some_frames(selection: Selection) -> Array:
        track = stored(selection)
        return track.frames[track.present[:: max(len(track.present) // 2, 1)]]

    outer = {meaning[letter]: size for letter, size in sizes.items() if letter not in "YX"}
    chosen = select(name, outer, settings, some_frames, trust_labels)
    track = stored(chosen)
    return replace(track, notes=track.notes + chosen.notes, chosen=track.chosen + chosen.chosen)


def stack_track(
    images: Track,
    settings: RecordingSettings,
    sizes: dict[str, int] | None = None,
    *,
    trust_labels: bool = False,
) -> Track:
    """The track among all of a file's grey ``images``; each colour counts as an image.

    They run through the axes of ``sizes``, the last one fastest. Without it they are one movie.
    """
    sizes = sizes or dict(zip("TYX", images.frames.shape, strict=True))
    axes = "".join(axis for axis in sizes if axis not in "YX")
    numbers = np.arange(len(images.frames)).reshape([sizes[axis] for axis in axes])

    def track_of(selection: Selection) -> Track:
        return rearranged(images, np.atleast_1d(numbers[selection.index(axes)]))

    return choose_track(images.name, sizes, settings, track_of, trust_labels=trust_labels)


def array_track(
    array: Any,
    source: str,
    settings: RecordingSettings,
    axes: str | None = None,
    found_of: FoundOf | None = None,
) -> Track:
    """The track in ``array``, whose axes are guessed unless given here or by the settings."""
    name = Path(source).name or "The image"
    shape = tuple(int(size) for size in array.shape)
    labels = checked_axes(name, shape, settings, axes)

    def track_of(selection: Selection) -> Track:
        slabs = _Slabs(name, array, labels, selection)
        frames = Frames(slabs.shape, slabs.dtype, slabs.read_into, (Path(source),), slabs.depth > 1)
        found, notes = found_of(labels, selection) if found_of and selection.time else (None, ())
        cause = "has frames that were never written"
        return Track(frames, source, notes=notes, found=found, cause=cause)

    sizes, rest = dict(zip(labels, shape, strict=True)), replace(settings, axes=None)
    track = choose_track(name, sizes, rest, track_of, trust_labels=settings.axes is not None)
    return doubting_axes(track, settings) if labels == "0YX" else track


def checked_axes(
    name: str, shape: tuple[int, ...], settings: RecordingSettings, axes: str | None = None
) -> str:
    """A letter for each axis of an array that is within the limits."""
    if not 2 <= len(shape) <= 9:
        raise InputError(f"{name} has shape {shape}, which is no movie. Give time × y × x.")
    if settings.axes is not None:
        axes = stated_axes(name, shape, settings.axes)
    elif axes is None or len(axes) != len(shape) or not {"Y", "X"} <= set(axes.upper()):
        image = "YXS" if len(shape) > 2 and shape[-1] <= MAX_COLOURS < shape[-2] else "YX"
        axes = image.rjust(len(shape), "?")
    labels = name_axes(axes)
    sizes = dict(zip(labels, shape, strict=True))
    height, width = sizes.pop("Y"), sizes.pop("X")
    check_size(name, math.prod(sizes.values()), height, width)
    return labels


def doubting_axes(track: Track, settings: RecordingSettings, time_first: bool = True) -> Track:
    """Warn if time, taken as first (or last) for want of labels, looks to be at the other end."""
    count, height, width = track.frames.shape
    across, other = (height, width) if time_first else (width, height)
    oblong = max(count, across) / min(count, across)  # the frames' shape, if we are wrong
    if settings.axes is not None or (track.found is not None and not track.found.all()):
        return track
    if oblong > 4 or min(count, across) <= MAX_COLOURS:
        return track
    sample = track.frames[np.unique(np.linspace(0, count - 1, _FRAMES_COMPARED).astype(int))]
    as_read, otherwise, changing = _pictures(sample if time_first else sample.transpose(0, 2, 1))
    by_shape = other >= (2 if as_read <= 2 * otherwise else 3) * max(count, across)
    if not by_shape and otherwise <= max(2 * as_read, changing):
        return track
    end, axes = ("last", "YXT") if time_first else ("first", "TYX")
    note = (
        f"{track.name} does not name its axes, and is read as {count} frames of {height} × {width} "
        f"pixels. Time looks like its {end} axis, with {other} frames: if so, give --axes {axes}."
    )
    return replace(track, notes=(*track.notes, note))


def frames_with_chunks(
    array: Any, axes: str, selection: Selection, stored: Ints
) -> tuple[Bools, Bools]:
    """Per frame: whether any of its chunks is stored, and whether all that most frames have are.

    ``stored`` has a row for each stored chunk: its number along each axis.
    """
    chunks, time = getattr(array, "shards", None) or array.chunks, axes.index(selection.time)
    for axis, index in selection.picks.items():
        stored = stored[stored[:, axes.index(axis)] == index // chunks[axes.index(axis)]]
    count = -(-array.shape[time] // chunks[time])
    stored = stored[stored[:, time] < count]
    written = np.bincount(stored[:, time], minlength=count) > 0
    _, place, uses = np.unique(
        np.delete(stored, time, axis=1), axis=0, return_inverse=True, return_counts=True
    )
    usual = 2 * uses >= written.sum()
    held = np.bincount(stored[usual[place.ravel()], time], minlength=count)
    frames = np.arange(array.shape[time]) // chunks[time]
    return written[frames], (written & (held == usual.sum()))[frames]


def _pictures(sample: Array) -> tuple[float, float, float]:
    """The variance of the picture that stays along the first axis, along the last, and the rest.

    These are the interactions of a three-way analysis of variance. A picture counts only by what
    it has beyond three times the share of noise, so one that is not there is 0.
    """
    values = np.nan_to_num(sample[:, :1024, :1024].astype(float), posinf=0, neginf=0)
    for axis in range(3):
        values -= values.mean(axis=tuple({0, 1, 2} - {axis}), keepdims=True)
    pictures = []
    for axis in (0, 2, 1):
        picture = values.mean(axis=axis, keepdims=True)
        values -= picture
        pictures.append(float(picture.var()))
    rest = float(values.var())
    first, last = (max(pictures[n] - 3 * rest / values.shape[2 * n], 0) for n in (0, 1))
    return first, last, rest


class _WholeStack:
    """A file's images as one array, for when the user's y and x are not the file's."""

    def __init__(self, sizes: dict[str, int], track_of: TrackOf) -> None:
        self.sizes, self.shape = sizes, tuple(sizes.values())
        outer = [axis for axis in sizes if axis not in "YX"]
        self.lead = "T" if sizes.get("T", 1) > 1 else max(outer, key=sizes.__getitem__)
        self.others = [axis for axis in outer if axis != self.lead]

        @cache
        def track(place: tuple[int, ...]) -> Track:
            return track_of(Selection(self.lead, dict(zip(self.others, place, strict=True))))

        self.track, self.first = track, track((0,) * len(self.others))
        self.dtype = self.first.frames.dtype
        if len(self.first.present) < sizes[self.lead]:
            raise InputError(f"{self.first.shortfall} With --axes it must be whole. Copy it again.")

    def __getitem__(self, index: tuple[int | slice, ...]) -> Array:
        keys = dict(zip(self.sizes, index, strict=True))
        spans = {a: k if isinstance(k, slice) else slice(k, k + 1) for a, k in keys.items()}
        ranges = {axis: range(self.sizes[axis])[span] for axis, span in spans.items()}
        order = [*self.others, self.lead, "Y", "X"]
        out = np.empty([len(ranges[axis]) for axis in order], self.dtype)
        places = itertools.product(*(ranges[axis] for axis in self.others))
        for place, part in zip(places, out.reshape(-1, *out.shape[-3:]), strict=True):
            for number, image in zip(ranges[self.lead], part, strict=True):
                image[:] = self.track(place).frames[number][spans["Y"], spans["X"]]
        out = out.transpose([order.index(axis) for axis in self.sizes])
        return out[tuple(slice(None) if isinstance(key, slice) else 0 for key in index)]


class _Slabs:
    """Reads frames, and keeps the last slab where several of them are stored together."""

    def __init__(self, name: str, array: Any, axes: str, selection: Selection) -> None:
        self.name, self.array, self.axes, self.selection = name, array, axes, selection
        sizes = dict(zip(axes, map(int, array.shape), strict=True))
        self.shape = (sizes.get(selection.time, 1), sizes["Y"], sizes["X"])
        self.dtype = pixel_type(name, array.dtype)
        most = _SLAB_BYTES // (self.shape[1] * self.shape[2] * self.dtype.itemsize)
        self.depth = max(1, min(self._stored_together(), most)) if selection.time else 1
        self.kept: tuple[int, Array] | None = None
        self.lock = threading.Lock()

    def _stored_together(self) -> int:
        """How many frames a read of one frame has to pass over."""
        array, time = self.array, self.axes.index(self.selection.time)
        if chunks := getattr(array, "chunksize", None) or getattr(array, "chunks", None):
            return chunks[time] if isinstance(chunks[time], int) else 1
        if isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
            return 1
        strides = getattr(array, "strides", range(len(self.axes), 0, -1))
        outermost = all(strides[time] > strides[self.axes.index(axis)] for axis in "YX")
        return 1 if outermost else self.shape[0]

    def read_into(self, start: int, out: Array) -> None:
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
                slab = self._read(number * self.depth, (number + 1) * self.depth)
                self.kept = number, np.ascontiguousarray(slab)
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
