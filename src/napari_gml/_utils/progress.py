"""Progress and cancelling: one plain callback that knows no Qt.

A long step calls ``progress(label, fraction)`` often. To cancel it, the callback raises
`napari_gml.errors.Cancelled`.
"""

from collections.abc import Callable

Progress = Callable[[str, float], None]


def silent(label: str, fraction: float) -> None:
    """Report nothing and never cancel."""


def portion(progress: Progress, start: float, stop: float) -> Progress:
    """A callback for a sub-step, which maps its 0 to 1 onto ``start`` to ``stop`` of the whole."""
    return lambda label, fraction: progress(label, start + (stop - start) * fraction)
