"""Cells as points of length 1, near those that act like them: by activity, or by timing.

Both ways return the cells that could be placed, their points (cells × modes), and the samples that
the points were made from (samples × cells).
"""

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity import binning
from napari_gml.activity.onsets import burst_windows, evenly, row_quantiles
from napari_gml.activity.raster import clock_step, gap_times, valid_bins
from napari_gml.model.analysis import Analysis

_BIN_S = 0.25  # outside bursts
_DRIFT_BINS = 8  # slower changes of rate do not count as acting together
_MOST_BINS = 4_000_000
_MOST_VALUES = 20_000_000  # samples × cells
_MOST_ANCHORS = 600  # cells whose correlations give the modes; the others are placed by them
_MOST_MODES = 40
_LEAST_SAMPLES = 8
_LEAST_BURSTS = 20  # for timing; in fewer, a few frames more or less make a cluster
_LEAST_LAG_S = 0.002  # timing that varies less than a synapse's delay tells nothing
_LEAST_SHARED = 0.03  # of a cell's variance
_REPEATED = 0.4  # of a mode's variance in the half of the samples that it was found in


def activity_samples(analysis: Analysis, cells: Ints) -> Floats:
    """Samples × ``cells``, in columns of length 1, whose products are the cells' correlations.

    A burst is one bin, however long. A sample is the difference of two bins a few seconds apart,
    which takes out each cell's mean and its drift.
    """
    step_s, signals = clock_step(analysis), analysis.signals
    bin_s = max(_BIN_S, analysis.duration_s / _MOST_BINS)
    bin_s = max(round(bin_s / step_s), 1) * step_s if step_s else bin_s
    valid = valid_bins(analysis, bin_s, gap_times(analysis))
    if signals is None:
        times, owners = analysis.event_times()
    else:
        times = np.arange(len(signals.dff)) / signals.fps
    bins = np.minimum(binning.bin_index(times, bin_s), len(valid) - 1)
    if signals is not None:
        valid[bins[np.isnan(signals.dff[:, cells[evenly(len(cells), 64)]]).mean(1) > 0.5]] = False
    joined = np.maximum(np.cumsum(valid & ~_within_bursts(analysis, bin_s, len(valid))) - 1, 0)
    rows, kept = joined[bins[valid[bins]]], np.flatnonzero(valid[bins])
    ones, count = np.ones(len(kept), np.float32), joined[-1] + 1
    if signals is None:
        fired = sparse.csr_array((ones, (rows, owners[kept])), (count, len(analysis.cells)))
        activity = fired[:, cells].sqrt()  # so that the largest bursts do not decide alone
        busy = np.diff(activity.indptr) > 0
    else:
        summing = sparse.csr_array((ones, (rows, kept)), (count, len(times)))
        activity, busy = (summing @ signals.deconvolved)[:, cells], np.ones(count, bool)
    firsts = np.flatnonzero(busy[_DRIFT_BINS:] | busy[:-_DRIFT_BINS])
    firsts = firsts[firsts // _DRIFT_BINS % 2 == 0]  # each bin is in one sample only
    firsts = firsts[evenly(len(firsts), _MOST_VALUES // len(cells))]
    changes = activity[firsts + _DRIFT_BINS] - activity[firsts]
    changes = np.asarray(changes.toarray() if signals is None else changes, np.float32)
    return changes / np.maximum(np.linalg.norm(changes, axis=0), 1e-30)


def _within_bursts(analysis: Analysis, bin_s: float, count: int) -> Bools:
    """Per bin, whether it carries on a burst that an earlier bin began."""
    if not analysis.bursts:
        return np.zeros(count, bool)
    starts, stops = burst_windows(analysis.bursts, analysis.duration_s, 0.0)
    edges_s = np.arange(count) * bin_s
    return edges_s < np.r_[0, stops][np.searchsorted(starts, edges_s)]


def by_activity(samples: Floats, cells: Ints) -> tuple[Ints, Floats, Floats]:
    """Those of ``cells`` (columns of ``samples``) that share some activity, and their points.

    A point gives only the direction of what a cell shares, so a noisy or quiet cell lies with the
    clear ones that it follows.
    """
    if len(samples) < _LEAST_SAMPLES:
        return cells[:0], np.zeros((0, 1)), np.zeros((0, 0))
    loadings = _loadings(samples[:, cells])
    shared = (loadings**2).sum(axis=1)
    coupled = shared > _LEAST_SHARED + min(2 * loadings.shape[1] / len(samples), 0.1)
    return (
        cells[coupled],
        loadings[coupled] / np.sqrt(shared[coupled])[:, None],
        samples[:, cells[coupled]],
    )


def by_timing(onsets_s: Floats, cells: Ints) -> tuple[Ints, Floats, Floats]:
    """Those of ``cells`` (columns of bursts × cells) that join most bursts, and their points.

    Only the changes from burst to burst count. A lag that is always the same may be that of a dim
    or slow cell.
    """
    timed = np.isfinite(onsets_s[:, cells])
    bursts = timed.mean(axis=1) > 0.5
    if bursts.sum() < _LEAST_BURSTS:
        return cells[:0], np.zeros((0, 1)), np.zeros((0, 0))
    lags = onsets_s[bursts][:, cells]
    low, usual, high = row_quantiles(lags, (0.1, 0.5, 0.9))[:, :, None]
    lags = np.clip(lags, low - (high - low) / 2, high + (high - low) / 2) - usual
    counts = np.maximum(timed[bursts].sum(axis=0), 1)
    changes = np.nan_to_num(lags - np.nansum(lags, axis=0) / counts)
    size = np.linalg.norm(changes) / np.sqrt(len(cells)) + 1e-30
    loadings = _loadings(changes / size) * (len(lags) / counts)[:, None]
    regular = counts >= len(lags) / 4
    spread = np.sqrt(np.mean(loadings[regular] ** 2) * loadings.shape[1])
    if spread * size / np.sqrt(len(lags)) < _LEAST_LAG_S:
        return cells[:0], np.zeros((0, 1)), np.zeros((0, 0))
    # A small patch of the sphere is flat, and so keeps the lags in proportion.
    points = np.column_stack([np.full(len(cells), 4 * spread), loadings])[regular]
    return (
        cells[regular],
        points / np.linalg.norm(points, axis=1, keepdims=True),
        changes[:, regular],
    )


def _loadings(samples: Floats) -> Floats:
    """Cells × modes: a factor analysis by principal axes, with the modes that repeat.

    The samples are dealt into two halves. A mode repeats if its shape in one half also explains
    the other. Those of noise, or of a single burst, do not.
    """
    anchors = evenly(samples.shape[1], _MOST_ANCHORS)
    each = np.arange(len(anchors))
    order = np.argsort(np.abs(samples).sum(axis=1), kind="stable")  # both get bursts of each size
    dealt = [samples[order[first::2]] for first in (0, 1)]
    halves = np.array([half.T @ half[:, anchors] for half in dealt], float)
    # A cell's own noise must not count. It shares about as much as with its closest partner, who is
    # chosen in the other half.
    halves[:, anchors, each] = 0
    for half, partners in zip(halves, halves[::-1, anchors].argmax(axis=2), strict=True):
        half[anchors, each] = np.maximum(half[anchors, partners], 0)
    most = min(_MOST_MODES, len(anchors) // 4 + 1, len(samples) // 4)
    found = repeated = np.zeros(most)
    for own, other in halves[:, anchors], halves[::-1, anchors]:
        values, vectors = _leading(own, most)
        found, repeated = found + values, repeated + np.sum(vectors * (other @ vectors), axis=0)
    modes = 1 + int(np.argmax(np.cumsum(repeated - _REPEATED * np.abs(found))))
    products = halves.sum(axis=0)
    for _ in range(2):
        values, vectors = _leading(products[anchors], modes)
        products[anchors, each] = vectors**2 @ values
    return products @ vectors / np.sqrt(np.maximum(values, 1e-3))


def _leading(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues, falling, and their vectors as columns."""
    values, vectors = np.linalg.eigh(matrix)
    return values[: -count - 1 : -1], vectors[:, : -count - 1 : -1]
