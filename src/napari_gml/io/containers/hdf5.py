"""HDF5, which is also what NWB and MATLAB 7.3 are stored in."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError, import_extra
from napari_gml.io.limits import check_values, parsing, unwritten

SURELY_WRITTEN = 10**7  # values; a smaller array is cheap to read, and may rightly be all zero
_MARK = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    """Whether the file starts as HDF5 does, perhaps behind MATLAB's header of 512 bytes."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(520)
    return _MARK in (head[:8], head[512:])


def hdf5_file(path: Path) -> Any:
    """The open `h5py.File`, which the caller closes."""
    h5py = import_extra("h5py", "hdf5", "Reading HDF5, NWB and MATLAB 7.3")
    try:
        return h5py.File(path, "r")
    except OSError as error:
        sizes = re.search(r"truncated file: eof = (\d+).*stored_eof = (\d+)", str(error))
        if sizes is None:
            raise
        raise InputError(
            f"{path.name} is cut off: {sizes[2]} bytes declared, {sizes[1]} found, and HDF5 "
            "gives nothing from such a file. Copy it again from the original."
        ) from error


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """The open file, for a block in which any fault counts as damage."""
    with parsing(path, "a MATLAB or HDF5 file"), hdf5_file(path) as file:
        yield file


def hdf5_has(path: Path, *names: str) -> bool:
    """Whether it is an HDF5 file with all these members or attributes."""
    if not is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return all(name in file or name in file.attrs for name in names)


def check_stored(item: Any, source: str) -> None:
    """Refuse a dataset that is kept in other files, or for which HDF5 would make up the values."""
    if item.external or item.is_virtual:
        raise InputError(f"{source} only points to {item.name} in other files. Give those files.")
    if item.size > 1000 and not item.id.get_storage_size():
        raise unwritten(source, item.shape)


def read_dataset(item: Any, source: str) -> Array:
    """A whole dataset, unless it is huge or mostly absent."""
    check_values(source, *item.shape)
    check_stored(item, source)
    is_large = item.size > SURELY_WRITTEN and item.chunks
    if is_large and item.id.get_num_chunks() * math.prod(item.chunks) < item.size / 2:
        raise unwritten(source, item.shape)
    return np.asarray(item[()])


def as_text(value: Any) -> str:
    """A string, which HDF5 may hand over as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def number_attribute(holder: Any, name: str) -> float | None:
    """A finite number. One of 32 bits stands for its shortest decimal: 0.1, not 0.10000000149."""
    value = None if holder is None else holder.attrs.get(name)
    number = math.nan if value is None else float(str(np.ravel(value)[0]))
    return number if math.isfinite(number) else None
