"""ROIs from a label image."""

from typing import Any

import numpy as np
from skimage.measure import label

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.model.rois import RoiSet
from napari_gml.rois.collector import RoiCollector, check_count

# Cells are a few pieces each; the grey levels of an ordinary image are scattered specks.
_MAX_PIECES_PER_LABEL = 20
_MASK_VALUES = (255, 65_535)  # the white of a black-and-white mask


def label_rois(labels: Any) -> RoiSet:
    """An ROI for each value above 0, in rising order, with the value as its id.

    A black-and-white mask gives an ROI for each connected piece.

    Parameters
    ----------
    labels
        Y × x, of whole numbers; 0 is the background.
    """
    image = _checked(np.asarray(labels))
    notes = []
    values = np.unique(image[image > 0])
    if len(values) == 1 and (image.dtype == bool or values[0] in _MASK_VALUES):
        pieces, count = label(image > 0, return_num=True)
        if count > 1:
            image, values = pieces, np.arange(1, count + 1)
            notes.append(f"The label image is a plain mask. Its {count} pieces became ROIs.")
    check_count(len(values))
    inside = np.flatnonzero(image)
    inside = inside[np.argsort(image.flat[inside], kind="stable")]
    _refuse_specks(image, len(values))
    collector = RoiCollector(image.shape)
    groups = np.split(inside, np.searchsorted(image.flat[inside], values))[1:]
    for value, pixels in zip(values, groups, strict=True):
        collector.add(str(int(value)), pixels)
    return collector.finish(notes)


def _checked(image: Array) -> Array:
    while image.ndim > 2 and 1 in image.shape:
        image = image.squeeze(image.shape.index(1))
    if image.ndim != 2:
        raise InputError(
            f"A label image must be one 2-D image, and this has the shape {image.shape}. "
            "Save a single plane, with one whole number for each cell."
        )
    whole = image.dtype.kind in "biu" or (
        image.dtype.kind == "f" and np.isfinite(image).all() and (image == image.round()).all()
    )
    if not whole or (image < 0).any():
        raise InputError(
            "A label image holds whole numbers: 0 for the background and 1, 2, ... for the cells. "
            "This one has fractions, NaN or negative values. Choose the labels, not the image."
        )
    if not image.any():
        raise InputError("The label image is all 0, so there are no ROIs. Paint or load some.")
    return image


def _refuse_specks(image: Array, count: int) -> None:
    pieces = label(image.astype(np.int64), return_num=True)[1]
    if pieces > max(_MAX_PIECES_PER_LABEL * count, 1000) or (image.all() and pieces > 3 * count):
        raise InputError(
            f"This looks like an ordinary image, not labels: its {count:,} values lie in "
            f"{pieces:,} pieces. Choose an image with one whole number for each cell."
        )
