"""The regression's inputs: recent events of each cell, of the population, and the stimuli."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.inference.solver.design import Design, filtered
from napari_gml.inference.stimuli import response_basis
from napari_gml.model.activity import Activity

_REST_S = 0.05  # refractoriness and doublets are over by then
_MAX_RESTING = 0.1  # of a cell's bins
_POPULATION_WINDOWS = 3
_SILENT_ROWS, _SILENT_ROWS_PER_EVENT = 6000, 20  # the second is per event of a typical cell


@dataclass(frozen=True)
class RegressionTerms:
    """The terms of the regression, which recordings must share to be compared."""

    kernel: tuple[float, ...]  # weight of a source's bins at lags 1, 2, ...
    bursts: bool  # the population's activity is a covariate
    shared_course: float  # the part of the clearest links' signal that one time course holds

    @property
    def population_windows(self) -> list[range]:
        """The lags over which each covariate sums the population's events."""
        width = -(-len(self.kernel) // _POPULATION_WINDOWS)
        starts = range(1, max(len(self.kernel), _POPULATION_WINDOWS) + 1, width)
        return [range(start, start + width) for start in starts] if self.bursts else []


@dataclass(frozen=True, eq=False)
class RegressionInputs:
    """The inputs are in the order: cells, population, stimuli, and the constant 1."""

    design: Design
    bins: Ints  # of its rows; the last row, for the bins without any input, has none
    counted: sparse.csr_array  # bins × cells: the events that the likelihood counts


def inputs_of(activity: Activity, terms: RegressionTerms) -> RegressionInputs:
    """The regression of every cell of a recording, with silent bins sampled."""
    events, lags, windows = activity.events, len(terms.kernel), terms.population_windows
    columns = [filtered(events, terms.kernel)]
    if windows:
        columns.append(population_terms(events, windows))
    columns.append(response_basis(activity.stimuli, activity.bin_s, len(activity.raster)))
    inputs = sparse.hstack(columns, format="csr")
    usable = activity.with_valid_past(max([lags] + [window[-1] for window in windows]))
    bins, weights = _sample_bins(events, np.diff(inputs.indptr), usable)
    idle = usable & (np.diff(inputs.indptr) == 0) & (np.diff(events.indptr) == 0)
    counted, resting = _outcomes(activity, _rest_bins(activity, lags), usable, bins, weights, idle)
    rows = sparse.vstack([inputs[bins], sparse.csr_array((1, inputs.shape[1]))])
    rows = sparse.hstack([rows, sparse.csr_array(np.ones((len(bins) + 1, 1)))], format="csr")
    rows.sort_indices()
    sums = np.column_stack([(counted.T @ inputs).toarray(), counted.sum(axis=0)])
    fired = np.append(np.diff(counted.indptr)[bins], 0.0)
    design = Design(rows, np.append(weights, idle.sum()), fired, sums, resting)
    return RegressionInputs(design, bins, counted)


def population_terms(events: sparse.csr_array, windows: list[range]) -> sparse.csr_array:
    """ln(1 + the events of all cells) in each window of lags: what a burst does to any cell."""
    total = sparse.csr_array(events.sum(axis=1)[:, None])
    sums = [filtered(total, np.ones(len(window)), window.start) for window in windows]
    return sparse.hstack(sums, format="csr").log1p()


def _sample_bins(events: sparse.csr_array, inputs: Ints, usable: Bools) -> tuple[Ints, Floats]:
    """Every bin with an event, and a systematic sample of the silent ones that have an input.

    Each stands for the reciprocal of its chance, which keeps the likelihood unbiased. Bins with
    many inputs are the likeliest to be kept, since silence says most there.
    """
    fired = np.diff(events.indptr) > 0
    candidates = np.flatnonzero(usable & (fired | (inputs > 0)))
    importance = np.where(fired[candidates], 0.0, inputs[candidates] ** 2.0)
    wanted = max(_SILENT_ROWS, _SILENT_ROWS_PER_EVENT * events.nnz / events.shape[1])
    sizes, counts = np.unique(importance, return_counts=True)
    scales = np.geomspace(1e-6, 1, 61)
    scale = scales[np.minimum(scales[:, None] * sizes, 1) @ counts <= wanted].max(initial=1e-6)
    chances = np.where(fired[candidates], 1.0, np.minimum(scale * importance, 1))
    kept = (chances == 1) | (np.diff(np.floor(np.cumsum(chances % 1) + 0.5), prepend=0) > 0)
    return candidates[kept], 1 / chances[kept]


def _outcomes(
    activity: Activity, rests: Ints, usable: Bools, bins: Ints, weights: Floats, idle: Bools
) -> tuple[sparse.csr_array, sparse.csc_array]:
    """The events that count, and per row and target the bins in which it rests."""
    cells, times = activity.events.T.tocsr().nonzero()
    same_cell = np.diff(cells, prepend=-1) == 0
    fresh = usable[times] & ~(same_cell & (np.diff(times, prepend=0) <= rests[cells]))
    counted = sparse.csr_array(
        (np.ones(fresh.sum()), (times[fresh], cells[fresh])), activity.raster.shape
    )
    following = np.where(np.append(same_cell[1:], False), np.roll(times, -1), len(usable) - 1)
    ends = np.minimum(times + rests[cells], following)
    first, stop = np.searchsorted(bins, [times + 1, ends + 1])
    event = np.repeat(np.arange(len(times)), stop - first)
    rows = np.arange(len(event)) + (stop - np.cumsum(stop - first))[event]
    idle_so_far = np.cumsum(idle)
    count = activity.raster.shape[1]
    idling = np.bincount(cells, idle_so_far[ends] - idle_so_far[times], count)
    where = np.append(rows, np.full(count, len(bins))), np.append(cells[event], np.arange(count))
    resting = sparse.csc_array((np.append(weights[rows], idling), where), (len(bins) + 1, count))
    return counted, resting


def _rest_bins(activity: Activity, lags: int) -> Ints:
    """How long after its own event a cell is left out as a target.

    Refractoriness and spike doublets then need no model. A cell that fires too often to spare
    the bins keeps them, and its self-coupling stands in.
    """
    wanted = _REST_S / activity.bin_s if activity.bin_s else 3 * lags
    events = np.maximum(activity.events.sum(axis=0), 1)
    return np.minimum(round(wanted), _MAX_RESTING * activity.valid_bins.sum() / events).astype(int)
