"""Which cells are near each other.

In a large field one part may burst while the rest is quiet, so bursts are judged among neighbours.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.compute import serial_blas

_NEIGHBOURS = 200  # about as many as burst together in one module of a culture
_MEMBERS = 40  # cells that share one neighbourhood, which saves time


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """Whom each cell may shine on, and among whom its bursts are judged."""

    apart: Floats  # cells × cells: the distance or, with no positions, what ranks pairs like it
    placed: bool  # the cells have positions
    targets: Ints  # for each cell, the nearest, which it may shine on
    groups: tuple[Ints, ...]  # the cells of each neighbourhood
    group_of: Ints  # for each cell, the neighbourhood that it is judged in


def neighbourhoods_of(steps: Floats, positions: Floats | None) -> Neighbourhoods:
    """By distance or, with no positions, by how alike ``steps`` (times × cells) are."""
    count, placed = steps.shape[1], positions is not None and bool(np.isfinite(positions).all())
    if placed:
        apart = unlike = cdist(positions, positions).astype(np.float32)
    else:
        correlations = _scaled(steps.T @ steps)
        apart, unlike = -_closeness(correlations), -correlations
    if count <= _NEIGHBOURS:
        cells = np.arange(count)
        return Neighbourhoods(apart, placed, np.tile(cells, (count, 1)), (cells,), 0 * cells)
    targets = np.array([np.argsort(row, kind="stable")[:_NEIGHBOURS].copy() for row in unlike])
    groups: list[Ints] = []
    group_of = np.full(count, -1)
    # The most active first, so that the order of the cells does not matter.
    for cell in np.argsort(-np.einsum("tc,tc->c", steps, steps), kind="stable"):
        if group_of[cell] < 0:
            members = np.append(targets[cell, :_MEMBERS], cell)
            group_of[members[group_of[members] < 0]] = len(groups)
            groups.append(np.union1d(targets[cell], cell))
    return Neighbourhoods(apart, placed, targets, tuple(groups), group_of)


def _closeness(correlations: Floats) -> Floats:
    """Partial correlations, and paths through one other cell: near cells share neighbours."""
    ridge = 0.01 * np.eye(len(correlations), dtype=np.float32)  # for twins and silent cells
    with serial_blas():  # so that rounding does not depend on the number of threads
        direct = -_scaled(linalg.inv(correlations + ridge))
    np.fill_diagonal(direct, 0)
    positive = np.maximum(direct, 0)
    return direct + 2 * positive @ positive


def _scaled(products: Floats) -> Floats:
    roots = np.sqrt(np.diag(products)) + np.float32(1e-15)
    return products / roots / roots[:, None]
