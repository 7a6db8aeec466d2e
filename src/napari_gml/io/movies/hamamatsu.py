"""Hamamatsu's DCIMG and HIS.

DCIMG has the layouts that the dcimg package describes. That package maps the whole file and cannot
open one that is cut off, so it is not used here. A camera writes its frame counter over four pixels
of each frame, and keeps their values apart.

In HIS each frame is a header of 64 bytes, a comment, and its pixels.
"""

import struct
from dataclasses import dataclass, replace
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_gml._utils.arrays import Array, Ints
from napari_gml.errors import InputError
from napari_gml.io.formats import Format
from napari_gml.io.limits import reading
from napari_gml.io.movies.reading import check_size, raw_frames, read_bytes
from napari_gml.io.movies.stacks import STACK_SETTINGS, stack_track
from napari_gml.io.movies.timing import Stamps
from napari_gml.io.movies.track import Track
from napari_gml.model.frames import Frames
from napari_gml.settings import RecordingSettings

_OLD, _NEW = 0x7, (0x1000000, 0x2000000)
_CAMERA_LINK_FOOTER = 32  # bytes after each frame; USB cameras write 16, without the four pixels
_SENSOR_MIDDLE = 1023  # the sensor row that holds the counter in the new versions
_HIS_HEADER = struct.Struct("<2sHHH4xHI46x")
_HIS_TYPES: dict[int, np.dtype[Any]] = {1: np.dtype("u1"), 2: np.dtype("<u2")}
_PROBES = 32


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


def _read_dcimg(path: Path, settings: RecordingSettings) -> Track:
    size = path.stat().st_size
    with FileIO(path) as file:
        mark, version, session = _unpack(file, 0, "8sI28xI")
        if not mark.startswith(b"DCIMG") or version not in (_OLD, *_NEW):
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
    stamps = _stamps(path, layout.stamps) if layout.stamps else None
    track = Track(_frames(path, layout), str(path), found=found, stamps=stamps)
    return stack_track(track, settings)


def _stamps(path: Path, places: range) -> Stamps:
    def read(frames: Ints) -> Array:
        with FileIO(path) as file:
            return np.dot([_unpack(file, places[n], "II") for n in frames], (1, 1e-6))

    return read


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
    """Each frame is followed by its number, its time stamp and perhaps the four pixels."""
    count, depth, width, height, row, start = _unpack(file, session + 60, "II4xIII12xQ")
    top, sensor_rows = _unpack(file, session + 716, "HH")
    footer = _unpack(file, session + 124, "I")[0] or _CAMERA_LINK_FOOTER
    step, trailer = row * height + footer, session + start + row * height
    return _Layout(
        height,
        width,
        depth,
        row,
        _places(session + start, step, count),
        _places(trailer + 4, step, count) if footer >= 12 else None,
        _places(trailer + 12, step, count) if footer == _CAMERA_LINK_FOOTER else None,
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


class _HisHeader(NamedTuple):
    mark: bytes
    comment_length: int
    width: int
    height: int
    kind: int
    frames: int


def _read_his(path: Path, settings: RecordingSettings) -> Track:
    with FileIO(path) as file:
        first = _header(file, 0)
        if first.mark != b"IM" or first.kind not in _HIS_TYPES:
            raise InputError(
                f"{path.name} is not a Hamamatsu HIS file of 8 or 16-bit grey frames. "
                "Export it as TIFF, with the camera's software or Fiji."
            )
        check_size(path.name, max(first.frames, 1), first.height, first.width)
        offsets = _offsets(file, first, path.stat().st_size)
    declared = max(first.frames, len(offsets), 1)
    starts = np.pad(offsets, (0, declared - len(offsets)))
    frames = raw_frames(path, starts, (first.height, first.width), _HIS_TYPES[first.kind])
    found = np.arange(declared) < len(offsets)
    return stack_track(Track(frames, str(path), found=found), settings)


def _header(file: FileIO, offset: int) -> _HisHeader:
    return _HisHeader(*_HIS_HEADER.unpack(read_bytes(file, offset, _HIS_HEADER.size)))


def _offsets(file: FileIO, first: _HisHeader, size: int) -> Ints:
    """Where each whole frame's pixels start. Comments mostly have one length after the first."""
    nbytes = first.width * first.height * _HIS_TYPES[first.kind].itemsize
    offsets: list[int] = []
    place = 0
    while place + _HIS_HEADER.size + nbytes <= size:
        header = _header(file, place)
        lead = _HIS_HEADER.size + header.comment_length
        is_alike = header.mark == first.mark and header[2:5] == first[2:5]
        if not is_alike or place + lead + nbytes > size:
            break
        places = range(place, size - lead - nbytes + 1, lead + nbytes)
        if len(offsets) != 1 or not _repeats(file, places, header):
            places = places[:1]
        offsets.extend(start + lead for start in places)
        place = offsets[-1] + nbytes
    return np.array(offsets, np.int64)


def _repeats(file: FileIO, places: range, header: _HisHeader) -> bool:
    probes = np.linspace(0, len(places) - 1, _PROBES, dtype=int).tolist()
    return all(_header(file, places[probe])[:5] == header[:5] for probe in probes)


DCIMG = Format("a Hamamatsu DCIMG movie", _read_dcimg, (".dcimg",), settings=STACK_SETTINGS)
HIS = Format("a Hamamatsu HIS movie", _read_his, (".his",), settings=STACK_SETTINGS)
