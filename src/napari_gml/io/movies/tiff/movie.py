"""From the layout of a TIFF recording to the one movie that the user asks for."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Floats
from napari_gml._utils.text import some_of
from napari_gml.errors import InputError
from napari_gml.io.movies.axes import Selection, select
from napari_gml.io.movies.calibration import sampled_times, square_pixel, timing
from napari_gml.io.movies.gaps import found_frames
from napari_gml.io.movies.refusals import pixel_type
from napari_gml.io.movies.tiff.imagej import imagej_layout
from napari_gml.io.movies.tiff.layout import Layout
from napari_gml.io.movies.tiff.micromanager import micromanager_layout
from napari_gml.io.movies.tiff.ome import ome_layout
from napari_gml.io.movies.tiff.pages import Pages
from napari_gml.io.movies.tiff.plain import plain_layout
from napari_gml.io.movies.tiff.scanimage import scanimage_layout
from napari_gml.model.frames import Frames
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings

_FILES_OPENED = 200  # of a larger set, the others are judged by their size until they are read


def open_tiff(path: Path, settings: RecordingSettings, *, whole_set: bool = False) -> Movie:
    """Open a TIFF file with the other parts of its recording.

    A file that holds one of several stage positions stands for that one, unless ``whole_set``.
    """
    pages = Pages(path)
    layout = _layout(pages)
    if settings.stage_position is None and not whole_set:
        settings = replace(settings, stage_position=_own_position(layout, path))
    sizes = dict(zip(layout.axes, layout.page_numbers.shape, strict=True))
    selection = select(
        path.name,
        sizes | {"S": pages.encoding.samples},
        settings,
        lambda colour: _Track(pages, layout, colour).frames()[0],
    )
    track = _Track(pages, layout, selection)
    frames, missing = track.frames()
    fps, timing_notes = timing(track.times(), layout.fps)
    pixel_size, pixel_notes = square_pixel(*layout.pixel)
    notes = layout.notes + selection.notes + missing + timing_notes + pixel_notes
    if pages.skipped:
        notes += (f"{pages.skipped} pages of {path.name} have another size, and are left out.",)
    return Movie(frames, str(path), fps, pixel_size, notes)


def tiff_set(path: Path) -> list[Path]:
    """The files that, by its own metadata, make one recording with this one."""
    return _layout(Pages(path)).files


def _layout(pages: Pages) -> Layout:
    conventions = (micromanager_layout, ome_layout, scanimage_layout, imagej_layout)
    layouts = (convention(pages) for convention in conventions)
    return next((layout for layout in layouts if layout is not None), None) or plain_layout(pages)


def _own_position(layout: Layout, path: Path) -> int | None:
    if "P" not in layout.axes or layout.page_numbers.size == layout.page_numbers.shape[0]:
        return None
    own = (layout.file_numbers == layout.files.index(path)) & (layout.page_numbers >= 0)
    positions = np.unique(np.nonzero(own)[layout.axes.index("P")])
    return int(positions[0]) + 1 if len(positions) == 1 else None


class _Track:
    """The pages of one selection, in the order of time."""

    def __init__(self, first: Pages, layout: Layout, selection: Selection) -> None:
        self.first, self.layout, self.selection = first, layout, selection
        lengths = layout.lengths[selection.picks.get("P", 0)] if layout.lengths else {}
        self.index = selection.index(layout.axes, slice(lengths.get(selection.time)))
        self.file_numbers = np.atleast_1d(layout.file_numbers[self.index])
        self.page_numbers = np.atleast_1d(layout.page_numbers[self.index])
        self.found = self._found()

    def frames(self) -> tuple[Frames, tuple[str, ...]]:
        """The frames that are there, and what is missing."""
        name, encoding = self.first.path.name, self.first.encoding
        in_one_page = self.selection.time == "S"
        found = np.repeat(self.found, encoding.samples) if in_one_page else self.found
        frames = Frames(
            (len(found), *encoding.frame_shape),
            pixel_type(name, encoding.dtype),
            self._read_samples if in_one_page else self._read_pages,
            tuple(self.layout.files),
        )
        frames, notes = found_frames(name, frames, found, self._cause())
        broken = [path.name for path, pages in self.layout.opened.items() if pages.broken]
        if broken and not notes and self.layout.lengths is None:
            notes = (
                f"{some_of(broken)} is cut off: at least {len(found) + 1} frames declared, "
                f"{len(found)} found. Only those found are analysed.",
            )
        return frames, notes

    def times(self) -> Floats | None:
        layout, time_of = self.layout, self.layout.time_of
        if layout.times is not None:
            return np.atleast_1d(layout.times[self.index])
        if time_of is None:
            return None
        there = np.flatnonzero(self.found)
        times = np.full(len(self.found), np.nan)
        times[there] = sampled_times(
            len(there),
            lambda n: time_of(
                self._pages(self.file_numbers[there[n]]), self.page_numbers[there[n]]
            ),
        )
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
