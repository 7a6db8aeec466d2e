"""Test the network against the data, and against links or types that are known."""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape

from napari_gml import pipeline
from napari_gml._utils.progress import Progress
from napari_gml.figures.checks import checks_figure, covariance_figure, roc_figure
from napari_gml.figures.edges import network_of
from napari_gml.figures.paper import COLUMN_MM
from napari_gml.gui.messages import in_dock_words
from napari_gml.gui.session import same_rois
from napari_gml.gui.widgets import dialogs
from napari_gml.gui.widgets.controls import Tabs, Text, column, row
from napari_gml.gui.widgets.displays import Picture, TextTable, rendered
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.io.truth import read_truth
from napari_gml.model.analysis import Analysis
from napari_gml.model.checks import Checks
from napari_gml.model.network import Network
from napari_gml.model.recording import Truth
from napari_gml.simulation.demo import demo_truth
from napari_gml.validation.truth import Scores, score

_MARKS = {True: "✓", False: "✗", None: "–"}


class _Outcomes(TextTable):
    def show_checks(self, checks: Checks | None) -> None:
        parts = [
            f"<b>{_MARKS[item.passed]} {escape(item.name)}: {escape(item.status)}</b><br>"
            + escape(in_dock_words(item.sentence))
            for item in (checks.results if checks else ())
        ]
        parts += [escape(in_dock_words(note)) for note in (checks.notes if checks else ())]
        self.setText("".join(f'<p style="margin: 0 0 6px 0">{part}</p>' for part in parts))
        self.setVisible(bool(parts))


@dataclass(frozen=True, eq=False)
class _Scored:
    network: Network
    scores: Scores
    png: bytes | None


class CheckStep(Step):
    title = "Check"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._drawn: Checks | None = None
        self._scored: _Scored | None = None
        tip = (
            "Test whether the links explain the recording better than shuffled links do, and "
            "whether its two halves agree. This takes several fits."
        )
        self.run = self.button(
            "Run the checks", tip, self._check, self.session.why_no_result, main=True
        )
        self.outdated, self.outcome = Text(tone="warning"), _Outcomes()
        self.covariances = Picture("Predicted against measured covariances")
        self.controls = Picture("Prediction and controls")
        tip = "A table of links (source, target), one of types (id, type), or both."
        self.open_truth = self.button(
            "Known links or types…", tip, self._score_files, self.session.why_no_result
        )
        self.use_simulation = self.button(
            "Use the simulation's", "The sample's true links.", self._score_demo, self._not_demo
        )
        self.score_lines, self.score_table, self.roc = Text(), TextTable(), Picture("ROC curves")
        known = row(self.open_truth, self.use_simulation), self.score_table, self.score_lines
        pages = {
            "Against the data": column(self.run, self.outcome, self.covariances, self.controls),
            "Against what is known": column(*known, self.roc),
        }
        self.add(Tabs(pages), self.outdated)

    def scores(self) -> Scores | None:
        """Of the present network, if it has been scored."""
        result, scored = self.session.result, self._scored
        return scored.scores if scored and result and scored.network is result.network else None

    def status(self) -> str:
        if (checks := self._checks()) is None:
            return ""
        if self.session.result_outdated():
            return "out of date"
        outcomes = [item.passed for item in checks.results if item.passed is not None]
        return f"{sum(outcomes)} of {len(outcomes)} checks passed"

    def needs_attention(self) -> bool:
        return self._checks() is not None and bool(self.session.result_outdated())

    def update_controls(self) -> None:
        checks, scores = self._checks(), self.scores()
        self.outdated.say(self.session.outdated_warning())
        self.outcome.show_checks(checks)
        if checks is not self._drawn:
            self.covariances.show_png(None)
            self.controls.show_png(None)
        self.use_simulation.visible = bool(self.session.demo) and self.session.noun != "tile"
        self.score_lines.say(*(scores.lines if scores else ()))
        if scores is None:
            self.score_table.hide()
        self.roc.show_png(self._scored.png if scores and self._scored else None)

    def update_plots(self) -> None:
        """Draws the figures of checks that were just run, or that came with a saved analysis."""
        checks = self._checks()
        if checks is not None and checks is not self._drawn and not self.runner.busy:
            self._drawn = checks
            self.runner.start(
                "Drawing the checks", lambda _: _pictures(checks), self._show_pictures
            )

    def _checks(self) -> Checks | None:
        return self.session.result.checks if self.session.result else None

    def _not_demo(self) -> str:
        demo, result = self.session.demo, self.session.result
        if demo and result and not same_rois(demo.rois, result.rois):
            return "The true links belong to the sample's own ROIs, and these are others."
        return self.session.why_no_result()

    def _check(self) -> None:
        result = self.session.result
        assert result is not None

        def keep(checked: Analysis) -> None:
            self.session.set(result=checked)

        self.runner.start("Checking", lambda p: pipeline.check_network(result, p), keep)

    def _show_pictures(self, pictures: tuple[bytes | None, bytes | None]) -> None:
        self.covariances.show_png(pictures[0])
        self.controls.show_png(pictures[1])

    def _score_files(self) -> None:
        if paths := dialogs.ask_files(self, "Open known links or types", dialogs.TABLES):
            self._score(lambda result: read_truth(paths, result.ids))

    def _score_demo(self) -> None:
        demo = self.session.demo
        assert demo is not None
        self._score(lambda _: demo_truth(demo))

    def _score(self, truth_of: Callable[[Analysis], Truth]) -> None:
        result = self.session.result
        assert result is not None
        network = network_of(result)

        def run(progress: Progress) -> _Scored:
            scores = score(network, truth_of(result))
            return _Scored(network, scores, rendered(roc_figure(scores)))

        def keep(scored: _Scored) -> None:
            self._scored = scored
            table = scored.scores.table()
            self.score_table.show_rows([list(table.columns), *table.to_numpy().tolist()])

        self.runner.start("Scoring", run, keep)


def _pictures(checks: Checks) -> tuple[bytes | None, bytes | None]:
    simulation = checks.monte_carlo
    covariances = None if simulation is None else covariance_figure(simulation, COLUMN_MM)
    return rendered(covariances), rendered(checks_figure(checks))
