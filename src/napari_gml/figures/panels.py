"""Every figure that an analysis or a comparison has the data for, with the name of its files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure

from napari_gml.comparison.result import Comparison
from napari_gml.figures.bursts import bursts_figure
from napari_gml.figures.captions import CAPTIONS
from napari_gml.figures.changes import (
    activity_figure,
    before_after_figure,
    changes_figure,
    pooled_figure,
)
from napari_gml.figures.checks import checks_figure, covariance_figure, roc_figure
from napari_gml.figures.coactivity import coactivity_figure, heat_map_figure
from napari_gml.figures.composed import composed_figure
from napari_gml.figures.matrix import matrix_figure
from napari_gml.figures.measure_plots import summary_figure
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.paper import COLUMN_MM, PAGE_MM
from napari_gml.figures.raster import bin_curve_figure, raster_figure
from napari_gml.figures.responses import responses_figure
from napari_gml.figures.result import map_views, result_figure
from napari_gml.figures.traces import traces_figure
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.validation.findings import scale_of
from napari_gml.validation.measures import Summary
from napari_gml.validation.truth import Scores

__all__ = ["CAPTIONS", "Panel", "comparison_panels", "panel_makers", "panels_of"]


@dataclass(frozen=True, eq=False)
class Panel:
    """A figure that is ready to be saved."""

    name: str  # the stem of its files
    figure: Figure


def panels_of(
    analysis: Analysis,
    view: OverlayView | None = None,
    summary: Summary | None = None,
    scores: Scores | None = None,
) -> Iterator[Panel]:
    """Draw, one at a time, every figure that an analysis has the data for.

    Parameters
    ----------
    view
        What the overlays show, and the width of all figures. With none, each has the width that
        suits it.
    summary
        Adds the figure of these measures.
    scores
        Adds the ROC and precision-recall curves against a known truth.
    """
    for name, draw in panel_makers(analysis, view, summary, scores).items():
        if (figure := draw()) is not None:
            yield Panel(name, figure)


def panel_makers(
    analysis: Analysis,
    view: OverlayView | None = None,
    summary: Summary | None = None,
    scores: Scores | None = None,
) -> dict[str, Callable[[], Figure | None]]:
    """The figures of `panels_of` by name, each as a function that draws it or gives None.

    Parameters
    ----------
    analysis
        Only the figures that it has the data for are listed. None is drawn yet.
    view, summary, scores
        As for `panels_of`.
    """
    small, medium, large = (
        width if view is None else view.width_mm
        for width in (COLUMN_MM, OverlayView.width_mm, PAGE_MM)
    )
    wide, checks = view or OverlayView(width_mm=large), analysis.checks
    makers: dict[str, Callable[[], Figure | None]] = {}
    if analysis.network is not None or analysis.bursts is not None:
        makers["network"] = partial(result_figure, analysis, view)
    for name, shown in map_views(analysis, view or OverlayView(width_mm=small)).items():
        makers[name] = partial(overlay_figure, analysis, shown)
    if analysis.network is not None:
        if scale_of(analysis) != "cells" and analysis.network.links.any():
            makers["links"] = partial(overlay_figure, analysis, view)
        makers["matrix"] = partial(matrix_figure, analysis, medium)
        makers["composed"] = partial(composed_figure, analysis, wide)
    if analysis.signals is not None:
        makers["traces"] = partial(traces_figure, analysis, wide)
        makers["heat_map"] = partial(heat_map_figure, analysis, wide)
    makers["raster"] = partial(raster_figure, analysis, large, wide.time_range_s)
    if analysis.bursts:
        makers["bursts"] = partial(bursts_figure, analysis, large)
    if analysis.synchrony is not None:
        makers["coactivity"] = partial(coactivity_figure, analysis, small)
    if analysis.responses is not None:
        makers["responses"] = partial(responses_figure, analysis, large)
    if analysis.bin_curve is not None:
        makers["time_bin"] = partial(bin_curve_figure, analysis.bin_curve, analysis.bin_s, small)
    if checks is not None and checks.monte_carlo is not None:
        makers["covariances"] = partial(covariance_figure, checks.monte_carlo, large)
    if checks is not None:
        makers["checks"] = partial(checks_figure, checks, large)
    if scores is not None:
        makers["roc"] = partial(roc_figure, scores, large)
    if summary is not None:
        makers["summary"] = partial(summary_figure, summary, large)
    return makers


def comparison_panels(comparison: Comparison, view: OverlayView | None = None) -> Iterator[Panel]:
    """Draw the figures of a comparison of two recordings, one at a time.

    Parameters
    ----------
    view
        What the map of changes shows, and the width of all figures. With none, each has the width
        that suits it.
    """
    width = COLUMN_MM if view is None else view.width_mm
    if comparison.activity:
        yield Panel(
            "activity_changes", activity_figure(comparison, (view or OverlayView()).width_mm)
        )
    yield Panel("changes", changes_figure(comparison, view))
    yield Panel("before_after", before_after_figure(comparison, width))
    if comparison.pooled:
        yield Panel("pooled_changes", pooled_figure(comparison, width))
