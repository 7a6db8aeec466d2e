"""The network over its image, as the layers show it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from napari_gml._utils.text import counted, short_label
from napari_gml.figures.arrows import edge_strokes, line_widths
from napari_gml.figures.edges import (
    EdgeFilter,
    Edges,
    length_unit,
    network_of,
    select_edges,
    two_way_note,
)
from napari_gml.figures.field import NO_ARROWHEAD, Field, cell_key
from napari_gml.figures.layout import cell_size, has_positions
from napari_gml.figures.paper import INK, journal_style
from napari_gml.figures.style import SIGN_COLORS, has_signs, has_types, strength_name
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
        sentences += _edge_sentences(analysis, edges, view.edges)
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
    """Only a method that knows types calls a link excitatory or inhibitory."""
    names = {1: "Excitatory link", -1: "Inhibitory link"}
    if not has_types(network):
        names = {1: "Positive link", -1: "Negative link"} if has_signs(network) else {0: "Link"}
    entries = [(Line2D([], [], color=SIGN_COLORS[sign]), name) for sign, name in names.items()]
    if edges.directed.any():
        arrow = Line2D([], [], color=INK, linewidth=0.7, marker=">", markersize=3, markevery=[1])
        entries.append((arrow, "Source to target"))
    return entries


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


def _edge_sentences(analysis: Analysis, edges: Edges, wanted: EdgeFilter) -> list[str]:
    if not edges.total:
        return ["No links were found."]
    terms = _filter_terms(analysis, wanted)
    if len(edges) == wanted.strongest and len(edges) < edges.total:
        terms.append("the strongest of these" if terms else "the strongest")
    detail = f" ({'; '.join(terms)})" if terms else ""
    sentences = [f"{len(edges):,} of {counted(edges.total, 'link')} shown{detail}."]
    sentences += two_way_note(network_of(analysis), edges)
    if not edges.directed.all():
        sentences.append(NO_ARROWHEAD)
    return sentences


def _filter_terms(analysis: Analysis, wanted: EdgeFilter) -> list[str]:
    unit, placed = length_unit(analysis), has_positions(analysis.cells)
    cell = "" if wanted.cell is None else short_label(analysis.ids[wanted.cell])
    terms = (
        (wanted.cell is not None, f"to or from cell {cell}"),
        (wanted.min_probability > 0, f"probability ≥ {wanted.min_probability:g}"),
        (wanted.min_strength > 0, f"strength ≥ {wanted.min_strength:.3g}"),
        (wanted.sign != 0, "positive" if wanted.sign > 0 else "negative"),
        (placed and wanted.min_length > 0, f"length ≥ {wanted.min_length:.4g} {unit}"),
        (placed and wanted.max_length < np.inf, f"length ≤ {wanted.max_length:.4g} {unit}"),
        (wanted.module is not None, f"to or from module {short_label(wanted.module or '')}"),
        (wanted.within_modules is True, "within modules"),
        (wanted.within_modules is False, "between modules"),
    )
    return [term for applies, term in terms if applies]


def _method_sentence(network: Network) -> str:
    method = f"Method: {short_label(network.method, 30)}"
    if not has_types(network):
        method += ", which gives no cell types" + ("" if has_signs(network) else " or signs")
    return method + ("." if network.converged else " (did not converge).")
