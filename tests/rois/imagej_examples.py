"""ImageJ ROIs of the kinds that the public files lack."""

from dataclasses import replace

from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

KNOTS = [[5, 4], [31, 9], [24, 30], [8, 22]]
FINE = ROI_OPTIONS.SUB_PIXEL_RESOLUTION


def box(kind=ROI_TYPE.RECT, top=3, left=5, bottom=20, right=29, **more):
    return ImagejRoi(roitype=kind, top=top, left=left, bottom=bottom, right=right, **more)


def chain(kind, points=KNOTS, **more):
    return replace(ImagejRoi.frompoints(points, name=""), roitype=kind, **more)


EXAMPLES = {
    "rounded": box(rounded_rect_arc_size=12),
    "fine rectangle": box(options=FINE, xd=5.7, yd=3.2, widthd=10.4, heightd=6.9),
    "fine oval": box(ROI_TYPE.OVAL, options=FINE, xd=5.7, yd=3.2, widthd=10.4, heightd=6.9),
    "fine polygon": chain(ROI_TYPE.POLYGON, [[2.5, 2.5], [20.5, 2.5], [13.3, 17.5], [2.5, 9.1]]),
    "crossed polygon": chain(ROI_TYPE.POLYGON, [[0, 0], [20, 20], [20, 0], [0, 20]]),
    "spline": chain(ROI_TYPE.POLYGON, options=ROI_OPTIONS.SPLINE_FIT),
    "angle": chain(ROI_TYPE.ANGLE, KNOTS[:3]),
    "wide line": box(ROI_TYPE.LINE, x1=4, y1=6, x2=30, y2=17, stroke_width=5),
    "wide polyline": chain(ROI_TYPE.POLYLINE, stroke_width=4),
}
