"""The layers of a result: cells, links and the halos of cells that fire."""

import numpy as np
from qtpy.QtCore import QObject

from napari_gml._utils.arrays import Ints
from napari_gml.figures.edges import EdgeFilter
from napari_gml.figures.layout import cell_positions, has_positions
from napari_gml.gui.layers import data
from napari_gml.gui.layers.clock import Clock
from napari_gml.gui.layers.data import Tag
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.session import Session
from napari_gml.model.analysis import Analysis

OUTDATED = " (out of date)"
_AFTERGLOW_S = 0.2  # a single frame's flash is too short to see, and playback skips frames


class NetworkLayers(QObject):
    """Redraws only what a change of the session touches."""

    def __init__(self, stage: Stage, session: Session, clock: Clock) -> None:
        super().__init__(stage)
        self._stage, self._session, self._clock = stage, session, clock
        self._result: Analysis | None = None
        self._filter = EdgeFilter()
        self._lit = False
        session.changed.connect(self._update)
        clock.ticked.connect(self._light)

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

    def bring_forward(self) -> None:
        """Show the network, in place of whatever was drawn over the image."""
        self._stage.show(False, "rois", "modules", "region", "centres")
        self._stage.show(False, "window", "changes", "compared", "before")
        if self._stage.get("links") is None:
            self._draw_links()
        if self._stage.get("cells") is None:
            self._draw_cells()
        self._stage.show(True, "links", "firing", "marks", "ids")
        self._stage.activate("cells")

    def hide(self) -> None:
        """Clear the image of all results, until `bring_forward`."""
        self._stage.show(False, "links", "cells", "firing")

    def _update(self) -> None:
        result, wanted = self._session.result, self._session.shown_filter
        new_result, new_filter = result is not self._result, wanted != self._filter
        self._result, self._filter = result, wanted
        if result is None:
            if new_result:
                self._stage.drop("links", "cells", "firing")
            return
        if new_result or new_filter:
            self._draw_links()
        if new_result:
            self._keep_in_view(result)
            self._draw_cells()
            self.light_up(self._lit)
            self._stage.viewer.canvas.overlays.scale_bar.visible = has_positions(result.cells)
        self._mark_outdated(bool(self._session.result_outdated()))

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

    def _mark_outdated(self, outdated: bool) -> None:
        for layer in map(self._stage.get, ("links", "cells")):
            if layer is not None and layer.name.endswith(OUTDATED) != outdated:
                layer.name = (
                    layer.name + OUTDATED if outdated else layer.name.removesuffix(OUTDATED)
                )

    def _light(self, time_s: float) -> None:
        if (layer := self._stage.get("firing")) is not None:
            layer.shown = np.isin(np.arange(len(layer.data)), self.firing(time_s))
