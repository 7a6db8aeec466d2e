"""Copies of a recording with no links, which show what a method finds by chance.

`shifted_copy` keeps each cell's own firing and nothing else. `surrogate` also keeps the network
bursts: which groups of cells join each one, and the front along which it travels.
"""

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity.bursts import burst_spans
from napari_gml.model.activity import Activity, TimedEvents

_MIN_BURST_CELLS = 8  # what fewer cells do together may well be their links
_MARGIN_S = 0.15  # around a burst, for the thin ends of its front
_ONSET_S = 0.05  # a cell's firing in a burst starts where so long a window is first half full
_NOMINAL_BIN_S = 0.01
_MAX_RANK, _ROUNDS = 10, 30  # a front has a start, a speed and an origin, from a few zones
_OUTLIER_SD = 2.0
_CLEAR_FRONT = 2.0  # times the noise edge: weaker patterns of onsets are mostly the links' own
_SWAP_RANGE = 4.0  # the SD, in places, by which a cell's bursts move when ranked by size


def shifted_copy(activity: Activity, seed: int) -> Activity:
    """Each cell's events rotated through the valid bins, by an amount of its own."""
    shifts = _shifts(activity, int(activity.valid_bins.sum()), np.random.default_rng(seed))
    return activity.shifted(shifts)


def surrogate(activity: Activity, seed: int) -> Activity:
    """A copy in which cells are independent, given the bursts and their fronts.

    Low-rank models of bursts × cells give each cell's expected onset and amount of firing in each
    burst; they need no positions. Each cell's firing is then swapped between bursts in which it
    should fire about as much, and keeps its lag behind the expected onset. Events between bursts
    are rotated through the time between bursts. With no bursts, this is `shifted_copy`.

    Parameters
    ----------
    seed
        The same seed gives the same copy, whatever the order of the cells.
    """
    starts, stops = burst_windows(activity)
    if len(starts) < 2:
        return shifted_copy(activity, seed)
    rng, (bins, count) = np.random.default_rng(seed), activity.raster.shape

    def burst_of(times: Floats) -> Ints:
        burst = np.searchsorted(starts, times, "right") - 1
        return np.where(times < stops[burst], burst, -1)

    events = activity.timed_events()
    burst = burst_of(events.times)
    window = max(_ONSET_S / (activity.bin_s or _NOMINAL_BIN_S), 1)
    onsets, amounts = _volleys(events.where(burst >= 0), burst[burst >= 0], window, starts, count)
    expected_onsets = _low_rank(onsets, amounts > 0, _OUTLIER_SD, _CLEAR_FRONT)
    expected_amounts = _low_rank(np.sqrt(amounts), np.ones(amounts.shape, bool), np.inf, 1.0)
    ranked = np.argsort(expected_amounts, axis=0, kind="stable")
    noise = rng.normal(0, _SWAP_RANGE, ranked.shape)[:, _cell_ranks(activity)]
    swapped = np.take_along_axis(ranked, np.argsort(np.arange(len(noise)) + noise.T).T, 0)
    moves, cells = np.empty(ranked.shape), np.arange(count)
    moves[ranked, cells] = expected_onsets[swapped, cells] - expected_onsets[ranked, cells]
    between = np.flatnonzero(activity.valid_bins & (burst_of(np.arange(bins) + 0.5) < 0))
    shifts = _shifts(activity, len(between), rng)

    def moved(times: Floats, cells: Ints) -> Floats:
        burst = burst_of(times)
        result, outside = times + moves[burst, cells], burst < 0
        places = np.searchsorted(between, times[outside].astype(int)) + shifts[cells[outside]]
        result[outside] = between[places % max(len(between), 1)] + times[outside] % 1
        return result

    return activity.moved(moved)


def burst_windows(activity: Activity) -> tuple[Ints, Ints]:
    """The first bin, and one past the last, of each burst of many cells, with a margin."""
    spans = burst_spans(activity)
    large = spans.sizes * activity.included_cells.sum() > _MIN_BURST_CELLS - 0.5
    starts, stops = spans.starts[large], spans.stops[large]
    margin = max(1, round(_MARGIN_S / (activity.bin_s or _NOMINAL_BIN_S)))
    limits = np.r_[0, (stops[:-1] + starts[1:]) // 2, len(activity.raster)]
    return np.maximum(starts - margin, limits[:-1]), np.minimum(stops + margin, limits[1:])


def _cell_ranks(activity: Activity) -> Ints:
    """An order of the cells that goes by their events, so that random draws follow the cells."""
    bins, cells = activity.events.nonzero()
    return np.argsort(np.argsort(np.bincount(cells, np.sqrt(bins), activity.raster.shape[1])))


def _shifts(activity: Activity, bins: int, rng: np.random.Generator) -> Ints:
    """Each falls in a slot of its own, so that no two cells stay aligned by chance."""
    cells = activity.raster.shape[1]
    slots = rng.permutation(cells) + rng.uniform(0, 0.5, cells)
    return (slots[_cell_ranks(activity)] * bins / cells).astype(int)


def _volleys(
    events: TimedEvents, bursts: Ints, window: float, starts: Ints, count: int
) -> tuple[Floats, Floats]:
    """Bursts × cells: when each cell began to fire, in bins, and its summed event sizes.

    A stray event before the front arrives is not taken for the onset.
    """
    order = np.lexsort((events.times, events.cells))
    times, cells, sizes = events.times[order], events.cells[order], events.sizes[order]
    volley, shape = bursts[order] * count + cells, (len(starts), count)
    end_to_end = cells * (times.max(initial=0) + 2 * window) + times
    sums = np.append(0, np.cumsum(sizes))
    following = sums[np.searchsorted(end_to_end, end_to_end + window)] - sums[:-1]
    most, onsets = np.zeros(np.prod(shape)), np.full(np.prod(shape), np.inf)
    np.maximum.at(most, volley, following)
    np.minimum.at(onsets, volley, np.where(following > 0.501 * most[volley], times, np.inf))
    onsets = onsets.reshape(shape)
    amounts = np.bincount(volley, sizes, onsets.size).reshape(shape) * np.isfinite(onsets)
    return np.where(amounts > 0, onsets, starts[:, None]), amounts


def _low_rank(values: Floats, seen: Bools, outlier_sd: float, clearance: float) -> Floats:
    """Each row's mean, plus the singular components of the rest that stand out from noise.

    Entries that were not ``seen`` are imputed, and residuals are clipped at ``outlier_sd``.
    A component must exceed Marchenko and Pastur's edge by the factor ``clearance``.
    """
    rows, columns = values.shape
    rank = int(np.clip(min(rows // 4, columns // 8), 1, _MAX_RANK))
    means = np.where(seen.any(axis=1), (values * seen).sum(axis=1), values[:, 0])
    fitted = np.tile((means / np.maximum(seen.sum(axis=1), 1))[:, None], columns)
    left, limit = np.random.default_rng(0).normal(size=(rows, rank)), np.inf
    for _ in range(_ROUNDS):
        residuals = np.clip(values - fitted, -limit, limit) * seen
        spread = np.sqrt(np.sum(residuals**2) / max(seen.sum(), 1)) + 1e-12
        filled, limit = fitted + residuals, outlier_sd * spread
        means = filled.mean(axis=1, keepdims=True)
        filled -= means
        right = np.linalg.qr(filled.T @ left)[0]  # one step of subspace iteration
        left, sizes, turn = np.linalg.svd(filled @ right, full_matrices=False)
        clear = sizes > clearance * spread * (np.sqrt(rows) + np.sqrt(columns))
        fitted = means + (left * sizes * clear) @ turn @ right.T
    return fitted
