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
from napari_gml.io.movies.axes import name_axes
from napari_gml.io.movies.reading import check_size, frames_from
from napari_gml.io.movies.stacks import STACK_SETTINGS, stack_track
from napari_gml.io.movies.timing import each
from napari_gml.io.movies.track import Track, kept_open
from napari_gml.io.units import positive, rate_of
from napari_gml.settings import RecordingSettings

_MAPPED_BYTES = 2**27  # the package maps the file, so it is reopened after this much


def _read(path: Path, settings: RecordingSettings) -> Track:
    nd2 = import_extra("nd2", "nd2", "Reading ND2")
    return kept_open(nd2.ND2File(path), _track, path, settings)


def _track(file: Any, path: Path, settings: RecordingSettings) -> Track:
    """The file is a sequence of records, each of which holds all channels and colours."""
    outer = dict(zip(name_axes(list(file.sizes)), file.sizes.values(), strict=True))
    channels, height, width, colours = (outer.pop(axis, 1) for axis in "CYXS")
    per_record = channels * colours
    count = math.prod(outer.values()) * per_record
    check_size(path.name, count, height, width)
    lock, mapped = threading.Lock(), 0

    def image(number: int) -> Array:
        nonlocal mapped
        if mapped > _MAPPED_BYTES:
            file.close()
            file.open()
            mapped = 0
        record = file.read_frame(number // per_record).reshape(-1, height, width, colours)
        mapped += record.nbytes
        return record[number // colours % channels, :, :, number % colours]

    def time_s(number: int) -> float:
        # The package warns of a file with no stamps, and raises for the legacy format.
        with lock, warnings.catch_warnings(action="ignore"), suppress(IndexError, AttributeError):
            return file.frame_metadata(number // per_record).channels[0].time.relativeTimeMs / 1000
        return math.nan

    periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
    volume = file.metadata.channels[0].volume
    x, y = (volume.axesCalibration[n] if volume.axesCalibrated[n] else None for n in (0, 1))
    images = Track(
        frames_from(path, (count, height, width), file.dtype, image, lock),
        str(path),
        rate_of(periods[0], "ms") if periods else None,
        scan_s=scan_time_in(file.text_info.get("description", "")),
        found=np.arange(count) < file.attributes.sequenceCount * per_record,
        cause="was stopped early",
        stamps=each(time_s),
        pixel=(x, y),
    )
    sizes = outer | {"C": channels, "Y": height, "X": width, "S": colours}
    return stack_track(images, settings, sizes)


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
