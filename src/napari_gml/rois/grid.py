"""ROIs as the tiles of a grid."""

import re
from collections.abc import Sequence

import numpy as np

from napari_gml.errors import InputError
from napari_gml.model.rois import RoiSet
from napari_gml.rois.collector import RoiCollector, check_coordinates, check_count
from napari_gml.rois.geometry import rectangle


def parse_grid(text: str) -> tuple[int, int]:
    """The numbers of rows and of columns of a grid.

    Parameters
    ----------
    text
        Such as ``20x20`` or ``3 × 4``, with the rows first. Anything else raises `InputError`.
    """
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*[xX×]\s*([0-9]{1,9})\s*", text)
    if match is None or not int(match[1]) or not int(match[2]):
        raise InputError(f"'{text}' is not a grid. Give rows x columns, such as --grid 20x20.")
    return int(match[1]), int(match[2])


def grid_rois(
    shape: Sequence[int],
    rows: int,
    columns: int,
    *,
    circle: bool = False,
    bounds: Sequence[float] | None = None,
) -> RoiSet:
    """Tiles over the image, or over ``bounds`` (top, left, bottom, right).

    With ``circle``, only tiles whose centre is in the ellipse within ``bounds`` are kept; without
    bounds that is the largest circle centred in the image. A tile's id is its number in the whole
    grid, row by row from 1, whichever others are kept.

    Parameters
    ----------
    shape
        Of the image: its rows and columns of pixels.
    rows, columns
        How many tiles there are down and across.
    """
    if rows < 1 or columns < 1:
        raise InputError("A grid needs at least one row and one column, such as --grid 20x20.")
    check_count(rows * columns)
    top, left, bottom, right = _whole_image(shape, circle) if bounds is None else bounds
    check_coordinates(np.array([top, left, bottom, right]), "grid")
    if not circle:  # a circle keeps its place, and loses the tiles beyond the image
        top, bottom = np.clip([top, bottom], -0.5, shape[0] - 0.5)
        left, right = np.clip([left, right], -0.5, shape[1] - 0.5)
    ys, xs = _borders(top, bottom, rows, shape[0]), _borders(left, right, columns, shape[1])
    collector = RoiCollector(shape)
    for row, column in np.ndindex(rows, columns):
        off_centre = np.hypot((row + 0.5) / rows - 0.5, (column + 0.5) / columns - 0.5)
        in_image = ys[row] < ys[row + 1] and xs[column] < xs[column + 1]
        if in_image and not (circle and off_centre > 0.5):
            tile = rectangle(ys[row], xs[column], ys[row + 1], xs[column + 1]) - 0.5
            collector.add(str(row * columns + column + 1), outline=tile)
    return collector.finish()


def _whole_image(shape: Sequence[int], circle: bool) -> tuple[float, float, float, float]:
    height, width = (min(shape), min(shape)) if circle else shape
    top, left = (shape[0] - height) // 2 - 0.5, (shape[1] - width) // 2 - 0.5
    return top, left, top + height, left + width


def _borders(low: float, high: float, tiles: int, size: int) -> list[int]:
    """The first pixel of each tile, and the end of the last. Sizes differ by at most one."""
    start, stop = sorted(int(np.floor(side)) + 1 for side in (low, high))
    if stop <= 0 or start >= size:
        raise InputError("The grid's region lies outside the image. Draw it over the image.")
    if stop - start < tiles:
        raise InputError(
            f"A grid of {tiles} tiles across does not fit into {stop - start} pixels. "
            "Give --grid fewer rows or columns, or draw a larger region."
        )
    return np.clip(start + np.arange(tiles + 1) * (stop - start) // tiles, 0, size).tolist()
