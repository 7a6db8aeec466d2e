"""Finding cell bodies in a movie, with one setting: their diameter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.errors import InputError
from napari_gml.model.rois import RoiSet, Shape, coordinates
from napari_gml.rois.cell_images import cell_images
from napari_gml.rois.centres import Centre, find_centres
from napari_gml.rois.collector import RoiCollector
from napari_gml.rois.cues import CELL_WIDTH, RAYS, compressed, rescaled
from napari_gml.rois.diameter import estimate_diameter
from napari_gml.rois.geometry import fill

_MAX_RESCALED_PIXELS = 6000**2
_RADII = np.arange(2, 9, 0.25)  # at which an edge is sought, in rescaled pixels
_USUAL_RADIUS = 0.45 * CELL_WIDTH


def detect_rois(frames: Any, diameter: float | None = None, progress: Progress = silent) -> RoiSet:
    """Cell bodies as ROIs "1", "2", ... from the top. ``diameter`` is in pixels.

    Parameters
    ----------
    frames
        Time × y × x; it may be lazy.
    diameter
        Of a cell body; estimated from the movie if None.
    """
    shape = (int(frames.shape[1]), int(frames.shape[2]))
    if diameter is not None:
        _check_diameter(diameter, shape)
    summary = cell_images(frames, portion(progress, 0.0, 0.6))
    moving = np.ptp(summary.rise) > 1e-4 * np.ptp(summary.mean)  # more than rounding errors
    images = [compressed(image) for image in (summary.mean, summary.rise)[: 2 if moving else 1]]
    origin = "given" if diameter else "estimated"
    if diameter is None:
        diameter = estimate_diameter(images, portion(progress, 0.6, 0.8))
        _check_diameter(diameter, shape)
    images = [rescaled(image, CELL_WIDTH / diameter) for image in images]
    centres = find_centres(images, CELL_WIDTH / diameter, portion(progress, 0.8, 1.0))
    scale = np.divide(shape, images[0].shape)
    centres.sort(key=lambda centre: centre.position)
    regions = _shared_out([(_edge(centre) + 0.5) * scale - 0.5 for centre in centres], shape)
    if not regions:
        raise InputError(
            f"No cells were found at the {origin} diameter of {diameter:.1f} pixels, so there are "
            "no ROIs. Set Cell diameter (--cell-diameter), draw the ROIs, or use a grid."
        )
    collector = RoiCollector(shape)
    for number, pixels in enumerate(regions, 1):
        collector.add(str(number), pixels)
    note = (
        f"Cells detected: {len(regions)}, at the {origin} diameter of {diameter:.1f} pixels. "
        "Check them against the mean image."
    )
    return collector.finish([note])


def _check_diameter(diameter: float, shape: Shape) -> None:
    least = max(2.0, CELL_WIDTH * np.sqrt(shape[0] * shape[1] / _MAX_RESCALED_PIXELS))
    if not least <= diameter <= min(shape):
        raise InputError(
            f"Cells {diameter:.3g} pixels wide cannot be detected in frames of {shape[0]} × "
            f"{shape[1]}. Give a Cell diameter (--cell-diameter) of at least {least:.1f} that "
            "fits into the image, or use a grid."
        )


def _edge(centre: Centre) -> Floats:
    """A polygon through the steepest fall of light on each ray, near the radius that most share."""
    if centre.image is None:
        return centre.position + _USUAL_RADIUS * RAYS
    points = centre.position + _RADII[:, None, None] * RAYS
    light = ndimage.map_coordinates(centre.image, points.T, order=1, mode="nearest")
    # Undoing the compression puts the edge at half of the height, not out in the halo.
    fall = -ndimage.gaussian_filter1d(np.sinh(light), 2, order=1, mode="nearest")
    shared = _RADII[np.argmax(np.median(fall, axis=0) * _near(_USUAL_RADIUS, 3))]
    radii = _RADII[np.argmax(np.maximum(fall, 1e-6) * _near(shared, 1.5), axis=1)]
    radii = ndimage.gaussian_filter1d(
        ndimage.median_filter(radii, 3, mode="wrap"), 0.7, mode="wrap"
    )
    return centre.position + radii[:, None] * RAYS


def _near(radius: float, tolerance: float) -> Floats:
    return np.exp(-0.5 * ((_RADII - radius) / tolerance) ** 2)


def _shared_out(edges: Sequence[Floats], shape: Shape) -> list[Ints]:
    """The pixels within each edge. Where cells meet, a pixel goes to the nearer centre."""
    owner, nearest = np.full(shape[0] * shape[1], -1), np.full(shape[0] * shape[1], np.inf)
    regions = [fill(edge, shape) for edge in edges]
    for index, (edge, pixels) in enumerate(zip(edges, regions, strict=True)):
        distance = np.linalg.norm(coordinates(pixels, shape) - edge.mean(axis=0), axis=1)
        closer = distance < nearest[pixels]
        owner[pixels[closer]], nearest[pixels[closer]] = index, distance[closer]
    owned = [pixels[owner[pixels] == index] for index, pixels in enumerate(regions)]
    return [pixels for pixels in owned if len(pixels)]
