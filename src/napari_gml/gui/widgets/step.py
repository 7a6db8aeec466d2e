"""What all steps have in common."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_gml._utils.options import Option
from napari_gml._utils.progress import Progress
from napari_gml.gui.plots.plot import TimePlot
from napari_gml.gui.widgets.controls import SPACING, Button
from napari_gml.gui.widgets.form import Entry, Form
from napari_gml.gui.workspace import Workspace
from napari_gml.settings import all_options


class Panel(QWidget):
    """Controls in a column, which follow the session: a step, or a part of one."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        self.session, self.runner, self.stage = workspace.session, workspace.runner, workspace.stage
        self._buttons: list[Button] = []
        self._settings_forms: list[Form] = []
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(SPACING)
        for signal in (self.session.changed, self.runner.changed, self.stage.layers_changed):
            signal.connect(self.refresh)

    def add(self, *widgets: QWidget) -> None:
        for widget in widgets:
            self._column.addWidget(widget)

    def button(
        self, text: str, tip: str, action: Callable[[], Any], why_not: Callable[[], str] = str
    ) -> Button:
        """``why_not`` gives the reason why the action is not possible now, or ""."""
        button = Button(text, tip, why_not)
        button.clicked.connect(lambda: self._act(button, action))
        self._buttons.append(button)
        return button

    def form(self, *options: Option, fold_title: str = "Advanced") -> Form:
        form = Form(options, fold_title)
        form.refused.connect(self.runner.failed.emit)
        form.edited.connect(self._on_edited)
        return form

    def settings_form(
        self, names: Sequence[str], folded: Sequence[str] = (), fold_title: str = "Advanced"
    ) -> Form:
        """Fields for settings, or whole groups of them, kept equal to the session's."""
        groups = all_options()
        known = {option.name: (option,) for options in groups.values() for option in options}
        options = [option for name in names for option in groups.get(name) or known[name]]
        options = [replace(o, advanced=o.advanced or o.name in folded) for o in options]
        form = self.form(*options, fold_title=fold_title)
        form.edited.connect(self._on_setting)
        self._settings_forms.append(form)
        return form

    def follow_time(self, plot: TimePlot) -> None:
        """Link a plot to the time slider, both ways."""
        self.workspace.clock.ticked.connect(plot.show_time)
        plot.clicked.connect(lambda time_s, _: self.workspace.clock.go_to(time_s))

    def save_in_worker(self, path: Path, write: Callable[[Progress], None]) -> None:
        self.runner.start("Saving", write, lambda _: self.runner.told.emit(f"Saved {path}"))

    def refresh(self) -> None:
        values = self.session.settings.values() if self._settings_forms else {}
        for form in self._settings_forms:
            form.show_values(values)
        for button in self._buttons:
            button.refresh(self.runner.busy)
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
        if isinstance(typing := self.window().focusWidget(), Entry):
            typing.commit()  # on macOS a click on a button leaves the focus where it was
        self.runner.told.emit("")
        with self.runner.guard():
            if reason := button.why_not():
                self.runner.told.emit(reason)
            else:
                action()


class Step(Panel):
    """A panel under a heading of the dock."""

    title = ""

    def status(self) -> str:
        """A few words for the heading, seen also when the step is folded."""
        return ""

    def on_opened(self) -> None:
        """Called when the user unfolds the step."""

    def needs_attention(self) -> bool:
        return False
