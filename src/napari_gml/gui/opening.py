"""Opening whatever the user points at: a movie, a table or a saved analysis. No Qt here."""

import weakref
import zipfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

from napari_gml import pipeline
from napari_gml.errors import InputError
from napari_gml.io.archive import load_analysis
from napari_gml.io.movies import is_movie, open_movie
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Movie, Table
from napari_gml.rois import RoiSet
from napari_gml.settings import RecordingSettings, Settings
from napari_gml.simulation import DemoRecording


@dataclass(frozen=True, eq=False)
class Opened:
    """A recording, and what came with it."""

    recording: Movie | Table | None  # None for an analysis whose movie has moved
    reading: RecordingSettings  # with the frame rate and pixel size, where they are known
    analysis: Analysis | None = None
    rois: RoiSet | None = None
    demo: DemoRecording | None = None


def open_path(path: Path, reading: RecordingSettings) -> Opened:
    if is_analysis(path):
        return _reopen(path)
    recording = pipeline.open_recording(path, Settings(recording=reading))
    return opened_from(
        _self_closing(recording) if isinstance(recording, Movie) else recording, reading
    )


def open_series(paths: list[Path], reading: RecordingSettings) -> Opened:
    return opened_from(_self_closing(open_movie(paths, reading)), reading)


def opened_from(recording: Movie | Table, reading: RecordingSettings) -> Opened:
    """What was typed comes before what the file says."""
    fps, pixel_size = reading.fps or recording.fps, reading.pixel_size or recording.pixel_size
    return Opened(recording, replace(reading, fps=fps, pixel_size=pixel_size))


def opened_demo(demo: DemoRecording, analysis: Analysis | None = None) -> Opened:
    opened = opened_from(demo.movie, RecordingSettings())
    return replace(opened, analysis=analysis, rois=demo.rois, demo=demo)


def is_analysis(path: Path) -> bool:
    """An .npz too damaged to tell counts as one, so that its error says what is wrong."""
    if path.is_dir():
        return (path / "analysis.npz").is_file() and not is_movie(path, RecordingSettings())
    if path.suffix.lower() != ".npz" or not path.exists():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return path.stem == "analysis" or "format_version.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return True


def fits(movie: Movie, analysis: Analysis) -> bool:
    """Whether a movie has the frames that an analysis was made from."""
    if analysis.rois is None or analysis.raw_traces is None:
        return False
    frames, *shape = movie.frames.shape  # which may end in filler that was not analysed
    return tuple(shape) == analysis.rois.shape and frames >= len(analysis.raw_traces)


def rois_of(analysis: Analysis) -> RoiSet | None:
    """With the modules that were used, wherever those came from."""
    return analysis.rois and replace(analysis.rois, modules=analysis.cells.modules)


def _reopen(path: Path) -> Opened:
    analysis = load_analysis(path)
    reading = analysis.settings.recording
    if analysis.rois is None:
        values = analysis.events if analysis.raw_traces is None else analysis.raw_traces
        table = Table(
            analysis.cells,
            values,
            analysis.spikes,
            analysis.source,
            summary=analysis.summary,
            notes=analysis.notes.get("input", ()),
        )
        return Opened(table, reading, analysis)
    movie = _find_movie(analysis, path if path.is_dir() else path.parent)
    return Opened(movie, reading, analysis, rois_of(analysis))


def _find_movie(analysis: Analysis, folder: Path) -> Movie | None:
    """Where it was, or under the same name beside the results."""
    source = PureWindowsPath(analysis.source)  # splits at either kind of slash
    if not source.name:
        return None
    places = [folder / source.name, folder.parent / source.name]
    if not source.drive.startswith("\\\\"):  # a file's word is no reason to contact a server
        places.insert(0, Path(analysis.source))
    for place in places:
        with suppress(InputError, OSError, ValueError):
            if place.exists():
                movie = _self_closing(open_movie(place, analysis.settings.recording))
                if fits(movie, analysis):
                    return movie
    return None


def _self_closing(movie: Movie) -> Movie:
    """Close the file when no layer, dock or running job holds the movie any more."""
    weakref.finalize(movie, movie.close)
    return movie
