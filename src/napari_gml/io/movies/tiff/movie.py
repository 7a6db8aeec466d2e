"""From the layout of a TIFF recording to the one movie that the user asks for."""

import itertools
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml._utils.text import some_of
from napari_gml.errors import InputError
from napari_gml.io.formats import Format
from napari_gml.io.movies.axes import Selection, pick
from napari_gml.io.movies.reading import pixel_type, rescaled
from napari_gml.io.movies.stacks import STACK_SETTINGS, choose_track, doubting_axes
from napari_gml.io.movies.tiff.bruker import bruker_layout
from napari_gml.io.movies.tiff.imagej import imagej_layout
from napari_gml.io.movies.tiff.layout import Layout
from napari_gml.io.movies.tiff.micromanager import micromanager_layout
from napari_gml.io.movies.tiff.ome import ome_layout
from napari_gml.io.movies.tiff.pages import Pages
from napari_gml.io.movies.tiff.plain import plain_layout
from napari_gml.io.movies.tiff.scanimage import scanimage_layout
from napari_gml.io.movies.track import Track
from napari_gml.io.units import scan_time
from napari_gml.model.frames import Frames
from napari_gml.settings import RecordingSettings

_FILES_OPENED = 200  # of a larger set, the others are judged by their size until they are read


def open_tiff(path: Path, settings: RecordingSettings, *, whole_set: bool = False) -> Track:
    """Open a TIFF file with the other parts of its recording.

    A file that holds one of several stage positions stands for that one, unless ``whole_set``.
    """
    pages = Pages(path)
    layout = _layout(pages)
    sizes = dict(zip(layout.axes, layout.page_numbers.shape, strict=True))
    notes: tuple[str, ...] = ()
    if settings.stage_position is None:
        number, notes = _default_position(layout, None if whole_set else path)
        settings = replace(settings, stage_position=number)
    if layout.positions and math.prod(sizes.values()) > sizes["P"]:
        number, _ = pick(path.name, "P", sizes["P"], settings)
        sizes |= layout.positions[number].lengths
        if len({position.frame for position in layout.positions}) > 1:
            pages = _pages_of_position(layout, number)
    sizes |= dict(zip("YXS", (*pages.encoding.frame_shape, pages.encoding.samples), strict=True))
    if pages.skipped:
        notes += (f"{pages.skipped} pages of {path.name} have another size, and are left out.",)

    def track_of(selection: Selection) -> Track:
        return _Selected(pages, layout, selection).track(str(path))

    track = choose_track(path.name, sizes, settings, track_of)
    track = replace(track, notes=track.notes + notes)
    return track if layout.labelled or len(layout.axes) > 1 else doubting_axes(track, settings)


def tiff_set(path: Path) -> list[Path]:
    """The files that, by its own metadata, make one recording with this one."""
    if path.suffix.lower() in _SUFFIXES:
        with suppress(InputError):  # a damaged first file is reported with the series
            return _layout(Pages(path)).files
    return [path]


def _layout(pages: Pages) -> Layout:
    conventions = (bruker_layout, micromanager_layout, ome_layout, scanimage_layout, imagej_layout)
    layouts = (convention(pages) for convention in conventions)
    return next((layout for layout in layouts if layout is not None), None) or plain_layout(pages)


def _default_position(layout: Layout, path: Path | None) -> tuple[int | None, tuple[str, ...]]:
    """The only position in this file, or the only one there that is more than a snapshot."""
    if "P" not in layout.axes:
        return None, ()
    axis, numbers = layout.axes.index("P"), layout.page_numbers
    if numbers.shape[axis] in (1, numbers.size):
        return None, ()
    own = numbers >= 0
    if path is not None:
        own &= layout.file_numbers == layout.files.index(path)
    positions = np.unique(np.nonzero(own)[axis]).tolist()
    if len(positions) == 1 and path is not None:
        return positions[0] + 1, ()
    lengths = [position.lengths for position in layout.positions or ()]
    movies = [n + 1 for n in positions if lengths and lengths[n]["T"] * lengths[n]["Z"] > 1]
    if len(movies) != 1:
        return None, ()
    return movies[0], (f"Image {movies[0]} is read. The file's others are single pictures.",)


def _pages_of_position(layout: Layout, number: int) -> Pages:
    """Where images differ in size, a page's number counts the pages of every size."""
    files, pages = layout.file_numbers[number].ravel(), layout.page_numbers[number].ravel()
    layout.opened = {}
    for file in np.unique(files[pages >= 0]).tolist():
        if (path := layout.files[file]).exists() and len(layout.opened) < _FILES_OPENED:
            layout.opened[path] = Pages(path, int(pages[(files == file) & (pages >= 0)].min()))
    if not layout.opened:
        raise InputError(f"The files of image {number + 1} are missing. Copy the whole set again.")
    return next(iter(layout.opened.values()))


