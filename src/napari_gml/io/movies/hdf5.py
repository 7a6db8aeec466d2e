"""HDF5, and NWB, which is HDF5 with fixed names for the frame rate and pixel size."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError, import_extra
from napari_gml.io.movies.array import IsStored, array_movie
from napari_gml.io.movies.calibration import (
    micrometres,
    positive,
    rate_attribute,
    square_pixel,
    timing,
)
from napari_gml.io.movies.datasets import (
    Shapes,
    as_text,
    choose_dataset,
    movie_datasets,
    stated_axes,
)
from napari_gml.io.movies.refusals import MAX_IMAGES, reading
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings


def holds_hdf5_movie(path: Path, settings: RecordingSettings) -> bool:
    with reading(path.name), _open(path) as file:
        return bool(movie_datasets(_shapes(file), settings.dataset))


def open_hdf5(path: Path, settings: RecordingSettings) -> Movie:
    with ExitStack() as on_failure:
        file = on_failure.enter_context(_open(path))
        data = file[choose_dataset(path.name, _shapes(file), settings.dataset)]
        if data.external or data.is_virtual:
            raise InputError(
                f"{path.name} only points to frames in other files. Give those files themselves."
            )
        movie = array_movie(data, str(path), settings, _axes(data), _stored_chunks(data))
        fps, timing_notes = timing(_times(data), _stated_rate(data))
        pixel_size, pixel_notes = square_pixel(*_pixel(data))
        notes = movie.notes + timing_notes + pixel_notes
        close = on_failure.pop_all().close
        return replace(movie, fps=fps, pixel_size=pixel_size, notes=notes, close=close)


def _open(path: Path) -> Any:
    h5py = import_extra("h5py", "hdf5", "Reading HDF5 and NWB")
    try:
        return h5py.File(path, "r")
    except OSError as error:
        sizes = re.search(r"truncated file: eof = (\d+).*stored_eof = (\d+)", str(error))
        if sizes is None:
            raise
        raise InputError(
            f"{path.name} is cut off: {sizes[2]} bytes declared, {sizes[1]} found, and HDF5 "
            "gives no frames from such a file. Copy it again from the original."
        ) from error


def _shapes(file: Any) -> Shapes:
    shapes: Shapes = {}

    def visit(name: str, item: Any) -> None:
        if getattr(item, "shape", None) and item.dtype.kind in "biuf":
            shapes[name] = item.shape

    file.visititems(visit)
    return shapes


def _axes(data: Any) -> str | None:
    if "MATLAB_class" in data.attrs and data.ndim == 3:  # y × x × time, stored backwards
        return "TXY"
    if "nwb_version" in data.file.attrs and data.ndim == 4:
        return "TYXS" if data.shape[-1] == 3 else "TYXZ"
    return stated_axes(data.attrs)


def _stored_chunks(data: Any) -> IsStored | None:
    if data.chunks is None or not hasattr(data.id, "chunk_iter"):
        return None
    corners: set[tuple[int, ...]] = set()
    data.id.chunk_iter(lambda chunk: corners.add(chunk.chunk_offset))
    chunks = data.chunks
    return lambda number: tuple(n * size for n, size in zip(number, chunks, strict=True)) in corners


def _stated_rate(data: Any) -> float | None:
    start = data.parent.get("starting_time")
    if start is not None:
        return positive(start.attrs.get("rate"))
    rates = (rate_attribute(holder.attrs) for holder in (data, data.parent, data.file))
    return next((rate for rate in rates if rate), None)


def _times(data: Any) -> Floats | None:
    """NWB's time stamps, which are in seconds. Elsewhere their unit must be stated."""
    stamps = data.parent.get("timestamps")
    if getattr(stamps, "shape", None) != data.shape[:1] or data.shape[0] > MAX_IMAGES:
        return None
    unit = as_text(stamps.attrs.get("unit", "seconds" if "nwb_version" in data.file.attrs else ""))
    return np.asarray(stamps[()], float) if unit in ("s", "seconds") else None


def _pixel(data: Any) -> tuple[float | None, float | None]:
    """Width and height: NWB's grid spacing, or the attribute that Fiji and ilastik use."""
    spacing = data.parent.get("imaging_plane/grid_spacing")
    if spacing is not None and spacing.shape in ((2,), (3,)):
        unit = as_text(spacing.attrs.get("unit", "meters"))
        return micrometres(spacing[1], unit), micrometres(spacing[0], unit)
    sides = np.ravel(data.attrs.get("element_size_um", ()))
    return (positive(sides[-1]), positive(sides[-2])) if len(sides) > 1 else (None, None)
