"""A plot in the dock's colours, which leaves the plain mouse wheel to the dock."""

from typing import Any

import pyqtgraph as pg
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QFont

from napari_gml.gui.widgets.controls import tooltip
from napari_gml.gui.widgets.theme import Colors, colors_of

SELECTION = "#d9a400"  # shows on both themes, and means no sign
_AXIS_WIDTH = 46


class Plot(pg.PlotWidget):
    clicked = Signal(float, float)  # in the plot's own coordinates

    def __init__(self, height: int, x_label: str, y_label: str, tip: str) -> None:
        super().__init__(enableMenu=False)
        self.colors = colors_of("dark")
        self.box = self.getPlotItem().getViewBox()
        self.setFixedHeight(height)
        self.setToolTip(tooltip(f"{tip} Drag to pan; Ctrl and the wheel zoom."))
        self.getPlotItem().hideButtons()
        self._labels = {"bottom": x_label, "left": y_label}
        font = QFont(self.font())
        font.setPointSize(8)
        for name in self._labels:
            axis = self.getPlotItem().getAxis(name)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(tickFont=font, tickLength=3, maxTickLevel=1)
        self.getPlotItem().getAxis("left").setWidth(_AXIS_WIDTH)
        self.scene().sigMouseClicked.connect(self._on_click)

    def set_colors(self, colors: Colors) -> None:
        self.colors = colors
        self.setBackground(colors.background)
        for name, text in self._labels.items():
            axis = self.getPlotItem().getAxis(name)
            axis.setPen(colors.muted)
            axis.setTextPen(colors.text)
            self.label(name, text)

    def label(self, side: str, text: str) -> None:
        self._labels[side] = text
        look = {"color": self.colors.text, "font-size": "8pt"}
        self.getPlotItem().getAxis(side).setLabel(text or None, **look)

    def guide(self, angle: int, **look: Any) -> Any:
        """A hidden line across the plot: upright at 90°, level at 0°."""
        line = pg.InfiniteLine(angle=angle, **({"pen": SELECTION} | look))
        line.setZValue(10)
        line.hide()
        self.addItem(line, ignoreBounds=True)
        return line

    def wheelEvent(self, event: Any) -> None:
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            super().wheelEvent(event)
        else:
            event.ignore()

    def _on_click(self, event: Any) -> None:
        if self.box.sceneBoundingRect().contains(event.scenePos()):
            point = self.box.mapSceneToView(event.scenePos())
            self.clicked.emit(point.x(), point.y())


class TimePlot(Plot):
    """Time runs along it, and a line marks the time slider's place."""

    def __init__(self, height: int, y_label: str, tip: str, x_label: str = "Time (s)") -> None:
        super().__init__(height, x_label, y_label, tip)
        self.box.setMouseEnabled(x=True, y=False)
        self._cursor = self.guide(90)
        self._duration_s = 0.0

    def show_time(self, time_s: float) -> None:
        self._cursor.setPos(time_s)
        self._cursor.show()

    def set_duration(self, duration_s: float) -> None:
        """The user's zoom is kept for as long as the recording is the same."""
        if duration_s != self._duration_s:
            self._duration_s = duration_s
            self.box.setLimits(xMin=0, xMax=duration_s, minXRange=duration_s * 1e-5)
            self.box.setXRange(0, duration_s, padding=0)


def place(line: Any, position: float | None) -> None:
    line.setVisible(position is not None)
    line.setPos(position or 0.0)
