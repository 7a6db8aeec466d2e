"""Part of step 5: which links are drawn."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_gml._utils.options import Option
from napari_gml.figures.edges import DEFAULT_STRONGEST, EdgeFilter, length_unit, select_edges
from napari_gml.figures.style import has_signs, module_names
from napari_gml.gui.widgets.controls import Choice
from napari_gml.gui.widgets.form import Grid
from napari_gml.gui.widgets.slider import Slider
from napari_gml.gui.widgets.step import Panel
from napari_gml.gui.workspace import Workspace
from napari_gml.model.analysis import Analysis

_COUNTS = sorted({50, 100, DEFAULT_STRONGEST, 500, 1000, 2000, 5000})
_SIGNS = [("both", 0), ("positive (excites)", 1), ("negative (inhibits)", -1)]
_SLIDERS = (
    Option(
        "min_probability", float, 0.0, "Probability ≥", "Hide less certain links.", low=0, high=1
    ),
    Option(
        "min_strength", float, 0.0, "Strength ≥", "Hide links with a smaller |coupling|.", low=0
    ),
    Option("min_length", float, 0.0, "Length ≥", "Hide shorter links.", low=0),
    Option("max_length", float, math.inf, "Length ≤", "Hide longer links.", low=0),
)


class FilterPanel(Panel):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._result: Analysis | None = None
        counts = [(f"the strongest {count:,}", count) for count in _COUNTS]
        self.strongest = Choice([*counts, ("all", None)], "Of the links that pass the filters.")
        self.strongest.chosen.connect(lambda count: self._narrow(strongest=count))
        self.sign = Choice(_SIGNS, "The sign of the coupling.")
        self.sign.chosen.connect(lambda sign: self._narrow(sign=sign))
        self.module = Choice(tip="Links within or between modules, or with an end in one of them.")
        self.module.chosen.connect(
            lambda pair: self._narrow(module=pair[0], within_modules=pair[1])
        )
        self.sliders = {option.name: Slider(option) for option in _SLIDERS}
        self._grid = Grid()
        self._grid.add("Links", self.strongest)
        for option in _SLIDERS:
            slider = self.sliders[option.name]
            slider.chosen.connect(lambda value, name=option.name: self._narrow(**{name: value}))
            slider.entry.refused.connect(self.runner.failed.emit)
            self._grid.add(option.label, slider)
        self._grid.add("Sign", self.sign)
        self._grid.add("Modules", self.module)
        self.add(self._grid)

    def update_controls(self) -> None:
        result, wanted = self.session.result, self.session.edge_filter
        if result is not self._result:
            self._result = result
            if result is not None:
                self._fit_to(result)
                wanted = self.session.edge_filter
        self.strongest.show_value(wanted.strongest)
        self.sign.show_value(wanted.sign)
        self.module.show_value((wanted.module, wanted.within_modules))
        for name, slider in self.sliders.items():
            slider.show_value(getattr(wanted, name))

    def _fit_to(self, result: Analysis) -> None:
        """Give the controls this network's ranges, and drop the filters that no longer apply."""
        assert result.network is not None
        edges, names = (
            select_edges(result, EdgeFilter(strongest=None)),
            module_names(result.cells.modules),
        )
        self.sliders["min_strength"].set_top(edges.top_strength)
        lengths = edges.lengths[np.isfinite(edges.lengths)]
        for slider in (self.sliders["min_length"], self.sliders["max_length"]):
            slider.set_top(lengths.max(initial=0))
            self._grid.set_unit(slider, length_unit(result))
            self._grid.show_row(slider, bool(len(lengths)))
        modules = [
            ("all", (None, None)),
            ("within one", (None, True)),
            ("between two", (None, False)),
        ]
        self.module.offer([*modules, *((f"to or from {name}", (name, None)) for name in names)])
        self._grid.show_row(self.module, bool(names))
        self._grid.show_row(self.sign, has_signs(result.network))
        wanted = self.session.edge_filter
        if not names or (wanted.module is not None and wanted.module not in names):
            wanted = replace(wanted, module=None, within_modules=None)
        if not has_signs(result.network):
            wanted = replace(wanted, sign=0)
        if wanted != self.session.edge_filter:
            self.session.set(edge_filter=wanted)

    def _narrow(self, **terms: Any) -> None:
        self.session.set(edge_filter=replace(self.session.edge_filter, **terms))
