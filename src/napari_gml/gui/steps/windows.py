"""Part of Compare: a network for each window of time, which follows the time slider."""

from dataclasses import replace
from decimal import ROUND_DOWN, Context
from typing import Any

from napari_gml._utils.options import Option
from napari_gml._utils.text import counted
from napari_gml.comparison.windows import Window, sliding_windows, window_at
from napari_gml.gui.layers import data
from napari_gml.gui.widgets.controls import Text
from napari_gml.gui.widgets.step import SessionPanel
from napari_gml.gui.workspace import Workspace
from napari_gml.model.analysis import Analysis

_LENGTH_HELP = "Short windows hold few events, and so find few links."
_LENGTH = Option("length_s", float, 300.0, "Window length", _LENGTH_HELP, "s", low=1e-3)
_STEP = Option("step_s", float, 60.0, "Step", "From one window to the next.", "s", low=1e-3)
_CAUTION = "A link that comes and goes may be noise. To test a change, compare two time ranges."


class WindowPanel(SessionPanel):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.windows: list[Window] = []
        self._basis: Analysis | None = None
        self._drawn: tuple[Any, ...] = ()
        self._duration_s = 0.0
        self.spans = self.form(_LENGTH, _STEP)
        tip = "Fit each window. Then move the time slider, or play the movie."
        self.run = self.button(
            "Fit the windows", tip, self._fit, self.session.why_no_result, main=True
        )
        self.now, self.outdated = Text(), Text(tone="warning")
        self.add(self.spans, self.run, Text(_CAUTION, "hint"), self.now, self.outdated)
        workspace.clock.ticked.connect(self._follow)
        workspace.loader.began.connect(self._forget)

    def update_controls(self) -> None:
        result = self.session.result
        if result is not None and result.duration_s != self._duration_s:
            self._duration_s = result.duration_s
            # Rounded down, so that the last window still fits.
            two_digits = Context(prec=2, rounding=ROUND_DOWN).create_decimal_from_float
            length, step = (float(two_digits(result.duration_s / n)) for n in (3, 9))
            self.spans.show_values({"length_s": length, "step_s": step})
        outdated = self.session.outdates(self._basis)
        self.outdated.say("The result has changed since. Fit again." if outdated else "")
        self._follow(self.workspace.clock.time_s)

    def _fit(self) -> None:
        result, (length_s, step_s) = self.session.result, self.spans.values.values()
        assert result is not None

        def show(windows: list[Window]) -> None:
            self.workspace.network.show_scene("cells")
            self.windows, self._basis = windows, result
            self._draw(windows[window_at(windows, self.workspace.clock.time_s)])
            self.stage.show(False, "links")
            self.stage.show(True, "window")

        self.runner.start(
            "Fitting windows", lambda p: sliding_windows(result, length_s, step_s, p), show
        )

    def _follow(self, time_s: float) -> None:
        if self.windows and self.stage.get("window") is not None:
            self._draw(self.windows[window_at(self.windows, time_s)])

    def _draw(self, window: Window) -> None:
        """The filters of step 4 apply. Without positions, cells keep the whole result's layout."""
        assert self._basis is not None
        wanted = replace(self.session.edge_filter, cell=self.session.cell_index(self._basis))
        if (window, wanted) == self._drawn and self.stage.get("window") is not None:
            return
        self._drawn, span = (window, wanted), f"{window.start_s:g}–{window.stop_s:g} s"
        layer = self.stage.put("window", data.window_layer(self._basis, window.network, wanted))
        layer.name, layer.editable = f"Links {span}", False
        number, links = self.windows.index(window) + 1, int(window.network.links.sum())
        self.now.say(f"Window {number} of {len(self.windows)}, {span}: {counted(links, 'link')}.")

    def _forget(self) -> None:
        self.windows, self._basis, self._duration_s, self._drawn = [], None, 0.0, ()
        self.now.say()
        self.refresh()
