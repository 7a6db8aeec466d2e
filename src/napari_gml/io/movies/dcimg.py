"""Hamamatsu's DCIMG, in the two versions whose layout the dcimg package describes.

That package maps the whole file and cannot open one that is cut off, so it is not used here.
A camera writes its frame counter over four pixels of each frame, and keeps their values apart.
"""

import struct
from dataclasses import dataclass, replace
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io.movies.axes import refuse_picks
from napari_gml.io.movies.calibration import sampled_times, timing
from napari_gml.io.movies.gaps import found_frames
from napari_gml.io.movies.raw import raw_frames, read_bytes
from napari_gml.io.movies.refusals import check_size, reading
from napari_gml.model.frames import Frames
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings

_OLD, _NEW = 0x7, 0x1000000
_TRAILER = 32  # bytes after each frame of the new version
_SENSOR_MIDDLE = 1023  # the sensor row that holds the counter in the new version


@dataclass(frozen=True)
class _Layout:
    """Each range has the offset of one item for each frame."""

    height: int
    width: int
    depth: int  # bytes in a pixel
    row_bytes: int
    pixels: range
    stamps: range | None = None  # seconds and microseconds
    four_pixels: range | None = None
    counter_row: int = 0


def open_dcimg(path: Path, settings: RecordingSettings) -> Movie:
    size = path.stat().st_size
    with FileIO(path) as file:
        mark, version, session = _unpack(file, 0, "8sI28xI")
        if not mark.startswith(b"DCIMG") or version not in (_OLD, _NEW):
            raise InputError(
                f"{path.name} is not in a version of DCIMG that can be read here. "
                "Export it as TIFF, with the camera's software or Fiji."
            )
        layout = _old_layout(file, session, size) if version == _OLD else _new_layout(file, session)
        check_size(path.name, len(layout.pixels), layout.height, layout.width)
        if (
            layout.depth not in (1, 2)
            or not 0 <= layout.row_bytes - layout.width * layout.depth < 4096
        ):
            raise ValueError("its header contradicts itself")
        found = np.array(layout.pixels) + layout.pixels.step <= size
        frames, notes = found_frames(path.name, _frames(path, layout), found)
        times = None
        if stamps := layout.stamps:
            times = sampled_times(
                len(frames), lambda n: np.dot(_unpack(file, stamps[n], "II"), (1, 1e-6))
            )
    refuse_picks(path.name, settings)
    fps, timing_notes = timing(times, None)
    return Movie(frames, str(path), fps, notes=notes + timing_notes)


def _old_layout(file: FileIO, session: int, size: int) -> _Layout:
    """Frames follow each other; time stamps and the four pixels are in a footer."""
    count, depth, width, row, height, start, length = _unpack(file, session + 32, "II4xIII12xIQ")
    layout = _Layout(height, width, depth, row, _places(session + start, row * height, count))
    footer = session + length
    if footer + 272 + 12 * count > size:
        return layout
    layout = replace(layout, stamps=_places(footer + 272 + 4 * count, 8, count))
    table, footer_size = _unpack(file, footer + 8, "Q24xI")
    kept, in_frame = _unpack(file, footer + table + 88, "Q4xI")
    if footer_size != kept + 4 * depth * count or footer + footer_size > size:
        return layout
    four_pixels = _places(footer + kept, 4 * depth, count)
    return replace(layout, four_pixels=four_pixels, counter_row=in_frame // row)


def _new_layout(file: FileIO, session: int) -> _Layout:
    """Each frame is followed by its number, its time stamp and the four pixels."""
    count, depth, width, height, row, start = _unpack(file, session + 60, "II4xIII12xQ")
    top, sensor_rows = _unpack(file, session + 716, "HH")
    step, trailer = row * height + _TRAILER, session + start + row * height
    return _Layout(
        height,
        width,
        depth,
        row,
        _places(session + start, step, count),
        _places(trailer + 4, step, count),
        _places(trailer + 12, step, count),
        (_SENSOR_MIDDLE - top) // max(sensor_rows // height, 1),
    )


def _frames(path: Path, layout: _Layout) -> Frames:
    dtype = np.dtype(f"<u{layout.depth}")
    padded = (layout.height, layout.row_bytes // layout.depth)
    stored = raw_frames(path, np.array(layout.pixels), padded, dtype)

    def read_into(start: int, out: Array) -> None:
        if layout.width == padded[1]:
            stored.read_into(start, out)
        else:
            out[:] = stored[start : start + len(out)][..., : layout.width]
        if layout.four_pixels and 0 <= layout.counter_row < layout.height:
            with reading(path.name), FileIO(path) as file:
                for image, place in zip(out, layout.four_pixels[start:], strict=False):
                    values = np.frombuffer(read_bytes(file, place, 4 * layout.depth), dtype)
                    if values.any():  # cameras that write no counter leave these empty
                        image[layout.counter_row, :4] = values

    return replace(stored, shape=(len(stored), layout.height, layout.width), read_into=read_into)


def _places(first: int, step: int, count: int) -> range:
    return range(first, first + step * count, step)


def _unpack(file: FileIO, offset: int, fields: str) -> tuple[Any, ...]:
    return struct.unpack("<" + fields, read_bytes(file, offset, struct.calcsize("<" + fields)))
