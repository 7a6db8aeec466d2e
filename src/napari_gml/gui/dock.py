"""The dock: the steps in order, between a toolbar and a status bar."""

from typing import Any

from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from napari_gml.gui.opening import opened_demo
from napari_gml.gui.plots.dock import PlotDock
from napari_gml.gui.plots.plot import Plot
from napari_gml.gui.plugin.reader import prefer_our_reader
from napari_gml.gui.steps.activity import BurstStep, MeasureStep
from napari_gml.gui.steps.cells import CellStep
from napari_gml.gui.steps.check import CheckStep
from napari_gml.gui.steps.compare import CompareStep
from napari_gml.gui.steps.experiment import ExperimentStep
from napari_gml.gui.steps.export import ExportStep
from napari_gml.gui.steps.infer import InferStep
from napari_gml.gui.steps.load import LoadStep
from napari_gml.gui.steps.results import ResultsStep
from napari_gml.gui.steps.rois import RoiStep
from napari_gml.gui.steps.shortcut import Shortcut
from napari_gml.gui.steps.summary import SummaryStep
from napari_gml.gui.steps.traces import TraceStep
from napari_gml.gui.widgets.controls import Fold
from napari_gml.gui.widgets.status import StatusBar, Toolbar
from napari_gml.gui.widgets.step import Accordion, SessionPanel, TabbedStep
from napari_gml.gui.widgets.theme import colors_of, style_sheet
from napari_gml.gui.workspace import Workspace
from napari_gml.model.analysis import Analysis
from napari_gml.simulation import DemoRecording

_WIDTH, _MIN_WIDTH = 400, 370  # beside napari's own panel, 1366 px leave 600 for the image
_BURSTS_IN_VIEW = 40


class NetworkDock(QWidget):
    """The widget that napari opens. Its attributes are the steps, and ``plots`` the second dock."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._docked = False
        self.workspace = workspace = Workspace(napari_viewer, self)
        self.load, self.rois = LoadStep(workspace), RoiStep(workspace)
        self.traces, self.infer = TraceStep(workspace), InferStep(workspace)
        self.results, self.check = ResultsStep(workspace), CheckStep(workspace)
        self.summary, self.compare = SummaryStep(workspace), CompareStep(workspace)
        self.cells, self.plots = CellStep(workspace), PlotDock(workspace)
        self.export = ExportStep(workspace, self.check.scores, self.plots)
        self.bursts, self.measures = BurstStep(workspace), MeasureStep(workspace)
        self.experiment = ExperimentStep(workspace)
        activity = TabbedStep("3  Activity", self.traces, self.cells, self.bursts, self.measures)
        compare = TabbedStep("Compare", self.experiment, self.compare)
        results = TabbedStep("4  Results", self.infer, self.results, self.check, self.summary)
        self.steps = Accordion([self.load, self.rois, activity, results, self.export, compare])
        self.shortcut = Shortcut(workspace, self.rois, self.traces, self.infer, self.export)
        self.toolbar, self.status = Toolbar(workspace), StatusBar(workspace)

        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 2, 2)
        layout.addWidget(self.toolbar)
        layout.addWidget(self.shortcut)
        layout.addWidget(self.steps, 1)
        layout.addWidget(self.status)
        self.setMinimumWidth(_MIN_WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

        workspace.stage.listen(napari_viewer.events.theme, self._apply_theme)
        workspace.loader.began.connect(self._on_began)
        self.steps.left.connect(workspace.editor.put_down_tools)
        self.infer.inferred.connect(self._on_inferred)
        self.results.regrouped.connect(self.infer.infer)
        self.shortcut.finished.connect(self._show_findings)
        self._apply_theme()
        for panel in self.findChildren(SessionPanel):
            panel.refresh()
        self.steps.open(self.load)
        prefer_our_reader()

    def show_demo(self, demo: DemoRecording, analysis: Analysis) -> None:
        self.workspace.loader.switch_to(opened_demo(demo, analysis))

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 600)

    def event(self, event: Any) -> bool:
        """Closing a dock sends no close event: napari only takes the widget out of it."""
        if event.type() == QEvent.Type.ParentChange:
            if self._docked and self.parent() is None:
                self._close()
            self._docked = self.parent() is not None
        elif event.type() == QEvent.Type.Show:
            self._watch_window()
            self._apply_theme()
        return super().event(event)

    def _watch_window(self) -> None:
        """So that closing napari asks about unsaved work."""
        window = self
        while window.parentWidget() is not None:  # past the dock's own window, if it floats
            window = window.parentWidget()
        if window is not self:
            window.installEventFilter(self.workspace.saver)

    def _close(self) -> None:
        self.workspace.close()
        self.plots.take_down()
        self.plots.setParent(self)
        for timer in self.findChildren(QTimer):
            timer.stop()

    def _on_began(self) -> None:
        for step in (self.traces, self.infer):  # the first tabs
            step.parentWidget().turn_to(step)
        self.steps.open(self.load if self.workspace.session.result is None else self.results)
        if self.workspace.session.traces is None:
            self.plots.take_down()
        else:
            self._show_raster()

    def _on_inferred(self) -> None:
        if self.infer.isVisible():  # the user has not gone on to something else meanwhile
            self._show_findings()

    def _show_findings(self) -> None:
        self.steps.open(self.results)
        self._show_raster()

    def _show_raster(self) -> None:
        """Where bursts are the result, it shows as many as can be told apart."""
        self.plots.bring_up("Raster")
        result = self.workspace.session.result
        if result and result.bursts and self.workspace.network.scene != "cells":
            stop_s = min([*result.bursts.start_s[_BURSTS_IN_VIEW:], result.duration_s])
            self.plots.raster.box.setXRange(0, stop_s, padding=0)

    def _apply_theme(self, event: Any = None) -> None:
        colors = colors_of(self.workspace.viewer.theme)
        for part in (self, self.plots):
            if part.styleSheet() != style_sheet(colors):
                part.setStyleSheet(style_sheet(colors))
                for plot in part.findChildren(Plot):
                    plot.set_colors(colors)
        for fold in self.findChildren(Fold):
            fold.redraw_arrows()
