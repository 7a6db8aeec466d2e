"""What a comparison of two recordings has found, in words and as tables."""

from __future__ import annotations

import textwrap
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING

import numpy as np

from napari_gml._utils.text import counted, listed
from napari_gml.comparison.activity import CELL_KINDS, ActivityChange, CellChanges
from napari_gml.comparison.changes import CHANGE_KINDS, Changes
from napari_gml.comparison.pooled import PooledChange
from napari_gml.model.network import Network
from napari_gml.model.recording import Cells, SummaryImages

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Comparison:
    """How two recordings differ, in their activity and in their networks over the matched cells.

    Attributes
    ----------
    cells, after_ids
        The matched cells, with the ids and positions of the first recording; their ids in the
        second.
    unmatched_before, unmatched_after
        The ids of each recording's other cells.
    before, after
        Both networks, fitted anew over ``cells`` in bins of ``bin_s`` seconds.
    activity, cell_changes
        The change of each measure, with the event rate first; and that of each cell's rate.
    pooled, changes
        The change of each set of links, and of each single link.
    fdr
        The false discovery rate at which each of those four was called.
    matched_by
        "id" or "position".
    summary, pixel_size
        The first recording's images, to draw on, and its µm per pixel.
    notes, matching_notes
        All warnings, and those of them that doubt how the cells were matched.
    calls_links
        False from calcium, where every single link is untestable.
    """

    cells: Cells
    after_ids: tuple[str, ...]
    unmatched_before: tuple[str, ...]
    unmatched_after: tuple[str, ...]
    before: Network
    after: Network
    changes: Changes
    fdr: float
    bin_s: float
    matched_by: str
    summary: SummaryImages | None = None
    pixel_size: float | None = None
    notes: tuple[str, ...] = ()
    pooled: tuple[PooledChange, ...] = ()
    activity: tuple[ActivityChange, ...] = ()
    cell_changes: CellChanges | None = None
    calls_links: bool = True
    matching_notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return "\n".join(textwrap.shorten(line, 300) for line in self.lines[:12])

    @property
    def counts(self) -> dict[str, int]:
        """The number of links with each kind of change."""
        return {kind: int(np.sum(self.changes.kinds == kind)) for kind in CHANGE_KINDS}

    @property
    def lines(self) -> tuple[str, ...]:
        """The result in words: activity, bursts and modules first, and single links last."""
        unmatched = {"first": self.unmatched_before, "second": self.unmatched_after}
        return (
            *(each.line for each in self.activity[:1]),
            *self._cell_lines,
            *(each.line for each in self.activity[1:]),
            *(each.line for each in self.pooled),
            self.link_line,
            f"{len(self.cells)} cells matched by {self.matched_by}; both sides fitted by "
            f"{self.before.method} in bins of {1000 * self.bin_s:.4g} ms.",
            *(
                f"Unmatched in the {side} recording ({len(ids)}): {', '.join(ids)}."
                for side, ids in unmatched.items()
                if ids
            ),
        )

    @property
    def link_line(self) -> str:
        """What can be said of single links."""
        if not len(self.changes):
            return f"Neither side shows a link between single {self.cells.noun}s."
        if not self.calls_links:
            return (
                f"Single links ({len(self.changes):,}) are untestable: from calcium, too many of "
                "the changes that would be called are false."
            )
        counts = ", ".join(f"{count} {kind}" for kind, count in self.counts.items())
        rate = f"a false discovery rate of {100 * self.fdr:g}%"
        return f"Of {len(self.changes)} links, at {rate}: {counts}."

    @property
    def _cell_lines(self) -> list[str]:
        if self.cell_changes is None:
            return []
        counts = {kind: int(np.sum(self.cell_changes.kinds == kind)) for kind in CELL_KINDS[-2::-1]}
        verbs = {"more active": "became more active", "less active": "became less active"}
        parts = [f"{n:,} {verbs.get(kind, kind)}" for kind, n in counts.items() if n]
        found = listed(parts) or "none was shown to change its rate"
        return [f"Of {counted(len(self.cells), self.cells.noun)}, {found}."]

    def table(self) -> pd.DataFrame:
        """The rows of changes.csv."""
        import pandas as pd

        changes = self.changes
        ids, after_ids = np.array(self.cells.ids, object), np.array(self.after_ids, object)
        pairs = changes.targets, changes.sources
        return pd.DataFrame(
            {
                "source": ids[changes.sources],
                "target": ids[changes.targets],
                "change": changes.kinds,
                "coupling_before": changes.before,
                "coupling_after": changes.after,
                "difference": changes.difference,
                "standard_error": changes.standard_error,
                "q_value": changes.q_value,
                "link_probability_before": self.before.link_probability[pairs],
                "link_probability_after": self.after.link_probability[pairs],
                "source_after": after_ids[changes.sources],
                "target_after": after_ids[changes.targets],
            }
        )

    def pooled_table(self) -> pd.DataFrame:
        """The rows of pooled_changes.csv."""
        import pandas as pd

        columns = ["group", "links", "relative_change", "low", "high", "q_value", "change"]
        return pd.DataFrame(map(astuple, self.pooled), columns=columns)

    def activity_table(self) -> pd.DataFrame:
        """The rows of activity_changes.csv: the activity, the bursts and the modules' wiring."""
        import pandas as pd

        columns = ["measure", "unit", "before", "after", "low", "high", "q_value", "change"]
        return pd.DataFrame(map(astuple, self.activity), columns=columns)

    def cell_table(self) -> pd.DataFrame:
        """The rows of cell_changes.csv: each matched cell's events per minute."""
        import pandas as pd

        table = pd.DataFrame({"id": self.cells.ids, "id_after": self.after_ids})
        if (found := self.cell_changes) is None:
            return table
        rates = {"rate_before_per_min": found.before, "rate_after_per_min": found.after}
        return table.assign(**rates, q_value=found.q_value, change=found.kinds)
