"""Inscopix's .isxd movies.

Their "pixelSize" is not used: it is a placeholder of 3 µm, times any downsampling, for any lens.
"""

from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Ints
from napari_gml.errors import InputError
from napari_gml.io.containers import isxd
from napari_gml.io.formats import Format
from napari_gml.io.movies.reading import check_size, raw_frames, read_bytes
from napari_gml.io.movies.stacks import STACK_SETTINGS, stack_track
from napari_gml.io.movies.track import Track
from napari_gml.io.units import rate_of
from napari_gml.settings import RecordingSettings

_TYPES = {0: "<u2", 1: "<f4", 2: "u1"}
_SENSOR_ROWS = 2 * 1280 * 2  # bytes of the sensor's own data before, and after, each raw frame
_CLOCK = 1272 * 2  # where among them its count of microseconds is


def _holds_movie(path: Path, settings: RecordingSettings) -> bool:
    return _footer(path)[0].get("type") in (isxd.MOVIE, isxd.IMAGE)


def _read(path: Path, settings: RecordingSettings) -> Track:
    footer, size = _footer(path)
    if footer["type"] not in (isxd.MOVIE, isxd.IMAGE) or footer["dataType"] not in _TYPES:
        raise InputError(f"{path.name} holds no grey movie. Export one as TIFF from Inscopix.")
    time, space = footer["timingInfo"], footer["spacingInfo"]
    shape = space["numPixels"]["y"], space["numPixels"]["x"]
    check_size(path.name, time["numTimes"], *shape)
    dtype = np.dtype(_TYPES[footer["dataType"]])
    margin = _SENSOR_ROWS if footer.get("hasFrameHeaderFooter") else 0
    step = shape[0] * shape[1] * dtype.itemsize + 2 * margin
    stored = isxd.valid_frames(time)  # the others count in time, but take no room
    starts = step * (np.cumsum(stored) - 1)
    found = stored & (starts + step <= size)
    fps = rate_of(isxd.ratio(time["period"]))
    if margin and fps:
        fps = _sensor_rate(path, starts, np.flatnonzero(found), fps)
    track = Track(
        raw_frames(path, starts + margin, shape, dtype),
        str(path),
        fps,
        notes=_plane_notes(path, footer) if margin and settings.interleaved is None else (),
        found=found,
        cause="has dropped or trimmed frames" if (found == stored).all() else "is cut off",
    )
    return stack_track(track, settings)


def _footer(path: Path) -> tuple[dict[str, Any], int]:
    footer, size = isxd.read_footer(path)
    if not footer:
        raise ValueError("the description at its end is missing")
    return footer, size


def _sensor_rate(path: Path, starts: Ints, present: Ints, nominal: float) -> float:
    """The rate by the sensor's clock, which has a byte in the middle of each of eight pixels."""
    if len(present) < 3:
        return nominal
    with FileIO(path) as file:
        words = (read_bytes(file, int(starts[n]) + _CLOCK, 16) for n in present[[0, -1]])
        first, last = (
            int.from_bytes((np.frombuffer(w, "<u2") >> 4).astype("u1").tobytes(), "little")
            for w in words
        )
    measured = rate_of((last - first) / int(present[-1] - present[0]), "us")
    return measured if measured and abs(measured / nominal - 1) < 0.1 else nominal


def _plane_notes(path: Path, footer: dict[str, Any]) -> tuple[str, ...]:
    """Only the raw movie interleaves them; the movies split from it keep its settings."""
    microscope = (footer.get("extraProperties") or {}).get("microscope") or {}
    if not (microscope.get("multiplane") or {}).get("enabled"):
        return ()
    return (
        f"{path.name} was recorded in several planes, which take turns from frame to frame. "
        "Split them with --interleaved and --plane, or in Inscopix's software.",
    )


INSCOPIX = Format("an Inscopix movie", _read, (".isxd",), _holds_movie, STACK_SETTINGS)
