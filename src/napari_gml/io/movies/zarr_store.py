"""Zarr folders: a plain array, a group of arrays, or OME-Zarr at its finest scale."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_gml.errors import import_extra
from napari_gml.io.movies.array import array_movie
from napari_gml.io.movies.calibration import micrometres, rate_attribute, rate_of, square_pixel
from napari_gml.io.movies.datasets import choose_dataset, stated_axes
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings

_MARKS = ("zarr.json", ".zarray", ".zgroup")


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _MARKS)


def open_zarr(path: Path, settings: RecordingSettings) -> Movie:
    zarr = import_extra("zarr", "zarr", "Reading Zarr")
    arrays = _arrays(zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r"))
    shapes = {name: array.shape for name, (array, _) in arrays.items()}
    array, described = arrays[choose_dataset(path.name, shapes, settings.dataset)]
    names = {"axes": getattr(array.metadata, "dimension_names", None)}
    axes = stated_axes(described) or stated_axes(array.attrs) or stated_axes(names)

    def is_stored(number: tuple[int, ...]) -> bool:
        return (path / array.path / array.metadata.encode_chunk_key(number)).exists()

    movie = array_movie(array, str(path), settings, axes, is_stored)
    steps = _steps(described)
    fps = rate_of(*steps.get("t", (None, ""))) or rate_attribute({**described, **array.attrs})
    pixel_size, notes = square_pixel(*(micrometres(*steps.get(axis, (None, ""))) for axis in "xy"))
    return replace(movie, fps=fps, pixel_size=pixel_size, notes=movie.notes + notes)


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
    return {
        axis["name"].lower(): (math.prod(scale[number] for scale in scales), axis["unit"])
        for number, axis in enumerate(pyramid.get("axes", ()))
        if scales and isinstance(axis, dict) and "unit" in axis
    }
