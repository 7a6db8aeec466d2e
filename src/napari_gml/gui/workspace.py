"""The parts that every step works with, wired together for one viewer."""

from typing import Any

from qtpy.QtCore import QObject

from napari_gml.gui.layers.clock import Clock
from napari_gml.gui.layers.network import NetworkLayers
from napari_gml.gui.layers.picking import CellPicker
from napari_gml.gui.layers.rois import RoiLayer
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.loading import Loader
from napari_gml.gui.runner import Runner
from napari_gml.gui.session import Session


class Workspace(QObject):
    def __init__(self, viewer: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.viewer = viewer
        self.session = Session(self)
        self.runner = Runner(self)
        self.stage = Stage(viewer, self)
        self.rois = RoiLayer(self.stage, self.session)
        self.loader = Loader(self.stage, self.session, self.runner, self.rois)
        self.clock = Clock(self.stage, self.session)
        self.network = NetworkLayers(self.stage, self.session, self.clock)
        self.loader.began.connect(self.clock.rewind)
        self._picker = CellPicker(self.stage, self.session)

    def close(self) -> None:
        """Stop any job and let go of the viewer. The layers stay, and a new dock takes them up."""
        self.runner.abandon()
        self._picker.detach()
        self.stage.detach()
        self.session.blockSignals(True)
