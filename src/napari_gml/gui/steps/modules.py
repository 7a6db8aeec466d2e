"""Part of step 2: group the cells into modules, such as the stripes of a substrate."""

from collections import Counter

from napari_gml._utils.text import counted
from napari_gml.figures.style import module_names
from napari_gml.gui.session import ModuleRule
from napari_gml.gui.widgets.controls import Choice, Text, heading, labelled
from napari_gml.gui.widgets.step import SessionPanel
from napari_gml.gui.workspace import Workspace

_KINDS = [
    ("as loaded, if any", "given"),
    ("parallel bands", "bands"),
    ("shapes that I draw", "drawn"),
    ("none", "none"),
]
_PAPER_STRIPES = 4


class ModulePanel(SessionPanel):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.kind = Choice(
            "Modules", _KINDS, "Links between modules are taken to be rarer than within one."
        )
        self.kind.changed.connect(self._choose)
        self.bands = self.settings_form(["bands", "band_angle"])
        tip = "Draw a shape over each group of cells, in the order in which they adjoin."
        self.draw = self.button(
            "Draw modules", tip, workspace.editor.draw_modules, self._no_positions
        )
        self.counts = Text(tone="hint")
        self.add(
            heading("Modules (optional)"), labelled(self.kind), self.bands, self.draw, self.counts
        )

    def update_plots(self) -> None:
        session, kind = self.session, self.session.module_rule.kind
        self.kind.offer([*_KINDS, *[("the groups found", "groups")] * (kind == "groups")])
        self.kind.show_value(kind)
        self.bands.setVisible(kind == "bands")
        self.draw.visible = kind == "drawn"
        modules = session.annotated(session.cells).modules if session.cells else None
        self.counts.say(_describe(modules, session.noun) if modules else self._why_none())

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
        bands = _PAPER_STRIPES if kind == "bands" else None
        settings = self.session.settings.updated(bands=bands)
        self.session.set(module_rule=ModuleRule(kind), settings=settings)
        if kind == "drawn" and not self._no_positions():
            self.workspace.editor.draw_modules()


def _describe(modules: tuple[str, ...], noun: str) -> str:
    counts, names = Counter(modules), module_names(modules)
    sizes = ", ".join(str(counts[name]) for name in names)
    outside = f"; {counts['']} in none" if counts[""] else ""
    return f"{counted(len(names), 'module')}, of {sizes} {noun}s{outside}."
