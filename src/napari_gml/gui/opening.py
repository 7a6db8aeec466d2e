"""Opening whatever the user points at: a movie, a table or a saved analysis. No Qt here."""

import weakref
import zipfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from napari_gml import pipeline
from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.io.archive import load_analysis
from napari_gml.io.atomic.swap import settle
from napari_gml.io.movies import is_movie, open_movie
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Movie, Table
from napari_gml.model.rois import RoiSet
from napari_gml.settings import RecordingSettings, Settings
from napari_gml.simulation import DemoRecording

EARLIER = "earlier"  # the key of the note that marks a file of out-of-date results as the dock's


@dataclass(frozen=True, eq=False)
class Opened:
    """A recording, and what came with it."""

    recording: Movie | Table | None  # None for an analysis whose movie has moved
    reading: RecordingSettings  # with the frame rate and pixel size, where they are known
    analysis: Analysis | None = None
    rois: RoiSet | None = None
    demo: DemoRecording | None = None
    earlier: Analysis | None = None  # results that were out of date when ``analysis`` was saved
    recovery: Path | None = None  # of work that has not been saved, the folder with its copy

    @property
    def frame_shape(self) -> tuple[int, int] | None:
        if isinstance(self.recording, Movie):
            return self.recording.frames.shape[1], self.recording.frames.shape[2]
        return self.rois.shape if self.rois else None


def open_path(path: Path, reading: RecordingSettings) -> Opened:
    """Open a file or folder of any kind. It may be slow, so the dock calls it in the worker."""
    if is_analysis(path):
        return _reopen(path)
    recording = pipeline.open_recording(path, Settings(recording=reading))
    return opened_from(
        _self_closing(recording) if isinstance(recording, Movie) else recording, reading
    )


def open_series(paths: list[Path], reading: RecordingSettings) -> Opened:
    """Open several files as one movie."""
    return opened_from(_self_closing(open_movie(paths, reading)), reading)


def opened_from(recording: Movie | Table, reading: RecordingSettings) -> Opened:
    """What was typed comes before what the file says."""
    stated = calibration_of(recording)
    unknown: dict[str, Any] = {n: v for n, v in stated.items() if getattr(reading, n) is None}
    return Opened(recording, replace(reading, **unknown))


def calibration_of(recording: Movie | Table | None) -> dict[str, float | None]:
    """The settings that a file can state itself. They apply without opening it again."""
    if recording is None:
        return dict.fromkeys(("fps", "pixel_size", "scan_ms"))
    scan_ms = None if recording.scan_s is None else 1000 * recording.scan_s
    return {"fps": recording.fps, "pixel_size": recording.pixel_size, "scan_ms": scan_ms}


def opened_demo(demo: DemoRecording, analysis: Analysis | None = None) -> Opened:
    """A sample, with its ROIs."""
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
    if analysis.rois is None:
        return False
    frames, *shape = movie.frames.shape  # which may end in filler that was not analysed
    analysed = 0 if analysis.raw_traces is None else len(analysis.raw_traces)
    return tuple(shape) == analysis.rois.shape and frames >= analysed


def rois_of(analysis: Analysis) -> RoiSet | None:
    """With the modules that were used, wherever those came from."""
    return analysis.rois and replace(analysis.rois, modules=analysis.cells.modules)


def earlier_path(path: Path) -> Path:
    """Where the out-of-date results that go with a saved analysis are kept."""
    return path.with_name(f"earlier-{path.name}")


def _earlier(path: Path, analysis: Analysis) -> Analysis | None:
    """It shares what has not changed since, so that only real changes outdate it."""
    if analysis.network is not None:
        return None
    try:
        earlier = load_analysis(earlier_path(path / "analysis.npz" if path.is_dir() else path))
    except InputError:
        return None
    earlier = replace(earlier, notes={k: v for k, v in earlier.notes.items() if k != EARLIER})
    if _equal(earlier.raw_traces, analysis.raw_traces):
        earlier = replace(earlier, raw_traces=analysis.raw_traces)
    if _equal(earlier.cells.positions_px, positions := analysis.cells.positions_px):
        earlier = replace(earlier, cells=replace(earlier.cells, positions_px=positions))
    if (
        earlier.stimuli
        and analysis.stimuli
        and _equal(earlier.stimuli.times_s, analysis.stimuli.times_s)
    ):
        earlier = replace(earlier, stimuli=analysis.stimuli)
    return earlier if earlier.source == analysis.source else None


def _equal(one: Floats | None, other: Floats | None) -> bool:
    return one is not None and other is not None and np.array_equal(one, other, equal_nan=True)


def _reopen(path: Path) -> Opened:
    folder = path if path.is_dir() else path.parent
    settle(folder)
    analysis = load_analysis(path)
    return replace(opened_analysis(analysis, folder), earlier=_earlier(path, analysis))


def opened_analysis(analysis: Analysis, folder: Path | None = None) -> Opened:
    """With its movie, if that is still where it was or lies beside ``folder``."""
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
            origin=analysis.origin,
        )
        return Opened(table, reading, analysis)
    movie = _find_movie(analysis, folder)
    return Opened(movie, reading, analysis, rois_of(analysis))


def _find_movie(analysis: Analysis, folder: Path | None) -> Movie | None:
    """Where it was, or under the same name beside the results."""
    source = PureWindowsPath(analysis.source)  # splits at either kind of slash
    if not source.name:
        return None
    places = [folder / source.name, folder.parent / source.name] if folder else []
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
