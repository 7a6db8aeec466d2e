"""From a path to a recording: which reader takes it, and which settings it has no use for."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_gml._utils.text import listed, natural_key
from napari_gml.errors import InputError
from napari_gml.io import tables
from napari_gml.io.choices import DatasetNeeded
from napari_gml.io.formats import TEXT_SETTINGS, Format
from napari_gml.io.movies.opening import movie_format, open_movie
from napari_gml.io.movies.stacks import STACK_SETTINGS
from napari_gml.io.unread import refuse_placeholder
from napari_gml.model.recording import Movie, Table
from napari_gml.settings import RecordingSettings, Settings, all_options

_FORMAT_SETTINGS = TEXT_SETTINGS | STACK_SETTINGS | {"dataset", "cells_in"}
_PIXEL_SETTINGS = {"rois", "grid", "grid_region", "detect", "cell_diameter"}
_PIXEL_SETTINGS |= {"motion_correction", "camera_offset", "neuropil"}
_WELL = re.compile(r"(?:^|/)((?i:well[ _]?)?[A-P][0-9]{1,2}|(?i:well)[ _]?[0-9]+)(?:/|$)")


def open_recording(path: str | Path, settings: Settings) -> Movie | Table:
    """Open a movie or read a table, with a note on each given setting that it has no use for.

    Parameters
    ----------
    path
        A file or folder in any format; see `format_of`.
    settings
        ``recording`` says how to read it, and the other groups whether a movie is wanted.

    Returns
    -------
    Movie or Table
        A movie of time × y × x, which the caller closes; or frames × cells, or spike times in
        seconds. Its ``fps`` is what the file gives, and may be None.

    Raises
    ------
    InputError
        `DatasetNeeded` or `ChoiceNeeded`, if the file holds several recordings.
    """
    path = Path(path)
    found, is_movie = format_of(path, settings.recording, asks_for_rois(settings))
    recording: Movie | Table
    if is_movie:
        recording = open_movie(path, settings.recording)
    else:
        recording = tables.read_as(found, path, settings.recording, settings.extraction.neuropil)
    return replace(recording, notes=recording.notes + unused_settings(found, recording, settings))


def read_wells(path: Path, settings: Settings) -> dict[str, Table | InputError]:
    """Every well of a multi-well file, which is parsed only once.

    Parameters
    ----------
    path, settings
        As for `open_recording`.

    Returns
    -------
    dict
        For each well, what `open_recording` gives or raises when ``dataset`` names it. It is
        empty for any other file, and if ``dataset`` already names a well.
    """
    readers: dict[str, Callable[[], Movie | Table]] = {}
    found = None
    try:
        found, is_movie = format_of(path, settings.recording, asks_for_rois(settings))
        if found.may_hold_wells and not is_movie:
            readers |= tables.well_readers(found, path, settings.recording)
    except DatasetNeeded as error:  # perhaps a sheet or a group of variables for each well
        wells = {match[1]: name for name in error.choices if (match := _WELL.search(name))}
        if 2 * len(wells) > len(error.choices) and settings.recording.dataset is None:
            found = None
            for well in sorted(wells, key=natural_key):
                readers[well] = partial(open_recording, path, settings.updated(dataset=well))
    except InputError:
        return {}
    read: dict[str, Table | InputError] = {}
    for well, reader in readers.items():
        try:
            table = reader()
            assert isinstance(table, Table)
            unused = unused_settings(found, table, settings) if found else ()
            read[well] = replace(table, notes=table.notes + unused)
        except InputError as error:
            read[well] = error.with_traceback(None)
    return read


def format_of(
    path: Path, settings: RecordingSettings, with_rois: bool = False
) -> tuple[Format, bool]:
    """Recognise the format of a file or folder.

    HDF5, MAT, Zarr and folders may hold a movie or a table. A program's export is known by its own
    marks and comes first, so that its footprints or waveforms are not taken for frames.

    Parameters
    ----------
    with_rois
        Whether a source of ROIs is given. If so, a path that holds both is taken as a movie.

    Returns
    -------
    format : Format
        The record of its reader.
    is_movie : bool
        False for traces, events or spike times.
    """
    if not path.exists():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    with suppress(OSError):  # the reader says what is wrong
        refuse_placeholder(path)
    export = tables.export_format(path, settings)
    if export and not (with_rois and export.may_hold_movie):
        return export, False
    if movie := movie_format(path, settings):
        return movie, True
    return export or tables.plain_format(path, settings), False


def asks_for_rois(settings: Settings) -> bool:
    """Whether the settings name a source of ROIs, which only a movie needs.

    Parameters
    ----------
    settings
        Any of ``rois``, ``grid`` and ``detect`` counts.
    """
    return bool(settings.rois.rois or settings.rois.grid or settings.rois.detect)


def unused_settings(found: Format, recording: Movie | Table, settings: Settings) -> tuple[str, ...]:
    """A note on the settings that were given but have no effect on this recording."""
    groups = all_options()
    unused, holds = set(_FORMAT_SETTINGS - found.settings), ""
    if isinstance(recording, Table):
        unused, holds = unused | (_PIXEL_SETTINGS - found.settings), "traces"
        if recording.values is None or recording.values.dtype.kind == "b":
            unused |= {"scan_ms", *(o.name for o in groups["traces"] + groups["events"])}
            holds = "events"
        if recording.spikes is not None:
            # A rate is used only for times that count samples, and is then the table's.
            unused |= {"interleaved"} if recording.fps else {"interleaved", "fps"}
            holds = "spike times"
        elif "interleaved" in found.settings and settings.recording.interleaved:
            unused -= {"channel", "plane"}
    if settings.rois.positions or settings.inference.stimuli or settings.inference.types:
        unused -= TEXT_SETTINGS  # those tables are read with them too
    given = settings.values()
    flags = [
        option.flag
        for options in groups.values()
        for option in options
        if option.name in unused and given[option.name] != option.default
    ]
    if not flags:
        return ()
    what = found.name if isinstance(recording, Movie) else f"{found.name}, with {holds}"
    return (
        f"{listed(flags)} {'has' if len(flags) == 1 else 'have'} no effect on "
        f"{Path(recording.source).name} ({what}).",
    )
