"""The steps in order: movie → ROIs → traces → events → activity → network.

Each step takes an analysis and returns a new one, without the results that it outdates. It
records the settings of its own group only, so an analysis always says what really made it.
"""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.activity.bursts import find_bursts
from napari_gml.activity.fronts import find_fronts
from napari_gml.activity.groups import find_groups
from napari_gml.activity.raster import activity_of, excluded_times
from napari_gml.activity.responses import find_responses
from napari_gml.activity.synchrony import measure_synchrony
from napari_gml.activity.transients import find_transients
from napari_gml.errors import InputError
from napari_gml.inference import check_cell_count, check_limits, fit_with_chance, judge
from napari_gml.inference.modules import infer_module_wiring
from napari_gml.inference.time_bin import bin_curve_of, chosen_bin
from napari_gml.inference.verdict import withhold
from napari_gml.io.opening import open_recording as open_recording
from napari_gml.io.positions import with_positions
from napari_gml.io.roi_files import read_rois
from napari_gml.io.stimuli import read_stimuli
from napari_gml.io.truth import read_truth
from napari_gml.model.analysis import Analysis
from napari_gml.model.artefacts import Artefact
from napari_gml.model.network import Network
from napari_gml.model.recording import Cells, Movie, Stimuli, Table, Truth
from napari_gml.model.rois import RoiSet
from napari_gml.rois import band_modules, detect_rois, grid_rois, parse_grid
from napari_gml.settings import RecordingSettings, RoiSettings, Settings
from napari_gml.simulation.demo import DemoRecording, demo_recording
from napari_gml.traces.artefacts import check_spikes, check_stimuli
from napari_gml.traces.extraction import extract
from napari_gml.traces.signals import checked_signals
from napari_gml.traces.trigger import find_events
from napari_gml.validation.checks import run_checks

_STEPS = ("input", "traces", "events", "activity", "inference")
_SHARED_WITH_INFERENCE = "exclude_cells", "exclude_times", "stimuli"
_MADE_BY = {
    "traces": ("signals",),
    "events": ("events", "bin_curve"),
    "activity": ("bursts", "fronts", "groups", "transients", "synchrony", "responses"),
    "inference": ("bin_s", "raster", "network", "verdict", "checks", "module_wiring"),
}


def run(
    source: str | Path | Movie | Table,
    settings: Settings,
    progress: Progress = silent,
    *,
    infer: bool = True,
    rois: RoiSet | None = None,
) -> Analysis:
    """All steps from a file or a recording to a network; without ``infer``, to its activity.

    Parameters
    ----------
    source
        A path, or a recording that is already open. A movie is closed once it has been read.
    settings
        Of all steps. The frame rate and the pixel size default to those of the recording.
    progress
        Gets a label and a fraction, and cancels by raising `Cancelled`.
    infer
        Whether to infer any wiring.
    rois
        For a movie, in place of those that the settings ask for.
    """
    recording = source if isinstance(source, Movie | Table) else open_recording(source, settings)
    if isinstance(recording, Movie):
        with closing(recording):
            _calibrated(settings, recording)  # ask for a missing frame rate before any slow work
            rois = make_rois(recording, settings, progress) if rois is None else rois
            if infer:
                check_cell_count(len(rois))
            analysis = extract_traces(recording, rois, settings, progress)
    else:
        analysis = from_table(recording, settings)
    try:
        return finish(analysis, settings, progress, infer=infer)
    except InputError as error:  # what was wrong with the file may be the real cause
        raise InputError(" ".join([str(error), *analysis.warnings])) from error


def finish(
    analysis: Analysis, settings: Settings, progress: Progress = silent, *, infer: bool = True
) -> Analysis:
    """Run the steps that need no movie: from raw traces, events or spike times to the result.

    Parameters
    ----------
    analysis
        From `extract_traces` or `from_table`.
    settings
        The groups from ``traces`` to ``inference`` are used.
    infer
        False stops after `describe_activity`, with no network.
    """
    if analysis.raw_traces is not None:
        if infer:  # refuse before the slow work on the traces
            check_cell_count(len(analysis.cells))
        analysis = detect_events(condition_traces(analysis, settings, progress), settings)
    return (infer_network if infer else describe_activity)(analysis, settings, progress)


