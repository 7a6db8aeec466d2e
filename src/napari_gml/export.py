"""Folders of results. docs/export.md lists the files."""

from pathlib import Path

from napari_gml.analysis import Analysis
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.paper import save_figure
from napari_gml.figures.view import OverlayView
from napari_gml.io.archive import save_analysis
from napari_gml.io.atomic import atomic_path
from napari_gml.io.csv_out import edge_table, neuron_table, write_csv


def write_results(analysis: Analysis, out: str | Path, view: OverlayView | None = None) -> None:
    """The tables, the settings, analysis.npz and, after inference, network.png."""
    out = Path(out)
    save_analysis(out / "analysis.npz", analysis)
    _write_text(out / "settings.json", analysis.settings.to_json() + "\n")
    write_csv(out / "neurons.csv", neuron_table(analysis))
    if analysis.network is None:
        for name in ("edges.csv", "network.png"):  # an earlier run's would pass for this one's
            (out / name).unlink(missing_ok=True)
        return
    write_csv(out / "edges.csv", edge_table(analysis))
    save_figure(overlay_figure(analysis, view), out / "network.png")


def _write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
