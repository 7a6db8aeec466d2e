"""NumPy's .npy files, with the header checked before anything is allocated."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io.tables.refusals import check_values


def read_header(file: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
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
        shape, fortran, dtype = _checked_header(file, path)
        check_values(path.name, math.prod(shape[:1]), math.prod(shape[1:]))
        values = np.fromfile(file, dtype, math.prod(shape))
    return values.reshape(shape, order="F" if fortran else "C")


def npy_layout(path: Path) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with path.open("rb") as file:
        shape, _, dtype = _checked_header(file, path)
    return shape, dtype


def npy_rows(path: Path, rows: Iterable[int]) -> Iterator[Array]:
    """Some rows of a matrix, without the rest of it in memory."""
    with path.open("rb") as file:
        shape, fortran, dtype = _checked_header(file, path)
        start, whole = file.tell(), read_npy(path) if fortran else None
        for row in rows:
            file.seek(start + int(row) * shape[1] * dtype.itemsize)
            yield np.fromfile(file, dtype, shape[1]) if whole is None else whole[row]


def _checked_header(file: BinaryIO, path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    shape, fortran, dtype = read_header(file, path.name)
    if dtype.kind not in "biuf" or min(shape, default=0) < 0:
        raise InputError(
            f"{path.name} holds no plain numbers (type {dtype}), and pickled objects are not "
            "read. Save a matrix of frames × cells, or give the whole suite2p folder."
        )
    declared, found = math.prod(shape), (path.stat().st_size - file.tell()) // dtype.itemsize
    if found < declared:
        check_values(path.name, math.prod(shape[:1]), math.prod(shape[1:]))
        raise InputError(
            f"{path.name} is cut off: it declares {declared:,} values, and {found:,} were "
            "found. Copy or save it again."
        )
    return shape, fortran, dtype
