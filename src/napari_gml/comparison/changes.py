"""Which links differ between two fits of one model, beyond their errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml.comparison.differences import net_differences
from napari_gml.model.network import Network

CALLS = ("gained", "lost", "stronger", "weaker")
CHANGE_KINDS = (*CALLS, "unchanged", "untestable")
# Standard errors are estimates themselves, from some dozens of bursts or blocks of time. So
# differences have heavier tails than a normal, and are read as Student's t.
FREEDOM = 60


@dataclass(frozen=True, eq=False)
class Changes:
    """One entry per link of either recording, the clearest change first."""

    sources: Ints
    targets: Ints
    kinds: Array  # of CHANGE_KINDS
    before: Floats  # the estimates of J, not shrunk by the prior
    after: Floats
    difference: Floats  # after − before, less what the change in firing explains
    standard_error: Floats  # of the difference; NaN, like it, where the link cannot be tested
    q_value: Floats  # the lowest false discovery rate at which the link is called changed
    common_gain: float  # the factor by which links changed as a whole; not called a change
    scatter: float = 1.0  # how many times more the usual link differs than its errors predict

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def called(self) -> Bools:
        """For each link, whether it was gained, lost, or changed in strength."""
        return np.isin(self.kinds, CALLS)


def find_changes(
    before: Network,
    after: Network,
    rate_ratios: Floats,
    fdr: float,
    listed: Bools | None = None,
    calls: bool = True,
) -> Changes:
    """Test each link for a change of its coupling between two networks of the same cells.

    Parameters
    ----------
    rate_ratios
        Per cell, its event rate after over that before.
    fdr
        The false discovery rate at which changes are called.
    listed
        Boolean, targets × sources: pairs that need a row even if they are a link on neither side.
    calls
        If false, the differences are given, but every link is untestable.

    Returns
    -------
    Changes
        A row for each pair that is listed or a link on either side, the clearest change first.
    """
    net = net_differences(before, after, rate_ratios)
    tested, linked = net.tested, before.links | after.links
    z = np.zeros(tested.shape)
    z[tested] = net.difference[tested] / net.standard_error[tested]
    kinds = _kinds(before, after, z)
    p_values = np.where(kinds == "unchanged", 1.0, 2 * stdtr(FREEDOM, -np.abs(z)))
    # All pairs count as tests: one that is a link on one side only was picked for its difference.
    q_values = q_values_of(np.where(tested & calls, p_values, np.nan), net.evident)
    kinds = np.select([q_values <= fdr, q_values > fdr], [kinds, "unchanged"], "untestable")
    targets, sources = np.nonzero(linked if listed is None else linked | listed)
    order = np.lexsort((-np.abs(z[targets, sources]), q_values[targets, sources]))
    rows = targets[order], sources[order]
    return Changes(
        sources=rows[1],
        targets=rows[0],
        kinds=kinds[rows],
        before=before.estimates[rows],
        after=after.estimates[rows],
        difference=net.difference[rows],
        standard_error=net.standard_error[rows],
        q_value=q_values[rows],
        common_gain=net.common_gain,
        scatter=net.scatter,
    )


def q_values_of(p_values: Floats, favoured: Bools | None = None) -> Floats:
    """Benjamini-Hochberg q-values, in the shape of ``p_values``; NaN is no test, and not counted.

    Parameters
    ----------
    favoured
        Boolean, in the same shape: tests that share half of the weight, if they are the fewer.
        Which those are must not depend on the p-values.
    """
    from scipy.stats import false_discovery_control

    q_values, tested = p_values.copy(), ~np.isnan(p_values)
    if not tested.any():
        return q_values
    if favoured is not None and 0 < (share := favoured[tested].mean()) < 0.5:
        weighted = p_values * np.where(favoured, 2 * share, 2 * (1 - share))
        p_values = np.where(p_values < 1, np.minimum(weighted, 1), 1)
    q_values[tested] = false_discovery_control(p_values[tested])
    return q_values


def _kinds(before: Network, after: Network, z: Floats) -> Array:
    """What each pair is called if its difference is significant."""
    grew = after.links & (z * after.estimates > 0)
    shrank = before.links & (z * before.estimates < 0)
    kept = before.links & after.links & (before.estimates * after.estimates > 0)
    cases = [grew & ~kept, shrank & ~kept, grew & kept, shrank & kept]
    return np.select(cases, CALLS, "unchanged")
