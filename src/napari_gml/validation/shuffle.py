"""The null of every check of the links: the same links, between other cells as far apart.

Neighbours fire together with or without a link, so any short links would describe some of a
recording. Only links that beat this shuffle say which cells are joined.
"""

import numpy as np
from scipy.spatial.distance import pdist

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.model.activity import Activity

_MIN_BAND = 20  # pairs
_NEEDED_SD = 3.0


class Shuffle:
    """The pairs of included cells, in bands of distance, within modules and between them apart.

    A band holds as many pairs as there are cells. With no positions, any pair is as good.
    """

    def __init__(self, activity: Activity) -> None:
        cells = np.flatnonzero(activity.included_cells)
        ends = cells[np.array(np.triu_indices(len(cells), 1))]
        crosses = np.zeros(ends.shape[1], bool)
        if activity.modules is not None:
            crosses = activity.modules[ends[0]] != activity.modules[ends[1]]
        distances, size = np.zeros(len(crosses)), len(crosses)
        if activity.positions_um is not None:
            distances, size = pdist(activity.positions_um[cells]), max(len(cells), _MIN_BAND)
        ties = np.random.default_rng(0).permutation(len(crosses))  # a grid has many
        order = ties[np.lexsort((distances[ties], crosses[ties]))]
        self._ends = ends[:, order]
        self._bands = 2 * (np.arange(len(order)) // size) + crosses[order]

    def of(self, weights: Floats, seed: int = 0) -> Floats:
        """Cells × cells, with each pair's two weights moved to a random pair of its band."""
        rng, moved = np.random.default_rng(seed), np.zeros_like(weights)
        ends = self._ends[:, np.lexsort((rng.random(len(self._bands)), self._bands))]
        first, second = np.where(rng.random(ends.shape[1]) < 0.5, ends, ends[::-1])
        moved[first, second] = weights[*self._ends]
        moved[second, first] = weights[*self._ends[::-1]]
        return moved

    def against(self, links: Bools, values: Floats | Bools) -> tuple[float, bool]:
        """What shuffled links would sum of ``values``, on average, and whether these sum more.

        A pair counts once, with the larger of its two values. In a network too small for any
        shuffle to differ much, any sum above 0 is more.
        """
        linked = (links | links.T)[*self._ends]
        value = np.maximum(values, values.T)[*self._ends].astype(float)
        sizes = np.maximum(np.bincount(self._bands), 1)
        shares, means, squares = (
            np.bincount(self._bands, each) / sizes for each in (linked, value, value**2)
        )
        mean = float(sizes * shares @ means)
        variance = max(float(sizes * shares * (1 - shares) @ (squares - means**2)), 0.0)
        needed = mean + _NEEDED_SD * np.sqrt(variance) if len(value) >= _MIN_BAND else 0
        return mean, bool(value @ linked > needed + 1e-9)
