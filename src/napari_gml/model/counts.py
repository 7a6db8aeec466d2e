"""Each count that a user is shown, defined once for the dock, the figures and the report.

A link is an ordered pair that was called: a row of edges.csv. A pair whose direction is unknown
can have a link each way. Those count as two, though one line is drawn for both.
"""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import counted
from napari_gml.model.activity import Activity
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network


@dataclass(frozen=True)
class LinkCounts:
    """``total`` is the number of rows of edges.csv."""

    total: int
    unknown_direction: int  # of the total: the rows whose ``directed`` is False

    def __str__(self) -> str:
        return counted(self.total, "link") + _unknown_part(self.unknown_direction, self.total)


@dataclass(frozen=True, eq=False)
class Partners:
    """The other ends of one cell's inputs, or of its outputs, strongest first."""

    cells: Ints  # as many as in_degree, or out_degree, in neurons.csv
    couplings: Floats
    directed: Bools

    def __len__(self) -> int:
        return len(self.cells)

    def __str__(self) -> str:
        """Such as "4, 1 of unknown direction"."""
        return f"{len(self):,}" + _unknown_part(int((~self.directed).sum()), len(self))


def link_counts(network: Network) -> LinkCounts:
    """The listed links, and those of them that have no direction.

    Parameters
    ----------
    network
        A pair that is listed both ways counts twice.
    """
    return LinkCounts(int(network.links.sum()), int((network.links & ~network.directed).sum()))


def inputs_of(network: Network, cell: int) -> Partners:
    """The links with this cell as target, whether or not their direction is known.

    Parameters
    ----------
    cell
        An index into the network's cells, and not an id.
    """
    return _partners(network.links[cell], network.couplings[cell], network.directed[cell])


def outputs_of(network: Network, cell: int) -> Partners:
    """The links with this cell as source, whether or not their direction is known.

    Parameters
    ----------
    cell
        An index into the network's cells, and not an id.
    """
    return _partners(network.links[:, cell], network.couplings[:, cell], network.directed[:, cell])


def type_counts(network: Network, cell_type: int, among: Bools | None = None) -> tuple[int, int]:
    """How many cells were inferred to have a type, and how many were given it.

    Parameters
    ----------
    cell_type
        `EXCITATORY`, `INHIBITORY` or `UNDETERMINED`.
    among
        Per cell: whether to count it. By default all are counted.
    """
    chosen = (network.cell_types == cell_type) & (True if among is None else among)
    given = 0 if network.types_given is None else int((chosen & network.types_given).sum())
    return int(chosen.sum()) - given, given


def excluded_cells(analysis: Analysis) -> Bools:
    """The cells that the user left out of the inference.

    Parameters
    ----------
    analysis
        Its setting ``exclude_cells`` names them by id.

    Returns
    -------
    ndarray
        Boolean, per cell.
    """
    names = {name.strip() for name in analysis.settings.inference.exclude_cells.split(",")}
    return np.array([name in names for name in analysis.ids], bool)


def typical_events(activity: Activity) -> int:
    """The median number of events that inference sees, over the included cells that have any.

    Parameters
    ----------
    activity
        Only its valid bins count. Spikes count singly, even if they share a bin.
    """
    counts = activity.events.sum(axis=0)
    if (spikes := activity.spikes) is not None:  # a bin may hold several
        kept = activity.valid_bins[np.minimum(spikes.times.astype(int), len(activity.raster) - 1)]
        counts = np.bincount(spikes.cells[kept], minlength=len(counts))
    counts = counts[activity.included_cells]
    return round(float(np.median(counts[counts > 0]))) if counts.any() else 0


def _partners(links: Bools, couplings: Floats, directed: Bools) -> Partners:
    cells = np.flatnonzero(links)
    cells = cells[np.argsort(-np.abs(couplings[cells]), kind="stable")]
    return Partners(cells, couplings[cells], directed[cells])


def _unknown_part(unknown: int, total: int) -> str:
    if not unknown:
        return ""
    share = f"{unknown:,} " if unknown < total else "all " if total > 1 else ""
    return f", {share}of unknown direction"
