"""Inverses by way of a Cholesky factor. That of the factor itself runs on several cores at once.

scipy's own wrappers hold the GIL, so LAPACK is called by its address in scipy's Cython module.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address
from scipy import linalg

from napari_gml._utils.arrays import Floats


def inverse_factor(packed: Floats, added: Floats, growth: float) -> Floats | None:
    """U⁻¹, where UᵀU is a matrix with its diagonal times ``growth``, plus ``added``.

    ``packed`` is its upper triangle, column by column. None if it is not positive definite.
    """
    width = len(added)
    packed, square = np.ascontiguousarray(packed, np.float32), np.zeros((width, width), np.float32)
    size, failed = ctypes.c_int(width), ctypes.c_int(0)
    order, data, status = ctypes.byref(size), square.ctypes.data, ctypes.byref(failed)
    _routine("stpttr", 6)(b"U", order, packed.ctypes.data, data, order, status)
    square.flat[:: width + 1] = square.diagonal() * growth + added
    _routine("spotrf", 5)(b"U", order, data, order, status)
    if failed.value:
        return None
    _routine("strtri", 6)(b"U", b"N", order, data, order, status)
    return square.T  # LAPACK stores column by column


def symmetric_inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, of which only the upper triangle is read."""
    factor = linalg.cholesky(matrix)
    upper, _ = linalg.get_lapack_funcs("potri", [factor])(factor, overwrite_c=True)
    return upper + np.triu(upper, 1).T


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
