"""Folders of results. docs/export.md lists the files."""

from collections.abc import Iterable
from pathlib import Path

from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.comparison.recordings import Comparison
from napari_gml.figures.changes import before_after_figure, changes_figure
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.panels import CAPTIONS, Panel, panels_of
from napari_gml.figures.paper import DEFAULT_DPI
from napari_gml.figures.saving import FORMATS, save_figure
from napari_gml.figures.view import OverlayView
from napari_gml.io.archive import save_analysis
from napari_gml.io.atomic import atomic_path
from napari_gml.io.csv_out import edge_table, neuron_table, write_csv
from napari_gml.io.graphml import write_graphml
from napari_gml.model.analysis import Analysis
from napari_gml.report.html import report_html
from napari_gml.report.measures import summarise
from napari_gml.validation.truth import Scores


def write_results(analysis: Analysis, out: str | Path, view: OverlayView | None = None) -> None:
    """The tables, the settings, analysis.npz and, after inference, network.png."""
    out = Path(out)
    save_analysis(out / "analysis.npz", analysis)
    _write_text(out / "settings.json", analysis.settings.to_json())
    write_csv(out / "neurons.csv", neuron_table(analysis))
    if analysis.network is None:
        for name in ("edges.csv", "network.png"):  # an earlier run's would pass for this one's
            (out / name).unlink(missing_ok=True)
        return
    write_csv(out / "edges.csv", edge_table(analysis))
    save_figure(overlay_figure(analysis, view), out / "network.png")


def write_panels(
    analysis: Analysis,
    out: str | Path,
    view: OverlayView | None = None,
    progress: Progress = silent,
) -> None:
    """The overlay, matrix, raster and check figures, each as SVG, PDF and PNG."""
    _save_panels(panels_of(analysis, view), Path(out), view, progress)


def write_report(
    analysis: Analysis,
    out: str | Path,
    view: OverlayView | None = None,
    scores: Scores | None = None,
    progress: Progress = silent,
) -> None:
    """report.html, each of its figures as SVG, PDF and PNG, and network.graphml."""
    out = Path(out)
    progress("Summarising", 0.0)
    summary = summarise(analysis) if analysis.event_counts.any() else None
    panels = panels_of(analysis, view, summary, scores)
    names = _save_panels(panels, out, view, portion(progress, 0.1, 0.95))
    if analysis.network is not None:
        write_graphml(out / "network.graphml", analysis)
    svgs = {name: (out / f"{name}.svg").read_bytes() for name in names}
    _write_text(out / "report.html", report_html(analysis, svgs, summary, scores))
    progress("Writing the report", 1.0)


def write_comparison(
    comparison: Comparison, out: str | Path, view: OverlayView | None = None
) -> None:
    """changes.csv, what it says in words, and the figures of the changes."""
    out = Path(out)
    write_csv(out / "changes.csv", comparison.table())
    _write_text(out / "comparison.txt", "\n".join(comparison.lines + comparison.notes))
    panels = [
        Panel("changes", changes_figure(comparison, view)),
        Panel("before_after", before_after_figure(comparison)),
    ]
    _save_panels(panels, out, view, silent)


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


def _write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8", errors="replace")
