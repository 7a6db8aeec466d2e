"""What comes out of inference. In every matrix, row = target, column = source."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import counted

EXCITATORY, UNDETERMINED, INHIBITORY = 1, 0, -1
TYPE_NAMES = {EXCITATORY: "excitatory", UNDETERMINED: "undetermined", INHIBITORY: "inhibitory"}


@dataclass(frozen=True)
class Chance:
    """What the same method finds in surrogate copies of the recording, which have no links.

    The copies keep the network bursts, and play no part in the fit. In files of release 0.1 they
    were shifted in time.
    """

    links: float  # the mean number in one copy


@dataclass(frozen=True, eq=False)
class Network:
    """An inferred network. In every matrix the row is the target and the column the source."""

    method: str
    # J; the diagonal is a cell's effect on itself and never a link.
    couplings: Annotated[Floats, "cells × cells"]
    fields: Annotated[Floats, "cells"]  # H
    link_probability: Annotated[Floats, "cells × cells"]
    link_score: Annotated[Floats, "cells × cells"]  # ranks pairs without ties from rounding
    # The pairs called links: probability above 0.5, or the FDR cut.
    links: Annotated[Bools, "cells × cells"]
    directed: Annotated[Bools, "cells × cells"]  # False where the data cannot tell j → i from i → j
    # J before the prior shrinks it; what standard_errors belongs to.
    estimates: Annotated[Floats, "cells × cells"]
    standard_errors: Annotated[Floats, "cells × cells"]  # 0 where there is no estimate
    p_excitatory: Annotated[Floats, "cells"]
    cell_types: Annotated[Ints, "cells"]  # EXCITATORY, INHIBITORY or UNDETERMINED
    input_kernel: tuple[float, ...] = (1.0,)  # weight of a source's bins at lags 1, 2, ...
    same_bin: bool = False  # whether couplings include interaction within a bin
    converged: bool = True
    hyperparameters: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # From a source's spike to its effect; 0 where not measured.
    delays_s: Annotated[Floats | None, "cells × cells"] = None
    # Its type was an input, and is not inferred.
    types_given: Annotated[Bools | None, "cells"] = None
    type_reasons: tuple[str, ...] = ()  # per cell: why it is undetermined, or ""
    chance: Chance | None = None
    steps: tuple[str, ...] = ()  # what this fit did, as sentences for the methods paragraph
    form: str = ""  # "same-frame", "regression" or "correlogram", for the methods that have forms
    # The share of the information in link_probability that distance and modules alone do not give.
    gain_over_distance: float | None = None

    @property
    def expected_false_links(self) -> float:
        """How many of the listed links are false, by their own probabilities."""
        return float(np.sum(1 - self.link_probability[self.links]))

    @property
    def false_links_statement(self) -> str:
        """`expected_false_links` as a sentence."""
        links, false = int(self.links.sum()), round(self.expected_false_links)
        if not links:
            return "No links were found."
        if links == 1:
            share = max(self.expected_false_links, 0.01)
            return f"The 1 link found has a chance of about {share:.0%} of being false."
        amount, verb = f"About {false:,}" if false else "Fewer than 1", "are" if false > 1 else "is"
        return f"{amount} of the {links:,} links {verb} expected to be false."

    @property
    def chance_statement(self) -> str:
        """How many links the surrogate copies gave; empty where that was not measured.

        It is a control, and no error rate: most false links come from other, true links.
        """
        if self.chance is None:
            return ""
        links, chance = int(self.links.sum()), round(self.chance.links)
        amount = f"about {chance:,}" if chance else "fewer than 1"
        if not links:
            return f"No links were found; chance alone would give {amount}."
        found = "the 1 link" if links == 1 else f"the {links:,} links"
        if chance >= links > 1:
            return f"Chance alone would give {amount} links: as many as the {links:,} found."
        caution = " That is a control on copies with no wiring, and no error rate." * bool(chance)
        return f"Chance alone would give {amount}, against {found} found.{caution}"

    @property
    def type_names(self) -> list[str]:
        """Per cell: "excitatory", "inhibitory" or "undetermined"."""
        return [TYPE_NAMES[int(code)] for code in self.cell_types]

    def edges(self) -> tuple[Ints, Ints]:
        """Source and target index of each link, strongest first."""
        targets, sources = np.nonzero(self.links)
        order = np.argsort(-np.abs(self.couplings[targets, sources]), kind="stable")
        return sources[order], targets[order]

    def __repr__(self) -> str:
        types = ", ".join(f"{self.type_names.count(name):,} {name}" for name in TYPE_NAMES.values())
        links = counted(int(self.links.sum()), "link")
        first = f"Network by {self.method}: {links} among {len(self.links):,} nodes ({types})"
        return "\n".join(filter(None, [first, self.false_links_statement, self.chance_statement]))


@dataclass(frozen=True, eq=False)
class BinCurve:
    """The paper's criterion, (T/τ − 1) Σ I(s_i(t); s_j(t − 1)) in nats, for each bin τ."""

    bins_s: Annotated[Floats, "bin widths"]
    information: Annotated[Floats, "bin widths"]

    @property
    def best_s(self) -> float:
        """The peak is flat, so this is the shortest bin within 1% of it, which resolves most."""
        return float(self.bins_s[np.argmax(self.information >= 0.99 * self.information.max())])
