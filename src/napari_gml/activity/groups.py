"""Groups: sets of cells that act together, and apart from the rest (docs/method-modules.md).

`groups_points` makes each cell a point, near those that act like it. Any dish can be cut into parts
that way, so `groups_clusters` keeps two parts apart only if a gap lies between them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.activity.groups_clusters import MIN_SIZE, Cloud, separated_clusters
from napari_gml.activity.groups_points import activity_samples, by_activity, by_timing
from napari_gml.activity.onsets import burst_onsets
from napari_gml.activity.raster import included_cells
from napari_gml.model.analysis import Analysis
from napari_gml.model.modules import Groups

# A wide gap is emptier than this share of the clusters on either side. In timing it must be emptier
# still, since fronts from two places crowd the cells at both ends of their cloud.
_ACTIVITY_GAP, _TIMING_GAP = 0.5, 0.35
_LEAST_CORRELATION = 0.15  # of a cell with the rest of its group


def find_groups(analysis: Analysis) -> Groups | None:
    """Find the cells that act together. Given modules play no part.

    Cells are told apart first by which bursts and moments they take part in, to which a front that
    crosses the dish makes no difference; then by how early or late they are from burst to burst.
    Positions, if there are any, serve to tell a border from a gradual change.

    Parameters
    ----------
    analysis
        With traces, events or spikes, and with ``bursts`` if their timing is to count. Excluded,
        empty and silent cells are in no group.

    Returns
    -------
    Groups or None
        Numbered by size. None unless there are at least two.
    """
    used = included_cells(analysis) & ~analysis.empty
    used &= analysis.event_counts > 0 if analysis.signals is None else analysis.signals.noise > 0
    cells = np.flatnonzero(used)
    if len(cells) < 2 * MIN_SIZE:
        return None
    positions = analysis.cells.positions_px
    positions = None if positions is None or np.isnan(positions[cells]).any() else positions[cells]
    samples = activity_samples(analysis, cells)
    split = partial(_split, partial(by_activity, samples), positions, _ACTIVITY_GAP)
    parts = split([np.arange(len(cells))])
    if analysis.bursts:
        if analysis.fronts is None:
            onsets_s = burst_onsets(analysis, analysis.bursts).times_s
        else:
            onsets_s = analysis.fronts.onsets_s
        parts = _split(partial(by_timing, onsets_s[:, cells]), positions, _TIMING_GAP, parts)
    if len(parts) < 2:
        return None
    cores = [_core(part, samples) for part in split(parts, lenient=True)]
    parts = [core for core in cores if len(core) >= MIN_SIZE]
    if len(parts) < 2:
        return None
    labels = np.full(len(used), -1)
    for label, part in enumerate(sorted(parts, key=lambda part: (-len(part), part[0]))):
        labels[cells[part]] = label
    noun = analysis.cells.noun
    step = (
        f"Groups were found by clustering the {noun}s in the reproducible modes of their activity, "
        "with each burst as one sample, and then in those of their onsets in bursts. Two clusters "
        f"were kept apart only if significantly few {noun}s lay between them; a fainter "
        "gap sufficed where activity changed abruptly at their border in the dish."
    )
    return Groups(labels, (step,))


def _split(
    placing: Callable[[Ints], tuple[Ints, Floats, Floats]],
    positions: Floats | None,
    gap_density: float,
    parts: list[Ints],
    *,
    lenient: bool = False,
) -> list[Ints]:
    """Split each part for as long as it shows a gap. ``placing`` is from `groups_points`."""
    found, waiting = [], list(parts)
    while waiting:
        part, clusters = waiting.pop(), []
        if len(part) >= 2 * MIN_SIZE:
            placed, points, samples = placing(part)
            cloud = Cloud(
                points, samples, None if positions is None else positions[placed], gap_density
            )
            clusters = [placed[each] for each in separated_clusters(cloud, lenient=lenient)]
        if len(clusters) > 1:
            waiting += clusters
        else:
            found.append(part)
    return found


def _core(part: Ints, samples: Floats) -> Ints:
    """The cells of a part that are correlated with the sum of its other cells."""
    total = samples[:, part].sum(axis=1)
    products = total @ samples[:, part]
    others = np.sqrt(np.maximum(total @ total - 2 * products + 1, 1e-9))
    return part[(products - 1) / others >= _LEAST_CORRELATION]
