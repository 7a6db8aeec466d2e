"""Uncompressed frames at known places in a file.

They are read, never memory-mapped: mapped pages count as the process's memory, and a mapped
file that shrinks or leaves the network kills the process.
"""

from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Ints
from napari_gml.io.movies.refusals import pixel_type, reading
from napari_gml.model.frames import Frames


def raw_frames(path: Path, offsets: Ints, shape: tuple[int, int], dtype: np.dtype[Any]) -> Frames:
    """The frames that start at ``offsets``."""

    def read_into(start: int, out: Array) -> None:
        with reading(path.name), FileIO(path) as file:
            read_images(file, offsets[start : start + len(out)], dtype, out)

    return Frames((len(offsets), *shape), pixel_type(path.name, dtype), read_into, (path,))


def read_images(file: FileIO, offsets: Ints, stored: np.dtype[Any], out: Array) -> None:
    """Fill each image of ``out`` from its offset; adjacent ones take a single read."""
    starts = offsets.tolist()
    if starts == list(range(starts[0], starts[0] + out.nbytes, out[0].nbytes)):
        _fill(file, starts[0], out)
    else:
        for offset, image in zip(starts, out, strict=True):
            _fill(file, offset, image)
    if not stored.isnative:
        flat = out.reshape(-1)
        flat[:] = flat.view(stored)  # in place, and several times quicker than byteswap


def read_bytes(file: FileIO, offset: int, count: int) -> bytes:
    """Exactly ``count`` bytes."""
    file.seek(offset)
    data = file.read(count)
    if len(data) < count:
        raise EOFError("it ends too early")
    return data


def _fill(file: FileIO, offset: int, out: Array) -> None:
    file.seek(offset)
    rest = out.data.cast("B")
    while len(rest):
        count = file.readinto(rest)
        if not count:
            raise EOFError("it ends too early")
        rest = rest[count:]
