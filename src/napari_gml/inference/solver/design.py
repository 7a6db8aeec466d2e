"""The inputs that all targets of a regression share, and filters that make them from events."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.model.activity import Activity

_MODES = 16
_DENSE_ROW, _ROWS_PER_PRODUCT = 30, 4096  # a row with more inputs is quicker to multiply densely


def delayed(events: sparse.csr_array, lag: int) -> sparse.csr_array:
    """``events`` (bins × cells) with row t holding row t − lag; a negative lag looks ahead."""
    bins = events.shape[0]
    pointers = events.indptr[np.clip(np.arange(bins + 1) - lag, 0, bins)]
    kept = slice(pointers[0], pointers[-1])
    return sparse.csr_array(
        (events.data[kept], events.indices[kept], pointers - pointers[0]), shape=events.shape
    )


def filtered(
    events: sparse.csr_array, weights: Sequence[float] | Floats, first_lag: int = 1
) -> sparse.csr_array:
    """Convolve each cell's events with a causal kernel, to give the inputs of a regression.

    Parameters
    ----------
    events
        Bins × cells.
    weights
        The kernel, at the lags ``first_lag``, ``first_lag + 1`` and so on, in bins.

    Returns
    -------
    csr_array
        Bins × cells: in each bin, the weighted sum of the cell's events at those lags.
    """
    copies = [w * delayed(events, lag) for lag, w in enumerate(weights, first_lag) if w != 0]
    return sum(copies[1:], copies[0])


@dataclass(frozen=True, eq=False)
class Design:
    """Each target's log-likelihood, event_sums · w − Σ bins × ln(1 + exp(inputs · w)).

    A row stands for any number of time bins with the same inputs. The last input is the constant 1.
    """

    inputs: sparse.csr_array  # rows × inputs, with sorted indices
    bins_per_row: Floats
    events_per_row: Floats  # of all targets together
    event_sums: Floats  # targets × inputs: each input, summed over the bins in which a target fired
    left_out: sparse.csc_array | None = None  # rows × targets: the bins that do not count for it

    @classmethod
    def kinetic_ising(cls, activity: Activity) -> "Design":
        """The published model: every cell's last bin, and nothing else.

        With events x = (s + 1) / 2, a target's log-odds are 2 (H − ΣJ) + Σ 4 J x.
        """
        usable = np.flatnonzero(activity.with_valid_past(1))
        inputs, fired = activity.events[usable - 1], activity.events[usable]
        inputs = sparse.hstack([inputs, sparse.csr_array(np.ones((len(usable), 1)))], format="csr")
        inputs.sort_indices()
        # Two random projections tell rows apart with a chance of error near 2^-100.
        keys = inputs @ np.random.default_rng(0).random((inputs.shape[1], 2))
        _, first, row, counts = np.unique(keys.view(complex)[:, 0], True, True, True)
        # By length, so that the processor foresees the end of each loop; then by time, so that
        # the order of the cells does not matter.
        order = np.lexsort((first, np.diff(inputs.indptr)[first]))
        return cls(
            inputs[first[order]],
            counts[order].astype(float),
            np.bincount(row, np.diff(fired.indptr))[order].astype(float),
            (fired.T @ inputs).toarray(),
        )

    @cached_property
    def matrix(self) -> tuple[Ints, Ints, Floats]:
        """The inputs as the kernels take them; unsigned indices spare numba a test for each."""
        inputs = self.inputs
        return (
            inputs.indptr.astype(np.uint32),
            inputs.indices.astype(np.uint32),
            inputs.data.astype(np.float32),
        )

    @cached_property
    def modes(self) -> Floats:
        """Inputs × modes: the main ways in which inputs vary together, as they do in bursts.

        The Hessian of any target, scaled to a unit diagonal, is near 1 + modes · modesᵀ.
        """
        weighted = sparse.diags_array(self.events_per_row**0.5) @ self.inputs
        is_dense = np.diff(weighted.indptr) > _DENSE_ROW
        dense, rest = weighted[is_dense].astype(np.float32), weighted[~is_dense]
        gram = (rest.T @ rest).toarray()
        for first in range(0, dense.shape[0], _ROWS_PER_PRODUCT):
            part = dense[first : first + _ROWS_PER_PRODUCT].toarray()
            gram += part.T @ part
        scale = (np.diag(gram) + 1e-9) ** -0.5
        top = max(len(gram) - _MODES, 0), len(gram) - 1
        sizes, modes = linalg.eigh(gram * np.outer(scale, scale), subset_by_index=top)
        return (modes * np.sqrt(np.maximum(sizes - sizes[0], 0))).astype(np.float32)


def ising_parameters(weights: Floats) -> tuple[Floats, Floats]:
    """Couplings J (targets × sources) and fields H from the weights of `Design.kinetic_ising`."""
    couplings = weights[:, :-1] / 4
    return couplings, weights[:, -1] / 2 + couplings.sum(axis=1)
