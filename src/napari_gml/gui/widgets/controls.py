"""Small controls that behave alike everywhere: text stays text, and the wheel only scrolls."""

import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

SPACING = 4
_MOST_CHARACTERS = 1500  # of a line that lists ids, say


def tooltip(text: str) -> str:
    """Wrapped, and never read as markup."""
    return f"<p>{html.escape(text, quote=False)}</p>" if text else ""


class Text(QLabel):
    """Wrapped plain text, hidden when empty. ``tone`` is "", "hint", "warning" or "error"."""

    def __init__(self, text: str = "", tone: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(1)  # or a long file name would widen the dock
        self.setProperty("tone", tone)
        self.setText(text)
        if not text:
            self.hide()

    def say(self, *lines: str) -> None:
        cut = (s if len(s) <= _MOST_CHARACTERS else s[:_MOST_CHARACTERS] + "…" for s in lines if s)
        self.setText("\n".join(cut))
        self.setVisible(bool(self.text()))

    def say_as_list(self, lines: Iterable[str]) -> None:
        self.say(*(f"• {line}" for line in lines))


class Choice(QComboBox):
    """A drop-down list of values. ``chosen`` is not sent when the program fills or sets it."""

    chosen = Signal(object)

    def __init__(self, items: Sequence[tuple[str, Any]] = (), tip: str = "") -> None:
        super().__init__()
        self._items: list[tuple[str, Any]] = []
        self._quiet = False
        self.setToolTip(tooltip(tip))
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.offer(items)
        self.currentIndexChanged.connect(self._on_index)

    @property
    def value(self) -> Any:
        return self._items[self.currentIndex()][1] if self.currentIndex() >= 0 else None

    def offer(self, items: Sequence[tuple[str, Any]]) -> None:
        """Replace the list, keeping the chosen value if it is still there."""
        if list(items) != self._items:
            value, self._items, self._quiet = self.value, list(items), True
            self.clear()
            self.addItems([label for label, _ in items])
            self.show_value(value)

    def show_value(self, value: Any) -> None:
        values, self._quiet = [item[1] for item in self._items], True
        self.setCurrentIndex(values.index(value) if value in values else min(0, len(values) - 1))
        self._quiet = False

    def wheelEvent(self, event: Any) -> None:
        event.ignore()

    def _on_index(self, index: int) -> None:
        if not self._quiet:
            self.chosen.emit(self.value)


class Button(QPushButton):
    """When it is disabled, its tooltip says why."""

    def __init__(self, text: str, tip: str, why_not: Callable[[], str] = lambda: "") -> None:
        super().__init__(text)
        self._tip, self.why_not = tip, why_not
        self.setToolTip(tooltip(tip))

    def refresh(self, busy: str = "") -> None:
        reason = self.why_not() or (busy and f"{busy}: wait for it to finish, or cancel it.")
        self.setEnabled(not reason)
        self.setToolTip(tooltip(reason or self._tip))


class Fold(QWidget):
    """A heading that shows or hides what is under it."""

    def __init__(self, title: str, content: QWidget) -> None:
        super().__init__()
        self._title, self.content = title, content
        self.header = QPushButton()
        self.header.setCheckable(True)
        self.header.setProperty("role", "fold")
        self.header.toggled.connect(self._unfold)
        self.setLayout(_box(QVBoxLayout(), [self.header, content]))
        self._unfold(False)

    def _unfold(self, unfolded: bool) -> None:
        self.header.setText(f"{'▾' if unfolded else '▸'}  {self._title}")
        self.content.setVisible(unfolded)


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

    def _turn(self, current: int) -> None:
        for index, page in enumerate(self.pages):
            page.setVisible(index == current)


def row(*parts: QWidget | str) -> QWidget:
    """Side by side; a string becomes a label."""
    widget, layout = QWidget(), QHBoxLayout()
    widget.setLayout(_box(layout, [QLabel(p) if isinstance(p, str) else p for p in parts]))
    for index, part in enumerate(parts):
        layout.setStretch(index, 0 if isinstance(part, str) else 1)
    return widget


def column(*parts: QWidget) -> QWidget:
    widget = QWidget()
    widget.setLayout(_box(QVBoxLayout(), parts))
    return widget


def heading(text: str) -> QLabel:
    label = QLabel(text)
    label.setProperty("role", "heading")
    return label


def _box(layout: Any, parts: Iterable[QWidget]) -> Any:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(SPACING)
    for part in parts:
        layout.addWidget(part)
    return layout
