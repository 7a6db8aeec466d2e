"""How the pixels of a TIFF page are stored. tifffile does the decoding."""

import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io.movies.reading import MAX_FRAME_PIXELS, check_size, pixel_type, read_bytes
from napari_gml.io.movies.tiff.directories import HEIGHT, WIDTH, Directories, Directory

_STRIPS, _TILES, _JPEG_TABLES = (273, 279), (324, 325), 347
# Size, bits, compression, photometric, fill order, samples, rows per strip, planar
# configuration, predictor, tile size, sample format, depth: all that decoding depends on.
_DEFINING_TAGS = (WIDTH, HEIGHT, 258, 259, 262, 266, 277, 278, 284, 317, 322, 323, 339, 32997)
_MAX_PAGE_VALUES = 8 * MAX_FRAME_PIXELS
_known: dict[tuple[Any, ...], "Encoding"] = {}  # the files of a series share one
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Encoding:
    """What pages that are stored alike have in common."""

    shaped: tuple[int, ...]  # separate samples, depth, y, x, interleaved samples
    dtype: np.dtype[Any]  # with the file's byte order
    bits: int
    plain: bool  # uncompressed whole bytes in strips, so that they can be read as they are
    decode: Callable[..., Any]

    @property
    def frame_shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.shaped[2], self.shaped[3]

    @property
    def samples(self) -> int:
        """The images in a page, such as its colours."""
        return self.shaped[0] * self.shaped[1] * self.shaped[4]

    @property
    def nbytes(self) -> int:
        """The size of a decoded page."""
        return math.prod(self.shaped) * self.dtype.itemsize

    def sample(self, page: Array, number: int) -> Array:
        """One y × x image of a page."""
        plane, colour = divmod(number, self.shaped[4])
        return page.reshape(-1, *self.shaped[2:])[plane, :, :, colour]


def encoding_of(path: Path, directories: Directories, directory: Directory) -> Encoding:
    """The encoding of a page; equal ones are the same object."""
    key = (directories.order, *(directories.value(directory, code) for code in _DEFINING_TAGS))
    with _lock:
        if key not in _known:
            height, width = (directories.numbers(directory, code)[0] for code in (HEIGHT, WIDTH))
            check_size(path.name, 1, height, width)
            _known[key] = _ask_tifffile(path, directory.offset)
        return _known[key]


def segments(directories: Directories, directory: Directory) -> list[tuple[int, int]]:
    """Offset and length of each strip or tile; none if any of them is not in the file."""
    codes = _TILES if _TILES[0] in directory.tags else _STRIPS
    found = list(zip(*(directories.numbers(directory, code) for code in codes), strict=False))
    whole = all(start and count and start + count <= directories.size for start, count in found)
    return found if whole else []


def plain_start(encoding: Encoding, parts: list[tuple[int, int]]) -> int | None:
    """Where the page's pixels start, if they lie in one uncompressed piece."""
    if not encoding.plain or not parts:
        return None
    end = parts[0][0]
    for start, count in parts:
        if start != end:
            return None
        end += count
    return parts[0][0] if end - parts[0][0] >= encoding.nbytes else None


def decode_page(encoding: Encoding, directories: Directories, directory: Directory) -> Array:
    """A compressed or tiled page, in the shape ``encoding.shaped``."""
    page = np.empty(encoding.shaped, encoding.dtype.newbyteorder("="))
    tables = directories.value(directory, _JPEG_TABLES) or None
    filled = 0
    for number, (start, count) in enumerate(segments(directories, directory)):
        data = read_bytes(directories.file, start, count)
        part, (sample, z, y, x, _), _ = encoding.decode(data, number, jpegtables=tables)
        place = page[sample, z : z + part.shape[0], y : y + part.shape[1], x : x + part.shape[2]]
        place[:] = part[: place.shape[0], : place.shape[1], : place.shape[2]]
        filled += place.size
    if filled < page.size:
        raise EOFError("part of a frame is missing")
    return page


@contextmanager
def quiet_tifffile() -> Iterator[None]:
    """Keep tifffile's remarks on vendors' tags off the screen; faults get our own messages."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)


def _ask_tifffile(path: Path, offset: int) -> Encoding:
    with quiet_tifffile(), tifffile.TiffFile(path, is_scanimage=False) as file:
        file.filehandle.seek(offset)
        page = tifffile.TiffPage(file, index=0)
        if page.dtype is None:
            raise ValueError("its pixel type is unknown")
        pixel_type(path.name, page.dtype)
        if max(math.prod(page.shaped), math.prod(page.chunks)) > _MAX_PAGE_VALUES:
            raise InputError(
                f"{path.name} declares over {_MAX_PAGE_VALUES:,} values in one page, which is "
                "the limit. Save it with a page for each frame."
            )
        plain = (
            (page.compression, page.predictor, page.fillorder) == (1, 1, 1)
            and page.bitspersample == 8 * page.dtype.itemsize
            and not (page.is_tiled or page.is_subsampled)
        )
        dtype = page.dtype.newbyteorder(file.byteorder)
        return Encoding(page.shaped, dtype, page.bitspersample, plain, page.decode)
