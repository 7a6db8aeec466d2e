"""Which module, such as a stripe of the substrate, each cell belongs to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.rois.geometry import contains
from napari_gml.rois.shapes import OPEN_SHAPES, as_polygon


def band_modules(positions_px: Floats, count: int, angle_deg: float = 0.0) -> tuple[str, ...]:
    """Parallel bands of equal width between the outermost cells, named "1", "2", ...

    At 0° they are upright and numbered from the left; at 90° level, and numbered from the top.

    Parameters
    ----------
    positions_px
        Cells × (y, x).
    count
        How many bands.

    Returns
    -------
    tuple of str
        For each cell, the name of its band.
    """
    if count < 1:
        raise InputError("There must be at least one band. Give --bands 1 or more.")
    angle = np.radians(angle_deg)
    across = np.asarray(positions_px, float) @ np.round([np.sin(angle), np.cos(angle)], 12)
    placed = np.isfinite(across)
    if not placed.any():
        return ("",) * len(across)
    borders = np.linspace(across[placed].min(), across[placed].max(), count + 1)[1:-1]
    bands = np.searchsorted(borders, across) + 1
    return tuple(str(band) if known else "" for band, known in zip(bands, placed, strict=True))


def drawn_modules(
    positions_px: Floats, vertices: Sequence[Any], shape_types: Sequence[str]
) -> tuple[str, ...]:
    """The number of the last drawn shape that holds each cell's centre, or "" for none.

    Parameters
    ----------
    positions_px
        Cells × (y, x).
    vertices, shape_types
        For each shape, its vertices × (y, x) in pixels, and napari's name of its kind.
    """
    areas = [
        as_polygon(np.asarray(drawn, float)[:, -2:], kind)
        for drawn, kind in zip(vertices, shape_types, strict=True)
        if kind not in OPEN_SHAPES
    ]
    numbers = np.zeros(len(positions_px), int)
    for number, area in enumerate(areas, 1):
        numbers[contains(area, np.asarray(positions_px, float))] = number
    if not numbers.any():
        raise InputError(
            "No cell lies in a drawn module. Draw a rectangle, ellipse or polygon over each group."
        )
    return tuple(str(number) if number else "" for number in numbers)
