"""Traces with their events, one or stacked, and the trigger's signal with its thresholds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Signal

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import short_label
from napari_gml.gui.plots.plot import TimePlot, place
from napari_gml.gui.widgets.theme import Colors
from napari_gml.model.analysis import Analysis
from napari_gml.model.signals import Signals
from napari_gml.settings import EventSettings
from napari_gml.traces.trigger import trigger_view

_ON, _OFF = "#00a880", "#c565a0"


class CurvePlot(TimePlot):
    """One long curve, thinned to the screen's resolution."""

    def __init__(self, y_label: str, tip: str, x_label: str) -> None:
        super().__init__(y_label, tip, x_label)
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


class TracePlot(CurvePlot):
    """One cell's dF/F, with a tick over each event."""

    def __init__(
        self,
    ) -> None:
        tip = "The cell's trace, with a tick over each event. Click to go to that time."
        super().__init__("dF/F", tip, "")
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


class TriggerPlot(CurvePlot):
    """Drawn in SDs, so that a line's height is the setting's value."""

    dragged = Signal(float, float)  # the on and the off threshold

    def __init__(self) -> None:
        tip = "What the trigger sees. Drag the on or the off line to move it for all cells."
        super().__init__("Signal (SD)", tip, "Time (s)")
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


class StackPlot(TimePlot):
    """Cells one below the other, each trace scaled to its row, with a tick at each event."""

    picked = Signal(str)  # the id of the cell whose row was clicked

    def __init__(self) -> None:
        super().__init__("dF/F", "Each trace is scaled to its row. Click one to select that cell.")
        self.curves: list[Any] = []
        self.ticks = pg.PlotCurveItem(connect="pairs", pen=pg.mkPen(_ON, width=2))
        self.addItem(self.ticks, ignoreBounds=True)
        self._ids: list[str] = []
        self._shown: tuple[Any, ...] = ()
        self._selected: int | None = None
        self.clicked.connect(self._pick)

    def show_cells(self, analysis: Analysis, cells: Sequence[int], selected: int | None) -> None:
        if self._shown != (analysis, *cells):
            signals = analysis.signals
            self.show_rows(
                analysis,
                [analysis.ids[cell] for cell in cells],
                [] if signals is None else [signals.dff[:, cell] for cell in cells],
                [cell_event_times(analysis, cell) for cell in cells],
            )
            self._shown = analysis, *cells
        self._selected = cells.index(selected) if selected in cells else None
        self._color_curves()

    def set_colors(self, colors: Colors) -> None:
        super().set_colors(colors)
        self._color_curves()

    def show_rows(
        self,
        analysis: Analysis,
        names: Sequence[str],
        traces: Sequence[Floats],
        times_s: Sequence[Floats],
    ) -> None:
        """A row for each name, with its trace, if there are traces, and ticks at its times."""
        self._shown, self._ids = (), list(names)
        while len(self.curves) < len(names):
            self.curves.append(curve := pg.PlotDataItem(connect="finite"))
            self.addItem(curve)
            curve.setDownsampling(auto=True, method="peak")
            curve.setClipToView(True)
        self.set_duration(analysis.duration_s)
        for row, curve in enumerate(self.curves):
            trace = traces[row] if row < len(traces) else np.zeros(0)
            if len(known := trace[np.isfinite(trace)]):
                scaled = 0.8 * (trace - known.min()) / (np.ptp(known) or 1.0)
                curve.setData(np.arange(len(trace)) / (analysis.fps or 1.0), scaled - row - 0.45)
            curve.setVisible(bool(len(known)))
        rows = np.repeat(np.arange(len(names)), [len(part) for part in times_s])
        ends = np.array([0.36, 0.5] if traces else [-0.35, 0.35]) - rows[:, None]
        self.ticks.setData(np.repeat(np.concatenate([[], *times_s]), 2), ends.ravel())
        labels = [(-row, short_label(name, 5)) for row, name in enumerate(names)]
        self.getPlotItem().getAxis("left").setTicks([labels])
        self.label("left", "dF/F" if traces else "Events")
        self.box.setYRange(0.5 - len(names), 0.5, padding=0.01)
        self._color_curves()

    def _color_curves(self) -> None:
        for row, curve in enumerate(self.curves):
            curve.setPen(self.colors.selected if row == self._selected else self.colors.muted)

    def _pick(self, time_s: float, height: float) -> None:
        if 0 <= round(-height) < len(self._ids):
            self.picked.emit(self._ids[round(-height)])


def cell_event_times(analysis: Analysis, cell: int) -> Floats:
    """The times in seconds of one cell's spikes or events."""
    if analysis.spikes is not None:
        return analysis.spikes.times_s[analysis.spikes.cell_index == cell]
    if analysis.events is None:
        return np.zeros(0)
    return np.flatnonzero(analysis.events[:, cell]) / (analysis.fps or 1.0)
