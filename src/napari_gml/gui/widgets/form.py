"""Forms built from options, so that labels, units, help and limits are written only once."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from magicgui.widgets import LineEdit
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_gml._utils.options import Option
from napari_gml.errors import InputError
from napari_gml.gui.runner import after_pause
from napari_gml.gui.widgets.controls import SPACING, Choice, Fold, PassOn, Tick, labelled, tooltip

_TYPING_PAUSE_MS = 600
_CHOICE_LABELS = {"dff": "dF/F", "auto": "automatic"}
# What an empty field means, where that is not "worked out from the recording".
_EMPTY = {
    "fps": "not known: type it",
    "pixel_size": "not known",
    "fdr": "not used",
    "exclude_cells": "none",
    "exclude_times": "none, or 0-10, 95-120",
    "cell": "type an id",
}


class Entry(LineEdit):
    """A typed value, which unlike a spin box's can be left empty for "automatic".

    It counts after Enter, on leaving the field, or after a pause.
    """

    def __init__(
        self, option: Option, use: Callable[[Any], None], refuse: Callable[[InputError], None]
    ) -> None:
        super().__init__(label=_label(option), tooltip=tooltip(option.help))
        self._option, self._accepted, self._use, self._refuse = option, option.default, use, refuse
        self.value = _text_of(option.default)
        empty = _EMPTY.get(option.name, "automatic" if option.default is None else "")
        self.native.setPlaceholderText(empty)
        self._timer = after_pause(self.native, self._accept_if_valid)
        self.native.textEdited.connect(lambda: self._timer.start(_TYPING_PAUSE_MS))
        self.native.editingFinished.connect(self.commit)
        PassOn(self.native)

    def show_value(self, value: Any) -> None:
        if value != self._accepted:  # or it would overwrite what is being typed
            self._accepted, self.value = value, _text_of(value)

    def commit(self) -> None:
        self._timer.stop()
        try:
            self._accept()
        except InputError as error:
            self._refuse(error)
        self.value = _text_of(self._accepted)
        self.native.setModified(False)

    def _accept_if_valid(self) -> None:
        if self.value.strip():
            with suppress(InputError):
                self._accept()

    def _accept(self) -> None:
        text, option = self.value.strip(), self._option
        if text == _text_of(self._accepted):  # which may be rounded
            return
        value: Any = text or option.default
        if text and option.kind is not str:
            with suppress(ValueError):
                value = option.kind(text.replace(",", ".") if _has_decimal_comma(text) else text)
        if (value := option.checked(value)) != self._accepted:
            self._accepted = value
            self._use(value)


class Form(QWidget):
    """A field for each option; the advanced ones are folded away."""

    edited = Signal(str, object)
    refused = Signal(object)

    def __init__(self, options: Sequence[Option], fold_title: str = "Advanced") -> None:
        super().__init__()
        self.defaults = {option.name: option.default for option in options}
        self.values = dict(self.defaults)
        self.fields = {option.name: self._field(option) for option in options}
        self._folded = [option.name for option in options if option.advanced]
        self._fold: Fold | None = None
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(SPACING)
        if plain := [field for name, field in self.fields.items() if name not in self._folded]:
            layout.addWidget(labelled(*plain))
        if self._folded:
            self._fold = Fold(fold_title, labelled(*(self.fields[name] for name in self._folded)))
            layout.addWidget(self._fold)

    def show_values(self, values: Mapping[str, Any]) -> None:
        for name, field in self.fields.items():
            if name in values and values[name] != self.values[name]:
                self.values[name] = values[name]
                field.show_value(values[name])

    def show_only(self, wanted: Callable[[str], bool]) -> None:
        for name, field in self.fields.items():
            if field.native.isHidden() == wanted(name):
                field.visible = wanted(name)
        if self._fold is not None:
            self._fold.setVisible(any(map(wanted, self._folded)))

    def commit(self) -> None:
        """Take what is being typed. On macOS a click on a button leaves the focus in the field."""
        for field in self.fields.values():
            if isinstance(field, Entry) and field.native.isModified():
                field.commit()

    def _field(self, option: Option) -> Any:
        use = partial(self._on_chosen, option.name)
        field: Choice | Tick | Entry
        if option.choices:
            items = [(_CHOICE_LABELS.get(name, name), name) for name in option.choices]
            field = Choice(_label(option), items, option.help)
        elif option.kind is bool:
            field = Tick(option.label, option.help)
        else:
            field = Entry(option, use, self.refused.emit)
        if not isinstance(field, Entry):
            field.show_value(option.default)
            field.changed.connect(lambda value: use(value))
        field.native.setObjectName(option.name)
        return field

    def _on_chosen(self, name: str, value: Any) -> None:
        self.values[name] = value
        self.edited.emit(name, value)


def _label(option: Option) -> str:
    return f"{option.label} ({option.unit})" if option.unit else option.label


def _text_of(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _has_decimal_comma(text: str) -> bool:
    """True for 0,65 and 7,5 but not for 1,000, which may be a thousand."""
    whole, _, part = text.partition(",")
    return len(part) != 3 or whole == "0"
