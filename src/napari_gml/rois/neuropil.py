"""The surroundings of each ROI, whose light can be subtracted from it."""

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Ints
from napari_gml.model.rois import RoiSet, Shape, coordinates
from napari_gml.rois.geometry import NO_PIXELS, cropped_mask, fill

_GAP_PX = 2  # blur carries a cell's own light about this far beyond its outline
_AREA_RATIO = 4  # halves the noise of the surroundings, against the ROI's own
_REACH = 2  # in diameters of the ROI; light from farther away is no longer local
_MIN_REACH_PX = 10


def neuropil_pixels(rois: RoiSet) -> tuple[Ints, ...]:
    """Choose the pixels in which each ROI's neuropil is measured: the nearest clear of all ROIs.

    Parameters
    ----------
    rois
        All that their outlines cover is avoided, also the overlaps that belong to no ROI.

    Returns
    -------
    tuple of ndarray
        Per ROI, flat indices into the image. There are none for an emptied ROI, and for one with no
        free pixel near it, as in a grid.
    """
    taken = rois.label_image() > 0
    for outline in rois.outlines:
        taken.flat[fill(outline, rois.shape)] = True
    free = ndimage.distance_transform_edt(~taken) > _GAP_PX
    return tuple(_surroundings(pixels, free, rois.shape) for pixels in rois.pixels)


def _surroundings(pixels: Ints, free: Bools, shape: Shape) -> Ints:
    if not len(pixels) or not free.any():
        return NO_PIXELS
    reach = max(_MIN_REACH_PX, round(_REACH * np.sqrt(4 * len(pixels) / np.pi)))
    mask, origin = cropped_mask(pixels, shape, margin=reach)
    distances = ndimage.distance_transform_edt(~mask).ravel()
    points = coordinates(np.arange(mask.size), (mask.shape[0], mask.shape[1])) + origin
    usable = (distances <= reach) & ((points >= 0) & (points < shape)).all(axis=1)
    usable[usable] = free[tuple(points[usable].T)]
    if not usable.any():
        return NO_PIXELS
    farthest = np.sort(distances[usable])[: _AREA_RATIO * len(pixels)][-1]
    chosen = points[usable & (distances <= farthest)]
    return chosen[:, 0] * shape[1] + chosen[:, 1]
