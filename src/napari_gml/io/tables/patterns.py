"""What a run of numbers looks like, where no name says: a count, a clock, or spike times."""

from collections.abc import Sequence

import numpy as np

from napari_gml._utils.arrays import Array, Ints

MIN_SPIKES = 20  # fewer values may rise, or be whole numbers, by chance


def are_whole(values: Array) -> bool:
    """Whether none has a fraction; NaN has none."""
    return not (np.any(values[:100] % 1 > 0) or np.any(values % 1 > 0))


def rises(values: Array) -> bool:
    """Whether each is at least as large as the one before."""
    return bool(np.all(values[1:] >= values[:-1]))


def counts_up(values: Array) -> bool:
    """Whether these are whole numbers that rise, mostly by one."""
    steps = np.diff(values)
    return bool(len(steps) and np.all(steps > 0) and are_whole(values) and np.median(steps) == 1)


def ticks_evenly(values: Array, tolerance: float = 0.5, share: float = 0.8) -> bool:
    """Whether these rise like a clock: by the usual step, within a tolerance, for that share."""
    steps = np.diff(values.astype(float))
    if len(steps) < 2 or not np.all(steps > 0):
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < tolerance) > share)


def unpadded(values: Array) -> Array:
    """A spike train without the NaN or zeros that fill a matrix up to its longest."""
    used = np.flatnonzero(np.nan_to_num(values))
    return values[: used[-1] + 1 if len(used) else 0]


def are_trains(trains: Sequence[Array]) -> bool:
    """Whether all these rise, at uneven steps: no trace does the first, and no clock the second."""
    if not all(rises(train) and np.isfinite(train).all() for train in trains):
        return False
    steps = [np.diff(train.astype(float)) for train in trains if len(train) > 3]
    if sum(np.count_nonzero(step) for step in steps) < max(MIN_SPIKES, sum(map(len, steps)) / 2):
        return False
    return sum(step.std() > 0.3 * step.mean() for step in steps) > len(steps) / 2


def split_by(values: Array, index: Ints) -> list[Array]:
    """For each index from 0 up, the values that have it, in their order."""
    return np.split(values[np.argsort(index, kind="stable")], np.cumsum(np.bincount(index))[:-1])


def matrix_trains(matrix: Array, cells_in: str) -> list[Array] | None:
    """The rows or the columns of a matrix, if each holds a cell's spike times."""
    ways = {"columns": matrix.T, "rows": matrix}
    for way in sorted(ways, key=lambda way: len(ways[way])):
        if cells_in in (way, "auto") and all(rises(unpadded(each)) for each in ways[way][:5]):
            trains = [unpadded(each) for each in ways[way]]
            if are_trains(trains):
                return trains
    return None


def lists_spikes(times: Array, labels: Array) -> bool:
    """Whether two vectors are the time and the cell of each spike."""
    if len(times) < MIN_SPIKES or not (np.isfinite(times).all() and np.isfinite(labels).all()):
        return False
    ids, index = np.unique(labels, return_inverse=True)
    if not are_whole(ids) or ids[0] < 0 or len(ids) > 0.9 * len(times):
        return False
    # A trace of whole numbers beside a clock also splits into rising times.
    steps = np.diff(times.astype(float))
    is_clock = np.mean(np.abs(steps - np.median(steps)) < 0.3 * np.median(steps)) > 0.7
    return not is_clock and are_trains([times] if rises(times) else split_by(times, index))
