"""What the public calls give: the plain data, with its tables, graphs and figures as methods.

Users know these two classes as `napari_gml.Network` and `napari_gml.Analysis`. Their bases in
`napari_gml.model` are what the other parts pass around, and cannot import tables or figures.
"""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

from napari_gml.api.arguments import refusal
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from matplotlib.figure import Figure

    from napari_gml.validation.findings import Findings

Result = TypeVar("Result")


class NetworkResult(Network):
    """An inferred network. In every matrix the row is the target and the column the source.

    Attributes
    ----------
    couplings, standard_errors : array
        Cells × cells: each link's strength J, which has no unit, and its error.
    link_probability, link_score : array
        The score ranks pairs whose probabilities round to 0 or 1.
    links, directed : array of bool
        Which pairs are called links, and whose direction is settled.
    fields, p_excitatory, type_names : array or list
        For each cell: its own readiness to fire, and its type.
    expected_false_links : float
        How many of the listed links are false, by their own probabilities.
    chance_statement : str
        A control: how many links are found in copies of the recording that have none.
    method, converged, hyperparameters, notes
        How the fit went.

    Examples
    --------
    >>> import napari_gml
    >>> network = napari_gml.load("results").network
    >>> len(network.edge_table()) == int(network.links.sum())
    True
    """

    def edge_table(self) -> pd.DataFrame:
        """A row for each link, strongest first. Cells are numbered from 0, as in the matrices."""
        from napari_gml.api.views import numbered_edges

        return numbered_edges(self)

    def to_networkx(self) -> nx.DiGraph[int]:
        """A directed graph of those numbers, with the table's columns and `weight`."""
        from napari_gml.api.views import numbered_graph

        return numbered_graph(self)


class AnalysisResult(Analysis):
    """A recording's settings, traces, events and network. What was not made is None.

    Attributes
    ----------
    ids : tuple of str
        The cells' names, in the order of every array.
    fps, pixel_size, bin_s : float
        The frame rate (Hz), pixel size (µm) and time bin (s) that were used.
    raw_traces, events : array
        Frames × cells: the mean of each ROI, and whether it has an event.
    raster : array of bool
        Bins × cells: what the network was inferred from.
    event_counts : array
        For each cell.
    network : Network
        None after `extract`.
    verdict : Verdict
        Its `lines` say how far the links between single cells can be trusted.
    warnings : tuple of str
        Read these before you use the result.
    version : str
        Of the napari-gml that made it.

    Examples
    --------
    >>> import napari_gml
    >>> analysis = napari_gml.load("results")
    >>> len(analysis.neuron_table()), len(analysis.to_networkx())
    (20, 20)
    >>> analysis.figure("matrix").savefig("matrix.pdf")
    """

    network: NetworkResult | None

    def neuron_table(self) -> pd.DataFrame:
        """A row for each cell, with the columns of `neurons.csv`."""
        from napari_gml.io.result_tables import neuron_table

        return neuron_table(self)

    def edge_table(self) -> pd.DataFrame:
        """A row for each link, strongest first, with the columns of `edges.csv`."""
        from napari_gml.io.result_tables import edge_table

        return edge_table(self)

    def table(self, name: str) -> pd.DataFrame:
        """One of the tables that `napari-gml export` writes.

        Parameters
        ----------
        name : str
            The stem of its file: "bursts", "module_edges", "transients", "responses", "dff",
            "events", "coactivity", "measures", "neurons" or "edges".
        """
        from napari_gml.pipeline import with_activity
        from napari_gml.report.tables import chosen_tables

        return chosen_tables(with_activity(self), [name])[name]()

    @property
    def findings(self) -> Findings:
        """What the recording supports. Its `scale` names that, and its `lines` say it in words."""
        from napari_gml.pipeline import with_activity
        from napari_gml.validation.findings import findings_of

        return findings_of(with_activity(self))

    def to_networkx(self) -> nx.DiGraph[str]:
        """A directed graph of the ids, with both tables' columns and `weight`, the strength."""
        from napari_gml.io.graphml import network_graph

        return network_graph(self)

    def figure(self, name: str = "network", *, width_mm: float | None = None) -> Figure:
        """One of the report's figures, to show, change or save with matplotlib.

        Parameters
        ----------
        name : str
            Its name in the report's folder, such as "network", "modules", "lags" or "raster".
        width_mm : float, optional
            Its printed width.
        """
        from napari_gml.api.views import figure_named

        return figure_named(self, name, width_mm)

    def add_to_viewer(self, viewer: Any) -> list[Any]:
        """Add the mean image, the ROIs and the results to a napari viewer; gives the layers."""
        from napari_gml.gui.notebook import add_layers
        from napari_gml.pipeline import with_activity

        if not hasattr(viewer, "add_image"):
            raise refusal("viewer", viewer, "a napari viewer")
        return add_layers(viewer, with_activity(self))

    def __repr__(self) -> str:
        first, *rest = super().__repr__().splitlines()
        return "\n".join([first, *([] if self.bursts is None else [self.findings.headline]), *rest])


def as_result(kind: type[Result], plain: Any, **changes: Any) -> Result:
    """The same data, not copied, as an instance of the subclass ``kind``."""
    return kind(**({item.name: getattr(plain, item.name) for item in fields(plain)} | changes))


def with_conveniences(plain: Analysis) -> AnalysisResult:
    """An analysis of the pipeline as a user gets it."""
    found = None if plain.network is None else as_result(NetworkResult, plain.network)
    return as_result(AnalysisResult, plain, network=found)
