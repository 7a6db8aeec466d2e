"""The foot of the dock: progress with Cancel, then news or an error."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QSizePolicy, QVBoxLayout, QWidget

from napari_gml.gui.runner import Runner, explain
from napari_gml.gui.widgets.controls import SPACING, Button, Text, row
from napari_gml.io.movies import ChoiceNeeded

_STEPS = 1000


class StatusBar(QWidget):
    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self._runner = runner
        self.bar = QProgressBar()
        self.bar.setRange(0, _STEPS)
        self.bar.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.cancel = Button("Cancel", "Stop this step. Earlier results stay as they are.")
        self.cancel.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.cancel.clicked.connect(lambda: runner.cancel())
        self.news, self.error = Text(), Text(tone="error")
        self._running = row(self.bar, self.cancel)
        self._running.hide()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(SPACING)
        for widget in (self.error, self.news, self._running):
            layout.addWidget(widget)
        runner.changed.connect(self._on_changed)
        runner.progressed.connect(self._on_progress)
        runner.told.connect(self._on_told)
        runner.failed.connect(self._on_failed)

    def _on_changed(self) -> None:
        self._running.setVisible(bool(self._runner.busy))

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
        self.news.say()
        self.error.say(explain(error))
