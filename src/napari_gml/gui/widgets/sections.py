"""The steps under their headings, one open at a time."""

from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame, QHBoxLayout, QLabel, QScrollArea, QVBoxLayout, QWidget

from napari_gml.gui.timers import after_pause
from napari_gml.gui.widgets.controls import Fold
from napari_gml.gui.widgets.step import Step


class Section(Fold):
    """A step, and a heading that shows its state."""

    def __init__(self, step: Step) -> None:
        super().__init__(step.title, step)
        self.step = step
        step.setContentsMargins(6, 0, 2, 6)
        self.header.setProperty("role", "step")
        self.status = QLabel()
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setProperty("role", "status")
        layout = QHBoxLayout(self.header)
        layout.setContentsMargins(0, 0, 6, 0)
        layout.addWidget(self.status, alignment=Qt.AlignmentFlag.AlignRight)
        step.session.changed.connect(self._refresh)
        step.runner.changed.connect(self._refresh)

    def _refresh(self) -> None:
        self.status.setText(self.step.status())
        if self.status.property("attention") != (attention := self.step.needs_attention()):
            self.status.setProperty("attention", attention)
            self.status.setStyleSheet("")  # makes Qt look at the property again


class Accordion(QScrollArea):
    def __init__(self, steps: Sequence[Step]) -> None:
        super().__init__()
        self.sections = {step: Section(step) for step in steps}
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(0, 0, 2, 0)
        layout.setSpacing(2)
        for step, section in self.sections.items():
            layout.addWidget(section)
            section.header.clicked.connect(lambda on, step=step: self.open(step if on else None))
        layout.addStretch(1)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        # The layout settles only after this event.
        self._timer = after_pause(self, self._scroll_to_open)

    def open(self, wanted: Step | None) -> None:
        for step, section in self.sections.items():
            section.header.setChecked(step is wanted)
        if wanted is not None:
            with wanted.runner.guard():
                wanted.on_opened()
        self._timer.start(50)

    def _scroll_to_open(self) -> None:
        """Far enough to show the whole step and the next heading, but never past its own."""
        for section in self.sections.values():
            if section.header.isChecked():
                bottom = section.geometry().bottom() + section.header.height() + 4
                self.verticalScrollBar().setValue(
                    min(section.y(), bottom - self.viewport().height())
                )
