"""The look of a printed figure, its layout and its files. No figure uses pyplot."""

import io
import textwrap
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Bbox, BboxTransform, ScaledTranslation, Transform

from napari_gml._utils.arrays import Floats
from napari_gml._utils.version import VERSION
from napari_gml.errors import InputError
from napari_gml.io.atomic import atomic_path

MM_PER_INCH = 25.4
PT_PER_MM = 72 / MM_PER_INCH
FONT_PT, GAP_PT = 7.0, 3.0
COLUMN_MM, PAGE_MM = 88.0, 180.0  # the usual widths of one and two journal columns
DEFAULT_DPI = 300.0
INK, MUTED, SLATE = "#1a1a1a", "#767676", "#4c6275"  # never red or blue, which mean a sign
ALERT = "#b33c00"
LETTER_STYLE: dict[str, Any] = {"weight": "bold", "size": FONT_PT + 2}  # of a panel
MIN_PANEL_MM = 42.0  # two fit a column of 85 mm
FORMATS = ("svg", "pdf", "png")
_MAX_PIXELS = 150e6  # of a PNG, which is drawn in memory at four bytes each
_METADATA: dict[str, dict[str, Any]] = {  # with no date, the same figure gives the same file
    "svg": {"Creator": f"napari-gml {VERSION}", "Date": None},
    "pdf": {"Creator": f"napari-gml {VERSION}", "CreationDate": None},
    "png": {"Software": f"napari-gml {VERSION}"},
}

