"""Groups: sets of cells that act together, and apart from the rest.

Each cell becomes a point, near those whose activity it shares. Any dish can be cut into parts that
way, so `groups_clusters` keeps two parts apart only if a gap lies between them.
"""

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity import binning
from napari_gml.activity.groups_clusters import MIN_SIZE, Gap, separated_clusters
from napari_gml.activity.onsets import burst_windows, evenly
from napari_gml.activity.raster import clock_step, gap_times, included_cells, valid_bins
from napari_gml.model.analysis import Analysis
from napari_gml.model.modules import Groups

_SLOW_BIN_S, _FAST_BIN_S = 0.25, 0.05
# The density in a gap, as a share of that on either side. Fronts alone can thin the middle of a
# dish in fast bins, so there the gap must be emptier.
_SLOW_GAP, _FAST_GAP = Gap(1.0), Gap(0.5)
_LIKELY_GAP = Gap(1.0, 0.05)
_DRIFT_S = 2.0  # slower changes of rate do not count as acting together
_MOST_BINS = 4_000_000
_MOST_VALUES = 40_000_000  # samples × cells
_MOST_ANCHORS = 800  # cells whose correlations give the modes; the others are placed by them
_MOST_MODES = 40
_ROUNDS = 4
_LEAST_SHARED = 0.03  # of a cell's variance
_LEAST_CORRELATION = 0.05  # the mean within a group


def find_groups(analysis: Analysis) -> Groups | None:
    """Find the cells that act together, from their activity alone.

    First by which cells take part in each burst or moment; there a burst counts as one moment, so
    a front that crosses the dish makes no difference. Then each part is split further if some of
    its cells keep their own time within the bursts. Neither uses positions or given modules.

    Returns
    -------
    Groups or None
        Numbered by size. None unless there are at least two.
    """
    used = included_cells(analysis) & ~analysis.empty
    if analysis.signals is not None:
        used &= analysis.signals.noise > 0
    cells = np.flatnonzero(used)
    if len(cells) < 2 * MIN_SIZE or not analysis.duration_s:
        return None
    slow = _samples(analysis, cells, _SLOW_BIN_S, whole_bursts=True)
    parts = _parts(slow, _SLOW_GAP)
    modular = len(parts) > 1
    if modular:
        parts = _split(max(parts, _parts(slow, _LIKELY_GAP), key=len), slow, _LIKELY_GAP)
    if analysis.bursts is not None and len(analysis.bursts):
        fast = _samples(analysis, cells, _FAST_BIN_S, whole_bursts=False)
        parts = _split(parts, fast, _FAST_GAP)
    if len(parts) < 2:
        return None
    labels = np.full(len(used), -1)
    for label, part in enumerate(sorted(parts, key=lambda part: (-len(part), part[0]))):
        labels[cells[part]] = label
    noun = analysis.cells.noun
    step = (
        f"Groups were found by clustering the {noun}s in the leading modes of their correlations, "
        "first with each burst as one sample and then in bins of about 50 ms. Two clusters were "
        f"kept apart only if significantly few {noun}s lay between them."
    )
    return Groups(labels, (step,))


def _split(parts: list[Ints], samples: Floats, gap: Gap) -> list[Ints]:
    """Split each part as long as its own modes show a gap."""
    found = []
    for part in parts:
        pieces = [part[piece] for piece in _parts(samples[:, part], gap)]
        found += _split(pieces, samples, gap) if len(pieces) > 1 else [part]
    return found


