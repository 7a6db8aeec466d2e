"""The formats of recordings: one record each says how it is recognised and read.

To add one, write a file that holds its `Format`, and list that in `napari_gml.io.tables.EXPORTS`,
`napari_gml.io.tables.TABLES` or `napari_gml.io.movies.FORMATS`.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from napari_gml._utils.text import listed
from napari_gml.errors import InputError
from napari_gml.io.unread import refuse_placeholder
from napari_gml.model.recording import Movie, Table
from napari_gml.settings import RecordingSettings, Settings, all_options

# The settings that only some formats use. A record names those of them that it does.
PICKS = frozenset({"channel", "stage_position", "plane"})
TEXT_SETTINGS = frozenset({"decimal", "encoding"})
_FORMAT_SETTINGS = PICKS | TEXT_SETTINGS | {"axes", "interleaved", "dataset", "cells_in"}
_PIXEL_SETTINGS = {"rois", "grid", "grid_region", "detect", "cell_diameter"}
_PIXEL_SETTINGS |= {"motion_correction", "camera_offset", "neuropil"}


class DatasetNeeded(InputError):
    """The file holds several recordings, and the setting ``dataset`` must name one of them."""

    def __init__(self, message: str, choices: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.choices = choices


@dataclass(frozen=True)
class Format:
    """All that the rest of the package knows about a format."""

    name: str  # as in a sentence: "a TIFF movie", "suite2p's output"
    # Takes the path and the `RecordingSettings`; also ``neuropil=`` if that is among its settings.
    # A table's reader sets ``origin`` to the place that it read, such as "F in Fall.mat".
    read: Callable[..., Movie | Table]
    suffixes: tuple[str, ...] = ()  # in lower case; none for a folder, or for a file of any name
    # Looks inside a path that has one of the suffixes. It should be quick.
    has_marks: Callable[[Path, RecordingSettings], bool] | None = None
    settings: frozenset[str] = frozenset()
    # The files that a table is read from, where that is more than the path itself.
    files: Callable[[Path, RecordingSettings], list[Path]] | None = None
    may_hold_movie: bool = False  # beside its traces; asking for ROIs then chooses the movie

    def recognises(self, path: Path, settings: RecordingSettings) -> bool:
        if self.suffixes and path.suffix.lower() not in self.suffixes:
            return False
        return self.has_marks is None or self.has_marks(path, settings)


def first_format(
    formats: Iterable[Format], path: Path, settings: RecordingSettings
) -> Format | None:
    return next((each for each in formats if each.recognises(path, settings)), None)


def format_of(
    path: Path, settings: RecordingSettings, with_rois: bool = False
) -> tuple[Format, bool]:
    """The format of a file or folder, and whether it is a movie.

    HDF5, MAT, Zarr and folders may hold either. A program's export is known by its own marks and
    comes first, so that its footprints or waveforms are not taken for frames. Where a path holds
    both, it is a movie ``with_rois``, that is if a source of ROIs is given.
    """
    from napari_gml.io import movies, tables

    if not path.exists():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    with suppress(OSError):  # the reader says what is wrong
        refuse_placeholder(path)
    export = tables.export_format(path, settings)
    if export and not (with_rois and export.may_hold_movie):
        return export, False
    if movie := first_format(movies.FORMATS, path, settings):
        return movie, True
    return export or tables.plain_format(path, settings), False


def asks_for_rois(settings: Settings) -> bool:
    return bool(settings.rois.rois or settings.rois.grid or settings.rois.detect)


def open_recording(path: str | Path, settings: Settings) -> Movie | Table:
    """Open a movie or read a table, with a note on each given setting that it has no use for."""
    from napari_gml.io import movies, tables

    path = Path(path)
    found, is_movie = format_of(path, settings.recording, asks_for_rois(settings))
    recording: Movie | Table
    if is_movie:
        recording = movies.open_movie(path, settings.recording)
    else:
        recording = tables.read_as(found, path, settings.recording, settings.extraction.neuropil)
    return replace(recording, notes=recording.notes + unused_settings(found, recording, settings))


def unused_settings(found: Format, recording: Movie | Table, settings: Settings) -> tuple[str, ...]:
    """A note on the settings that were given but have no effect on this recording."""
    groups = all_options()
    unused, holds = set(_FORMAT_SETTINGS), ""
    if isinstance(recording, Table):
        unused, holds = unused | _PIXEL_SETTINGS, "traces"
        if recording.values is None or recording.values.dtype.kind == "b":
            unused |= {"scan_ms", *(o.name for o in groups["traces"] + groups["events"])}
            holds = "events"
        if recording.spikes is not None:
            # A rate is used only for times that count samples, and is then the table's.
            unused, holds = unused | (set() if recording.fps else {"fps"}), "spike times"
    if settings.rois.positions or settings.inference.stimuli or settings.inference.types:
        unused -= TEXT_SETTINGS  # those tables are read with them too
    given = settings.values()
    flags = [
        option.flag
        for options in groups.values()
        for option in options
        if option.name in unused - found.settings and given[option.name] != option.default
    ]
    if not flags:
        return ()
    what = found.name if isinstance(recording, Movie) else f"{found.name}, with {holds}"
    return (
        f"{listed(flags)} {'has' if len(flags) == 1 else 'have'} no effect on "
        f"{Path(recording.source).name} ({what}).",
    )
