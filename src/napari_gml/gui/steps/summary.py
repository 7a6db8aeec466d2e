"""The numbers that describe the activity and the network."""

from napari_gml._utils.progress import Progress
from napari_gml.figures.measure_plots import summary_figure
from napari_gml.gui.widgets.controls import Text
from napari_gml.gui.widgets.displays import Picture, TextTable, rendered
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.model.analysis import Analysis
from napari_gml.validation.measures import Summary, summarise


class SummaryStep(Step):
    """Worked out when it is opened."""

    title = "Summary"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._summarised: Analysis | None = None
        self.missing, self.outdated = Text(tone="hint"), Text(tone="warning")
        self.table, self.figure = TextTable(), Picture("Summary")
        self.add(self.missing, self.outdated, self.figure, self.table)

    def on_opened(self) -> None:
        if self.table.isHidden() and not self.runner.busy:  # the last try was cancelled
            self._summarised = None
            self.refresh()

    def update_controls(self) -> None:
        self.missing.say(self.session.why_no_result())
        self.outdated.say(self.session.outdated_warning())
        if self.session.result is not self._summarised:
            self._summarised = None
            self.table.hide()
            self.figure.show_png(None)

    def update_plots(self) -> None:
        result = self.session.result
        if result is None or result is self._summarised or self.runner.busy:
            return

        def run(progress: Progress) -> tuple[Summary, bytes | None]:
            summary = summarise(result)
            progress("Drawing the summary", 0.5)
            return summary, rendered(summary_figure(summary))

        self._summarised = result
        self.runner.start("Summarising", run, self._show)

    def _show(self, outcome: tuple[Summary, bytes | None]) -> None:
        summary, png = outcome
        self.table.show_rows([(label, f"{value} {unit}") for label, value, unit in summary.rows()])
        self.figure.show_png(png)
