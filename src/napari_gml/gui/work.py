"""The pipeline as the dock uses it: only the steps whose settings have changed. No Qt here."""

from dataclasses import replace
from pathlib import Path

from napari_gml import pipeline
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.gui.opening import rois_of
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Cells, Movie, Table
from napari_gml.rois import RoiSet
from napari_gml.settings import Settings

_MOST_AT_ONCE = 15_000_000  # frames × cells that the trigger gets through in about 0.1 s


def measure(movie: Movie, rois: RoiSet, settings: Settings, progress: Progress) -> Analysis:
    """Read the movie, and go on to the events."""
    plain = settings.updated(positions=None, bands=None)
    analysis = pipeline.extract_traces(movie, rois, plain, portion(progress, 0.0, 0.9))
    return catch_up(analysis, settings, portion(progress, 0.9, 1.0))


def measure_table(table: Table, settings: Settings, progress: Progress) -> Analysis:
    return catch_up(pipeline.from_table(table, settings.updated(bands=None)), settings, progress)


def is_slow(analysis: Analysis, settings: Settings) -> bool:
    """Whether `catch_up` would take long enough to need the worker."""
    large = analysis.signals is not None and analysis.signals.dff.size > _MOST_AT_ONCE
    new_trigger = analysis.settings.events != settings.events
    return _needs_conditioning(analysis, settings) or (large and new_trigger)


def _needs_conditioning(analysis: Analysis, settings: Settings) -> bool:
    return analysis.raw_traces is not None and (
        analysis.signals is None
        or analysis.fps != settings.recording.fps
        or analysis.settings.traces != settings.traces
    )


def catch_up(analysis: Analysis, settings: Settings, progress: Progress = silent) -> Analysis:
    """Bring the events up to date with the settings. This never needs the movie."""
    condition = _needs_conditioning(analysis, settings)
    if analysis.settings.recording != settings.recording:
        analysis = replace(
            analysis, settings=replace(analysis.settings, recording=settings.recording)
        )
    if condition:
        analysis = pipeline.condition_traces(analysis, settings, progress)
    if analysis.signals is not None and (
        analysis.events is None or analysis.settings.events != settings.events
    ):
        analysis = pipeline.detect_events(analysis, settings)
    return analysis


def prepare(analysis: Analysis, cells: Cells, settings: Settings, progress: Progress) -> Analysis:
    """Up-to-date events of ``cells``, which carry the modules, with all settings recorded."""
    analysis = catch_up(analysis, settings, progress)
    analysis = replace(analysis, cells=cells, settings=settings)
    return replace(analysis, rois=rois_of(analysis))


def infer(analysis: Analysis, cells: Cells, settings: Settings, progress: Progress) -> Analysis:
    prepared = prepare(analysis, cells, settings, portion(progress, 0.0, 0.02))
    return pipeline.infer_network(prepared, settings, portion(progress, 0.02, 1.0))


def names_rois(settings: Settings) -> bool:
    """Whether the settings alone say how to make the ROIs."""
    return bool(settings.rois.rois or settings.rois.grid or settings.rois.detect)


def rerunnable(analysis: Analysis, out: Path) -> Analysis:
    """Drawn ROIs and modules are only in the saved files, so the settings must point to those."""
    settings, cells = analysis.settings, analysis.cells
    own_modules = cells.modules is not None and settings.rois.bands is None
    if analysis.rois is None:
        if own_modules and cells.positions_px is not None:
            settings = settings.updated(positions=out.absolute() / "neurons.csv")
    elif own_modules or not names_rois(settings):
        saved = out.absolute() / "analysis.npz"
        settings = settings.updated(rois=saved, grid=None, detect=False, positions=None)
    return replace(analysis, settings=settings)
