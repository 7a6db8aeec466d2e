"""Which pixels an ImageJ ROI holds, by ImageJ's own rules.

ImageJ counts the coordinates of areas from the corner of the first pixel, and those of lines and
points from its centre. Everything returned here counts from the centre, as (y, x).
"""

import numpy as np
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi
from scipy.interpolate import BPoly, CubicSpline

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.model.rois import Shape
from napari_gml.rois import geometry
from napari_gml.rois.collector import check_coordinates

MOVE_TO, LINE_TO, QUAD_TO, CUBIC_TO, CLOSE = range(5)  # the steps of a composite's path
_POINTS_OF_STEP = {MOVE_TO: 1, LINE_TO: 1, QUAD_TO: 2, CUBIC_TO: 3, CLOSE: 0}
# ImageJ takes an angle for the triangle that it spans.
_POLYGONS = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED, ROI_TYPE.ANGLE)
_LINES = (ROI_TYPE.LINE, ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE)
_CURVE_STEPS = np.linspace(0, 1, 33)
_MAX_SPLINE_POINTS = 5000  # one for every two pixels of a curve, up to this


def imagej_region(roi: ImagejRoi, shape: Shape) -> tuple[Ints, Floats]:
    """The pixels within the image, and the drawn outline. A damaged ROI raises ValueError."""
    if roi.roitype == ROI_TYPE.POINT:
        points = _vertices(roi)
        return geometry.flat_indices(np.floor(points + 0.5), shape), points
    if roi.roitype in _LINES:
        return _line(roi, shape)
    if roi.roitype == ROI_TYPE.OVAL:
        return geometry.ellipse_pixels(_box(roi), shape), geometry.ellipse(_box(roi))
    outline = _area_outline(roi)
    check_coordinates(outline, roi.name)
    return geometry.fill(outline, shape), outline


def _area_outline(roi: ImagejRoi) -> Floats:
    if roi.roitype in _POLYGONS:
        return _smoothed(roi, closed=True) - 0.5
    if roi.multi_coordinates is not None:
        return geometry.join_rings(_composite_rings(roi.multi_coordinates)) - 0.5
    if roi.roitype != ROI_TYPE.RECT:
        raise ValueError("its shape is of no known kind")
    box = _box(roi)
    return _rounded(box, roi.rounded_rect_arc_size) if roi.rounded_rect_arc_size > 0 else box


def _box(roi: ImagejRoi) -> Floats:
    """ImageJ measures rectangles and ovals in whole pixels, even if drawn between them."""
    corner, size = (roi.top, roi.left), (roi.bottom - roi.top, roi.right - roi.left)
    if roi.subpixelrect:
        check_coordinates(np.array([roi.yd, roi.xd, roi.heightd, roi.widthd]), roi.name)
        corner = (int(roi.yd), int(roi.xd))
        size = (int(np.ceil(roi.heightd)), int(np.ceil(roi.widthd)))
    return geometry.rectangle(*corner, corner[0] + size[0], corner[1] + size[1]) - 0.5


def _rounded(box: Floats, diameter: int) -> Floats:
    radii = np.minimum(diameter, box[2] - box[0]) / 2
    centres = geometry.rectangle(*(box[0] + radii), *(box[2] - radii))
    angles = (np.arange(4)[:, None] + 2 + _CURVE_STEPS) * np.pi / 2
    arcs = centres[:, None] + radii * np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    return arcs.reshape(-1, 2)


def _vertices(roi: ImagejRoi) -> Floats:
    points = np.asarray(roi.coordinates(), float)[:, ::-1]
    check_coordinates(points, roi.name)
    return points


def _smoothed(roi: ImagejRoi, closed: bool) -> Floats:
    """The vertices, or after Fit Spline the curve through them; the file holds only the knots."""
    knots = _vertices(roi)
    if not roi.options & ROI_OPTIONS.SPLINE_FIT or len(knots) < 3:
        return knots
    if closed:
        knots = np.concatenate([knots, knots[:1]])
    lengths = np.linalg.norm(np.diff(knots, axis=0), axis=1)
    along = np.concatenate([[0], np.cumsum(np.maximum(np.sqrt(lengths), 1e-3))])
    spline = CubicSpline(along, knots, bc_type="periodic" if closed else "natural")
    count = int(np.clip(lengths.sum() / 2, 100, _MAX_SPLINE_POINTS))
    return spline(np.linspace(0, along[-1], count))


def _composite_rings(path: Floats) -> list[Floats]:
    values, at = path.astype(float), 0
    rings: list[list[Floats]] = []
    while at < len(values):
        step = values[at]
        if step not in _POINTS_OF_STEP or (step != MOVE_TO and not rings):
            raise ValueError("its path is broken")
        count = _POINTS_OF_STEP[step]
        points = values[at + 1 : at + 1 + 2 * count].reshape(count, 2)[:, ::-1]
        at += 1 + 2 * count
        if step == MOVE_TO:
            rings.append([points])
        elif step == LINE_TO:
            rings[-1].append(points)
        elif step != CLOSE:
            controls = np.concatenate([rings[-1][-1][-1:], points])
            check_coordinates(controls, "composite")
            rings[-1].append(BPoly(controls[:, None], [0, 1])(_CURVE_STEPS[1:]))
    return [np.concatenate(ring) for ring in rings]


def _line(roi: ImagejRoi, shape: Shape) -> tuple[Ints, Floats]:
    """A line as the band of its width, which reaches half a pixel beyond each end."""
    points = _smoothed(roi, closed=False)
    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    width = max(roi.float_stroke_width or roi.stroke_width, 1)
    check_coordinates(np.array([width]), roi.name)
    if len(points) == 1:
        return geometry.flat_indices(np.floor(points + 0.5), shape), points
    covered = np.zeros(shape, bool)
    for piece in _band_pieces(points, width / 2):
        covered.flat[geometry.fill(piece.astype(np.float32), shape)] = True
    return np.flatnonzero(covered), points


def _band_pieces(points: Floats, reach: float) -> list[Floats]:
    """A rectangle for each leg of a line, and a wedge that closes the outside of each bend."""
    legs = np.diff(points, axis=0)
    ahead = legs / np.linalg.norm(legs, axis=1, keepdims=True)
    side = reach * ahead[:, ::-1] * (1, -1)
    ends = np.concatenate([points[:1] - ahead[0] / 2, points[1:-1], points[-1:] + ahead[-1] / 2])
    strips = np.stack([ends[:-1] + side, ends[:-1] - side, ends[1:] - side, ends[1:] + side], 1)
    outward = np.where((side[:-1] * ahead[1:]).sum(axis=1, keepdims=True) < 0, 1, -1)
    before, after = outward * side[:-1], outward * side[1:]
    wedges = points[1:-1, None] + np.stack([-(before + after) / 2, before, after], 1)
    return [*strips, *wedges]
