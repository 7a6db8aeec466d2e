"""Progress and cancelling: one plain callback that knows no Qt.

A long step calls ``progress(label, fraction)`` often. To cancel it, the callback raises
`napari_gml.errors.Cancelled`.
"""

from collections.abc import Callable

Progress = Callable[[str, float], None]


def silent(label: str, fraction: float) -> None:
    """Report nothing and never cancel."""


def portion(progress: Progress, start: float, stop: float) -> Progress:
    """A callback for one part of a long step.

    Parameters
    ----------
    progress
        The callback of the whole step.
    start, stop
        The fractions of the whole that the part's 0 and 1 stand for.
    """
    return lambda label, fraction: progress(label, start + (stop - start) * fraction)
