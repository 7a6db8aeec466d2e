"""The activity of all cells together, with the threshold at which it makes a burst."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Signal

from napari_gml.gui.plots.plot import BURST_RGB, place
from napari_gml.gui.plots.trace import CurvePlot
from napari_gml.model.bursts import Bursts


class PopulationPlot(CurvePlot):
    """Heights are square roots, or the threshold would lie too close to 0 to be dragged."""

    dragged = Signal(float)  # the new threshold, as a multiple of the one that was shown

    def __init__(self) -> None:
        tip = (
            "The activity of all cells; bursts are shaded. Drag the line to change their "
            "threshold. Click a burst to see its front."
        )
        super().__init__("All", tip, "")
        self.getPlotItem().getAxis("left").setTicks([])
        pens = {"pen": pg.mkPen(BURST_RGB), "hoverPen": pg.mkPen(BURST_RGB, width=4)}
        self.line = self.guide(0, movable=True, bounds=(0, None), **pens)
        self.line.sigPositionChangeFinished.connect(self._on_drop)
        self._bursts: Bursts | None = None

    def show_bursts(self, bursts: Bursts | None) -> None:
        if bursts is not self._bursts:
            self._bursts = bursts
            self.curve.setVisible(bursts is not None)
            place(self.line, None if bursts is None else bursts.threshold**0.5)
            if bursts is not None:
                heights = np.sqrt(np.maximum(bursts.population, 0))
                _, high = self._show_curve(heights, 1 / bursts.step_s)
                self.box.setYRange(0, max(high, 1.2 * self.line.value()), padding=0.05)

    def _on_drop(self) -> None:
        if self._bursts is not None and self._bursts.threshold > 0:
            self.dragged.emit(self.line.value() ** 2 / self._bursts.threshold)
