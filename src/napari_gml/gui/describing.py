"""Keeping the bursts and the other measures of activity up to date, in the background."""

from typing import Any

from qtpy.QtCore import QObject

from napari_gml import pipeline
from napari_gml.gui import work
from napari_gml.gui.runner import Runner, after_pause
from napari_gml.gui.session import Session
from napari_gml.model.analysis import Analysis

_PAUSE_MS = 150  # so that a dragged threshold starts no job at each step


class Describer(QObject):
    """Has a worker of its own, so that no button waits for it.

    A result follows the rule for bursts by itself. Traces with no result are described only while
    something on screen asks for that.
    """

    def __init__(self, session: Session, runner: Runner) -> None:
        super().__init__(session)
        self._session = session
        self._tried: tuple[Any, ...] = ()
        self.worker = Runner(self)
        self.worker.failed.connect(runner.failed)
        self._timer = after_pause(self, self._start)
        session.changed.connect(self._on_change)

    def ask(self) -> None:
        """Have `Session.described` made, unless it is there or was tried."""
        session = self._session
        if session.described is None and self._state() != self._tried:
            self._timer.start(_PAUSE_MS)

    def _on_change(self) -> None:
        if self._state() != self._tried:
            self._tried = ()
            self.worker.abandon()
        if self._result() is not None:
            self.ask()

    def _result(self) -> Analysis | None:
        return None if self._session.network_outdated() else self._session.result

    def _state(self) -> tuple[Any, ...]:
        return self._session.activity_inputs(), self._result()

    def _start(self) -> None:
        session, result = self._session, self._result()
        traces, settings, stimuli = session.traces, session.settings, session.stimuli
        if traces is None or session.described or session.lacks_frame_rate:
            return
        self._tried, inputs = self._state(), session.activity_inputs()
        if result is not None:
            self.worker.start(
                "Finding bursts",
                lambda progress: pipeline.describe_activity(result, settings, progress),
                lambda described: session.set(result=described, burst=None),
            )
        else:
            cells = session.annotated(traces.cells)
            self.worker.start(
                "Finding bursts",
                lambda progress: work.analyse(traces, cells, stimuli, settings, progress),
                lambda described: session.set(activity=(inputs, described)),
            )
