"""Which reader a path goes to. To add a format, write its file and list its record here."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from napari_gml.errors import InputError
from napari_gml.io.choices import ChoiceNeeded
from napari_gml.io.formats import Format, first_format
from napari_gml.io.limits import reading
from napari_gml.io.movies.axes import pick
from napari_gml.io.movies.datasets import DATASET_SETTINGS
from napari_gml.io.movies.hamamatsu import DCIMG, HIS
from napari_gml.io.movies.hdf5 import HDF5
from napari_gml.io.movies.inscopix import INSCOPIX
from napari_gml.io.movies.leica import LEICA
from napari_gml.io.movies.matlab import MATLAB
from napari_gml.io.movies.miniscope import is_miniscope_video, with_miniscope_stamps
from napari_gml.io.movies.nikon import NIKON
from napari_gml.io.movies.npy import NPY
from napari_gml.io.movies.nwb import NWB
from napari_gml.io.movies.series import (
    in_order,
    join_files,
    name_pattern,
    one_recording,
    picked_by_name,
)
from napari_gml.io.movies.stacks import array_track
from napari_gml.io.movies.tiff.movie import TIFF, open_tiff, tiff_set
from napari_gml.io.movies.track import Track, closed_on_failure, finished
from napari_gml.io.movies.video import VIDEO
from napari_gml.io.movies.zarr_store import ZARR, is_zarr
from napari_gml.io.movies.zeiss import ZEISS
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings

_FILE_FORMATS = (
    ZARR,
    TIFF,
    NPY,
    HDF5,
    NWB,
    MATLAB,
    NIKON,
    LEICA,
    ZEISS,
    INSCOPIX,
    VIDEO,
    HIS,
    DCIMG,
)
MOVIE_SUFFIXES = (".zarr", *dict.fromkeys(s for each in _FILE_FORMATS for s in each.suffixes))
# In a folder that has other movie files, these are previews, films of the animal or results.
_COMPANIONS = (".mp4", ".mov", ".mkv", ".mat")
_DEFAULTS = RecordingSettings()


def is_movie(path: str | Path, settings: RecordingSettings = _DEFAULTS) -> bool:
    """Whether ``path`` holds a movie. One that also holds traces is settled by `io.opening`.

    Parameters
    ----------
    path
        A file or folder. A damaged one may raise `InputError`.
    settings
        If ``dataset`` names an array of an HDF5 or MAT file, that one must be a movie.
    """
    return movie_format(Path(path), settings) is not None


def movie_format(path: Path, settings: RecordingSettings) -> Format | None:
    """The format of the movie that ``path`` holds, if it holds one."""
    with reading(path.name):
        return first_format(FORMATS, path, settings)


def open_movie(
    path: str | Path | Sequence[str | Path], settings: RecordingSettings = _DEFAULTS
) -> Movie:
    """Open a movie, of which no frames are loaded yet. The caller closes it.

    Parameters
    ----------
    path
        A file, a folder of numbered files, or a list of files in any order.
    settings
        Which dataset, channel, plane and stage position to read, and the order of the axes.

    Returns
    -------
    Movie
        Its frames are time × y × x, evenly spaced in time; a dropped frame is black.
    """
    paths = [Path(path)] if isinstance(path, str | Path) else in_order(map(Path, path))
    for each in paths:
        if not each.exists():
            raise InputError(f"There is no file or folder {each}. Check the path.")
    first = paths[0]

    def read(settings: RecordingSettings) -> Track:
        if len(paths) > 1:
            track = _open_series(first.parent, paths, settings)
        elif first.is_dir() and not is_zarr(first):
            track = _open_folder(first, settings)
        else:
            track = _open_with_siblings(first, settings)
        return with_miniscope_stamps(track)

    with reading(first.name):
        return _movie(read, settings)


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

    Parameters
    ----------
    array
        Anything with a shape and a type that slices as numpy's arrays do.
    source
        The path or name by which messages call it.
    settings
        As for `open_movie`.
    fps, pixel_size
        In Hz and µm, where the caller knows them.
    axes
        A letter of TCZPSYX for each axis; the setting of that name overrules it. Without either,
        the last two are y and x, or the two before a last axis of colours, and the longest of the
        others is time.
    """
    if not (hasattr(array, "shape") and hasattr(array, "dtype")):
        array = np.asarray(array)

    def read(settings: RecordingSettings) -> Track:
        track = array_track(array, source, settings, axes)
        return replace(track, fps=fps, pixel=(pixel_size, pixel_size))

    return _movie(read, settings)


def _movie(read: Callable[[RecordingSettings], Track], settings: RecordingSettings) -> Movie:
    """Interleaved frames are picked as channels, or as planes if the file has channels too."""
    turns = settings.interleaved or 1
    if turns == 1:
        return finished(read(settings))
    letter = "Z" if settings.channel is None and settings.plane is not None else "C"
    try:
        track = read(
            replace(settings, plane=None) if letter == "Z" else replace(settings, channel=None)
        )
    except ChoiceNeeded as error:
        if (letter, error.setting) == ("C", "channel"):
            letter, track = "Z", read(replace(settings, plane=None))
        elif (letter, error.setting) == ("Z", "plane"):
            letter, track = "C", read(settings)
        else:
            raise
    with closed_on_failure(track.close):
        turn, choice = pick(track.name, letter, turns, settings)
    return finished(replace(track, chosen=(*track.chosen, f"interleaved {choice}")), turn, turns)


