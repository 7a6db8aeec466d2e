"""A link's evidence: the target's activity around the source's events, against chance."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt

from napari_gml.figures.evidence import Response
from napari_gml.gui.plots.plot import Plot, place
from napari_gml.gui.widgets.theme import Colors

_BAND = 138, 143, 152, 110


class ResponsePlot(Plot):
    def __init__(self) -> None:
        super().__init__(0, "From the source's event (s)", "Target", "")
        self.low, self.high = pg.PlotDataItem(), pg.PlotDataItem()
        self.others, self.curve = pg.PlotDataItem(), pg.PlotDataItem()
        for item in (pg.FillBetweenItem(self.low, self.high, _BAND), self.others, self.curve):
            self.addItem(item)
        place(self.guide(90), 0.0)

    def set_colors(self, colors: Colors) -> None:
        super().set_colors(colors)
        self.curve.setPen(pg.mkPen(colors.selected, width=2))
        self.others.setPen(pg.mkPen(colors.text, style=Qt.PenStyle.DashLine))

    def show_response(self, response: Response) -> None:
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
        self.label("bottom", "From the source's " + ("spike (ms)" if bars else "event (s)"))
        self.label("left", response.label)
        self.box.autoRange(padding=0.03)
