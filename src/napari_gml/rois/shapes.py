"""ROIs from drawn shapes and clicked points, in pixel coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.errors import InputError
from napari_gml.model.rois import RoiSet, Shape
from napari_gml.rois.collector import RoiCollector, check_coordinates
from napari_gml.rois.geometry import ellipse, ellipse_pixels, flat_indices, rectangle

OPEN_SHAPES = ("line", "path")
_MAX_LINE_STEPS = 5_000_000


def shape_rois(
    shape: Sequence[int],
    vertices: Sequence[Any],
    shape_types: Sequence[str],
    ids: Sequence[str] | None = None,
) -> RoiSet:
    """ROIs from the data of a napari Shapes layer. Lines and paths are one pixel wide.

    Parameters
    ----------
    shape
        Of the image: its rows and columns of pixels.
    vertices, shape_types
        For each shape, its vertices × (y, x) in pixels, and napari's name of its kind.
    ids
        A name for each; they are numbered from 1 if none are given.
    """
    collector = RoiCollector(shape)
    for name, drawn, kind in zip(_names(ids, len(vertices)), vertices, shape_types, strict=True):
        points = np.asarray(drawn, float)[:, -2:]
        check_coordinates(points, name)
        pixels = None
        if kind == "ellipse":
            pixels = ellipse_pixels(points, collector.shape)
        elif kind in OPEN_SHAPES:
            pixels = line_pixels(points, collector.shape)
        collector.add(name, pixels, as_polygon(points, kind))
    return collector.finish()


def point_rois(
    shape: Sequence[int], centres: Any, radius: float, ids: Sequence[str] | None = None
) -> RoiSet:
    """A disc around each point: the pixels whose centre is at most ``radius`` away.

    Parameters
    ----------
    shape
        Of the image: its rows and columns of pixels.
    centres
        Points × (y, x), in pixels.
    radius
        In pixels.
    """
    if not radius > 0:
        raise InputError("The radius around each point must be above 0. Set it to a cell's radius.")
    square = rectangle(-radius, -radius, radius, radius)
    boxes = [np.asarray(centre, float)[-2:] + square for centre in centres]
    return shape_rois(shape, boxes, ["ellipse"] * len(boxes), ids)


def as_polygon(vertices: Floats, shape_type: str) -> Floats:
    """The outline of a napari shape, as vertices × (y, x).

    Parameters
    ----------
    vertices, shape_type
        As a Shapes layer has them. An "ellipse" is given by the four corners of its box; the other
        shapes are outlines already.
    """
    return ellipse(vertices) if shape_type == "ellipse" else vertices


def line_pixels(points: Floats, shape: Shape) -> Ints:
    """The pixels along a chain of straight lines, one for each step on the longer axis."""
    steps = np.ceil(np.abs(np.diff(points, axis=0)).max(axis=1, initial=0)).astype(np.int64)
    if steps.sum() > _MAX_LINE_STEPS:
        raise InputError("A line ROI is far longer than the image. Delete it or draw it again.")
    legs = [np.linspace(points[i], points[i + 1], count + 1) for i, count in enumerate(steps)]
    return flat_indices(np.floor(np.concatenate([points, *legs]) + 0.5), shape)


def _names(ids: Sequence[str] | None, count: int) -> list[str]:
    return [str(name) for name in (range(1, count + 1) if ids is None else ids)]
