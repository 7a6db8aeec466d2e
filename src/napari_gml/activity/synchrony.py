"""Synchrony: how much pairs of cells are active together, against time-shifted copies.

Spikes and events get the spike time tiling coefficient (Cutts and Eglen 2014), and traces the
correlation of their dF/F. Both are co-activity: neither says that two cells are linked.
"""

from collections.abc import Callable

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml.activity.analysed import analysed_cells, analysed_events, sample_of, valid_frames
from napari_gml.model.analysis import Analysis
from napari_gml.model.measurements import Synchrony

_SPIKE_WINDOW_S = 0.005  # as is usual for cultures on electrode arrays
_EVENT_WINDOW_S = 0.1  # calcium events are timed no better
_TRACE_BIN_S = 0.2  # so that neither the frame rate nor a single frame's noise matters much
_FINE_TICK_S = 1e-6
_COPIES = 99
_TESTED_EVENTS = 20_000  # the test thins out more, and so takes about the same time for any size
_FEWEST_BINS = 10


def measure_synchrony(analysis: Analysis) -> Synchrony | None:
    """Measure how much each pair of analysed cells is active together.

    Parameters
    ----------
    analysis
        With ``signals``, events or spikes. Excluded and empty cells get NaN.

    Returns
    -------
    Synchrony or None
        Cells × cells, from −1 to 1: the correlation of dF/F for traces, and else the spike time
        tiling coefficient. Its mean is tested against time-shifted copies. None unless two cells
        are active.
    """
    analysed = analysed_cells(analysis)
    if analysis.signals is not None:
        return _correlation(analysis, np.flatnonzero(analysed))
    return _tiling(analysis, analysed)


