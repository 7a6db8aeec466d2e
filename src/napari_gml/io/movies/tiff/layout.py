"""Which page of which file holds each image of a recording."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.io.movies.reading import check_size
from napari_gml.io.movies.tiff.pages import Pages
from napari_gml.io.units import micrometres

_RESOLUTION_UNITS_UM = {2: 25_400.0, 3: 10_000.0}  # inch, centimetre
# Software that knows no scale writes a printer's: 72 to 1,200 dots an inch, so 21 µm or more.
_COARSEST_PIXEL_UM = 20.0


@dataclass(frozen=True)
class Position:
    """One of several images in a file, each with a size and a calibration of its own."""

    lengths: dict[str, int]
    frame: tuple[int, int, str]  # height, width and pixel type
    fps: float | None
    pixel: tuple[float | None, float | None]


@dataclass(eq=False)
class Layout:
    """The arrays have one entry per image, and a dimension for each letter of ``axes``."""

    axes: str
    files: list[Path]
    file_numbers: Ints
    page_numbers: Ints  # −1, or past the file's last page, for an image that is not there
    opened: dict[Path, Pages] = field(default_factory=dict)
    positions: list[Position] | None = None  # if they may differ
    fps: float | None = None
    pixel: tuple[float | None, float | None] = (None, None)  # width and height in µm
    times: Floats | None = None  # in seconds
    time_of: Callable[[Pages, int], float] | None = None  # reads one page's time stamp
    stamp_step: int = 1  # only every so many frames are evenly spaced in time
    line_s: float | None = None  # from one row to the next
    values: tuple[float, float] | None = None  # gain and offset, from stored to true brightness
    labelled: bool = True  # False if time is only taken to be the pages' order
    notes: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()


def consecutive(
    first: Pages, sizes: dict[str, int], parts: dict[Path, int] | None = None
) -> Layout:
    """Pages in the order of ``sizes``, whose first axis grows if there are more than declared.

    ``parts`` has the pages that each file should hold, if there is more than the one.
    """
    parts = parts or {first.path: len(first)}
    counts = list(parts.values())
    sizes = {axis: size for axis, size in sizes.items() if size > 1 or axis == "T"} or {"T": 1}
    outer, *inner = sizes.values()
    shape = (max(outer, -(-sum(counts) // math.prod(inner))), *inner)
    check_size(first.path.name, math.prod(shape), *first.encoding.frame_shape)
    counts[-1] += math.prod(shape) - sum(counts)
    return Layout(
        "".join(sizes),
        list(parts),
        np.repeat(np.arange(len(parts)), counts).reshape(shape),
        np.concatenate([np.arange(count) for count in counts]).reshape(shape),
        {first.path: first},
        pixel=tagged_pixel(first),
    )


def unfilled(pages: Pages, sizes: dict[str, int], files: list[Path]) -> Layout:
    """A layout of the declared size in which no image is placed yet."""
    shape = tuple(sizes.values())
    check_size(pages.path.name, math.prod(shape), *pages.encoding.frame_shape)
    numbers = np.full(shape, -1, np.int32)
    return Layout("".join(sizes), files, np.zeros_like(numbers), numbers, {pages.path: pages})


def tagged_pixel(pages: Pages) -> tuple[float | None, float | None]:
    """The pixel's size by the resolution tags, unless they hold a default for printing."""
    unit = _RESOLUTION_UNITS_UM.get(pages.resolution_unit, 0.0)
    width, height = (micrometres((side or 0) * unit, "um") for side in pages.pixel)
    return (width, height) if width and width < _COARSEST_PIXEL_UM else (None, None)
