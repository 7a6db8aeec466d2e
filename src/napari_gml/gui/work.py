"""The pipeline as the dock uses it: only the steps whose settings have changed. No Qt here."""

from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from napari_gml import pipeline
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.gui.opening import rois_of
from napari_gml.io.opening import asks_for_rois
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import TYPE_NAMES
from napari_gml.model.recording import Cells, Movie, Stimuli, Table
from napari_gml.model.rois import RoiSet
from napari_gml.rois.collector import RoiCollector
from napari_gml.settings import Settings

_MAX_AT_ONCE = 5_000_000  # frames × cells that the trigger gets through in about 0.1 s


def measure(movie: Movie, rois: RoiSet, settings: Settings, progress: Progress) -> Analysis:
    """Read the movie, and go on to the events."""
    plain = settings.updated(positions=None, bands=None)
    analysis = pipeline.extract_traces(movie, rois, plain, portion(progress, 0.0, 0.9))
    return catch_up(analysis, settings, portion(progress, 0.9, 1.0))


def measure_table(table: Table, settings: Settings, progress: Progress) -> Analysis:
    """Go from a table to its events."""
    return catch_up(pipeline.from_table(table, settings.updated(bands=None)), settings, progress)


def is_slow(analysis: Analysis, settings: Settings) -> bool:
    """Whether `catch_up` would take long enough to need the worker."""
    large = analysis.signals is not None and analysis.signals.dff.size > _MAX_AT_ONCE
    new_trigger = analysis.settings.events != settings.events
    return _needs_conditioning(analysis, settings) or (large and new_trigger)


def _needs_conditioning(analysis: Analysis, settings: Settings) -> bool:
    return analysis.raw_traces is not None and (
        analysis.signals is None
        or analysis.fps != settings.recording.fps
        or analysis.settings.recording.scan_ms != settings.recording.scan_ms
        or analysis.settings.traces != settings.traces
        or analysis.settings.inference.exclude_times != settings.inference.exclude_times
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


def analyse(
    analysis: Analysis,
    cells: Cells,
    stimuli: Stimuli | None,
    settings: Settings,
    progress: Progress,
    *,
    infer: bool = False,
) -> Analysis:
    """Find the bursts and the other measures of activity, and with ``infer`` the network too.

    ``cells`` carry the modules and the known types.
    """
    step, start = (pipeline.infer_network, 0.02) if infer else (pipeline.describe_activity, 0.1)
    analysis = catch_up(analysis, settings, portion(progress, 0.0, start))
    analysis = pipeline.with_given_inputs(analysis, cells, stimuli, settings)
    return step(replace(analysis, rois=rois_of(analysis)), settings, portion(progress, start, 1.0))


def added_rois(present: RoiSet, new: RoiSet, last_number: int = 0) -> RoiSet:
    """The present ROIs, and then those new ones that do not lie mostly on them.

    A new ROI whose id is taken, or is a number, gets the next free number.
    """
    collector, taken = RoiCollector(present.shape), np.zeros(present.shape, bool)
    for name, outline, pixels in zip(present.ids, present.outlines, present.pixels, strict=True):
        collector.add(name, outline=outline)
        taken.flat[pixels] = True
    numbers = [int(name) for name in present.ids if name.isdecimal() and len(name) < 10]
    number, ids = max([last_number, *numbers]), set(present.ids)
    modules = list(present.modules or ("",) * len(present))
    for index, (name, pixels) in enumerate(zip(new.ids, new.pixels, strict=True)):
        if 2 * taken.flat[pixels].sum() < len(pixels):
            if name in ids or name.isdecimal():
                name = str(number := number + 1)
            collector.add(name, outline=new.outlines[index])
            modules.append(new.modules[index] if new.modules else "")
    return replace(collector.finish(), modules=tuple(modules) if any(modules) else None)


def rerunnable(analysis: Analysis, out: Path) -> Analysis:
    """What was drawn or clicked is only in the saved files, so the settings must point to those."""
    settings, cells = analysis.settings, analysis.cells
    if cells.given_types is not None and settings.inference.types is None:
        settings = settings.updated(types=_place_for(type_table(cells), out.absolute()))
    own_modules = cells.modules is not None and settings.rois.bands is None
    if analysis.rois is None:
        if own_modules and cells.positions_px is not None:
            settings = settings.updated(positions=out.absolute() / "neurons.csv")
    elif own_modules or not asks_for_rois(settings):
        saved = out.absolute() / "analysis.npz"
        settings = settings.updated(rois=saved, grid=None, detect=False, positions=None)
    return replace(analysis, settings=settings)


def type_table(cells: Cells) -> pd.DataFrame:
    """The types that were given, as ``--types`` reads them."""
    assert cells.given_types is not None
    pairs = zip(cells.ids, cells.given_types.tolist(), strict=True)
    rows = [(name, TYPE_NAMES[code]) for name, code in pairs if code]
    return pd.DataFrame(rows, columns=["id", "type"])


def _place_for(types: pd.DataFrame, out: Path) -> Path:
    """known_types.csv, or a numbered name where a file of that name holds anything else."""

    def is_free(path: Path) -> bool:
        with suppress(OSError, ValueError):
            return pd.read_csv(path, dtype=str).values.tolist() == types.values.tolist()
        return not path.exists()

    return next(filter(is_free, (out / f"known_types{f'_{n}' * (n > 1)}.csv" for n in count(1))))
