"""The look of a printed figure. Nothing here or in any figure uses pyplot."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from string import ascii_lowercase
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

MM_PER_INCH = 25.4
FONT_PT = 7.0
COLUMN_MM, PAGE_MM = 88.0, 180.0  # the usual widths of one and two journal columns
DEFAULT_DPI = 300.0
INK, MUTED, SLATE = "#1a1a1a", "#767676", "#4c6275"  # never red or blue, which mean a sign

_STYLE: dict[str, Any] = {
    "font.family": ["sans-serif", "DejaVu Sans"],  # the second supplies missing symbols
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": FONT_PT,
    "text.parse_math": False,  # a cell may be called $x$
    "svg.fonttype": "none",  # text stays editable
    "svg.hashsalt": "napari-gml",  # the same figure gives the same file
    "pdf.fonttype": 42,
    "axes.titlesize": FONT_PT,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.0,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
} | {
    f"{axis}tick.{name}": value
    for axis in "xy"
    for name, value in (("major.width", 0.6), ("major.size", 2.5), ("minor.size", 1.5))
}
_style_lock = threading.RLock()


@contextmanager
def journal_style() -> Iterator[None]:
    """Our style in place of the user's; also a decorator.

    matplotlib keeps its style and fonts in globals, so threads take turns.
    """
    with _style_lock, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name in a script that the fonts lack is drawn as boxes, and stays right in an SVG.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|.*does not support .* nativ")
        yield


def new_figure(width_mm: float, height_mm: float, *, arranged: bool = True) -> Figure:
    """An empty figure. Unless it is ``arranged``, the caller places its axes."""
    size = width_mm / MM_PER_INCH, height_mm / MM_PER_INCH
    figure = Figure(size, DEFAULT_DPI, layout="constrained" if arranged else None)
    FigureCanvasAgg(figure)
    return figure


def panel_grid(count: int, columns: int, width_mm: float, shape: float = 0.9) -> list[Axes]:
    """Lettered axes in one new figure; ``shape`` is the height of a panel over its width."""
    rows = -(-count // columns)
    figure = new_figure(width_mm, rows * shape * width_mm / columns)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for letter, axes in zip(ascii_lowercase, panels if count > 1 else (), strict=False):
        axes.set_title(letter, loc="left", weight="bold", size=FONT_PT + 2)
    return panels


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def say_empty(axes: Axes, reason: str, *, keep_ticks: bool = False) -> None:
    """In place of a plot that has nothing to show."""
    if not keep_ticks:
        axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, reason, ha="center", va="center", color=MUTED, transform=axes.transAxes)
