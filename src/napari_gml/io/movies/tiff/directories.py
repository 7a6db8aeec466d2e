"""The chain of directories (IFDs) in a TIFF file, one for each page.

tifffile visits every directory of a file and fills lost pages with zeros. A recording has tens
of thousands of pages and is often cut off, so the chain is followed here: quickly, and with
an account of where it breaks.
"""

import bisect
import os
import struct
from dataclasses import dataclass
from io import FileIO

import numpy as np

from napari_gml.io.movies.reading import MAX_IMAGES, read_bytes

SUBFILE_TYPE, WIDTH, HEIGHT = 254, 256, 257
# The struct code of each TIFF field type; a rational is two numbers.
_TYPES = {1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 7: "B", 8: "h", 9: "i", 12: "d", 16: "Q"}
_STEADY = 64  # equal steps from one directory to the next, before the rest is predicted
PROBES = 32  # places at which a prediction is checked


@dataclass(frozen=True)
class Directory:
    """The tags of one page."""

    offset: int
    tags: dict[int, tuple[int, int, bytes]]  # code → type, count, and the value or its offset
    following: int  # the next directory's offset, or 0


class Directories:
    """Reads the directories of an open file."""

    def __init__(self, file: FileIO) -> None:
        self.file = file
        self.size = os.fstat(file.fileno()).st_size
        file.seek(0)
        header = file.read(16)
        if header[:4] not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise ValueError("it is not a TIFF file" if header else "it is empty")
        self.order = order = "<" if header[:2] == b"II" else ">"
        big = b"+" in header[2:4]
        self._count = struct.Struct(order + ("Q" if big else "H"))
        self._entry = struct.Struct(order + ("HHQ8s" if big else "HHI4s"))
        self._pointer = struct.Struct(order + ("Q" if big else "I"))
        self.first_offset: int = self._pointer.unpack_from(header, self._pointer.size)[0]

    def at(self, offset: int) -> Directory | None:
        """The directory at ``offset``, or None if there is no whole one."""
        if not 8 <= offset <= self.size - self._count.size:
            return None
        (count,) = self._count.unpack(read_bytes(self.file, offset, self._count.size))
        length = count * self._entry.size
        if not 0 < count <= 4096:
            return None
        data = self.file.read(length + self._pointer.size)
        if len(data) < length + self._pointer.size:
            return None
        tags = {entry[0]: entry[1:] for entry in self._entry.iter_unpack(data[:length])}
        if WIDTH not in tags or HEIGHT not in tags:
            return None
        return Directory(offset, tags, self._pointer.unpack_from(data, length)[0])

    def value(self, directory: Directory, code: int) -> bytes:
        """A tag's bytes; none if it is absent or lies beyond the end of the file."""
        kind, count, field = directory.tags.get(code, (1, 0, b""))
        length = count * struct.calcsize("=" + _TYPES.get(kind, ""))
        if length <= len(field):
            return field[:length]
        (offset,) = self._pointer.unpack(field)
        return read_bytes(self.file, offset, length) if offset + length <= self.size else b""

    def numbers(self, directory: Directory, code: int) -> tuple[int, ...]:
        """A tag's numbers; a rational is two."""
        data = self.value(directory, code)
        if not data:
            return ()
        item = _TYPES[directory.tags[code][0]][0]
        return struct.unpack(f"{self.order}{len(data) // struct.calcsize('=' + item)}{item}", data)

    def text(self, directory: Directory, code: int) -> str:
        """A tag's text."""
        data = self.value(directory, code).rstrip(b"\0")
        try:
            return data.decode()
        except UnicodeDecodeError:
            return data.decode("latin-1")

    def chain(self, first: Directory, any_size: bool = False) -> tuple[list[int], int, bool]:
        """Offsets of the pages of the first one's size, the count of others, and if it breaks."""
        offsets: list[int] = []
        seen: set[int] = set()
        others = steady = step = 0
        directory: Directory | None = first
        while directory is not None and directory.offset not in seen:
            seen.add(directory.offset)
            if any_size or self._size(directory) == self._size(first):
                offsets.append(directory.offset)
            else:
                others, steady = others + 1, 0
            if directory.following == 0 or len(offsets) + others > MAX_IMAGES:
                return offsets, others, False
            steady = steady + 1 if directory.following - directory.offset == step else 0
            step, following = directory.following - directory.offset, directory.following
            if steady == _STEADY and step > 0:
                skipped = self._evenly_spaced(directory, step)
                offsets.extend(range(following, following + skipped * step, step))
                following += skipped * step
            directory = self.at(following)
        return offsets, others, directory is None

    def _size(self, directory: Directory) -> tuple[bytes, bytes]:
        return directory.tags[WIDTH][2], directory.tags[HEIGHT][2]

    def _evenly_spaced(self, start: Directory, step: int) -> int:
        """How many directories after ``start`` keep its step; found by bisection."""

        def keeps_step(number: int) -> bool:
            found = self.at(start.offset + number * step)
            return (
                found is not None
                and found.following == found.offset + step
                and self._size(found) == self._size(start)
            )

        numbers = range(1, min((self.size - start.offset) // step, MAX_IMAGES) + 1)
        low = bisect.bisect_left(numbers, True, key=lambda number: not keeps_step(number))
        return low if all(map(keeps_step, np.linspace(0, low, PROBES, dtype=int).tolist())) else 0
