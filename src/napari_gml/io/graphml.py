"""GraphML, for Gephi, Cytoscape and networkx."""

import math
from pathlib import Path
from typing import Any

import networkx as nx

from napari_gml._utils.text import printable
from napari_gml.io.atomic import atomic_path
from napari_gml.io.result_tables import edge_table, neuron_table
from napari_gml.model.analysis import Analysis


def write_graphml(path: str | Path, analysis: Analysis) -> None:
    """Save the graph of `network_graph` as GraphML, for programs such as Gephi and Cytoscape.

    Parameters
    ----------
    path
        Replaced in one step, by `atomic_path`.
    analysis
        It must have a network.
    """
    graph = network_graph(analysis)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        nx.write_graphml_xml(graph, file, named_key_ids=True)


def network_graph(analysis: Analysis) -> "nx.DiGraph[str]":
    """A directed graph with the columns of neurons.csv and edges.csv as attributes.

    Parameters
    ----------
    analysis
        It must have a network.

    Returns
    -------
    networkx.DiGraph
        Nodes are the cells' ids, with ``x`` and ``y`` in pixels and y upwards. An edge runs from
        source to target, and its ``weight`` is the coupling without its sign.
    """
    graph = nx.DiGraph()
    for row in neuron_table(analysis).to_dict("records"):
        name = printable(row.pop("id"))
        # Gephi places nodes at x and y, with y upwards.
        graph.add_node(name, **_known({"label": name, "x": row["x_px"], "y": -row["y_px"], **row}))
    for row in edge_table(analysis).to_dict("records"):
        ends = printable(row.pop("source")), printable(row.pop("target"))
        # Layouts and path lengths need weights above zero; the sign stays in "coupling".
        graph.add_edge(*ends, **_known({"weight": abs(row["coupling"]), **row}))
    return graph


def _known(attributes: dict[str, Any]) -> dict[str, Any]:
    """GraphML marks an unknown value by leaving it out."""
    return {
        name: printable(value) if isinstance(value, str) else value
        for name, value in attributes.items()
        if value != "" and not (isinstance(value, float) and math.isnan(value))
    }
