"""Pointing at cells and links on the canvas, and the marks on those that are chosen."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Qt
from qtpy.QtGui import QCursor
from qtpy.QtWidgets import QApplication, QToolTip
from scipy.spatial import KDTree

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.figures import layout
from napari_gml.gui.layers import data
from napari_gml.gui.layers.editing import feature_ids
from napari_gml.gui.layers.maps import DOT_ROLES
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.runner import after_pause
from napari_gml.gui.session import Session
from napari_gml.gui.widgets.controls import tooltip
from napari_gml.model.counts import excluded_cells
from napari_gml.model.rois import RoiSet

_SLIP_PX = 4  # on screen; a mouse that moves further is panning
_REACH_PX = 5  # on screen, from a link's line
_LETTER_PX = np.array([13.0, 8.0])  # the height and width of a digit of an id
_ZOOM_PAUSE_MS = 100
_MANY_CELLS = 300  # with more, the first click has no time to spare for adding a layer
_MULTI_CLICK_TOOLS = "add_polygon", "add_polygon_lasso", "add_path", "add_polyline"


class Picker(QObject):
    """Works whichever layer is active, and whichever of napari's tools is in use."""

    def __init__(self, stage: Stage, session: Session) -> None:
        super().__init__(stage)
        self._stage, self._session = stage, session
        self._clicking = self._released = False  # napari's own tools select shapes meanwhile
        self._timer = after_pause(self, self._share_selection)
        session.changed.connect(self._timer.start)
        self._hovered = ""
        self._watched: dict[str, Any] = {}
        stage.viewer.mouse_drag_callbacks.append(self._on_press)
        stage.viewer.mouse_move_callbacks.append(self._on_move)
        stage.layers_changed.connect(self._watch)

    def detach(self) -> None:
        self._stage.viewer.mouse_drag_callbacks.remove(self._on_press)
        self._stage.viewer.mouse_move_callbacks.remove(self._on_move)

    def _on_move(self, viewer: Any, event: Any) -> None:
        name = self._cell_at(self._stage.placement.from_world(event.position))
        text = "" if name is None else f"{self._session.noun.capitalize()} {name}"
        if text != self._hovered:
            self._hovered = text
            QToolTip.showText(QCursor.pos(), tooltip(text))

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        if event.button != 1:
            return
        start, point = np.array(event.pos), self._stage.placement.from_world(event.position)
        adding = "Shift" in event.modifiers
        self._clicking = True
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > _SLIP_PX:
                self._clicking = False
                return
            yield
        self._timer.start()
        self._released = True
        active = viewer.layers.selection.active
        drawing = active is not None and str(active.mode) not in ("pan_zoom", "select")
        if not drawing and (ends := self._link_at(point, "arrows")) is not None:
            self._session.set(module_link=ends, link=None)
        elif (name := self._cell_at(point)) is not None:
            self._select(name, adding)
        elif not drawing and (link := self._link_at(point)) is not None:
            self._session.set(link=link, module_link=None)
        elif not drawing and not adding:
            self._session.select()

    def _select(self, name: str, adding: bool = False) -> None:
        selection = self._session.selection if adding else ()
        if name in selection:
            self._session.select(*(other for other in selection if other != name))
        else:
            self._session.select(*selection, name)

    def _cell_at(self, point: Floats) -> str | None:
        """A symbol counts before the ROI under it, and hidden ROIs only where no link is drawn."""
        session, result = self._session, self._session.result
        if result is not None and any(map(self._is_visible, ("cells", *DOT_ROLES))):
            distances = np.linalg.norm(layout.cell_positions(result) - point, axis=1)
            name = result.ids[int(distances.argmin())]
            if distances.min() <= 0.7 * layout.cell_size(result) and name in session.indices_in(
                result
            ):
                return name
        rois, pixel = session.rois, np.round(point).astype(int)
        if rois is None or (pixel < 0).any() or (pixel >= rois.shape).any():
            return None
        label = _labels_of(rois)[tuple(pixel)]
        covered = label and not self._is_visible("rois") and self._link_at(point) is not None
        return rois.ids[label - 1] if label and not covered else None

    def _link_at(self, point: Floats, role: str = "links") -> tuple[str, str] | None:
        """The source and target of the line there, in the layer of links or of modules' arrows."""
        layer = self._stage.get(role)
        if not self._is_visible(role) or not layer.nshapes:
            return None
        rows, (tails, tips) = np.arange(layer.nshapes), data.link_ends(layer.data)
        if role == "arrows":  # which are curved
            rows = np.repeat(rows, [len(path) - 1 for path in layer.data])
            tails, tips = (
                np.vstack([path[part] for path in layer.data]) for part in np.s_[:-1, 1:]
            )
        lengths = np.maximum(np.sum((tips - tails) ** 2, axis=1), 1e-12)
        along = np.sum((point - tails) * (tips - tails), axis=1) / lengths
        nearest = tails + np.clip(along, 0, 1)[:, None] * (tips - tails)
        distances = np.linalg.norm(nearest - point, axis=1)
        zoom = self._stage.viewer.scene.camera.zoom * self._stage.placement.pixel_width
        row = layer.features.iloc[rows[distances.argmin()]]
        reach = _REACH_PX * (2 if role == "arrows" else 1)
        return (row["source"], row["target"]) if distances.min() * zoom <= reach else None

    def _is_visible(self, role: str) -> bool:
        layer = self._stage.get(role)
        return layer is not None and bool(layer.visible)

    def _watch(self) -> None:
        for role in ("rois", "cells"):
            if (layer := self._stage.get(role)) is not None and layer != self._watched.get(role):
                self._watched[role] = layer
                changed = layer.selected_data.events.items_changed
                self._stage.listen(changed, lambda *_, role=role: self._on_selection(role))

    def _on_selection(self, role: str) -> None:
        """Shapes or points selected in another way: by a box, or in napari's table of features."""
        layer, cells = self._stage.get(role), self._session.cells
        if layer is None or cells is None or str(layer.mode).startswith("add"):
            return
        ids, known = feature_ids(layer) or [], set(cells.ids)
        names = [ids[i] for i in layer.selected_data if i < len(ids) and ids[i] in known]
        if names and set(names) != set(self._session.selection) and not self._clicking:
            self._session.select(*names)

    def _share_selection(self) -> None:
        """Or Delete would remove another ROI than the one that is ringed."""
        layer, selection = self._stage.get("rois"), set(self._session.selection)
        if self._clicking and not self._released:
            return
        self._clicking = True
        if layer is not None and str(layer.mode) in ("select", "direct"):
            ids = feature_ids(layer) or []
            chosen = {index for index, name in enumerate(ids) if name in selection}
            if (
                chosen != set(layer.selected_data)
                and QApplication.mouseButtons() == Qt.MouseButton.NoButton
            ):
                layer.selected_data = chosen
                layer.refresh(thumbnail=False, data_displayed=False, extent=False)
        self._clicking = self._released = False


