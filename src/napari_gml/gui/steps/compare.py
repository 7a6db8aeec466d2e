"""How a culture changes: between two recordings, two time ranges, or sliding windows."""

import math
from collections.abc import Callable
from pathlib import Path

from napari_gml._utils.options import Option
from napari_gml._utils.progress import Progress, portion
from napari_gml._utils.text import counted
from napari_gml.comparison.matching import MATCH_MODES
from napari_gml.comparison.recordings import compare, compare_ranges
from napari_gml.comparison.result import Comparison
from napari_gml.figures.changes import activity_figure, before_after_figure
from napari_gml.figures.edges import EdgeFilter
from napari_gml.figures.view import OverlayView
from napari_gml.gui.layers import data
from napari_gml.gui.steps.windows import WindowPanel
from napari_gml.gui.widgets import dialogs
from napari_gml.gui.widgets.controls import Choice, Notes, Text, column, labelled
from napari_gml.gui.widgets.displays import Legend, Picture, TextTable, rendered
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.io.archive import load_analysis
from napari_gml.model.analysis import Analysis
from napari_gml.report import folders

_MODES = [
    ("two time ranges", "ranges"),
    ("two recordings", "files"),
    ("sliding windows", "windows"),
]
_FDR_HELP = "The expected share of false ones among the changes that are called."
_FDR = Option("change_fdr", float, 0.05, "False discovery rate", _FDR_HELP, low=1e-6, high=0.5)
_MATCH_HELP = "By id, or by position after aligning the two mean images."
_MATCH = Option("match", str, "auto", "Match cells by", _MATCH_HELP, choices=MATCH_MODES)
_RANGES = [
    Option(f"{side.lower()}_{end}", float, 0.0, f"{side}, {end}", "In this recording.", "s", low=0)
    for side in ("Before", "After")
    for end in ("from", "to")
]
_HERE, _BROWSE = ("this result", None), ("a saved analysis…", "browse")


