"""The links that changed between two recordings, for the layer and as a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import short_label
from napari_gml.figures.captions import TILES_NOTE
from napari_gml.figures.checks import scatter
from napari_gml.figures.edges import Strokes, arrow_paths, drawn_once, line_widths, width_breaks
from napari_gml.figures.field import Entry, Field, LineKey
from napari_gml.figures.layout import cell_positions, cell_size
from napari_gml.figures.overlay import width_entries
from napari_gml.figures.paper import (
    COLUMN_MM,
    INK,
    MUTED,
    PT_PER_MM,
    add_footer,
    journal_style,
    new_figure,
    wrapped,
)
from napari_gml.figures.style import CHANGE_COLORS, GREY, CellKey
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.settings import Settings

if TYPE_CHECKING:
    from napari_gml.comparison.pooled import PooledChange
    from napari_gml.comparison.recordings import Comparison

_MARKERS = {"gained": "^", "stronger": "D", "lost": "v", "weaker": "s"}
_MAX_PERCENT = 300.0  # one wider interval would squeeze all the others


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


def change_strokes(comparison: Comparison, rows: Ints, shrink: float = 1.0) -> Strokes:
    """Colour shows the kind of change, and width its size."""
    changes, scene = comparison.changes, scene_of(comparison)
    sizes, breaks = _sizes(comparison)
    widths, size = shrink * line_widths(scene, sizes[rows], breaks), shrink * cell_size(scene)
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
    rows, counts, cells = every[: view.edges.strongest], comparison.counts, comparison.cells
    widths_pt = field.draw_strokes(change_strokes(comparison, rows, field.shrink))
    changed = len(comparison.changes) - counts["unchanged"]
    sentences = [
        f"{changed:,} of {len(comparison.changes):,} links changed, at a false discovery rate of "
        f"{100 * comparison.fdr:g}%; the others are not drawn.",
        f"The {len(rows):,} clearest changes are shown." * (len(rows) < len(every)),
        TILES_NOTE * cells.tiles,
    ]
    entries: list[Entry] = [
        (LineKey(CHANGE_COLORS[kind], True), f"{kind.capitalize()} ({counts[kind]:,})")
        for kind in _MARKERS
    ]
    if not _directed(comparison, rows).all():
        entries.append((LineKey(INK, False), "No head: direction unknown"))
    sizes, breaks = _sizes(comparison)
    others = width_entries("Change", sizes[rows], breaks, widths_pt)
    if view.show_cells:
        label, matched = f"Matched {cells.noun}s ({len(cells):,})", np.ones(len(cells), bool)
        others += field.draw_cells([CellKey("undetermined", label, matched, "square", GREY)])
    field.add_key([entries, others])
    return field.finish(sentences)


@journal_style()
def before_after_figure(comparison: Comparison, width_mm: float = COLUMN_MM) -> Figure:
    """Each link's coupling in the second recording against that in the first."""
    changes = comparison.changes
    figure = new_figure(width_mm, max(width_mm, 60))
    axes = figure.add_subplot(xlabel="Coupling before", ylabel="Coupling after")
    scatter(axes, changes.before, changes.after, color=CHANGE_COLORS["unchanged"])
    counts = comparison.counts
    for kind, marker in (_MARKERS | {"unchanged": "o"}).items():
        chosen = (changes.kinds == kind) & (kind != "unchanged")
        name = f"{kind.capitalize()} ({counts[kind]:,})"
        points = changes.before[chosen], changes.after[chosen], marker
        axes.plot(*points, color=CHANGE_COLORS[kind], mew=0, ms=3.6, label=name)
    figure.legend(loc="outside upper center", ncols=min(max(int(width_mm // 28), 1), 5))
    return figure


@journal_style()
def pooled_figure(comparison: Comparison, width_mm: float = COLUMN_MM) -> Figure:
    """The change of each group's couplings, with its interval."""
    groups = comparison.pooled
    figure = new_figure(width_mm, 24 + (4.5 if width_mm >= 70 else 7) * len(groups))
    axes = figure.add_subplot(xlabel="Change of coupling (%)", ylim=(len(groups) - 0.4, -0.6))
    for row, group in enumerate(groups):
        _draw_interval(axes, row, group)
    room_pt = 0.5 * PT_PER_MM * width_mm
    names = [wrapped(f"{short_label(g.group, 32)} ({g.links:,})", room_pt) for g in groups]
    axes.set_yticks(range(len(groups)), names)
    axes.axvline(0, color=INK, linewidth=0.5, linestyle="--")
    caption = (
        "Lines are 95% intervals, with an arrowhead where they go on. Links are counted in "
        "brackets. Gold diamonds are stronger and "
        f"blue squares weaker, at a false discovery rate of {100 * comparison.fdr:g}%."
    )
    add_footer(figure, [caption])
    return figure


def _draw_interval(axes: Axes, row: int, group: PooledChange) -> None:
    percent = 100 * np.array([group.low, group.change, group.high])
    if np.isnan(percent).any():
        label = axes.text(0.5, row, "not measurable", transform=axes.get_yaxis_transform())
        label.set(ha="center", va="center", color=MUTED, backgroundcolor="white")
        return
    color = MUTED if group.kind == "unchanged" else CHANGE_COLORS[group.kind]
    low, change, high = np.clip(percent, -_MAX_PERCENT, _MAX_PERCENT)
    axes.plot([low, high], [row, row], color=color)
    if change == percent[1]:
        axes.plot(change, row, _MARKERS.get(group.kind, "o"), color=color, ms=4)
    for end, head in ((low, "<"), (high, ">")):
        if end == (_MAX_PERCENT if head == ">" else -_MAX_PERCENT):
            axes.plot(end, row, head, color=color)


def _sizes(comparison: Comparison) -> tuple[Floats, Floats]:
    """The size of every change, and the limits between the widths of their lines."""
    sizes = np.nan_to_num(np.abs(comparison.changes.difference))
    return sizes, width_breaks(sizes[comparison.changes.kinds != "unchanged"])


def _directed(comparison: Comparison, rows: Ints) -> Bools:
    """An arrowhead needs a recording that has the link and settles its direction."""
    pairs = comparison.changes.targets[rows], comparison.changes.sources[rows]
    before, after = comparison.before, comparison.after
    return (before.links & before.directed)[pairs] | (after.links & after.directed)[pairs]
