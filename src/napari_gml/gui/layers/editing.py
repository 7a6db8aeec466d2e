"""The layers that the user draws on, kept in step with the session in both directions.

They are the ROIs, the shapes of modules, and the clicked centres of cells.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.gui.layers import data
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.runner import after_pause
from napari_gml.gui.session import Centres, Drawing, ModuleRule, Session, origin_of
from napari_gml.model.rois import RoiSet
from napari_gml.rois import shape_rois

_SETTLE_MS = 100
_CLICK_PX = 5  # on screen; a smaller shape was a click, not a drag
_MODULE_COLOR = "cyan"


class EditedLayers(QObject):
    """An ROI keeps its id through every edit, and a deleted ROI's id is not used again."""

    def __init__(self, stage: Stage, session: Session) -> None:
        super().__init__(stage)
        self._stage, self._session = stage, session
        self.radius = 5.0  # px, of the disc around a clicked centre
        self.last_number = 0  # the highest that an ROI has had as its id
        self._drawing: Drawing | None = None  # what the layers show
        self._rule, self._centres = session.module_rule, session.centres
        self._colored: tuple[Any, ...] = ()
        self._watched: dict[str, Any] = {}
        self._edited: set[str] = set()  # the roles of layers that the session has yet to hear of
        self._writing = False
        self._timer = after_pause(self, self.read)
        stage.removed.connect(self._on_removed)
        session.changed.connect(self._write)

    def forget(self) -> None:
        """Before another recording. If it brings a layer of ROIs, `resume` reads that."""
        self._edited.clear()
        self._drawing, self._centres, self.last_number = None, None, 0
        self._writing = self._stage.get("rois") is not None

    def resume(self) -> None:
        if self._writing:
            self._writing, self._drawing = False, self._session.drawing
            self._watch("rois")
            self._edited.add("rois")
            self.read()
            self._write()

    def replace(self, rois: RoiSet | None, /, **origin: Any) -> None:
        """``origin`` holds the settings that give these ROIs without the window."""
        self.last_number = 0
        self._use(Drawing.of(rois, origin or None) if rois else None, kept=set())

    def extend(self, rois: RoiSet) -> None:
        """``rois`` are the present ones, followed by new ones."""
        self._use(Drawing.of(rois), set(rois.ids))

    def draw(self, mode: str) -> None:
        """Hand the layer of ROIs to the user, with one of napari's tools."""
        if self._stage.get("rois") is None:
            assert self._session.frame_shape is not None
            self._put("rois", data.drawing_layer("ROIs", self._session.frame_shape))
        layer = self._stage.get("rois")
        self._stage.activate("rois", mode)
        layer.selected_data = set()
        layer.current_edge_color, layer.current_face_color = data.HIGHLIGHT, data.CLEAR

    def draw_modules(self) -> None:
        if self._stage.get("modules") is None:
            self._put_modules()
        self._stage.activate("modules", "add_rectangle")

    def click_centres(self) -> None:
        if self._stage.get("centres") is None:
            self._put("centres", data.centre_layer(2 * self.radius))
        self._stage.activate("centres", "add")

    def put_down_tools(self) -> None:
        """Have a drag on the canvas pan again, and not draw or move a shape."""
        for layer in map(self._stage.get, ("rois", "modules", "region", "centres")):
            if layer is not None and str(layer.mode) != "pan_zoom":
                layer.mode = "pan_zoom"

    def read(self) -> None:
        """Take the user's latest edits of the layers into the session."""
        self._timer.stop()
        readers = {"rois": self._read_rois, "modules": self._read_modules}
        while self._edited:
            role = self._edited.pop()
            readers.get(role, self._read_centres)(self._stage.get(role))

    # From the session to the layers

    def _write(self) -> None:
        session, stage = self._session, self._stage
        if self._writing:
            return
        if (drawing := session.drawing) is not self._drawing:
            self._drawing, self._colored = drawing, ()
            if (shape := session.frame_shape) and (drawing or stage.get("rois") is not None):
                shapes = (drawing.vertices, drawing.shape_types, drawing.ids) if drawing else ()
                self._put("rois", data.outline_layer(shape, *shapes))
                self._count(drawing.ids if drawing else ())
        if (rule := session.module_rule) is not self._rule:
            self._rule = rule
            if rule.kind != "drawn":
                stage.drop("modules")
            elif rule.vertices or stage.get("modules") is not None:
                self._put_modules()
        if (centres := session.centres) is not self._centres:
            self._centres = centres
            if centres is None:
                stage.drop("centres")
            else:
                self._put("centres", data.centre_layer(2 * centres.radius, centres.points))
        self._color_by_module()

    def _put_modules(self) -> None:
        rule, shape = self._session.module_rule, self._session.frame_shape or (500, 500)
        shapes = rule.vertices, rule.shape_types
        self._put("modules", data.drawing_layer("Modules", shape, _MODULE_COLOR, *shapes))

    def _put(self, role: str, content: data.LayerData) -> None:
        self._writing = True
        try:
            self._blank_defaults(self._stage.put(role, content))
        finally:
            self._writing = False
        self._watch(role)

    def _color_by_module(self) -> None:
        session, layer = self._session, self._stage.get("rois")
        signals = session.traces.signals if session.traces else None
        state = session.rois, session.module_rule, session.settings.rois, signals
        if state != self._colored and session.rois and layer is not None:
            self._colored, cells = state, session.cells
            if cells is not None and layer.nshapes == len(cells):
                modules = session.annotated(cells).modules
                self._set_feature(layer, "module", modules or ("",) * len(cells))
                empty = np.flatnonzero(np.isin(cells.ids, session.empty_ids)).tolist()
                layer.edge_color = data.roi_colors(modules, len(cells), empty)

    # From the layers to the session

    def _read_rois(self, layer: Any) -> None:
        last, shape = self._session.drawing, self._session.frame_shape
        if layer is not None:
            self._drop_clicks(layer, [not name for name in feature_ids(layer) or ()])
        if layer is None or shape is None or not layer.nshapes:
            if last is not None:
                self._drawing = None
                self._use(None, set())
            return
        ids, kinds = tuple(self._settle_ids(layer)), tuple(layer.shape_type)
        # napari rounds vertices, which could move a pixel in or out of an ROI nobody touched.
        exact = dict(zip(last.ids, last.vertices, strict=True)) if last else {}
        drawn = zip(ids, self._stage.placement.from_layer(layer, layer.data), strict=True)
        vertices = tuple(exact[n] if _same(exact.get(n), v) else v.copy() for n, v in drawn)
        if last and ids == last.ids and all(map(np.array_equal, vertices, last.vertices)):
            return
        try:
            rois = shape_rois(shape, vertices, kinds, ids)
        except InputError as error:
            self._drawing = Drawing(vertices, kinds, ids, None, str(error))
        else:
            rois = _following(last.rois, rois) if last and last.rois else rois
            self._drawing = Drawing(vertices, kinds, ids, rois)
        self._use(self._drawing, set(ids))

    def _use(self, drawing: Drawing | None, kept: set[str]) -> None:
        """What was said of an ROI that is gone must not pass to another with its id."""
        session = self._session
        excluded = ", ".join(name for name in session.excluded if name in kept)
        types = {name: code for name, code in session.given_types.items() if name in kept}
        file = session.settings.inference.types if types == session.given_types else None
        values = origin_of(drawing) | {"exclude_cells": excluded, "types": file}
        session.set(
            drawing=drawing,
            given_types=types,
            selection=tuple(name for name in session.selection if name in kept),
            settings=session.settings.updated(**values),
        )

    def _read_modules(self, layer: Any) -> None:
        rule = self._session.module_rule
        if rule.kind != "drawn":
            return
        if layer is None:
            self._rule = ModuleRule("none")
        else:
            self._drop_clicks(layer, [i >= len(rule.vertices) for i in range(layer.nshapes)])
            vertices = tuple(v.copy() for v in self._stage.placement.from_layer(layer, layer.data))
            if len(vertices) == len(rule.vertices) and all(map(_same, rule.vertices, vertices)):
                return
            self._rule = ModuleRule("drawn", vertices, tuple(layer.shape_type))
        self._session.set(module_rule=self._rule)

    def _read_centres(self, layer: Any) -> None:
        """A click beside the image, or a second click on one cell, is no cell."""
        points: Floats = np.zeros((0, 2))
        shape = self._session.frame_shape
        if layer is not None and shape is not None:
            (points,) = self._stage.placement.from_layer(layer, [layer.data])
            near = np.linalg.norm(points[:, None] - points, axis=2) < self.radius / 2
            outside = ((points < -0.5) | (points > np.array(shape) - 0.5)).any(axis=1)
            if (stray := outside | np.tril(near, -1).any(axis=1)).any():
                self._remove(layer, np.flatnonzero(stray).tolist())
            points = points[~stray]
        last = self._session.centres
        if not _same(last.points if last else np.zeros((0, 2)), points):
            self._centres = Centres(points, self.radius) if len(points) else None
            self._session.set(centres=self._centres)

    def _drop_clicks(self, layer: Any, is_new: Sequence[bool]) -> None:
        """napari's tools make a tiny shape of a click."""
        if str(layer.mode).startswith("add"):
            zoom = self._stage.viewer.scene.camera.zoom * np.abs(layer.scale[-2:])
            shapes = zip(layer.data, is_new or [True] * layer.nshapes, strict=True)
            small = [new and (np.ptp(v, axis=0)[-2:] * zoom).max() < _CLICK_PX for v, new in shapes]
            self._remove(layer, np.flatnonzero(small).tolist())

    def _remove(self, layer: Any, indices: list[int]) -> None:
        if indices:
            self._writing = True
            layer.remove(indices)
            self._writing = False

    def _settle_ids(self, layer: Any) -> list[str]:
        """napari gives a new or pasted shape another's features; it gets the next number."""
        given = feature_ids(layer) or [""] * layer.nshapes
        self._count(given)
        ids: dict[str, None] = {}
        for name in given:
            if not name or name in ids:
                self.last_number += 1
                name = str(self.last_number)
            ids[name] = None
        if list(ids) != given:
            self._set_feature(layer, "id", list(ids))
        self._blank_defaults(layer)
        return list(ids)

    def _count(self, ids: Sequence[str]) -> None:
        numbers = (int(name) for name in ids if name.isdecimal() and len(name) < 10)
        self.last_number = max([self.last_number, *numbers])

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

    def _watch(self, role: str) -> None:
        if (layer := self._stage.get(role)) == self._watched.get(role):
            return
        self._watched[role] = layer
        self._stage.listen(layer.events.data, lambda event: self._on_edit(role, event))
        if role == "rois":
            self._stage.listen(layer.events.features, lambda event: self._on_edit(role, event))

    def _on_edit(self, role: str, event: Any) -> None:
        if self._writing:
            return
        if str(getattr(event, "action", "")).endswith("ing"):  # a shape is still being dragged
            self._timer.stop()
        else:
            self._edited.add(role)
            self._timer.start(_SETTLE_MS)

    def _on_removed(self, role: str) -> None:
        """Not read at once: if the other layers go too, the work is set aside as a whole."""
        if role in self._watched:
            self._on_edit(role, None)


def feature_ids(layer: Any) -> list[str] | None:
    """The ids that a Shapes or Points layer carries, with "" for a missing one."""
    return ids_in(layer.features)


def ids_in(features: Any) -> list[str] | None:
    """The ids in a layer's features, with "" for a missing one; None with no such column."""
    if "id" not in features:
        return None
    column = features["id"]
    return ["" if gap else str(name) for name, gap in zip(column, column.isna(), strict=True)]


def _following(last: RoiSet, rois: RoiSet) -> RoiSet:
    """With the modules they had, and sharing unchanged pixels, as Undo keeps every version."""
    old = dict(zip(last.ids, last.pixels, strict=True))
    pairs = zip(rois.ids, rois.pixels, strict=True)
    pixels = tuple(old[n] if n in old and np.array_equal(old[n], own) else own for n, own in pairs)
    if last.modules is None:
        return replace(rois, pixels=pixels)
    modules = dict(zip(last.ids, last.modules, strict=True))
    return replace(rois, pixels=pixels, modules=tuple(modules.get(name, "") for name in rois.ids))


def _same(exact: Floats | None, drawn: Floats) -> bool:
    return exact is not None and np.array_equal(np.float32(exact), np.float32(drawn))
