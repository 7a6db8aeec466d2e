"""The .npz container: written quickly, and read without believing what it claims."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.io.containers.npy import NpyHeader

_MAX_DEFLATION = 1032  # the deflate format cannot shrink data further than this
_MAX_TEXT_BYTES = 2**28
_SMALL_BYTES = 2**16


def write_npz(path: Path, arrays: Mapping[str, Array]) -> None:
    """Like `numpy.savez`, but deflating all except large float arrays, which barely shrink."""
    with zipfile.ZipFile(path, "w", compresslevel=1) as archive:
        for name, array in arrays.items():
            noisy = array.dtype.kind == "f" and array.nbytes > _SMALL_BYTES
            archive.compression = zipfile.ZIP_STORED if noisy else zipfile.ZIP_DEFLATED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)


def entry_names(archive: zipfile.ZipFile) -> list[str]:
    return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]


def read_header(archive: zipfile.ZipFile, name: str, file_bytes: int) -> NpyHeader:
    """An entry's header, once it is clear that a file of this size can hold such an array."""
    info = archive.getinfo(f"{name}.npy")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"'{name}' is compressed in a way that .npz files never are")
    with archive.open(info) as entry:
        if np.lib.format.read_magic(entry) != (1, 0):  # later ones serve structured arrays
            raise ValueError(f"'{name}' is not a plain array")
        header = NpyHeader(*np.lib.format.read_array_header_1_0(entry), entry.tell())
    shape, dtype, stored = header.shape, header.dtype, info.file_size - header.start
    if dtype.kind not in "biufU" or not dtype.itemsize or min(shape, default=0) < 0:
        raise ValueError(f"'{name}' is not a plain array of numbers or text")
    deflation = _MAX_DEFLATION if info.compress_type == zipfile.ZIP_DEFLATED else 1
    if header.nbytes != stored or stored > deflation * min(info.compress_size, file_bytes):
        raise ValueError(f"'{name}' claims {header.nbytes:,} bytes that the file does not hold")
    if dtype.kind == "U" and header.nbytes > _MAX_TEXT_BYTES:
        raise ValueError(f"'{name}' claims {header.nbytes:,} bytes of text")
    return header


def read_array(archive: zipfile.ZipFile, name: str) -> Array:
    """An entry's array in this machine's byte order. Reading it all verifies its checksum."""
    with archive.open(f"{name}.npy") as entry:
        array = np.lib.format.read_array(entry, allow_pickle=False)
    return array.astype(array.dtype.newbyteorder("="), copy=False)