def _open_file(path: Path, settings: RecordingSettings) -> Track:
    """A file that lacks its format's marks still goes to the reader, which names the cause."""
    by_suffix = [each for each in _FILE_FORMATS if path.suffix.lower() in each.suffixes]
    with reading(path.name):
        if is_zarr(path):
            by_suffix = [ZARR]
        elif len(by_suffix) > 1:
            by_suffix = [first_format(by_suffix, path, _DEFAULTS) or by_suffix[0]]
        if not by_suffix:
            raise InputError(
                f"{path.name} is not in a known movie format ({', '.join(MOVIE_SUFFIXES)}). "
                "Export it as TIFF, for example with Fiji."
            )
        return cast(Track, by_suffix[0].read(path, settings))


def _open_folder(folder: Path, settings: RecordingSettings) -> Track:
    present, wanted = _movie_files(folder), (settings.dataset or "").casefold()
    files = [path for path in present if wanted in path.name.casefold()] or present
    files = (
        [path for path in files if is_miniscope_video(path)]
        or [path for path in files if path.suffix.lower() not in _COMPANIONS]
        or files
    )
    files = one_recording(folder, files, _is_still)
    if wanted and wanted in files[0].name.casefold():
        settings = replace(settings, dataset=None)
    track = _open_series(folder, files, settings)
    others = tuple(path.name for path in in_order(set(present) - set(files)))
    if settings.dataset is not None and not track.dataset:
        note = f"--dataset has no effect: no movie in {folder.name} has '{wanted}' in its name."
        track = replace(track, notes=(*track.notes, note))
    if len(track.frames.files) == 1:
        track = replace(track, chosen=(files[0].name, *track.chosen))
    return replace(track, source=str(folder), label=track.name, left_out=track.left_out + others)


def _open_with_siblings(path: Path, settings: RecordingSettings) -> Track:
    """A single image among others that are numbered like it stands for the whole series."""
    track = _open_file(path, settings)
    if len(track.frames) > 1 or len(track.frames.files) > 1:
        return track
    siblings = [p for p in _movie_files(path.parent) if name_pattern(p) == name_pattern(path)]
    if len(siblings) < 3 or not all(map(_is_still, siblings[:3])):
        return track
    track.close()
    series = _open_series(path.parent, in_order(siblings), settings)
    note = f"{path.name} is one image, so the {len(series.frames.files)} files like it are read."
    return replace(series, source=str(path), notes=(note, *series.notes))


def _open_series(folder: Path, paths: list[Path], settings: RecordingSettings) -> Track:
    """Files that name each other as parts are opened as one, so no frame is counted twice."""
    members = tiff_set(paths[0])
    if len(members) > 1:
        if strangers := set(paths) - set(members):
            raise InputError(
                f"{folder.name} holds several recordings: {min(strangers).name} is not a part of "
                f"{paths[0].name}. Give one file; its other parts are found."
            )
        return open_tiff(paths[0], settings, whole_set=True)
    paths, rest, choices = picked_by_name(folder.name, paths, settings)
    if len(paths) == 1:
        track = _open_file(paths[0], rest)
    else:
        track = join_files(paths, lambda path: _open_part(path, rest))
    return replace(track, chosen=choices + track.chosen)


def _open_part(path: Path, settings: RecordingSettings) -> Track:
    """With a file for each time, the T at the start of the stated axes is the series itself."""
    try:
        return _open_file(path, settings)
    except ChoiceNeeded:
        raise
    except InputError:
        if not (settings.axes or "").upper().startswith("T"):
            raise
        return _open_file(path, replace(settings, axes=(settings.axes or "")[1:]))


def _movie_files(folder: Path) -> list[Path]:
    if (folder / "Full resolution" / "NDTiff.index").is_file():  # NDTiff before version 3
        folder = folder / "Full resolution"
    names = [path for path in folder.iterdir() if path.suffix.lower() in MOVIE_SUFFIXES]
    return [path for path in names if not path.name.startswith(".")]


def _holds_movie_files(path: Path, settings: RecordingSettings) -> bool:
    is_suite2p = any((path / inner / "F.npy").exists() for inner in ("", "plane0"))
    files = _movie_files(path) if path.is_dir() and not is_suite2p else []
    return any(map(is_movie, sorted(files, key=lambda file: file.suffix.lower() in _COMPANIONS)))


def _is_still(path: Path) -> bool:
    """Whether the file is a single image, or no image at all."""
    try:
        if not is_movie(path):
            return True
        with closing(_open_file(path, _DEFAULTS)) as track:
            return len(track.present) == 1
    except ChoiceNeeded:
        return False


FORMATS = (
    *_FILE_FORMATS,
    Format("a folder of movie files", _open_folder, (), _holds_movie_files, DATASET_SETTINGS),
)
