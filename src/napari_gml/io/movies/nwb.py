"""Movies in NWB: an ImageSeries, or one of the types that the schema derives from it."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.text import some_of
from napari_gml.errors import InputError
from napari_gml.io.choices import named
from napari_gml.io.containers.hdf5 import as_text, hdf5_file, number_attribute
from napari_gml.io.formats import Format
from napari_gml.io.movies.datasets import DATASET_SETTINGS, choose_dataset, is_stack
from napari_gml.io.movies.hdf5 import HDF5_SUFFIXES, dataset_track, stamps_in
from napari_gml.io.movies.reading import rescaled
from napari_gml.io.movies.stacks import checked_axes
from napari_gml.io.movies.track import Track, kept_open
from napari_gml.io.units import micrometres, positive, scan_time
from napari_gml.settings import RecordingSettings

# By the words in a type's name, which extensions keep: TwoPhotonSeries, PlanarMicroscopySeries.
_MICROSCOPE = re.compile("Photon|Microscopy")
_PICTURES = re.compile("Photon|Microscopy|Image|Imaging|Optical|^$")


def as_series(track: Track, series: Any) -> Track:
    """The track with the brightness and the times that its group states, in HDF5 or in Zarr."""
    gain, offset = (number_attribute(series["data"], name) for name in ("conversion", "offset"))
    return replace(
        track,
        frames=rescaled(track.frames, gain or 1.0, offset or 0.0),
        fps=positive(number_attribute(series.get("starting_time"), "rate")),
        stamps=stamps_in(series, len(track.frames), "seconds"),
    )


def _holds_movie(path: Path, settings: RecordingSettings) -> bool:
    with hdf5_file(path) as file:
        is_nwb = "nwb_version" in file.attrs
        return is_nwb and bool(named(_movies(file, _series(file)), settings.dataset))


def _read(path: Path, settings: RecordingSettings) -> Track:
    return kept_open(hdf5_file(path), _chosen, path, settings)


def _chosen(file: Any, path: Path, settings: RecordingSettings) -> Track:
    series = _series(file)
    movies = _movies(file, series)
    preferred = [name for name in movies if _MICROSCOPE.search(series[name])]
    among = preferred if preferred and settings.dataset is None else movies
    name = choose_dataset(path.name, among, settings.dataset)
    track = _track(path, file[name], series[name], settings)
    others = tuple(other.removesuffix("/data") for other in series if other != name)
    notes = track.notes + (_choice_notes(path, name, series) if settings.dataset is None else ())
    return replace(track, notes=notes, dataset=name.removesuffix("/data"), left_out=others)


def _series(file: Any) -> dict[str, str]:
    """The type of each time series, by the path of its data."""
    found: dict[str, str] = {}

    def visit(name: str, item: Any) -> None:
        if hasattr(item, "keys") and getattr(item.get("data"), "shape", None) is not None:
            found[f"{name}/data"] = as_text(item.attrs.get("neurodata_type", ""))

    file.visititems(visit)
    return found


def _movies(file: Any, series: dict[str, str]) -> list[str]:
    return [
        name
        for name, kind in series.items()
        if _PICTURES.search(kind)
        and kind != "ImageMaskSeries"
        and (is_stack(file[name].shape) or "external_file" in file[name].parent)
    ]


def _choice_notes(path: Path, name: str, series: dict[str, str]) -> tuple[str, ...]:
    notes = []
    if not _MICROSCOPE.search(series[name]):
        notes.append(
            f"{name.removesuffix('/data')} of {path.name} is read, though it is not marked as a "
            "microscope's movie. Check that it shows cells, not the animal or a stimulus."
        )
    traces = [n.removesuffix("/data") for n, kind in series.items() if kind == "RoiResponseSeries"]
    if traces:
        notes.append(
            f"{path.name} also holds traces ({some_of(traces)}): read them with --dataset."
        )
    return tuple(notes)


def _track(path: Path, data: Any, kind: str, settings: RecordingSettings) -> Track:
    """Time is first. A fourth axis is depth, except that a camera's three colours are put there."""
    group = data.parent
    if not data.size and "external_file" in group:
        rate = number_attribute(group.get("starting_time"), "rate")
        files = [as_text(name) for name in np.ravel(group["external_file"][()])]
        raise InputError(
            f"{path.name} holds no frames: those of {group.name.strip('/')} are in "
            f"{some_of(files)}. Give {'that file' if len(files) == 1 else 'their folder'} instead"
            + (f", with --fps {rate:g}." if rate else ".")
        )
    coloured = data.shape[-1] == 3 and not _MICROSCOPE.search(kind)
    axes = {3: "TYX", 4: "TYXS" if coloured else "TYXZ"}.get(data.ndim)
    track = as_series(dataset_track(path, data, settings, axes), group)
    labels = checked_axes(path.name, data.shape, settings, axes)
    rows_first = labels.index("Y") < labels.index("X")
    first, second = _spacing(group, data.shape[1:3])
    pixel = (second, first) if rows_first else (first, second)
    return replace(track, pixel=pixel, scan_s=_scan_s(group, track.frames.shape[1], rows_first))


def _spacing(group: Any, shape: tuple[int, ...]) -> tuple[float | None, float | None]:
    """In µm, along the first and the second axis of a stored frame."""
    spacing, view = group.get("imaging_plane/grid_spacing"), group.get("field_of_view")
    if getattr(spacing, "shape", None) in ((2,), (3,)):
        unit = as_text(spacing.attrs.get("unit", "meters"))
        return micrometres(spacing[0], unit), micrometres(spacing[1], unit)
    if getattr(view, "shape", None) in ((2,), (3,)):  # writers differ on the order of its sides
        short, long = np.sort(view[:2]) / np.sort(shape)
        if math.isclose(short, long, rel_tol=0.01):
            return micrometres(long, "m"), micrometres(long, "m")
    return None, None


def _scan_s(group: Any, rows: int, rows_first: bool) -> float | None:
    """NeuroConv follows the schema's order of x, y, so its scan runs along the second axis."""
    script = group.file.get("general/source_script")
    if rows_first and script is not None and "neuroconv" in as_text(script[()]).lower():
        return None
    lines_per_s = positive(number_attribute(group, "scan_line_rate"))
    return scan_time(lines_per_s and 1 / lines_per_s, rows)


NWB = Format("an NWB movie", _read, HDF5_SUFFIXES, _holds_movie, DATASET_SETTINGS)
