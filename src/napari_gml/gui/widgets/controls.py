"""magicgui's and superqt's controls as the dock uses them, and how they are laid out."""

import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

from magicgui.widgets import CheckBox, ComboBox, Container, PushButton, Widget
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QSizePolicy,
    QTabBar,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible, QElidingLabel

from napari_gml.gui.messages import in_dock_words

SPACING, LABEL_WIDTH = 4, 150
_MAX_CHARACTERS = 1500  # of a line that lists ids, say
_ANY_HEIGHT = 2**24 - 1  # Qt's largest

Part: TypeAlias = QWidget | Widget


def tooltip(text: str) -> str:
    """Wrapped, and never read as markup."""
    return f"<p>{html.escape(in_dock_words(text), quote=False)}</p>" if text else ""


def native(part: Part) -> Any:
    """The Qt widget of a control."""
    return part.native if isinstance(part, Widget) else part


class PassOn(QObject):
    """Leaves the wheel to the dock's scrolling, and Undo to the dock unless text is being typed."""

    def __init__(self, control: QWidget) -> None:
        super().__init__(control)
        control.installEventFilter(self)

    def eventFilter(self, control: Any, event: Any) -> bool:
        passed = event.type() == QEvent.Type.Wheel
        if event.type() == QEvent.Type.KeyPress and isinstance(control, QLineEdit):
            keys = QKeySequence.StandardKey.Undo, QKeySequence.StandardKey.Redo
            passed = not control.isModified() and any(map(event.matches, keys))
        if passed:
            event.ignore()
        return passed


class Text(QLabel):
    """Wrapped plain text, hidden when empty. ``tone`` is "lead", "hint", "warning" or "error".

    Text that changes above a control is given a fixed number of ``lines``, so that nothing jumps.
    """

    def __init__(self, text: str = "", tone: str = "", lines: int = 0) -> None:
        super().__init__(text)
        self._lines = lines
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(1)  # or a long file name would widen the dock
        self.setProperty("tone", tone)
        if not (text or lines):
            self.hide()

    def say(self, *lines: str) -> None:
        cut = (s if len(s) <= _MAX_CHARACTERS else s[:_MAX_CHARACTERS] + "…" for s in lines if s)
        self.setText(in_dock_words("\n".join(cut)))
        if self._lines:
            self.setFixedHeight(self._lines * self.fontMetrics().lineSpacing() + 2)
            self.setToolTip(tooltip(self.text()))
        else:
            self.setVisible(bool(self.text()))

    def say_as_list(self, lines: Iterable[str]) -> None:
        lines = list(filter(None, lines))
        self.say(*(f"• {line}" if lines[1:] else line for line in lines))


class Notes(QWidget):
    """What a step has to say: in amber what the user should check or do, and the rest plain."""

    def __init__(self) -> None:
        super().__init__()
        self.urgent, self.plain = Text(tone="warning"), Text(tone="hint")
        self.setLayout(_box(QVBoxLayout(), [self.urgent, self.plain]))

    def say(self, *notes: str, to_do: Sequence[str] = ()) -> None:
        """``to_do`` is amber. The step decides that by where a note comes from."""
        self.urgent.say_as_list(to_do)
        self.plain.say_as_list(notes)

    def text(self) -> str:
        return "\n".join(filter(None, [self.urgent.text(), self.plain.text()]))


class Line(QElidingLabel):
    """One line of plain text, cut to fit. Its tooltip holds all of it."""

    def __init__(self, tone: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setProperty("tone", tone)

    def say(self, text: str = "") -> None:
        self.setText(in_dock_words(text))
        self.setToolTip(tooltip(text))


class Choice(ComboBox):
    """``changed`` is sent only for the user's choices."""

    null_value = object()  # magicgui would not report a choice of None

    def __init__(self, label: str, items: Sequence[tuple[str, Any]] = (), tip: str = "") -> None:
        self._items = list(items)
        super().__init__(label=label, choices=lambda _: self._items, tooltip=tooltip(tip))
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)  # or a long name would widen the dock
        self.native.setMinimumContentsLength(6)
        self.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        PassOn(self.native)

    def offer(self, items: Sequence[tuple[str, Any]]) -> None:
        """Replace the list, keeping the chosen value if it is still there."""
        if list(items) != self._items:
            value, self._items = self.value, list(items)
            with self.changed.blocked():
                self.native.clear()  # magicgui would keep the old order
                self.reset_choices()
            self.show_value(value)

    def show_value(self, value: Any) -> None:
        if values := [item[1] for item in self._items]:
            with self.changed.blocked():
                self.value = value if value in values else values[0]


