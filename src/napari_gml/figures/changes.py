"""What changed between two recordings, for the layers and as figures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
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
    SLATE,
    add_footer,
    journal_style,
    new_figure,
    wrapped,
)
from napari_gml.figures.style import CELL_BORDER, CHANGE_COLORS, GREY, CellKey
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.settings import Settings

if TYPE_CHECKING:
    from napari_gml.comparison.activity import ActivityChange
    from napari_gml.comparison.pooled import PooledChange
    from napari_gml.comparison.result import Comparison

_MARKERS = {"gained": "^", "stronger": "D", "lost": "v", "weaker": "s"}
_CELL_LOOKS = {
    "more active": ("triangle_up", CHANGE_COLORS["stronger"], CELL_BORDER),
    "less active": ("disc", CHANGE_COLORS["weaker"], CELL_BORDER),
    "fell silent": ("x", CHANGE_COLORS["lost"], CHANGE_COLORS["lost"]),
}
_MAX_MEASURES = 18  # panels of the activity's figure
_MAX_PERCENT = 300.0  # one wider interval would squeeze all the others


def scene_of(comparison: Comparison) -> Analysis:
    """The matched cells on the first recording's image, for the functions of `layout`.

    Parameters
    ----------
    comparison
        Its first network gives the layout where the cells have no positions.

    Returns
    -------
    Analysis
        It has no traces or events, and serves only for drawing.
    """
    settings = Settings().updated(pixel_size=comparison.pixel_size)
    return Analysis(
        settings, comparison.cells, summary=comparison.summary, network=comparison.before
    )


def changed_rows(comparison: Comparison) -> Ints:
    """The links whose change is drawn, clearest first; a pair with no direction once.

    Parameters
    ----------
    comparison
        Only the changes that it called are drawn.

    Returns
    -------
    ndarray
        Indices into the arrays of ``comparison.changes``.
    """
    changes = comparison.changes
    rows = np.flatnonzero(changes.called)
    once = drawn_once(changes.sources[rows], changes.targets[rows], _directed(comparison, rows))
    return rows[once]


def change_strokes(comparison: Comparison, rows: Ints, shrink: float = 1.0) -> Strokes:
    """The lines for changed links: colour shows the kind of change, and width its size.

    Parameters
    ----------
    rows
        Indices into ``comparison.changes``, as from `changed_rows`.
    shrink
        A factor on the widths of the lines and on the size of the cells at which they end.

    Returns
    -------
    Strokes
        A line for each row, in pixels of the first recording's image.
    """
    changes, scene = comparison.changes, scene_of(comparison)
    sizes, breaks = _sizes(comparison)
    widths, size = shrink * line_widths(scene, sizes[rows], breaks), shrink * cell_size(scene)
    ends = changes.sources[rows], changes.targets[rows]
    paths = arrow_paths(cell_positions(scene), *ends, _directed(comparison, rows), widths, size)
    colors = np.array([CHANGE_COLORS[kind] for kind in changes.kinds[rows]]).reshape(-1, 4)
    return Strokes(paths, widths, colors)


def cell_change_keys(comparison: Comparison) -> list[CellKey]:
    """The legend of the matched cells, by how their rate changed. Each is in exactly one entry.

    Parameters
    ----------
    comparison
        The ``members`` of each key are in the order of its ``cells``.
    """
    cells, found = comparison.cells, comparison.cell_changes
    kinds = np.full(len(cells), "unchanged") if found is None else found.kinds
    keys = [
        CellKey(kind.replace(" ", "-"), kind.capitalize(), kinds == kind, *look)
        for kind, look in _CELL_LOOKS.items()
        if (kinds == kind).any()
    ]
    rest = f"{'Other' if keys else 'Matched'} {cells.noun}s"
    keys.append(CellKey("undetermined", rest, kinds == "unchanged", "square", GREY))
    return [key._replace(label=f"{key.label} ({key.members.sum():,})") for key in keys]


@journal_style()
def activity_figure(comparison: Comparison, width_mm: float = COLUMN_MM) -> Figure:
    """Each measure of activity before and after; where there are many, those that changed.

    Parameters
    ----------
    comparison
        With at least one measure in ``activity``.
    width_mm
        The printed width. Each panel takes 28 mm or more.
    """
    every = comparison.activity
    room = sorted(every, key=lambda each: each.kind not in ("higher", "lower"))[:_MAX_MEASURES]
    shown = [each for each in every if each in room]
    columns = min(max(int(width_mm // 28), 1), len(shown))
    rows = -(-len(shown) // columns)
    figure = new_figure(width_mm, 36 * rows)
    for place, each in enumerate(shown, 1):
        _draw_pair(figure.add_subplot(rows, columns, place), each, PT_PER_MM * width_mm / columns)
    caption = [
        "The line on After is the 95% interval of its difference from Before. Gold is higher and "
        f"blue lower, at a false discovery rate of {100 * comparison.fdr:g}%.",
        f"{len(shown)} of {len(every)} measures are shown." * (len(shown) < len(every)),
    ]
    add_footer(figure, caption)
    return figure


@journal_style()
def changes_figure(comparison: Comparison, view: OverlayView | None = None) -> Figure:
    """Changed links and cells on the first recording. Of the filter, ``strongest`` applies."""
    view = view or OverlayView()
    field = Field(scene_of(comparison), view)
    every = changed_rows(comparison)
    rows, counts, cells = every[: view.edges.strongest], comparison.counts, comparison.cells
    widths_pt = field.draw_strokes(change_strokes(comparison, rows, field.shrink))
    untestable = counts["untestable"]
    sentences = [
        f"{comparison.changes.called.sum():,} of {len(comparison.changes) - untestable:,} links "
        f"{'that could be tested ' * bool(untestable)}changed, at a false discovery rate of "
        f"{100 * comparison.fdr:g}%; unchanged ones are not drawn.",
        f"The {len(rows):,} clearest changes are shown." * (len(rows) < len(every)),
    ]
    entries: list[Entry] = [
        (LineKey(CHANGE_COLORS[kind], True), f"{kind.capitalize()} ({counts[kind]:,})")
        for kind in _MARKERS
    ]
    if not comparison.calls_links:
        sentences, entries = ["Symbols show changes of the event rate.", comparison.link_line], []
    elif untestable:
        _draw_untestable(field, comparison, view.edges.strongest)
        key = LineKey(CHANGE_COLORS["untestable"], False, 0.4)
        entries.append((key, f"Untestable ({untestable:,})"))
    if not _directed(comparison, rows).all():
        entries.append((LineKey(INK, False), "No head: direction unknown"))
    sizes, breaks = _sizes(comparison)
    others = width_entries("Change", sizes[rows], breaks, widths_pt)
    if view.show_cells:
        others += field.draw_cells(cell_change_keys(comparison))
    field.add_key([entries, others])
    return field.finish([*sentences, TILES_NOTE * cells.tiles])


@journal_style()
def before_after_figure(comparison: Comparison, width_mm: float = COLUMN_MM) -> Figure:
    """Each link's coupling in the second recording against that in the first.

    Parameters
    ----------
    comparison
        Its links are marked by their kind of change, unless it calls no single links.
    width_mm
        The printed width.
    """
    changes = comparison.changes
    figure = new_figure(width_mm, max(width_mm, 60))
    axes = figure.add_subplot(xlabel="Coupling before", ylabel="Coupling after")
    measured, counts = np.isfinite(changes.difference), comparison.counts
    before, after = changes.before[measured], changes.after[measured]
    scatter(axes, before, after, color=CHANGE_COLORS["unchanged"])
    for kind, marker in (_MARKERS | {"unchanged": "o"}).items() if comparison.calls_links else ():
        chosen = (changes.kinds == kind) & (kind != "unchanged")
        name = f"{kind.capitalize()} ({counts[kind]:,})"
        points = changes.before[chosen], changes.after[chosen]
        axes.plot(*points, marker, color=CHANGE_COLORS[kind], mew=0, ms=3.6, label=name)
    if comparison.calls_links:
        figure.legend(loc="outside upper center", ncols=min(max(int(width_mm // 28), 1), 5))
    left_out = (
        f"Untestable links that have no coupling on one side are not drawn ({(~measured).sum():,})."
    )
    add_footer(
        figure,
        [comparison.link_line * (not comparison.calls_links), left_out * (not measured.all())],
    )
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


def _draw_pair(axes: Axes, each: ActivityChange, width_pt: float) -> None:
    colors = {"higher": CHANGE_COLORS["stronger"], "lower": CHANGE_COLORS["weaker"]}
    after = colors.get(each.kind, CHANGE_COLORS["unchanged"])
    axes.bar([0, 1], np.nan_to_num([each.before, each.after]), 0.62, color=[SLATE, after])
    axes.plot([1, 1], [each.before + each.low, each.before + each.high], color=INK, linewidth=0.8)
    if each.kind == "untestable":
        axes.text(
            0.5, 0.97, "untestable", ha="center", va="top", color=MUTED, transform=axes.transAxes
        )
        axes.margins(y=0.25)
    axes.set_xticks([0, 1], ["Before", "After"])
    axes.set(ylabel=each.unit, xlim=(-0.6, 1.6), ylim=(0, None))
    axes.set_title(wrapped(each.measure, 0.8 * width_pt))
    axes.locator_params("y", nbins=4)


def _draw_untestable(field: Field, comparison: Comparison, most: int | None) -> None:
    """As thin grey lines under the changes, the strongest first."""
    changes = comparison.changes
    rows = np.flatnonzero(changes.kinds == "untestable")
    rows = rows[np.argsort(-np.fmax(abs(changes.before), abs(changes.after))[rows])][:most]
    ends = field.positions[np.column_stack([changes.sources[rows], changes.targets[rows]])]
    lines = LineCollection(list(ends[..., ::-1]), colors=[CHANGE_COLORS["untestable"]], lw=0.4)
    lines.set(zorder=1.8, gid="untestable")
    field.axes.add_collection(lines, autolim=False)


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
    return sizes, width_breaks(sizes[comparison.changes.called])


def _directed(comparison: Comparison, rows: Ints) -> Bools:
    """An arrowhead needs a recording that has the link and settles its direction."""
    pairs = comparison.changes.targets[rows], comparison.changes.sources[rows]
    before, after = comparison.before, comparison.after
    return (before.links & before.directed)[pairs] | (after.links & after.directed)[pairs]
