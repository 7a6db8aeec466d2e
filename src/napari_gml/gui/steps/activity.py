"""Part of step 3: the bursts, and the other measures that need no network."""

from dataclasses import replace
from typing import Any

from napari_gml._utils.text import counted
from napari_gml.figures.panels import panel_makers
from napari_gml.figures.view import OverlayView
from napari_gml.gui.widgets.controls import Choice, Notes, Text, labelled
from napari_gml.gui.widgets.displays import Picture, rendered
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.validation.findings import findings_of

_RULE = "burst_threshold", "burst_gap_s", "burst_min_size"
_HINT = "Bursts are shaded on the raster. Drag the line above it to change their threshold."
FIGURES = {
    "coactivity": "co-activity matrix",
    "heat_map": "dF/F heat map",
    "bursts": "bursts",
    "responses": "responses",
}
_WIDTH_MM = 100.0  # its letters can still be read at the width of the dock


class BurstStep(Step):
    """The rule for what counts as a burst. The raster follows it."""

    title = "Bursts"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.rule, self.found, self.notes = self.settings_form(_RULE), Text(), Notes()
        self.add(self.rule, Text(_HINT, "hint"), self.found, self.notes)

    def status(self) -> str:
        described = self.session.described
        bursts = described.bursts if described else None
        return "" if bursts is None else counted(len(bursts), "burst")

    def on_opened(self) -> None:
        self.workspace.plot_wanted.emit("Raster")

    def update_plots(self) -> None:
        self.workspace.describer.ask()
        if (described := self.session.described) is None:
            self.found.say(self.session.why_no_traces() or "Finding the bursts…")
        else:
            findings = findings_of(replace(described, module_wiring=None))  # which step 4 gives
            self.found.say_as_list(findings.details or ["No bursts were found."])
        self.notes.say(*(described.notes.get("activity", ()) if described else ()))


class MeasureStep(Step):
    """Figures of co-activity, bursts and responses, drawn when they are asked for."""

    title = "Measures"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._drawn: tuple[Any, ...] = ()
        tip = (
            "Co-activity is how much two cells fire together. It does not say that they are linked."
        )
        self.kind = Choice("Figure", tip=tip)
        self.kind.changed.connect(self.refresh)
        self.missing, self.figure = Text(tone="hint"), Picture("Activity")
        hint = Text("Step 5 saves these figures, and the tables behind them.", "hint")
        self.add(labelled(self.kind), self.settings_form(["drug_times"]))
        self.add(self.missing, self.figure, hint)

    def update_plots(self) -> None:
        self.workspace.describer.ask()
        described = self.session.described
        self.missing.say("" if described else self.session.why_no_traces() or "Measuring…")
        if described is None:
            self._drawn = ()
            self.figure.show_png(None)
            return
        makers = panel_makers(described, OverlayView(width_mm=_WIDTH_MM))
        self.kind.offer([(text, name) for name, text in FIGURES.items() if name in makers])
        if (described, name := self.kind.value) != self._drawn and name and not self.runner.busy:
            self._drawn = described, name
            self.figure.show_png(None)
            self.runner.start("Drawing", lambda _: rendered(makers[name]()), self.figure.show_png)
