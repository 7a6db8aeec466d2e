"""Which reader a path goes to, and what is asked of every movie."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml.errors import InputError
from napari_gml.io.movies.array import array_movie
from napari_gml.io.movies.avi import open_avi
from napari_gml.io.movies.axes import ChoiceNeeded
from napari_gml.io.movies.calibration import allowed
from napari_gml.io.movies.dcimg import open_dcimg
from napari_gml.io.movies.folder import in_order, name_pattern, one_recording, picked_by_name
from napari_gml.io.movies.hdf5 import holds_hdf5_movie, open_hdf5
from napari_gml.io.movies.his import open_his
from napari_gml.io.movies.nd2_file import open_nd2
from napari_gml.io.movies.npy import holds_npy_movie, open_npy
from napari_gml.io.movies.refusals import reading
from napari_gml.io.movies.series import join_files
from napari_gml.io.movies.tiff import open_tiff, tiff_set
from napari_gml.io.movies.zarr_store import is_zarr, open_zarr
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings

_TIFF = (".tif", ".tiff", ".btf", ".tf8", ".tf2", ".stk")
_HDF5 = (".h5", ".hdf5", ".hdf", ".nwb")
_READERS: dict[str, Callable[[Path, RecordingSettings], Movie]] = {
    **dict.fromkeys(_TIFF, open_tiff),
    ".npy": open_npy,
    **dict.fromkeys(_HDF5, open_hdf5),
    ".zarr": open_zarr,
    ".nd2": open_nd2,
    ".avi": open_avi,
    ".his": open_his,
    ".dcimg": open_dcimg,
}
MOVIE_SUFFIXES = tuple(_READERS)
_DEFAULTS = RecordingSettings()


def is_movie(path: str | Path, settings: RecordingSettings = _DEFAULTS) -> bool:
    """Whether ``path`` is for `open_movie` and not for the readers of tables."""
    path = Path(path)
    if path.is_dir() and not is_zarr(path):
        return not _is_suite2p(path) and any(is_movie(file) for file in _movie_files(path))
    if path.suffix.lower() == ".npy":
        return holds_npy_movie(path)
    if path.suffix.lower() in _HDF5:
        return holds_hdf5_movie(path, settings)
    return path.is_dir() or path.suffix.lower() in _READERS


def open_movie(
    path: str | Path | Sequence[str | Path], settings: RecordingSettings = _DEFAULTS
) -> Movie:
    """Open a file, a folder of numbered files, or a list of files. No frames are loaded."""
    paths = [Path(path)] if isinstance(path, str | Path) else in_order(map(Path, path))
    for each in paths:
        if not each.exists():
            raise InputError(f"There is no file or folder {each}. Check the path.")
    first = paths[0]
    with reading(first.name):
        if len(paths) > 1:
            return _checked(_open_series(first.parent, paths, settings))
        if first.is_dir() and not is_zarr(first):
            files = one_recording(
                first, _movie_files(first), settings.dataset, _is_still, _parts_of
            )
            if settings.dataset and settings.dataset.casefold() in files[0].name.casefold():
                settings = replace(settings, dataset=None)
            return _checked(replace(_open_series(first, files, settings), source=str(first)))
        return _checked(_open_with_siblings(first, settings))


def as_movie(
    array: Any,
    source: str = "",
    settings: RecordingSettings = _DEFAULTS,
    *,
    fps: float | None = None,
    pixel_size: float | None = None,
    axes: str | None = None,
) -> Movie:
    """Check any array, such as a napari layer's data, and give it lazily as time × y × x.

    ``axes`` has a letter of TCZPSYX for each axis. Without it the last two are y and x, or the
    two before a last axis of colours, and the longest of the others is time.
    """
    if not (hasattr(array, "shape") and hasattr(array, "dtype")):
        array = np.asarray(array)
    movie = array_movie(array, source, settings, axes)
    return _checked(replace(movie, fps=fps, pixel_size=pixel_size))


def _open_file(path: Path, settings: RecordingSettings) -> Movie:
    reader = open_zarr if is_zarr(path) else _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(
            f"{path.name} is not in a known movie format ({', '.join(MOVIE_SUFFIXES)}). "
            "Export it as TIFF, for example with Fiji."
        )
    with reading(path.name):
        return reader(path, settings)


def _open_with_siblings(path: Path, settings: RecordingSettings) -> Movie:
    """A single image among others that are numbered like it stands for the whole series."""
    movie = _open_file(path, settings)
    if len(movie.frames) > 1 or len(movie.frames.files) > 1:
        return movie
    siblings = [p for p in _movie_files(path.parent) if name_pattern(p) == name_pattern(path)]
    if len(siblings) < 3 or not all(map(_is_still, siblings[:3])):
        return movie
    movie.close()
    series = _open_series(path.parent, in_order(siblings), settings)
    note = f"{path.name} is one image, so the {len(series.frames.files)} files like it are read."
    return replace(series, source=str(path), notes=(note, *series.notes))


def _open_series(folder: Path, paths: list[Path], settings: RecordingSettings) -> Movie:
    """Files that name each other as parts are opened as one, so no frame is counted twice."""
    members = _parts_of(paths[0])
    if len(members) > 1:
        if strangers := set(paths) - set(members):
            raise InputError(
                f"{folder.name} holds several recordings: {min(strangers).name} is not a part of "
                f"{paths[0].name}. Give one file; its other parts are found."
            )
        return open_tiff(paths[0], settings, whole_set=True)
    paths, rest = picked_by_name(folder.name, paths, settings)
    if len(paths) == 1:
        return _open_file(paths[0], rest)
    return join_files(paths, lambda path: _open_file(path, rest))


def _parts_of(path: Path) -> list[Path]:
    if path.suffix.lower() in _TIFF:
        with suppress(InputError):  # a damaged first file is reported with the series
            return tiff_set(path)
    return [path]


def _movie_files(folder: Path) -> list[Path]:
    with reading(folder.name):
        names = [p for p in folder.iterdir() if p.suffix.lower() in _READERS]
    return [path for path in names if not path.name.startswith(".")]


def _is_suite2p(folder: Path) -> bool:
    return any((folder / inner / "F.npy").exists() for inner in ("", "plane0"))


def _is_still(path: Path) -> bool:
    """Whether the file is a single image, or no image at all."""
    try:
        if not is_movie(path):
            return True
        with closing(_open_file(path, _DEFAULTS)) as movie:
            return len(movie.frames) == 1
    except ChoiceNeeded:
        return False


def _checked(movie: Movie) -> Movie:
    if len(movie.frames) < 2:
        movie.close()
        raise InputError(
            f"{Path(movie.source).name or 'This'} is a single image, not a movie. "
            + "".join(note + " " for note in movie.notes)
            + "Give a stack of frames in time, or a folder of numbered images."
        )
    return replace(
        movie, fps=allowed("fps", movie.fps), pixel_size=allowed("pixel_size", movie.pixel_size)
    )