def make_rois(movie: Movie, settings: Settings, progress: Progress = silent) -> RoiSet:
    """The ROIs that the settings ask for: from a file, a grid or detection.

    Parameters
    ----------
    movie
        It gives the image size. Its frames are read only to detect cells.
    settings
        Their group ``rois`` must name exactly one of the three sources.
    """
    wanted, shape = settings.rois, movie.frames.shape[1:]
    if (wanted.rois is not None) + (wanted.grid is not None) + wanted.detect != 1:
        raise InputError(
            "A movie needs one source of ROIs: give --rois FILE, --grid 20x20 or --detect."
        )
    if wanted.rois is not None:
        return read_rois(Path(wanted.rois), shape)
    if wanted.grid is not None:
        return grid_rois(shape, *parse_grid(wanted.grid), circle=wanted.grid_region == "circle")
    return detect_rois(movie.frames, wanted.cell_diameter, progress)


def extract_traces(
    movie: Movie, rois: RoiSet, settings: Settings, progress: Progress = silent
) -> Analysis:
    """The one pass over the movie.

    Parameters
    ----------
    movie
        Frames × y × x. It stays open.
    rois
        Of the same image size.

    Returns
    -------
    Analysis
        With `raw_traces` (frames × cells, in the camera's counts) and the summary images.
    """
    overridden = _overridden(settings, movie)
    settings = _calibrated(settings, movie)
    unmixed = rois.is_grid and settings.traces.shared_light == "remove"
    fps = settings.recording.fps if unmixed else None
    extracted = extract(movie.frames, rois, settings.extraction, progress, sources_at_fps=fps)
    table = _placed(Table(rois.cells(), extracted.traces), settings)
    return Analysis(
        settings,
        table.cells,
        movie.source,
        rois=rois,
        summary=extracted.summary,
        raw_traces=extracted.traces,
        notes={"input": movie.notes + overridden + rois.notes + extracted.notes + table.notes},
        sources=extracted.sources,
        origin=movie.origin,
    )


def from_table(table: Table, settings: Settings) -> Analysis:
    """Start from traces, events or spike times. Spike times are checked for artefacts here.

    Parameters
    ----------
    table
        Boolean values are taken as events, and any others as raw traces.
    settings
        A frame rate or pixel size given here overrules the table's. Positions and bands are
        applied.

    Returns
    -------
    Analysis
        With one of ``raw_traces``, ``events`` (both frames × cells) and ``spikes``.
    """
    overridden = _overridden(settings, table)
    settings = _calibrated(settings, table)
    table = _placed(table, settings)
    binary = table.values is not None and table.values.dtype == np.bool_
    spikes, artefacts = table.spikes, tuple[Artefact, ...]()
    if spikes is not None:
        correct = settings.traces.artefacts == "correct"
        spikes, artefacts = check_spikes(spikes, table.cells.ids, correct)
    return Analysis(
        settings,
        table.cells,
        table.source,
        summary=table.summary,
        raw_traces=None if binary else table.values,
        events=table.values if binary else None,
        spikes=spikes,
        artefacts=artefacts,
        notes={"input": table.notes + overridden + _messages(artefacts)},
        origin=table.origin,
    )


def condition_traces(
    analysis: Analysis, settings: Settings, progress: Progress = silent
) -> Analysis:
    """Check the traces for artefacts, then find baseline, dF/F, shared light and kinetics.

    Excluded time becomes a gap, so this step records that setting too.

    Parameters
    ----------
    analysis
        With ``raw_traces`` and a frame rate.
    settings
        The group ``traces`` is used, and ``exclude_times``.

    Returns
    -------
    Analysis
        With ``signals`` and ``artefacts``, and without events or anything later.
    """
    excluded = settings.inference.exclude_times
    signals, artefacts = checked_signals(
        analysis, settings.traces, excluded_times(excluded), progress
    )
    analysis = replace(analysis, settings=analysis.settings.updated(exclude_times=excluded))
    notes = _messages(artefacts) + signals.notes
    return _after("traces", analysis, settings, notes, signals=signals, artefacts=artefacts)


