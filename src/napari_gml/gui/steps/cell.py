"""Part of step 5: all about the selected cell."""

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.text import counted
from napari_gml.figures.edges import network_of
from napari_gml.figures.style import has_types
from napari_gml.gui.plots.trace import TracePlot, cell_event_times
from napari_gml.gui.widgets.controls import Text, column, row
from napari_gml.gui.widgets.step import Panel
from napari_gml.gui.workspace import Workspace
from napari_gml.model.analysis import Analysis

_MOST_NAMED = 8


class CellPanel(Panel):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.hint = Text("Click a cell in the viewer. A click beside the cells shows all.", "hint")
        self.about, self.links, self.trace = Text(), Text(), TracePlot(130)
        self.exclude = self.button(
            "Exclude this cell", "Leave it out when you infer again.", self._toggle_cell
        )
        self.exclude_time = self.button(
            "Exclude the plotted time",
            "Leave out, for all cells, the stretch that the plot shows when you infer again.",
            self._exclude_time,
        )
        buttons = row(self.exclude, self.exclude_time)
        self._body = column(self.about, self.trace, self.links, buttons)
        self.add(self.hint, self._body)
        self.follow_time(self.trace)

    def update_controls(self) -> None:
        result, index = self.session.result, self.session.cell_index(self.session.result)
        self.hint.setVisible(index is None)
        self._body.setVisible(index is not None)
        if result is not None and index is not None:
            self.about.say(*_about(result, index))
            self.links.say(*_links(result, index))
            excluded = self.session.cell in self._excluded()
            self.exclude.setText("Include this cell" if excluded else "Exclude this cell")

    def update_plots(self) -> None:
        result, index = self.session.result, self.session.cell_index(self.session.result)
        if result is not None and index is not None:
            self.trace.show_cell(result, index)

    def _excluded(self) -> list[str]:
        names = self.session.settings.inference.exclude_cells.split(",")
        return [name.strip() for name in names if name.strip()]

    def _toggle_cell(self) -> None:
        names, cell = self._excluded(), self.session.cell or ""
        names = [name for name in names if name != cell] if cell in names else [*names, cell]
        self.session.configure(exclude_cells=", ".join(names))

    def _exclude_time(self) -> None:
        assert self.session.result is not None
        start, stop = self.trace.box.viewRange()[0]
        if stop - start > 0.99 * self.session.result.duration_s:
            self.runner.told.emit(
                "First zoom the plot to the bad stretch, with Ctrl and the wheel."
            )
            return
        stretches = self.session.settings.inference.exclude_times, f"{max(start, 0):.2f}-{stop:.2f}"
        self.session.configure(exclude_times=", ".join(filter(None, stretches)))


def _about(result: Analysis, index: int) -> tuple[str, str]:
    network, modules = network_of(result), result.cells.modules
    kind = (
        f"{network.type_names[index]} (probability of excitatory {network.p_excitatory[index]:.2f})"
    )
    module = f", in module {modules[index]}" if modules and modules[index] else ""
    events = len(cell_event_times(result, index))
    return (
        f"Cell {result.ids[index]}" + (f": {kind}" if has_types(network) else ""),
        f"{counted(events, 'event')} ({60 * events / result.duration_s:.1f} a minute){module}",
    )


def _links(result: Analysis, index: int) -> list[str]:
    network = network_of(result)
    inputs = network.links[index] & network.directed[index]
    outputs = network.links[:, index] & network.directed[:, index]
    unsettled = (network.links[index] & ~inputs) | (network.links[:, index] & ~outputs)
    either = np.where(network.links[index], network.couplings[index], network.couplings[:, index])
    lines = [
        _named(result, "Inputs", np.flatnonzero(inputs), network.couplings[index]),
        _named(result, "Outputs", np.flatnonzero(outputs), network.couplings[:, index]),
    ]
    if unsettled.any():
        lines.append(_named(result, "Direction unknown", np.flatnonzero(unsettled), either))
    return lines


def _named(result: Analysis, title: str, cells: Ints, couplings: Floats) -> str:
    strongest = cells[np.argsort(-np.abs(couplings[cells]))][:_MOST_NAMED]
    names = [f"{result.ids[cell]}\xa0({couplings[cell]:+.2g})" for cell in strongest]
    if len(cells) > _MOST_NAMED:
        names.append(f"and {len(cells) - _MOST_NAMED} more")
    return f"{title}: {('none', 'cell ', 'cells ')[min(len(names), 2)]}{', '.join(names)}"
