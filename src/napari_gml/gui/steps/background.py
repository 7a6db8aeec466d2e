"""The choice of image under the ROIs and the network."""

from typing import Any

from napari_gml.gui.widgets.controls import Choice
from napari_gml.gui.widgets.form import Grid
from napari_gml.gui.widgets.step import Panel
from napari_gml.gui.workspace import Workspace

_NAMES = {"maximum": "maximum image", "mean": "mean image", "movie": "movie"}  # topmost first


class BackgroundPanel(Panel):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.choice = Choice(tip="The image to draw on. Moving the time slider shows the movie.")
        self.choice.chosen.connect(self.stage.show_background)
        self._grid = Grid()
        self._grid.add("Show", self.choice)
        self.add(self._grid)

    def update_controls(self) -> None:
        layers: dict[str, Any] = {role: self.stage.get(role) for role in _NAMES}
        roles = [role for role, layer in layers.items() if layer is not None]
        self.choice.offer([(_NAMES[role], role) for role in reversed(roles)])
        self.choice.show_value(next((role for role in roles if layers[role].visible), None))
        self._grid.setVisible(len(roles) > 1)
