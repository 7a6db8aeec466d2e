"""Save tables, figures, the report and the settings."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from napari_gml import pipeline
from napari_gml._utils.options import Option
from napari_gml._utils.progress import Progress, portion
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.saving import save_figure
from napari_gml.figures.view import DPI_LIMITS, WIDTH_LIMITS_MM, OverlayView
from napari_gml.gui import work
from napari_gml.gui.layers.view import view_on_screen
from napari_gml.gui.session import CALIBRATION
from napari_gml.gui.widgets import dialogs
from napari_gml.gui.widgets.controls import Text, heading, row
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.io.atomic import atomic_path
from napari_gml.io.graphml import write_graphml
from napari_gml.model.analysis import Analysis
from napari_gml.report import folders
from napari_gml.validation.truth import Scores

_WIDTH_HELP = "Of the printed overlay. Journals use about 88 mm for one column and 180 for two."
_WIDTH = Option(
    "width_mm", float, OverlayView.width_mm, "Width", _WIDTH_HELP, "mm", *WIDTH_LIMITS_MM
)
_DPI = Option("dpi", float, OverlayView.dpi, "Resolution", "Of PNG files.", "dpi", *DPI_LIMITS)
_FIGURE_KINDS = {".svg": "SVG, editable", ".pdf": "PDF", ".png": "PNG"}


class ExportStep(Step):
    title = "Export"

    def __init__(self, workspace: Workspace, scores: Callable[[], Scores | None]) -> None:
        super().__init__(workspace)
        self._scores = scores
        no_result = self.session.why_no_result
        tip = "neurons.csv, edges.csv, network.png, settings.json and analysis.npz, which reopens."
        self.results = self.button("Tables and analysis…", tip, self._save_results, self._nothing)
        self.results.setProperty("role", "main")
        tip = "One HTML page with the figures, verdict, checks, settings and a methods paragraph."
        self.report = self.button("Report…", tip, self._save_report, no_result)
        tip = "The network for Gephi or Cytoscape."
        self.graph = self.button("GraphML…", tip, self._save_graph, no_result)
        self.print_size = self.form(_WIDTH, _DPI)
        tip = "The network as the layers show it, with a scale bar and a legend."
        self.overlay = self.button("Overlay…", tip, self._save_overlay, no_result)
        tip = "The overlay, matrix, raster and covariances, each as SVG, PDF and PNG."
        self.panels = self.button("All panels…", tip, self._save_panels, no_result)
        tip = "For napari-gml batch and run, to treat other recordings in the same way."
        self.settings = self.button("Save settings…", tip, self._save_settings)
        self.outdated = Text(tone="warning")
        self.add(self.outdated, self.results, row(self.report, self.graph, self.settings))
        self.add(heading("Figures"), self.print_size, row(self.overlay, self.panels))
        self.stage.moved.connect(self.refresh)

    def update_controls(self) -> None:
        self.outdated.say(self.session.outdated_warning(), self._other_scale())

    def on_opened(self) -> None:
        """These buttons export the whole result, so the screen must show that."""
        others = map(self.stage.get, ("window", "changes"))
        if self.session.result and any(layer is not None and layer.visible for layer in others):
            self.workspace.network.bring_forward()

    def _other_scale(self) -> str:
        """A layer can be rescaled in napari, which changes no result."""
        result, on_screen = self.session.result, self.stage.placement.pixel_size
        if result is None or on_screen is None or math.isclose(on_screen, result.pixel_size or 0):
            return ""
        own = f"{result.pixel_size:g} µm" if result.pixel_size else "no size"
        return (
            f"A pixel has {own} in the figures and tables, but {on_screen:g} µm on screen. "
            "Type the right pixel size in step 1, and infer again."
        )

    def _nothing(self) -> str:
        return "" if self.session.result else self.session.why_no_traces()

    def _shown(self) -> tuple[Analysis, OverlayView]:
        """The result, as it is on screen."""
        assert self.session.result is not None
        view = view_on_screen(self.stage, self.session.movie, self.workspace.clock.frame)
        return self.session.result, replace(
            view, edges=self.session.shown_filter, **self.print_size.values
        )

    def _save_results(self) -> None:
        """Before inference, this saves the traces and events."""
        session, title = self.session, "Choose a folder for the results"
        if not (out := dialogs.ask_results_folder(self, title, "analysis.npz", "neurons.csv")):
            return
        traces, settings = session.traces, session.settings
        assert traces is not None
        cells = session.with_modules(traces.cells)
        result, view = self._shown() if session.result else (None, None)

        def save(progress: Progress) -> None:
            analysis = result or work.prepare(traces, cells, settings, progress)
            folders.write_results(work.rerunnable(analysis, out), out, view)

        self.save_in_worker(out, save)

    def _save_report(self) -> None:
        if out := dialogs.ask_results_folder(self, "Choose a folder for the report", "report.html"):
            (result, view), scores = self._shown(), self._scores()

            def save(progress: Progress) -> Analysis:
                checked = result
                if result.checks is None:
                    checked = pipeline.check_network(result, portion(progress, 0.0, 0.6))
                folders.write_report(checked, out, view, scores, portion(progress, 0.6, 1.0))
                return checked

            def keep(checked: Analysis) -> None:
                self.session.set(result=checked)
                self.runner.told.emit(f"Saved {out / 'report.html'}")

            self.runner.start("Writing the report", save, keep)

    def _save_graph(self) -> None:
        if path := dialogs.ask_save(self, "Save the graph", "network", {".graphml": "GraphML"}):
            result, _ = self._shown()
            self.save_in_worker(path, lambda _: write_graphml(path, result))

    def _save_overlay(self) -> None:
        if path := dialogs.ask_save(self, "Save the overlay", "network", _FIGURE_KINDS):
            result, view = self._shown()
            self.save_in_worker(path, lambda _: save_figure(overlay_figure(result, view), path))

    def _save_panels(self) -> None:
        if out := dialogs.ask_results_folder(
            self, "Choose a folder for the figures", "network.svg"
        ):
            result, view = self._shown()
            self.save_in_worker(out, lambda p: folders.write_panels(result, out, view, p))

    def _save_settings(self) -> None:
        if path := dialogs.ask_save(self, "Save the settings", "settings", {".json": "Settings"}):
            self._write_settings(path)

    def _write_settings(self, path: Path) -> None:
        """What this file said of itself is left out, so that each other file speaks for itself."""
        settings, recording = self.session.settings, self.session.recording
        for name in CALIBRATION:
            if getattr(recording, name, None) == getattr(settings.recording, name):
                settings = settings.updated(**{name: None})
        with atomic_path(path) as temporary:
            temporary.write_text(settings.to_json() + "\n", encoding="utf-8")
        drawn = self.session.rois is not None and not work.names_rois(settings)
        advice = (
            " It cannot hold drawn ROIs: export them in step 2, and list them in the batch sheet."
        )
        self.runner.told.emit(f"Saved {path}.{advice if drawn else ''}")
