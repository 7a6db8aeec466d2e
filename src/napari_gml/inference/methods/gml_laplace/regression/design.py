"""The regression's inputs: recent events of each cell, of the population, and the stimuli."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.inference.methods.gml_laplace.regression.solver import Problem
from napari_gml.inference.solver.design import delayed, filtered
from napari_gml.model.activity import Activity

_REST_S = 0.05  # refractoriness and doublets are over by then
_MAX_RESTING = 0.1  # of a cell's bins
_POPULATION_WINDOWS = 3
_SILENT_ROWS, _SILENT_ROWS_PER_EVENT = 6000, 20  # the second is per event of a typical cell
_RESPONSE_S = 1.0  # how long after a stimulus ends a response is looked for
_WINDOW_GROWTH = 1.1  # each window after a stimulus ends this much later than the one before
_MAX_STIMULUS_TERMS = 400


@dataclass(frozen=True)
class RegressionForm:
    """The terms of the regression, which recordings must share to be compared."""

    kernel: tuple[float, ...]  # weight of a source's bins at lags 1, 2, ...
    own_delays: bool  # each link has its own delay, among those lags
    bursts: bool  # the population's activity is a covariate


@dataclass(frozen=True, eq=False)
class Design:
    """Inputs are in the order: cells (for each delay), covariates, and the constant 1."""

    problem: Problem
    delays: int
    bins: Ints  # of the rows; the last row, for the bins without any input, has none
    counted: sparse.csr_array  # bins × cells: the events that the likelihood counts
    stimulus_terms: int


def design_of(activity: Activity, form: RegressionForm) -> Design:
    events, lags = activity.events, len(form.kernel)
    if form.own_delays:
        columns = [delayed(events, lag) for lag in range(1, lags + 1)]
    else:
        columns = [filtered(events, form.kernel)]
    delays, windows = len(columns), _population_windows(form)
    if windows:
        columns.append(population_terms(events, windows))
    responses = stimulus_terms(activity)
    inputs = sparse.hstack([*columns, responses], format="csr")
    usable = activity.with_valid_past(max([lags] + [window[-1] for window in windows]))
    bins, weights = _sample_bins(events, np.diff(inputs.indptr), usable)
    idle = usable & (np.diff(inputs.indptr) == 0) & (np.diff(events.indptr) == 0)
    counted, resting = _outcomes(activity, _rest_bins(activity, form), usable, bins, weights, idle)
    rows = sparse.vstack([inputs[bins], sparse.csr_array((1, inputs.shape[1]))])
    rows = sparse.hstack([rows, sparse.csr_array(np.ones((len(bins) + 1, 1)))], format="csr")
    rows.sort_indices()
    observed = np.column_stack([(counted.T @ inputs).toarray(), counted.sum(axis=0)])
    fired = np.append(np.diff(counted.indptr)[bins], 0.0)
    problem = Problem(rows, np.append(weights, idle.sum()), fired, resting, observed)
    return Design(problem, delays, bins, counted, responses.shape[1])


def population_terms(events: sparse.csr_array, windows: list[range]) -> sparse.csr_array:
    """ln(1 + the events of all cells) in each window of lags: what a burst does to any cell."""
    total = sparse.csr_array(events.sum(axis=1)[:, None])
    sums = [filtered(total, np.ones(len(window)), window.start) for window in windows]
    return sparse.hstack(sums, format="csr").log1p()


def stimulus_terms(activity: Activity) -> sparse.csr_array:
    """Bins × terms: for each kind of stimulus, which window after its onset or end a bin is in.

    The windows start one bin wide and widen, as responses become less precise with time.
    """
    stimuli, bin_s, bins = activity.stimuli, activity.bin_s, len(activity.raster)
    if stimuli is None or bin_s is None:
        return sparse.csr_array((bins, 0))
    # The end of a stimulus is a kind of its own.
    lasting = stimuli.durations_s > bin_s
    starts = np.append(stimuli.times_s, (stimuli.times_s + stimuli.durations_s)[lasting]) / bin_s
    spans = np.append(
        np.where(lasting, stimuli.durations_s, _RESPONSE_S), [_RESPONSE_S] * lasting.sum()
    )
    kinds = np.append(2 * stimuli.kinds, 2 * stimuli.kinds[lasting] + 1)
    lengths = np.minimum(np.ceil(spans / bin_s), bins).astype(int)
    trials = np.repeat(np.arange(len(starts)), lengths)
    elapsed = np.arange(len(trials)) - (np.cumsum(lengths) - lengths)[trials]
    at = np.floor(starts + 1e-6).astype(int)[trials] + elapsed
    inside = (at >= 0) & (at < bins)
    at, elapsed, kinds = at[inside], elapsed[inside], kinds[trials[inside]]
    for growth in _WINDOW_GROWTH ** (2.0 ** np.arange(8)):
        windows = (np.log1p(elapsed * (growth - 1)) / np.log(growth) + 1e-9).astype(int)
        terms, columns = np.unique(kinds * 10_000 + windows, return_inverse=True)
        if len(terms) <= _MAX_STIMULUS_TERMS:
            break
    else:  # every presentation has a name of its own
        terms, columns = np.unique(kinds % 2 * 10_000 + np.log2(1 + elapsed) // 1, False, True)
    return sparse.csr_array((np.ones(len(at)), (at, columns)), (bins, len(terms)))


def _population_windows(form: RegressionForm) -> list[range]:
    if not form.bursts:
        return []
    lags = len(form.kernel)
    width = 1 if form.own_delays else -(-lags // _POPULATION_WINDOWS)
    return [range(start, start + width) for start in range(1, max(lags, 3) + 1, width)]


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


def _rest_bins(activity: Activity, form: RegressionForm) -> Ints:
    """How long after its own event a cell is left out as a target.

    Refractoriness and spike doublets then need no model. A cell that fires too often to spare
    the bins keeps them, and its self-coupling stands in.
    """
    wanted = _REST_S / activity.bin_s if activity.bin_s else 3 * len(form.kernel)
    events = np.maximum(activity.events.sum(axis=0), 1)
    return np.minimum(round(wanted), _MAX_RESTING * activity.valid_bins.sum() / events).astype(int)
