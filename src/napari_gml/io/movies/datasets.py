"""What HDF5, MAT and Zarr share: named arrays, one of which is the movie."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from napari_gml.errors import InputError
from napari_gml.io.choices import choose
from napari_gml.io.containers.hdf5 import as_text
from napari_gml.io.movies.stacks import STACK_SETTINGS
from napari_gml.io.movies.track import Track

DATASET_SETTINGS = STACK_SETTINGS | {"dataset"}
Shapes = dict[str, tuple[int, ...]]
_AXIS_WORDS = {
    **dict.fromkeys(("time", "times", "frame", "frames"), "T"),
    **dict.fromkeys(("channel", "channels"), "C"),
    **dict.fromkeys(("plane", "planes", "depth"), "Z"),
    **dict.fromkeys(("height", "row", "rows"), "Y"),
    **dict.fromkeys(("width", "column", "columns"), "X"),
    "position": "P",
}


def is_stack(shape: tuple[int, ...]) -> bool:
    """Whether an array may be a movie; with fewer real axes it is a table or an image."""
    return sum(size > 1 for size in shape) > 2


def stacks_in(shapes: Shapes) -> list[str]:
    """The arrays that may be movies. An image_mask is NWB's stack of ROIs."""
    return [n for n, shape in shapes.items() if is_stack(shape) and not n.endswith("image_mask")]


def choose_dataset(file_name: str, present: list[str], wanted: str | None) -> str:
    """The movie that --dataset names, or the only one."""
    if not present:
        raise InputError(f"{file_name} holds no array of time × y × x. Save the movie as one.")
    return choose(file_name, "movie", present, wanted)


def from_dataset(track: Track, name: str, shapes: Shapes) -> Track:
    """Name the array that was read, and the tables and stacks that were not."""
    others = [n for n, shape in shapes.items() if n != name and sum(s > 1 for s in shape) > 1]
    return replace(track, dataset=name, left_out=tuple(others))


def labelled_axes(attributes: Mapping[str, Any]) -> str | None:
    """A letter for each axis, from the attributes in which writers name them."""
    with suppress(KeyError, TypeError, ValueError):  # ilastik's
        return "".join(_letter(a["key"]) for a in json.loads(attributes["axistags"])["axes"])
    for key in ("axes", "DIMENSION_LABELS", "_ARRAY_DIMENSIONS", "dimension_names"):
        names = attributes.get(key)
        if isinstance(names, str | bytes):
            return as_text(names)
        if isinstance(names, list | tuple | np.ndarray):
            return "".join(map(_letter, names))
    return None


def _letter(axis: Any) -> str:
    """OME-Zarr's axes are records, whose type counts before their name."""
    if isinstance(axis, dict):
        return _AXIS_WORDS.get(str(axis.get("type"))) or _letter(axis.get("name"))
    word = as_text(axis).lower()
    return word.upper() if len(word) == 1 else _AXIS_WORDS.get(word, "?")
