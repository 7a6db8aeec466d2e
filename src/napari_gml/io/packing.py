"""Nested dataclasses as JSON and named arrays, and back, guided by their type hints.

Only the classes that the hints name are ever built, whatever a file says.
"""

import math
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array

_NOT_FINITE = ("nan", "inf", "-inf")  # JSON has no such numbers, so they are written as text


def pack(value: Any, path: str, store: Callable[[str, Array], str]) -> Any:
    """``value`` as JSON data. Each array goes to ``store``, and leaves the name that it gets."""
    if isinstance(value, np.ndarray):
        return store(path, value)
    if is_dataclass(value):
        value = {item.name: getattr(value, item.name) for item in fields(value)}
    if isinstance(value, dict):
        return {name: pack(part, f"{path}.{name}", store) for name, part in value.items()}
    if isinstance(value, tuple | list):
        return [pack(part, f"{path}.{index}", store) for index, part in enumerate(value)]
    if isinstance(value, np.generic):
        value = value.item()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def unpack(hint: Any, data: Any, path: str, fetch: Callable[[str], Array]) -> Any:
    """The inverse of `pack`. Raises ValueError where ``data`` does not fit ``hint``."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):  # always "something or None"
        return None if data is None else unpack(arguments[0], data, path, fetch)
    if _is_array(hint) and isinstance(data, str):
        return fetch(path)
    if isinstance(hint, type) and is_dataclass(hint) and isinstance(data, dict):
        return hint(**_unpack_fields(hint, data, path, fetch))
    if origin is dict and isinstance(data, dict):
        return {k: unpack(arguments[1], part, f"{path}.{k}", fetch) for k, part in data.items()}
    if origin is tuple and isinstance(data, list):
        return tuple(unpack(arguments[0], v, f"{path}.{i}", fetch) for i, v in enumerate(data))
    if hint is float and (type(data) in (int, float) or data in _NOT_FINITE):
        return float(data)
    if hint in (bool, int, str) and type(data) is hint:
        return data
    raise ValueError(f"'{path}' is missing or of the wrong kind")


def _is_array(hint: Any) -> bool:
    return typing.get_origin(hint) is typing.get_origin(Array)


def _unpack_fields(
    record: type, data: Mapping[str, Any], path: str, fetch: Callable[[str], Array]
) -> dict[str, Any]:
    """A field that an older file lacks keeps its default."""
    hints = typing.get_type_hints(record)
    return {
        item.name: unpack(hints[item.name], data.get(item.name), f"{path}.{item.name}", fetch)
        for item in fields(record)
        if item.name in data or (item.default is MISSING and item.default_factory is MISSING)
    }
