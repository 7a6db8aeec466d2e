"""The network over its image, as the layers show it."""

import numpy as np
from matplotlib.figure import Figure

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import counted
from napari_gml.figures.captions import failures, network_caption
from napari_gml.figures.edges import Edges, edge_strokes, network_of, select_edges
from napari_gml.figures.field import Entry, Field, LineKey
from napari_gml.figures.paper import INK, journal_style
from napari_gml.figures.style import cell_keys, link_keys, strength_name
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network


@journal_style()
def overlay_figure(analysis: Analysis, view: OverlayView | None = None) -> Figure:
    """Vector cells and arrows, a scale bar, a legend, and a caption that says what is left out."""
    field = Field(analysis, view or OverlayView())
    return field.finish(draw_network(field), failures(analysis))


def draw_network(field: Field, legend_pt: float | None = None) -> list[str]:
    """Cells, links and their legend, at most that wide. Returns the sentences of the caption."""
    analysis, view = field.analysis, field.view
    network = network_of(analysis)
    groups = [field.draw_cells(cell_keys(analysis))] if view.show_cells else []
    edges, remark = None, ""
    if view.show_edges:
        edges = select_edges(analysis, view.edges)
        widths_pt = field.draw_strokes(edge_strokes(analysis, edges, field.shrink))
        groups.append(_link_entries(network, edges))
        name = strength_name(network)
        groups.append(width_entries(name, edges.couplings, edges.breaks, widths_pt))
        if not view.show_caption and edges.shown < edges.total:
            remark = f"{edges.shown:,} of {counted(edges.total, 'link')}"
    field.add_key(groups, remark, legend_pt)
    return network_caption(analysis, edges, view.edges)


def width_entries(name: str, values: Floats, breaks: Floats, widths_pt: Floats) -> list[Entry]:
    """A line of each width that is drawn, with its range. Bars mark that the sign is dropped."""
    name = f"|{name}|" if (values < 0).any() else name
    ranges = f"< {breaks[0]:g}", f"{breaks[0]:g} to {breaks[1]:g}", f"≥ {breaks[1]:g}"
    classes, firsts = np.unique(np.digitize(np.abs(values), breaks), return_index=True)
    return [
        (LineKey(INK, False, widths_pt[first]), f"{name} {ranges[index]}")
        for index, first in zip(classes[::-1], firsts[::-1], strict=True)
    ]


def _link_entries(network: Network, edges: Edges) -> list[Entry]:
    return [
        (LineKey(key.color, key.directed), key.label)
        for key in link_keys(network)
        if ((edges.signs == key.sign) & (edges.directed == key.directed)).any()
    ]
