"""Forms built from options, so that labels, units, help and limits are written only once."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QGridLayout, QLabel, QLineEdit, QWidget

from napari_gml._utils.options import Option
from napari_gml.errors import InputError
from napari_gml.gui.timers import after_pause
from napari_gml.gui.widgets.controls import SPACING, Choice, Fold, column, tooltip

_TYPING_PAUSE_MS = 600
_LABEL_WIDTH, _UNIT_WIDTH = 132, 30
_CHOICE_LABELS = {"dff": "dF/F", "auto": "automatic"}
# What an empty field means, where that is not "worked out from the recording".
_EMPTY = {
    "fps": "not known: type it",
    "pixel_size": "not known",
    "max_length": "any",
    "fdr": "not used",
    "exclude_cells": "none",
    "exclude_times": "none, or 0-10, 95-120",
}


class Entry(QLineEdit):
    """A typed value. It counts after Enter, on leaving the field, or after a pause."""

    chosen = Signal(object)
    refused = Signal(object)

    def __init__(self, option: Option) -> None:
        super().__init__()
        self._option, self._value = option, option.default
        self.setPlaceholderText(
            _EMPTY.get(option.name, "automatic" if option.default is None else "")
        )
        self._timer = after_pause(self, self._accept_if_valid)
        self.textEdited.connect(self._on_typing)
        self.editingFinished.connect(self.commit)
        self.setText(self._text_of(self._value))

    def show_value(self, value: Any) -> None:
        if value != self._value:  # or it would overwrite what is being typed
            self._value = value
            self.setText(self._text_of(value))

    def commit(self) -> None:
        self._timer.stop()
        try:
            self._accept()
        except InputError as error:
            self.refused.emit(error)
        self.setText(self._text_of(self._value))

    def _on_typing(self) -> None:
        self._timer.start(_TYPING_PAUSE_MS)

    def _accept_if_valid(self) -> None:
        if self.text().strip():
            with suppress(InputError):
                self._accept()

    def _accept(self) -> None:
        text, option = self.text().strip(), self._option
        if text == self._text_of(self._value):  # which may be rounded
            return
        value: Any = text or option.default
        if text and option.kind is not str:
            with suppress(ValueError):
                value = option.kind(text.replace(",", ".") if _has_decimal_comma(text) else text)
        try:
            value = option.checked(value)
        except InputError as error:
            raise InputError(str(error).replace(f" ({option.flag})", "")) from None
        if value != self._value:
            self._value = value
            self.chosen.emit(value)

    @staticmethod
    def _text_of(value: Any) -> str:
        return (
            ""
            if value in (None, math.inf)
            else f"{value:.6g}"
            if isinstance(value, float)
            else str(value)
        )


def _has_decimal_comma(text: str) -> bool:
    """True for 0,65 and 7,5 but not for 1,000, which may be a thousand."""
    whole, _, part = text.partition(",")
    return len(part) != 3 or whole == "0"


class Tick(QCheckBox):
    chosen = Signal(object)

    def __init__(self, text: str = "", tip: str = "") -> None:
        super().__init__(text)
        self.setToolTip(tooltip(tip))
        self.toggled.connect(self.chosen.emit)

    def show_value(self, value: bool) -> None:
        self.blockSignals(True)
        self.setChecked(value)
        self.blockSignals(False)


class Grid(QWidget):
    """Rows of label, control and unit, which line up from one form to the next."""

    def __init__(self) -> None:
        super().__init__()
        self._layout = QGridLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(SPACING)
        self._layout.setColumnMinimumWidth(0, _LABEL_WIDTH)
        self._layout.setColumnStretch(1, 1)
        self._layout.setColumnMinimumWidth(2, _UNIT_WIDTH)
        self._rows: dict[QWidget, tuple[QLabel, QLabel]] = {}

    def add(self, label: str, control: QWidget, unit: str = "") -> None:
        self._rows[control] = name, after = QLabel(label), QLabel(unit)
        name.setToolTip(control.toolTip())
        control.setAccessibleName(label)
        for place, widget in enumerate((name, control, after)):
            self._layout.addWidget(widget, len(self._rows) - 1, place)

    def set_unit(self, control: QWidget, unit: str) -> None:
        self._rows[control][1].setText(unit)

    def show_row(self, control: QWidget, visible: bool) -> None:
        for widget in (control, *self._rows[control]):
            widget.setVisible(visible)


class Form(QWidget):
    """A field for each option; the advanced ones are folded away."""

    edited = Signal(str, object)
    refused = Signal(object)

    def __init__(self, options: Sequence[Option], fold_title: str = "Advanced") -> None:
        super().__init__()
        self.fields: dict[str, Any] = {}
        self.values = {option.name: option.default for option in options}
        grids = {advanced: Grid() for advanced in sorted({option.advanced for option in options})}
        for option in options:
            self.fields[option.name] = field = self._field(option)
            grids[option.advanced].add(option.label, field, option.unit)
        parts = [Fold(fold_title, grid) if folded else grid for folded, grid in grids.items()]
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(column(*parts))

    def show_values(self, values: Mapping[str, Any]) -> None:
        for name, field in self.fields.items():
            if name in values:
                self.values[name] = values[name]
                field.show_value(values[name])

    def _field(self, option: Option) -> QWidget:
        field: Choice | Tick | Entry
        if option.choices:
            field = Choice([(_CHOICE_LABELS.get(name, name), name) for name in option.choices])
        elif option.kind is bool:
            field = Tick()
        else:
            field = Entry(option)
            field.refused.connect(self.refused.emit)
        field.setObjectName(option.name)
        field.setToolTip(tooltip(option.help))
        field.show_value(option.default)
        field.chosen.connect(lambda value: self._on_chosen(option.name, value))
        return field

    def _on_chosen(self, name: str, value: Any) -> None:
        self.values[name] = value
        self.edited.emit(name, value)