class CompareStep(Step):
    title = "Before and after"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.comparison: Comparison | None = None
        self._basis: Analysis | None = None  # the session's result, if the comparison used it
        self._compared: list[Analysis] = []
        self._duration_s = 0.0
        self.mode = Choice("Compare", _MODES, "What to compare.")
        self.mode.changed.connect(self.refresh)
        self.before, self.after = self._recording("Before"), self._recording("After")
        self.ranges, self.match, self.rate = self.form(*_RANGES), self.form(_MATCH), self.form(_FDR)
        self._files = column(labelled(self.before, self.after), self.match)
        tip = "Test for changes in activity, bursts and wiring."
        self.run = self.button("Compare", tip, self._compare, self._why_not, main=True)
        self.legend, self.outcome, self.notes = Legend(), Text(), Notes()
        self.figure = Picture("Before and after")
        tip = "changes.csv, and the figures of the changes."
        self.save = self.button("Export changes…", tip, self._save, self._nothing)
        self.back = self.button(
            "Show the network",
            "Hide the changes or the windows, and show the whole recording's network.",
            workspace.network.bring_forward,
            self.session.why_no_result,
        )
        self.windows = WindowPanel(workspace)
        self.pooled = TextTable()
        outcome = self.outcome, self.legend, self.pooled, self.notes, self.figure, self.save
        self._pairs = column(self.ranges, self._files, self.rate, self.run, *outcome)
        self.add(labelled(self.mode), self._pairs, self.windows, self.back)
        workspace.loader.began.connect(self._forget)

    def status(self) -> str:
        if self.comparison is None:
            return ""
        changed = int(self.comparison.changes.called.sum())
        changed += sum(it.kind in ("higher", "lower") for it in self.comparison.activity)
        return "out of date" if self.needs_attention() else counted(changed, "change")

    def needs_attention(self) -> bool:
        return self.session.outdates(self._basis)

    def update_controls(self) -> None:
        mode, result, comparison = self.mode.value, self.session.result, self.comparison
        self.ranges.setVisible(mode == "ranges")
        self._files.setVisible(mode == "files")
        self._pairs.setVisible(mode != "windows")
        self.windows.setVisible(mode == "windows")
        if result is not None and result.duration_s != self._duration_s:
            self._duration_s = end = result.duration_s
            halves = 0.0, end / 2, end / 2, end
            self.ranges.show_values(dict(zip(self.ranges.values, halves, strict=True)))
        self.legend.show_changes(comparison)
        tabled = {it.line for it in comparison.pooled} if comparison else set()
        self.outcome.say_as_list(
            it for it in (comparison.lines if comparison else ()) if it not in tabled
        )
        if comparison and comparison.pooled:
            self.pooled.show_rows(_pooled_rows(comparison))
        else:
            self.pooled.hide()
        outdated = "The result has changed since. Compare again." if self.needs_attention() else ""
        notes, doubts = (comparison.notes, comparison.matching_notes) if comparison else ((), ())
        self.notes.say(*(note for note in notes if note not in doubts), to_do=[outdated, *doubts])

    def _recording(self, label: str) -> Choice:
        choice = Choice(label, [_HERE, _BROWSE], "The result in this window, or an analysis.npz.")
        choice.changed.connect(lambda value: self._browse(choice, value))
        return choice

    def _browse(self, choice: Choice, value: Path | str | None) -> None:
        if value == "browse":
            path = dialogs.ask_file(self, "Open an analysis", "Analyses (*.npz)")
            chosen = [(f"{path.parent.name}/{path.name}", path)] if path else []
            choice.offer([_HERE, *chosen, _BROWSE])
            choice.show_value(path)
        self.refresh()

    def _why_not(self) -> str:
        sides = self.before.value, self.after.value
        if self.mode.value == "files" and sides[0] == sides[1]:
            return "Choose a saved analysis as Before or as After."
        uses_result = self.mode.value == "ranges" or None in sides
        return self.session.why_no_result() if uses_result else ""

    def _nothing(self) -> str:
        return "" if self.comparison else "Press Compare first."

    def _comparer(self) -> Callable[[Progress], tuple[Comparison, list[Analysis]]]:
        result, fdr = self.session.result, self.rate.values["change_fdr"]
        if self.mode.value == "ranges":
            assert result is not None
            a, b, c, d = self.ranges.values.values()
            return lambda p: (compare_ranges(result, (a, b), (c, d), fdr=fdr, progress=p), [result])
        sides, match = (self.before.value, self.after.value), self.match.values["match"]

        def run(progress: Progress) -> tuple[Comparison, list[Analysis]]:
            before, after = (load_analysis(side) if side else result for side in sides)
            assert before is not None and after is not None
            return compare(before, after, fdr=fdr, match=match, progress=progress), [before, after]

        return run

    def _compare(self) -> None:
        comparer, ranges = self._comparer(), self.mode.value == "ranges"
        on_this_field = ranges or self.before.value is None
        basis = self.session.result if on_this_field or self.after.value is None else None

        def run(progress: Progress) -> tuple[Comparison, bytes | None, list[Analysis]]:
            comparison, compared = comparer(portion(progress, 0.0, 0.95))
            draw = activity_figure if comparison.activity else before_after_figure
            return comparison, rendered(draw(comparison)), compared

        def show(outcome: tuple[Comparison, bytes | None, list[Analysis]]) -> None:
            self.comparison, self._basis, self._compared = outcome[0], basis, outcome[2]
            self.figure.show_png(outcome[1])
            self._draw(outcome[0], on_this_field)

        self.runner.start("Comparing", run, show)

    def _draw(self, comparison: Comparison, on_this_field: bool) -> None:
        """Changes lie where the cells were before, so another first recording brings its image."""
        stage = self.stage
        stage.drop("before")
        if stage.opened is None:
            stage.placement = data.placement_for(None, comparison.pixel_size)
        if not on_this_field and comparison.summary is not None:
            stage.put("before", data.image_layer(comparison.summary.mean, "Mean image before"))
        stage.put("changes", data.change_layer(comparison)).editable = False
        stage.put("compared", data.compared_layer(comparison)).editable = False
        self.workspace.network.hide()
        stage.show(False, "rois", "window", "marks", "ids")
        stage.show(True, "compared")
        stage.activate("changes")
        if not on_this_field:
            stage.fit_view()

    def _forget(self) -> None:
        self.comparison, self._basis, self._compared = None, None, []
        self._duration_s = 0.0
        self.figure.show_png(None)
        self.refresh()

    def _save(self) -> None:
        comparison = self.comparison
        assert comparison is not None
        if out := dialogs.ask_results_folder(
            self, "Choose a folder for the changes", "changes.csv"
        ):
            every = EdgeFilter(strongest=None)  # as in the layer
            view = OverlayView(edges=every, pixel_aspect=self.stage.placement.pixel_aspect)
            self.save_in_worker(
                out,
                lambda _: folders.write_comparison(comparison, out, view, compared=self._compared),
            )


def _pooled_rows(comparison: Comparison) -> list[tuple[str, ...]]:
    rows = [
        (it.group, _percent(it.change), f"{_percent(it.low)} to {_percent(it.high)}", it.kind)
        if not math.isnan(it.change)
        else (it.group, "", "not measurable", "")
        for it in comparison.pooled
    ]
    return [("Links pooled", "Change", "95% interval", ""), *rows]


def _percent(change: float) -> str:
    return f"{change:+,.0%}" if math.isfinite(change) else "+∞" if change > 0 else "?"
