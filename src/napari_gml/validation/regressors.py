"""What predicts a cell's firing in a bin: its own past, the population's, and its inputs."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.inference.solver.design import filtered
from napari_gml.model.activity import Activity

WINDOWS = 4  # of the past, for a cell's own events and for the population's
BIAS, OWN, POPULATION = 0, slice(1, 1 + WINDOWS), slice(1 + WINDOWS, 1 + 2 * WINDOWS)
TERMS = 1 + 2 * WINDOWS
_SAMPLED_BINS = 20_000


def window_edges(input_kernel: tuple[float, ...]) -> Ints:
    """Window k is the lags above ``edges[k]`` up to ``edges[k + 1]``; three span an input."""
    return -(-len(input_kernel) // 3) * np.array([0, 1, 2, 3, 6])


@dataclass(frozen=True, eq=False)
class Sample:
    """One cell's bins: all in which it fired, and some in which it did not."""

    bins: Ints
    fired: Bools
    repeats: Floats  # how many bins of the recording each stands for
    terms: Floats  # (BIAS, OWN, POPULATION) × bins
    drive: Floats  # the weighted inputs


class Regressors:
    """Of a long recording's bins without an event, a weighted sample is used: its cost is fixed."""

    def __init__(self, activity: Activity, input_kernel: tuple[float, ...] = (1.0,)) -> None:
        events = activity.events.multiply(activity.included_cells).tocsr()
        events.eliminate_zeros()
        self.input_kernel, self._edges = input_kernel, window_edges(input_kernel)
        self.usable = activity.with_valid_past(int(self._edges[-1]))
        self._by_cell = events.tocsc()
        self._inputs = filtered(events, input_kernel)
        self._before = events.indptr  # the number of events before each bin
        bins = np.flatnonzero(self.usable)
        chance = _sampling_chance(np.diff(self._inputs.indptr)[bins])
        drawn = np.random.default_rng(0).random(len(bins)) < chance
        self._bins, self._repeats = bins[drawn], 1 / chance[drawn]
        self._drawn_inputs = self._inputs[self._bins]
        self._drawn_population = self._population(self._bins)

    def sample(self, cell: int, weights: Floats) -> Sample:
        """``weights`` are those of the cell's inputs."""
        start, stop = self._by_cell.indptr[cell : cell + 2]
        events = self._by_cell.indices[start:stop]
        fired = events[self.usable[events]]
        silent = ~np.isin(self._bins, fired, kind="table")
        bins = np.append(fired, self._bins[silent])
        own = -np.diff(np.searchsorted(events, bins - self._edges[:, None]), axis=0)
        population = np.hstack([self._population(fired), self._drawn_population[:, silent]])
        return Sample(
            bins,
            np.arange(len(bins)) < len(fired),
            np.append(np.ones(len(fired)), self._repeats[silent]),
            np.vstack([np.ones(len(bins)), own, population]),
            np.append(self._inputs[fired] @ weights, (self._drawn_inputs @ weights)[silent]),
        )

    def _population(self, bins: Ints) -> Floats:
        return np.log1p(-np.diff(self._before[bins - self._edges[:, None]], axis=0))


def _sampling_chance(active_inputs: Ints) -> Floats:
    """Bins that follow much activity are rare and say the most, so they are drawn more often."""
    if len(active_inputs) <= _SAMPLED_BINS:
        return np.ones(len(active_inputs))
    interest = active_inputs + max(active_inputs.mean() / 4, 1e-3)
    return np.minimum(_SAMPLED_BINS * interest / interest.sum(), 1)
