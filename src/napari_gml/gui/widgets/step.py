"""What all steps have in common, and the headings that they are folded under."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from napari_gml._utils.options import Option
from napari_gml._utils.progress import Progress
from napari_gml.gui.runner import after_pause
from napari_gml.gui.widgets.controls import SPACING, Button, Part, Tabs, native
from napari_gml.gui.widgets.form import Form
from napari_gml.gui.workspace import Workspace
from napari_gml.settings import all_options


class SessionPanel(QWidget):
    """Controls in a column, which follow the session: a step, or a part of one."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        self.session, self.runner, self.stage = workspace.session, workspace.runner, workspace.stage
        self._buttons: list[tuple[Button, bool]] = []
        self._settings_forms: list[Form] = []
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(SPACING)
        for signal in (self.session.changed, self.runner.changed, self.stage.layers_changed):
            signal.connect(self.refresh)

    def add(self, *parts: Part) -> None:
        for part in parts:
            self._column.addWidget(native(part))

    def button(
        self,
        text: str,
        tip: str,
        action: Callable[[], Any],
        why_not: Callable[[], str] = str,
        *,
        main: bool = False,
        waits: bool = True,
    ) -> Button:
        """``why_not`` gives the reason why the action is not possible now, or "".

        A button that ``waits`` is also disabled while a job runs.
        """
        button = Button(text, tip, why_not)
        button.native.setProperty("role", "main" if main else "")
        button.clicked.connect(lambda: self._act(button, action))
        self._buttons.append((button, waits))
        return button

    def form(self, *options: Option, fold_title: str = "Advanced") -> Form:
        form = Form(options, fold_title)
        form.refused.connect(self.runner.failed.emit)
        form.edited.connect(self._on_edited)
        self.workspace.acting.connect(form.commit)
        return form

    def settings_form(
        self,
        names: Sequence[str],
        folded: Sequence[str] = (),
        fold_title: str = "Advanced",
        without: Sequence[str] = (),
    ) -> Form:
        """Fields for settings, or whole groups of them, kept equal to the session's."""
        groups = all_options()
        known = {option.name: (option,) for options in groups.values() for option in options}
        options = [
            replace(option, advanced=option.advanced or option.name in folded)
            for name in names
            for option in groups.get(name) or known[name]
            if option.name not in without
        ]
        form = self.form(*options, fold_title=fold_title)
        form.edited.connect(self._on_setting)
        self._settings_forms.append(form)
        return form

    def save_in_worker(self, path: Path, write: Callable[[Progress], Sequence[str] | None]) -> None:
        """``write`` may return warnings."""

        def tell(warnings: Sequence[str] | None) -> None:
            self.runner.told.emit("\n".join([f"Saved {path}", *(warnings or ())]))

        self.runner.start("Saving", write, tell)

    def refresh(self) -> None:
        values = self.session.settings.values() if self._settings_forms else {}
        for form in self._settings_forms:
            form.show_values(values)
        for button, waits in self._buttons:
            button.refresh(self.runner.busy if waits else "")
        with self.runner.guard():
            self.update_controls()
            if self.isVisible():
                self.update_plots()

    def update_controls(self) -> None:
        """Called after every change, so it must be quick."""

    def update_plots(self) -> None:
        """Called only while the panel is on screen."""

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self.refresh()

    def _on_edited(self, name: str, value: Any) -> None:
        if not self.runner.busy:
            self.runner.told.emit("")

    def _on_setting(self, name: str, value: Any) -> None:
        self.session.configure(**{name: value})

    def _act(self, button: Button, action: Callable[[], Any]) -> None:
        self.runner.told.emit("")
        with self.runner.guard():
            self.workspace.acting.emit()
            if reason := button.why_not():
                self.runner.told.emit(reason)
            else:
                action()


class Step(SessionPanel):
    """A panel under a heading of the dock, or one of the tabs there."""

    title = ""
    grown = Signal()  # it has a result to show at its foot

    def status(self) -> str:
        """A few words for the heading, seen also when the step is folded."""
        return ""

    def on_opened(self) -> None:
        """Called when the user unfolds the step."""

    def needs_attention(self) -> bool:
        """Whether the user has to do something here. It turns the status amber."""
        return False


class TabbedStep(Step):
    """Several steps under one heading, a tab each."""

    def __init__(self, title: str, *pages: Step) -> None:
        super().__init__(pages[0].workspace)
        self.title, self.pages = title, pages
        self.tabs = Tabs({page.title: page for page in pages})
        self.tabs.bar.currentChanged.connect(self._on_turned)
        self.add(self.tabs)

    def status(self) -> str:
        """What needs doing, or else the first two things that the tabs have to say."""
        pages = [page for page in self.pages if page.needs_attention()][:1] or self.pages
        return ", ".join([text for page in pages if (text := page.status())][:2])

    def needs_attention(self) -> bool:
        return any(page.needs_attention() for page in self.pages)

    def on_opened(self) -> None:
        self.pages[self.tabs.bar.currentIndex()].on_opened()

    def _on_turned(self) -> None:
        if self.isVisible():
            with self.runner.guard():
                self.on_opened()


class Section(QWidget):
    """A step, and a heading that shows its state."""

    def __init__(self, step: Step) -> None:
        super().__init__()
        self.step, self.header, self.status = step, QPushButton(), QLabel()
        step.setContentsMargins(6, 0, 2, 6)
        self.header.setCheckable(True)
        self.header.setProperty("role", "step")
        self.header.toggled.connect(self._unfold)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setProperty("role", "status")
        inside = QHBoxLayout(self.header)
        inside.setContentsMargins(0, 0, 6, 0)
        inside.addWidget(self.status, alignment=Qt.AlignmentFlag.AlignRight)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(SPACING)
        layout.addWidget(self.header)
        layout.addWidget(step)
        self._unfold(False)
        step.session.changed.connect(self._refresh)
        step.runner.changed.connect(self._refresh)

    def _unfold(self, unfolded: bool) -> None:
        self.header.setText(f"{'▾' if unfolded else '▸'}  {self.step.title}")
        self.step.setVisible(unfolded)

    def _refresh(self) -> None:
        self.status.setText(self.step.status())
        if self.status.property("attention") != (attention := self.step.needs_attention()):
            self.status.setProperty("attention", attention)
            self.status.setStyleSheet("")  # makes Qt look at the property again


class Accordion(QScrollArea):
    """The steps, one open at a time."""

    left = Signal()  # the step that was open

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
        # A bar that came and went would change the width, and rewrap all text.
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        self._foot_timer = after_pause(self, lambda: self._scroll_to_open(to_foot=True))
        for step in content.findChildren(Step):
            step.grown.connect(lambda: self._foot_timer.start(50))
        # The layout settles only after this event.
        self._timer = after_pause(self, self._scroll_to_open)

    def open(self, wanted: Step | None) -> None:
        """Unfold a step, or the one that has it as a tab. None folds all."""
        self.left.emit()
        for step, section in self.sections.items():
            if isinstance(step, TabbedStep) and wanted in step.pages:
                step.tabs.turn_to(wanted)
                wanted = step
            section.header.setChecked(step is wanted)
        if wanted is not None:
            with wanted.runner.guard():
                wanted.on_opened()
        self._timer.start(50)

    def _scroll_to_open(self, to_foot: bool = False) -> None:
        """Far enough to show the whole step and the next heading; past its own only ``to_foot``."""
        for section in self.sections.values():
            if section.header.isChecked():
                bottom = section.geometry().bottom() + section.header.height() + 4
                top = bottom - self.viewport().height()
                self.verticalScrollBar().setValue(top if to_foot else min(section.y(), top))
