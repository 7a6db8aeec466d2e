"""The short way from a recording to a figure, above the steps."""

from qtpy.QtCore import Signal

from napari_gml.gui.steps.export import ExportStep
from napari_gml.gui.steps.infer import InferStep
from napari_gml.gui.steps.rois import RoiStep
from napari_gml.gui.steps.traces import TraceStep
from napari_gml.gui.widgets.controls import row
from napari_gml.gui.widgets.step import SessionPanel
from napari_gml.gui.workspace import Workspace


class Shortcut(SessionPanel):
    """Each step starts the next when it succeeds, so an error or Cancel keeps what is done."""

    finished = Signal()

    def __init__(
        self,
        workspace: Workspace,
        rois: RoiStep,
        traces: TraceStep,
        infer: InferStep,
        export: ExportStep,
    ) -> None:
        super().__init__(workspace)
        self._rois, self._traces, self._infer = rois, traces, infer
        self._remark = ""
        tip = (
            "Do every step that is missing or out of date, with the settings as they stand: "
            "ROIs, traces, bursts and wiring."
        )
        self.run = self.button("Run all steps", tip, self._make_rois, self._why_not, main=True)
        tip = "Save the result that is shown, as SVG, PDF or PNG. Step 5 has other figures."
        self.figure = self.button(
            "Save figure…", tip, export.save_overlay, self.session.why_no_result, main=True
        )
        self.add(row(self.run, self.figure))

    def _lacks_traces(self) -> bool:
        return self.session.traces is None or bool(self.session.traces_outdated())

    def _why_not(self) -> str:
        session = self.session
        if not self._lacks_traces() and not session.lacks_frame_rate:
            done = session.result is not None and not session.result_outdated()
            return "All steps are done: there is nothing to run." if done else ""
        if session.movie and session.drawing is None and not session.lacks_frame_rate:
            return ""
        return session.why_no_extraction()

    def _make_rois(self) -> None:
        self._remark = ""
        self.workspace.editor.put_down_tools()
        if self.session.movie and self.session.drawing is None:
            self._rois.make_any(self._extract)
        else:
            self._extract()

    def _extract(self, remark: str = "") -> None:
        self._remark = remark
        if self._lacks_traces():
            self._traces.measure(self._fit)
        else:
            self._fit()

    def _fit(self) -> None:
        self._infer.infer(self._finish)

    def _finish(self) -> None:
        self.finished.emit()
        self.runner.told.emit(self._remark)
