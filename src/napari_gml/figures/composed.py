"""One figure for a manuscript: the overlay, the matrix, the raster and the covariances."""

from dataclasses import replace
from string import ascii_lowercase

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_gml.figures.captions import failures
from napari_gml.figures.checks import draw_centred
from napari_gml.figures.field import Field
from napari_gml.figures.matrix import draw_matrix
from napari_gml.figures.overlay import draw_layers
from napari_gml.figures.paper import (
    GAP_PT,
    LETTER_STYLE,
    MIN_PANEL_MM,
    PAGE_MM,
    PT_PER_MM,
    draw_footer,
    fit_into,
    in_points,
    journal_style,
    new_figure,
)
from napari_gml.figures.raster import draw_raster
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis

_TWO_COLUMNS_MM = 110.0  # a narrower figure has its panels below each other
_OVERLAY_SHARE = 0.46  # of the width, at which a square field is as tall as the matrix
_MIN_MATRIX_MM = 45.0
_LETTER_MM = 4.0
_RASTER_MM = 48.0

Box = tuple[float, float, float, float]  # left, top, width and height in mm


@journal_style()
def composed_figure(analysis: Analysis, view: OverlayView | None = None) -> Figure:
    """Lettered panels over one caption. The covariances are left out if the checks were not run."""
    view = view or OverlayView(width_mm=PAGE_MM)
    simulation = analysis.checks.monte_carlo if analysis.checks else None
    width = view.width_mm
    wide = width >= _TWO_COLUMNS_MM
    column = _OVERLAY_SHARE * width if wide else width
    figure = new_figure(width, 10, arranged=False)
    field = Field(analysis, replace(view, width_mm=column), figure)
    caption = [
        "(a) The network. (b) All links. (c) Events, under the mean rate.",
        "(d, e) Covariances of pairs: the fitted model's against those measured."
        * bool(simulation),
        *draw_layers(field, PT_PER_MM * width),
        *field.notes(),
    ]
    footer_pt = draw_footer(figure, caption if view.show_caption else [], failures(analysis))
    overlay, legend = field.height_pt / PT_PER_MM + _LETTER_MM, field.legend_pt / PT_PER_MM
    if wide:  # the legend runs on under the matrix
        beside = max(overlay - legend, _MIN_MATRIX_MM)
        boxes = [(0.0, 0.0, column, beside + legend), (column, 0.0, width - column, beside)]
    else:
        boxes = [(0.0, 0.0, width, overlay), (0, overlay, width, max(0.75 * width, _MIN_MATRIX_MM))]
    boxes += _lower_boxes(width, _bottom_of(boxes), simulation is not None)
    total_pt = footer_pt + PT_PER_MM * _bottom_of(boxes)
    figure.set_figheight(total_pt / 72)

    def fit(panels: list[Axes], box: Box) -> None:
        left, top, width, height = (PT_PER_MM * side for side in box)
        fit_into(panels, (left, total_pt - top - height, width, height - 3 * PT_PER_MM))

    field.place(0, total_pt - PT_PER_MM * boxes[0][3])
    draw_matrix(matrix := figure.add_axes((0, 0, 1, 1), anchor="N"), analysis, boxes[1][2])
    fit([matrix], boxes[1])
    fit(draw_raster(figure, analysis, boxes[2][2:], view.time_range_s), boxes[2])
    if simulation is not None:
        lags = ("Equal-time", simulation.equal_time), ("Delayed", simulation.delayed)
        for (lag, pairs), box in zip(lags, boxes[3:], strict=True):
            draw_centred(axes := figure.add_axes((0, 0, 1, 1), box_aspect=1), pairs, lag)
            axes.set_anchor("N")
            fit([axes], box)
    for letter, (left, top, _, _) in zip(ascii_lowercase, boxes, strict=False):
        place = PT_PER_MM * left + GAP_PT, total_pt - PT_PER_MM * top - 1
        figure.text(*place, letter, va="top", transform=in_points(figure), **LETTER_STYLE)
    figure.set_dpi(view.dpi)
    return figure


def _lower_boxes(width: float, top: float, covariances: bool) -> list[Box]:
    """The raster, and the two covariances beside or below it."""
    if covariances and width >= 4 * MIN_PANEL_MM:
        side, height = width / 4, width / 4 + 5
        return [(0, top, 2 * side, height), *((n * side, top, side, height) for n in (2, 3))]
    raster = (0.0, top, width, max(0.3 * width, _RASTER_MM))
    if not covariances:
        return [raster]
    top += raster[3]
    if width >= 2 * MIN_PANEL_MM:
        return [raster, *((left, top, width / 2, _RASTER_MM) for left in (0, width / 2))]
    return [raster, *((0, top + down, width, _RASTER_MM) for down in (0, _RASTER_MM))]


def _bottom_of(boxes: list[Box]) -> float:
    return max(top + height for _, top, _, height in boxes)
