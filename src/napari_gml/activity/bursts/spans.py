"""Stretches of steps, each given by its first index and the one after its last."""

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints


def runs(mask: Bools) -> tuple[Ints, Ints]:
    """The first index of each run of true values, and the index after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def covered(starts: Ints, stops: Ints, length: int) -> Bools:
    """True from each start up to its stop."""
    edges = np.bincount(starts, minlength=length + 1)[:length]
    return np.cumsum(edges - np.bincount(stops, minlength=length + 1)[:length]) > 0


def crossings(total: Floats, level: float, usual: float) -> tuple[Ints, Ints]:
    """A Schmitt trigger: the runs above halfway from ``usual`` to ``level`` that pass ``level``."""
    starts, stops = runs(total > min((usual + level) / 2, level))
    passed = np.maximum.reduceat(total, starts) > level
    return starts[passed], stops[passed]