def detect_events(analysis: Analysis, settings: Settings) -> Analysis:
    """Find the events in the signals of `condition_traces`, with a Schmitt trigger.

    It is quick enough to follow a slider.

    Parameters
    ----------
    analysis
        With ``signals``.
    settings
        Only the group ``events`` is used.

    Returns
    -------
    Analysis
        With ``events``: boolean, frames × cells.
    """
    assert analysis.signals is not None
    events = find_events(analysis.signals, settings.events)
    too_high = analysis.signals.noise.any() and not events.any()
    notes = ("No trace crosses the on threshold. Lower it.",) if too_high else ()
    return _after("events", analysis, settings, notes, events=events)


def describe_activity(
    analysis: Analysis, settings: Settings, progress: Progress = silent
) -> Analysis:
    """Bursts, fronts, groups, transients, synchrony and responses: all that needs no network.

    A network does not depend on these settings, so it stays unless the exclusions or the stimuli
    have changed. The wiring between modules follows the new bursts.

    Parameters
    ----------
    analysis
        With events or spike times. Its traces are conditioned again if the excluded time has
        changed.
    settings
        The group ``activity`` is used, and the exclusions and the stimuli of ``inference``.
    """
    held, wanted = analysis.settings.inference, settings.inference
    shared = {name: getattr(wanted, name) for name in _SHARED_WITH_INFERENCE}
    if shared != {name: getattr(held, name) for name in shared} or analysis.network is None:
        if wanted.exclude_times != held.exclude_times and analysis.signals is not None:
            kept = analysis.settings.updated(exclude_times=wanted.exclude_times)
            analysis = detect_events(condition_traces(analysis, kept, progress), kept)
        analysis = _with_stimuli(analysis, settings)
        analysis = _after("inference", analysis, analysis.settings.updated(**shared), ())
    recorded = replace(analysis.settings, activity=settings.activity)
    return _described(replace(analysis, settings=recorded), progress)


def _described(analysis: Analysis, progress: Progress) -> Analysis:
    progress("Finding bursts", 0.0)
    analysis = replace(analysis, bursts=find_bursts(analysis, analysis.settings.activity))
    progress("Finding fronts and groups", 0.2)
    analysis = replace(analysis, fronts=find_fronts(analysis))
    analysis = replace(analysis, groups=find_groups(analysis))
    progress("Measuring transients and synchrony", 0.6)
    analysis = replace(analysis, transients=find_transients(analysis))
    analysis = replace(
        analysis,
        synchrony=measure_synchrony(analysis),
        responses=find_responses(analysis, analysis.settings.activity),
    )
    if analysis.network is None:
        return analysis
    return replace(analysis, module_wiring=infer_module_wiring(analysis))


def with_activity(analysis: Analysis) -> Analysis:
    """Describe the activity of an analysis that has events but no such description yet.

    Parameters
    ----------
    analysis
        As loaded: files of format versions 1 and 2 have no description. One that has it, or that
        has no events, is returned as it is.
    """
    if analysis.bursts is not None or (analysis.events is None and analysis.spikes is None):
        return analysis
    return _described(analysis, silent)


