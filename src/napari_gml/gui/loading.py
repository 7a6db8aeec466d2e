"""Bringing a recording into the dock, from a path or from layers that appear in the viewer."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakSet

from qtpy.QtCore import QObject, Signal

from napari_gml.errors import InputError
from napari_gml.gui.layers import data
from napari_gml.gui.layers.data import KEY, ROLES, Tag, tag_in
from napari_gml.gui.layers.editing import EditedLayers
from napari_gml.gui.layers.images import Images
from napari_gml.gui.layers.maps import MAP_ROLES
from napari_gml.gui.layers.movies import is_movie_layer, layer_opener, layer_source
from napari_gml.gui.layers.placement import Placement
from napari_gml.gui.layers.stage import Stage
from napari_gml.gui.opening import Opened, calibration_of, fits, open_path
from napari_gml.gui.runner import Runner, after_pause
from napari_gml.gui.saving import Saver
from napari_gml.gui.session import Session
from napari_gml.gui.snapshot import snapshot, wait_for_copies
from napari_gml.gui.widgets import dialogs
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings
from napari_gml.traces.summary_images import summary_images

_REOPENED_ROLES = "movie", "mean", "maximum", "rois", "links", "cells", *MAP_ROLES


class Loader(QObject):
    """Every way in ends in `begin`."""

    began = Signal()

    def __init__(
        self, stage: Stage, session: Session, runner: Runner, editor: EditedLayers, saver: Saver
    ) -> None:
        super().__init__(stage)
        self._stage, self._session, self._runner = stage, session, runner
        self._editor, self._saver = editor, saver
        self.reading = RecordingSettings()  # as typed and chosen, without the file's own values
        self._opener: Callable[[RecordingSettings], Opened] | None = None  # even if it failed
        self._opener_layer: Any = None
        self._in_use: tuple[Any, ...] = self.reading, None, None  # those three, for the session
        self._images = Images(stage, session)
        self._met: WeakSet[Any] = WeakSet()  # the movie layers that are no longer news
        self._successor: Any = None  # the layer of a file that napari opened over the last movie
        # A reader's layers arrive one by one; wait for them all.
        self._timer = after_pause(self, self._take_up_new_layers)
        stage.layers_changed.connect(self._timer.start)
        stage.removed.connect(self._on_removed)
        self._timer.start()

    def open(self, path: Path) -> None:
        self._ask(partial(open_path, path), None)

    def use_layer(self, layer: Any) -> None:
        tag = tag_in(layer.metadata)
        if tag is None or tag.opened is None:
            self._ask(layer_opener(layer), layer)
        elif not self._attach(tag.opened, layer) and self._saver.may_discard():
            demo = tag.opened.demo
            rois = demo.rois if demo else None
            movie = Opened(tag.opened.recording, tag.opened.reading, rois=rois, demo=demo)
            self._resume(movie, {"movie": layer})

    def open_again(self, asks: bool = True, **choices: Any) -> None:
        """Read the last file or layer in another way, such as its other channel."""
        self.reading = reading = replace(self.reading, **choices)
        opener, layer = self._opener, self._opener_layer

        def use(opened: Opened) -> None:
            if layer is not None and layer not in self._stage.viewer.layers:
                return
            if asks and layer is not None and self._attach(opened, layer):
                return
            if not asks or self._saver.may_discard():
                self.begin(opened, None if layer is None else {"movie": layer})
            else:
                self.reading, self._opener, self._opener_layer = self._in_use

        if opener is not None:
            self._runner.start("Opening", lambda _: opener(reading), use)

    def calibrate(self, name: str, value: float | None) -> None:
        """An emptied field takes the file's value again."""
        typed: dict[str, Any] = {name: value}
        self.reading = replace(self.reading, **typed)
        self._in_use = replace(self._in_use[0], **typed), *self._in_use[1:]
        stated = calibration_of(self._session.recording)[name]
        self._session.configure(**{name: stated if value is None else value})

    def switch_to(self, opened: Opened) -> None:
        if self._saver.may_discard():
            self._resume(opened, {})

    def restore(self) -> None:
        """Open the unsaved work that is on offer."""
        assert self._saver.offer is not None
        folder = self._saver.offer.folder

        def reopen(_: object) -> Opened:
            wait_for_copies()
            return replace(open_path(folder, RecordingSettings()), recovery=folder)

        self._runner.start("Restoring", reopen, self.switch_to)

    def locate_movie(self, path: Path) -> None:
        """Give a reopened analysis its movie back."""
        reading = self._session.settings.recording

        def attach(opened: Opened) -> None:
            if not self._attach(opened, None):
                raise InputError(
                    f"{path.name} does not have the size and length of the movie that was "
                    "analysed. Choose that movie, or use Open to start afresh."
                )

        self._runner.start("Opening", lambda _: open_path(path, reading), attach)

    def begin(self, opened: Opened, layers: Mapping[str, Any] | None = None) -> None:
        """Start on a recording, of which ``layers`` are already in the viewer, by role."""
        stage, session, layers = self._stage, self._session, layers or {}
        self._editor.read()
        self._saver.set_aside()
        movie = opened.recording if isinstance(opened.recording, Movie) else None
        is_saved = opened.recovery is None
        if movie and opened.rois is None and movie.frames.shape[1:] == session.frame_shape:
            opened = replace(opened, rois=session.rois)  # likely the same field, recorded again
            is_saved = session.rois is None
        if self._opener is None or opened.analysis is not None:
            source = opened.recording.source if opened.recording else ""
            self._opener = partial(open_path, Path(source)) if source and not opened.demo else None
            self.reading = opened.reading
        self._in_use = self.reading, self._opener, self._opener_layer
        self._runner.abandon()
        self._clear(layers)
        stage.opened = opened
        if described := opened.recording or opened.analysis:
            dialogs.save_beside(described.source)
        self._images.begin(opened)
        if layers and "movie" not in layers:
            stage.placement = Placement.of(next(iter(layers.values())))
        for role in sorted(layers, key=ROLES.index):
            stage.claim(role, layers[role])
        if "movie" in layers and opened.reading.pixel_size and not stage.placement.pixel_size:
            stage.calibrate(Placement.calibrated(opened.reading.pixel_size))  # from its file
        if movie and not layers:
            stage.put("movie", data.movie_layer(movie))
        stage.show(True, "movie")
        self._editor.forget()
        session.begin(opened)
        self._saver.begin(opened.recovery, is_saved)
        self._editor.resume()
        if movie and session.summary is None:
            self._runner.start(
                "Making the mean image",
                lambda progress: summary_images(movie.frames, progress),
                lambda summary: session.set(summary=summary),
            )
        self.began.emit()
        stage.fit_view()

    def leave(self) -> None:
        """The dock is closing. Its layers keep the work, for the next dock and for File > Save."""
        stage, session = self._stage, self._session
        recovery = self._saver.set_aside()
        if stage.opened is None or not session.has_work:
            return
        with suppress(InputError):  # the ROIs have a problem, which the next dock finds too
            work = snapshot(session)
            present = work.present
            if session.centres is not None and present.rois is not None:
                self._editor.extend(present.rois)
            left = Opened(
                session.recording,
                present.settings.recording,
                present,
                present.rois,
                session.demo,
                work.earlier,
                recovery,
            )
            for layer in stage.viewer.layers:
                if stage.role_of(layer) and (tag := tag_in(layer.metadata)):
                    layer.metadata[KEY] = replace(tag, opened=left)

    def _ask(
        self, opener: Callable[[RecordingSettings], Opened], layer: Any, asks: bool = True
    ) -> None:
        """What was typed for another recording is not carried over to this one."""
        if self._opener is not None or self._stage.opened is not None:
            self.reading = RecordingSettings()
        self._opener, self._opener_layer = opener, layer
        self.open_again(asks)

    def _attach(self, opened: Opened, layer: Any) -> bool:
        """Give work that has lost its movie this one, if it fits."""
        session, movie = self._session, opened.recording
        if session.recording is not None or not isinstance(movie, Movie):
            return False
        if tuple(movie.frames.shape[1:]) != session.frame_shape:
            return False
        if session.traces is not None and not fits(movie, session.traces):
            return False
        self._stage.opened = replace(opened, analysis=session.traces, rois=session.rois)
        if layer is None:
            self._stage.put("movie", data.movie_layer(movie))
        else:
            self._stage.claim("movie", layer)
        session.set(recording=movie, source=movie.source)
        return True

    def _resume(self, opened: Opened, layers: Mapping[str, Any]) -> None:
        """Start on what was opened elsewhere."""
        self._opener = self._opener_layer = None
        self.begin(opened, layers)

    def _clear(self, layers: Mapping[str, Any]) -> None:
        """The last movie goes when a file is opened in its place; otherwise it is hidden."""
        viewer, last, new = self._stage.viewer, self._stage.get("movie"), layers.get("movie")
        self._stage.drop(*ROLES)
        if last is None or last == new:
            return
        last.visible = False
        if (not layers or (new is not None and new == self._successor)) and _file_of(last):
            for layer in list(filter(is_movie_layer, viewer.layers)):  # its other channels too
                if _file_of(layer) == _file_of(last) and (layer == last or layer != new):
                    viewer.layers.remove(layer)

    def _take_up_new_layers(self) -> None:
        """Go on to what napari has opened. A movie costs no unsaved work without a question."""
        layers = list(self._stage.viewer.layers)
        tags = [(tag, layer) for layer in layers if (tag := tag_in(layer.metadata)) is not None]
        new = [(tag, layer) for tag, layer in tags if tag.opened and tag not in self._stage.known]
        self._stage.known.update(tag for tag, _ in new)
        movies = list(filter(is_movie_layer, layers))
        files = [it for it in movies if _own(it) not in self._met and _file_of(it)]
        files = [layer for layer in files if self._stage.role_of(layer) is None]
        self._met.update(map(_own, movies))
        self._successor = files[-1] if files else self._successor
        with self._runner.guard():
            if any(tag.analysis for tag, _ in new) or (new and not self._session.has_work):
                self._take_up(new)
            elif files and self._stage.opened is not None:
                self._runner.told.emit("To analyse the new movie, choose it under Movie layer.")
                self.use_layer(files[-1])
                if self._stage.role_of(files[-1]):
                    self._runner.told.emit("")
            elif movies and not (self._runner.busy or self._stage.opened or self._opener):
                self._ask(layer_opener(movies[-1]), movies[-1], asks=False)

    def _take_up(self, new: list[tuple[Tag, Any]]) -> None:
        """The newest recording among tagged layers, with all the layers that belong to it."""
        latest, _ = max(
            reversed(new), key=lambda pair: bool(pair[0].opened and pair[0].opened.analysis)
        )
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
        self._resume(opened, layers)

    def _on_removed(self, role: str) -> None:
        """Deleting all of our layers, or a movie that nothing was made from, starts afresh."""
        if self._stage.is_empty or (role == "movie" and self._session.traces is None):
            self._runner.abandon()
            self._stage.opened = self._opener = None
            self.reading = RecordingSettings()
        if self._stage.is_empty:
            self._saver.set_aside()
            self._editor.forget()
            self._session.begin(Opened(None, self.reading))
            self._saver.begin(None, True)
            self.began.emit()
        elif role == "movie":
            self._session.set(recording=None)


def _file_of(layer: Any) -> str:
    """The file or sample that a movie layer was opened from; "" for an array from a script."""
    tag = tag_in(layer.metadata)
    if tag and tag.opened and tag.opened.recording:
        return tag.opened.recording.source
    return str(layer.source.path or "")


def _own(layer: Any) -> Any:
    """A plugin sees each layer through a new proxy every time."""
    return getattr(layer, "__wrapped__", layer)
