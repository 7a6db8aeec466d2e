"""Which cells are near each other.

In a large field one part may burst while the rest is quiet, so bursts are judged among neighbours.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from napari_gml._utils.arrays import Floats, Ints

_NEIGHBOURS = 200  # about as many as burst together in one module of a culture
_MEMBERS = 40  # cells that share one neighbourhood, which saves time


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    targets: Ints  # for each cell, the nearest, which it may shine on
    groups: tuple[Ints, ...]  # the cells of each neighbourhood
    group_of: Ints  # for each cell, the neighbourhood that it is judged in


def neighbourhoods_of(steps: Floats, positions: Floats | None) -> Neighbourhoods:
    """By distance or, with no positions, by how alike ``steps`` (times × cells) are."""
    count = steps.shape[1]
    if count <= _NEIGHBOURS:
        cells = np.arange(count)
        return Neighbourhoods(np.tile(cells, (count, 1)), (cells,), np.zeros(count, int))
    targets = _nearest(steps, positions)
    groups: list[Ints] = []
    group_of = np.full(count, -1)
    # The most active first, so that the order of the cells does not matter.
    for cell in np.argsort(-np.einsum("tc,tc->c", steps, steps), kind="stable"):
        if group_of[cell] < 0:
            members = np.append(targets[cell, :_MEMBERS], cell)
            group_of[members[group_of[members] < 0]] = len(groups)
            groups.append(np.union1d(targets[cell], cell))
    return Neighbourhoods(targets, tuple(groups), group_of)


def _nearest(steps: Floats, positions: Floats | None) -> Ints:
    if positions is not None and np.isfinite(positions).all():
        return KDTree(positions).query(positions, _NEIGHBOURS)[1]
    products = steps.T @ steps
    likeness = products / (np.sqrt(np.diag(products)) + np.float32(1e-15))
    return np.argsort(-likeness, axis=1, kind="stable")[:, :_NEIGHBOURS].copy()
