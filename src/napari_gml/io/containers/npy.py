"""NumPy's .npy files, with the header checked before anything is allocated."""

import math
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io.limits import check_values


class NpyHeader(NamedTuple):
    """What a .npy file declares."""

    shape: tuple[int, ...]
    fortran: bool  # whether the first axis runs fastest
    dtype: np.dtype[Any]
    start: int  # of the values, in bytes

    @property
    def nbytes(self) -> int:
        """The size of the values."""
        return math.prod(self.shape) * self.dtype.itemsize


def read_header(file: IO[bytes] | Path, source: str) -> NpyHeader:
    """The header of a file; an open one is left at the start of its values."""
    if isinstance(file, Path):
        with file.open("rb") as opened:
            return read_header(opened, source)
    try:
        if npy_format.read_magic(file) == (1, 0):
            return NpyHeader(*npy_format.read_array_header_1_0(file), file.tell())
        return NpyHeader(*npy_format.read_array_header_2_0(file), file.tell())
    except Exception as error:  # numpy passes on whatever parsing the header's text raises
        raise InputError(f"{source} is not a valid .npy file ({error}). Save it again.") from error


def numbers_header(path: Path) -> NpyHeader:
    """The header of a file that holds plain numbers, and all that it declares."""
    shape, _, dtype, start = header = read_header(path, path.name)
    if dtype.kind not in "biuf" or min(shape, default=0) < 0:
        raise InputError(
            f"{path.name} holds no plain numbers (type {dtype}), and pickled objects are not "
            "read. Save a matrix of frames × cells, or give the whole suite2p folder."
        )
    declared, found = math.prod(shape), (path.stat().st_size - start) // dtype.itemsize
    if found < declared:
        check_values(path.name, *shape)
        raise InputError(
            f"{path.name} is cut off: it declares {declared:,} values, and {found:,} were "
            "found. Copy or save it again."
        )
    return header


def read_npy(path: Path) -> Array:
    """An array of plain numbers."""
    shape, fortran, dtype, start = numbers_header(path)
    check_values(path.name, *shape)
    values = np.fromfile(path, dtype, math.prod(shape), offset=start)
    return values.reshape(shape, order="F" if fortran else "C")
