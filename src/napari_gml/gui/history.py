"""Undo and Redo, of everything that `Session.edits` lists."""

from collections import deque
from typing import Any

from qtpy.QtCore import QObject, Signal

from napari_gml.gui.runner import after_pause
from napari_gml.gui.session import Session

_MAX_STEPS = 500


class History(QObject):
    """All that one click or key changes is one step."""

    changed = Signal()
    moving = Signal()  # for edits that are still on their way into the session

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._present = session, session.edits()
        self._past: deque[dict[str, Any]] = deque(maxlen=_MAX_STEPS)
        self._future: deque[dict[str, Any]] = deque()
        self._timer = after_pause(self, self._record)
        session.changed.connect(self._timer.start)

    def clear(self) -> None:
        self._past.clear()
        self._future.clear()
        self._present = self._session.edits()
        self.changed.emit()

    def why_no_undo(self) -> str:
        return "" if self._past else "There is nothing to undo."

    def why_no_redo(self) -> str:
        return "" if self._future else "There is nothing to redo."

    def undo(self) -> None:
        self._move(self._past, self._future)

    def redo(self) -> None:
        self._move(self._future, self._past)

    def _record(self) -> None:
        if (edits := self._session.edits()) != self._present:
            self._past.append(self._present)
            self._future.clear()
            self._present = edits
            self.changed.emit()

    def _move(self, source: deque[dict[str, Any]], target: deque[dict[str, Any]]) -> None:
        self.moving.emit()
        self._record()
        if source:
            target.append(self._present)
            self._present = source.pop()
            self._session.restore(self._present)
            self.changed.emit()
