"""Maps of how much each place in an image looks like the centre of a cell.

Each cue compares light along rays from that place, and asks that nearly all directions agree,
which edges and neurites do not. Lengths are in pixels of an image from `rescaled`.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from skimage.transform import resize

from napari_gml._utils.arrays import Floats

CELL_WIDTH = 10  # images are rescaled until a cell is this wide
_ANGLES = np.arange(16) * np.pi / 8
RAYS = np.column_stack([np.sin(_ANGLES), np.cos(_ANGLES)]).astype(np.float32)
_REACH = 12  # no cue looks farther
_STRIP_ROWS = 128  # worked on at a time, which bounds the memory


def compressed(image: Floats) -> Floats:
    """Brightness on a scale that is linear in the background and logarithmic well above it.

    Dim and bright cells then differ less, whatever the camera's gain and offset.
    """
    dark, typical, bright = np.percentile(image, [0.5, 50, 99.9])
    unit = max(typical - dark, 0.1 * (bright - dark)) or np.ptp(image) or 1
    return np.arcsinh((image - dark) / unit).astype(np.float32)


def rescaled(image: Floats, zoom: float) -> Floats:
    shape = np.maximum(np.round(np.array(image.shape) * zoom), 2).astype(int)
    return resize(image, shape, order=1 if zoom < 1 else 3, mode="edge", anti_aliasing=zoom < 1)


def roughness(image: Floats) -> float:
    """The slope of the image's calmer parts: its noise and texture, even among many cells."""
    slopes = ndimage.gaussian_gradient_magnitude(image, 1)
    return max(float(np.percentile(slopes, 25)), 1e-3 * float(slopes.max()), 1e-6)


def step_cue(image: Floats, inner: float, outer: float) -> Floats:
    """By how much the light falls from one radius to another, in nearly every direction."""
    return _in_strips(lambda part: _agreed(_circle(part, inner) - _circle(part, outer)), image)


def body_cue(image: Floats) -> Floats:
    """How far a disc or ring of about a cell's width stands above its surroundings."""

    def cue(part: Floats) -> Floats:
        at = {radius: _circle(part, radius) for radius in (3, 4, 6, 7, 8)}
        return np.maximum(*(_agreed(at[r] - np.minimum(at[r + 3], at[r + 4])) for r in (3, 4)))

    return _in_strips(cue, ndimage.gaussian_filter(image, 0.7))


def crowd_cue(image: Floats) -> Floats:
    """Like `body_cue`, but dark on two opposite sides is enough: neighbours may touch the rest."""

    def cue(part: Floats) -> Floats:
        outside = np.minimum(_circle(part, 7), _circle(part, 10))
        half = len(RAYS) // 2
        return _circle(part, 3).min(axis=0) - np.maximum(outside[:half], outside[half:]).min(axis=0)

    return _in_strips(cue, ndimage.gaussian_filter(image, 0.7))


def nucleus_cue(image: Floats) -> Floats:
    """Up to 1 for a dark round spot, whose edge rises straight outwards on every side."""
    faint = 0.5 * np.sqrt(np.mean(ndimage.gaussian_gradient_magnitude(image, 0.7) ** 2)) + 1e-9

    def cue(part: Floats) -> Floats:
        slopes = [ndimage.gaussian_filter(part, 0.7, order=order) for order in ((1, 0), (0, 1))]
        scores = []
        for radius in (2.0, 2.5, 3.1):
            down, right = (_circle(slope, radius) for slope in slopes)
            outward = down * RAYS[:, 0, None, None] + right * RAYS[:, 1, None, None]
            scores.append(_agreed(outward / (np.hypot(down, right) + faint), 0.5))
        return np.max(scores, axis=0)

    return _in_strips(cue, image)


def _agreed(by_direction: Floats, strictness: float = 1.0) -> Floats:
    return by_direction.mean(axis=0) - strictness * by_direction.std(axis=0)


def _circle(padded: Floats, radius: float) -> Floats:
    """Directions × y × x: the image at ``radius`` from each pixel within the padding."""
    height, width = (size - 2 * _REACH for size in padded.shape)
    values = np.empty((len(RAYS), height, width), np.float32)
    for value, offset in zip(values, _REACH + radius * RAYS, strict=True):
        (y, x), (down, right) = offset.astype(int), offset % 1
        window = padded[y : y + height + 1, x : x + width + 1]
        rows = window[:-1] + down * (window[1:] - window[:-1])
        value[:] = rows[:, :-1] + right * (rows[:, 1:] - rows[:, :-1])
    return values


def _in_strips(cue: Callable[[Floats], Floats], image: Floats) -> Floats:
    padded = np.pad(image, _REACH, mode="reflect")
    starts = range(0, len(image), _STRIP_ROWS)
    return np.concatenate([cue(padded[top : top + _STRIP_ROWS + 2 * _REACH]) for top in starts])
