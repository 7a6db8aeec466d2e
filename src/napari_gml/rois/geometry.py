"""Between outlines and pixels. Coordinates are (y, x), with pixel centres at whole numbers."""

from collections.abc import Sequence

import numpy as np
from skimage.measure import find_contours

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml.errors import InputError
from napari_gml.model.rois import Shape, coordinates

NO_PIXELS: Ints = np.zeros(0, np.intp)
_TIE = 1e-8  # settles a centre that lies on a slanted edge, whatever the rounding
_MAX_CROSSINGS = 20_000_000  # of rows by edges: about 1 GB of working memory


def fill(polygon: Floats, shape: Shape) -> Ints:
    """Find the pixels whose centre is inside a polygon, by the even-odd rule.

    As in ImageJ, a centre on the outline counts on the bottom and right sides only, so that shapes
    with a common side share no pixel.

    Parameters
    ----------
    polygon
        Vertices × (y, x) in pixels, with pixel centres at whole numbers.
    shape
        The rows and columns of the image.

    Returns
    -------
    ndarray
        Flat indices into the image, in rising order.
    """
    top, bottom = _edges(polygon)
    first, last = (_next_centre(end[:, 0], shape[0]) for end in (top, bottom))
    if (last - first).sum() > _MAX_CROSSINGS:
        raise InputError("An ROI's outline is too intricate to fill. Draw it with fewer corners.")
    rows = _ranges(first, last)
    edge = np.repeat(np.arange(len(top)), last - first)
    columns = _next_centre(_crossing(top[edge], bottom[edge], rows), shape[1])
    crossings = np.sort(rows * shape[1] + columns)
    return _ranges(crossings[::2], crossings[1::2])


def contains(polygon: Floats, points: Floats) -> Bools:
    """Which points are inside, by the rule of `fill`."""
    inside = np.zeros(len(points), bool)
    for top, bottom in zip(*_edges(polygon), strict=True):
        level = (top[0] < points[:, 0]) & (points[:, 0] <= bottom[0])
        inside ^= level & (_crossing(top, bottom, points[:, 0]) < points[:, 1])
    return inside


def flat_indices(points: Array, shape: Shape) -> Ints:
    """Turn points into indices of the flattened image.

    Parameters
    ----------
    points
        Points × (y, x), in whole pixels.
    shape
        The rows and columns of the image.

    Returns
    -------
    ndarray
        Sorted, with no repeats, and without the points outside the image.
    """
    inside = points[((points >= 0) & (points < shape)).all(axis=1)].astype(np.intp)
    return np.unique(inside[:, 0] * shape[1] + inside[:, 1])


def cropped_mask(pixels: Ints, shape: Shape, margin: int) -> tuple[Bools, Ints]:
    """The pixels as a small mask with a margin, and the position of its first pixel."""
    points = coordinates(pixels, shape)
    origin = points.min(axis=0) - margin
    mask = np.zeros(points.max(axis=0) - origin + margin + 1, bool)
    mask[tuple((points - origin).T)] = True
    return mask, origin


def contours(pixels: Ints, shape: Shape) -> list[Floats]:
    """Outline a set of pixels, through the middles of the pixels' sides.

    Parameters
    ----------
    pixels
        Flat indices into an image of that ``shape``.

    Returns
    -------
    list of ndarray
        A ring around each piece and each hole, as vertices × (y, x) in pixels. The first vertex is
        not repeated at the end.
    """
    mask, origin = cropped_mask(pixels, shape, margin=1)
    return [ring[:-1] + origin for ring in find_contours(mask, 0.5, fully_connected="high")]


def trace_outline(pixels: Ints, shape: Shape) -> Floats:
    """One polygon that `fill` turns back into exactly these pixels."""
    return join_rings([corners_only(ring) for ring in contours(pixels, shape)])


def corners_only(ring: Floats) -> Floats:
    """A ring without the vertices that lie on a straight side."""
    before, after = ring - np.roll(ring, 1, axis=0), np.roll(ring, -1, axis=0) - ring
    return ring[before[:, 0] * after[:, 1] != before[:, 1] * after[:, 0]]


def join_rings(rings: Sequence[Floats]) -> Floats:
    """Join closed outlines into one polygon, as vertices × (y, x).

    Each bridge between two rings is walked both ways, so it has no area.

    Parameters
    ----------
    rings
        At least one, each as vertices × (y, x): the pieces and holes of a region, as from
        `contours`.
    """
    if len(rings) == 1:
        return rings[0]
    home = rings[0][:1]
    loops = [part for ring in rings[1:] for part in (home, ring, ring[:1])]
    return np.concatenate([rings[0], *loops])


def rectangle(top: float, left: float, bottom: float, right: float) -> Floats:
    """The four corners × (y, x), clockwise from the top left.

    Parameters
    ----------
    top, left, bottom, right
        Used as they are: for the edges of whole pixels, take 0.5 off the result.
    """
    return np.array([[top, left], [top, right], [bottom, right], [bottom, left]], float)


def ellipse(box: Floats, vertices: int = 96) -> Floats:
    """Approximate the ellipse that touches the sides of a box by a polygon.

    Parameters
    ----------
    box
        Four corners × (y, x), in order around the box, which may be rotated.

    Returns
    -------
    ndarray
        Vertices × (y, x), in the unit of the box.
    """
    angles = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    axes = np.array([box[1] - box[0], box[3] - box[0]]) / 2
    return box.mean(axis=0) + np.column_stack([np.cos(angles), np.sin(angles)]) @ axes


def ellipse_pixels(box: Floats, shape: Shape) -> Ints:
    """Find the pixels whose centre is in or on an ellipse, exactly and not by its polygon.

    Parameters
    ----------
    box
        Four corners × (y, x) in pixels, as for `ellipse`.

    Returns
    -------
    ndarray
        Flat indices into an image of that ``shape``.
    """
    axes = np.array([box[1] - box[0], box[3] - box[0]]) / 2
    if np.linalg.det(axes) == 0:
        return NO_PIXELS
    near = fill(rectangle(*(box.min(axis=0) - 1), *(box.max(axis=0) + 1)), shape)
    scaled = (coordinates(near, shape) - box.mean(axis=0)) @ np.linalg.inv(axes)
    return near[(scaled**2).sum(axis=1) <= 1 + _TIE]


def _edges(polygon: Floats) -> tuple[Floats, Floats]:
    """The upper and the lower end of each edge that is not level."""
    start = np.asarray(polygon, float)
    end = np.roll(start, -1, axis=0)
    slanted = start[:, 0] != end[:, 0]
    start, end = start[slanted], end[slanted]
    downward = start[:, :1] < end[:, :1]
    return np.where(downward, start, end), np.where(downward, end, start)


def _crossing(top: Floats, bottom: Floats, y: Array) -> Floats:
    slope = (bottom[..., 1] - top[..., 1]) / (bottom[..., 0] - top[..., 0])
    return top[..., 1] + (y - top[..., 0]) * slope + _TIE


def _next_centre(positions: Floats, size: int) -> Ints:
    return np.clip(np.floor(positions) + 1, 0, size).astype(np.intp)


def _ranges(starts: Ints, stops: Ints) -> Ints:
    """``arange(start, stop)`` for each pair, end to end."""
    lengths = stops - starts
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
