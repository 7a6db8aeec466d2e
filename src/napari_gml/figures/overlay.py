"""The network over its image, as the layers show it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from napari_gml._utils.text import short_label
from napari_gml.figures.arrows import edge_strokes, line_widths
from napari_gml.figures.edges import (
    Edges,
    network_of,
    select_edges,
    shown_sentence,
    two_way_note,
)
from napari_gml.figures.field import Field, cell_key
from napari_gml.figures.layout import cell_size
from napari_gml.figures.paper import INK, journal_style
from napari_gml.figures.style import has_signs, has_types, link_keys, strength_name
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import EXCITATORY, INHIBITORY, TYPE_NAMES, UNDETERMINED, Network

Entry = tuple[Line2D, str]


@journal_style()
def overlay_figure(analysis: Analysis, view: OverlayView | None = None) -> Figure:
    """Vector cells and arrows, a scale bar, and a legend that says what is left out."""
    network, view = network_of(analysis), view or OverlayView()
    field = Field(analysis, view)
    entries: list[Entry] = []
    sentences = []
    if view.show_cells:
        field.draw_cells(network.cell_types)
        entries += _cell_entries(network)
    if view.show_edges:
        edges = select_edges(analysis, view.edges)
        field.draw_strokes(edge_strokes(analysis, edges))
        if len(edges):
            entries += _sign_entries(network, edges) + _width_entries(field, network, edges)
        sentences += [shown_sentence(analysis, edges, view.edges), *two_way_note(network, edges)]
    sentences.append(_method_sentence(network))
    return field.finish([e[0] for e in entries], [e[1] for e in entries], sentences)


def _cell_entries(network: Network) -> list[Entry]:
    def entry(code: int, name: str) -> Entry:
        return cell_key(code), f"{name} ({np.sum(network.cell_types == code):,})"

    if not has_types(network):
        return [entry(UNDETERMINED, "Cells")]
    codes = EXCITATORY, INHIBITORY, UNDETERMINED
    return [entry(code, TYPE_NAMES[code].capitalize()) for code in codes]


def _sign_entries(network: Network, edges: Edges) -> list[Entry]:
    return [
        (Line2D([], [], color=key.color, marker=">" * key.directed, markevery=[1]), key.label)
        for key in link_keys(network)
    ]


def _width_entries(field: Field, network: Network, edges: Edges) -> list[Entry]:
    """Lines as wide as those of the strongest and weakest links shown."""
    ends = np.abs(edges.couplings[[0, -1]])
    strengths = np.array(list(dict.fromkeys(float(f"{end:.2g}") for end in ends)))
    widths = line_widths(strengths, edges.top_strength, cell_size(field.analysis))
    name = strength_name(network)
    sign = "±" if has_signs(network) else ""
    return [
        (Line2D([], [], color=INK, lw=width, solid_capstyle="butt"), f"{name} {sign}{strength:g}")
        for strength, width in zip(strengths, widths * field.points_per_px, strict=True)
    ]


def _method_sentence(network: Network) -> str:
    method = f"Method: {short_label(network.method, 30)}"
    if not has_types(network):
        method += ", which gives no cell types" + ("" if has_signs(network) else " or signs")
    return method + ("." if network.converged else " (did not converge).")
