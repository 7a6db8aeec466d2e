"""The inverse of a Cholesky factor, on several cores at once.

scipy's own wrappers hold the GIL, so LAPACK is called by its address in scipy's Cython module.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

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


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