def infer_network(analysis: Analysis, settings: Settings, progress: Progress = silent) -> Analysis:
    """Describe the activity, infer the wiring of cells and of modules, and judge the former.

    Parameters
    ----------
    analysis
        With events or spike times.
    settings
        The groups ``activity`` and ``inference`` are used.

    Returns
    -------
    Analysis
        With ``bin_s``, the ``raster`` (bins × cells), ``network``, ``module_wiring`` and
        ``verdict``. Arrows and types that the verdict does not support are withheld.
    """
    check_limits(analysis, settings)
    analysis = _after("inference", analysis, analysis.settings, ())
    analysis = describe_activity(analysis, settings, portion(progress, 0.0, 0.05))
    analysis = _after("inference", with_known_inputs(analysis, settings), settings, ())
    curve = bin_curve_of(analysis, portion(progress, 0.05, 0.1))
    activity = activity_of(analysis, chosen_bin(analysis, curve))
    network = fit_with_chance(activity, settings.inference, portion(progress, 0.1, 0.9))
    judging = portion(progress, 0.9, 1.0)
    verdict = judge(activity, network, settings.inference, analysis.artefacts, judging)
    network = _with_empty_cells(withhold(network, verdict), analysis)
    return _after(
        "inference",
        analysis,
        settings,
        network.notes,
        bin_curve=curve,
        bin_s=activity.bin_s,
        raster=activity.raster,
        network=network,
        module_wiring=infer_module_wiring(analysis),
        verdict=verdict,
    )


def _with_empty_cells(network: Network, analysis: Analysis) -> Network:
    """Say why a cell with no activity of its own has no type."""
    why = (
        "It has no activity of its own." if analysis.sources else "It is the same cell as another."
    )
    reasons = zip(network.type_reasons, analysis.empty, strict=True)
    return replace(
        network, type_reasons=tuple(why if old and empty else old for old, empty in reasons)
    )


def with_given_inputs(
    analysis: Analysis, cells: Cells, stimuli: Stimuli | None, settings: Settings
) -> Analysis:
    """Take the modules, known types and stimuli from the caller, so that no file is read for them.

    Parameters
    ----------
    analysis
        With spike times, or with events that are up to date with ``settings``.
    cells
        Its own cells, with their modules and known types.
    stimuli
        On the recording's clock; None if there were none.
    settings
        Recorded, except those of inference that a later step has yet to apply.

    Returns
    -------
    Analysis
        Without its activity and network, which these inputs outdate.
    """
    wanted = settings.inference
    applied = replace(analysis.settings.inference, stimuli=wanted.stimuli, types=wanted.types)
    recorded = replace(settings, inference=applied)
    analysis = replace(analysis, cells=cells, stimuli=stimuli, settings=recorded)
    return _after("activity", analysis, recorded, ())


def with_known_inputs(analysis: Analysis, settings: Settings) -> Analysis:
    """Read the files of stimuli and of known cell types that the settings name.

    Parameters
    ----------
    analysis
        The stimuli and types that it already holds are kept, unless their setting has changed.
    settings
        ``stimuli``, ``types`` and ``encoding`` are used. The caller records them.
    """
    wanted, held = settings.inference, analysis.settings.inference
    analysis = _with_stimuli(analysis, settings)
    if wanted.types == held.types and not (wanted.types and analysis.cells.given_types is None):
        return analysis
    known = Truth()
    if wanted.types:
        known = read_truth([wanted.types], analysis.ids, _for_small_tables(settings))
        if known.cell_types is None:
            raise InputError(f"{wanted.types} lists no types. Give it the header id,type.")
    cells = replace(analysis.cells, given_types=known.cell_types)
    return replace(analysis, cells=cells, notes=analysis.notes | {"types": known.notes})


def _with_stimuli(analysis: Analysis, settings: Settings) -> Analysis:
    wanted, held = settings.inference.stimuli, analysis.settings.inference.stimuli
    if wanted == held and not (wanted and analysis.stimuli is None):
        return analysis
    stimuli = read_stimuli(wanted, _for_small_tables(settings)) if wanted else None
    if stimuli and not ((stimuli.times_s >= 0) & (stimuli.times_s < analysis.duration_s)).any():
        raise InputError(
            f"No stimulus lies within the recording's {analysis.duration_s:g} s. Give time_s "
            "in seconds, on the recording's clock."
        )
    notes = (
        stimuli.notes + _messages(check_stimuli(stimuli, analysis.duration_s)) if stimuli else ()
    )
    return replace(analysis, stimuli=stimuli, notes=analysis.notes | {"stimuli": notes})


