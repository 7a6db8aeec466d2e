"""The result over its image, as the layers show it."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.text import counted
from napari_gml.figures import map_drawing, maps
from napari_gml.figures.captions import failures, network_caption, weak_types
from napari_gml.figures.edges import Edges, edge_strokes, network_of, select_edges
from napari_gml.figures.field import Entry, Field, LineKey
from napari_gml.figures.layout import set_noun
from napari_gml.figures.paper import INK, journal_style
from napari_gml.figures.style import cell_keys, link_keys, strength_name
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network
from napari_gml.validation.findings import speed_text


@journal_style()
def overlay_figure(
    analysis: Analysis, view: OverlayView | None = None, headline: str = ""
) -> Figure:
    """Draw the layers that ``view`` asks for over the image, as a figure for print.

    Cells and arrows are vectors. It has a scale bar, a legend, and a caption that says what is left
    out.

    Parameters
    ----------
    view
        Also its size and crop. By default, the strongest links over the mean image, which needs a
        network.
    headline
        A sentence to print above the image.
    """
    field = Field(analysis, view or OverlayView())
    caption = draw_layers(field)
    return field.finish(caption, failures(analysis) if field.view.shows_network else (), headline)


def map_view(view: OverlayView, **shown: object) -> OverlayView:
    """``view`` without the network of single cells, and with these of its switches set."""
    return replace(view, show_cells=False, show_edges=False, **shown)  # type: ignore[arg-type]


def draw_layers(field: Field, legend_pt: float | None = None) -> list[str]:
    """All that the view shows, and a legend at most that wide. Returns the caption's sentences."""
    analysis, view = field.analysis, field.view
    groups, caption, remark = [_draw_maps(field)], _map_caption(analysis, view), ""
    if view.show_cells:
        groups.append(field.draw_cells(cell_keys(analysis, field.in_view)))
    edges = select_edges(analysis, view.edges) if view.show_edges else None
    if edges is not None:
        network = network_of(analysis)
        widths_pt = field.draw_strokes(edge_strokes(analysis, edges, field.shrink))
        seen = field.crossed(edges.sources, edges.targets)
        groups.append(_link_entries(network, edges, seen))
        name = strength_name(network)
        groups.append(width_entries(name, edges.couplings[seen], edges.breaks, widths_pt[seen]))
        if not view.show_caption and edges.shown < edges.total:
            remark = f"{edges.shown:,} of {counted(edges.total, 'link')}"
    if view.show_cells and not view.show_caption and weak_types(analysis):
        remark = "; ".join(filter(None, [remark, "types are weak evidence"]))
    field.add_key(groups, remark[:1].upper() + remark[1:], legend_pt)
    return caption + (network_caption(analysis, edges, view.edges) if view.shows_network else [])


def _draw_maps(field: Field) -> list[Entry]:
    """Cells have one colour, so a front hides the lags, and those hide the modules."""
    analysis, view, entries = field.analysis, field.view, []
    if view.front is not None:
        entries += map_drawing.draw_time_map(field, maps.front_map(analysis, view.front))
    elif view.show_lags:
        entries += map_drawing.draw_time_map(field, maps.lag_map(analysis))
    elif view.show_module_cells:
        entries += map_drawing.draw_module_cells(field)
    elif view.show_rates:
        map_drawing.draw_rates(field)
    if view.show_origins:
        entries += map_drawing.draw_origins(field, view.front)
    return entries + (map_drawing.draw_module_links(field) if view.show_module_links else [])


def _map_caption(analysis: Analysis, view: OverlayView) -> list[str]:
    noun, bursts, fronts = analysis.cells.noun, analysis.bursts, analysis.fronts
    if view.front is not None and bursts is not None and fronts is not None:
        speed = fronts.speed_px_s[view.front]
        spread = f", which spread at {speed_text(analysis, speed)}" if np.isfinite(speed) else ""
        return [f"When each {noun} joined the burst at {bursts.start_s[view.front]:.1f} s{spread}."]
    if view.show_lags:
        return [f"How long after the typical {noun} each one usually joins a burst."]
    if not view.show_module_cells:
        return [f"How active each {noun} is."] * view.show_rates
    order = set_noun(analysis)
    order += ", as found from their activity" * (order == "group")
    silent = (analysis.event_counts[~analysis.empty] == 0).any()
    silent &= not map_drawing.tints_modules(analysis)
    return [f"{noun.capitalize()}s by {order}{'; pale ones are silent' * bool(silent)}."]


def width_entries(name: str, values: Floats, breaks: Floats, widths_pt: Floats) -> list[Entry]:
    """A line of each width that is drawn, with its range. Bars mark that the sign is dropped."""
    name = f"|{name}|" if (values < 0).any() else name
    ranges = f"< {breaks[0]:g}", f"{breaks[0]:g} to {breaks[1]:g}", f"≥ {breaks[1]:g}"
    classes, firsts = np.unique(np.digitize(np.abs(values), breaks), return_index=True)
    return [
        (LineKey(INK, False, widths_pt[first]), f"{name} {ranges[index]}")
        for index, first in zip(classes[::-1], firsts[::-1], strict=True)
    ]


def _link_entries(network: Network, edges: Edges, seen: Bools) -> list[Entry]:
    return [
        (LineKey(key.color, key.directed), key.label)
        for key in link_keys(network)
        if (seen & (edges.signs == key.sign) & (edges.directed == key.directed)).any()
    ]
