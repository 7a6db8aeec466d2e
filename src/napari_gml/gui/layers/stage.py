"""Our layers in one viewer: one for each role, all lying exactly over the movie."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakSet

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_gml.gui.layers.data import IMAGES, KEY, ROLES, LayerData, Tag, tag_in, tagged
from napari_gml.gui.layers.filling import Filler
from napari_gml.gui.layers.placement import Placement
from napari_gml.gui.opening import Opened
from napari_gml.gui.runner import after_pause

_MOVES = "scale", "translate", "rotate", "shear", "affine", "units"
_BAR_PX = np.array([32, 165])  # the most that the scale bar takes of the lower right corner
_EDGE_PX = 8
_LAYOUT_MS = 50  # a dock that has just opened is about to narrow the canvas


class Stage(QObject):
    """Adds, updates and removes our layers. The movie's layer may be anyone's."""

    layers_changed = Signal()
    moved = Signal()  # the movie's layer, and ours with it
    removed = Signal(str)  # the role of a layer that the user deleted

    def __init__(self, viewer: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.viewer = viewer
        self.placement = Placement.calibrated(None)
        self.opened: Opened | None = None
        self.known: WeakSet[Tag] = WeakSet()  # of layers that this stage made or has seen
        self._layers: dict[str, Any] = {}
        self._filler = Filler(self)
        self._fit_timer = after_pause(self, self._fit)
        self._listeners: list[tuple[Any, Callable[..., None]]] = []
        self.listen(viewer.layers.events.removed, self._on_removed)
        for event in ("inserted", "removed", "renamed"):
            self.listen(getattr(viewer.layers.events, event), self._on_layers_changed)

    def listen(self, event: Any, callback: Callable[..., None]) -> None:
        """Connect to a napari event until `detach`."""
        event.connect(callback)
        self._listeners.append((event, callback))

    def detach(self) -> None:
        """Leave the layers as they are, and hear no more from the viewer."""
        self._filler.finish()
        self.follow(None)
        for event, callback in self._listeners:
            event.disconnect(callback)
        self._listeners.clear()

    def get(self, role: str) -> Any:
        return self._layers.get(role)

    @property
    def is_empty(self) -> bool:
        return not self._layers.keys() - {"time", "marks", "ids"}

    def role_of(self, layer: Any) -> str | None:
        return next((role for role, ours in self._layers.items() if ours == layer), None)

    def claim(self, role: str, layer: Any) -> None:
        """Take over a layer that is already in the viewer."""
        if role == "movie":
            self.follow(layer)
        else:
            self._layers[role] = layer
            self._place(layer)
            _name_on_hover(role, layer)

    def put(
        self, role: str, layer: LayerData, tag: Tag | None = None, keep_active: bool = False
    ) -> Any:
        """Add a layer, or update the one that has this role, keeping the user's view of it."""
        tag = replace(tag or Tag(role), opened=self.opened)
        self.known.add(tag)
        if role not in self._layers:
            selection = self.viewer.layers.selection
            active = selection.active
            self._add(role, tagged(layer, tag, self.placement))
            if keep_active and active is not None:
                selection.active = active
            self.layers_changed.emit()
        else:
            self._layers[role].metadata[KEY] = tag
            self._filler.fill(role, self._layers[role], layer)
        return self._layers[role]

    def drop(self, *roles: str) -> None:
        for role in roles:
            self._filler.forget(role)
            if role == "movie":
                self.follow(None)  # the movie's layer stays, to be chosen again
            elif (layer := self._layers.pop(role, None)) is not None:
                self.viewer.layers.remove(layer)

    def show(self, visible: bool, *roles: str) -> None:
        for role in roles:
            if role in self._layers and self._layers[role].visible != visible:
                self._layers[role].visible = visible
                self.layers_changed.emit()

    def show_background(self, wanted: str) -> None:
        if wanted in self._layers:
            self.show(False, *(role for role in IMAGES[1:] if role != wanted))
            self.show(True, wanted)

    def fit_view(self) -> None:
        """Show everything, once the layers and the canvas have settled."""
        self._fit_timer.start(_LAYOUT_MS)

    def activate(self, role: str, mode: str = "pan_zoom") -> None:
        """Make a layer the one that the mouse acts on."""
        layer = self._layers[role]
        layer.visible = True
        self.viewer.layers.selection.active = layer
        layer.mode = mode

    def follow(self, movie_layer: Any) -> None:
        """Keep every overlay on this layer, wherever it is moved."""
        if (old := self._layers.pop("movie", None)) is not None:
            for name in _MOVES:
                getattr(old.events, name).disconnect(self._on_moved)
        if movie_layer is not None:
            self._layers["movie"] = movie_layer
            for name in _MOVES:
                getattr(movie_layer.events, name).connect(self._on_moved)
            self._on_moved()

    def calibrate(self, placement: Placement) -> None:
        """Apply a pixel size to the movie, and to the user's layers that lie exactly on it."""
        old, movie = self.placement, self.get("movie")
        for layer in filter(old.holds, list(self.viewer.layers)):
            if layer != movie and tag_in(layer.metadata) is None:  # ours follow their own movie
                old.rescale(layer, placement)
        if movie is None:
            self._move(placement)
        else:
            old.rescale(movie, placement)

    def _fit(self) -> None:
        """Fit our layers in above the scale bar or beside it, whichever leaves them larger."""
        viewer, camera = self.viewer, self.viewer.scene.camera
        ours = [layer for role, layer in self._layers.items() if role != "time"]
        ours = [layer for layer in ours if np.isfinite(layer.extent.data).all()]  # not empty
        viewer.reset_view()
        if not ours or viewer.dims.ndisplay != 2:
            return
        corners = np.vstack([layer.extent.world[:, -2:] for layer in ours])
        rim = self.placement.pixel_width  # the extents run from centre to centre
        if (cells := self.get("cells")) is not None and self.get("mean") is None:
            rim *= 2 * cells.size.max(initial=1)
        strips = np.diag(_BAR_PX) * viewer.canvas.overlays.scale_bar.visible  # a row for each way
        room = np.array(viewer.canvas.size) - strips - 2 * _EDGE_PX
        zooms = (room / (np.ptp(corners, axis=0) + rim)).min(axis=1)
        if zooms.max() > 0:
            middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
            camera.zoom = zooms.max()
            camera.center = tuple(middle + strips[zooms.argmax()] / 2 / camera.zoom)

    def _add(self, role: str, layer: LayerData) -> None:
        first = self._filler.first_part(layer)
        added = getattr(self.viewer, f"add_{layer.kind}")(first.data, **first.arguments)
        self._filler.add_rest(role, added, layer)
        if role == "movie":
            self.follow(added)
        self._layers[role] = added
        _name_on_hover(role, added)
        layers, rank = self.viewer.layers, ROLES.index(role)
        below = [layers.index(self._layers[r]) for r in ROLES[:rank] if r in self._layers]
        above = [layers.index(self._layers[r]) for r in ROLES[rank + 1 :] if r in self._layers]
        if role in IMAGES[1:]:  # just over the movie, so as to hide nothing that the user has drawn
            above.append(max(below, default=-1) + 1)
        if above and min(above) < len(layers) - 1:
            layers.move(len(layers) - 1, min(above))

    def _move(self, placement: Placement) -> None:
        self.placement = placement
        for role, layer in self._layers.items():
            if role != "movie":
                self._place(layer)

    def _place(self, layer: Any) -> None:
        arguments = self.placement.arguments()
        if layer.ndim == 3:
            layer.scale = (1.0, *arguments["scale"])
            layer.units = ("pixel", *arguments["units"])
            return
        if not self.placement.holds(layer):
            for name, value in arguments.items():
                setattr(layer, name, value)

    def _on_moved(self, event: Any = None) -> None:
        self._move(Placement.of(self._layers["movie"]))
        self.moved.emit()

    def _on_removed(self, event: Any) -> None:
        if (role := self.role_of(event.value)) is not None:
            self._filler.forget(role)
            if role == "movie":
                self.follow(None)
            else:
                del self._layers[role]
            self.removed.emit(role)

    def _on_layers_changed(self, event: Any) -> None:
        self.layers_changed.emit()


def _name_on_hover(role: str, layer: Any) -> None:
    """napari's status bar gives a shape's index, which would be taken for its id."""
    if role in IMAGES:
        return
    layer = getattr(layer, "__wrapped__", layer)  # the plugins' proxy is not for other threads

    def get_status(position: Any = None, **view: Any) -> dict[str, str]:
        status = type(layer).get_status(layer, position, **view)
        found = None if position is None else layer.get_value(position, **view)
        index, features, text = found[0] if isinstance(found, tuple) else found, layer.features, ""
        if index is not None and index < len(features):
            row = features.iloc[index]
            if "source" in row:
                text = f"link {row['source']} {'→' if row.get('directed') else '–'} {row['target']}"
            elif "burst" in row:
                text = f"burst {row['burst']:.0f}"
            elif "id" in row:
                text = f"id {row['id']}"
        return status | {"value": text, "coordinates": f"{status['coords']}: {text}"}

    layer.get_status = get_status
