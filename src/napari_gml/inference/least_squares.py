"""The regression by which a null learns its centre and width from the unlinked pairs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import lsq_linear

from napari_gml._utils.arrays import Floats


def bounded_fit(
    values: Floats, terms: Sequence[Floats], weights: Floats, bounds: tuple[ArrayLike, ArrayLike]
) -> Floats:
    """The coefficient of each term by weighted least squares, between a lower and an upper bound.

    ``values``, ``weights`` and each of the ``terms`` have one shape.
    """
    columns = np.array(terms, float).reshape(len(terms), -1)
    weighted = columns * weights.ravel()
    gram = weighted @ columns.T
    scale = np.sqrt(np.diag(gram)) + 1e-150
    root = np.linalg.cholesky(gram / np.outer(scale, scale) + 1e-9 * np.eye(len(terms)))
    target = np.linalg.solve(root, weighted @ values.ravel() / scale)
    limits = (scale * np.asarray(bounds[0]), scale * np.asarray(bounds[1]))
    return lsq_linear(root.T, target, limits, method="bvls").x / scale
