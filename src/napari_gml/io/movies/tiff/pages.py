"""The whole pages of one TIFF file."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from io import FileIO
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array, Ints
from napari_gml.errors import InputError
from napari_gml.io.limits import reading
from napari_gml.io.movies.reading import check_size, read_images
from napari_gml.io.movies.tiff.directories import PROBES, SUBFILE_TYPE, Directories, Directory
from napari_gml.io.movies.tiff.encoding import decode_page, encoding_of, plain_start, segments

DESCRIPTION, SOFTWARE, _PHOTOMETRIC = 270, 305, 262
_STRIP_OFFSETS, _X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 273, 282, 283, 296


class Pages:
    """Holds no open file. The chain is followed only once the number of pages is asked for.

    These are the pages of the first one's size. With ``like`` they are all pages, of which those
    like the one with that number can be read.
    """

    def __init__(self, path: Path, like: int | None = None) -> None:
        self.path = path
        self.broken = False  # whether the file ends before its pages do
        self.skipped = 0  # pages of another size than the first
        with self._open() as directories:
            self.size = directories.size
            self.first = first = _first_image(directories)
            typical = first
            if like is not None and (start := directories.at(directories.first_offset)):
                offsets, _, self.broken = directories.chain(start, any_size=True)
                self._offsets, self._starts = self._whole(directories, np.array(offsets)), None
                if like >= len(self._offsets):
                    raise EOFError("it is cut off before that image")
                typical = directories.at(offsets[like]) or first
            self.encoding = encoding_of(path, directories, typical)
            self.zero_is_white = directories.numbers(typical, _PHOTOMETRIC) == (0,)
            self.software = directories.text(first, SOFTWARE)
            self.first_start = (*directories.numbers(first, _STRIP_OFFSETS), 0)[0]
            self.resolution_unit = (*directories.numbers(first, _RESOLUTION_UNIT), 2)[0]
            ratios = (directories.numbers(first, code) for code in (_X_RESOLUTION, _Y_RESOLUTION))
            # Width and height of a pixel, in the resolution unit.
            self.pixel = [r[1] / r[0] if len(r) == 2 and r[0] else None for r in ratios]

    def __len__(self) -> int:
        return len(self._offsets)

    @cached_property
    def description(self) -> str:
        """Read only when asked for, as every part of a set may repeat megabytes of XML."""
        with self._open() as directories:
            return directories.text(self.first, DESCRIPTION)

    @property
    def lost_description(self) -> bool:
        """Whether the description lay in a part of the file that is cut off."""
        if self.description or not self.first.tags.get(DESCRIPTION, (0, 0))[1]:
            return False
        with self._open() as directories:
            return not directories.value(self.first, DESCRIPTION)

    def assume_contiguous(self, declared: int) -> None:
        """Take the pages as one block of pixels, if the second directory does not lie in it.

        ImageJ writes a single directory over 4 GB, and otherwise puts all but the first at the
        end, where they are the first thing that a cut-off file loses.
        """
        check_size(self.path.name, declared, *self.encoding.frame_shape)
        nbytes, start, second = self.encoding.nbytes, self.first_start, self.first.following
        ahead = self.first.offset < start and (not second or second >= start + declared * nbytes)
        if self.encoding.plain and ahead and declared > 1 and not self._holds_more(declared):
            found = min(declared, max(self.size - start, 0) // nbytes)
            self._starts = start + nbytes * np.arange(found)
            self._offsets = np.full(found, self.first.offset)

    def use_directories(self, offsets: Ints) -> None:
        """Take the directories' offsets from an index in the file, in place of the chain."""
        with self._open() as directories:
            self._offsets = self._whole(directories, offsets[offsets < self.size])

    def text(self, number: int, code: int) -> str:
        """A text tag of one page."""
        with self._open() as directories:
            directory = directories.at(int(self._offsets[number]))
            return directories.text(directory, code) if directory else ""

    def read_into(self, numbers: Ints, sample: int, out: Array) -> None:
        """Fill ``out``, of images × y × x, with one colour of the pages of these numbers."""
        if self._starts is not None and self.encoding.samples == 1:
            with reading(self.path.name), FileIO(self.path) as file:
                read_images(file, self._starts[numbers], self.encoding.dtype, out)
            return
        with self._open() as directories:
            for number, image in zip(numbers.tolist(), out, strict=True):
                self._read_page(directories, number, sample, image)

    def _read_page(self, directories: Directories, number: int, sample: int, out: Array) -> None:
        directory = directories.at(int(self._offsets[number]))
        if directory is None:
            raise ValueError(f"page {number + 1} is damaged")
        encoding = encoding_of(self.path, directories, directory)
        if encoding.shaped != self.encoding.shaped or not np.can_cast(encoding.dtype, out.dtype):
            raise InputError(
                f"Page {number + 1} of {self.path.name} has another size or pixel type than the "
                "first. Save the frames of one recording in one type."
            )
        start = (
            plain_start(encoding, segments(directories, directory))
            if self._starts is None
            else self._starts[number]
        )
        if start is None:
            page = decode_page(encoding, directories, directory)
        else:
            page = np.empty(encoding.shaped, encoding.dtype.newbyteorder("="))
            read_images(directories.file, np.array([start]), encoding.dtype, page[np.newaxis])
        out[:] = encoding.sample(page, sample)

    @contextmanager
    def _open(self) -> Iterator[Directories]:
        with reading(self.path.name), FileIO(self.path) as file:
            yield Directories(file)

    @cached_property
    def _offsets(self) -> Ints:
        with self._open() as directories:
            offsets, self.skipped, self.broken = directories.chain(self.first)
            check_size(self.path.name, len(offsets), *self.encoding.frame_shape)
            return self._whole(directories, np.array(offsets))

    @cached_property
    def _starts(self) -> Ints | None:
        """Where each page's pixels start, if they are plain and evenly spaced."""
        offsets = self._offsets
        if not self.encoding.plain or len(np.unique(np.diff(offsets[1:]))) > 1:
            return None
        probes = sorted({*np.linspace(0, len(offsets) - 1, PROBES, dtype=int).tolist()})
        with self._open() as directories:
            found = [self._start(directories, int(offsets[probe])) for probe in probes]
        if None in found:
            return None
        step = ((found[-1] or 0) - self.first_start) // max(len(offsets) - 1, 1)
        starts = self.first_start + step * np.arange(len(offsets))
        return starts if starts[probes].tolist() == found else None

    def _start(self, directories: Directories, offset: int) -> int | None:
        directory = directories.at(offset)
        if directory is None or encoding_of(self.path, directories, directory) is not self.encoding:
            return None
        return plain_start(self.encoding, segments(directories, directory))

    def _whole(self, directories: Directories, offsets: Ints) -> Ints:
        """``offsets`` without the last pages, if their pixels are not all in the file."""
        count = len(offsets)
        while count:
            directory = directories.at(int(offsets[count - 1]))
            if directory is not None and segments(directories, directory):
                break
            count, self.broken = count - 1, True
        return offsets[:count]

    def _holds_more(self, declared: int) -> bool:
        """Whether more pages were appended after the declared ones."""
        return len(self) > declared or (self.broken and len(self) == declared)


def _first_image(directories: Directories) -> Directory:
    """The first page that is not marked as a thumbnail."""
    first = directories.at(directories.first_offset)
    if first is None:
        raise ValueError("it is cut off before its first frame")
    second = directories.at(first.following)
    reduced = [d and (*directories.numbers(d, SUBFILE_TYPE), 0)[0] & 1 for d in (first, second)]
    return second if second and reduced == [1, 0] else first
