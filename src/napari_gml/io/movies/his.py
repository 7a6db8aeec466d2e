"""Hamamatsu's HIS. Each frame is a header of 64 bytes, a comment, and its pixels."""

import struct
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_gml._utils.arrays import Ints
from napari_gml.errors import InputError
from napari_gml.io.movies.axes import refuse_picks
from napari_gml.io.movies.gaps import found_frames
from napari_gml.io.movies.raw import raw_frames, read_bytes
from napari_gml.io.movies.refusals import check_size
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings

_HEADER = struct.Struct("<2sHHH4xHI46x")
_TYPES: dict[int, np.dtype[Any]] = {1: np.dtype("u1"), 2: np.dtype("<u2")}
_PROBES = 32


class _Header(NamedTuple):
    mark: bytes
    comment_length: int
    width: int
    height: int
    kind: int
    frames: int


def open_his(path: Path, settings: RecordingSettings) -> Movie:
    with FileIO(path) as file:
        first = _header(file, 0)
        if first.mark != b"IM" or first.kind not in _TYPES:
            raise InputError(
                f"{path.name} is not a Hamamatsu HIS file of 8 or 16-bit grey frames. "
                "Export it as TIFF, with the camera's software or Fiji."
            )
        check_size(path.name, max(first.frames, 1), first.height, first.width)
        offsets = _offsets(file, first, path.stat().st_size)
    declared = max(first.frames, len(offsets), 1)
    starts = np.pad(offsets, (0, declared - len(offsets)))
    frames = raw_frames(path, starts, (first.height, first.width), _TYPES[first.kind])
    refuse_picks(path.name, settings)
    frames, notes = found_frames(path.name, frames, np.arange(declared) < len(offsets))
    return Movie(frames, str(path), notes=notes)


def _header(file: FileIO, offset: int) -> _Header:
    return _Header(*_HEADER.unpack(read_bytes(file, offset, _HEADER.size)))


def _offsets(file: FileIO, first: _Header, size: int) -> Ints:
    """Where each whole frame's pixels start. Comments mostly have one length after the first."""
    nbytes = first.width * first.height * _TYPES[first.kind].itemsize
    offsets: list[int] = []
    place = 0
    while place + _HEADER.size + nbytes <= size:
        header = _header(file, place)
        lead = _HEADER.size + header.comment_length
        if not _alike(header, first) or place + lead + nbytes > size:
            break
        places = range(place, size - lead - nbytes + 1, lead + nbytes)
        if len(offsets) != 1 or not _repeats(file, places, header):
            places = places[:1]
        offsets.extend(start + lead for start in places)
        place = offsets[-1] + nbytes
    return np.array(offsets, np.int64)


def _repeats(file: FileIO, places: range, header: _Header) -> bool:
    probes = np.linspace(0, len(places) - 1, _PROBES, dtype=int).tolist()
    return all(_header(file, places[probe])[:5] == header[:5] for probe in probes)


def _alike(header: _Header, first: _Header) -> bool:
    return header.mark == first.mark and header[2:5] == first[2:5]
