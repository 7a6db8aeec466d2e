"""The kinetic Ising likelihood as one logistic regression per target, all on the same inputs.

With events x = (s + 1) / 2, a target's log-odds are ``2 (H − ΣJ) + Σ 4 J x``. Rasters are sparse
and repeat themselves, so bins with equal inputs are merged into one row with a count.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.model.activity import Activity


def delayed(events: sparse.csr_array, lag: int) -> sparse.csr_array:
    """Row t holds row t − lag; a negative lag looks ahead."""
    bins = events.shape[0]
    pointers = events.indptr[np.clip(np.arange(bins + 1) - lag, 0, bins)]
    kept = slice(pointers[0], pointers[-1])
    return sparse.csr_array(
        (events.data[kept], events.indices[kept], pointers - pointers[0]), shape=events.shape
    )


def filtered(
    events: sparse.csr_array, weights: Sequence[float] | Floats, first_lag: int = 1
) -> sparse.csr_array:
    """The sum of delayed copies, with ``weights`` for lags from ``first_lag`` on."""
    copies = [w * delayed(events, lag) for lag, w in enumerate(weights, first_lag) if w != 0]
    return sum(copies[1:], copies[0])


@dataclass(frozen=True, eq=False)
class Design:
    """Distinct rows of inputs, the last of which is the constant 1."""

    inputs: sparse.csr_array  # rows × inputs
    bins_per_row: Floats
    event_sums: Floats  # targets × inputs: the inputs summed over the bins in which a target fired

    @classmethod
    def kinetic_ising(cls, activity: Activity) -> "Design":
        """The published model: every cell's last bin, and nothing else."""
        usable = np.flatnonzero(activity.with_valid_past(1))
        inputs = activity.events[usable - 1]
        inputs = sparse.hstack([inputs, sparse.csr_array(np.ones((len(usable), 1)))], format="csr")
        inputs.sort_indices()
        # Two random projections tell rows apart with a chance of error near 2^-100.
        keys = inputs @ np.random.default_rng(0).random((inputs.shape[1], 2))
        _, first, counts = np.unique(keys.view(complex)[:, 0], True, return_counts=True)
        # By length, so that the processor foresees the end of each loop; then by time, so that
        # the order of the cells does not matter.
        order = np.lexsort((first, np.diff(inputs.indptr)[first]))
        event_sums = (activity.events[usable].T @ inputs).toarray()
        return cls(inputs[first[order]], counts[order].astype(float), event_sums)

    @cached_property
    def matrix(self) -> tuple[Ints, Ints, Floats]:
        """The inputs as the kernels take them; unsigned indices spare numba a test for each."""
        inputs = self.inputs
        return inputs.indptr.astype(np.uint64), inputs.indices.astype(np.uint32), inputs.data

    @cached_property
    def by_column(self) -> Ints:
        """The index and row of each entry of the inputs, column by column."""
        order = np.argsort(self.inputs.indices, kind="stable")
        return np.column_stack([order, self.inputs.tocoo().row[order]]).astype(np.uint64)


def ising_parameters(weights: Floats) -> tuple[Floats, Floats]:
    """Couplings and fields from the regression weights of `Design.kinetic_ising`."""
    couplings = weights[:, :-1] / 4
    return couplings, weights[:, -1] / 2 + couplings.sum(axis=1)
