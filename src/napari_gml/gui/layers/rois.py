"""The editable layer of ROIs, kept in step with the session in both directions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_gml.errors import InputError
from napari_gml.gui.layers import data
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.session import Session, same_rois
from napari_gml.gui.timers import after_pause
from napari_gml.rois import RoiSet, shape_rois

_NO_ORIGIN = {"rois": None, "grid": None, "grid_region": "image", "detect": False}
_SETTLE_MS = 100


def is_finished(event: Any) -> bool:
    """False for the events that napari sends while a shape is still being dragged."""
    return not str(getattr(event, "action", "")).endswith("ing")


class RoiLayer(QObject):
    """An ROI keeps its id through every edit, and a deleted ROI's id is not used again."""

    picked = Signal(str)  # the id of an ROI that was selected in the viewer

    def __init__(self, stage: Stage, session: Session) -> None:
        super().__init__(stage)
        self._stage, self._session = stage, session
        self._made: RoiSet | None = None  # before any edit
        self._origin: dict[str, Any] = {}  # the settings that would make it again
        self._watched: Any = None
        self._writing = False
        self._last_number = 0
        self._timer = after_pause(self, self.read)
        stage.removed.connect(self._on_removed)

    def replace(self, rois: RoiSet, /, **origin: Any) -> None:
        """Show new ROIs. ``origin`` holds the settings that give them without the window."""
        self._made, self._origin, self._last_number = rois, origin, 0
        self._writing = True
        self._stage.put("rois", data.roi_layer(rois))
        self._writing = False
        self.read()

    def resume(self) -> None:
        """Carry on with the session's ROIs, or with the edits in a layer that is already there."""
        rois, values = self._session.rois, self._session.settings.values()
        origin = {name: values[name] for name in _NO_ORIGIN}
        if rois is not None and self._stage.get("rois") is None:
            self.replace(rois, **origin)
        else:
            self._made, self._origin, self._last_number = rois, origin, 0
            self.read()

    def draw(self, mode: str) -> None:
        """Hand the layer to the user, with one of napari's tools."""
        if self._stage.get("rois") is None:
            assert self._session.frame_shape is not None
            self._stage.put("rois", data.drawing_layer("ROIs", self._session.frame_shape))
            self.read()
        layer = self._stage.get("rois")
        self._stage.activate("rois", mode)
        layer.selected_data = set()
        layer.current_edge_color, layer.current_face_color = data.HIGHLIGHT, data.CLEAR

    def read(self) -> None:
        """Take the layer's present content into the session."""
        self._timer.stop()
        layer, shape = self._stage.get("rois"), self._session.frame_shape
        self._watch(layer)
        rois, problem = None, ""
        if layer is not None and shape is not None and layer.nshapes:
            try:
                rois = self._rois_in(layer, shape)
            except InputError as error:
                problem = str(error)
        origin = _NO_ORIGIN | (self._origin if same_rois(rois, self._made) else {})
        settings = self._session.settings.updated(**origin)
        self._session.set(rois=rois, roi_problem=problem, settings=settings)

    def show_modules(self, modules: tuple[str, ...] | None) -> None:
        layer, rois = self._stage.get("rois"), self._session.rois
        if layer is not None and rois is not None and layer.nshapes == len(rois):
            self._set_feature(layer, "module", list(modules or ("",) * len(rois)))
            layer.edge_color = data.roi_colors(modules, len(rois))

    def _rois_in(self, layer: Any, shape: tuple[int, int]) -> RoiSet:
        ids, made = self._settle_ids(layer), self._made
        vertices = self._stage.placement.from_layer(layer, layer.data)
        if made is None:
            return shape_rois(shape, vertices, layer.shape_type, ids)
        # napari rounds vertices, which could move a pixel in or out of an ROI nobody touched.
        exact = dict(zip(made.ids, made.outlines, strict=True))
        kept = [_same_outline(exact.get(name), v) for name, v in zip(ids, vertices, strict=True)]
        if all(kept) and tuple(ids) == made.ids:
            return made
        vertices = [exact[n] if k else v for n, k, v in zip(ids, kept, vertices, strict=True)]
        rois = shape_rois(shape, vertices, layer.shape_type, ids)
        if made.modules is None:
            return rois
        modules = dict(zip(made.ids, made.modules, strict=True))
        return replace(rois, modules=tuple(modules.get(name, "") for name in ids))

    def _settle_ids(self, layer: Any) -> list[str]:
        """napari gives a new or pasted shape another's features; it gets the next number."""
        given = feature_ids(layer) or [""] * layer.nshapes
        numbers = (int(name) for name in given if name.isdecimal() and len(name) < 10)
        self._last_number = max([self._last_number, *numbers])
        ids: dict[str, None] = {}
        for name in given:
            if not name or name in ids:
                self._last_number += 1
                name = str(self._last_number)
            ids[name] = None
        if list(ids) != given:
            self._set_feature(layer, "id", list(ids))
        self._blank_defaults(layer)
        return list(ids)

    def _set_feature(self, layer: Any, name: str, values: Sequence[str]) -> None:
        self._writing = True
        layer.features = layer.features.assign(**{name: np.array(values, object)})
        self._blank_defaults(layer)
        self._writing = False

    @staticmethod
    def _blank_defaults(layer: Any) -> None:
        """Or the next shape would inherit the id of one that has since been deleted."""
        if "id" in layer.features:
            layer.feature_defaults = layer.feature_defaults.assign(id="")

    def _watch(self, layer: Any) -> None:
        if layer is not None and layer != self._watched:
            self._stage.listen(layer.events.data, self._on_edit)
            self._stage.listen(layer.events.features, self._on_edit)
            self._stage.listen(layer.selected_data.events.items_changed, self._on_selection)
        self._watched = layer

    def _on_edit(self, event: Any) -> None:
        if not is_finished(event):
            self._timer.stop()
        elif not self._writing:
            self._timer.start(_SETTLE_MS)

    def _on_selection(self, *changes: Any) -> None:
        layer = self._stage.get("rois")
        if layer is not None and len(layer.selected_data) == 1:
            ids, (index,) = feature_ids(layer) or [], layer.selected_data
            if index < len(ids):
                self.picked.emit(ids[index])

    def _on_removed(self, role: str) -> None:
        if role == "rois":
            self.read()


def feature_ids(layer: Any) -> list[str] | None:
    """The ids that a Shapes or Points layer carries, with "" for a missing one."""
    if "id" not in layer.features:
        return None
    column = layer.features["id"]
    return ["" if gap else str(name) for name, gap in zip(column, column.isna(), strict=True)]


def _same_outline(exact: Any, drawn: Any) -> bool:
    return exact is not None and np.array_equal(np.float32(exact), np.float32(drawn))
