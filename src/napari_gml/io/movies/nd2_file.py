"""Nikon's ND2, through the nd2 package."""

import math
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml.errors import import_extra
from napari_gml.io.movies.axes import Selection, name_axes, select
from napari_gml.io.movies.calibration import rate_of, sampled_times, timing
from napari_gml.io.movies.gaps import found_frames
from napari_gml.io.movies.refusals import check_size, pixel_type, reading
from napari_gml.model.frames import Frames
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings

_MAPPED_BYTES = 2**27  # the package maps the file, so it is reopened after this much


def open_nd2(path: Path, settings: RecordingSettings) -> Movie:
    nd2 = import_extra("nd2", "nd2", "Reading ND2")
    file = nd2.ND2File(path)
    try:
        return _Recording(path, file).movie(settings)
    except BaseException:
        file.close()
        raise


class _Recording:
    """The file is a sequence of images, each of which holds all channels."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path, self.file = path, file
        self.sizes = dict(zip(name_axes(list(file.sizes)), file.sizes.values(), strict=True))
        self.frame_shape = self.sizes.pop("Y", 1), self.sizes.pop("X", 1)
        check_size(path.name, math.prod(self.sizes.values()), *self.frame_shape)
        self.loops = "".join(axis for axis in self.sizes if axis not in "CS")
        self.lock, self.mapped = threading.Lock(), 0

    def movie(self, settings: RecordingSettings) -> Movie:
        selection = select(self.path.name, self.sizes, settings, self._frames)
        numbers = self._numbers(selection)
        found = numbers < self.file.attributes.sequenceCount
        frames, missing = found_frames(
            self.path.name, self._frames(selection), found, "was stopped early"
        )
        periods = [
            loop.parameters.periodMs for loop in self.file.experiment if loop.type == "TimeLoop"
        ]
        stated = rate_of(periods[0], "ms") if periods else None
        fps, timing_notes = timing(self._times(numbers[found]), stated)
        volume = self.file.metadata.channels[0].volume
        pixel_size = volume.axesCalibration[0] if volume.axesCalibrated[0] else None
        notes = selection.notes + missing + timing_notes
        return Movie(frames, str(self.path), fps, pixel_size, notes, self.file.close)

    def _numbers(self, selection: Selection) -> Ints:
        """The place of each frame in the sequence."""
        shape = [self.sizes[axis] for axis in self.loops]
        numbers = np.arange(math.prod(shape)).reshape(shape)[selection.index(self.loops)]
        return np.broadcast_to(numbers, self.sizes.get(selection.time, 1))

    def _frames(self, selection: Selection) -> Frames:
        numbers = self._numbers(selection)

        def read_into(start: int, out: Array) -> None:
            for frame, image in enumerate(out, start):
                picks = selection.picks | {selection.time: frame}
                self._read(int(numbers[frame]), picks.get("C", 0), picks.get("S", 0), image)

        dtype = pixel_type(self.path.name, self.file.dtype)
        return Frames((len(numbers), *self.frame_shape), dtype, read_into, (self.path,))

    def _read(self, number: int, channel: int, colour: int, out: Array) -> None:
        shape = (self.sizes.get("C", 1), *self.frame_shape, self.sizes.get("S", 1))
        with self.lock, reading(self.path.name):
            out[:] = self.file.read_frame(number).reshape(shape)[channel, :, :, colour]
            self.mapped += math.prod(shape) * out.itemsize
            if self.mapped > _MAPPED_BYTES:
                self.file.close()
                self.file.open()
                self.mapped = 0

    def _times(self, numbers: Ints) -> Floats | None:
        def time_of(frame: int) -> float:
            metadata = self.file.frame_metadata(int(numbers[frame]))
            return metadata.channels[0].time.relativeTimeMs / 1000

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the file has no time stamps
            try:
                return sampled_times(len(numbers), time_of)
            except (IndexError, AttributeError):  # none, or a file of the legacy format
                return None
