"""What every reader shares: limits, and lazy `Frames` from raw bytes or from a library.

Frames are read, never memory-mapped: mapped pages count as the process's memory, and a mapped
file that shrinks or leaves the network kills the process.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from io import FileIO
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_gml._utils.arrays import Array, Ints
from napari_gml.errors import InputError
from napari_gml.io.limits import reading
from napari_gml.model.frames import Frames

MAX_IMAGES = 10_000_000  # of all channels, planes and positions together
MAX_SIDE = 16_384
MAX_FRAME_PIXELS = 4096 * 4096  # keeps extraction's working images under 1 GB


def check_size(name: str, images: int, height: int, width: int) -> None:
    """Refuse what a header claims, before anything of that size is made."""
    if min(images, height, width) < 1:
        raise InputError(f"{name} holds no frames. Check that the recording was saved.")
    if max(height, width) > MAX_SIDE or height * width > MAX_FRAME_PIXELS:
        raise InputError(
            f"{name} declares frames of {height} × {width} pixels, over the limit of "
            f"{MAX_FRAME_PIXELS:,} pixels (4096 × 4096) and {MAX_SIDE:,} a side. "
            "If time is not its first axis, give the order with --axes, such as YXT. If the size "
            "is true, crop or bin the movie; if not, its header is damaged."
        )
    if images > MAX_IMAGES:
        raise InputError(
            f"{name} declares {images:,} frames, over the limit of {MAX_IMAGES:,}. "
            "If that is true, split the movie; if not, its header is damaged."
        )


def pixel_type(name: str, dtype: Any) -> np.dtype[Any]:
    """The type in which frames stored as ``dtype`` are handed on."""
    stored = np.dtype(dtype)
    if stored.kind not in "buif":
        raise InputError(
            f"{name} holds values of type {stored}, not brightness. Save it as integers or floats."
        )
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")


def parsed_xml(text: str) -> ElementTree.Element | None:
    """A microscope's XML never has a DTD, and one could make the parser expand entities."""
    if "<!DOCTYPE" in text:
        return None
    try:
        return ElementTree.fromstring(text.strip())
    except ElementTree.ParseError:
        return None


def raw_frames(path: Path, offsets: Ints, shape: tuple[int, int], dtype: np.dtype[Any]) -> Frames:
    """The frames that start at ``offsets``."""

    def read_into(start: int, out: Array) -> None:
        with reading(path.name), FileIO(path) as file:
            read_images(file, offsets[start : start + len(out)], dtype, out)

    return Frames((len(offsets), *shape), pixel_type(path.name, dtype), read_into, (path,))


def rescaled(frames: Frames, gain: float, offset: float) -> Frames:
    """The values that the stored ones stand for. A frame of stored zeros stays blank."""
    if (gain, offset) == (1, 0):
        return frames
    dtype = np.result_type(frames.dtype, np.float32)
    if frames.dtype == np.uint16 and (gain, offset) == (1, -(2**15)):
        dtype = np.dtype(np.int16)
    elif frames.dtype.kind == "u" and (gain, offset) == (-1, np.iinfo(frames.dtype).max):
        dtype = frames.dtype

    def read_into(start: int, out: Array) -> None:
        for image, stored in zip(out, frames[start : start + len(out)], strict=True):
            if not stored.any():
                image[:] = 0
            elif dtype.kind == "f":
                image[:] = stored * float(gain) + float(offset)
            else:
                image[:] = (~stored if gain < 0 else stored ^ 0x8000).view(dtype)

    return replace(frames, dtype=dtype, read_into=read_into)


def frames_from(
    path: Path,
    shape: tuple[int, int, int],
    dtype: Any,
    image: Callable[[int], Array],
    lock: AbstractContextManager[object],
) -> Frames:
    """Frames that a library hands over one at a time, to the thread that holds the file's lock."""

    def read_into(start: int, out: Array) -> None:
        for number, frame in enumerate(out, start):
            with lock, reading(path.name):
                frame[:] = image(number)

    return Frames(shape, pixel_type(path.name, dtype), read_into, (path,))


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
