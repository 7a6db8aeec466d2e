"""Long work, one job at a time, in a thread that never touches Qt.

The window polls the job. So a job that outlives its dock has nothing to call back into: it is
cancelled at its next report of progress, and whatever it made is dropped.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from qtpy.QtCore import QObject, QTimer, Signal

from napari_gml._utils.progress import Progress
from napari_gml.errors import Cancelled, InputError

Result = TypeVar("Result")
_POLL_MS = 30


class _Job(threading.Thread):
    def __init__(self, title: str, work: Callable[[Progress], Any]) -> None:
        super().__init__(name="napari-gml")
        self.title, self._work = title, work
        self.report = title, 0.0
        self.cancelled = threading.Event()
        self.result: Any = None
        self.error: Exception | None = None

    def run(self) -> None:
        try:
            self.result = self._work(self._progress)
        except Exception as error:
            self.error = error

    def _progress(self, label: str, fraction: float) -> None:
        if self.cancelled.is_set() or not threading.main_thread().is_alive():
            raise Cancelled
        self.report = label or self.title, fraction


class Runner(QObject):
    """Runs jobs, and turns every outcome into a plain sentence."""

    changed = Signal()  # a job began or ended
    progressed = Signal(str, float)
    told = Signal(str)  # news, or "" to clear it
    failed = Signal(object)  # the exception

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._job: _Job | None = None
        self._done: Callable[[Any], None] = lambda result: None
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> str:
        """What is running, or "" if nothing is."""
        return "" if self._job is None else self._job.title

    def start(
        self, title: str, work: Callable[[Progress], Result], done: Callable[[Result], None]
    ) -> None:
        """Call ``work`` in a thread, then ``done`` in the window's. This replaces a running job."""
        self.abandon()
        self._job, self._done = _Job(title, work), done
        self.destroyed.connect(self._job.cancelled.set)
        self._job.start()
        self._timer.start()
        self.told.emit("")
        self.progressed.emit(title, 0.0)
        self.changed.emit()

    def cancel(self) -> None:
        if self._job is not None:
            self._job.cancelled.set()
            self._job.report = "Cancelling", 0.0

    def abandon(self) -> None:
        """Cancel the job without waiting for it, and drop its result."""
        if self._job is not None:
            self.cancel()
            self._release()
            self.changed.emit()

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Report an exception in the dock, in place of raising it."""
        try:
            yield
        except Cancelled:
            self.told.emit("Cancelled.")
        except Exception as error:
            if not isinstance(error, InputError | MemoryError):
                logging.getLogger(__name__).exception("napari-gml met an unexpected error")
            self.failed.emit(error)

    def _release(self) -> None:
        self._timer.stop()
        self._job, self._done = None, lambda result: None

    def _poll(self) -> None:
        job, done = self._job, self._done
        assert job is not None
        if job.is_alive():
            self.progressed.emit(*job.report)
            return
        self._release()
        with self.guard():
            if job.error is not None:
                raise job.error
            done(job.result)
        self.changed.emit()


def after_pause(owner: QObject, action: Callable[[], object]) -> QTimer:
    """A timer that calls ``action`` once after its last start, and dies with its owner."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer
