"""The dock's head and foot: Save and Undo above the steps; progress, news and errors below."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QSizePolicy

from napari_gml.gui.messages import explain
from napari_gml.gui.widgets.controls import Line, Text, column, row
from napari_gml.gui.widgets.step import SessionPanel
from napari_gml.gui.workspace import Workspace
from napari_gml.io.choices import ChoiceNeeded, DatasetNeeded

_STEPS = 1000


class Toolbar(SessionPanel):
    """Save and Undo, and the mark of unsaved work."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        saver, history = workspace.saver, workspace.history
        tip = "Save the ROIs, modules, settings and results in one file, at any step."
        self.save = self.button("Save", tip, saver.save, saver.why_not, waits=False)
        tip = "Save under another name."
        self.save_as = self.button("Save as…", tip, saver.save_as, saver.why_not, waits=False)
        tip = "Take back the last change of ROIs, modules, exclusions or known types (Ctrl+Z)."
        self.undo = self.button("Undo", tip, history.undo, history.why_no_undo, waits=False)
        tip = "Make that change again (Ctrl+Shift+Z)."
        self.redo = self.button("Redo", tip, history.redo, history.why_no_redo, waits=False)
        self.mark = Line(tone="hint")
        self.mark.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.mark.setFixedWidth(84)
        self.add(row(self.save, self.save_as, self.undo, self.redo, self.mark))
        for signal in (saver.changed, history.changed):
            signal.connect(self.refresh)

    def update_controls(self) -> None:
        unsaved = "● unsaved" if self.session.unsaved else ""
        self.mark.say("saving…" if self.workspace.saver.busy else unsaved)


class StatusBar(SessionPanel):
    """Progress with Cancel, the last news or error, and the offer to restore work."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        runner, saver = self.runner, workspace.saver
        self.bar = QProgressBar()
        self.bar.setRange(0, _STEPS)
        self.bar.setAlignment(Qt.AlignmentFlag.AlignCenter)
        tip = "Stop this step. Earlier results stay as they are."
        self.cancel = self.button("Cancel", tip, runner.cancel, waits=False)
        self.cancel.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.news, self.error, self.offer = Text(), Text(tone="error"), Text(tone="warning")
        self.restore = self.button("Restore", "Open that work.", workspace.loader.restore)
        tip = "Delete that work for good."
        self.discard = self.button("Discard", tip, saver.discard_offer, waits=False)
        tip = "Keep that work, and offer it again when the dock next opens."
        self.later = self.button("Later", tip, saver.postpone_offer, waits=False)
        self._offer = column(self.offer, row(self.restore, self.discard, self.later))
        self._running = row(self.bar, self.cancel)
        self.add(self.error, self.news, self._offer, self._running)
        runner.progressed.connect(self._on_progress)
        runner.told.connect(self._on_told)
        runner.failed.connect(self._on_failed)
        saver.changed.connect(self.refresh)

    def update_controls(self) -> None:
        offer = self.workspace.saver.offer
        self._running.setVisible(bool(self.runner.busy))
        self._offer.setVisible(offer is not None)
        self.offer.say(f"Unsaved work was kept: {offer.description}." if offer else "")

    def _on_progress(self, label: str, fraction: float) -> None:
        self.bar.setFormat(f"{label}…  %p%" if fraction else f"{label}…")
        self.bar.setValue(round(_STEPS * fraction))

    def _on_told(self, text: str) -> None:
        self.error.say()
        self.news.say(text)

    def _on_failed(self, error: Exception) -> None:
        if isinstance(error, ChoiceNeeded):  # a question, which step 1 asks
            self._on_told(f"Choose the {error.setting.replace('_', ' ')} to analyse, in step 1.")
            return
        if isinstance(error, DatasetNeeded) and error.choices:
            self._on_told("Choose the dataset to analyse, in step 1.")
            return
        self.news.say()
        self.error.say(explain(error))