class Marks(QObject):
    """Rings on the selected cells and link, crosses on rejected cells, and every cell's id."""

    def __init__(self, stage: Stage, session: Session) -> None:
        super().__init__(stage)
        self._stage, self._session = stage, session
        self._drawn: dict[str, tuple[Any, ...]] = {}
        # No layer may be added while napari is removing others, or is handling a click.
        self._timer = after_pause(self, self._update)
        session.changed.connect(self._timer.start)
        self._zoom_timer = after_pause(self, self._space_ids)
        self._id_offset = 0.0  # px of the image, from a cell's centre to its rim; 0 for a tile
        stage.listen(stage.viewer.scene.camera.events.zoom, self._on_zoom)

    def _on_zoom(self, event: Any) -> None:
        if self._session.show_ids:
            self._zoom_timer.start(_ZOOM_PAUSE_MS)

    def _space_ids(self) -> None:
        """Keep each id clear of its cell, and hide those that would overlap until zoomed in."""
        if (layer := self._stage.get("ids")) is None:
            return
        zoom = self._stage.viewer.scene.camera.zoom * self._stage.placement.pixel_width
        if self._id_offset:
            layer.text.translation = self._id_offset + 0.6 * _LETTER_PX[0] / zoom, 0.0
        letters = max(map(len, layer.features["id"]), default=1)
        places = zoom * layer.data / (_LETTER_PX * [1, letters + 1])
        shown = np.ones(len(places), bool)
        for index, near in enumerate(KDTree(places).query_ball_point(places, 1.0, p=np.inf)):
            if shown[index]:
                shown[[other for other in near if other > index]] = False
        layer.features = layer.features.assign(label=layer.features["id"].where(shown, ""))
        layer.refresh_text()

    def _update(self) -> None:
        session, stage = self._session, self._stage
        cells, result = session.cells, session.result
        places = None if cells is None else cells.positions_px
        if session.rois is None:  # a table's cells are drawn only with their network
            cells = result.cells if result else None
            places = layout.cell_positions(result) if result else None
        if cells is None or places is None or stage.is_empty:
            self._drawn.clear()
            stage.drop("marks", "ids")
            return
        widths = _usual_width(session.rois) if session.rois else 0.0
        symbols = layout.cell_size(result) if result else 0.0
        size = max(widths, symbols)
        index = {name: number for number, name in enumerate(cells.ids)}
        crossed: set[str] = set()  # by the layer of cells, once inference has left them out
        if result is not None and session.excluded:
            left_out = excluded_cells(result)
            crossed = {name for name, i in session.indices_in(result).items() if left_out[i]}
        pending = [name for name in session.excluded if name not in crossed]
        groups = session.selection, pending, session.link or ()
        wanted = any(groups) or len(cells) > _MANY_CELLS
        state = cells, result, *groups
        if state != self._drawn.get("marks") and self._may_draw("marks", wanted):
            self._drawn["marks"] = state
            selected, rejected, link = (places[[index[n] for n in g if n in index]] for g in groups)
            stage.put("marks", data.mark_layer(selected, rejected, link, size), keep_active=True)
        if not session.show_ids:
            stage.drop("ids")
        elif (cells, result) != self._drawn.get("ids") or stage.get("ids") is None:
            self._drawn["ids"] = cells, result
            self._id_offset = (symbols if cells.tiles else size) / 2
            labels = data.id_layer(places, cells.ids, self._id_offset, session.rois is not None)
            stage.put("ids", labels, keep_active=True)
            self._space_ids()

    def _may_draw(self, role: str, wanted: bool) -> bool:
        """Adding a layer would end an outline that is being drawn."""
        active = self._stage.viewer.layers.selection.active
        outlining = active is not None and str(active.mode) in _MULTI_CLICK_TOOLS
        return self._stage.get(role) is not None or (wanted and not outlining)


@lru_cache(maxsize=1)
def _labels_of(rois: RoiSet) -> Ints:
    return rois.label_image()


@lru_cache(maxsize=1)
def _usual_width(rois: RoiSet) -> float:
    return float(np.sqrt(4 / np.pi * np.median([len(pixels) for pixels in rois.pixels]))) or 1.0
