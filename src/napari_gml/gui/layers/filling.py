"""Putting new data into a layer without holding up the window.

napari builds shapes one by one, about 8,000 a second. So the first, strongest links are drawn at
once, and the rest follow in parts between the user's clicks.
"""

from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from napari_gml.gui.layers.data import LayerData
from napari_gml.gui.runner import after_pause

_FIRST_PART, _LATER_PART = 400, 1200  # shapes
_FIRST_PAUSE_MS, _LATER_PAUSE_MS = 400, 20  # the first lets a dragged slider move on
_PER_SHAPE = "edge_width", "edge_color", "features"
_PER_POINT = (
    "features",
    "text",
    "size",
    "symbol",
    "face_color",
    "border_color",
    "border_width",
)


class Filler(QObject):
    """Refills layers, and remembers which of them still wait for shapes."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._unfinished: dict[str, tuple[Any, LayerData]] = {}
        self._timer = after_pause(self, self._add_parts)

    def fill(self, role: str, layer: Any, new: LayerData) -> None:
        """Replace what a layer holds."""
        if new.kind == "image":
            layer.data = new.data
        elif new.kind == "points":
            _fill_points(layer, new)
        else:
            _empty(layer)
            _append(layer, new, len(self.first_part(new).data))
            self.add_rest(role, layer, new)

    @staticmethod
    def first_part(whole: LayerData) -> LayerData:
        """Only links come in parts: ROIs are edited and read back, so they must be whole."""
        if whole.arguments.get("shape_type") != "path":
            return whole
        return _part(whole, slice(_FIRST_PART))

    def add_rest(
        self, role: str, layer: Any, whole: LayerData, pause_ms: int = _FIRST_PAUSE_MS
    ) -> None:
        self.forget(role)
        if whole.kind == "shapes" and layer.nshapes < len(whole.data):
            self._unfinished[role] = layer, whole
            self._timer.start(pause_ms)

    def forget(self, role: str) -> None:
        self._unfinished.pop(role, None)

    def finish(self) -> None:
        while self._unfinished:
            _, (layer, whole) = self._unfinished.popitem()
            _append(layer, whole, len(whole.data))

    def _add_parts(self) -> None:
        for role, (layer, whole) in list(self._unfinished.items()):
            _append(layer, whole, layer.nshapes + _LATER_PART)
            self.add_rest(role, layer, whole, _LATER_PAUSE_MS)


def _part(whole: LayerData, rows: slice) -> LayerData:
    cut = {
        name: value[rows]
        for name, value in whole.arguments.items()
        if name in _PER_SHAPE and not np.isscalar(value)
    }
    return LayerData(whole.data[rows], whole.arguments | cut, whole.kind)


def _empty(layer: Any) -> None:
    """napari redraws a visible layer's old shapes before it drops them."""
    hidden = layer.visible and layer.nshapes > _LATER_PART
    if hidden:
        layer.visible = False
    layer.data = []
    if hidden:
        layer.visible = True


def _append(layer: Any, whole: LayerData, stop: int) -> None:
    part = _part(whole, slice(layer.nshapes, stop))
    if len(part.data):
        looks = "shape_type", "edge_width", "edge_color", "face_color"
        layer.add(part.data, **{name: part.arguments.get(name) for name in looks})
    if "features" in whole.arguments:
        layer.features = whole.arguments["features"][:stop]


def _fill_points(layer: Any, new: LayerData) -> None:
    """A hidden layer would go on indexing the points that it had, so it is shown meanwhile."""
    hidden = not layer.visible
    if hidden:
        layer.visible = True
    layer.selected_data = set()
    layer.data = new.data
    for name in _PER_POINT:
        if name in new.arguments and (len(layer.data) or name == "features"):
            setattr(layer, name, new.arguments[name])
    if hidden:
        layer.visible = False
