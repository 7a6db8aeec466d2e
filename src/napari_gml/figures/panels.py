"""Every figure that an analysis has the data for, with its file name and caption."""

from collections.abc import Iterator
from dataclasses import dataclass

from matplotlib.figure import Figure

from napari_gml.figures.checks import checks_figure, covariance_figure
from napari_gml.figures.matrix import matrix_figure
from napari_gml.figures.measure_plots import summary_figure
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.paper import COLUMN_MM, PAGE_MM
from napari_gml.figures.raster import bin_curve_figure, raster_figure
from napari_gml.figures.roc import roc_figure
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.report.measures import Summary
from napari_gml.validation.truth import Scores

CAPTIONS = {
    "network": "The inferred network. Links are effective, not anatomical: one cell's activity "
    "helps to predict another's.",
    "matrix": "All links. A row holds a cell's inputs and a column its outputs; blank pairs are "
    "not linked. Shaded blocks are modules.",
    "raster": "Events of each cell, coloured by module where there are modules, under the mean "
    "rate of all cells. Where events are too many to tell apart, darker means more.",
    "time_bin": "Mutual information between cells in successive time bins, summed over pairs "
    "and time. The paper's methods use the bin at the peak; the others may use a narrower one.",
    "covariances": "Covariances of pairs of cells in a simulation of the fitted model, against "
    "those measured. With sparse firing, raw covariances lie near 1 for any model; the centred "
    "ones are the real test. The dashed line is perfect agreement.",
    "checks": "The other checks. Held-out prediction is the network's gain over each model "
    "without links, ± one standard error. The halves are compared by their couplings.",
    "roc": "The ranking of pairs and cells against what is known of them.",
    "summary": "Distributions behind the summary. A method with priors on distance and modules "
    "favours short links within a module, so those panels are not independent evidence for them.",
}


@dataclass(frozen=True, eq=False)
class Panel:
    name: str  # a key of CAPTIONS, and the stem of its files
    figure: Figure


def panels_of(
    analysis: Analysis,
    view: OverlayView | None = None,
    summary: Summary | None = None,
    scores: Scores | None = None,
) -> Iterator[Panel]:
    """A view's width also sets that of the matrix, raster and covariances, from one column up."""
    width = None if view is None else max(view.width_mm, COLUMN_MM)
    if analysis.network is not None:
        yield Panel("network", overlay_figure(analysis, view))
        yield Panel("matrix", matrix_figure(analysis, width or OverlayView.width_mm))
    yield Panel("raster", raster_figure(analysis, width or PAGE_MM))
    if analysis.bin_curve is not None:
        yield Panel("time_bin", bin_curve_figure(analysis.bin_curve, analysis.bin_s))
    checks = analysis.checks
    if checks is not None and checks.monte_carlo is not None:
        yield Panel("covariances", covariance_figure(checks.monte_carlo, width or PAGE_MM))
    if checks is not None and (figure := checks_figure(checks)) is not None:
        yield Panel("checks", figure)
    if scores is not None:
        yield Panel("roc", roc_figure(scores))
    if summary is not None:
        yield Panel("summary", summary_figure(summary))
