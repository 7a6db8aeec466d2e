"""The width of the cell bodies in a movie, for when none is given."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Floats
from napari_gml._utils.progress import Progress
from napari_gml.rois.cues import rescaled, step_cue

_SMALLEST_PX, _LARGEST_PX = 5.0, 200.0
_STEP = 1.12
_SAMPLED_WIDTH = 8  # larger blobs are shrunk to this, for speed
_HALO = 1.15  # blur makes a cell look this much wider once its brightness is compressed


def estimate_diameter(images: Sequence[Floats], progress: Progress) -> float:
    """The width with the most evidence of round blobs that show in all the compressed images.

    Asking for both resting light and activity passes over debris, which is bright but still.
    """
    side = min(images[0].shape)
    largest = np.clip(max(side / 4, min(side / 2.5, 60)), _SMALLEST_PX, _LARGEST_PX)
    widths = _SMALLEST_PX * _STEP ** np.arange(np.log(largest / _SMALLEST_PX) // np.log(_STEP) + 1)
    evidence = []
    for done, width in enumerate(widths):
        progress("Estimating the cell diameter", done / len(widths))
        evidence.append(_evidence(images, width))
    return float(widths[np.argmax(evidence)] / _HALO)


def _evidence(images: Sequence[Floats], width: float) -> float:
    zoom = min(1.0, _SAMPLED_WIDTH / width)
    radius = width * zoom / 2
    smooth = [ndimage.gaussian_filter(rescaled(image, zoom), radius / 8) for image in images]
    steps = [np.maximum(step_cue(image, 0.75 * radius, 1.25 * radius), 0) for image in smooth]
    contrast = np.prod(steps, axis=0) ** (1 / len(images))
    # The cube lets a few clear cells outweigh much faint texture.
    blobs = contrast[contrast == ndimage.maximum_filter(contrast, 5)] ** 3
    # A lone blob may be a clump of cells, so it counts little. Small blobs are more numerous by
    # chance, so size counts too.
    return float((blobs.sum() - 0.8 * blobs.max()) * width**1.5)
