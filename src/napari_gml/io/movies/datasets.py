"""What HDF5 and Zarr share: a tree of named arrays with free-form attributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_gml._utils.text import some_of
from napari_gml.errors import InputError

Shapes = dict[str, tuple[int, ...]]
_AXIS_WORDS = {"time": "T", "frame": "T", "channel": "C", "plane": "Z", "position": "P"}


def is_stack(shape: tuple[int, ...]) -> bool:
    """Whether an array may be a movie; with fewer real axes it is a table or an image."""
    return sum(size > 1 for size in shape) > 2


def movie_datasets(shapes: Shapes, wanted: str | None) -> list[str]:
    """The names of the stacks, or of those that ``wanted`` names by a part of their path."""
    names = [name for name, shape in shapes.items() if is_stack(shape)]
    if wanted is None:
        return [name for name in names if not name.endswith("image_mask")]  # NWB's ROIs
    part = wanted.strip("/")
    return [part] if part in names else [name for name in names if f"/{part}/" in f"/{name}/"]


def choose_dataset(file_name: str, shapes: Shapes, wanted: str | None) -> str:
    names = movie_datasets(shapes, wanted)
    if len(names) == 1:
        return names[0]
    present = movie_datasets(shapes, None)
    if not present:
        raise InputError(f"{file_name} holds no array of time × y × x. Save the movie as one.")
    problem = "holds several movies" if names else f"has no movie named '{wanted}'"
    raise InputError(f"{file_name} {problem}. Give --dataset one of: {some_of(present, 12)}.")


def stated_axes(attributes: Mapping[str, Any]) -> str | None:
    """A letter for each axis, from the attributes in which writers name them."""
    for key in ("axes", "DIMENSION_LABELS", "_ARRAY_DIMENSIONS"):
        names = attributes.get(key)
        if isinstance(names, str | bytes):
            return as_text(names)
        if isinstance(names, list | tuple | np.ndarray):
            words = [as_text(n.get("name") if isinstance(n, dict) else n).lower() for n in names]
            return "".join(word if len(word) == 1 else _AXIS_WORDS.get(word, "?") for word in words)
    return None


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