def _correlation(analysis: Analysis, cells: Ints) -> Synchrony | None:
    signals = analysis.signals
    assert signals is not None
    size = max(1, round(_TRACE_BIN_S * signals.fps))
    frames = np.flatnonzero(valid_frames(analysis))
    frames = frames[: len(frames) // size * size]
    if len(cells) < 2 or len(frames) < _FEWEST_BINS * size:
        return None
    scaled = np.zeros((len(cells), len(frames) // size), np.float32)
    for row, cell in zip(scaled, cells, strict=True):
        trace = signals.dff[frames, cell]
        known = ~np.isnan(trace)
        if known.any():
            trace = np.where(known, trace - trace[known].mean(), 0)
            row[:] = trace.reshape(-1, size) @ np.ones(size, np.float32)
    lengths = np.linalg.norm(scaled, axis=1)
    cells, scaled = cells[lengths > 0], scaled[lengths > 0] / lengths[lengths > 0, None]
    if len(cells) < 2:
        return None
    tested = scaled[sample_of(np.arange(len(cells)))]

    def shifted_mean(shifts: Ints) -> float:
        total = np.zeros(tested.shape[1])
        for row, shift in zip(tested, shifts, strict=True):
            total[shift:] += row[: len(row) - shift]
            total[:shift] += row[len(row) - shift :]
        return float((total @ total / len(tested) - 1) / (len(tested) - 1))

    return _summed_up(
        "Correlation of dF/F",
        f"the correlation of dF/F in bins of {size / signals.fps:.2g} s",
        np.clip(scaled @ scaled.T, -1, 1),
        cells,
        len(analysis.cells),
        _against_shifts(shifted_mean, len(tested), tested.shape[1]),
    )


def _tiling(analysis: Analysis, analysed: Bools) -> Synchrony | None:
    events = analysed_events(analysis, analysed)
    cells, owners = np.unique(events.cells, return_inverse=True)
    if len(cells) < 2:
        return None
    # Whole ticks of the recording's clock, with the invalid time cut out.
    skipped = np.cumsum(~events.valid)[events.ticks]
    tick_s = events.clock_s or _FINE_TICK_S
    times_s = events.times_s - events.times_s.min() % tick_s - skipped * events.tick_s
    length = int(np.ceil(events.valid.sum() * events.tick_s / tick_s))
    ticks = np.round(times_s / tick_s).astype(np.int64).clip(0, length - 1)
    precise = analysis.spikes is not None and tick_s <= _SPIKE_WINDOW_S * 1.001
    window_s = _SPIKE_WINDOW_S if precise else max(_EVENT_WINDOW_S, tick_s)
    reach = int(window_s / tick_s + 0.01)

    def coefficients(ticks: Ints, owners: Ints, count: int) -> Floats:
        ticks, owners = np.divmod(np.sort(ticks * count + owners), count)
        return _tiling_coefficients(ticks, owners, count, reach, length)

    chosen = sample_of(np.arange(len(cells)))
    tested = np.flatnonzero(np.isin(owners, chosen))
    kept_share = _TESTED_EVENTS / len(chosen) / np.bincount(owners)
    tested = tested[np.random.default_rng(1).random(len(tested)) < kept_share[owners[tested]]]
    tested_ticks, tested_owners = ticks[tested], np.searchsorted(chosen, owners[tested])

    def shifted_mean(shifts: Ints) -> float:
        moved = (tested_ticks + shifts[tested_owners]) % length
        return _mean_of_pairs(coefficients(moved, tested_owners, len(chosen)))

    return _summed_up(
        f"Tiling coefficient (±{window_s * 1000:.4g} ms)",
        f"the spike time tiling coefficient (Cutts and Eglen 2014) at ±{window_s * 1000:.4g} ms",
        coefficients(ticks, owners, len(cells)),
        cells,
        len(analysis.cells),
        _against_shifts(shifted_mean, len(chosen), length),
    )


@kernel
def _tiling_coefficients(ticks: Ints, cells: Ints, count: int, reach: int, length: int) -> Floats:
    """Cells × cells, from events in order of time; each tiles ``reach`` ticks on either side."""
    near = np.zeros((count, count), np.float32)  # [a, b]: the events of a that have one of b near
    events, tiled, tiled_to = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
    counted_for = np.full(count, -1)
    first = 0
    for event in range(len(ticks)):
        tick, cell = ticks[event], cells[event]
        events[cell] += 1
        stop = min(tick + reach + 1, length)
        tiled[cell] += stop - max(tick - reach, tiled_to[cell])
        tiled_to[cell] = stop
        while ticks[first] < tick - reach:
            first += 1
        for other in range(first, len(ticks)):
            if ticks[other] > tick + reach:
                break
            if counted_for[cells[other]] != event:
                counted_for[cells[other]] = event
                near[cell, cells[other]] += 1
    for a in range(count):
        for b in range(a + 1):
            value = 0.0
            for one, two in ((a, b), (b, a)):
                close, chance = near[one, two] / events[one], tiled[two] / length
                # A cell that tiles all time says nothing: every event is near one of its own.
                value += (close - chance) / (1 - close * chance) / 2 if chance < 1 else 0.0
            near[a, b] = near[b, a] = value
    return near


def _mean_of_pairs(pairs: Floats) -> float:
    total = pairs.sum(dtype=float) - pairs.trace(dtype=float)
    return float(total / (len(pairs) * (len(pairs) - 1)))


def _against_shifts(mean: Callable[[Ints], float], cells: int, length: int) -> tuple[float, float]:
    """The mean over copies in which each cell is rotated in time, and the p-value of no shift."""
    shifts = np.random.default_rng(0).integers(length, size=(_COPIES, cells))
    copies = np.array([mean(each) for each in shifts])
    as_high = np.count_nonzero(copies >= mean(np.zeros(cells, np.int64)) - 1e-9)
    return float(copies.mean()), (1 + as_high) / (1 + _COPIES)


def _summed_up(
    name: str, phrase: str, found: Floats, cells: Ints, count: int, test: tuple[float, float]
) -> Synchrony:
    """``found`` has a row and a column for each of ``cells``, out of ``count``."""
    pairs = found
    if len(cells) < count:
        pairs = np.full((count, count), np.nan, np.float32)
        pairs[np.ix_(cells, cells)] = found
    step = (
        f"Synchrony was {phrase}, averaged over all pairs. It was tested, on a sample of a large "
        f"recording, against {_COPIES} copies in which each cell was shifted in time by its own "
        "random amount. It measures co-activity, not links."
    )
    return Synchrony(name, pairs, _mean_of_pairs(found), *test, (step,))