def _samples(analysis: Analysis, cells: Ints, bin_s: float, *, whole_bursts: bool) -> Floats:
    """Samples × cells: a bin's activity less that of a little earlier, in columns of norm 1."""
    step_s, signals = clock_step(analysis), analysis.signals
    bin_s = max(bin_s, analysis.duration_s / _MOST_BINS)
    bin_s = max(round(bin_s / step_s), 1) * step_s if step_s else bin_s
    valid = valid_bins(analysis, bin_s, gap_times(analysis))
    if signals is None:
        times, owners = analysis.event_times()
    else:
        times = np.arange(len(signals.dff)) / signals.fps
        missing = np.isnan(signals.dff[:, cells[evenly(len(cells), 64)]]).mean(axis=1) > 0.5
        valid[np.minimum(binning.bin_index(times[missing], bin_s), len(valid) - 1)] = False
    begins = valid & ~_within_bursts(analysis, bin_s, len(valid)) if whole_bursts else valid
    sample = np.maximum(np.cumsum(begins) - 1, 0)
    bins = np.minimum(binning.bin_index(times, bin_s), len(valid) - 1)
    kept = np.flatnonzero(valid[bins])
    summing = sparse.csr_array(
        (np.ones(len(kept), np.float32), (sample[bins[kept]], kept)), (sample[-1] + 1, len(times))
    )
    lag = max(round(_DRIFT_S / bin_s), 1)
    if signals is None:
        fired = sparse.csr_array(
            (np.ones(len(times), np.float32), (np.arange(len(times)), owners)),
            (len(times), len(analysis.cells)),
        )
        activity = (summing @ fired)[:, cells].sqrt()
        busy = np.diff(activity.indptr) > 0
    else:
        activity = (summing @ signals.deconvolved)[:, cells]
        busy = np.ones(len(activity), bool)
    rows = np.flatnonzero(busy[lag:] | busy[:-lag])
    rows = rows[evenly(len(rows), _MOST_VALUES // len(cells))]
    changes = activity[rows + lag] - activity[rows]
    changes = np.asarray(changes.toarray() if signals is None else changes, np.float32)
    return changes / np.maximum(np.linalg.norm(changes, axis=0), 1e-30)


def _within_bursts(analysis: Analysis, bin_s: float, count: int) -> Bools:
    """Per bin, whether it carries on a burst that an earlier bin began."""
    if analysis.bursts is None:
        return np.zeros(count, bool)
    starts, stops = burst_windows(analysis.bursts, analysis.duration_s, 0.0)
    edges_s = np.arange(count) * bin_s
    return edges_s < np.r_[0, stops][np.searchsorted(starts, edges_s)]


def _parts(samples: Floats, gap: Gap) -> list[Ints]:
    """The columns of each cluster whose cells are correlated."""
    if samples.shape[1] < 2 * MIN_SIZE or len(samples) < 2 * MIN_SIZE:
        return []
    loadings = _loadings(samples)
    shared = (loadings**2).sum(axis=1)
    coupled = np.flatnonzero(shared > _LEAST_SHARED + 4 * loadings.shape[1] / len(samples))
    # Of length 1, so that a noisy or quiet cell lies with the clear ones that it follows.
    points = loadings[coupled] / np.sqrt(shared[coupled])[:, None]
    courses = samples @ (loadings / (loadings**2).sum(axis=0)).astype(np.float32)
    parts = [coupled[cluster] for cluster in separated_clusters(points, courses, gap)]
    return [part for part in parts if _mean_correlation(samples[:, part]) >= _LEAST_CORRELATION]


def _loadings(samples: Floats) -> Floats:
    """Cells × modes: a factor analysis by principal axes, with the modes that exceed the noise.

    Once each cell's own variance is off the diagonal, noise spreads the eigenvalues to both sides
    of 0. So the lowest shows how high noise reaches.
    """
    anchors = evenly(samples.shape[1], _MOST_ANCHORS)
    correlations = (samples.T @ samples[:, anchors]).astype(float)
    diagonal = anchors, np.arange(len(anchors))
    correlations[diagonal] = 0
    shared = np.abs(correlations[anchors]).max(axis=1)
    for _ in range(_ROUNDS):
        correlations[diagonal] = shared
        values, vectors = np.linalg.eigh(correlations[anchors])
        modes = np.flatnonzero(values > max(-2 * values[0], 1e-3))[
            -min(_MOST_MODES, len(anchors) // MIN_SIZE) :
        ]
        shared = np.minimum(vectors[:, modes] ** 2 @ values[modes], 1)
    return correlations @ vectors[:, modes] / np.sqrt(values[modes])


def _mean_correlation(samples: Floats) -> float:
    count = samples.shape[1]
    return float((np.sum(samples.sum(axis=1) ** 2) - count) / (count * (count - 1)))
