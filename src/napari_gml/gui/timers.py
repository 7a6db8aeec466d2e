"""Doing something once, after a burst of events."""

from collections.abc import Callable

from qtpy.QtCore import QObject, QTimer


def after_pause(owner: QObject, action: Callable[[], object]) -> QTimer:
    """A timer that calls ``action`` once after its last start, and dies with its owner."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer
