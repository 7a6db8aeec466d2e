"""What comes out of inference. In every matrix, row = target, column = source."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import counted

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

EXCITATORY, UNDETERMINED, INHIBITORY = 1, 0, -1
TYPE_NAMES = {EXCITATORY: "excitatory", UNDETERMINED: "undetermined", INHIBITORY: "inhibitory"}


@dataclass(frozen=True)
class Chance:
    """What the same method finds once each cell is shifted in time by its own amount."""

    links: float


@dataclass(frozen=True, eq=False)
class Network:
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
    chance_statement : str
        How many of the links chance would give, where that was measured.
    method, converged, hyperparameters, notes
        How the fit went.

    Examples
    --------
    >>> import napari_gml
    >>> network = napari_gml.load("results").network
    >>> len(network.edge_table()) == int(network.links.sum())
    True
    """

    method: str
    couplings: Floats  # J; the diagonal is a cell's effect on itself and never a link
    fields: Floats  # H
    link_probability: Floats
    link_score: Floats  # ranks pairs without ties from rounding
    links: Bools  # the pairs called links: probability above 0.5, or the FDR cut
    directed: Bools  # False where the data cannot tell j → i from i → j
    estimates: Floats  # J before the prior shrinks it; what standard_errors belongs to
    standard_errors: Floats  # 0 where there is no estimate
    p_excitatory: Floats
    cell_types: Ints  # EXCITATORY, INHIBITORY or UNDETERMINED
    input_kernel: tuple[float, ...] = (1.0,)  # weight of a source's bins at lags 1, 2, ...
    same_bin: bool = False  # whether couplings include interaction within a bin
    converged: bool = True
    hyperparameters: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    delays_s: Floats | None = None  # from a source's spike to its effect; 0 where not measured
    types_given: Bools | None = None  # per cell: its type was an input, and is not inferred
    type_reasons: tuple[str, ...] = ()  # per cell: why it is undetermined, or ""
    chance: Chance | None = None
    steps: tuple[str, ...] = ()  # what this fit did, as sentences for the methods paragraph

    @property
    def chance_statement(self) -> str:
        """How many of the links chance would give; empty where that was not measured."""
        if self.chance is None:
            return ""
        links, chance = int(self.links.sum()), round(self.chance.links)
        amount = f"about {chance:,}" if chance else "fewer than 1"
        if not links:
            return f"No links were found; chance alone would give {amount}."
        if links == 1:
            return f"Chance alone would give {amount}, against the 1 link found."
        if chance >= links:
            return f"Chance alone would give {amount} links: as many as the {links:,} found."
        return f"Chance alone would give {amount} of the {links:,} links found."

    @property
    def type_names(self) -> list[str]:
        return [TYPE_NAMES[int(code)] for code in self.cell_types]

    def edges(self) -> tuple[Ints, Ints]:
        """Source and target index of each link, strongest first."""
        targets, sources = np.nonzero(self.links)
        order = np.argsort(-np.abs(self.couplings[targets, sources]), kind="stable")
        return sources[order], targets[order]

    def edge_table(self) -> pd.DataFrame:
        """A row for each link, strongest first. Cells are numbered from 0, as in the matrices."""
        from napari_gml.report.views import numbered_edges

        return numbered_edges(self)

    def to_networkx(self) -> nx.DiGraph[int]:
        """A directed graph of those numbers, with the table's columns and `weight`."""
        from napari_gml.report.views import numbered_graph

        return numbered_graph(self)

    def __repr__(self) -> str:
        types = ", ".join(f"{self.type_names.count(name):,} {name}" for name in TYPE_NAMES.values())
        links = counted(int(self.links.sum()), "link")
        first = f"Network by {self.method}: {links} among {len(self.links):,} nodes ({types})"
        return "\n".join(filter(None, [first, self.chance_statement]))


@dataclass(frozen=True)
class Verdict:
    """What a recording can and cannot tell, in plain words."""

    events_per_cell: float  # the median
    burst_share: float  # of events, in network bursts
    supports_directions: bool
    supports_types: bool
    findings: tuple[str, ...]
    advice: tuple[str, ...]
    failed_controls: tuple[str, ...] = ()  # a short sentence each, for the dock and the figure

    @property
    def lines(self) -> tuple[str, ...]:
        return self.findings + self.advice