class Tick(CheckBox):
    """``changed`` is sent only for the user's clicks."""

    def __init__(self, text: str, tip: str = "") -> None:
        super().__init__(text=text, tooltip=tooltip(tip))

    def show_value(self, value: bool) -> None:
        with self.changed.blocked():
            self.value = value


class Button(PushButton):
    """When it is disabled, its tooltip says why."""

    def __init__(self, text: str, tip: str, why_not: Callable[[], str] = str) -> None:
        super().__init__(text=text, tooltip=tooltip(tip))
        self._tip, self.why_not = tip, why_not
        self.native.setAutoDefault(False)

    def refresh(self, busy: str = "") -> None:
        reason = self.why_not() or (busy and f"{busy}: wait for it to finish, or cancel it.")
        self.enabled, self.tooltip = not reason, tooltip(reason or self._tip)


class Fold(QCollapsible):
    """superqt's fold, but as tall as its content becomes when rows appear or text rewraps."""

    def __init__(self, title: str, content: Part) -> None:
        super().__init__(title.replace("&", "&&"))
        self.setDuration(0)
        for layout in (self.layout(), self.content().layout()):
            layout.setContentsMargins(0, 0, 0, 0)
        self.content().layout().addWidget(native(content))
        self.content().hide()
        self.toggleButton().setProperty("role", "fold")
        self.toggled.connect(self._fit)

    def redraw_arrows(self) -> None:
        """They take the colour that the text has at the time."""
        self.toggleButton().ensurePolished()
        self.setExpandedIcon("▼")
        self.setCollapsedIcon("▶")

    def _fit(self, expanded: bool) -> None:
        self.content().setMaximumHeight(_ANY_HEIGHT)
        self.content().setVisible(expanded)


class Tabs(QWidget):
    """Unlike Qt's own tab widget, this is only as tall as the page in view."""

    def __init__(self, pages: dict[str, QWidget]) -> None:
        super().__init__()
        self.bar, self.pages = QTabBar(), list(pages.values())
        self.bar.setUsesScrollButtons(False)
        for name in pages:
            self.bar.addTab(name)
        self.setLayout(_box(QVBoxLayout(), [self.bar, *self.pages]))
        self.bar.currentChanged.connect(self._turn)
        self._turn(0)

    def turn_to(self, page: QWidget) -> None:
        self.bar.setCurrentIndex(self.pages.index(page))

    def _turn(self, current: int) -> None:
        for index, page in enumerate(self.pages):
            page.setVisible(index == current)


def labelled(*controls: Widget) -> Any:
    """Controls beside their labels, which line up from one form to the next."""
    container = Container(widgets=controls)
    container.margins = 0, 0, 0, 0
    container.native.layout().setSpacing(SPACING)
    for label in container.native.findChildren(QLabel):
        label.setMinimumWidth(max(label.minimumWidth(), LABEL_WIDTH))
    for control in controls:
        control.native.setAccessibleName(control.label)
    return container.native


def row(*parts: Part | str) -> QWidget:
    """Side by side; a string becomes a label."""
    widget, layout = QWidget(), QHBoxLayout()
    widget.setLayout(_box(layout, [QLabel(p) if isinstance(p, str) else p for p in parts]))
    for index, part in enumerate(parts):
        layout.setStretch(index, 0 if isinstance(part, str) else 1)
    return widget


def column(*parts: Part) -> QWidget:
    """One below the other."""
    widget = QWidget()
    widget.setLayout(_box(QVBoxLayout(), parts))
    return widget


def heading(text: str) -> QLabel:
    """A bold line within a step."""
    label = QLabel(text)
    label.setProperty("role", "heading")
    return label


def _box(layout: Any, parts: Iterable[Part]) -> Any:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(SPACING)
    for part in parts:
        layout.addWidget(native(part))
    return layout
