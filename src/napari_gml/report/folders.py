"""Folders of results. docs/export.md lists the files.

Each function writes one whole set or nothing, and returns its warnings.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.comparison.result import Comparison
from napari_gml.figures.panels import CAPTIONS, Panel, comparison_panels, panels_of
from napari_gml.figures.paper import DEFAULT_DPI, FORMATS, save_figure
from napari_gml.figures.result import result_figure
from napari_gml.figures.view import OverlayView
from napari_gml.io.archive import save_analysis
from napari_gml.io.atomic import write_text
from napari_gml.io.atomic.replacement import Replacement, input_files, reruns_itself
from napari_gml.io.csv_out import write_csv
from napari_gml.io.graphml import write_graphml
from napari_gml.model.analysis import Analysis
from napari_gml.report.html import report_html
from napari_gml.report.tables import EXPORTED, chosen_tables, tables_of
from napari_gml.settings import Settings
from napari_gml.validation.measures import summarise
from napari_gml.validation.truth import Scores

Notes = tuple[str, ...]
_TRACE_FILES = ("analysis.npz", "settings.json", "neurons.csv", "bursts.csv")
RESULT_FILES = (*_TRACE_FILES, "edges.csv", "module_edges.csv", "network.png")


def require_room_for_results(
    out: Path, settings: Settings, inputs: Collection[Path] = (), *, infer: bool = True
) -> None:
    """Refuse, before any work, a folder in which the results would replace what must stay.

    Parameters
    ----------
    out
        It need not exist yet.
    settings
        The files that they name, such as the ROIs, must not be replaced.
    inputs
        Further such files: the recording itself.
    infer
        False if the files of a network will not be written.
    """
    named = input_files(settings, out if reruns_itself(settings, out) else None)
    replacement = Replacement(out, "results", inputs=[*inputs, *named])
    replacement.require_room(RESULT_FILES if infer else _TRACE_FILES)


def require_room_for_report(out: Path, analysis: Analysis) -> None:
    """Refuse, before any work, a folder that a report may not go in.

    Parameters
    ----------
    out
        It may hold the results of ``analysis``, but not those of another.
    """
    Replacement(out, "report", [analysis]).require_room(["report.html"])


def require_room_for_comparison(out: Path, compared: Collection[Analysis]) -> None:
    """Refuse, before any work, a folder that a comparison may not go in.

    Parameters
    ----------
    out
        It may hold the results of one of the ``compared`` analyses, but not those of a third.
    """
    Replacement(out, "comparison", compared).require_room(
        ["changes.csv", "comparison.txt", "changes.svg", "activity_changes.csv"]
    )


def write_results(analysis: Analysis, out: str | Path, view: OverlayView | None = None) -> Notes:
    """Write the tables, the settings, analysis.npz and, after inference, network.png.

    Parameters
    ----------
    out
        The folder. It is made if need be, and earlier results in it are replaced.
    view
        For network.png.

    Returns
    -------
    tuple of str
        Warnings about the files that were in the folder.
    """
    with results_and_more(analysis, Path(out), view) as (_, notes):
        pass
    return tuple(notes)


@contextmanager
def results_and_more(
    analysis: Analysis, out: Path, view: OverlayView | None = None
) -> Iterator[tuple[Path, list[str]]]:
    """`write_results` as a context manager, for a caller that adds files to the same set.

    Parameters
    ----------
    analysis, out, view
        As for `write_results`. Nothing reaches ``out`` unless the context ends without an error.

    Yields
    ------
    staged : Path
        The folder to write the further files in.
    warnings : list of str
        Complete once the context has ended.
    """
    inputs = _inputs_of(analysis, out)
    replacement = Replacement(out, "results", [analysis], inputs)
    with replacement.writing() as staged:
        save_analysis(staged / "analysis.npz", analysis)
        write_text(staged / "settings.json", analysis.settings.to_json())
        for name, make in tables_of(analysis).items():
            if name not in EXPORTED:
                write_csv(staged / f"{name}.csv", make())
        if analysis.network is not None:
            save_figure(result_figure(analysis, view), staged / "network.png")
        yield staged, replacement.notes


def write_tables(analysis: Analysis, out: str | Path, names: Collection[str] = ()) -> Notes:
    """Write some tables of an analysis as CSV.

    Parameters
    ----------
    out
        The folder. Beside an analysis.npz, the tables that came with it are not written again.
    names
        Keys of `tables_of`; by default all of them.
    """
    out, makers = Path(out), chosen_tables(analysis, names or tables_of(analysis))
    beside_results = (out / "analysis.npz").exists()
    if beside_results:  # the others are there already, as a part of the results
        makers = {
            name: make
            for name, make in makers.items()
            if name in EXPORTED or not (out / f"{name}.csv").exists()
        }
    inputs = _inputs_of(analysis, out)
    replacement = Replacement(out, "tables", [analysis], inputs, adds=True, is_rerun=beside_results)
    with replacement.writing() as staged:
        for name, make in makers.items():
            write_csv(staged / f"{name}.csv", make())
    return tuple(replacement.notes)


def write_panels(
    analysis: Analysis,
    out: str | Path,
    view: OverlayView | None = None,
    progress: Progress = silent,
) -> Notes:
    """Every figure but the summary, each as SVG, PDF and PNG.

    Parameters
    ----------
    out
        The folder. The figures are added to what it holds.
    view
        As for `figures.panels.panels_of`.
    """
    replacement = Replacement(Path(out), "report", [analysis], adds=True)
    with replacement.writing() as staged:
        _save_panels(panels_of(analysis, view), staged, view, progress)
    return tuple(replacement.notes)


def write_report(
    analysis: Analysis,
    out: str | Path,
    view: OverlayView | None = None,
    scores: Scores | None = None,
    progress: Progress = silent,
) -> Notes:
    """report.html, each of its figures as SVG, PDF and PNG, and network.graphml.

    Parameters
    ----------
    out
        A folder. It may hold the results of the same analysis, but not of another.
    view
        What the figures show, and their size; None gives each the width that suits it.
    scores
        Against a known truth, if there is one.

    Returns
    -------
    tuple of str
        Warnings about files that were kept.
    """
    progress("Summarising", 0.0)
    summary = summarise(analysis) if analysis.event_counts.any() else None
    panels = panels_of(analysis, view, summary, scores)
    replacement = Replacement(Path(out), "report", [analysis])
    with replacement.writing() as staged:
        names = _save_panels(panels, staged, view, portion(progress, 0.1, 0.95))
        if analysis.network is not None:
            write_graphml(staged / "network.graphml", analysis)
        svgs = {name: (staged / f"{name}.svg").read_bytes() for name in names}
        write_text(staged / "report.html", report_html(analysis, svgs, summary, scores))
        progress("Writing the report", 1.0)
    return tuple(replacement.notes)


def write_comparison(
    comparison: Comparison,
    out: str | Path,
    view: OverlayView | None = None,
    compared: Collection[Analysis] = (),
) -> Notes:
    """Write the four tables of a comparison, what they say in words, and its figures.

    Parameters
    ----------
    view
        As for `figures.panels.comparison_panels`.
    compared
        The analyses behind it. With these, it is never left beside the results of a third.
    """
    panels = comparison_panels(comparison, view)
    replacement = Replacement(Path(out), "comparison", compared)
    with replacement.writing() as staged:
        write_csv(staged / "changes.csv", comparison.table())
        write_csv(staged / "activity_changes.csv", comparison.activity_table())
        write_csv(staged / "cell_changes.csv", comparison.cell_table())
        write_csv(staged / "pooled_changes.csv", comparison.pooled_table())
        write_text(staged / "comparison.txt", "\n".join(comparison.lines + comparison.notes))
        _save_panels(panels, staged, view, silent)
    return tuple(replacement.notes)


def _inputs_of(analysis: Analysis, out: Path) -> list[Path]:
    """The files that the analysis was made from, which writing to ``out`` must leave alone."""
    source = [Path(analysis.source)] if analysis.source else []
    return source + input_files(analysis.settings, out)


def _save_panels(
    panels: Iterable[Panel], out: Path, view: OverlayView | None, progress: Progress
) -> list[str]:
    names: list[str] = []
    for panel in panels:
        for kind in FORMATS:
            progress("Drawing figures", len(names) / len(CAPTIONS))
            path = out / f"{panel.name}.{kind}"
            save_figure(panel.figure, path, view.dpi if view else DEFAULT_DPI)
        names.append(panel.name)
    return names
