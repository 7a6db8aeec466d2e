"""From events to a raster, and the time bin at which the raster is most informative."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import rel_entr

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.progress import Progress, silent

_SPIKE_BINS_S = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 60, 100]) / 1000
_WHOLE_STEPS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 60, 100])
_MAX_BIN_S = 0.5
_MIN_BINS = 50
_DENSE_SHARE = 0.08  # from this share of events on, a dense product is the quicker


@dataclass(frozen=True, eq=False)
class BinCurve:
    """The paper's criterion, (T/τ − 1) Σ I(s_i(t); s_j(t − 1)) in nats, for each bin τ."""

    bins_s: Floats
    information: Floats

    @property
    def best_s(self) -> float:
        """The peak is flat, so this is the shortest bin within 1% of it, which resolves most."""
        return float(self.bins_s[np.argmax(self.information >= 0.99 * self.information.max())])


def bin_index(times_s: Floats, bin_s: float) -> Ints:
    """The bin of each time. A time on an edge goes to the later bin, even as a float32."""
    exact = np.asarray(times_s, float) / bin_s
    return np.floor(exact + np.minimum(1e-7 * exact, 0.25) + 1e-9).astype(np.int64)


def bin_count(duration_s: float, bin_s: float) -> int:
    """The bins that cover a recording; the last may be incomplete."""
    return max(1, int(np.ceil(duration_s / bin_s - 1e-6)))


def binned(times_s: Floats, cells: Ints, bin_s: float, shape: tuple[int, int]) -> sparse.csr_array:
    """Bins × cells, 1 where a cell fired at least once."""
    bins = np.minimum(bin_index(times_s, bin_s), shape[0] - 1)
    events = sparse.csr_array((np.ones(len(bins)), (bins, cells)), shape=shape)
    events.data[:] = 1
    return events


def time_step(times_s: Floats) -> float | None:
    """The step of the clock that spike times were taken on, if that is above 1 ms."""
    gaps = np.diff(np.unique(times_s))
    gaps = gaps[gaps > 1e-9]
    if len(gaps) < _MIN_BINS or gaps.min() < 1.5e-3:
        return None
    single = gaps[gaps < 1.5 * gaps.min()]
    step = float(single.mean())
    steps = gaps[gaps < 20 * step] / step
    if len(single) < 5 or np.abs(steps - steps.round()).max() > 0.1:
        return None
    return float(gaps.sum() / (gaps / step).round().sum())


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
