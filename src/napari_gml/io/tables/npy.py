"""NumPy's .npy files, with the header checked before anything is allocated."""

import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io.tables.limits import check_values


def read_header(file: BinaryIO, name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether the order is Fortran's, and the type."""
    try:
        if npy_format.read_magic(file) == (1, 0):
            return npy_format.read_array_header_1_0(file)
        return npy_format.read_array_header_2_0(file)
    except Exception as error:  # numpy passes on whatever parsing the header's text raises
        raise InputError(f"{name} is not a valid .npy file ({error}). Save it again.") from error


def read_npy(path: Path) -> Array:
    """An array of plain numbers."""
    with path.open("rb") as file:
        shape, fortran, dtype = read_header(file, path.name)
        if dtype.kind not in "biuf" or min(shape, default=0) < 0:
            raise InputError(
                f"{path.name} holds no plain numbers (type {dtype}), and pickled objects are not "
                "read. Save a matrix of frames × cells, or give the whole suite2p folder."
            )
        check_values(path.name, math.prod(shape[:1]), math.prod(shape[1:]))
        declared, found = math.prod(shape), (path.stat().st_size - file.tell()) // dtype.itemsize
        if found < declared:
            raise InputError(
                f"{path.name} is cut off: it declares {declared:,} values, and {found:,} were "
                "found. Copy or save it again."
            )
        return np.fromfile(file, dtype, declared).reshape(shape, order="F" if fortran else "C")
