"""Zarr folders: a plain array, a group of arrays, NWB, or OME-Zarr at its finest scale."""

import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Bools, Ints
from napari_gml._utils.text import some_of
from napari_gml.io.containers import variables
from napari_gml.io.formats import Format
from napari_gml.io.movies.axes import Selection
from napari_gml.io.movies.datasets import (
    DATASET_SETTINGS,
    choose_dataset,
    from_dataset,
    labelled_axes,
    stacks_in,
)
from napari_gml.io.movies.nwb import as_series
from napari_gml.io.movies.stacks import array_track, frames_with_chunks
from napari_gml.io.movies.track import Track
from napari_gml.io.units import micrometres, rate_attribute, rate_of
from napari_gml.settings import RecordingSettings

_CHUNK_KEY = re.compile(r"(?:c[./\\])?(\d+(?:[./\\]\d+)*)")


def is_zarr(path: Path, settings: RecordingSettings | None = None) -> bool:
    """Whether it is a Zarr store, or named like one."""
    return path.suffix.lower() == ".zarr" or variables.is_zarr(path)


def _read(path: Path, settings: RecordingSettings) -> Track:
    root = variables.open_zarr(path)
    arrays, is_nwb = _arrays(root), "nwb_version" in root.attrs
    shapes = {name: array.shape for name, (array, _) in arrays.items()}
    name = choose_dataset(path.name, stacks_in(shapes), settings.dataset)
    array, described = arrays[name]
    names = {"dimension_names": getattr(array.metadata, "dimension_names", None)}
    axes = labelled_axes(described) or labelled_axes(array.attrs) or labelled_axes(names)
    if is_nwb:
        axes = "TYXZ"[: array.ndim]

    def found_of(labels: str, selection: Selection) -> tuple[Bools, tuple[str, ...]]:
        """Zarr does not store a chunk that holds only the fill value, so one may be absent."""
        stored = _stored_chunks(path / array.path, array.ndim)
        written, whole = frames_with_chunks(array, labels, selection, stored)
        partial = (np.flatnonzero(written & ~whole) + 1).tolist()
        note = (
            f"A part of frame {some_of(partial)} is not stored, which in Zarr means that all of "
            f"its pixels are {array.fill_value or 0}. If they were not, copy {path.name} again."
        )
        return written, (note,) * bool(partial)

    track = from_dataset(array_track(array, str(path), settings, axes, found_of), name, shapes)
    if "datasets" in described:  # the last name in its path is only the finest scale's number
        track = replace(track, dataset=name.rpartition("/")[0])
    if is_nwb:
        return as_series(track, root[name.rpartition("/")[0]])
    steps = _steps(described)
    width, height = (micrometres(*steps.get(axis, (None, ""))) for axis in "XY")
    fps = rate_of(*steps.get("T", (None, ""))) or rate_attribute({**described, **array.attrs})
    return replace(track, fps=fps, pixel=(width, height))


def _stored_chunks(folder: Path, ndim: int) -> Ints:
    """A row for each chunk's file: its number along each axis."""
    rows = []
    for parent, _, files in os.walk(folder, followlinks=True):
        inside = Path(parent).relative_to(folder).parts
        keys = (_CHUNK_KEY.fullmatch("/".join((*inside, name))) for name in files)
        rows += [numbers for key in keys if key and len(numbers := re.split(r"\D", key[1])) == ndim]
    return np.array(rows, np.int64).reshape(-1, ndim)


def _arrays(node: Any, inherited: dict[str, Any] | None = None) -> dict[str, tuple[Any, Any]]:
    """Each array by its path, with what its group says of it."""
    if hasattr(node, "shape"):
        return {node.path: (node, inherited or {})}
    attributes = dict(node.attrs)
    if pyramids := attributes.get("ome", attributes).get("multiscales"):
        return _arrays(node[pyramids[0]["datasets"][0]["path"]], pyramids[0])
    found: dict[str, tuple[Any, Any]] = {}
    for _, child in sorted(node.members(), key=lambda member: member[0]):
        found |= _arrays(child, attributes)
    return found


def _steps(pyramid: dict[str, Any]) -> dict[str, tuple[float, str]]:
    """The step along each OME-Zarr axis. One without a unit is a placeholder, and is left out."""
    if "datasets" not in pyramid:
        return {}
    transforms = [
        transform
        for holder in (pyramid["datasets"][0], pyramid)
        for transform in holder.get("coordinateTransformations", ())
    ]
    scales = [transform["scale"] for transform in transforms if "scale" in transform]
    letters = labelled_axes(pyramid) or ""
    return {
        letters[number]: (math.prod(scale[number] for scale in scales), axis["unit"])
        for number, axis in enumerate(pyramid.get("axes", ()))
        if scales and isinstance(axis, dict) and "unit" in axis
    }


ZARR = Format("a Zarr movie", _read, (), is_zarr, DATASET_SETTINGS)
