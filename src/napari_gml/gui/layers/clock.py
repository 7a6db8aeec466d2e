"""The viewer's time slider, in seconds."""

import math
from typing import Any

from qtpy.QtCore import QObject, Signal

from napari_gml.gui.layers.data import time_layer
from napari_gml.gui.layers.movies import time_axis
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.runner import after_pause
from napari_gml.gui.session import Session

_SPIKE_FPS = 50.0  # steps of the slider per second of spike times; a front takes several


class Clock(QObject):
    """Follows the movie's time axis; with no movie, it adds a layer that has one."""

    ticked = Signal(float)

    def __init__(self, stage: Stage, session: Session) -> None:
        super().__init__(stage)
        self._stage, self._session = stage, session
        self._time_s: float | None = None
        self._slider: tuple[Any, ...] = ()
        self._provided: tuple[Any, ...] = ()  # the recording, its frames, and the network
        stage.layers_changed.connect(self._tick)
        stage.listen(stage.viewer.dims.events.point, self._on_point)
        # No layer may be added while napari is removing others.
        self._timer = after_pause(self, self._provide_slider)
        session.changed.connect(self._timer.start)
        session.changed.connect(self._tick)

    @property
    def fps(self) -> float:
        return self._session.settings.recording.fps or _SPIKE_FPS

    @property
    def time_s(self) -> float:
        return self.frame / self.fps

    def rewind(self) -> None:
        """napari starts in the middle."""
        self.go_to(0)

    def go_to(self, time_s: float) -> None:
        """Unlike a move of the slider itself, this leaves the image on screen as it is."""
        if (layer := self._layer()) is not None:
            self._slider = ()
            axis, dims = time_axis(layer), self._stage.viewer.dims
            place = [0] * layer.ndim
            place[axis] = round(time_s * self.fps)
            dims.set_point(dims.ndim - layer.ndim + axis, layer.data_to_world(place)[axis])
            self._tick()

    def _layer(self) -> Any:
        movie = self._stage.get("movie")
        return self._stage.get("time") if movie is None else movie

    @property
    def frame(self) -> int:
        if (layer := self._layer()) is None:
            return 0
        return round(float(layer.world_to_data(self._stage.viewer.dims.point)[time_axis(layer)]))

    def _on_point(self, event: Any) -> None:
        """napari also moves the slider when layers come and go; that is not the user's doing."""
        if self._slider == self._present_slider() and self.time_s != self._time_s:
            self._stage.show_background("movie")  # or it would play behind the mean image
        self._tick()

    def _present_slider(self) -> tuple[Any, ...]:
        return self._stage.viewer.dims.range[:-2], self._layer()

    def _tick(self) -> None:
        self._slider = self._present_slider()
        if self.time_s != self._time_s:
            self._time_s = self.time_s
            self.ticked.emit(self._time_s)

    def _provide_slider(self) -> None:
        result = self._session.result
        if result is None or self._stage.get("movie") is not None:
            self._provided = ()
            self._stage.drop("time")
            return
        frames = math.ceil(result.duration_s * self.fps - 1e-6)
        last, self._provided = self._provided, (self._stage.opened, frames, result.network)
        if last != self._provided:  # the layer lies on a cell, so as not to widen the view
            self._stage.put("time", time_layer(result, frames), keep_active=True)
        if last[:2] != self._provided[:2]:
            self.rewind()
