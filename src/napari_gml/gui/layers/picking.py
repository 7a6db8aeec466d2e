"""Selecting a cell by a click on the canvas."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_gml.figures.layout import cell_positions, cell_size
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.session import Session

_SLIP_PX = 4  # on screen; a mouse that moves further is panning


class CellPicker:
    """Works whichever layer is active, unless one of napari's drawing tools is in use."""

    def __init__(self, stage: Stage, session: Session) -> None:
        self._stage, self._session = stage, session
        stage.viewer.mouse_drag_callbacks.append(self._on_press)

    def detach(self) -> None:
        if self._on_press in self._stage.viewer.mouse_drag_callbacks:
            self._stage.viewer.mouse_drag_callbacks.remove(self._on_press)

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        cells, active = self._stage.get("cells"), viewer.layers.selection.active
        drawing = active is not None and active != cells and active.mode != "pan_zoom"
        if cells is None or not cells.visible or drawing or event.button != 1:
            return
        start, position = np.array(event.pos), event.position
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > _SLIP_PX:
                return
            yield
        self._select_at(position)

    def _select_at(self, world: Any) -> None:
        if (result := self._session.result) is None:
            return
        offsets = cell_positions(result) - self._stage.placement.from_world(world)
        distances = np.linalg.norm(offsets, axis=1)
        hit = distances.min() <= cell_size(result)
        self._session.set(cell=result.ids[int(distances.argmin())] if hit else None)
