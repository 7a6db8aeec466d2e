"""Nikon's ND2, through the nd2 package."""

import math
import re
import threading
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Ints
from napari_gml.errors import import_extra
from napari_gml.io.formats import Format
from napari_gml.io.limits import reading
from napari_gml.io.movies.axes import Selection, name_axes
from napari_gml.io.movies.reading import check_size, pixel_type
from napari_gml.io.movies.stacks import STACK_SETTINGS, choose_track
from napari_gml.io.movies.timing import each
from napari_gml.io.movies.track import Track, closed_on_failure
from napari_gml.io.units import positive, rate_of
from napari_gml.model.frames import Frames
from napari_gml.settings import RecordingSettings

_MAPPED_BYTES = 2**27  # the package maps the file, so it is reopened after this much


def _read(path: Path, settings: RecordingSettings) -> Track:
    nd2 = import_extra("nd2", "nd2", "Reading ND2")
    file = nd2.ND2File(path)
    with closed_on_failure(file.close):
        return replace(_Nd2(path, file).track(settings), close=file.close)


class _Nd2:
    """The file is a sequence of images, each of which holds all channels."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path, self.file = path, file
        self.sizes = dict(zip(name_axes(list(file.sizes)), file.sizes.values(), strict=True))
        self.frame_shape = self.sizes.pop("Y", 1), self.sizes.pop("X", 1)
        check_size(path.name, math.prod(self.sizes.values()), *self.frame_shape)
        self.loops = "".join(axis for axis in self.sizes if axis not in "CS")
        self.lock, self.mapped = threading.Lock(), 0

    def track(self, settings: RecordingSettings) -> Track:
        sizes = {axis: size for axis, size in self.sizes.items() if axis != "S"}
        sizes |= dict(zip("YXS", (*self.frame_shape, self.sizes.get("S", 1)), strict=True))
        return choose_track(self.path.name, sizes, settings, self._track)

    def _track(self, selection: Selection) -> Track:
        numbers = self._numbers(selection)
        periods = [
            loop.parameters.periodMs for loop in self.file.experiment if loop.type == "TimeLoop"
        ]
        volume = self.file.metadata.channels[0].volume
        width, height = (
            volume.axesCalibration[n] if volume.axesCalibrated[n] else None for n in (0, 1)
        )
        return Track(
            self._frames(selection),
            str(self.path),
            rate_of(periods[0], "ms") if periods else None,
            scan_s=scan_time_in(self.file.text_info.get("description", "")),
            found=numbers < self.file.attributes.sequenceCount,
            cause="was stopped early",
            stamps=each(lambda frame: self._time_s(int(numbers[frame]))),
            pixel=(width, height),
        )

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

    def _time_s(self, number: int) -> float:
        with self.lock, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the file has no time stamps
            try:
                return self.file.frame_metadata(number).channels[0].time.relativeTimeMs / 1000
            except (IndexError, AttributeError):  # none, or a file of the legacy format
                return math.nan


def scan_time_in(description: str) -> float | None:
    """From the scan speed of an A1 or C2 confocal, which is in frames a second, as 30 or 1/2."""

    def setting(name: str) -> str:
        found = re.search(rf"\{{{name}\}}: *(\S+)", description)
        return found[1] if found else ""

    frames, _, seconds = setting("Scan Speed").partition("/")
    speed = positive(frames)
    if speed is None or setting("Channel Series Mode") not in ("", "None"):
        return None  # channels in series may alternate by line or by frame
    repeats = positive(setting("Line Average/Integrate Count")) or 1
    return (
        (positive(seconds) or 1)
        / speed
        * (1 if setting("Line Average Mode") == "None" else repeats)
    )


NIKON = Format("a Nikon movie", _read, (".nd2",), settings=STACK_SETTINGS)
