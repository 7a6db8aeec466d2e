"""Many dishes: run them all, compare their conditions, and open any one of them."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QToolTip

from napari_gml._utils.progress import Progress
from napari_gml._utils.text import counted
from napari_gml.batch.jobs import recordings_in
from napari_gml.batch.plates import joined_conditions, read_plate_map
from napari_gml.batch.result import Batch
from napari_gml.batch.running import run_batch
from napari_gml.figures.experiment import recording_at
from napari_gml.figures.paper import COLUMN_MM, save_figure
from napari_gml.gui.session import OF_ONE_RECORDING, origin_of
from napari_gml.gui.widgets import dialogs
from napari_gml.gui.widgets.controls import (
    Choice,
    Fold,
    Line,
    Notes,
    Text,
    column,
    labelled,
    row,
    tooltip,
)
from napari_gml.gui.widgets.displays import Picture, rendered
from napari_gml.gui.widgets.sheet import ConditionTable
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.settings import RecordingSettings, Settings

_WELCOME = (
    "Do treated dishes differ from controls? Add the recordings, and type each one's condition. "
    "All are analysed with the settings of steps 3 and 4."
)
_DEFAULT_GRID = "20x20"


class DotPicture(Picture):
    """The figure of an experiment, in which each dot is a recording."""

    picked = Signal(str)  # the recording's name

    def __init__(self) -> None:
        super().__init__("Experiment")
        self.figure: Figure | None = None
        self.setMouseTracking(True)
        self.setToolTip("Click a dot to open that recording, or beside the dots to enlarge.")

    def mouseMoveEvent(self, event: Any) -> None:
        if name := self._recording_at(event):
            QToolTip.showText(event.globalPosition().toPoint(), tooltip(name), self)

    def mouseReleaseEvent(self, event: Any) -> None:
        if name := self._recording_at(event):
            self.picked.emit(name)
        else:
            super().mouseReleaseEvent(event)

    def _recording_at(self, event: Any) -> str | None:
        if self.figure is None:
            return None
        place, point = self.place(), event.position()
        scale = self.figure.bbox.width / place.width()
        x, y = point.x() - place.left(), place.bottom() - point.y()
        return recording_at(self.figure, scale * x, scale * y)


class ExperimentStep(Step):
    """It belongs to no one recording, so it stays as it is when another is opened."""

    title = "Experiment"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.batch: Batch | None = None
        self._plate_map: Path | None = None
        self._well_conditions: list[str] = []  # those of the plate map
        self._drawn: tuple[Any, ...] = ()
        self.add_files = self.button("Add files…", "Movies or tables.", self._add_files)
        self.add_folder = self.button("Add folder…", "Every recording in it.", self._add_folder)
        self.sheet = ConditionTable()
        self.sheet.changed.connect(self.refresh)
        self.sheet.itemSelectionChanged.connect(self.refresh)
        workspace.acting.connect(self.sheet.commit)
        tip = "Take the selected recordings off the list."
        self.remove = self.button("Remove", tip, self.sheet.remove_selected, self._no_row)
        self.hint = Text(tone="hint")
        self.reference = Choice("Reference", tip="The condition that the others are compared with.")
        self.rois = Choice(
            "ROIs of movies", tip="The grid is that of step 2, if one is made there."
        )
        tip = "For files that hold several wells: a table of well and condition."
        self.plate_map = self.button("Plate map…", tip, self._open_plate_map)
        self.plate_name = Line(tone="hint")
        tip = "Run without a plate map."
        self.clear_map = self.button("Clear", tip, self._clear_plate_map, self._no_plate_map)
        plate = row(self.plate_map, self.plate_name, self.clear_map)
        more = column(labelled(self.reference, self.rois), plate)
        tip = "Choose a folder for the results. Recordings that are done there are not run again."
        self.run = self.button("Run the experiment…", tip, self._run, self._no_files, main=True)
        self.outcome, self.notes = Text(), Notes()
        self.measure = Choice("Measure", tip="A column of summary.csv.")
        self.measure.changed.connect(self.refresh)
        self.figure = DotPicture()
        self.figure.picked.connect(self._open_recording)
        tip = "This measure's figure, as SVG, PDF or PNG."
        self.save = self.button("Save this figure…", tip, self._save)
        self._results = column(
            self.outcome, self.notes, labelled(self.measure), self.figure, self.save
        )
        self.add(row(self.add_files, self.add_folder, self.remove), self.sheet, self.hint)
        self.add(Fold("Reference, ROIs and plate map", more), self.run)
        self.add(self._results)

    def status(self) -> str:
        return counted(len(self.batch.outcomes), "recording") if self.batch else ""

    def update_controls(self) -> None:
        self._results.setVisible(self.batch is not None)

    def update_plots(self) -> None:
        table, grid = self.sheet.table(), self.session.settings.rois.grid or _DEFAULT_GRID
        self.sheet.setVisible(len(table) > 0)
        typing = "Select rows of a column and type, to fill them all." * (self.batch is None)
        if self._plate_map and typing:
            typing = "The plate map gives the conditions. One that you type is added to them."
        self.hint.say(typing if len(table) else _WELCOME)
        typed, of_wells = table.get("condition", [""]), self._well_conditions or [""]
        joined = (joined_conditions(well, own) for own in typed for well in of_wells)
        conditions = filter(None, dict.fromkeys(joined))
        self.reference.offer([("automatic", None), *((name, name) for name in conditions)])
        ways = [("detect cells", None), (f"a grid of {grid.replace('x', ' × ')}", grid)]
        self.rois.offer(ways[:: -1 if self.session.settings.rois.grid else 1])
        self.plate_name.say(self._plate_map.name if self._plate_map else "none")
        batch, measure = self.batch, self.measure.value
        if batch and measure and (batch, measure) != self._drawn and not self.runner.busy:
            self._drawn = batch, measure
            self.runner.start("Drawing", lambda _: _draw(batch, measure), self._show_figure)

    def _no_row(self) -> str:
        return "" if self.sheet.selected_rows() else "Select a recording first."

    def _no_files(self) -> str:
        return "" if self.sheet.paths else "Add recordings first."

    def _add_files(self) -> None:
        self.sheet.add(dialogs.ask_files(self, "Add recordings", dialogs.ANY_FILE))

    def _add_folder(self) -> None:
        if folder := dialogs.ask_folder(self, "Add the recordings of a folder"):
            settings = self._settings()
            self.runner.start("Looking", lambda _: recordings_in(folder, settings), self.sheet.add)

    def _open_plate_map(self) -> None:
        """It is read at once, so that a wrong file is refused before a folder is chosen."""
        if path := dialogs.ask_file(self, "Open the plate map", dialogs.TABLES):
            wells, _ = read_plate_map(path, self._settings())
            self._well_conditions = [labels.get("condition", "") for labels in wells.values()]
            self._plate_map = path
            self.refresh()

    def _no_plate_map(self) -> str:
        return "" if self._plate_map else "Open a plate map first."

    def _clear_plate_map(self) -> None:
        self._plate_map, self._well_conditions = None, []
        self.refresh()

    def _settings(self) -> Settings:
        """Those of the dock, less all that describes the open recording alone."""
        settings, grid = self.session.settings_for_others(), self.rois.value
        region = settings.rois.grid_region
        rois = origin_of(None) | {"grid": grid, "grid_region": region, "detect": grid is None}
        reading = vars(RecordingSettings(channel=settings.recording.channel))
        return settings.updated(**reading | OF_ONE_RECORDING | rois | {"positions": None})

    def _run(self) -> None:
        if self.batch is None:
            dialogs.save_beside(str(self.sheet.paths[0]))
        if not (out := dialogs.ask_results_folder(self, "Choose a folder for the results")):
            return
        sheet, settings = self.sheet.table(), self._settings()
        more = {"plate_map": self._plate_map, "reference": self.reference.value}

        def run(progress: Progress) -> Batch:
            return run_batch((), out, settings, sheet=sheet, progress=progress, **more)

        self.runner.start("Running the experiment", run, self._show)

    def _show(self, batch: Batch) -> None:
        self.batch = batch
        failed = [f"{it.name}: {it.message}" for it in batch.outcomes if it.status == "failed"]
        self.outcome.say(*batch.lines)
        self.notes.say(to_do=[*failed, *batch.notes])
        self.measure.offer([(label, name) for name, label in batch.measures.items()])
        self.measure.show_value(None)
        self.figure.show_png(None)
        self.refresh()

    def _show_figure(self, drawn: tuple[Figure, bytes | None]) -> None:
        self.figure.figure = drawn[0]
        self.figure.show_png(drawn[1])
        self.grown.emit()

    def _open_recording(self, name: str) -> None:
        assert self.batch is not None
        self.workspace.loader.open(self.batch.out / name)

    def _save(self) -> None:
        batch, measure = self.batch, self.measure.value
        assert batch is not None
        if path := dialogs.ask_save(self, "Save the figure", measure or "", dialogs.FIGURES):
            self.save_in_worker(path, lambda _: save_figure(batch.figure(measure), path))


def _draw(batch: Batch, measure: str) -> tuple[Figure, bytes | None]:
    figure = batch.figure(measure, width_mm=COLUMN_MM)
    return figure, rendered(figure)
