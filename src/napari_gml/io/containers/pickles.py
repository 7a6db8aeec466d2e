"""Read suite2p's and Cellpose's pickled .npy files without running anything that they name.

Not even numpy's constructors are called, since a crafted state can make them treat bytes as
pointers. Each allowed name stands for an inert record, and arrays are built from checked bytes.
"""

import io
import pickle
import pickletools
import re
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml.errors import InputError
from napari_gml.io.containers.npy import read_header
from napari_gml.io.limits import MAX_PACKED_BYTES, check_bytes

_ALLOWED = re.compile(
    r"numpy\.(ndarray|dtype)|numpy\._?core\.multiarray\.(_reconstruct|scalar)"
    r"|datetime\.(datetime|date|timedelta|timezone)|pathlib\.(_local\.)?(Pure)?(Posix|Windows)?Path"
    r"|(builtins|__builtin__)\.(range|slice|set|complex|bytes)|_codecs\.encode"
)
_NUMERIC_TYPE = re.compile(r"b1|[iu][1248]|f[248]")


class _Record:
    """The arguments and the state that a pickle would have given to an object."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type[_Record]:
        if not _ALLOWED.fullmatch(f"{module}.{name}"):
            raise pickle.UnpicklingError(f"it names {module}.{name}, which was not run")
        return _Record


def read_pickled(path: Path, remedy: str) -> list[Any]:
    """The items of an array of Python objects. Pass what they hold through `unpacked`."""
    check_bytes(path.name, path.stat().st_size, MAX_PACKED_BYTES)
    with path.open("rb") as file:
        read_header(file, path.name)
        data = file.read()
    try:
        for opcode, argument, position in pickletools.genops(data):
            # The unpickler would set aside memory for every memo slot up to this one.
            if opcode.name in ("PUT", "LONG_BINPUT") and int(argument or 0) > (position or 0):
                raise pickle.UnpicklingError("it claims more objects than it holds")
        items = _Unpickler(io.BytesIO(data)).load().state[4]
        if not isinstance(items, list):
            raise pickle.UnpicklingError("it is no array of objects")
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise InputError(
            f"{path.name} is damaged, or holds more than plain arrays and values ({error}). "
            + remedy
        ) from error
    return items


def unpacked(value: Any) -> Any:
    """A numeric array or scalar for its record, None for other records; plain values stay."""
    if not isinstance(value, _Record):
        return value
    try:
        if value.state is None:
            return np.frombuffer(_bytes(value.arguments[1]), _dtype(value.arguments[0])).item()
        _, shape, dtype, fortran, data = value.state
        return np.frombuffer(_bytes(data), _dtype(dtype)).reshape(
            shape, order="F" if fortran else "C"
        )
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError):
        return None


def _bytes(data: Any) -> Any:
    """NumPy before 1.17 pickled bytes as text to be encoded."""
    return data.arguments[0].encode("latin1") if isinstance(data, _Record) else data


def _dtype(record: _Record) -> np.dtype[Any]:
    if not _NUMERIC_TYPE.fullmatch(record.arguments[0]):
        raise TypeError("not numeric")
    return np.dtype((">" if record.state[1] == ">" else "<") + record.arguments[0])
