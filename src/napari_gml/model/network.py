"""What comes out of inference. In every matrix, row = target, column = source."""

from dataclasses import dataclass, field

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints

EXCITATORY, UNDETERMINED, INHIBITORY = 1, 0, -1
TYPE_NAMES = {EXCITATORY: "excitatory", UNDETERMINED: "undetermined", INHIBITORY: "inhibitory"}


@dataclass(frozen=True)
class Chance:
    """What the same method finds once each cell is shifted in time by its own amount."""

    links: float
    typed_cells: float = 0.0


@dataclass(frozen=True, eq=False)
class Network:
    """An inferred network. Matrices are cells × cells; all values are finite."""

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
