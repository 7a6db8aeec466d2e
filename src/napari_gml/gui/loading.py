"""Bringing a recording into the dock, from a path or from layers that appear in the viewer."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, Signal

from napari_gml.errors import InputError
from napari_gml.gui.layers import data
from napari_gml.gui.layers.images import Images
from napari_gml.gui.layers.movies import is_movie_layer, layer_opener, layer_source
from napari_gml.gui.layers.placement import Placement
from napari_gml.gui.layers.rois import RoiLayer
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.layers.tags import ROLES, Tag, tag_in
from napari_gml.gui.opening import Opened, fits, open_path, rois_of
from napari_gml.gui.runner import Runner
from napari_gml.gui.session import Session
from napari_gml.gui.timers import after_pause
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings
from napari_gml.traces.summary_images import summary_images

_REOPENED_ROLES = "movie", "mean", "maximum", "rois", "links", "cells"


class Loader(QObject):
    """Every way in ends in `begin`."""

    began = Signal()

    def __init__(self, stage: Stage, session: Session, runner: Runner, rois: RoiLayer) -> None:
        super().__init__(stage)
        self._stage, self._session, self._runner, self._rois = stage, session, runner, rois
        self.reading = RecordingSettings()  # as typed and chosen, without the file's own values
        self._opener: Callable[[RecordingSettings], Opened] | None = None  # even if it failed
        self._opener_layer: Any = None
        self._images = Images(stage, session)
        # A reader's layers arrive one by one; wait for them all.
        self._timer = after_pause(self, self._take_up_new_layers)
        stage.layers_changed.connect(self._timer.start)
        stage.removed.connect(self._on_removed)
        self._timer.start()

    def open(self, path: Path) -> None:
        self._ask(partial(open_path, path), None)

    def use_layer(self, layer: Any) -> None:
        tag = tag_in(layer.metadata)
        if tag is not None and tag.opened is not None:
            self._resume(replace(tag.opened, analysis=None, rois=None), {"movie": layer})
        else:
            self._ask(layer_opener(layer), layer)

    def open_again(self, **choices: Any) -> None:
        """Read the last file or layer in another way, such as its other channel."""
        self.reading = reading = replace(self.reading, **choices)
        opener, layer = self._opener, self._opener_layer

        def use(opened: Opened) -> None:
            if layer is None:
                self.begin(opened)
            elif layer in self._stage.viewer.layers:
                self.begin(opened, {"movie": layer})

        if opener is not None:
            self._runner.start("Opening", lambda _: opener(reading), use)

    def show_demo(self, opened: Opened) -> None:
        self._resume(opened, {})

    def locate_movie(self, path: Path) -> None:
        """Give a reopened analysis its movie back."""
        reading, traces = self._session.settings.recording, self._session.traces

        def attach(opened: Opened) -> None:
            movie = opened.recording
            if not (isinstance(movie, Movie) and traces is not None and fits(movie, traces)):
                raise InputError(
                    f"{path.name} does not have the size and length of the movie that was "
                    "analysed. Choose that movie, or use Open to start afresh."
                )
            self._stage.opened = replace(opened, analysis=traces, rois=self._session.rois)
            self._stage.put("movie", data.movie_layer(movie))
            self._session.set(recording=movie)

        self._runner.start("Opening", lambda _: open_path(path, reading), attach)

    def begin(self, opened: Opened, layers: Mapping[str, Any] | None = None) -> None:
        """Start on a recording, of which ``layers`` are already in the viewer, by role."""
        stage, session, layers = self._stage, self._session, layers or {}
        movie = opened.recording if isinstance(opened.recording, Movie) else None
        if movie and opened.rois is None and movie.frames.shape[1:] == session.frame_shape:
            opened = replace(opened, rois=session.rois)  # likely the same field, recorded again
        if self._opener is None or opened.analysis is not None:
            source = opened.recording.source if opened.recording else ""
            self._opener = partial(open_path, Path(source)) if source and not opened.demo else None
            self.reading = opened.reading
        self._runner.abandon()
        self._clear(layers)
        stage.opened = opened
        self._images.begin(opened)
        if layers and "movie" not in layers:
            stage.placement = Placement.of(next(iter(layers.values())))
        for role in sorted(layers, key=ROLES.index):
            stage.claim(role, layers[role])
        if movie and not layers:
            stage.put("movie", data.movie_layer(movie))
        stage.show(True, "movie")
        session.begin(opened)
        self._rois.resume()
        if movie and opened.analysis is None:
            self._runner.start(
                "Making the mean image",
                lambda progress: summary_images(movie.frames, progress),
                self._images.show_summary,
            )
        self.began.emit()
        stage.fit_view()

    def _ask(self, opener: Callable[[RecordingSettings], Opened], layer: Any) -> None:
        """What was typed for another recording is not carried over to this one."""
        if self._opener is not None or self._stage.opened is not None:
            self.reading = RecordingSettings()
        self._opener, self._opener_layer = opener, layer
        self.open_again()

    def _resume(self, opened: Opened, layers: Mapping[str, Any]) -> None:
        """Start on what was opened elsewhere."""
        self._opener = self._opener_layer = None
        self.begin(opened, layers)

    def _clear(self, layers: Mapping[str, Any]) -> None:
        """The last movie goes if it was ours and another is opened; otherwise it is hidden."""
        last = self._stage.get("movie")
        self._stage.drop(*ROLES)
        if last is not None and last != layers.get("movie"):
            last.visible = False
            if not layers and tag_in(last.metadata) is not None:
                self._stage.viewer.layers.remove(last)

    def _take_up_new_layers(self) -> None:
        """A dropped analysis is always taken up; a movie only if that would cost no work."""
        layers = list(self._stage.viewer.layers)
        tags = [(tag, layer) for layer in layers if (tag := tag_in(layer.metadata)) is not None]
        new = [(tag, layer) for tag, layer in tags if tag.opened and tag not in self._stage.known]
        self._stage.known.update(tag for tag, _ in new)
        movies = [] if self._runner.busy else list(filter(is_movie_layer, layers))
        with self._runner.guard():
            if new and (self._session.traces is None or any(tag.analysis for tag, _ in new)):
                self._take_up(new)
            elif new:
                self._runner.told.emit("To analyse the new movie, choose it under Movie layer.")
            elif movies and self._stage.opened is None and self._opener is None:
                self.use_layer(movies[-1])

    def _take_up(self, new: list[tuple[Tag, Any]]) -> None:
        """The newest recording among tagged layers, with all the layers that belong to it."""
        latest, _ = max(reversed(new), key=lambda pair: pair[0].analysis is not None)
        assert latest.opened is not None
        opened = latest.opened
        layers: dict[str, Any] = {}
        for tag, layer in new:
            if tag.opened and (tag.opened.recording or tag.opened) is (opened.recording or opened):
                if tag.role in _REOPENED_ROLES:
                    layers.setdefault(tag.role, layer)
                else:  # its data went with the dock that made it
                    self._stage.viewer.layers.remove(layer)
        if isinstance(opened.recording, Movie) and "movie" not in layers:
            for layer in filter(is_movie_layer, self._stage.viewer.layers):
                if layer_source(layer) == opened.recording.source:
                    layers["movie"] = layer
        if (analysis := latest.analysis) is not None:
            rois = rois_of(analysis)
            opened = replace(
                opened, reading=analysis.settings.recording, analysis=analysis, rois=rois
            )
        self._resume(opened, layers)

    def _on_removed(self, role: str) -> None:
        """Deleting all of our layers, or a movie that nothing was made from, starts afresh."""
        if self._stage.is_empty or (role == "movie" and self._session.traces is None):
            self._runner.abandon()
            self._stage.opened = self._opener = None
            self.reading = RecordingSettings()
        if self._stage.is_empty:
            self._session.begin(Opened(None, self.reading))
            self.began.emit()
        elif role == "movie":
            self._session.set(recording=None)
