"""Step 5: look at the network, and question it."""

from napari_gml._utils.text import counted
from napari_gml.figures.edges import network_of, select_edges, two_way_note
from napari_gml.gui.plots.matrix import MatrixPlot
from napari_gml.gui.plots.plot import PLOT_HINT
from napari_gml.gui.plots.raster import RasterPlot
from napari_gml.gui.steps.background import BackgroundPanel
from napari_gml.gui.steps.cell import CellPanel
from napari_gml.gui.steps.filters import FilterPanel
from napari_gml.gui.widgets.controls import Choice, Tabs, Text, column, row
from napari_gml.gui.widgets.form import Tick
from napari_gml.gui.widgets.legend import Legend
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.model.network import Verdict


class ResultsStep(Step):
    title = "5  Results"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._counted: object = None
        self._selected: str | None = None
        self.missing, self.outdated = Text(tone="hint"), Text(tone="warning")
        self.legend, self.shown, self.limits = Legend(), Text(), Text(tone="warning")
        self.cell = Choice(tip="Show only this cell's inputs and outputs. Or click a cell.")
        self.cell.chosen.connect(self._select)
        self.light_up = Tick("Light up firing", "Ring the cells that fire as the movie plays.")
        self.light_up.chosen.connect(workspace.network.light_up)
        self.filters, self.details = FilterPanel(workspace), CellPanel(workspace)
        self.matrix, self.pair, self.raster = MatrixPlot(300), Text(), RasterPlot(270)
        pages = {
            "Filters": column(self.filters, BackgroundPanel(workspace)),
            "Cell": self.details,
            "Matrix": column(self.matrix, self.pair),
            "Raster": column(self.raster, Text(PLOT_HINT, "hint")),
        }
        self.tabs = Tabs(pages)
        self.tabs.bar.currentChanged.connect(lambda _: self.refresh())
        picker = row("Cell", self.cell, self.light_up)
        self._body = column(self.legend, self.shown, self.limits, picker, self.tabs)
        self.add(self.missing, self.outdated, self._body)
        self.follow_time(self.raster)
        self.raster.picked.connect(self._select)
        self.matrix.picked.connect(self._pick_pair)
        workspace.clock.ticked.connect(self._show_firing)

    def status(self) -> str:
        if (result := self.session.result) is None:
            return ""
        links = counted(int(network_of(result).links.sum()), "link")
        return "out of date" if self.needs_attention() else links

    def needs_attention(self) -> bool:
        return bool(self.session.result_outdated())

    def on_opened(self) -> None:
        windows = self.stage.get("window")  # the filters apply to those too
        if self.session.result is not None and (windows is None or not windows.visible):
            self.workspace.network.bring_forward()

    def update_controls(self) -> None:
        session, result = self.session, self.session.result
        self.missing.say(session.why_no_result())
        self.outdated.say(session.outdated_warning())
        self._body.setVisible(result is not None)
        if session.cell != self._selected:
            self._selected = session.cell
            if session.cell is not None and self.tabs.bar.currentIndex() == 0:
                self.tabs.bar.setCurrentIndex(1)
        self.cell.offer([("all", None), *((name, name) for name in (result.ids if result else ()))])
        self.cell.show_value(session.cell)
        if result is not None and (result, session.shown_filter) != self._counted:
            self._counted = result, session.shown_filter
            self._describe()

    def update_plots(self) -> None:
        if (result := self.session.result) is None:
            return
        selected = self.session.cell_index(result)
        if self.matrix.isVisible():
            self.matrix.show_network(result, selected)
            self._show_firing(self.workspace.clock.time_s)
        if self.raster.isVisible():
            self.raster.show_events(result, result.cells, selected)

    def _describe(self) -> None:
        result, wanted = self.session.result, self.session.shown_filter
        assert result is not None
        network, edges = network_of(result), select_edges(result, wanted)
        self.legend.show_network(network)
        self.pair.say()
        strongest = "the strongest " if len(edges) == wanted.strongest != edges.total else ""
        shown = f"Showing {strongest}{len(edges):,} of {counted(edges.total, 'link')}."
        shown = " ".join([shown, *two_way_note(network, edges)])
        self.shown.say(shown if edges.total else "No links were found.")
        self.limits.say(
            "" if network.converged else "The fit did not converge: see step 4.",
            _doubts(result.verdict) if result.verdict else "",
        )

    def _select(self, name: str | None) -> None:
        self.session.set(cell=name)

    def _pick_pair(self, source: int, target: int) -> None:
        result = self.session.result
        assert result is not None
        network, pair = network_of(result), (target, source)
        self._select(result.ids[source])
        found = f"coupling {network.couplings[pair]:.3g}" if network.links[pair] else "no link"
        self.pair.say(
            f"{result.ids[source]} → {result.ids[target]}: {found}, "
            f"link probability {network.link_probability[pair]:.2f}"
            if source != target
            else ""
        )

    def _show_firing(self, time_s: float) -> None:
        if self.matrix.isVisible() and self.session.result is not None:
            self.matrix.show_firing(self.workspace.network.firing(time_s))


def _doubts(verdict: Verdict) -> str:
    supported = {"directions": verdict.supports_directions, "cell types": verdict.supports_types}
    doubtful = " and ".join(name for name, fine in supported.items() if not fine)
    return doubtful and f"Weak evidence of {doubtful}: see step 4."
