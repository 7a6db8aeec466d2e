"""One cell's trace with its events, and the trigger's signal with its two thresholds."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Signal

from napari_gml._utils.arrays import Floats
from napari_gml.gui.plots.plot import TimePlot, place
from napari_gml.gui.widgets.theme import Colors
from napari_gml.model.analysis import Analysis
from napari_gml.settings import EventSettings
from napari_gml.traces.signals import Signals
from napari_gml.traces.trigger import trigger_view

_ON, _OFF = "#00a880", "#c565a0"


class _CurvePlot(TimePlot):
    def __init__(self, height: int, y_label: str, tip: str, x_label: str) -> None:
        super().__init__(height, y_label, tip, x_label)
        self.curve = pg.PlotDataItem(connect="finite")
        self.addItem(self.curve)
        self.curve.setDownsampling(auto=True, method="peak")
        self.curve.setClipToView(True)

    def set_colors(self, colors: Colors) -> None:
        super().set_colors(colors)
        self.curve.setPen(colors.muted)

    def _show_curve(self, values: Floats, fps: float) -> tuple[float, float]:
        """Returns the lowest and the highest value."""
        known = values[np.isfinite(values)]
        shown = values if len(known) else known
        self.curve.setData(np.arange(len(shown)) / fps, shown)
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        return low, high if high > low else low + 1


class TracePlot(_CurvePlot):
    def __init__(self, height: int, x_label: str = "Time (s)") -> None:
        tip = "The cell's trace, with a tick over each event. Click to go to that time."
        super().__init__(height, "dF/F", tip, x_label)
        self.ticks = pg.PlotCurveItem(connect="pairs", pen=_ON)
        self.addItem(self.ticks, ignoreBounds=True)
        self._shown: tuple[Analysis, int] | None = None

    def show_cell(self, analysis: Analysis, cell: int) -> None:
        if self._shown == (analysis, cell):
            return
        self._shown = analysis, cell
        signals = analysis.signals
        dff = np.zeros(0) if signals is None else signals.dff[:, cell]
        low, high = self._show_curve(dff, analysis.fps or 1.0)
        times, span = cell_event_times(analysis, cell), high - low
        bottom, top = high + 0.05 * span if len(dff) else low, high + 0.2 * span
        self.ticks.setData(np.repeat(times, 2), np.tile([bottom, top], len(times)))
        self.label("left", "dF/F" if len(dff) else "Events")
        self.getPlotItem().getAxis("left").setTicks(None if len(dff) else [])
        self.set_duration(analysis.duration_s)
        self.box.setYRange(low, top, padding=0.03)


class TriggerPlot(_CurvePlot):
    """Drawn in SDs, so that a line's height is the setting's value."""

    dragged = Signal(float, float)  # the on and the off threshold

    def __init__(self, height: int) -> None:
        tip = "What the trigger sees. Drag the on or the off line to move it for all cells."
        super().__init__(height, "Signal (SD)", tip, "")
        self.on_line = self._threshold("on", _ON, 0.96)
        self.off_line = self._threshold("off", _OFF, 0.88)
        self._shown: tuple[Signals, EventSettings, int] | None = None

    def show_cell(self, signals: Signals, settings: EventSettings, cell: int) -> None:
        unit_levels = replace(settings, high_threshold=1.0, low_threshold=0.0)
        if self._shown != (signals, unit_levels, cell):
            self._shown = signals, unit_levels, cell
            signal, one, zero = trigger_view(signals, unit_levels, cell)
            self._range = self._show_curve((signal - zero) / ((one - zero) or 1.0), signals.fps)
            self.set_duration(len(signal) / signals.fps)
        if not (self.on_line.moving or self.off_line.moving):
            place(self.on_line, settings.high_threshold)
            place(self.off_line, settings.low_threshold)
            # Tall peaks are cut off, or the two lines would lie too close together to grab.
            on = max(settings.high_threshold, 1.0)
            top = float(np.clip(self._range[1], 1.3 * on, 4 * on))
            self.box.setYRange(max(min(self._range[0], 0), -on), top, padding=0.03)

    def _threshold(self, name: str, color: str, along: float) -> Any:
        line = self.guide(
            0,
            pen=pg.mkPen(color, width=2),
            hoverPen=pg.mkPen(color, width=4),
            movable=True,
            bounds=(0, 1000),
            label=name,
            labelOpts={
                "position": along,
                "color": "white",
                "fill": color,
                "anchors": [(0.5, 0.5)] * 2,
            },
        )
        line.sigDragged.connect(self._on_drag)
        return line

    def _on_drag(self, line: Any) -> None:
        """One line pushes the other, as the off threshold may not be above the on threshold."""
        on, off = self.on_line.value(), self.off_line.value()
        if off > on:
            on = off = line.value()
            self.on_line.setPos(on)
            self.off_line.setPos(off)
        self.dragged.emit(round(on, 2), round(off, 2))


def cell_event_times(analysis: Analysis, cell: int) -> Floats:
    if analysis.spikes is not None:
        return analysis.spikes.times_s[analysis.spikes.cell_index == cell]
    if analysis.events is None:
        return np.zeros(0)
    return np.flatnonzero(analysis.events[:, cell]) / (analysis.fps or 1.0)
