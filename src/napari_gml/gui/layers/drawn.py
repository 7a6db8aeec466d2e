"""ROIs from layers that the user drew, whatever their scale and whichever frame they are on."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels, Points
from scipy import ndimage

from napari_gml._utils.arrays import Array, Floats
from napari_gml.errors import InputError
from napari_gml.gui.layers.editing import feature_ids
from napari_gml.gui.layers.placement import Placement
from napari_gml.model.rois import RoiSet
from napari_gml.rois import label_rois, point_rois, shape_rois


def rois_reader(
    layer: Any, image: Placement, shape: tuple[int, int], radius: float, frame: int
) -> Callable[[], RoiSet]:
    """Copy what is needed from the layer now, and leave the slow part to a worker."""
    if isinstance(layer, Labels):
        labels = layer.data[0] if layer.multiscale else layer.data
        corners = image.from_layer(layer, [np.array([[0, 0], [1, 0], [0, 1]])])[0]
        return lambda: label_rois(_on_image(_one_plane(labels, frame), corners, shape))
    drawn = image.from_layer(layer, layer.data)
    if isinstance(layer, Points):
        return partial(point_rois, shape, drawn, radius, feature_ids(layer))
    return partial(shape_rois, shape, drawn, list(layer.shape_type), feature_ids(layer))


def grid_region(layer: Any, image: Placement) -> tuple[tuple[float, ...], bool]:
    """Top, left, bottom and right of the last shape drawn, and whether it is round."""
    (corners,) = image.from_layer(layer, layer.data[-1:])
    return (*corners.min(axis=0), *corners.max(axis=0)), layer.shape_type[-1] == "ellipse"


def _one_plane(labels: Any, frame: int) -> Array:
    """Labels painted on a movie lie on single frames: merge them, the present frame's on top."""
    if labels.ndim == 2:
        return np.array(labels)
    places = list(np.ndindex(labels.shape[:-2]))
    merged = np.array(labels[places[min(max(frame, 0), len(places) - 1)]])
    for place in places:
        np.copyto(merged, np.asarray(labels[place]), where=merged == 0)
    return merged


def _on_image(labels: Array, corners: Floats, shape: tuple[int, int]) -> Array:
    """Resample labels whose pixels (0, 0), (1, 0) and (0, 1) lie at ``corners`` of the image."""
    if labels.shape == shape:  # made for this movie, though perhaps opened without its scale
        return labels
    matrix = np.eye(3)
    matrix[:2] = np.column_stack([corners[1] - corners[0], corners[2] - corners[0], corners[0]])
    placed = ndimage.affine_transform(
        labels, np.linalg.inv(matrix), output_shape=shape, order=0, mode="grid-constant"
    )
    if lost := np.setdiff1d(labels[labels > 0], placed).tolist():
        raise InputError(
            f"Label {lost[0]} lies outside the image, or is smaller than one of its pixels. "
            "Erase it, or use labels that were made for this movie."
        )
    return placed