_STYLE: dict[str, Any] = {
    "font.family": ["sans-serif", "DejaVu Sans"],  # the second supplies missing symbols
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": FONT_PT,
    "text.hinting": "no_hinting",  # text has one width at every resolution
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


class _Page(Figure):
    """Its text keeps the widths that it was laid out with, also when a user saves it."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        text: Any = {
            key: _STYLE[key] for key in _STYLE if key.startswith(("font", "text", "svg", "pdf"))
        }
        with _style_lock, matplotlib.rc_context(text):
            super().savefig(*arguments, **options)


def new_figure(width_mm: float, height_mm: float, *, arranged: bool = True) -> Figure:
    """An empty figure. Unless it is ``arranged``, the caller places its axes."""
    size = width_mm / MM_PER_INCH, height_mm / MM_PER_INCH
    figure = _Page(size, DEFAULT_DPI, layout="constrained" if arranged else None)
    FigureCanvasAgg(figure)
    return figure


def panel_grid(count: int, columns: int, width_mm: float, shape: float = 0.9) -> list[Axes]:
    """Lettered axes in one new figure; ``shape`` is the height of a panel over its width."""
    rows = -(-count // columns)
    figure = new_figure(width_mm, rows * shape * width_mm / columns)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for letter, axes in zip(ascii_lowercase, panels if count > 1 else (), strict=False):
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        axes.annotate(letter, (0, 1), (-26, 6), **place, **LETTER_STYLE)
    return panels


def fitting_grid(count: int, width_mm: float, min_mm: float = MIN_PANEL_MM) -> list[Axes]:
    """As many columns as the width has room for, in rows of equal length where that can be."""
    rows = -(-count // max(int(width_mm // min_mm), 1))
    columns = -(-count // rows)
    panel_mm = width_mm / columns
    return panel_grid(count, columns, width_mm, max(min(panel_mm, 70), 46) / panel_mm)


def fit_into(panels: Sequence[Axes], box_pt: tuple[float, float, float, float]) -> None:
    """Scale axes together, to fill a box (left, bottom, width, height) with their labels."""
    figure = figure_of(panels[0])
    box = Bbox.from_bounds(*box_pt).padded(-GAP_PT).transformed(in_points(figure))
    wanted = box
    for _ in range(3):  # the labels depend a little on the size
        held = Bbox.union([axes.get_position(original=True) for axes in panels])
        move = BboxTransform(held, wanted.transformed(figure.transFigure.inverted()))
        for axes in panels:
            axes.set_position(axes.get_position(original=True).transformed(move))
        outer = Bbox.union([axes.get_tightbbox() or axes.bbox for axes in panels])
        inner = Bbox.union([axes.bbox for axes in panels])
        low, high = box.get_points() + inner.get_points() - outer.get_points()
        wanted = Bbox([low, np.maximum(high, low + np.array(box.size) / 5)])


def in_points(figure: Figure) -> Transform:
    """From points above and right of the figure's bottom left corner."""
    return Affine2D().scale(1 / 72) + figure.dpi_scale_trans


def extent_pt(artist: Artist, figure: Figure) -> Floats:
    """Width and height."""
    return np.array(artist.get_window_extent().size) * 72 / figure.dpi


def wrapped(text: str, width_pt: float, *, bold: bool = False) -> str:
    """Lines that fit, measured in the font at hand. Only a word wider than a line is broken."""
    font = FontProperties(weight="bold" if bold else "normal")

    def fits(line: str) -> bool:
        return text_to_path.get_text_width_height_descent(line, font, False)[0] <= width_pt

    lines: list[str] = []
    for word in text.split():
        if lines and fits(f"{lines[-1]} {word}"):
            lines[-1] += f" {word}"
        else:
            lines += [word] if fits(word) else textwrap.wrap(word, int(width_pt / FONT_PT))
    return "\n".join(lines)


def draw_footer(figure: Figure, caption: Sequence[str], failures: Sequence[str] = ()) -> float:
    """Sentences along the bottom, under any failures in bold. Returns their height in points."""
    height, width = 0.0, 72 * figure.get_figwidth() - 2 * GAP_PT
    for name, sentences, bold in (("caption", caption, False), ("failures", failures, True)):
        if words := " ".join(filter(None, sentences)):
            text = figure.text(GAP_PT, height + GAP_PT, wrapped(words, width, bold=bold), gid=name)
            text.set(va="bottom", transform=in_points(figure), in_layout=False)
            text.set(color=ALERT if bold else INK, weight="bold" if bold else "normal")
            height += extent_pt(text, figure)[1] + GAP_PT
    return height + GAP_PT if height else 0.0


def draw_headline(figure: Figure, words: str) -> float:
    """Bold text along the top. Returns the height that it needs, in points."""
    if not words:
        return 0.0
    lines = wrapped(words, 72 * figure.get_figwidth() - 2 * GAP_PT, bold=True)
    inset = figure.transFigure + ScaledTranslation(
        GAP_PT / 72, -GAP_PT / 72, figure.dpi_scale_trans
    )
    text = figure.text(0, 1, lines, va="top", weight="bold", color=INK, transform=inset)
    text.set(gid="headline", in_layout=False)
    return float(extent_pt(text, figure)[1] + 3 * GAP_PT)


def add_footer(figure: Figure, caption: Sequence[str], failures: Sequence[str] = ()) -> None:
    """The same for an arranged figure, which grows to make room."""
    if footer := draw_footer(figure, caption, failures) / 72:
        figure.set_figheight(height := figure.get_figheight() + footer)
        figure.set_layout_engine("constrained", rect=(0, footer / height, 1, 1 - footer / height))


def round_length(most: float) -> float:
    """The longest scale bar of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(most))
    return float(max(step * power for step in (1, 2, 5) if step * power <= 1.0003 * most))


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def say_empty(axes: Axes, reason: str, *, keep_ticks: bool = False) -> None:
    """In place of a plot that has nothing to show."""
    if not keep_ticks:
        axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, reason, ha="center", va="center", color=MUTED, transform=axes.transAxes)


def save_figure(figure: Figure, path: str | Path, dpi: float | None = None) -> None:
    """Write a figure at exactly its width. If that fails, an older file there stays whole.

    Parameters
    ----------
    path
        Its suffix decides the format: .svg, .pdf or .png.
    dpi
        Pixels per inch, of a PNG and of the images within the others; by default the figure's own.
    """
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"Cannot save a figure as {Path(path).name}. Use .svg, .pdf or .png.")
    content = figure_bytes(figure, kind, dpi)
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


@journal_style()
def figure_bytes(figure: Figure, kind: str, dpi: float | None = None) -> bytes:
    """Render a figure as the content of a file.

    Parameters
    ----------
    kind
        "svg", "pdf" or "png".
    dpi
        Pixels per inch; by default the figure's own.
    """
    dpi, size = dpi or figure.dpi, figure.get_size_inches()
    buffer = io.BytesIO()
    if (engine := figure.get_layout_engine()) is not None:  # once, and not again for each format
        engine.execute(figure)
        figure.set_layout_engine(None)
    try:
        if kind == "png":
            _require_drawable(*(size * dpi))
            figure.set_size_inches(*((size * dpi).round() + 1e-6) / dpi)  # or it rounds down
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_METADATA[kind])
    finally:
        figure.set_size_inches(*size)
    return buffer.getvalue()


def _require_drawable(width: float, height: float) -> None:
    if width * height > _MAX_PIXELS:
        raise InputError(
            f"A PNG of {width:,.0f} × {height:,.0f} pixels is over the limit of "
            f"{_MAX_PIXELS / 1e6:.0f} million. Lower the width or the resolution, or use SVG."
        )
