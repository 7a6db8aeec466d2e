"""The coupling matrix, ordered and shaded by module."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Signal

from napari_gml._utils.arrays import Ints
from napari_gml.figures.layout import module_order
from napari_gml.figures.matrix import matrix_picture
from napari_gml.gui.plots.plot import Plot, place
from napari_gml.model.analysis import Analysis


class MatrixPlot(Plot):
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
