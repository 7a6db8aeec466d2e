"""The events of all cells, ordered and coloured by module."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Signal

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.figures.layout import module_order
from napari_gml.figures.style import module_colors
from napari_gml.gui.plots.plot import TimePlot, place
from napari_gml.gui.widgets.theme import Colors
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Cells

_TICK_PX = 2
_FAINTEST = 0.7  # opacity of a single event, beside the fullest pixels


class RasterPlot(TimePlot):
    """Drawn as an image with the screen's resolution, so that millions of events stay quick."""

    picked = Signal(str)  # the id of the cell in the row that was clicked

    def __init__(self) -> None:
        tip = "A row per cell. Bursts are shaded pink, and stimuli yellow. Click to select a cell."
        super().__init__("Cell", tip)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.addItem(self.image, ignoreBounds=True)
        self.box.invertY(True)
        self.row_marker = self.guide(0)
        self._analysis: Analysis | None = None
        self._cells = Cells(())
        self._order: Ints = np.zeros(0, np.intp)  # the cell in each row
        self._rows = self._event_rows = self._order
        self._times: Floats = np.zeros(0)
        self.box.sigXRangeChanged.connect(self._draw)
        self.box.sigResized.connect(self._draw)
        self.clicked.connect(self._pick)

    def show_events(
        self, analysis: Analysis, cells: Cells, selected: int | None, rows: str
    ) -> None:
        """``cells`` are the analysis's, with the modules to show; ``rows`` names their kind."""
        if analysis is not self._analysis or cells.modules != self._cells.modules:
            self._analysis, self._cells = analysis, cells
            self._order = module_order(cells)
            self._rows = np.argsort(self._order)
            self._times, fired = analysis.event_times()
            self._event_rows = self._rows[fired]
            self.name_cells("left", cells)
            self.label("left", rows if cells.modules else cells.noun.capitalize())
            self.box.setYRange(0.5, len(cells) + 0.5, padding=0)
            self.set_duration(analysis.duration_s)
            self._draw()
        place(self.row_marker, None if selected is None else self._rows[selected] + 1.0)

    def set_colors(self, colors: Colors) -> None:
        super().set_colors(colors)
        self._draw()

    def _draw(self) -> None:
        if not (count := len(self._cells)):
            return
        start, stop = self.box.viewRange()[0]
        width, height = (
            max(int(self.box.width()) // _TICK_PX, 1),
            min(max(int(self.box.height()), 1), count),
        )
        seen = (self._times >= start) & (self._times < stop)
        columns = np.minimum((self._times[seen] - start) / (stop - start) * width, width - 1)
        places = self._event_rows[seen] * height // count * width + columns.astype(np.intp)
        counts = np.bincount(places, minlength=height * width).reshape(height, width)
        full = np.percentile(counts[counts > 0], 95) if counts.any() else 1
        picture = np.empty((height, width, 4))
        picture[:] = pg.mkColor(self.colors.text).getRgbF()
        if self._cells.modules:
            colors = module_colors(self._cells.modules, count)[self._order]
            picture[:] = colors[np.arange(height) * count // height, None]
        picture[..., 3] = (counts > 0) * np.interp(counts, [0, full], [_FAINTEST, 1])
        self.image.setImage((255 * picture).astype(np.uint8), levels=(0, 255))
        self.image.setRect(start, 0.5, stop - start, count)

    def _pick(self, time_s: float, row: float) -> None:
        if 1 <= round(row) <= len(self._cells):
            self.picked.emit(self._cells.ids[self._order[round(row) - 1]])