def _messages(artefacts: tuple[Artefact, ...]) -> tuple[str, ...]:
    return tuple(found.message for found in artefacts)


def _for_small_tables(settings: Settings) -> RecordingSettings:
    """Of how the recording is read, only the encoding holds for the tables beside it."""
    return RecordingSettings(encoding=settings.recording.encoding)


def check_network(analysis: Analysis, progress: Progress = silent) -> Analysis:
    """Test the network against the data that it came from, and return that as ``checks``.

    Parameters
    ----------
    analysis
        With a network. The checks fit it again, with the settings and the time bin that it records.
    """
    if analysis.network is None or analysis.bin_s is None:
        raise InputError("This analysis has no network. Make one with `napari-gml run`.")
    activity = activity_of(analysis, analysis.bin_s)
    checks = run_checks(activity, analysis.network, analysis.settings.inference, progress)
    return replace(analysis, checks=checks)


def _after(
    step: str, analysis: Analysis, settings: Settings, notes: tuple[str, ...], **made: Any
) -> Analysis:
    """``analysis`` with the results of ``step``, and without those of later steps."""
    outdated = _STEPS[_STEPS.index(step) :]
    cleared: dict[str, Any] = {name: None for later in outdated for name in _MADE_BY[later]}
    kept = {name: old for name, old in analysis.notes.items() if name not in outdated}
    recorded = replace(analysis.settings, **{step: getattr(settings, step)})
    return replace(analysis, settings=recorded, notes=kept | {step: notes}, **(cleared | made))


def _calibrated(settings: Settings, recording: Movie | Table) -> Settings:
    """Fill in the frame rate and pixel size from the recording, where none was typed."""
    fps = settings.recording.fps or recording.fps
    has_frames = isinstance(recording, Movie) or recording.spikes is None
    if fps is None and has_frames:
        raise InputError(
            f"{Path(recording.source).name or 'The recording'} does not state its frame rate. "
            "Give it with --fps, or type it under Frame rate."
        )
    scan_ms = settings.recording.scan_ms
    if scan_ms is None and recording.scan_s is not None:
        scan_ms = 1000 * recording.scan_s
    return settings.updated(
        fps=fps, pixel_size=settings.recording.pixel_size or recording.pixel_size, scan_ms=scan_ms
    )


def _overridden(settings: Settings, recording: Movie | Table) -> tuple[str, ...]:
    """Settings saved from one recording must not silently recalibrate another."""
    values = (
        ("frame rate", "Hz", settings.recording.fps, recording.fps),
        ("pixel size", "µm", settings.recording.pixel_size, recording.pixel_size),
    )
    return tuple(
        f"A {name} of {given:g} {unit} was given and is used; the file states {stated:g} {unit}."
        for name, unit, given, stated in values
        if given and stated and abs(given / stated - 1) > 0.02
    )


def _placed(table: Table, settings: Settings) -> Table:
    """Apply the positions table and the bands."""
    if settings.rois.positions is not None:
        table = with_positions(table, Path(settings.rois.positions), settings.recording)
    return replace(table, cells=_banded(table.cells, settings.rois))


def _banded(cells: Cells, wanted: RoiSettings) -> Cells:
    if wanted.bands is None:
        return cells
    if cells.positions_px is None:
        raise InputError("Bands need the cells' positions. Give them with --positions FILE.")
    return replace(cells, modules=band_modules(cells.positions_px, wanted.bands, wanted.band_angle))


def analysed_demo(progress: Progress = silent) -> tuple[DemoRecording, Analysis]:
    """The simulated culture of `napari-gml demo`, and its analysis with the default settings.

    Parameters
    ----------
    progress
        Told of the simulation first, and then of each step.

    Returns
    -------
    tuple
        The recording, with its true wiring, and the analysis of its movie with its own ROIs.
    """
    recording, settings = demo_recording(portion(progress, 0.0, 0.1)), Settings()
    analysis = extract_traces(
        recording.movie, recording.rois, settings, portion(progress, 0.1, 0.6)
    )
    return recording, finish(analysis, settings, portion(progress, 0.6, 1.0))
