"""A figure as SVG, PDF or PNG."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from napari_gml.errors import InputError
from napari_gml.figures.paper import journal_style
from napari_gml.io.atomic import atomic_path

FORMATS = ("svg", "pdf", "png")
_MOST_PIXELS = 150e6  # of a PNG, which is drawn in memory at four bytes each
_NO_DATE: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def save_figure(figure: Figure, path: str | Path, dpi: float | None = None) -> None:
    """Write SVG, PDF or PNG, by the suffix, at exactly the figure's width."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"Cannot save a figure as {Path(path).name}. Use .svg, .pdf or .png.")
    content = figure_bytes(figure, kind, dpi)
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


@journal_style()
def figure_bytes(figure: Figure, kind: str, dpi: float | None = None) -> bytes:
    """The content of a file in one of `FORMATS`."""
    dpi, size = dpi or figure.dpi, figure.get_size_inches()
    buffer = io.BytesIO()
    try:
        if kind == "png":
            _require_drawable(*(size * dpi))
            figure.set_size_inches(*((size * dpi).round() + 1e-6) / dpi)  # or it rounds down
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_NO_DATE.get(kind))
    finally:
        figure.set_size_inches(*size)
    return buffer.getvalue()


def _require_drawable(width: float, height: float) -> None:
    if width * height > _MOST_PIXELS:
        raise InputError(
            f"A PNG of {width:,.0f} × {height:,.0f} pixels is over the limit of "
            f"{_MOST_PIXELS / 1e6:.0f} million. Lower the width or the resolution, or use SVG."
        )
