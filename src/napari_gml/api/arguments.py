"""Turns whatever a caller passed into what the package takes, or raises an `InputError`."""

import numbers
import os
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from napari_gml._utils.progress import Progress, silent
from napari_gml.errors import InputError


def refusal(name: str, value: Any, wanted: str) -> InputError:
    """The error for an argument that is not what is ``wanted``."""
    shown = repr(value) if isinstance(value, str | numbers.Number | None) else ""
    return InputError(f"{name} is {shown[:60] or f'a {type(value).__name__}'}. Give {wanted}.")


def is_path(value: Any) -> bool:
    """Whether it names a file, and is no data itself."""
    return isinstance(value, str | os.PathLike)


def path_of(name: str, value: Any) -> Path:
    """A file or folder."""
    if not is_path(value) or "\0" in str(value):
        raise refusal(name, value, "a path")
    return Path(value)


def paths_of(name: str, value: Any, wanted: str = "a path or a list of paths") -> list[Path]:
    """One path or several."""
    items = value if isinstance(value, list | tuple) else [value]
    if not all(map(is_path, items)):
        raise refusal(name, value, wanted)
    return [path_of(name, item) for item in items]


def number_of(name: str, value: Any) -> float:
    """Any real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise refusal(name, value, "a number")
    return float(value)


def count_of(name: str, value: Any) -> int:
    """A whole number from 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise refusal(name, value, "1 or more, as a whole number")
    return int(value)


def switch_of(name: str, value: Any) -> bool:
    """True or False; None counts as False."""
    if getattr(value, "ndim", 0) or value not in (True, False, None):
        raise refusal(name, value, "True or False")
    return bool(value)


def text_of(name: str, value: Any) -> str:
    """A string."""
    if not isinstance(value, str):
        raise refusal(name, value, "text")
    return value


def array_of(name: str, value: Any, kind: type | None = None) -> Any:
    """A numpy array, with elements of that ``kind`` if one is given."""
    import numpy as np

    try:
        return np.asarray(value, kind)
    except (TypeError, ValueError):
        raise refusal(name, value, "an array of numbers with rows of one length") from None


def ids_of(value: Any) -> tuple[str, ...]:
    """One id or several, as text or as numbers."""
    is_many = (
        isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", True)
    )
    return () if value is None else tuple(map(str, value if is_many else [value]))


def span_of(flag: str, value: Any) -> tuple[float, float]:
    """Start and end in seconds, from a pair or from text such as "10-70"."""
    from napari_gml.activity.raster import time_range

    return time_range("-".join(ids_of(value)), flag)


def corners_of(crop: Any) -> tuple[float, float, float, float]:
    """Top, left, bottom and right."""
    try:
        top, left, bottom, right = map(float, crop)
    except (TypeError, ValueError):
        raise InputError("Give --crop as four numbers of pixels: top,left,bottom,right.") from None
    return top, left, bottom, right


def shown(progress: Any) -> AbstractContextManager[Progress]:
    """A progress bar for True, the caller's own function, or silence."""
    from napari_gml._utils.console import progress_bar

    if callable(progress):
        return nullcontext(progress)
    return progress_bar() if switch_of("progress", progress) else nullcontext(silent)
