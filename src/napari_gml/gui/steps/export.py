"""Save tables, figures, the report and the settings."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_gml import pipeline
from napari_gml._utils.options import Option
from napari_gml._utils.progress import Progress, portion
from napari_gml.errors import InputError
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.panels import panel_makers
from napari_gml.figures.paper import save_figure
from napari_gml.figures.view import DPI_LIMITS, WIDTH_LIMITS_MM, OverlayView
from napari_gml.gui import work
from napari_gml.gui.layers.view import crop_on_screen, view_on_screen
from napari_gml.gui.plots.dock import PlotDock
from napari_gml.gui.snapshot import snapshot
from napari_gml.gui.steps import activity
from napari_gml.gui.widgets import dialogs
from napari_gml.gui.widgets.controls import Choice, Text, heading, labelled, row
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.io.atomic import atomic_path
from napari_gml.io.csv_out import write_csv
from napari_gml.io.graphml import write_graphml
from napari_gml.io.opening import asks_for_rois
from napari_gml.model.analysis import Analysis
from napari_gml.report import folders
from napari_gml.report.tables import tables_of
from napari_gml.validation.truth import Scores

_WIDTH_HELP = "Of the printed figure. Journals use about 88 mm for one column and 180 for two."
_WIDTH = Option(
    "width_mm", float, OverlayView.width_mm, "Width", _WIDTH_HELP, "mm", *WIDTH_LIMITS_MM
)
_DPI = Option("dpi", float, OverlayView.dpi, "Resolution", "Of PNG files.", "dpi", *DPI_LIMITS)
_FIGURES = {
    "screen": "the layers, as on screen",
    "network": "main result",
    "modules": "modules and their wiring",
    "lags": "lags and origins",
    "front": "the front of one burst",
    "rates": "map of event rates",
    "composed": "composed, as in the paper",
    "traces": "dF/F traces",
    "raster": "raster",
    **activity.FIGURES,
    "matrix": "coupling matrix",
    "covariances": "covariances",
    "checks": "prediction and controls",
}
_TABLES = {
    "measures": "measures of the recording",
    "dff": "dF/F",
    "events": "event times",
    "transients": "transients",
    "bursts": "bursts",
    "coactivity": "co-activity of all pairs",
    "responses": "responses",
    "neurons": "cells",
    "module_edges": "links between modules",
    "edges": "links between cells",
}
_LOOKS = (
    Option("show_caption", bool, True, "Caption", "Failed controls are printed even without it."),
    Option(
        "crop", bool, False, "Crop to the view", "Only the part of the image that is on screen."
    ),
    Option("show_ids", bool, False, "Cell labels", "Each cell's id beside it."),
    Option("show_modules", bool, False, "Module outlines", "An outline and a name for each."),
    Option("plotted_time", bool, False, "Only the plotted time", "For the traces and the raster."),
)


class ExportStep(Step):
    title = "5  Export"

    def __init__(
        self, workspace: Workspace, scores: Callable[[], Scores | None], plots: PlotDock
    ) -> None:
        super().__init__(workspace)
        self._scores, self._plots = scores, plots
        no_result = self.session.why_no_result
        tip = "The main tables and figure, the settings, and analysis.npz, which reopens."
        self.results = self.button(
            "Tables and analysis…", tip, self._save_results, workspace.saver.why_not, main=True
        )
        tip = "One HTML page with the figures, verdict, checks, settings and a methods paragraph."
        self.report = self.button("Report…", tip, self._save_report, no_result)
        tip = "The network for Gephi or Cytoscape."
        self.graph = self.button("GraphML…", tip, self._save_graph, no_result)
        self.print_size, self.looks = self.form(_WIDTH, _DPI), self.form(*_LOOKS)
        tip = "The traces are those of the selected cells. Covariances need Check to have run."
        self.kind = Choice("Figure", tip=tip)
        tip = "As the layers show it, as SVG, PDF or PNG."
        self.figure = self.button("Save figure…", tip, self._save_figure, self._nothing_to_draw)
        tip = "Every figure, each as SVG, PDF and PNG."
        self.panels = self.button("All panels…", tip, self._save_panels, no_result)
        tip = "For napari-gml batch and run, to treat other recordings in the same way."
        self.settings = self.button("Save settings…", tip, self._save_settings)
        self.table_kind = Choice("Table", tip="Each opens in a spreadsheet.")
        self.table = self.button("Save table…", "As CSV.", self._save_table, self._nothing_to_draw)
        self.outdated = Text(tone="warning")
        self.add(self.results, row(self.report, self.graph, self.settings))
        self.add(heading("Figures"), labelled(self.kind), self.print_size, self.looks)
        self.add(row(self.figure, self.panels), heading("Tables"), labelled(self.table_kind))
        self.add(self.table, self.outdated)
        self.stage.moved.connect(self.refresh)

    def update_controls(self) -> None:
        self.outdated.say(self.session.outdated_warning(), self._other_scale())

    def update_plots(self) -> None:
        self.workspace.describer.ask()
        analysis = self._drawn()
        drawable = [*panel_makers(analysis, OverlayView())] if analysis else []
        drawable += ["screen"] * bool(self.session.result)
        offered = [(text, name) for name, text in _FIGURES.items() if name in drawable]
        self.kind.offer(offered)
        tables = tables_of(analysis) if analysis else {}
        self.table_kind.offer([(text, name) for name, text in _TABLES.items() if name in tables])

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

    def _drawn(self) -> Analysis | None:
        return self.session.result or self.session.described or self.session.traces

    def _nothing_to_draw(self) -> str:
        return "" if self._drawn() else self.session.why_no_traces()

    def _view(self) -> OverlayView:
        """What is on screen, with the options of this step."""
        session, looks = self.session, self.looks.values
        return replace(
            view_on_screen(self.stage, session.movie, self.workspace.clock.frame),
            edges=session.shown_filter,
            show_caption=looks["show_caption"],
            show_ids=looks["show_ids"] or None,
            show_modules=looks["show_modules"],
            crop=crop_on_screen(self.stage) if looks["crop"] else None,
            trace_cells=session.selection,
            time_range_s=self._plots.time_range_s if looks["plotted_time"] else None,
            **self.print_size.values,
        )

    def _panel_view(self) -> OverlayView:
        """The same for figures that choose their own layers, whichever scene is on screen."""
        view = self._view()
        if self.workspace.network.scene in ("", "cells"):
            return view
        maps = dict.fromkeys(("module_cells", "module_links", "lags", "origins", "rates"), False)
        shown: dict[str, Any] = {f"show_{name}": on for name, on in maps.items()}
        return replace(view, show_cells=True, show_edges=True, front=None, **shown)

    def _shown(self) -> tuple[Analysis, OverlayView]:
        assert self.session.result is not None
        return self.session.result, self._panel_view()

    def _save_results(self) -> None:
        """Of a network that is out of date no tables are written, as they would pass for new."""
        title = "Choose a folder for the results"
        if not (out := dialogs.ask_results_folder(self, title, "analysis.npz", "neurons.csv")):
            return
        kept, state, view = snapshot(self.session), self.session.state(), self._panel_view()

        def save(_: Progress) -> tuple[str, ...]:
            present = work.rerunnable(kept.present, out)
            with folders.results_and_more(present, out, view) as (staged, warnings):
                kept.save_earlier(staged / "analysis.npz")
            if present.settings.inference.types != kept.present.settings.inference.types:
                write_csv(
                    Path(present.settings.inference.types or ""), work.type_table(present.cells)
                )
            return tuple(warnings)

        def done(warnings: tuple[str, ...]) -> None:
            self.session.set(saved=state)
            self.runner.told.emit("\n".join([kept.saved_message(out / "analysis.npz"), *warnings]))

        self.runner.start("Saving", save, done)

    def _save_report(self) -> None:
        if out := dialogs.ask_results_folder(self, "Choose a folder for the report", "report.html"):
            (result, view), scores = self._shown(), self._scores()

            def save(progress: Progress) -> tuple[Analysis, tuple[str, ...]]:
                folders.require_room_for_report(out, result)
                checked = result
                if result.checks is None:
                    checked = pipeline.check_network(result, portion(progress, 0.0, 0.6))
                writing = portion(progress, 0.6, 1.0)
                return checked, folders.write_report(checked, out, view, scores, writing)

            def keep(outcome: tuple[Analysis, tuple[str, ...]]) -> None:
                self.session.set(result=outcome[0])
                self.runner.told.emit("\n".join([f"Saved {out / 'report.html'}", *outcome[1]]))

            self.runner.start("Writing the report", save, keep)

    def _save_graph(self) -> None:
        if path := dialogs.ask_save(self, "Save the graph", "network", {".graphml": "GraphML"}):
            result, _ = self._shown()
            self.save_in_worker(path, lambda _: write_graphml(path, result))

    def save_overlay(self) -> None:
        """Ask for a file, and save the main result in it; or the scene that the user chose."""
        network = self.workspace.network
        self._save_figure("network" if network.scene == network.scenes[0] else "screen")

    def _save_figure(self, name: str = "") -> None:
        analysis, name = self._drawn(), name or self.kind.value
        assert analysis is not None
        stem = self.workspace.network.scene if name == "screen" else name
        if path := dialogs.ask_save(self, "Save the figure", stem, dialogs.FIGURES):
            view = self._panel_view()
            if name == "front":
                view = replace(view, front=self.session.burst)
            on_screen = {"screen": partial(overlay_figure, analysis, self._view())}
            draw = (panel_makers(analysis, view) | on_screen)[name]

            def save(_: Progress) -> None:
                if (figure := draw()) is None:
                    raise InputError("This recording has nothing to show in that figure.")
                save_figure(figure, path, view.dpi)

            self.save_in_worker(path, save)

    def _save_table(self) -> None:
        analysis, name = self._drawn(), self.table_kind.value
        assert analysis is not None
        if path := dialogs.ask_save(self, "Save the table", name, {".csv": "Table"}):
            self.save_in_worker(path, lambda _: write_csv(path, tables_of(analysis)[name]()))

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
        settings = self.session.settings_for_others()
        with atomic_path(path) as temporary:
            temporary.write_text(settings.to_json() + "\n", encoding="utf-8")
        drawn = self.session.rois is not None and not asks_for_rois(settings)
        advice = (
            " It cannot hold drawn ROIs: export them in step 2, and list them in the batch sheet."
        )
        self.runner.told.emit(f"Saved {path}.{advice if drawn else ''}")
