"""Plots of a fit: its time bin, its couplings, and the evidence for one of them."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt, Signal

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.figures.evidence import Response
from napari_gml.figures.layout import module_order
from napari_gml.figures.matrix import matrix_picture
from napari_gml.gui.plots.plot import Plot, place
from napari_gml.gui.widgets.theme import Colors
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import BinCurve

_MAX_TICKS = 6
_BAND = 138, 143, 152, 110


class BinCurvePlot(Plot):
    """The information in the raster against the width of its time bin."""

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


class MatrixPlot(Plot):
    """The coupling matrix, ordered and shaded by module."""

    picked = Signal(int, int)  # the source and the target of the pair that was clicked

    def __init__(self, height: int) -> None:
        tip = "Every link, by module; darker is stronger. Click a pair to see its evidence."
        super().__init__(height, "Source", "Target", tip)
        self.image = pg.ImageItem(axisOrder="row-major", autoDownsample=True)
        self.addItem(self.image)
        self.box.invertY(True)
        self.row_marker, self.column_marker = self.guide(0), self.guide(90)
        self._firing = pg.ScatterPlotItem(size=5, pen=None, brush="#111111")
        self.addItem(self._firing, ignoreBounds=True)
        self._analysis: Analysis | None = None
        self._order: Ints = np.zeros(0, np.intp)  # the cell in each row
        self._rows = self._order
        self.clicked.connect(self._pick)

    def show_network(self, analysis: Analysis, selected: int | None) -> None:
        if analysis is not self._analysis:
            self._analysis, self._order = analysis, module_order(analysis.cells)
            self._rows, count = np.argsort(self._order), len(self._order)
            self.image.setImage((255 * matrix_picture(analysis)).astype(np.uint8), levels=(0, 255))
            self.image.setRect(0.5, 0.5, count, count)
            for side, end in (("bottom", "Source"), ("left", "Target")):
                self.name_cells(side, analysis.cells)
                self.label(
                    side, f"{end} {'module' if analysis.cells.modules else analysis.cells.noun}"
                )
            self.box.setLimits(xMin=0.5, xMax=count + 0.5, yMin=0.5, yMax=count + 0.5)
            self.box.setRange(xRange=(0.5, count + 0.5), yRange=(0.5, count + 0.5), padding=0)
        for marker in (self.row_marker, self.column_marker):
            place(marker, None if selected is None else self._rows[selected] + 1.0)

    def show_firing(self, cells: Ints) -> None:
        """Dots on the diagonal, which holds no links."""
        self._firing.setData(self._rows[cells] + 1.0, self._rows[cells] + 1.0)

    def _pick(self, column: float, row: float) -> None:
        if all(1 <= round(place) <= len(self._order) for place in (column, row)):
            self.picked.emit(int(self._order[round(column) - 1]), int(self._order[round(row) - 1]))


class ResponsePlot(Plot):
    """A link's evidence: the target's activity around the source's events, against chance."""

    def __init__(self) -> None:
        super().__init__(0, "From the source's event (s)", "Target", "")
        self.low, self.high = pg.PlotDataItem(), pg.PlotDataItem()
        self.others, self.curve = pg.PlotDataItem(), pg.PlotDataItem()
        for item in (pg.FillBetweenItem(self.low, self.high, _BAND), self.others, self.curve):
            self.addItem(item)
        place(self.guide(90), 0.0)
        self._drawn: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)

    def set_colors(self, colors: Colors) -> None:
        super().set_colors(colors)
        self.curve.setPen(pg.mkPen(colors.selected, width=2))
        self.others.setPen(pg.mkPen(colors.text, style=Qt.PenStyle.DashLine))

    def show_response(self, response: Response, moment: str) -> None:
        """``moment`` is what the lags count from: an event, a spike or a burst."""
        bars = response.is_histogram
        lags = response.lags_s * (1000 if bars else 1)
        half_bin = np.diff(lags[:2]) / 2
        steps = np.column_stack([lags - half_bin, lags + half_bin]).ravel()
        self.curve.setData(
            *(steps, np.repeat(response.values, 2)) if bars else (lags, response.values)
        )
        self.low.setData(lags, response.low)
        self.high.setData(lags, response.high)
        self.others.setData(*([], []) if response.others is None else (lags, response.others))
        self.label("bottom", f"From the source's {moment} ({'ms' if bars else 's'})")
        self.label("left", response.label)
        self._drawn = lags, np.concatenate([response.values, response.low, response.high])
        if response.others is not None:
            self._drawn = lags, np.append(self._drawn[1], response.others)
        self.show_all()

    def show_all(self) -> None:
        """pyqtgraph would leave out the curves of a plot that is hidden for the moment."""
        lags, values = self._drawn
        if len(known := values[np.isfinite(values)]):
            self.box.setXRange(lags.min(), lags.max(), padding=0.06)
            self.box.setYRange(known.min(), known.max(), padding=0.04)
