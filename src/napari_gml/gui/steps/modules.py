"""Part of step 2: group the cells into modules, such as the stripes of a substrate."""

from collections import Counter
from typing import Any

from napari_gml._utils.text import counted
from napari_gml.figures.style import module_names
from napari_gml.gui.layers import data
from napari_gml.gui.layers.rois import is_finished
from napari_gml.gui.modules import ModuleRule
from napari_gml.gui.widgets.controls import Choice, Text, heading
from napari_gml.gui.widgets.form import Grid
from napari_gml.gui.widgets.step import Panel
from napari_gml.gui.workspace import Workspace
from napari_gml.model.recording import Cells

_KINDS = [
    ("as loaded, if any", "given"),
    ("parallel bands", "bands"),
    ("shapes that I draw", "drawn"),
    ("none", "none"),
]
_PAPER_STRIPES = 4


class ModulePanel(Panel):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._shown: tuple[Any, ...] | None = None
        self.kind = Choice(_KINDS, "Links between modules are taken to be rarer than within one.")
        self.kind.chosen.connect(self._choose)
        choice = Grid()
        choice.add("Modules", self.kind)
        self.bands = self.settings_form(["bands", "band_angle"])
        tip = "Draw a shape over each group of cells, in the order in which they adjoin."
        self.draw = self.button("Draw modules", tip, self._draw, self._no_positions)
        self.counts = Text(tone="hint")
        self.add(heading("Modules (optional)"), choice, self.bands, self.draw, self.counts)
        self.stage.removed.connect(self._on_removed)

    def update_controls(self) -> None:
        session, kind = self.session, self.session.module_rule.kind
        self.kind.show_value(kind)
        self.bands.setVisible(kind == "bands")
        self.draw.setVisible(kind == "drawn")
        source = session.rois or (session.traces.cells if session.traces else None)
        state = source, session.module_rule, session.settings.rois, self.stage.get("rois")
        if state != self._shown:
            self._shown, cells = state, self._cells()
            modules = session.with_modules(cells).modules if cells else None
            self.workspace.rois.show_modules(modules)
            self.counts.say(_describe(modules) if modules else self._why_none())

    def _cells(self) -> Cells | None:
        if self.session.rois is not None:
            return self.session.rois.cells()
        return self.session.traces.cells if self.session.table and self.session.traces else None

    def _no_positions(self) -> str:
        traces = self.session.traces
        if self.session.frame_shape or (traces and traces.summary is not None):
            return ""
        if traces is None or traces.cells.positions_px is None:
            return "Modules need a movie, or the cells' positions, from step 1."
        return "" if self.session.result else "Infer once in step 4, to see the cells to draw over."

    def _why_none(self) -> str:
        if self.session.module_rule.kind in ("given", "none"):
            return ""
        return self._no_positions() or "No cell is in a module yet."

    def _choose(self, kind: str) -> None:
        self.stage.show(kind == "drawn", "modules")
        bands = _PAPER_STRIPES if kind == "bands" else None
        settings = self.session.settings.updated(bands=bands)
        self.session.set(module_rule=ModuleRule(kind), settings=settings)
        if kind == "drawn" and not self._no_positions():
            self._draw()

    def _draw(self) -> None:
        if self.stage.get("modules") is None:
            shape = self.session.frame_shape or (500, 500)
            layer = self.stage.put("modules", data.drawing_layer("Modules", shape, "cyan"))
            self.stage.listen(layer.events.data, self._read_shapes)
        self.stage.activate("modules", "add_rectangle")
        self._read_shapes()

    def _read_shapes(self, event: Any = None) -> None:
        layer = self.stage.get("modules")
        if self.session.module_rule.kind == "drawn" and layer is not None and is_finished(event):
            vertices = tuple(self.stage.placement.from_layer(layer, layer.data))
            self.session.set(module_rule=ModuleRule("drawn", vertices, tuple(layer.shape_type)))

    def _on_removed(self, role: str) -> None:
        if role == "modules" and self.session.module_rule.kind == "drawn":
            self.session.set(module_rule=ModuleRule("none"))


def _describe(modules: tuple[str, ...]) -> str:
    counts, names = Counter(modules), module_names(modules)
    sizes = ", ".join(str(counts[name]) for name in names)
    outside = f"; {counts['']} in none" if counts[""] else ""
    return f"{counted(len(names), 'module')}, of {sizes} cells{outside}."
