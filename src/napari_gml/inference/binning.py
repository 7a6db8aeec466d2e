"""The paper's criterion for the time bin: how much one bin tells about the next."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.special import rel_entr

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.progress import Progress, silent
from napari_gml.model.network import BinCurve

_SPIKE_BINS_S = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 60, 100]) / 1000
LONGEST_SPIKE_BIN_S = float(_SPIKE_BINS_S[-1])
_WHOLE_STEPS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 60, 100])
_MAX_BIN_S = 0.5
_MIN_BINS = 50
_DENSE_SHARE = 0.08  # from this share of events on, a dense product is the quicker


def candidate_bins(step_s: float | None, duration_s: float) -> Floats:
    """Whole frames (or clock steps), or 1 to 100 ms for exact spike times."""
    bins = _SPIKE_BINS_S if step_s is None else _WHOLE_STEPS * step_s
    longest = min(_MAX_BIN_S, duration_s / _MIN_BINS)
    return bins[: max(1, np.count_nonzero(bins <= longest))]


def bin_curve(
    bins_s: Floats,
    events_at: Callable[[float], tuple[sparse.csr_array, Bools]],
    progress: Progress = silent,
) -> BinCurve:
    """The criterion at each bin; ``events_at`` gives the binned events and the valid bins."""
    values = parallel_map(
        lambda bin_s: lagged_information(*events_at(bin_s)),
        bins_s.tolist(),
        progress,
        "Choosing the time bin",
    )
    return BinCurve(bins_s, np.array(values))


def lagged_information(events: sparse.csr_array, valid: Bools) -> float:
    """Pairs of successive valid bins, times the summed mutual information of distinct cells."""
    steps = np.flatnonzero(valid[1:] & valid[:-1])
    if len(steps) == 0:
        return 0.0
    now, before = events[steps + 1], events[steps]
    both = _coincidences(now, before)
    fired, preceded, total = now.sum(axis=0)[:, None], before.sum(axis=0), len(steps)
    information = (
        rel_entr(both, fired * preceded / total)
        + rel_entr(fired - both, fired * (total - preceded) / total)
        + rel_entr(preceded - both, (total - fired) * preceded / total)
        + rel_entr(total - fired - preceded + both, (total - fired) * (total - preceded) / total)
    )
    return float(information.sum() - information.trace())


def _coincidences(now: sparse.csr_array, before: sparse.csr_array) -> Floats:
    """nowᵀ · before, as a dense matrix."""
    bins, cells = now.shape
    both = np.zeros((cells, cells), np.float32)
    if now.nnz < _DENSE_SHARE * bins * cells:
        _count_pairs(now.indptr, now.indices, before.indptr, before.indices, both)
    else:
        for first in range(0, bins, 2048):
            parts = (each[first : first + 2048].astype(np.float32) for each in (now, before))
            late, early = (part.toarray() for part in parts)
            both += late.T @ early
    return both.astype(float)


@kernel
def _count_pairs(starts: Ints, cells: Ints, early_starts: Ints, early: Ints, out: Floats) -> None:
    for step in range(len(starts) - 1):
        for late in range(starts[step], starts[step + 1]):
            for entry in range(early_starts[step], early_starts[step + 1]):
                out[cells[late], early[entry]] += 1
