"""Which cells are active together: the matrix of synchrony, and dF/F as a heat map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.figures.cell_axis import add_color_bar, label_cells
from napari_gml.figures.layout import grouped_cells, module_order, set_noun
from napari_gml.figures.paper import (
    COLUMN_MM,
    PT_PER_MM,
    draw_footer,
    fit_into,
    journal_style,
    new_figure,
)
from napari_gml.figures.raster import time_span
from napari_gml.figures.traces import trace_unit
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Cells

_MAX_COLUMNS, _MAX_ROWS = 1500, 500  # more than print can show are averaged


@journal_style()
def coactivity_figure(analysis: Analysis, width_mm: float = COLUMN_MM) -> Figure:
    """The synchrony of every pair, by module or group."""
    synchrony = analysis.synchrony
    assert synchrony is not None
    height_mm = max(width_mm - 16, 45)
    figure = new_figure(width_mm, height_mm, arranged=False)
    caption = [
        f"Co-activity, not links. The mean is {synchrony.mean:z.3f}, against "
        f"{synchrony.shifted_mean:z.3f} with each {analysis.cells.noun} shifted in time."
    ]
    footer_pt = draw_footer(figure, caption)
    figure.set_figheight(figure.get_figheight() + footer_pt / 72)
    draw_coactivity(axes := figure.add_subplot(), analysis, width_mm)
    fit_into([axes], (0, footer_pt, PT_PER_MM * width_mm, PT_PER_MM * height_mm))
    return figure


def draw_coactivity(axes: Axes, analysis: Analysis, width_mm: float) -> None:
    """``width_mm`` is the room for the axes with their labels and colour bar."""
    assert analysis.synchrony is not None
    cells, order = _in_order(analysis, np.isfinite(analysis.synchrony.pairs).sum(axis=0) > 1)
    pairs = analysis.synchrony.pairs[np.ix_(order, order)]
    np.fill_diagonal(pairs, np.nan)
    pairs = _averaged(_averaged(pairs, _MAX_ROWS).T, _MAX_ROWS)
    end, top = len(cells) + 0.5, _top_of(pairs)
    image = axes.imshow(pairs, cmap="magma", vmin=0, vmax=top, extent=(0.5, end, end, 0.5))
    image.set(interpolation="none", gid="coactivity")
    add_color_bar(axes, image, analysis.synchrony.name, cells)
    for side in ("x", "y"):
        label_cells(axes, side, cells, cells.noun.capitalize(), width_mm - 30, set_noun(analysis))


@journal_style()
def heat_map_figure(analysis: Analysis, view: OverlayView) -> Figure:
    """A row of colour for each trace, in the view's stretch of time."""
    signals = analysis.signals
    assert signals is not None
    cells, order = _in_order(analysis, signals.noise > 0)
    start_s, stop_s = time_span(analysis, view.time_range_s)
    frames = slice(int(start_s * signals.fps), int(np.ceil(stop_s * signals.fps)))
    rows = _averaged(_averaged(signals.dff[frames], _MAX_COLUMNS).T[order], _MAX_ROWS)
    height_mm = max(0.4 * view.width_mm, 55)
    figure = new_figure(view.width_mm, height_mm, arranged=False)
    axes = figure.add_subplot(xlabel="Time (s)")
    extent = start_s, stop_s, len(cells) + 0.5, 0.5
    image = axes.imshow(
        rows, cmap="magma", aspect="auto", vmin=0, vmax=_top_of(rows), extent=extent
    )
    image.set(interpolation="none", gid="heat-map")
    add_color_bar(axes, image, trace_unit(signals), cells)
    label_cells(axes, "y", cells, cells.noun.capitalize(), 0.8 * height_mm, set_noun(analysis))
    fit_into([axes], (0, 0, PT_PER_MM * view.width_mm, PT_PER_MM * height_mm))
    return figure


def _in_order(analysis: Analysis, known: Bools) -> tuple[Cells, Ints]:
    """The cells that have values, by module or group, and their indices in the analysis."""
    cells, kept = grouped_cells(analysis), known & ~analysis.empty
    order = module_order(cells)
    order = order[kept[order]] if kept.any() else order
    modules = cells.modules and tuple(cells.modules[cell] for cell in order)
    ids = tuple(cells.ids[cell] for cell in order)
    return Cells(ids, modules=modules, tiles=cells.tiles), order


def _top_of(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return max(float(np.percentile(known, 99.5)), 1e-6) if known.size else 1.0


def _averaged(values: Floats, most: int) -> Floats:
    """At most that many rows, each the mean of what is known in its neighbours."""
    if len(values) <= most:
        return values
    firsts, known = (
        np.linspace(0, len(values), most, endpoint=False).astype(int),
        np.isfinite(values),
    )
    sums, counts = (
        np.add.reduceat(np.where(known, values, 0), firsts),
        np.add.reduceat(known, firsts, dtype=int),
    )
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
