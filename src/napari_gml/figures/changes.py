"""The links that changed between two recordings, for the layer and as a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from napari_gml._utils.arrays import Bools, Ints
from napari_gml.figures.arrows import Strokes, arrow_paths, line_widths
from napari_gml.figures.checks import scatter
from napari_gml.figures.edges import drawn_once
from napari_gml.figures.field import NO_ARROWHEAD, Field, cell_key
from napari_gml.figures.layout import cell_positions, cell_size
from napari_gml.figures.paper import COLUMN_MM, journal_style, new_figure
from napari_gml.figures.style import CHANGE_COLORS
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import UNDETERMINED
from napari_gml.settings import Settings

if TYPE_CHECKING:
    from napari_gml.comparison.recordings import Comparison

_MARKERS = {"gained": "^", "stronger": "D", "lost": "v", "weaker": "s"}


def scene_of(comparison: Comparison) -> Analysis:
    """The matched cells on the first recording's image, for the functions of `layout`."""
    settings = Settings().updated(pixel_size=comparison.pixel_size)
    return Analysis(
        settings, comparison.cells, summary=comparison.summary, network=comparison.before
    )


def changed_rows(comparison: Comparison) -> Ints:
    """Rows of ``comparison.changes`` to draw, clearest first; a pair with no direction once."""
    changes = comparison.changes
    rows = np.flatnonzero(changes.kinds != "unchanged")
    once = drawn_once(changes.sources[rows], changes.targets[rows], _directed(comparison, rows))
    return rows[once]


def change_strokes(comparison: Comparison, rows: Ints) -> Strokes:
    """Colour shows the kind of change, and width its size."""
    changes, scene = comparison.changes, scene_of(comparison)
    sizes, size = np.nan_to_num(np.abs(changes.difference)), cell_size(scene)
    widths = line_widths(sizes[rows], sizes[changes.kinds != "unchanged"].max(initial=0), size)
    ends = changes.sources[rows], changes.targets[rows]
    paths = arrow_paths(cell_positions(scene), *ends, _directed(comparison, rows), widths, size)
    colors = np.array([CHANGE_COLORS[kind] for kind in changes.kinds[rows]]).reshape(-1, 4)
    return Strokes(paths, widths, colors)


@journal_style()
def changes_figure(comparison: Comparison, view: OverlayView | None = None) -> Figure:
    """Changed links over the first recording. Of the edge filter, only ``strongest`` applies."""
    view = view or OverlayView()
    field = Field(scene_of(comparison), view)
    every = changed_rows(comparison)
    rows, counts = every[: view.edges.strongest], comparison.counts
    field.draw_strokes(change_strokes(comparison, rows))
    changed = len(comparison.changes) - counts["unchanged"]
    sentences = [
        f"{changed:,} of {len(comparison.changes):,} links changed, at a false discovery rate of "
        f"{100 * comparison.fdr:g}%; the others are not drawn."
    ]
    if len(rows) < len(every):
        sentences.append(f"The {len(rows):,} clearest changes are shown.")
    if len(rows):
        sentences.append("Width shows the size of a change.")
    handles = [Line2D([], [], color=CHANGE_COLORS[kind], linewidth=1.5) for kind in _MARKERS]
    labels = [f"{kind.capitalize()} ({counts[kind]:,})" for kind in _MARKERS]
    if view.show_cells:
        field.draw_cells(np.full(len(comparison.cells), UNDETERMINED))
        handles.append(cell_key(UNDETERMINED))
        labels.append(f"Matched cells ({len(comparison.cells):,})")
    if not _directed(comparison, rows).all():
        sentences.append(NO_ARROWHEAD)
    return field.finish(handles, labels, sentences, rows=2)


@journal_style()
def before_after_figure(comparison: Comparison) -> Figure:
    """Each link's coupling in the second recording against that in the first."""
    changes = comparison.changes
    figure = new_figure(COLUMN_MM, COLUMN_MM)
    axes = figure.add_subplot(xlabel="Coupling before", ylabel="Coupling after")
    scatter(axes, changes.before, changes.after, color=CHANGE_COLORS["unchanged"])
    counts = comparison.counts
    for kind, marker in (_MARKERS | {"unchanged": "o"}).items():
        chosen = (changes.kinds == kind) & (kind != "unchanged")
        name = f"{kind.capitalize()} ({counts[kind]:,})"
        points = changes.before[chosen], changes.after[chosen], marker
        axes.plot(*points, color=CHANGE_COLORS[kind], mew=0, ms=3.6, label=name)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _directed(comparison: Comparison, rows: Ints) -> Bools:
    """An arrowhead needs a recording that has the link and settles its direction."""
    pairs = comparison.changes.targets[rows], comparison.changes.sources[rows]
    before, after = comparison.before, comparison.after
    return (before.links & before.directed)[pairs] | (after.links & after.directed)[pairs]
