"""Step 1: choose the recording, and say how it was taken."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import PureWindowsPath
from typing import Any

from napari_gml._utils.options import options_of
from napari_gml._utils.progress import Progress
from napari_gml._utils.text import counted
from napari_gml.gui import work
from napari_gml.gui.layers.movies import is_movie_layer
from napari_gml.gui.opening import opened_demo
from napari_gml.gui.session import CALIBRATION
from napari_gml.gui.widgets import dialogs
from napari_gml.gui.widgets.controls import Choice, Notes, Text, labelled, row
from napari_gml.gui.widgets.step import SessionPanel, Step
from napari_gml.gui.workspace import Workspace
from napari_gml.io.choices import ChoiceNeeded, DatasetNeeded
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings
from napari_gml.simulation import DemoRecording, demo_recording, grid_recording

_WELCOME = (
    "Open a movie, a table of traces, events or spike times, or a saved analysis.npz. "
    "You can also drop a movie or an analysis on the viewer. Then press “Run all steps”."
)

_BACKGROUNDS = {"maximum": "maximum image", "mean": "mean image", "movie": "movie"}  # topmost first


class BackgroundPanel(SessionPanel):
    """The choice of image under the ROIs and the network."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        tip = "The image to draw on. Moving the time slider shows the movie."
        self.choice = Choice("Image", tip=tip)
        self.choice.changed.connect(self.stage.show_background)
        self.add(labelled(self.choice))

    def update_plots(self) -> None:
        layers: dict[str, Any] = {role: self.stage.get(role) for role in _BACKGROUNDS}
        roles = [role for role, layer in layers.items() if layer is not None]
        self.choice.offer([(_BACKGROUNDS[role], role) for role in reversed(roles)])
        self.choice.show_value(next((role for role in roles if layers[role].visible), None))
        self.choice.visible = len(roles) > 1


