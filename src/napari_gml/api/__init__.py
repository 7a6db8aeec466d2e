"""The Python interface. The rest of the package is imported only when one of these is called.

This file has the calls. `results` and `simulation` have the classes that they return, which add
tables, graphs and figures (made in `views`) to the plain data of `napari_gml.model`. Users know
`AnalysisResult` and `NetworkResult` as `napari_gml.Analysis` and `napari_gml.Network`. `arguments`
checks what callers pass.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_gml._utils.options import options_of
from napari_gml._utils.progress import Progress
from napari_gml.api import arguments
from napari_gml.errors import InputError
from napari_gml.settings import InferenceSettings, Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from napari_gml import Analysis, Network
    from napari_gml.api.simulation import SimulationResult
    from napari_gml.batch.result import Batch
    from napari_gml.comparison.result import Comparison
    from napari_gml.model import analysis as plain
    from napari_gml.validation.truth import Scores


def analyze(
    path: Any,
    *,
    out: str | Path | None = None,
    preset: str | None = None,
    progress: bool | Progress = False,
    **settings: Any,
) -> Analysis:
    """Find the bursts and the wiring of one recording, as `napari-gml run` does.

    Parameters
    ----------
    path : str, Path, array, DataFrame, dict, list or SimulationResult
        The recording, as one of:

        - a file or folder that `napari-gml run` takes;
        - a movie: an array of frames × y × x, which may be lazy (dask, zarr);
        - traces, or events as 0 and 1: an array or DataFrame of frames × cells;
        - spike times in seconds: a dict or list with an array for each cell, a pair
          `(times, cells)`, or a DataFrame with the columns `time_s` and `neuron`;
        - what `simulate` gives, whose traces are then used.
    out : str or Path, optional
        A folder to write the results to.
    preset : str, optional
        Named settings to start from: "netcal".
    progress : bool or callable
        True shows progress. A function is called with a label and a fraction from 0 to 1.
    **settings
        The command's flags with underscores, such as `fps=10` (Hz), `pixel_size=2.5` (µm) or
        `grid="20x20"`. `rois` may also be a label image, and `positions` an array of
        cells × (y, x) in pixels.

    Returns
    -------
    Analysis

    Raises
    ------
    InputError
        If the recording, a setting or the folder cannot be used.

    Examples
    --------
    >>> import napari_gml
    >>> culture = napari_gml.simulate(12, duration_s=120)
    >>> analysis = napari_gml.analyze(culture.traces, fps=culture.fps)
    >>> analysis.network.links.shape
    (12, 12)
    """
    from napari_gml import pipeline
    from napari_gml.api.results import with_conveniences
    from napari_gml.io import arrays
    from napari_gml.report import folders

    labels, positions = (_taken_array(settings, name) for name in ("rois", "positions"))
    chosen = _settings(preset, settings)
    if out is not None:
        out = arguments.path_of("out", out)
        folders.require_room_for_results(
            Path(out), chosen, [Path(path)] if arguments.is_path(path) else []
        )
    with arguments.shown(progress) as shown:
        recording = arrays.recording_of(path, chosen, positions)
        rois = None if labels is None else arrays.rois_of(labels, recording, chosen)
        analysis = pipeline.run(recording, chosen, shown, rois=rois)
    if out is not None:
        _warn(folders.write_results(analysis, out))
    return with_conveniences(analysis)


def load(path: str | Path) -> Analysis:
    """Open a saved analysis.

    Parameters
    ----------
    path : str or Path
        An `analysis.npz`, or the folder that holds one.

    Returns
    -------
    Analysis

    Raises
    ------
    InputError
        If the file is missing, damaged, or from a newer napari-gml.

    Examples
    --------
    >>> import napari_gml
    >>> napari_gml.load("results").fps
    10.0
    """
    from napari_gml.api.results import with_conveniences
    from napari_gml.io.archive import load_analysis
    from napari_gml.io.atomic.swap import settle

    path = arguments.path_of("path", path)
    settle(path if path.is_dir() else path.parent)
    return with_conveniences(load_analysis(path))


def infer(
    raster: ArrayLike,
    *,
    positions_um: ArrayLike | None = None,
    modules: ArrayLike | None = None,
    method: str = InferenceSettings.method,
    **settings: Any,
) -> Network:
    """Infer a network from events that are already in time bins.

    Parameters
    ----------
    raster : array of bool
        Bins × cells, used as it is.
    positions_um : array, optional
        Cells × 2, in µm.
    modules : array, optional
        A name or stripe number for each cell.
    method : str
        As `--method`.
    **settings
        The other inference flags with underscores, but no exclusions or files. Here `bin_ms`
        states how long the raster's bins are.

    Returns
    -------
    Network
        Its `notes` end with the verdict.

    Raises
    ------
    InputError
        If the raster or a setting cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_gml
    >>> raster = np.random.default_rng(0).random((3000, 4)) < 0.05
    >>> raster[1:, 3] |= raster[:-1, 1]  # cell 1 drives cell 3
    >>> napari_gml.infer(raster, bin_ms=50).edge_table()[["source", "target"]]
       source  target
    0       1       3
    """
    from napari_gml.activity.raster import activity_from_arrays
    from napari_gml.api.results import NetworkResult, as_result
    from napari_gml.inference import check_cell_count, fit_with_chance, judge
    from napari_gml.inference.verdict import withhold

    chosen = Settings().updated(method=method, **settings).inference
    usable = {item.name for item in options_of(InferenceSettings)}
    usable -= {"exclude_cells", "exclude_times", "stimuli", "types"}
    if unusable := set(settings) - usable:
        raise InputError(
            f"infer() takes a finished raster, so {', '.join(sorted(unusable))} cannot apply. "
            "Change the raster itself, or use analyze()."
        )
    bin_s = None if chosen.bin_ms is None else chosen.bin_ms / 1000
    activity = activity_from_arrays(
        arguments.array_of("raster", raster),
        bin_s,
        None if positions_um is None else arguments.array_of("positions_um", positions_um, float),
        None if modules is None else arguments.array_of("modules", modules),
    )
    check_cell_count(activity.raster.shape[1])
    network = fit_with_chance(activity, chosen)
    verdict = judge(activity, network, chosen)
    notes = network.notes + verdict.lines
    return as_result(NetworkResult, withhold(network, verdict), notes=notes)


def compare(
    before: Analysis | str | Path,
    after: Analysis | str | Path | None = None,
    out: str | Path | None = None,
    *,
    fdr: float = 0.05,
    match: str = "auto",
    before_range: tuple[float, float] | str | None = None,
    after_range: tuple[float, float] | str | None = None,
    progress: bool | Progress = False,
) -> Comparison:
    """Find what changed in activity, bursts and wiring, as `napari-gml compare` does.

    Parameters
    ----------
    before, after : Analysis, str or Path
        Two analyses of one field of view, or their saved files. With time ranges, give one.
    out : str or Path, optional
        A folder to write the tables and figures to.
    fdr : float
        The false discovery rate of the changes, up to 0.5.
    match : {"auto", "id", "position"}
        How the cells of two recordings are paired.
    before_range, after_range : (float, float), optional
        Start and end, in seconds, of two stretches of one recording.
    progress : bool or callable
        As for `analyze`.

    Returns
    -------
    Comparison
        `lines` has the result in words, and `notes` its warnings. `activity_table()` has a row for
        each measure, `cell_table()` for each cell, `table()` for each link and `pooled_table()`
        for each group of links. `counts` has the links by kind of change.

    Raises
    ------
    InputError
        If the cells cannot be paired, the ranges overlap, or the folder cannot be used.

    Examples
    --------
    >>> import napari_gml
    >>> changes = napari_gml.compare("results", before_range=(0, 75), after_range=(75, 150))
    >>> list(changes.table().columns[:3])
    ['source', 'target', 'change']
    """
    from napari_gml.comparison import recordings
    from napari_gml.io.atomic.manifest import identity
    from napari_gml.report import folders

    fdr, match = arguments.number_of("fdr", fdr), arguments.text_of("match", match)
    first = _analysis(before)
    second = first if after is None else _analysis(after)
    if out is not None:
        folders.require_room_for_comparison(arguments.path_of("out", out), [first, second])
    with arguments.shown(progress) as shown:
        if before_range is None and after_range is None and after is not None:
            found = recordings.compare(first, second, fdr=fdr, match=match, progress=shown)
        elif before_range is None or after_range is None or identity(first) != identity(second):
            raise InputError(
                "Give two analyses, or compare two times of one: give it as both BEFORE and "
                "AFTER, with both --before-range and --after-range."
            )
        else:
            early, late = (
                arguments.span_of("--before-range", before_range),
                arguments.span_of("--after-range", after_range),
            )
            found = recordings.compare_ranges(first, early, late, fdr=fdr, progress=shown)
    notes = () if out is None else folders.write_comparison(found, out, compared=[first, second])
    return replace(found, notes=found.notes + notes)


@dataclass(frozen=True)
class Report(os.PathLike[str]):
    """A report that was written. It can be used as the path of its page.

    Attributes
    ----------
    path : Path
        Its `report.html`.
    lines : tuple of str
        The outcome of each check, and the scores against the truth.
    notes : tuple of str
        Warnings.
    scores : Scores or None
        With a truth: `scores.table()` is a DataFrame.
    """

    path: Path
    lines: tuple[str, ...]
    notes: tuple[str, ...]
    scores: Scores | None

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return "\n".join([f"Report in {self.path}", *self.lines, *self.notes])


def report(
    analysis: Analysis | str | Path,
    out: str | Path,
    *,
    truth: SimulationResult | str | Path | Sequence[str | Path] | None = None,
    checks: bool = True,
    width_mm: float | None = None,
    dpi: int | None = None,
    links: int | None = None,
    caption: bool = True,
    labels: bool | None = None,
    module_outlines: bool = False,
    crop: Sequence[float | str] | None = None,
    traces: Sequence[str] = (),
    time_range: tuple[float, float] | str | None = None,
    burst: int | None = None,
    progress: bool | Progress = False,
) -> Report:
    """Check a network and write its figures and HTML page, as `napari-gml report` does.

    Parameters
    ----------
    analysis : Analysis, str or Path
        An analysis, or its saved file.
    out : str or Path
        The folder to write to.
    truth : SimulationResult, str, Path or list of paths, optional
        What to score against: tables of known types (`id,type`) or links (`source,target`).
    checks : bool
        Whether to test the network against the data, which takes a few more fits.
    width_mm : float, optional
        The printed width of the network figure; 120 mm if not given.
    dpi : int, optional
        The resolution of the PNG figures; 300 if not given.
    links : int, optional
        How many of the strongest links to draw.
    caption, labels, module_outlines : bool
        Whether the network figure has its caption, the cells' ids, and outlines of the modules.
    crop : (float, float, float, float), optional
        The top, left, bottom and right of the part to show, in pixels.
    traces : list of str
        The ids of the cells whose traces are drawn; the clearest if none are given.
    time_range : (float, float), optional
        The start and end of the traces and the raster, in seconds.
    burst : int, optional
        The burst whose front is drawn, counted from 1; the best timed one if not given.
    progress : bool or callable
        As for `analyze`.

    Returns
    -------
    Report

    Raises
    ------
    InputError
        If the analysis, the truth or the folder cannot be used.

    Examples
    --------
    >>> import napari_gml
    >>> napari_gml.report("results", "report", checks=False, dpi=72).path.name
    'report.html'
    """
    from napari_gml.figures.edges import EdgeFilter
    from napari_gml.figures.view import OverlayView
    from napari_gml.pipeline import check_network
    from napari_gml.report import folders

    given, out = _analysis(analysis), arguments.path_of("out", out)
    number, switch = arguments.number_of, arguments.switch_of
    strongest = EdgeFilter.strongest if links is None else arguments.count_of("--links", links)
    view = OverlayView(
        width_mm=OverlayView.width_mm if width_mm is None else number("width_mm", width_mm),
        dpi=OverlayView.dpi if dpi is None else number("dpi", dpi),
        edges=EdgeFilter(strongest=strongest),
        show_caption=switch("caption", caption),
        show_ids=None if labels is None else switch("labels", labels),
        show_modules=switch("module_outlines", module_outlines),
        front=None if burst is None else arguments.count_of("--burst", burst) - 1,
        crop=None if crop is None else arguments.corners_of(crop),
        trace_cells=arguments.ids_of(traces),
        time_range_s=None if time_range is None else arguments.span_of("--time-range", time_range),
    )
    checks, scores = switch("checks", checks), _scores(given, truth)
    folders.require_room_for_report(out, given)
    with arguments.shown(progress) as shown:
        if checks and given.network is not None and given.checks is None:
            given = check_network(given, shown)
        notes = folders.write_report(given, out, view, scores, shown)
    lines = (given.checks.lines if given.checks else ()) + (scores.lines if scores else ())
    return Report(out / "report.html", lines, notes, scores)


def batch(
    inputs: str | Path | Sequence[str | Path] = (),
    out: str | Path | None = None,
    *,
    sheet: str | Path | DataFrame | None = None,
    plate_map: str | Path | DataFrame | None = None,
    reference: str | None = None,
    scheduler: str | None = None,
    preset: str | None = None,
    progress: bool | Progress = False,
    **settings: Any,
) -> Batch:
    """Analyse many recordings and compare their conditions, as `napari-gml batch` does.

    Parameters
    ----------
    inputs : str, Path or list of paths, optional
        The recordings. A multi-well file gives one for each well.
    out : str or Path
        The folder to write to. A second call with the same folder resumes.
    sheet : str, Path or DataFrame, optional
        A row for each recording: its `file`, and any of `condition`, `dish`, `preparation`, `day`
        and settings of its own.
    plate_map : str, Path or DataFrame, optional
        A row for each `well` of a multi-well file, with its `condition`.
    reference : str, optional
        The condition that the others are compared with.
    scheduler : str, optional
        The address of a dask.distributed scheduler to run on.
    preset, progress, **settings
        As for `analyze`, for every recording.

    Returns
    -------
    Batch
        A recording that fails does not stop the others: see its `outcomes`.

    Raises
    ------
    InputError
        If the sheet, a setting or the folder cannot be used.

    Examples
    --------
    >>> import napari_gml
    >>> done = napari_gml.batch(["spikes.csv"], "dishes", method="nmf")
    >>> len(done.summary), done.outcomes[0].status
    (1, 'done')
    """
    from napari_gml.batch.running import run_batch

    with arguments.shown(progress) as shown:
        return run_batch(
            inputs,
            arguments.path_of("out", out),
            _settings(preset, settings),
            sheet=sheet,
            plate_map=plate_map,
            reference=None if reference is None else "".join(arguments.ids_of(reference)),
            scheduler=None if scheduler is None else arguments.text_of("scheduler", scheduler),
            progress=shown,
            warn=_warn,
        )


def simulate(
    n_cells: int = 80,
    duration_s: float = 600.0,
    *,
    fps: float = 20.0,
    indicator: str = "dye",
    stripes: int = 0,
    seed: int = 0,
    progress: bool | Progress = False,
) -> SimulationResult:
    """Grow a culture with a known wiring and record it, to try a design before an experiment.

    Parameters
    ----------
    n_cells : int
        The number of neurons, at 100 per mm².
    duration_s : float
        The length of the recording, in seconds.
    fps : float
        The frame rate, in Hz.
    indicator : {"dye", "gcamp6", "gcamp6s", "gcamp8"}
        A synthetic dye that rises at once, GCaMP6, the slow GCaMP6s, or jGCaMP8s.
    stripes : int
        The number of stripes that hold axons back; 0 is a flat dish.
    seed : int
        The same seed gives the same culture and recording.
    progress : bool or callable
        As for `analyze`.

    Returns
    -------
    SimulationResult

    Raises
    ------
    InputError
        If a value is out of range.

    Examples
    --------
    >>> import napari_gml
    >>> culture = napari_gml.simulate(12, duration_s=120, fps=10, indicator="gcamp8")
    >>> culture.traces.shape
    (1200, 12)
    >>> scores = culture.score(napari_gml.analyze(culture))
    """
    from napari_gml.api.results import as_result
    from napari_gml.api.simulation import SimulationResult
    from napari_gml.simulation.experiment import run_experiment

    with arguments.shown(progress) as shown:
        made = run_experiment(n_cells, duration_s, fps, indicator, stripes, seed, shown)
    return as_result(SimulationResult, made)


def _taken_array(settings: dict[str, Any], name: str) -> Any:
    """Settings hold only the names of files."""
    return None if arguments.is_path(settings.get(name)) else settings.pop(name, None)


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)


def _settings(preset: Any, values: dict[str, Any]) -> Settings:
    named = None if preset is None else arguments.text_of("preset", preset)
    return Settings().with_preset(named).updated(**values)


def _analysis(given: plain.Analysis | str | Path) -> plain.Analysis:
    from napari_gml.model.analysis import Analysis
    from napari_gml.pipeline import with_activity

    if isinstance(given, Analysis):
        return with_activity(given)
    if not arguments.is_path(given):
        raise InputError(
            f"A {type(given).__name__} is not an analysis. Give what analyze() or load() returns, "
            "or the path of an analysis.npz."
        )
    return with_activity(load(given))


def _scores(analysis: plain.Analysis, truth: Any) -> Scores | None:
    from napari_gml.api.simulation import SimulationResult
    from napari_gml.io.truth import read_truth
    from napari_gml.validation.truth import score

    if truth is None or (isinstance(truth, list | tuple | str) and not truth):
        return None
    if analysis.network is None:
        raise InputError("--truth needs a network, and this analysis has none. Use `run` first.")
    if isinstance(truth, SimulationResult):
        return truth.score(analysis)
    wanted = "what simulate() returns, or the paths of tables of known links and types"
    known = read_truth(arguments.paths_of("truth", truth, wanted), analysis.ids)
    _warn(known.notes)
    return score(analysis.network, known)
