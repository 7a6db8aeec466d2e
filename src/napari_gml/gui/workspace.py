"""The parts that every step works with, wired together for one viewer."""

from typing import Any

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QWidget

from napari_gml.gui.curation import Curation
from napari_gml.gui.describing import Describer
from napari_gml.gui.history import History
from napari_gml.gui.layers.clock import Clock
from napari_gml.gui.layers.editing import EditedLayers
from napari_gml.gui.layers.network import NetworkLayers
from napari_gml.gui.layers.picking import Marks, Picker
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.loading import Loader
from napari_gml.gui.plugin.writers import SaveBySuffix
from napari_gml.gui.runner import Runner
from napari_gml.gui.saving import Saver
from napari_gml.gui.session import Session


class Workspace(QObject):
    """Owns the session, and all that acts on it without being a panel."""

    acting = Signal()  # what has just been typed or drawn must reach the session now
    plot_wanted = Signal(str)  # the name of a page of the dock of plots

    def __init__(self, viewer: Any, dock: QWidget) -> None:
        super().__init__(dock)
        self.viewer = viewer
        self.session = session = Session(self)
        self.runner, self.stage = Runner(self), Stage(viewer, self)
        self.history, self.curation = History(session), Curation(session)
        self.saver = Saver(session, self.runner, dock, self.acting.emit)
        self.describer = Describer(session, self.runner)
        self.editor = EditedLayers(self.stage, session)
        self.loader = Loader(self.stage, session, self.runner, self.editor, self.saver)
        self.clock = Clock(self.stage, session)
        self.network = NetworkLayers(self.stage, session, self.clock)
        self.marks, self.picker = Marks(self.stage, session), Picker(self.stage, session)
        self._file_save = SaveBySuffix(viewer, self.saver.save_now)
        self.loader.began.connect(self.clock.rewind)
        self.loader.began.connect(self.history.clear)
        self.loader.began.connect(self.curation.forget)
        self.history.moving.connect(self.acting)
        self.acting.connect(self.editor.read)
        self._keys = {
            "Control-Z": self.history.undo,
            "Control-Shift-Z": self.history.redo,
            "J": lambda: self.curation.step(1),
            "K": lambda: self.curation.step(-1),
            "Q": self.curation.toggle_rejected,
        }
        for key in self._keys:
            viewer.bind_key(key, lambda _, key=key: self.press(key), overwrite=True)

    def press(self, key: str) -> None:
        with self.runner.guard():
            self._keys[key]()

    def close(self) -> None:
        """Stop any job and let go of the viewer. The layers stay, and a new dock takes them up."""
        self.runner.abandon()
        self.describer.worker.abandon()
        self.editor.read()
        self.loader.leave()
        for key in self._keys:
            self.viewer.bind_key(key, None, overwrite=True)
        self._file_save.detach()
        self.picker.detach()
        self.stage.detach()
        self.session.blockSignals(True)
