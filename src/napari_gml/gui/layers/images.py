"""The mean and maximum images, and the scale that a typed pixel size gives to all layers."""

from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from napari_gml.gui.layers import data
from napari_gml.gui.layers.data import tag_in
from napari_gml.gui.layers.movies import is_movie_layer
from napari_gml.gui.layers.placement import Placement
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.opening import Opened
from napari_gml.gui.session import Session
from napari_gml.model.recording import SummaryImages


class Images(QObject):
    """Follows the session's summary images and pixel size."""

    def __init__(self, stage: Stage, session: Session) -> None:
        super().__init__(stage)
        self._stage, self._session = stage, session
        self._summary: SummaryImages | None = None
        self._scale = _scale_of(stage.placement)
        session.changed.connect(self._update)

    def begin(self, opened: Opened) -> None:
        self._stage.placement = data.placement_for(opened.analysis, opened.reading.pixel_size)
        self._summary, self._scale = None, _scale_of(self._stage.placement)

    def _show_summary(self, summary: SummaryImages) -> None:
        """First from a sample of the frames, and after extraction from all of them."""
        stage, self._summary = self._stage, summary
        selection = stage.viewer.layers.selection
        active, first = selection.active, stage.get("mean") is None
        for role, layer in data.summary_layers(summary).items():
            stage.put(role, layer)
        if first:
            drawing = active is not None and not is_movie_layer(active)
            selection.active = active if drawing else stage.get("mean")
        self._widen_contrast_ranges(summary)
        scale_bar = stage.viewer.canvas.overlays.scale_bar
        scale_bar.visible, scale_bar.box = True, False  # the box would hide the corner's cells
        if first:
            stage.fit_view()

    def _widen_contrast_ranges(self, summary: SummaryImages) -> None:
        """napari ends a contrast slider at the first limits, which omit the brightest cells."""
        known = [image[np.isfinite(image)] for image in (summary.mean, summary.maximum)]
        low, high = known[0].min(initial=0), known[1].max(initial=0)
        for layer in map(self._stage.get, ("movie", "mean", "maximum")):
            if layer is not None and tag_in(layer.metadata) is not None:
                limits = layer.contrast_limits
                layer.contrast_limits_range = min(low, limits[0]), max(high, limits[1])

    def _update(self) -> None:
        traces, pixel_size = self._session.traces, self._session.settings.recording.pixel_size
        placement = data.placement_for(traces, pixel_size)
        if _scale_of(placement) != self._scale:
            self._scale = _scale_of(placement)
            self._stage.calibrate(placement)
            self._stage.fit_view()
        summary = (traces and traces.summary) or self._session.summary
        if summary is not None and summary is not self._summary:
            self._show_summary(summary)


def _scale_of(placement: Placement) -> tuple[Any, ...]:
    return placement.matrix[0, 0], *placement.units
