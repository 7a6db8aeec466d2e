"""Times of events as the bins of a raster."""

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Floats, Ints

_MIN_GAPS = 50


def bin_index(times_s: Floats, bin_s: float) -> Ints:
    """The index of the time bin that holds each time, with bin 0 starting at 0 s.

    Parameters
    ----------
    times_s
        Of any shape. A time on an edge goes to the later bin, even if it was stored as a float32.
    bin_s
        The width of a bin.
    """
    exact = np.asarray(times_s, float) / bin_s
    return np.floor(exact + np.minimum(1e-7 * exact, 0.25) + 1e-9).astype(np.int64)


def bin_count(duration_s: float, bin_s: float) -> int:
    """The bins that cover a recording; the last may be incomplete."""
    return max(1, int(np.ceil(duration_s / bin_s - 1e-6)))


def binned(times_s: Floats, cells: Ints, bin_s: float, shape: tuple[int, int]) -> sparse.csr_array:
    """Put events into time bins, as a sparse raster.

    Parameters
    ----------
    times_s, cells
        Per event, its time in seconds and the index of its cell.
    bin_s
        The width of a bin in seconds.
    shape
        The numbers of bins and of cells. Events after the end go into the last bin.

    Returns
    -------
    csr_array
        Bins × cells, 1 where a cell fired at least once.
    """
    bins = np.minimum(bin_index(times_s, bin_s), shape[0] - 1)
    events = sparse.csr_array((np.ones(len(bins)), (bins, cells)), shape=shape)
    events.data[:] = 1
    return events


def time_step(times_s: Floats) -> float | None:
    """The step of the clock that spike times were taken on, if that is above 1 ms."""
    gaps = np.diff(np.unique(times_s))
    gaps = gaps[gaps > 1e-9]
    if len(gaps) < _MIN_GAPS or gaps.min() < 1.5e-3:
        return None
    single = gaps[gaps < 1.5 * gaps.min()]
    step = float(single.mean())
    steps = gaps[gaps < 20 * step] / step
    if len(single) < 5 or np.abs(steps - steps.round()).max() > 0.1:
        return None
    return float(gaps.sum() / (gaps / step).round().sum())


MAX_CLOCK_STEP_S = 0.0025  # a coarser clock cannot show a synapse's delay
