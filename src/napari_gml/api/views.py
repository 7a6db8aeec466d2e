"""What the methods of `Analysis` and `Network` give to a notebook."""

from functools import partial
from typing import Any

import networkx as nx
import pandas as pd
from matplotlib.figure import Figure

from napari_gml.api.arguments import number_of, text_of
from napari_gml.errors import InputError
from napari_gml.figures.panels import CAPTIONS, panel_makers
from napari_gml.figures.paper import figure_bytes
from napari_gml.figures.view import OverlayView
from napari_gml.io.result_tables import edge_table
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network
from napari_gml.model.recording import Cells
from napari_gml.pipeline import with_activity
from napari_gml.settings import Settings
from napari_gml.validation.measures import summarise

_NOTEBOOK_DPI = 130


def figure_named(analysis: Analysis, name: str, width_mm: float | None) -> Figure:
    """One of the report's figures, which a notebook can show."""
    analysis, name = with_activity(analysis), text_of("name", name)
    view = None if width_mm is None else OverlayView(width_mm=number_of("width_mm", width_mm))
    summary = summarise(analysis) if name == "summary" and analysis.event_counts.any() else None
    makers = panel_makers(analysis, view, summary)
    if name not in makers or (figure := makers[name]()) is None:
        elsewhere = " report() draws it where the data allow." if name in CAPTIONS else ""
        others = [each for each in dict.fromkeys([*makers, "summary"]) if each != name]
        raise InputError(
            f"This analysis has no figure '{name}'.{elsewhere} Give one of: {', '.join(others)}."
        )
    # Jupyter shows a figure that pyplot does not know only through this method.
    figure._repr_png_ = partial(figure_bytes, figure, "png", _NOTEBOOK_DPI)  # type: ignore[attr-defined]
    return figure


def numbered_edges(network: Network) -> pd.DataFrame:
    """edges.csv for a network with no cells behind it: its ends are indices."""
    cells = Cells(tuple(map(str, range(len(network.links)))))
    table = edge_table(Analysis(Settings(), cells, network=network))
    unknown = ["length_px", "length_um", "source_module", "target_module"]
    return table.drop(columns=unknown).astype({"source": int, "target": int})


def numbered_graph(network: Network) -> "nx.DiGraph[Any]":
    """The same as a graph, with each cell's type."""
    graph: nx.DiGraph[Any] = nx.DiGraph()
    for cell, name in enumerate(network.type_names):
        graph.add_node(cell, type=name, p_excitatory=float(network.p_excitatory[cell]))
    for row in numbered_edges(network).to_dict("records"):
        graph.add_edge(row.pop("source"), row.pop("target"), weight=abs(row["coupling"]), **row)
    return graph
