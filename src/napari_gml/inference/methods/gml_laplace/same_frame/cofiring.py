"""Two statistics of each pair of cells, with all other cells regressed out.

Firing *together* is a partial correlation, and grows with a link in either direction. The *lead*
of one cell over the other is the same with one side differentiated in time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.solver.design import delayed
from napari_gml.model.activity import Activity

_BLUR_PER_ERROR = 2.0  # two events, each with its timing error, and a margin
_LEAST_BLUR_S = 0.01  # a synaptic delay: cause and effect must overlap after blurring
_STRETCH_STEPS = 64  # 1 s at 33 Hz: far longer than a synapse, shorter than a change of state
_LARGEST_SIZE = 20.0  # of a cell's usual event; beyond that it is an artefact
_GROUPS, _BLOCKS_PER_GROUP = 8, 8  # the scatter between blocks of time gives the errors
_FEWEST_BLOCK_STEPS = 24  # a block must be much longer than one blurred event


@dataclass(frozen=True, eq=False)
class CoFiring:
    """Targets × sources. ``lead`` is positive where the source fires first."""

    together: Floats
    together_variance: Floats
    lead: Floats
    lead_variance: Floats
    spreads: Floats  # per cell, the root of its own unexplained activity
    blur_s: float | None


def measure_cofiring(activity: Activity, progress: Progress) -> CoFiring:
    blur, cells = _blur(activity), activity.raster.shape[1]
    events = _blurred(activity, blur)
    slopes = delayed(events, -1) - delayed(events, 1)
    total = events.sum(axis=1)
    valid = activity.valid_bins[(np.arange(len(total)) * blur).astype(int)]
    # The variance of a count is its mean, so a burst says less per event than quiet time does.
    weights = valid / (1 + total[valid].mean() + total)
    roots = np.sqrt(weights)[:, None]
    # Each stretch has its own mean rates, so that slow changes shared by cells are no link.
    stretch = np.arange(len(weights)) // _STRETCH_STEPS
    summing = sparse.csr_array((weights, (stretch, np.arange(len(weights)))))
    lengths = summing.sum(axis=1)[:, None] + 1e-12
    means = (summing @ events).toarray() / lengths
    busy = np.flatnonzero(valid & (np.diff(events.indptr) + np.diff(slopes.indptr) > 0))
    per_group = int(np.clip(len(busy) // (_GROUPS * _FEWEST_BLOCK_STEPS), 1, _BLOCKS_PER_GROUP))
    groups = [np.array_split(part, per_group) for part in np.array_split(busy, _GROUPS)]

    def scatter(blocks: Sequence[Ints]) -> Floats:
        sums = np.zeros((cells, cells))
        for rows in blocks:
            block = events[rows].toarray() * roots[rows]
            sums += block.T @ block
        return sums

    parts = parallel_map(scatter, groups, portion(progress, 0.0, 0.3), "Measuring co-firing")
    # The ridge is worth about one event of each cell, and keeps twins from being singular.
    precision = np.linalg.inv(np.sum(parts, axis=0) - (means * lengths).T @ means + np.eye(cells))
    scale = np.sqrt(np.diag(precision))
    whiten = precision / scale
    white_means = means @ whiten

    def moments(blocks: Sequence[Ints]) -> Floats:
        sums = np.zeros((4, *precision.shape))
        for rows in blocks:
            residuals = (events[rows] @ whiten - white_means[stretch[rows]]) * roots[rows]
            together, lead = (
                residuals.T @ residuals,
                (slopes[rows] @ whiten * roots[rows]).T @ residuals,
            )
            lead = (lead - lead.T) / 2
            for index, term in enumerate((together, together**2, lead, lead**2)):
                sums[index] += term
        return sums

    parts = parallel_map(moments, groups, portion(progress, 0.3, 1.0), "Measuring co-firing")
    sums = reduce(np.add, parts)
    count = _GROUPS * per_group
    variances = np.maximum(count * sums[1::2] - sums[::2] ** 2, 0) / (count - 1)
    together = -(precision + precision.T) / 2 / np.outer(scale, scale)
    np.fill_diagonal(together, 0)
    blur_s = None if activity.bin_s is None else blur * activity.bin_s
    return CoFiring(together, variances[0], sums[2], variances[1], 1 / scale, blur_s)


def _blur(activity: Activity) -> float:
    """The SD, in bins, of the Gaussian that stands for an event."""
    least = _LEAST_BLUR_S / activity.bin_s if activity.bin_s else 0.0
    error = 0.0 if activity.transients is None else activity.transients.error
    return max(0.5, least, _BLUR_PER_ERROR * error)


def _blurred(activity: Activity, blur: float) -> sparse.csr_array:
    """Steps × cells, with one step per ``blur``."""
    if (timed := activity.transients) is not None:
        timed = timed.where(activity.valid_bins[timed.times.astype(int)])
        times, cells, sizes = timed.times, timed.cells, np.minimum(timed.sizes, _LARGEST_SIZE)
    else:
        bins, cells = activity.events.nonzero()
        times, sizes = bins + 0.5, np.ones(len(bins))
    shape = (int(len(activity.raster) / blur), activity.raster.shape[1])
    centres = times[:, None] / blur
    steps = np.floor(centres).astype(np.int64) + np.arange(-2, 4)
    heights = np.exp(-((steps - centres) ** 2) / 2)
    kept = (steps >= 0) & (steps < shape[0]) & (heights > 0.02)
    columns = np.broadcast_to(cells[:, None], steps.shape)
    return sparse.csr_array(((heights * sizes[:, None])[kept], (steps[kept], columns[kept])), shape)
