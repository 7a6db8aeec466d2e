"""The main figure: whatever the recording supports, under a headline that says so."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from string import ascii_lowercase

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_gml.figures import maps
from napari_gml.figures.bursts import draw_burst_profile, draw_burst_sizes
from napari_gml.figures.coactivity import draw_coactivity
from napari_gml.figures.field import Field
from napari_gml.figures.layout import grouped_cells, has_positions
from napari_gml.figures.overlay import draw_layers, map_view, overlay_figure
from napari_gml.figures.paper import (
    GAP_PT,
    LETTER_STYLE,
    MIN_PANEL_MM,
    PT_PER_MM,
    draw_footer,
    draw_headline,
    fit_into,
    in_points,
    journal_style,
    new_figure,
)
from napari_gml.figures.raster import draw_raster
from napari_gml.figures.style import module_names
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.validation.findings import findings_of, has_fronts

_LETTER_PT = 11.0
_MAX_BURSTS = 80
_MAX_DETAILS = 3  # sentences of the findings, in the caption
Plot = tuple[Callable[[Axes], None], str]  # what draws it, and its caption


def map_views(analysis: Analysis, view: OverlayView) -> dict[str, OverlayView]:
    """The maps that an analysis has the data for, by the names of their figures.

    Parameters
    ----------
    analysis
        It gets any of "modules", "lags" and "front"; or "rates" if it has positions but none of
        those.
    view
        Each map keeps its size, image and crop. Its ``front`` chooses the burst, by default the
        clearest.
    """
    plain = map_view(
        view,
        show_module_cells=False,
        show_module_links=False,
        show_lags=False,
        show_origins=False,
        front=None,
    )
    views, placed = {}, has_positions(analysis.cells)
    sets = len(module_names(grouped_cells(analysis).modules))
    if (sets > 1 and analysis.module_wiring is not None) or (sets and placed):
        views["modules"] = replace(plain, show_module_cells=True, show_module_links=True)
    if placed and maps.lags_differ(analysis):
        views["lags"] = replace(plain, show_lags=True, show_origins=has_fronts(analysis))
    burst = view.front
    if burst is None and has_fronts(analysis):
        burst = maps.clearest_front(analysis)
    if burst is not None and placed:
        views["front"] = replace(plain, front=burst, show_origins=True)
    if placed and not views:
        views["rates"] = replace(plain, show_rates=True)
    return views


@journal_style()
def result_figure(analysis: Analysis, view: OverlayView | None = None) -> Figure:
    """Draw the main figure, at the finest scale that the recording supports.

    That is the network of cells, or else maps and plots of modules and bursts above the raster.

    Parameters
    ----------
    analysis
        With its activity described. Without ``bursts``, it is drawn as a network of cells.
    view
        Its width is that of the whole figure, and a narrow one has one map in place of two.
    """
    view, findings = view or OverlayView(), findings_of(analysis)
    if findings.scale == "cells" or analysis.bursts is None:
        headline = findings.headline if findings.scale == "cells" else ""
        return overlay_figure(analysis, replace(view, front=None), headline)
    figure = new_figure(view.width_mm, 10, arranged=False)
    columns = 2 if view.width_mm >= 2 * MIN_PANEL_MM else 1
    column_mm = view.width_mm / columns
    column_pt, inner = PT_PER_MM * column_mm, replace(view, width_mm=max(column_mm - 2, 40))
    fields = [Field(analysis, v, figure) for v in [*map_views(analysis, inner).values()][:columns]]
    plots = _plots(analysis, column_mm)[: columns - len(fields)]
    legends = [" ".join(draw_layers(field)) for field in fields] + [words for _, words in plots]
    part = " of the first part" if not view.time_range_s and _legible_time(analysis) else ""
    bars = " Bars mark the bursts." if analysis.bursts else ""
    legends.append(f"Events{part}, under the mean rate.{bars}")
    caption = [
        f"({letter}) {words}" for letter, words in zip(ascii_lowercase, legends, strict=False)
    ]
    caption += [*(fields[0].notes() if fields else ()), *findings.wiring[:1]]
    caption += findings.activity[:_MAX_DETAILS]
    footer_pt = draw_footer(figure, caption if view.show_caption else [])
    head_pt = draw_headline(figure, findings.headline if view.show_caption else "")

    raster_mm = max(0.4 * view.width_mm, 48)
    heights_pt = [field.height_pt for field in fields] + [0.85 * column_pt] * bool(plots)
    middle_pt = footer_pt + PT_PER_MM * raster_mm + _LETTER_PT
    top_pt = middle_pt + (max(heights_pt) + _LETTER_PT if heights_pt else 0)
    figure.set_figheight((top_pt + head_pt) / 72)
    for column, field in enumerate(fields):
        left_pt = column * column_pt + (column_pt - field.width_pt) / 2
        field.place(left_pt, top_pt - _LETTER_PT - field.height_pt)
    for column, (draw, _) in enumerate(plots, len(fields)):
        draw(axes := figure.add_axes((0, 0, 1, 1)))
        height_pt = 0.85 * column_pt
        fit_into(
            [axes], (column * column_pt, top_pt - _LETTER_PT - height_pt, column_pt, height_pt)
        )
    panels = draw_raster(
        figure, analysis, (view.width_mm, raster_mm), view.time_range_s or _legible_time(analysis)
    )
    fit_into(panels, (0, footer_pt, PT_PER_MM * view.width_mm, PT_PER_MM * raster_mm))
    corners = [(column * column_pt, top_pt) for column in range(len(legends) - 1)]
    for letter, (left, top) in zip(ascii_lowercase, [*corners, (0, middle_pt)], strict=False):
        figure.text(
            left + GAP_PT, top, letter, va="top", transform=in_points(figure), **LETTER_STYLE
        )
    figure.set_dpi(view.dpi)
    return figure


def _legible_time(analysis: Analysis) -> tuple[float, float] | None:
    """The start of a recording that has so many bursts that they would run together."""
    if analysis.bursts is None or len(analysis.bursts) <= _MAX_BURSTS:
        return None
    return 0.0, float(analysis.bursts.start_s[_MAX_BURSTS // 2])


def _plots(analysis: Analysis, width_mm: float) -> list[Plot]:
    """What stands in for the maps that there are no data for, the most telling first."""
    plots: list[Plot] = []
    if analysis.bursts:
        plots.append((partial(draw_burst_profile, analysis=analysis), "The bursts and their mean."))
        plots.append((partial(draw_burst_sizes, analysis=analysis), "A dot for each burst."))
    if analysis.synchrony is not None:
        draw = partial(draw_coactivity, analysis=analysis, width_mm=width_mm)
        plots.append((draw, "Co-activity of each pair, which is no link."))
    return plots
