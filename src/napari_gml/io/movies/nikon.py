"""Nikon's ND2, through the nd2 package."""

import math
import re
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.errors import import_extra
from napari_gml.io.formats import Format
from napari_gml.io.movies.axes import Selection, name_axes
from napari_gml.io.movies.reading import check_size
from napari_gml.io.movies.stacks import STACK_SETTINGS, choose_track
from napari_gml.io.movies.timing import each
from napari_gml.io.movies.track import Track, frames_from, kept_open
from napari_gml.io.units import positive, rate_of
from napari_gml.settings import RecordingSettings

_MAPPED_BYTES = 2**27  # the package maps the file, so it is reopened after this much


def _read(path: Path, settings: RecordingSettings) -> Track:
    nd2 = import_extra("nd2", "nd2", "Reading ND2")
    return kept_open(nd2.ND2File(path), _track, path, settings)


def _track(file: Any, path: Path, settings: RecordingSettings) -> Track:
    """The file is a sequence of images, each of which holds all channels."""
    outer = dict(zip(name_axes(list(file.sizes)), file.sizes.values(), strict=True))
    height, width, colours = (outer.pop(axis, 1) for axis in "YXS")
    check_size(path.name, math.prod(outer.values()) * colours, height, width)
    sizes = outer | {"Y": height, "X": width, "S": colours}
    loops = {axis: size for axis, size in outer.items() if axis != "C"}
    sequence = np.arange(math.prod(loops.values())).reshape(list(loops.values()))
    lock, mapped = threading.Lock(), 0

    def track_of(selection: Selection) -> Track:
        own = sequence[selection.index("".join(loops))]
        numbers = np.broadcast_to(own, sizes.get(selection.time, 1))

        def image(frame: int) -> Array:
            nonlocal mapped
            if mapped > _MAPPED_BYTES:
                file.close()
                file.open()
                mapped = 0
            stored = file.read_frame(int(numbers[frame])).reshape(-1, height, width, colours)
            mapped += stored.nbytes
            picks = selection.picks | {selection.time: frame}
            return stored[picks.get("C", 0), :, :, picks["S"]]

        def time_s(frame: int) -> float:
            # The package warns of a file with no stamps, and raises for the legacy format.
            with lock, warnings.catch_warnings(action="ignore"):
                with suppress(IndexError, AttributeError):
                    channel = file.frame_metadata(int(numbers[frame])).channels[0]
                    return channel.time.relativeTimeMs / 1000
                return math.nan

        periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
        volume = file.metadata.channels[0].volume
        x, y = (volume.axesCalibration[n] if volume.axesCalibrated[n] else None for n in (0, 1))
        return Track(
            frames_from(path, (len(numbers), height, width), file.dtype, image, lock),
            str(path),
            rate_of(periods[0], "ms") if periods else None,
            scan_s=scan_time_in(file.text_info.get("description", "")),
            found=numbers < file.attributes.sequenceCount,
            cause="was stopped early",
            stamps=each(time_s),
            pixel=(x, y),
        )

    return choose_track(path.name, sizes, settings, track_of)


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
    repeats = 1 if setting("Line Average Mode") == "None" else repeats
    return (positive(seconds) or 1) / speed * repeats


NIKON = Format("a Nikon movie", _read, (".nd2",), settings=STACK_SETTINGS)
