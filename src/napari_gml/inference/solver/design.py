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
    row_of_bin: Ints  # −1 for a bin that is not used
    bins_per_row: Floats
    events: sparse.csc_array  # bins × targets
    rest_bins: Ints  # per target: the bins after each of its events that it does not count

    @classmethod
    def build(
        cls, activity: Activity, inputs: sparse.csr_array, lags: int, rest_bins: Ints | None = None
    ) -> "Design":
        """Merge ``inputs`` (bins × inputs), which reach ``lags`` bins into the past."""
        usable = activity.with_valid_past(lags)
        inputs.sort_indices()
        busy = np.flatnonzero(usable & (np.diff(inputs.indptr) > 0))
        # Two random projections tell rows apart with a chance of error near 2^-100.
        keys = inputs @ np.random.default_rng(0).random((inputs.shape[1], 2))
        _, first, row = np.unique(keys[busy].view(complex)[:, 0], True, True)
        order = np.argsort(first)  # rows in the order of time, whatever the order of the cells
        row_of_bin = np.where(usable, 0, -1)  # row 0 has no input at all
        row_of_bin[busy] = np.argsort(order)[row] + 1
        rows = sparse.vstack([sparse.csr_array((1, inputs.shape[1])), inputs[busy[first[order]]]])
        rows = sparse.hstack([rows, sparse.csr_array(np.ones((rows.shape[0], 1)))], format="csr")
        rows.sort_indices()
        return cls(
            rows,
            row_of_bin,
            np.bincount(row_of_bin[usable], minlength=rows.shape[0]).astype(float),
            activity.events.tocsc(),
            np.zeros(activity.raster.shape[1], int) if rest_bins is None else rest_bins,
        )

    @classmethod
    def kinetic_ising(cls, activity: Activity) -> "Design":
        """The published model: every cell's last bin, and nothing else."""
        return cls.build(activity, delayed(activity.events, 1), lags=1)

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

    def outcomes(self, target: int) -> tuple[Ints, Floats]:
        """Per row, how often the target fired, and how often it could have."""
        start, stop = self.events.indptr[target : target + 2]
        fired = self.events.indices[start:stop]
        rest = self.rest_bins[target]
        resting = fired[:, None] + np.arange(1, rest + 1)
        resting = resting[resting <= np.append(fired[1:], len(self.row_of_bin) - 1)[:, None]]
        fresh = fired[np.diff(fired, prepend=-rest - 1) > rest]
        return self._per_row(fresh), self.bins_per_row - self._per_row(resting)

    def _per_row(self, bins: Ints) -> Ints:
        return np.bincount(self.row_of_bin[bins] + 1, minlength=len(self.bins_per_row) + 1)[1:]


def ising_parameters(weights: Floats) -> tuple[Floats, Floats]:
    """Couplings and fields from the regression weights of `Design.kinetic_ising`."""
    couplings = weights[:, :-1] / 4
    return couplings, weights[:, -1] / 2 + couplings.sum(axis=1)
