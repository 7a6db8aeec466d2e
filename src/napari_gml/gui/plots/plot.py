"""A plot in the dock's colours, which leaves the plain mouse wheel to the dock."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QFont
from qtpy.QtWidgets import QSizePolicy

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import short_label
from napari_gml.figures.layout import module_spans
from napari_gml.figures.style import BURST_COLOR
from napari_gml.gui.widgets.controls import tooltip
from napari_gml.gui.widgets.theme import Colors, colors_of
from napari_gml.model.recording import Cells

PLOT_HINT = "Drag to pan, Ctrl+wheel to zoom, double-click for all."
_GUIDE = "#8a8f98"  # shows on both themes, and is no module's or sign's colour
BURST_RGB = tuple(round(255 * part) for part in BURST_COLOR[:3])
_BAND_COLORS = {
    "stimuli": (240, 194, 75, 70),
    "excluded": (128, 128, 128, 110),
    "artefacts": (70, 160, 255, 110),
    "bursts": (*BURST_RGB, 55),
}
_FAR = 1e4  # beyond any row or value that is plotted
_AXIS_WIDTH, _AXIS_HEIGHT = 46, 32
_MAX_NAMES = 8
_FIRST_VIEW_S = 60.0  # about as much as leaves single transients visible


class Plot(pg.PlotWidget):
    """``height`` is in pixels; with 0 it is as tall as its dock allows."""

    clicked = Signal(float, float)  # in the plot's own coordinates

    def __init__(self, height: int, x_label: str, y_label: str, tip: str) -> None:
        super().__init__(enableMenu=False)
        self.colors = colors_of("dark")
        self.box = self.getPlotItem().getViewBox()
        if height:
            self.setFixedHeight(height)
        else:  # as tall as its dock allows
            self.setMinimumHeight(40)
            self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setToolTip(tooltip(f"{tip} {PLOT_HINT}"))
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
        axis = self.getPlotItem().getAxis(side)
        axis.setLabel(text or None, **look)
        if side == "bottom":  # a plot with no label shares the axis of the one below it
            axis.setStyle(showValues=bool(text))
            axis.setHeight(_AXIS_HEIGHT if text else 4)

    def name_cells(self, side: str, cells: Cells) -> None:
        """Ticks for cells that are laid out by module, from 1: the modules, or else some ids."""
        ticks = [((start + stop + 1) / 2, name) for name, start, stop in module_spans(cells)]
        ticks = ticks or [(row + 1.0, name) for row, name in enumerate(cells.ids)]
        ticks = [(at, short_label(name, 5)) for at, name in ticks[:: -(-len(ticks) // _MAX_NAMES)]]
        self.getPlotItem().getAxis(side).setTicks([ticks])

    def guide(self, angle: int, **look: Any) -> Any:
        """A hidden line across the plot: upright at 90°, level at 0°."""
        pen = pg.mkPen(_GUIDE, width=2, style=Qt.PenStyle.DotLine)
        line = pg.InfiniteLine(angle=angle, **({"pen": pen} | look))
        line.setZValue(10)
        line.hide()
        self.addItem(line, ignoreBounds=True)
        return line

    def show_all(self) -> None:
        self.box.autoRange(padding=0)

    def wheelEvent(self, event: Any) -> None:
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            super().wheelEvent(event)
        else:
            event.ignore()

    def _on_click(self, event: Any) -> None:
        if event.double():
            self.show_all()
        elif self.box.sceneBoundingRect().contains(event.scenePos()):
            point = self.box.mapSceneToView(event.scenePos())
            self.clicked.emit(point.x(), point.y())


class _Bands(pg.BarGraphItem):
    """Stretches of time, shaded from the bottom of a plot to its top."""

    def __init__(self, color: tuple[int, ...]) -> None:
        super().__init__(x0=[], x1=[], y0=-_FAR, y1=_FAR, brush=color, pen=color)
        self.spans: Floats = np.zeros((0, 2))
        self.setZValue(5)  # over a raster, which can be full
        self.hide()

    def show_spans(self, spans: Floats) -> None:
        if not np.array_equal(spans, self.spans):
            self.spans = spans
            self.setOpts(x0=spans[:, 0], x1=spans[:, 1])
            self.setVisible(bool(len(spans)))


class TimePlot(Plot):
    """Time runs along it, and a line marks the time slider's place."""

    def __init__(self, y_label: str, tip: str, x_label: str = "Time (s)") -> None:
        super().__init__(0, x_label, y_label, tip)
        self.box.setMouseEnabled(x=True, y=False)
        self.time_marker = self.guide(90)
        self._duration_s = 0.0
        self._bands = {kind: _Bands(color) for kind, color in _BAND_COLORS.items()}
        self._bands["bursts"].setZValue(-1)  # which must not tint their own events
        for bands in self._bands.values():
            self.addItem(bands, ignoreBounds=True)

    def shade(self, kind: str, spans_s: ArrayLike) -> None:
        """Mark stretches (start, stop) as "stimuli", "excluded", "artefacts" or "bursts"."""
        self._bands[kind].show_spans(np.reshape(spans_s, (-1, 2)))

    def bands(self, kind: str) -> Floats:
        """The stretches that are shaded as that kind."""
        return self._bands[kind].spans

    def show_time(self, time_s: float) -> None:
        """Turns the page when the time leaves the stretch in view."""
        place(self.time_marker, time_s)
        start, stop = self.box.viewRange()[0]
        if self._duration_s and not start <= time_s <= stop:
            width = stop - start
            start = min(max(time_s - width / 10, 0), self._duration_s - width)
            self.box.setXRange(start, start + width, padding=0)

    def show_all(self) -> None:
        self.box.setXRange(0, self._duration_s, padding=0)

    def forget(self) -> None:
        """Start the next recording at the first view."""
        self._duration_s = 0.0

    def set_duration(self, duration_s: float) -> None:
        """The user's zoom is kept for as long as the recording is the same."""
        if duration_s != self._duration_s:
            self._duration_s = duration_s
            self.box.setLimits(xMin=0, xMax=duration_s, minXRange=duration_s * 1e-5)
            self.box.setXRange(0, min(duration_s, _FIRST_VIEW_S), padding=0)
            self.show_time(self.time_marker.value())


def place(line: Any, position: float | None) -> None:
    """Move a guide line, or with None hide it."""
    line.setVisible(position is not None)
    line.setPos(position or 0.0)