class _Selected:
    """The pages of one selection, in the order of time."""

    def __init__(self, first: Pages, layout: Layout, selection: Selection) -> None:
        self.first, self.layout, self.selection = first, layout, selection
        self.position = layout.positions[selection.picks.get("P", 0)] if layout.positions else None
        lengths = self.position.lengths if self.position else {}
        self.index = selection.index(layout.axes, slice(lengths.get(selection.time)))
        self.file_numbers = np.atleast_1d(layout.file_numbers[self.index])
        self.page_numbers = np.atleast_1d(layout.page_numbers[self.index])
        self.found = self._found()

    def track(self, source: str) -> Track:
        layout, name, encoding = self.layout, self.first.path.name, self.first.encoding
        in_one_page = self.selection.time == "S"
        found = np.repeat(self.found, encoding.samples) if in_one_page else self.found
        frames = Frames(
            (len(found), *encoding.frame_shape),
            pixel_type(name, encoding.dtype),
            self._read_samples if in_one_page else self._read_pages,
            tuple(layout.files),
        )
        values, notes = self._values(frames)
        broken = [path.name for path, pages in layout.opened.items() if pages.broken]
        if broken and found.all() and layout.positions is None:
            notes += (
                f"{some_of(broken)} is cut off: at least {len(found) + 1} frames declared, "
                f"{len(found)} found. Only those found are analysed.",
            )
        calibration = self.position or layout
        return Track(
            rescaled(frames, *values),
            source,
            calibration.fps,
            notes=layout.notes + notes,
            scan_s=scan_time(layout.line_s, frames.shape[1]),
            found=found,
            cause=self._cause(),
            label=name,
            stamps=None if in_one_page else self._stamps,
            pixel=calibration.pixel,
            left_out=layout.left_out,
        )

    def _values(self, frames: Frames) -> tuple[tuple[float, float], tuple[str, ...]]:
        """The gain and the offset that give brightness."""
        if not self.first.zero_is_white or self.first.encoding.dtype.kind == "b":
            return self.layout.values or (1, 0), ()
        note = f"{self.first.path.name} says that zero is white (WhiteIsZero). "
        check = " Check that cells get brighter when they fire."
        if self.layout.values or frames.dtype.kind != "u":
            return self.layout.values or (1, 0), (f"{note}The stored values are used.{check}",)
        white = 2**self.first.encoding.bits - 1
        return (-1, white), (f"{note}Its values are subtracted from {white}.{check}",)

    def _stamps(self, frames: Ints) -> Floats:
        layout, times = self.layout, np.full(len(frames), np.nan)
        if layout.times is not None:
            return np.atleast_1d(layout.times[self.index])[frames]
        if layout.time_of is not None:
            for place in np.flatnonzero(frames % layout.stamp_step == 0):
                pages = self._pages(self.file_numbers[frames[place]])
                times[place] = layout.time_of(pages, self.page_numbers[frames[place]])
        return times

    def _found(self) -> Bools:
        placed = self.page_numbers >= 0
        used = np.unique(self.file_numbers[placed]).tolist()
        counts = np.zeros(len(self.layout.files), int)
        counts[used] = [self._page_count(number, len(used) > _FILES_OPENED) for number in used]
        return placed & (self.page_numbers < counts[self.file_numbers])

    def _page_count(self, file_number: int, by_size: bool) -> int:
        encoding = self.first.encoding
        try:
            if by_size:
                size = self.layout.files[file_number].stat().st_size
                return size // encoding.nbytes if encoding.plain else size
            return len(self._pages(file_number))
        except (InputError, OSError):
            return 0

    def _cause(self) -> str:
        lost = np.unique(self.file_numbers[~self.found & (self.page_numbers >= 0)])
        paths = [self.layout.files[number] for number in lost]
        if paths == [self.first.path]:
            return "is cut off"
        causes = [f"{p.name} is {'cut off' if p.exists() else 'missing'}" for p in paths]
        return f"is incomplete ({some_of(causes) or 'it was stopped early, or a part is missing'})"

    def _pages(self, file_number: int) -> Pages:
        path, opened = self.layout.files[file_number], self.layout.opened
        pages = opened.get(path)
        if pages is self.first:
            return self.first
        if pages is None:
            pages = Pages(path)
            if len(opened) <= _FILES_OPENED:
                opened[path] = pages
        mine, theirs = self.first.encoding, pages.encoding
        if (mine.shaped, mine.dtype.str[1:]) != (theirs.shaped, theirs.dtype.str[1:]):
            raise InputError(
                f"{path.name} has another frame size or pixel type than {self.first.path.name}. "
                "Put back the file that belongs to this recording."
            )
        return pages

    def _read_pages(self, start: int, out: Array) -> None:
        for file, run in itertools.groupby(self.file_numbers[start : start + len(out)].tolist()):
            count = len(list(run))
            numbers = self.page_numbers[start : start + count]
            self._pages(file).read_into(numbers, self.selection.picks["S"], out[:count])
            start, out = start + count, out[count:]

    def _read_samples(self, start: int, out: Array) -> None:
        for offset in range(len(out)):
            pages = self._pages(self.file_numbers[0])
            pages.read_into(self.page_numbers, start + offset, out[offset : offset + 1])


_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".tf2", ".stk")
TIFF = Format("a TIFF movie", open_tiff, _SUFFIXES, settings=STACK_SETTINGS)
