"""The information in the raster against the width of its time bin."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Signal

from napari_gml._utils.arrays import Floats
from napari_gml.gui.plots.plot import Plot, place
from napari_gml.gui.widgets.theme import Colors
from napari_gml.inference.binning import BinCurve

_MAX_TICKS = 6


class BinCurvePlot(Plot):
    picked = Signal(float)  # a bin, in ms

    def __init__(self, height: int) -> None:
        tip = (
            "The mutual information between successive bins, relative to its peak. The line marks "
            "the bin that was used. Click a point to use that bin."
        )
        super().__init__(height, "Time bin (ms)", "Information", tip)
        self.curve = pg.PlotDataItem(symbol="o", symbolSize=6, symbolPen=None)
        self.addItem(self.curve)
        self.marker = self.guide(90)
        self.getPlotItem().getAxis("left").setTicks([[(0, "0"), (1, "peak")]])
        self._bins_ms: Floats = np.zeros(0)
        self.clicked.connect(self._pick)

    def set_colors(self, colors: Colors) -> None:
        super().set_colors(colors)
        self.curve.setPen(colors.muted)
        self.curve.setSymbolBrush(colors.text)

    def show_curve(self, curve: BinCurve, bin_s: float) -> None:
        self._bins_ms = bins = 1000 * curve.bins_s
        self.curve.setData(np.log(bins), curve.information / (curve.information.max() or 1.0))
        place(self.marker, float(np.log(1000 * bin_s)))
        ticks = [(np.log(ms), f"{ms:.3g}") for ms in bins[:: -(-len(bins) // _MAX_TICKS)]]
        self.getPlotItem().getAxis("bottom").setTicks([ticks])
        ends = np.log([*bins, 1000 * bin_s])
        self.box.setRange(xRange=(ends.min() - 0.15, ends.max() + 0.15), yRange=(0, 1.1), padding=0)

    def _pick(self, log_ms: float, height: float) -> None:
        if len(self._bins_ms):
            self.picked.emit(float(self._bins_ms[np.abs(np.log(self._bins_ms) - log_ms).argmin()]))
