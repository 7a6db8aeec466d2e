"""A slider with a field beside it, to drag a value or to type it exactly."""

import math
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QHBoxLayout, QSlider, QWidget

from napari_gml._utils.options import Option
from napari_gml.gui.widgets.controls import tooltip
from napari_gml.gui.widgets.form import Entry

_STEPS = 100


class _Handle(QSlider):
    def wheelEvent(self, event: Any) -> None:
        event.ignore()


class Slider(QWidget):
    """If the option's default is infinite, so is the value at the slider's top end."""

    chosen = Signal(object)

    def __init__(self, option: Option) -> None:
        super().__init__()
        self._unlimited, self._top = math.isinf(option.default), 1.0
        self.handle, self.entry = _Handle(Qt.Orientation.Horizontal), Entry(option)
        self.handle.setRange(0, _STEPS)
        self.handle.valueChanged.connect(self._on_moved)
        self.entry.setFixedWidth(52)
        self.entry.chosen.connect(self.chosen.emit)
        self.setToolTip(tooltip(option.help))
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.handle)
        layout.addWidget(self.entry)

    def set_top(self, top: float) -> None:
        self._top = float(top) or 1.0

    def show_value(self, value: float) -> None:
        self.entry.show_value(value)
        if not self.handle.isSliderDown():
            self.handle.blockSignals(True)
            self.handle.setValue(round(_STEPS * min(value / self._top, 1.0)))
            self.handle.blockSignals(False)

    def _on_moved(self, step: int) -> None:
        value = float(f"{self._top * step / _STEPS:.3g}")
        self.chosen.emit(math.inf if self._unlimited and step == _STEPS else value)