class LoadStep(Step):
    title = "1  Load"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._loader = workspace.loader
        self._needed = ""  # the setting that the file wants chosen
        self.open_file = self.button("Open file…", _WELCOME, self._open_file, main=True)
        self.open_folder = self.button(
            "Open folder…",
            "A folder of frames, a Zarr store, or the output of suite2p or Phy.",
            self._open_folder,
        )
        tip = "A simulated culture like most real ones: it bursts, and has a slow indicator."
        self.grid_sample = self.button(
            "Bursting culture", tip, partial(self._simulate, grid_recording)
        )
        tip = "A simulated culture that is filmed well enough to show its links, which are known."
        self.sample = self.button("Single cells", tip, partial(self._simulate, demo_recording))
        self.locate = self.button(
            "Locate the movie…", "Give this analysis its movie back.", self._locate
        )
        self.positions = self.button(
            "Positions…",
            "A table with id, x and y in pixels, and optionally module.",
            self._place,
            self._no_rate,
        )
        self.layer = Choice(
            "Movie layer", tip="Any image layer with a time axis, however it was opened."
        )
        self.layer.changed.connect(self._use_layer)
        self.part = Choice("Choose", tip="This file holds several. Choose the one to analyse.")
        self.part.changed.connect(self._choose_part)
        options = options_of(RecordingSettings)
        self.reading = self.form(*options, fold_title="Channel, position and format")
        self.reading.edited.connect(self._set_reading)
        self.about, self.notes = Text(tone="hint"), Notes()
        self.add(row(self.open_file, self.open_folder))
        self.add(row("Samples:", self.grid_sample, self.sample), labelled(self.layer, self.part))
        self.add(self.reading, BackgroundPanel(workspace), self.locate, self.positions)
        self.add(self.notes, self.about)
        self.runner.failed.connect(self._offer_choice)
        self._loader.began.connect(self._on_began)

    def status(self) -> str:
        if self.session.lacks_frame_rate:
            return "needs the frame rate"
        name = PureWindowsPath(self.session.source).name
        return name if len(name) <= 32 else name[:31] + "…"

    def needs_attention(self) -> bool:
        return self.session.lacks_frame_rate

    def update_controls(self) -> None:
        session = self.session
        layers = [
            (layer.name, layer) for layer in self.stage.viewer.layers if is_movie_layer(layer)
        ]
        chosen = self.stage.get("movie")
        self.layer.offer(([("none", None)] if chosen is None else []) + layers)
        self.layer.show_value(chosen)
        self.part.visible = bool(self._needed)
        calibration = {name: getattr(session.settings.recording, name) for name in CALIBRATION}
        self.reading.show_values(asdict(self._loader.reading) | calibration)
        lost = session.recording is None and bool(session.source)
        self.locate.visible, self.positions.visible = lost, session.table is not None
        self.about.say(*self._description())
        guesses = session.recording.notes if session.recording else ()
        not_open = "The movie is not open. It is needed only to extract traces again."
        no_rate = "This recording does not state its frame rate. Type it above."
        self.notes.say(not_open * lost, to_do=[no_rate * session.lacks_frame_rate, *guesses])

    def _no_rate(self) -> str:
        return "Type the frame rate first." if self.session.lacks_frame_rate else ""

    def _description(self) -> list[str]:
        session, recording = self.session, self.session.recording
        if recording is None:
            return [] if session.source else [_WELCOME]
        fps, traces = session.settings.recording.fps, session.traces
        seconds = traces.duration_s if traces else 0.0
        if isinstance(recording, Movie):
            frames, height, width = recording.frames.shape
            what = f"{counted(frames, 'frame')} of {width} × {height} pixels."
            seconds, positions = frames / fps if fps else 0.0, ""
        else:
            what = f"{counted(len(recording.cells), 'cell')}."
            placed = (traces or recording).cells.positions_px is not None
            positions = "" if placed else "It has no positions, so a graph layout is drawn."
        return [recording.origin or what, f"It lasts {seconds:,.1f} s." * bool(seconds), positions]

    def _open_file(self) -> None:
        if path := dialogs.ask_file(self, "Open a movie, a table or an analysis"):
            self._loader.open(path)

    def _open_folder(self) -> None:
        if path := dialogs.ask_folder(self, "Open a folder"):
            self._loader.open(path)

    def _simulate(self, sample: Callable[[Progress], DemoRecording]) -> None:
        self.runner.start(
            "Simulating a culture",
            lambda progress: opened_demo(sample(progress)),
            self._loader.switch_to,
        )

    def _locate(self) -> None:
        if path := dialogs.ask_file(self, "Where is the movie?"):
            self._loader.locate_movie(path)

    def _place(self) -> None:
        if not (path := dialogs.ask_file(self, "Open the cells' positions", dialogs.TABLES)):
            return
        table, settings = self.session.table, self.session.settings.updated(positions=path)
        assert table is not None

        def keep(traces: Analysis) -> None:
            self.session.set(traces=traces, settings=self.session.settings.updated(positions=path))

        self.runner.start("Placing cells", lambda p: work.measure_table(table, settings, p), keep)

    def _use_layer(self, layer: Any) -> None:
        if layer is not None:
            with self.runner.guard():
                self._loader.use_layer(layer)
        self.refresh()

    def _on_began(self) -> None:
        self._needed = ""
        self.refresh()

    def _offer_choice(self, error: Exception) -> None:
        if isinstance(error, ChoiceNeeded):
            self._needed = error.setting
            name = error.setting.replace("_", " ")
            numbers = range(1, error.count + 1)
            self.part.offer([(f"which {name}?", None), *((f"{name} {n}", n) for n in numbers)])
        elif isinstance(error, DatasetNeeded) and error.choices:
            self._needed = "dataset"
            self.part.offer([("which dataset?", None), *((name, name) for name in error.choices)])
        else:
            return
        self.part.show_value(None)
        self.refresh()

    def _choose_part(self, part: int | str | None) -> None:
        if part is not None:
            self._set_reading(self._needed, part)

    def _set_reading(self, name: str, value: Any) -> None:
        if name in CALIBRATION:
            self._loader.calibrate(name, value)
        else:
            self._loader.open_again(**{name: value})
