"""HDF5 files, with the attributes that Fiji, ilastik and others give an array."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Bools
from napari_gml.io.choices import named
from napari_gml.io.containers.hdf5 import as_text, check_stored, hdf5_file
from napari_gml.io.formats import Format
from napari_gml.io.movies.axes import Selection
from napari_gml.io.movies.datasets import (
    DATASET_SETTINGS,
    Shapes,
    choose_dataset,
    from_dataset,
    labelled_axes,
    stacks_in,
)
from napari_gml.io.movies.reading import MAX_IMAGES
from napari_gml.io.movies.stacks import array_track, frames_with_chunks
from napari_gml.io.movies.timing import Stamps
from napari_gml.io.movies.track import Track, kept_open
from napari_gml.io.units import positive, rate_attribute
from napari_gml.settings import RecordingSettings

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nwb")


def shapes_in(file: Any) -> Shapes:
    """The shape of each array of numbers, by its path."""
    shapes: Shapes = {}

    def visit(name: str, item: Any) -> None:
        if getattr(item, "shape", None) and item.dtype.kind in "biuf":
            shapes[name] = item.shape

    file.visititems(visit)
    return shapes


def dataset_track(path: Path, data: Any, settings: RecordingSettings, axes: str | None) -> Track:
    """HDF5 gives a fill value for what was never written, so the storage itself is looked at."""
    check_stored(data, path.name)

    def found_of(labels: str, selection: Selection) -> tuple[Bools, tuple[str, ...]]:
        corners: list[tuple[int, ...]] = []
        data.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
        return frames_with_chunks(data, labels, selection, np.array(corners) // data.chunks)[1], ()

    chunked = data.chunks is not None and hasattr(data.id, "chunk_iter")
    return array_track(data, str(path), settings, axes, found_of if chunked else None)


def stamps_in(group: Any, count: int, default_unit: str = "") -> Stamps | None:
    """The array ``timestamps`` in the movie's group, of HDF5 or Zarr, if it is in seconds."""
    stamps = group.get("timestamps")
    if getattr(stamps, "shape", None) != (count,) or count > MAX_IMAGES:
        return None
    if as_text(stamps.attrs.get("unit", default_unit)) not in ("s", "seconds"):
        return None
    return np.asarray(stamps[:], float).__getitem__


def _holds_movie(path: Path, settings: RecordingSettings) -> bool:
    with hdf5_file(path) as file:
        stacks = [] if "nwb_version" in file.attrs else stacks_in(shapes_in(file))
        return bool(named(stacks, settings.dataset))


def _read(path: Path, settings: RecordingSettings) -> Track:
    return kept_open(hdf5_file(path), _track, path, settings)


def _track(file: Any, path: Path, settings: RecordingSettings) -> Track:
    shapes = shapes_in(file)
    name = choose_dataset(path.name, stacks_in(shapes), settings.dataset)
    data = file[name]
    from_matlab = "MATLAB_class" in data.attrs and data.ndim == 3  # y × x × time, backwards
    axes = "TXY" if from_matlab else labelled_axes(data.attrs)
    track = from_dataset(dataset_track(path, data, settings, axes), name, shapes)
    rates = (rate_attribute(holder.attrs) for holder in (data, data.parent, file))
    sides = np.ravel(data.attrs.get("element_size_um", ()))
    return replace(
        track,
        fps=next((rate for rate in rates if rate), None),
        stamps=stamps_in(data.parent, len(track.frames)),
        pixel=(positive(sides[-1]), positive(sides[-2])) if len(sides) > 1 else (None, None),
    )


HDF5 = Format("an HDF5 movie", _read, HDF5_SUFFIXES, _holds_movie, DATASET_SETTINGS)
