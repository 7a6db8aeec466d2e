"""Part of step 4: from events to a network."""

from collections.abc import Callable
from dataclasses import replace

from qtpy.QtCore import Signal

from napari_gml import pipeline
from napari_gml._utils.text import counted
from napari_gml.gui import work
from napari_gml.gui.plots.fit import BinCurvePlot
from napari_gml.gui.widgets import dialogs
from napari_gml.gui.widgets.controls import Line, Notes, column, heading, row
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.inference.methods import method_named
from napari_gml.model.analysis import Analysis

_UNSETTLED = "Treat this network with caution: its fit did not converge."


class InferStep(Step):
    title = "Infer"
    inferred = Signal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._plotted: Analysis | None = None
        self.settings = self.settings_form(
            ["inference"], fold_title="Priors and iterations", without=("stimuli", "types")
        )
        tip = "A table with time_s. Responses to these stimuli are then not taken for links."
        self.open_stimuli = self.button(
            "Stimuli…", tip, self._open_stimuli, self.session.why_no_traces
        )
        self.clear_stimuli = self.button(
            "Clear", "Forget the stimuli.", self._clear_stimuli, self._no_stimuli
        )
        self.stimuli = Line(tone="hint")
        self._stimuli_row = row(self.open_stimuli, self.clear_stimuli, self.stimuli)
        self._stimuli_row.layout().setStretch(2, 2)
        tip = "Choose the time bin and fit the network. The window stays usable meanwhile."
        self.run = self.button(
            "Infer network", tip, self.infer, self.session.why_no_traces, main=True
        )
        self.warnings = Notes()
        self.bin = heading("")
        self.curve = BinCurvePlot(110)
        self.curve.picked.connect(self._use_bin)
        self._outcome = column(self.bin, self.curve)
        self.add(self.settings, self._stimuli_row, self.run, self.warnings, self._outcome)

    def status(self) -> str:
        result = self.session.result
        if result is None or result.network is None:
            return ""
        if self.session.result_outdated():
            return "out of date"
        return "" if result.network.converged else "did not converge"

    def needs_attention(self) -> bool:
        return bool(self.status())

    def update_controls(self) -> None:
        result = self.session.result
        method, stimuli = method_named(self.session.settings.inference.method), self.session.stimuli
        self.settings.show_only(method.uses)
        self._stimuli_row.setVisible(method.uses("stimuli"))
        self.stimuli.say(counted(len(stimuli.times_s), "presentation") if stimuli else "none")
        self._outcome.setVisible(result is not None)
        notes = result.notes.get("inference", ()) if result else ()
        unsettled = result and result.network and not result.network.converged
        to_do = [self.session.outdated_warning(), _UNSETTLED if unsettled else ""]
        self.warnings.say(*notes, to_do=to_do)
        if result is not None and result.bin_s is not None:
            self.bin.setText(f"Time bin: {1000 * result.bin_s:.4g} ms, {_why_this_bin(result)}")

    def update_plots(self) -> None:
        result = self.session.result
        if result is not self._plotted and result is not None:
            self.curve.setVisible(result.bin_curve is not None)
            if result.bin_curve is not None and result.bin_s is not None:
                self.curve.show_curve(result.bin_curve, result.bin_s)
        self._plotted = result

    def infer(self, then: Callable[[], object] = str) -> None:
        """Fit the network in the worker; ``then`` follows if that works."""
        session = self.session
        assert session.traces is not None
        inputs = session.traces, session.annotated(session.traces.cells), session.stimuli
        settings = session.settings

        def done(result: Analysis) -> None:
            self._show(result)
            then()

        self.runner.start(
            "Inferring", lambda p: work.analyse(*inputs, settings, p, infer=True), done
        )

    def _show(self, result: Analysis) -> None:
        last = self.session.result
        moved = last is None or last.cells.positions_px is not result.cells.positions_px
        self.session.select()  # a selected cell would hide all links but its own
        self.session.set(result=result, burst=None)
        self.workspace.network.bring_forward()
        if moved and self.session.table is not None:
            self.stage.fit_view()
        self.inferred.emit()

    def _no_stimuli(self) -> str:
        return "" if self.session.stimuli else "Open a file of stimuli first."

    def _open_stimuli(self) -> None:
        session = self.session
        assert session.traces is not None
        if path := dialogs.ask_file(self, "Open the stimuli", dialogs.TABLES):
            traces = replace(session.traces, stimuli=None)
            read = pipeline.with_known_inputs(traces, traces.settings.updated(stimuli=path))
            session.set(stimuli=read.stimuli, settings=session.settings.updated(stimuli=path))
            self.workspace.plot_wanted.emit("Raster")

    def _clear_stimuli(self) -> None:
        self.session.set(stimuli=None, settings=self.session.settings.updated(stimuli=None))

    def _use_bin(self, bin_ms: float) -> None:
        self.session.configure(bin_ms=bin_ms)


def _why_this_bin(result: Analysis) -> str:
    if result.settings.inference.bin_ms is not None:
        return "as set"
    at_peak = result.bin_curve is not None and result.bin_s == result.bin_curve.best_s
    return "the most informative" if at_peak else "as this method needs"
