"""The layers of a result: those of the scene in view, and the halos of cells that fire."""

from collections.abc import Iterable

import numpy as np
from qtpy.QtCore import QObject

from napari_gml._utils.arrays import Ints
from napari_gml.figures.edges import EdgeFilter
from napari_gml.figures.layout import cell_positions, has_positions
from napari_gml.figures.maps import clearest_front, dot_size
from napari_gml.gui.layers import data
from napari_gml.gui.layers.clock import Clock
from napari_gml.gui.layers.data import Tag
from napari_gml.gui.layers.maps import MAP_ROLES, SCENES, map_layer, scenes_of
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.session import Session
from napari_gml.gui.widgets.theme import colors_of
from napari_gml.model.analysis import Analysis

OUTDATED = " (out of date)"
_ROLES = *SCENES["cells"], *MAP_ROLES
_AFTERGLOW_S = 0.2  # a single frame's flash is too short to see, and playback skips frames


class NetworkLayers(QObject):
    """Redraws only what a change of the session touches."""

    def __init__(self, stage: Stage, session: Session, clock: Clock) -> None:
        super().__init__(stage)
        self._stage, self._session, self._clock = stage, session, clock
        self._result: Analysis | None = None
        self._filter = EdgeFilter()
        self._lit = False
        self.scenes: list[str] = []  # that the result has data for, the leading one first
        self._mapped: dict[str, tuple[Analysis, int | None]] = {}  # what each map's layer shows
        session.changed.connect(self._update)
        clock.ticked.connect(self._light)
        stage.listen(stage.viewer.events.theme, self._on_theme)

    def light_up(self, lit: bool) -> None:
        self._lit = lit
        if not lit or self._result is None:
            self._stage.drop("firing")
            return
        self._stage.put("firing", data.firing_layer(self._result))
        self._light(self._clock.time_s)

    def firing(self, time_s: float) -> Ints:
        """The cells with an event in this frame, or just before it."""
        result, fps = self._result, self._clock.fps
        if result is not None and result.spikes is not None:
            since_s = time_s - result.spikes.times_s
            recent = (since_s > -1 / fps) & (since_s <= _AFTERGLOW_S)
            return np.unique(result.spikes.cell_index[recent])
        if result is None or result.events is None:
            return np.zeros(0, np.intp)
        frame = max(round(time_s * fps), 0)
        first = max(frame - int(_AFTERGLOW_S * fps), 0)
        return np.flatnonzero(result.events[first : frame + 1].any(axis=0))

    @property
    def scene(self) -> str:
        """The one that the user chose, or else the one that leads; "" with no result."""
        chosen = self._session.scene
        return chosen if chosen in self.scenes else next(iter(self.scenes), "")

    @property
    def burst(self) -> int | None:
        """The one whose front is in view, from 0."""
        if self._result is None or self.scene != "front":
            return None
        chosen = self._session.burst
        return clearest_front(self._result) if chosen is None else chosen

    def show_scene(self, scene: str, burst: int | None = None) -> None:
        """A front brings the time slider to the start of its burst."""
        self._session.set(scene=scene, burst=self._session.burst if burst is None else burst)
        self.bring_forward()
        if self._result and self._result.fronts and self.burst is not None:
            onsets_s = self._result.fronts.onsets_s[self.burst]
            assert self._result.bursts is not None
            start_s = np.nanmin([*onsets_s, self._result.bursts.start_s[self.burst]])
            self._clock.go_to(start_s - 0.5 / self._clock.fps)

    def bring_forward(self) -> None:
        """Show the result's scene, in place of whatever was drawn over the image."""
        stage, roles = self._stage, SCENES[self.scene]
        stage.show(False, "rois", "modules", "region", "centres")
        stage.show(False, "window", "changes", "compared", "before")
        stage.show(False, *(role for role in _ROLES if role not in roles))
        if stage.get("links") is None:
            self._draw_links()
        if stage.get("cells") is None:
            self._draw_cells()
        self._draw_maps(roles)
        stage.show(True, *roles, "firing", "marks", "ids")
        stage.activate(roles[0])
        self._mark_outdated()

    def hide(self) -> None:
        """Clear the image of all results, until `bring_forward`."""
        self._stage.show(False, *_ROLES, "firing")

    def _update(self) -> None:
        last, result, wanted = self._result, self._session.result, self._session.shown_filter
        new_filter, scene = wanted != self._filter, self.scene
        self._result, self._filter = result, wanted
        if result is None:
            if last is not None:
                self.scenes, self._mapped = [], {}
                self._stage.drop(*_ROLES, "firing")
            return
        if result is not last or new_filter:
            self._draw_links()
        if result is not last:
            self.scenes = scenes_of(result)
            self._keep_in_view(result)
            self._draw_cells()
            self.light_up(self._lit)
            self._stage.viewer.canvas.overlays.scale_bar.visible = has_positions(result.cells)
            self._draw_maps([role for role in MAP_ROLES if self._stage.get(role) is not None])
            if last is not None and last.cells is result.cells and scene != self.scene:
                self.bring_forward()  # other bursts, or a failed check, lead to another scene
        self._mark_outdated()

    def _on_theme(self, event: object) -> None:
        if self._mapped:
            self._mapped.clear()
            self._draw_maps([role for role in MAP_ROLES if self._stage.get(role) is not None])
            self._mark_outdated()

    def _draw_maps(self, roles: Iterable[str]) -> None:
        """A map gets its layer when it is first shown, and loses it when it has no data."""
        result, stage = self._result, self._stage
        assert result is not None
        dark = colors_of(stage.viewer.theme).dark
        possible = {role for scene in self.scenes for role in SCENES[scene]}
        for role in (role for role in MAP_ROLES if role in roles):
            burst = self.burst if role in SCENES["front"] else None
            if stage.get(role) is not None and self._mapped.get(role) == (result, burst):
                continue
            if role not in possible or (made := map_layer(role, result, burst, dark)) is None:
                self._mapped.pop(role, None)
                stage.drop(role)
                continue
            self._mapped[role] = result, burst
            layer = stage.put(role, made, Tag(role, analysis=result, burst=burst))
            layer.name, layer.editable = made.arguments["name"], False
        self._light(self._clock.time_s)

    def _keep_in_view(self, result: Analysis) -> None:
        """With no image to stay on, the view follows cells that have moved."""
        cells = self._stage.get("cells")
        moved = cells is None or not np.array_equal(cells.data, cell_positions(result))
        if moved and result.summary is None:
            self._stage.fit_view()

    def _draw_links(self) -> None:
        assert self._result is not None
        tag = Tag("links", analysis=self._result, edge_filter=self._filter)
        self._stage.put("links", data.link_layer(self._result, self._filter), tag).editable = False

    def _draw_cells(self) -> None:
        assert self._result is not None
        layer, tag = data.cell_layer(self._result), Tag("cells", analysis=self._result)
        self._stage.put("cells", layer, tag).editable = False

    def _mark_outdated(self) -> None:
        outdated = bool(self._session.result_outdated())
        for layer in map(self._stage.get, _ROLES):
            if layer is not None and layer.name.endswith(OUTDATED) != outdated:
                layer.name = (
                    layer.name + OUTDATED if outdated else layer.name.removesuffix(OUTDATED)
                )

    def _light(self, time_s: float) -> None:
        if (layer := self._stage.get("firing")) is not None:
            colors = np.zeros((len(layer.data), 4))
            colors[self.firing(time_s)] = data.HIGHLIGHT
            layer.border_color, layer.face_color = colors, colors * [1, 1, 1, 0.35]
        if (layer := self._stage.get("front")) is not None and layer.visible:
            # Cells that the front has not reached by this frame are smaller.
            onsets_s = layer.features["time_s"].to_numpy()
            under_way = onsets_s[np.isfinite(onsets_s)].min(initial=np.inf) < time_s
            waiting = (onsets_s > time_s + 0.5 / self._clock.fps) & under_way
            if self._result is not None:
                layer.size = dot_size(self._result) * np.where(waiting, 0.4, 1.0)
