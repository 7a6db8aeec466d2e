"""Draws what `maps` describes on a `Field`. Each function gives its entries for the legend."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import short_label
from napari_gml.figures import maps
from napari_gml.figures.field import Entry, Field, LineKey
from napari_gml.figures.layout import grouped_cells, set_noun
from napari_gml.figures.paper import FONT_PT, INK
from napari_gml.figures.style import BURST_COLOR, module_colors, module_names, module_palette
from napari_gml.model.analysis import Analysis

_MAX_LEGEND_ENTRIES = 8  # of modules; the colours repeat after that


def draw_dots(field: Field, colors: Floats, name: str, *, with_empty: bool = False) -> None:
    """Each cell in a colour of its own. Empty tiles are left out unless asked for."""
    analysis = field.analysis
    drawn = ~analysis.empty | with_empty
    y, x = field.positions[drawn].T
    size_pt = field.shrink * maps.dot_size(analysis) * field.points_per_px
    marker = "s" if analysis.cells.tiles else "o"
    dots = field.axes.scatter(x, y, size_pt**2, colors[drawn], marker=marker, lw=0)
    dots.set(gid=name, zorder=1.8, snap=False)


def draw_time_map(field: Field, times: maps.TimeMap) -> list[Entry]:
    draw_dots(field, times.colors, "times")
    field.color_scale = times.scale, times.label
    if not (np.isnan(times.times_ms) & ~field.analysis.empty & field.in_view).any():
        return []
    return [(_dot("o", mfc=maps.UNTIMED_COLOR, mew=0), "Not timed")]


def draw_rates(field: Field) -> None:
    rates, scale = maps.rate_scale(field.analysis)
    draw_dots(field, scale.to_rgba(rates), "rates")
    field.color_scale = scale, "Events per minute"


def tints_modules(analysis: Analysis) -> bool:
    """Whether modules are even tints over the image, as the tiles of given modules are."""
    return analysis.cells.tiles and bool(analysis.cells.modules)


def draw_module_cells(field: Field) -> list[Entry]:
    """Cells in the colour of their module or group, and pale if silent. Arrows name the modules."""
    cells = grouped_cells(field.analysis)
    colors = module_colors(cells.modules, len(cells))
    is_tint = tints_modules(field.analysis)
    colors[:, 3] = 0.35 if is_tint else np.where(field.analysis.event_counts > 0, 0.8, 0.15)
    draw_dots(field, colors, "module-cells", with_empty=is_tint)
    if field.view.show_module_links and field.analysis.module_wiring is not None:
        return []
    palette, noun = module_palette(cells.modules), set_noun(field.analysis).capitalize()
    return [
        (_dot("o", mfc=palette[name], mew=0), f"{noun} {short_label(name)}")
        for name in module_names(cells.modules)[:_MAX_LEGEND_ENTRIES]
    ]


def draw_module_links(field: Field) -> list[Entry]:
    """Arrows with a rim, which show on any image, between the modules' names."""
    wiring, arrows = field.analysis.module_wiring, maps.module_arrows(field.analysis)
    if wiring is None:
        return []
    widths_pt = arrows.strokes.widths * field.points_per_px
    for path, width_pt, directed in zip(
        arrows.strokes.paths, widths_pt, arrows.directed, strict=True
    ):
        _draw_arrow(field, path[:, ::-1], float(width_pt), bool(directed))
    centred = {"ha": "center", "va": "center", "clip_on": True, "zorder": 7}
    palette = module_palette(grouped_cells(field.analysis).modules)
    for name, (y, x) in zip(wiring.names, maps.module_centres(field.analysis), strict=True):
        box = {"boxstyle": "round,pad=0.3", "fc": palette.get(name, "w"), "ec": "w", "lw": 0.8}
        field.axes.text(x, y, short_label(name, 12), centred, weight="bold", bbox=box)
    labelled = arrows.has_room_for_labels
    for label, (y, x) in zip(arrows.labels if labelled else (), arrows.middles, strict=False):
        box = {"boxstyle": "round,pad=0.15", "fc": "w", "ec": "none", "alpha": 0.9}
        field.axes.text(x, y, label.replace(", ", "\n"), centred, size=FONT_PT - 1.5, bbox=box)
    meaning = "Passes on bursts (share, delay)" if labelled else "Passes on bursts (wider: more)"
    entries: list[Entry] = [(LineKey(INK, True, 1.2), meaning)] * bool(arrows.directed.any())
    if not arrows.directed.all():
        entries.append((Line2D([], [], color=INK, linestyle=":"), "Fire together, in no order"))
    return entries


def _draw_arrow(field: Field, path: Floats, width_pt: float, directed: bool) -> None:
    line, (color, rim_color) = path, ("w", INK) if field.is_dark else (INK, "w")
    if directed:  # the shaft ends within the head, or it would blunt the tip
        tip, neck = path[-1], path[-3:-1].mean(axis=0)
        outside = np.linalg.norm(path[:-3] - tip, axis=1) > np.linalg.norm(neck - tip)
        line = np.vstack([path[:-3][outside], neck + 0.2 * (tip - neck)])
        head = PolyCollection(
            [path[-3:]], facecolors=color, edgecolors=rim_color, linewidths=0.5, zorder=5
        )
        field.axes.add_collection(head, autolim=False)
    rim = [withStroke(linewidth=width_pt + 1, foreground=rim_color)] if directed else []
    (shaft,) = field.axes.plot(*line.T, "-" if directed else ":", color=color, lw=width_pt)
    shaft.set(path_effects=rim, solid_capstyle="butt", zorder=4.9, gid="module-link")


def draw_origins(field: Field, burst: int | None = None) -> list[Entry]:
    """The origins of all bursts with their zones, or of one burst with its 95% interval."""
    fronts = field.analysis.fronts
    if fronts is None:
        return []
    chosen = slice(None) if burst is None else slice(burst, burst + 1)
    origins = fronts.origin_px[chosen]
    if not (known := np.isfinite(origins[:, 0])).any():
        return []
    look: dict[str, Any] = {"mfc": BURST_COLOR, "mec": "w", "mew": 0.4}
    y, x = origins[known].T
    size_pt = float(np.clip(14 / known.sum() ** 0.25, 4, 9))
    field.axes.plot(x, y, "*", ms=size_pt, zorder=4.5, gid="origins", **look)
    entries: list[Entry] = [(_dot("*", ms=7, **look), f"Origin ({known.sum():,})")]
    centres, radii, name = fronts.zone_centres_px, fronts.zone_radii_px, "Zone of origins"
    if burst is not None:
        centres, radii, name = origins, fronts.origin_error_px[chosen], "Its 95% interval"
        entries = [(entries[0][0], "Origin")]
    for (y, x), radius in zip(centres, radii, strict=True):
        field.axes.add_artist(Circle((x, y), radius, fc="none", ec=BURST_COLOR, zorder=4.4))
    return entries + [(_dot("o", mfc="none", mec=BURST_COLOR), name)] * bool(len(radii))


def _dot(marker: str, ms: float = 5, **look: object) -> Line2D:
    line = Line2D([], [], marker=marker, ms=ms, linestyle="none")
    line.update(look)
    return line
