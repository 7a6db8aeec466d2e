"""The wide dock below the image: thresholds, stacked traces, the raster and a link's evidence."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QHBoxLayout, QStackedWidget, QTabBar, QWidget

from napari_gml._utils.arrays import Floats
from napari_gml._utils.options import Option
from napari_gml._utils.text import counted, quoted
from napari_gml.activity.raster import excluded_times
from napari_gml.errors import InputError
from napari_gml.figures.evidence import LinkEvidence, evidence_figure, link_evidence
from napari_gml.figures.layout import grouped_cells, set_noun
from napari_gml.figures.module_evidence import module_evidence
from napari_gml.figures.paper import save_figure
from napari_gml.gui.plots.fit import ResponsePlot
from napari_gml.gui.plots.plot import TimePlot
from napari_gml.gui.plots.population import PopulationPlot
from napari_gml.gui.plots.raster import RasterPlot
from napari_gml.gui.plots.trace import StackPlot, TracePlot, TriggerPlot
from napari_gml.gui.widgets import dialogs
from napari_gml.gui.widgets.controls import Line, column, row, tooltip
from napari_gml.gui.widgets.form import Entry
from napari_gml.gui.widgets.step import SessionPanel
from napari_gml.gui.workspace import Workspace
from napari_gml.model.analysis import Analysis
from napari_gml.model.artefacts import Artefact

_HEIGHT = 270  # of a screen 768 px high, this leaves 400 for the image
_STACKED, _MAX_STACKED = 8, 24
_CELL = Option("cell", str, "", "Cell", "The selected cell. J and K step through the table.")


class PlotDock(SessionPanel):
    """All plots of time share one stretch, and all show the selected cell."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.trace, self.trigger = TracePlot(), TriggerPlot()
        self.stack, self.raster = StackPlot(), RasterPlot()
        self.population = PopulationPlot()
        self.pair, self.response = StackPlot(), ResponsePlot()
        self.evidence: LinkEvidence | None = None
        self._evidence_of: tuple[Any, ...] = ()
        self._link: tuple[Any, ...] = None, None
        self.link_title, self.link_key = Line(), Line(tone="hint")
        tip = "This evidence as a figure."
        self.save = self.button("Save…", tip, self._save_evidence, self._no_link)
        self.save.native.setFixedWidth(60)
        thresholds = column(self.trace, self.trigger)
        link = column(row(self.link_title, self.save), row(self.pair, self.response), self.link_key)
        raster = column(self.population, self.raster)
        for page, stretches in ((thresholds, (2, 3)), (raster, (2, 5)), (link, (0, 1, 0))):
            for index, stretch in enumerate(stretches):
                page.layout().setStretch(index, stretch)
        self._pages = {
            "Thresholds": thresholds,
            "Traces": self.stack,
            "Raster": raster,
            "Link": link,
        }
        self.tabs, self._view = QTabBar(), QStackedWidget()
        for name, page in self._pages.items():
            self.tabs.addTab(name)
            self._view.addWidget(page)
        self.tabs.setUsesScrollButtons(False)
        self.tabs.currentChanged.connect(self._turn)
        self.cell = Entry(_CELL, self._select_typed, self.runner.failed.emit)
        self.cell.native.setObjectName("cell")
        self.cell.native.setFixedWidth(80)
        tip = "Leave out of inference, for all cells, the stretch of time that the plots show."
        self.exclude_time = self.button("Exclude this time", tip, self._exclude_time, waits=False)
        self.missing = Line(tone="hint")
        self.artefacts = Line(tone="hint")
        self.add(self._head(), self._view, self.artefacts)
        self._column.setStretch(1, 1)
        self._column.setContentsMargins(4, 0, 4, 0)
        self._connect_plots()

    @property
    def time_plots(self) -> tuple[TimePlot, ...]:
        return self.trace, self.trigger, self.stack, self.population, self.raster, self.pair

    @property
    def time_range_s(self) -> tuple[float, float]:
        start, stop = self.raster.box.viewRange()[0]
        return max(start, 0.0), stop

    def sizeHint(self) -> QSize:
        return QSize(600, _HEIGHT)

    def bring_up(self, page: str = "") -> None:
        """Add this dock to the window, even if the user has closed it."""
        if self.session.traces is None:
            return
        if self.parent() is None:
            window = self.workspace.viewer.window
            window.add_dock_widget(self, name="Plots (napari-gml)", area="bottom")
            main = self.window()  # the side docks keep the window's full height
            main.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            main.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            main.resizeDocks([self.parent()], [_HEIGHT], Qt.Orientation.Vertical)
            self.stage.fit_view()
        self.parent().show()
        self.show()
        if page and self.tabs.isTabEnabled(index := list(self._pages).index(page)):
            self.tabs.setCurrentIndex(index)

    def take_down(self) -> None:
        if self.parent() is not None:
            self.workspace.viewer.window.remove_dock_widget(self.parent())

    def update_controls(self) -> None:
        session, traces = self.session, self.session.traces
        self.tabs.setTabEnabled(0, traces is None or traces.raw_traces is not None)
        self.cell.show_value(session.cell or "")
        if (link := (session.link, session.module_link)) != self._link:
            self._link = link
            if any(link):
                self.bring_up("Link")

    def update_plots(self) -> None:
        session, traces = self.session, self.session.traces
        self._view.setVisible(traces is not None)
        if traces is None:
            self.missing.say(session.why_no_traces())
            return
        index, page = session.cell_index(traces), self.tabs.tabText(self.tabs.currentIndex())
        shown = self._first_cell(traces) if session.cell is None else index
        unknown = f"This {session.noun} has no trace yet." if shown is None else ""
        first = (
            f"Showing {session.noun} {traces.ids[shown or 0]}"
            if page == "Thresholds" and index is None
            else ""
        )
        self.missing.say(unknown or first)
        self._show_spans(traces)
        self._show_artefacts(traces, shown if page == "Thresholds" else None)
        self._pages["Thresholds"].setEnabled(shown is not None)
        for plot in (self.trace, self.trigger):
            plot.getPlotItem().setVisible(shown is not None)
        if page == "Thresholds" and traces.signals is not None and shown is not None:
            self.trace.show_cell(traces, shown)
            self.trigger.show_cell(traces.signals, session.settings.events, shown)
        elif page == "Traces":
            self.stack.show_cells(traces, self._stacked(traces), index)
        elif page == "Raster":
            self._show_raster(traces, index)
        elif page == "Link":
            self._show_link()

    def _head(self) -> QWidget:
        head = QWidget()
        layout = QHBoxLayout(head)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.tabs)
        layout.addWidget(self.cell.native)
        layout.addWidget(self.missing, 1)
        layout.addWidget(self.exclude_time.native)
        return head

    def _connect_plots(self) -> None:
        clock = self.workspace.clock
        for plot in self.time_plots:
            clock.ticked.connect(plot.show_time)
            plot.clicked.connect(lambda time_s, _: clock.go_to(time_s))
            plot.box.sigXRangeChanged.connect(self._share_range)
        for plot in (self.stack, self.raster):
            plot.picked.connect(self._select)
        self.trigger.dragged.connect(self._move_thresholds)
        self.population.dragged.connect(self._scale_burst_threshold)
        self.population.clicked.connect(self._pick_burst)
        self.workspace.plot_wanted.connect(self.bring_up)
        self.workspace.loader.began.connect(self._rewind)

    def _rewind(self) -> None:
        for plot in self.time_plots:
            plot.forget()

    def _share_range(self, box: Any, times_s: Any) -> None:
        for plot in self.time_plots:
            if plot.box is not box and plot.box.viewRange()[0] != list(times_s):
                plot.box.sigXRangeChanged.disconnect(self._share_range)
                plot.box.setXRange(*times_s, padding=0)
                plot.box.sigXRangeChanged.connect(self._share_range)

    def _turn(self, index: int) -> None:
        self._view.setCurrentIndex(index)
        self.refresh()

    def _show_spans(self, traces: Analysis) -> None:
        excluded: list[tuple[float, float]] = []
        with suppress(InputError):  # which inference reports
            excluded = excluded_times(self.session.settings.inference.exclude_times)
        stimuli = self.session.stimuli
        for plot in self.time_plots:
            plot.set_duration(traces.duration_s)
            plot.shade("excluded", excluded)
            plot.shade("stimuli", _spans(stimuli.times_s, stimuli.durations_s) if stimuli else ())

    def _show_artefacts(self, traces: Analysis, cell: int | None) -> None:
        """Those that concern ``cell``, or with None all."""
        found = (self.session.described or traces).artefacts
        found = tuple(it for it in found if cell is None or not it.cells or cell in it.cells)
        spans = [span for it in found for span in zip(it.starts_s, it.stops_s, strict=True)]
        for plot in self.time_plots:
            plot.shade("artefacts", spans)
        self.artefacts.say(" ".join(_in_brief(it, traces) for it in found))
        self.artefacts.setToolTip(tooltip(" ".join(it.message for it in found)))
        self.artefacts.setVisible(bool(found))

    def _show_raster(self, traces: Analysis, selected: int | None) -> None:
        self.workspace.describer.ask()
        described, cells = self.session.described, self.session.annotated(traces.cells)
        ordered = grouped_cells(described) if described else cells
        rows = set_noun(described or replace(traces, cells=cells)).capitalize()
        self.raster.show_events(described or traces, ordered, selected, rows)
        bursts = described.bursts if described else None
        self.population.show_bursts(bursts)
        for plot in (self.population, self.raster):
            plot.shade("bursts", _spans(bursts.start_s, bursts.duration_s) if bursts else ())
        if bursts is not None and selected is None:
            self.missing.say(counted(len(bursts), "burst"))

    def _scale_burst_threshold(self, factor: float) -> None:
        if described := self.session.described:
            wanted = factor * described.settings.activity.burst_threshold
            self.session.configure(burst_threshold=float(f"{np.clip(wanted, 0.1, 100):.2g}"))

    def _pick_burst(self, time_s: float, height: float) -> None:
        result, network = self.session.result, self.workspace.network
        if result is self.session.described and result and result.bursts:
            spans = _spans(result.bursts.start_s, result.bursts.duration_s)
            away_s = np.abs(np.clip(time_s, *spans.T) - time_s)
            if "front" in network.scenes and away_s.min() < np.ptp(self.time_range_s) / 100:
                network.show_scene("front", int(away_s.argmin()))

    def _first_cell(self, traces: Analysis) -> int | None:
        """With none selected, the thresholds are shown on the table's first cell with a trace."""
        rows, empty = self._rows(traces), traces.empty
        return next((index for index in rows if not empty[index]), rows[0] if rows else None)

    def _rows(self, traces: Analysis) -> list[int]:
        index = self.session.indices_in(traces)
        return [index[name] for name in self.workspace.curation.ordered_ids() if name in index]

    def _stacked(self, traces: Analysis) -> list[int]:
        """The selected cells if there are several, or else a page of the table."""
        index, selection = self.session.indices_in(traces), self.session.selection
        if len(selection) > 1:
            return [index[name] for name in selection[-_MAX_STACKED:] if name in index]
        rows, cell = self._rows(traces), self.session.cell_index(traces)
        start = 0 if cell is None else rows.index(cell) // _STACKED * _STACKED
        return rows[start : start + _STACKED]

    def _show_link(self) -> None:
        if (state := (self.session.result, self._link)) != self._evidence_of:
            self._evidence_of, self.evidence = state, self._draw_evidence()
        evidence = self.evidence
        response = evidence.response if evidence else None
        self.pair.getPlotItem().setVisible(evidence is not None)
        self.response.getPlotItem().setVisible(response is not None)
        self.link_title.say(evidence.title if evidence else self._no_link())
        key = evidence.explanation if evidence else ""
        self.response.setToolTip(tooltip(key))
        if response is not None:
            others = "" if response.others is None else " Dashed: around other cells' events."
            key = f"Grey: {response.chance_label[0].lower()}{response.chance_label[1:]}.{others}"
        self.link_key.say(key)
        self.save.refresh(self.runner.busy)

    def _draw_evidence(self) -> LinkEvidence | None:
        result, link, modules = self.session.result, self.session.link, self.session.module_link
        wiring = result.module_wiring if result else None
        if result and link and set(link) <= set(result.ids):
            ends = [result.ids.index(name) for name in link]
            evidence, moment = link_evidence(result, *ends), "spike" if result.spikes else "event"
            self.pair.show_cells(result, ends, ends[1])
        elif result and wiring and modules and set(modules) <= set(wiring.names):
            evidence, moment = module_evidence(result, *map(wiring.names.index, modules)), "burst"
            self.pair.show_rows(result, evidence.names, evidence.traces or (), evidence.events_s)
            self.pair.label("left", "Mean dF/F" if evidence.traces else "Bursts")
        else:
            return None
        if evidence.response is not None:
            self.response.show_response(evidence.response, moment)
        return evidence

    def _no_link(self) -> str:
        if self.evidence is not None:
            return ""
        return self.session.why_no_result() or "Click a link or an arrow on the image first."

    def _save_evidence(self) -> None:
        evidence = self.evidence
        assert evidence is not None
        if path := dialogs.ask_save(self, "Save the evidence", "link", dialogs.FIGURES):
            self.save_in_worker(path, lambda _: save_figure(evidence_figure(evidence), path))

    def _select(self, name: str) -> None:
        if name in self.session.indices_in(self.session.traces):
            self.session.select(name)

    def _select_typed(self, name: str) -> None:
        cells = self.session.cells
        if name and (cells is None or name not in cells.ids):
            self.runner.told.emit(f"There is no {self.session.noun} {quoted([name])}.")
        else:
            self.session.select(*filter(None, [name]))

    def _move_thresholds(self, on: float, off: float) -> None:
        self.session.configure(high_threshold=on, low_threshold=off)

    def _exclude_time(self) -> None:
        (start, stop), traces = self.time_range_s, self.session.traces
        if traces is None or stop - start > 0.99 * traces.duration_s:
            self.runner.told.emit("First zoom a plot to the bad stretch, with Ctrl and the wheel.")
            return
        stretches = self.session.settings.inference.exclude_times, f"{start:.2f}-{stop:.2f}"
        self.session.configure(exclude_times=", ".join(filter(None, stretches)))


def _spans(starts_s: Floats, durations_s: Floats) -> Floats:
    return np.column_stack([starts_s, starts_s + durations_s])


def _in_brief(artefact: Artefact, analysis: Analysis) -> str:
    """Such as "Brightness step at 120 s (blue): corrected." """
    times = [f"{start:.0f}" for start in artefact.starts_s]
    when = f" at {', '.join(times[:3])}{'…' * (len(times) > 3)} s (blue)" if times else ""
    cells = len(artefact.cells)
    where = f" in {counted(cells, analysis.cells.noun)}" if cells else ""
    return f"{artefact.kind}{where}{when}: {'corrected' if artefact.corrected else 'see step 3'}."
