"""Saving, and seeing to it that unsaved work is not lost.

Where the dock can ask before work is discarded, it does. napari deletes layers and closes docks
without asking, so that work is set aside, and is offered again as it is after a crash.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from qtpy.QtCore import QEvent, QObject, Signal
from qtpy.QtWidgets import QMessageBox, QWidget

from napari_gml.errors import InputError
from napari_gml.gui.plugin.reader import prefer_our_reader
from napari_gml.gui.runner import Runner, after_pause
from napari_gml.gui.session import Session
from napari_gml.gui.snapshot import Copy, Recovery, abandoned_copies, delete_copy, snapshot
from napari_gml.gui.widgets import dialogs

_COPY_DELAY_MS = 1000
_IDLE_RATIO = 10  # the wait before a copy, over the time that the last one took


class Saver(QObject):
    """Saves on request, copies unsaved work as it changes, and offers copies that were left."""

    changed = Signal()

    def __init__(
        self, session: Session, runner: Runner, dock: QWidget, read_edits: Callable[[], None]
    ) -> None:
        super().__init__(session)
        self._session, self._runner, self._dock = session, runner, dock
        self._read_edits = read_edits  # takes in what has only just been typed or drawn
        self._path: Path | None = None
        self._recovery, self._copied = Recovery(), session.state()
        self._offers = abandoned_copies()
        self._timer = after_pause(self, self._copy)
        self._writer = Runner(self)  # of its own, so that work can be saved during a fit
        self._writer.changed.connect(self.changed)
        self._writer.failed.connect(runner.failed)
        session.changed.connect(self._on_change)

    @property
    def busy(self) -> bool:
        return bool(self._writer.busy)

    def why_not(self) -> str:
        session = self._session
        if self.busy:
            return "The work is being saved."
        return "" if session.has_work or session.traces else "Load cells or make ROIs first."

    def save(self) -> None:
        self._save(self._path or self._ask_path())

    def save_as(self) -> None:
        self._save(self._ask_path())

    def save_now(self, path: Path) -> None:
        """Without the worker, for a caller that needs the file at once."""
        self._read_edits()
        work, state = snapshot(self._session), self._session.state()
        work.save(path)
        self._on_saved(path, state, work.saved_message(path))

    def may_discard(self) -> bool:
        """Ask about unsaved work. If this is true, it was saved or the user has let it go."""
        self._read_edits()
        if not self._session.unsaved:
            return True
        buttons = QMessageBox.StandardButton
        answer = dialogs.ask_about_unsaved(self._dock, PureWindowsPath(self._session.source).name)
        if answer == buttons.Discard:
            self._recovery.discard()
            self._session.set(saved=self._session.state())
        elif answer == buttons.Save and (path := self._path or self._ask_path()):
            with self._runner.guard():
                self.save_now(path)
        return not self._session.unsaved

    def set_aside(self) -> Path | None:
        """Keep unsaved work that is about to leave the dock. Returns the folder that holds it."""
        self._timer.stop()
        copy = None
        if not self._session.unsaved:
            self._recovery.discard()
        elif (copy := self._write_copy()) is None and self._recovery.folder is not None:
            copy = Copy(self._recovery.folder, "the last state that could be saved")
        self._recovery.release()
        if copy is not None:
            self._offers.insert(0, copy)
        self.changed.emit()
        return copy.folder if copy else None

    def begin(self, recovered_from: Path | None, is_saved: bool) -> None:
        """The session has just begun on another recording."""
        self._path, self._copied = None, ()
        if recovered_from is not None:
            self._offers = [copy for copy in self._offers if copy.folder != recovered_from]
            self._recovery.adopt(recovered_from)
        self._session.set(saved=self._session.state() if is_saved else ())
        self.changed.emit()

    @property
    def offer(self) -> Copy | None:
        return self._offers[0] if self._offers else None

    def discard_offer(self) -> None:
        delete_copy(self._offers.pop(0).folder)
        self.changed.emit()

    def postpone_offer(self) -> None:
        del self._offers[0]
        self.changed.emit()

    def eventFilter(self, window: Any, event: Any) -> bool:
        """Installed on napari's window. A script's `viewer.close()` deletes the layers first."""
        is_open = not self._session.signalsBlocked()  # a closed dock has set its work aside
        if event.type() == QEvent.Type.Close and is_open and not self.may_discard():
            event.ignore()
            return True
        return False

    def _ask_path(self) -> Path | None:
        stem = PureWindowsPath(self._session.source).stem
        name = f"{stem}-analysis.npz" if stem else "analysis.npz"
        return dialogs.ask_save(self._dock, "Save the work", name, {".npz": "Analysis"})

    def _save(self, path: Path | None) -> None:
        if path is not None:
            work, state = snapshot(self._session), self._session.state()
            source = self._session.source

            def done(_: None) -> None:
                if self._session.source == source:
                    self._on_saved(path, state, work.saved_message(path))

            self._writer.start("Saving", lambda _: work.save(path), done)

    def _on_saved(self, path: Path, state: tuple[Any, ...], message: str) -> None:
        self._path = path
        prefer_our_reader(path)
        self._session.set(saved=state)
        self._runner.told.emit(message)

    def _on_change(self) -> None:
        if not self._session.unsaved:
            self._recovery.discard()
            self._copied = ()
        elif not self._timer.isActive() and self._session.state() != self._copied:
            self._timer.start(max(_COPY_DELAY_MS, int(1000 * _IDLE_RATIO * self._recovery.seconds)))

    def _copy(self) -> None:
        if problem := self._recovery.problem():
            advice = f"No copy of unsaved work is being kept, so save often. {problem}"
            self._runner.failed.emit(InputError(advice))
        if self._session.unsaved:
            self._write_copy()

    def _write_copy(self) -> Copy | None:
        self._copied = self._session.state()
        with suppress(InputError):  # the ROIs have a problem, which step 2 shows
            return self._recovery.write(snapshot(self._session))
        return None
