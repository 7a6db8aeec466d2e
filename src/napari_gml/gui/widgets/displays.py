"""What the steps show but the user does not set: legends, small tables and printed figures."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from qtpy.QtCore import QRectF, QSize, Qt
from qtpy.QtGui import QImage, QPainter, QPixmap
from qtpy.QtWidgets import QDialog, QGridLayout, QLabel, QSizePolicy, QVBoxLayout, QWidget

from napari_gml.comparison.result import Comparison
from napari_gml.figures import style
from napari_gml.figures.changes import cell_change_keys
from napari_gml.figures.edges import network_of
from napari_gml.figures.paper import figure_bytes
from napari_gml.model.analysis import Analysis

_DPI = 200
# Filled, and in outline.
_GLYPHS = {"triangle_up": "▲△", "disc": "●○", "square": "■□", "x": "✕✕"}


class Legend(QLabel):
    """A key to the colours of the layers. It holds none of the user's text."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setWordWrap(True)
        self.hide()

    def show_network(self, result: Analysis) -> None:
        cells = [_cell_entry(key) for key in style.cell_keys(result)]
        links = [
            _entry("→" if key.directed else "—", key.color, f"{key.label} ({key.links:,})")
            for key in style.link_keys(network_of(result))
        ]
        self._show([cells, links] if links else [cells])

    def show_changes(self, comparison: Comparison | None) -> None:
        """Links that are unchanged or untestable are not drawn, so they get no entry."""
        if comparison is None:
            self._show([])
            return
        links = [
            _entry("→", style.CHANGE_COLORS[kind], f"{count:,} {kind}")
            for kind, count in comparison.counts.items()
            if comparison.calls_links and kind not in ("unchanged", "untestable")
        ]
        cells = [_cell_entry(key) for key in cell_change_keys(comparison) if key.members.any()]
        self._show([cells, links] if links else [cells])

    def _show(self, lines: Sequence[Iterable[str]]) -> None:
        self.setText("<br>".join("&nbsp;&nbsp; ".join(entries) for entries in lines))
        self.setVisible(bool(lines))


def _cell_entry(key: style.CellKey) -> str:
    outlined = key.border not in (style.CELL_BORDER, key.face)
    return _entry(_GLYPHS[key.symbol][outlined], key.border if outlined else key.face, key.label)


def _entry(glyph: str, color: style.Color, text: str) -> str:
    red, green, blue = (round(255 * part) for part in color[:3])
    mark = f'<b style="color: rgb({red}, {green}, {blue})">{glyph}</b>'
    return f"{mark}&nbsp;{text.replace(' ', '&nbsp;')}"


class ColorBar(QWidget):
    """The key to the colours of a map."""

    def __init__(self) -> None:
        super().__init__()
        self.low, self.label, self.high, self._bar = QLabel(), QLabel(), QLabel(), QLabel()
        self.label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._bar.setScaledContents(True)
        self._bar.setFixedHeight(10)
        self._bar.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 2, 0, 0)
        grid.setSpacing(1)
        grid.addWidget(self._bar, 0, 0, 1, 3)
        for place, part in enumerate((self.low, self.label, self.high)):
            grid.addWidget(part, 1, place)
        grid.setColumnStretch(1, 1)
        self.hide()

    def show_scale(self, scale: ScalarMappable, label: str) -> None:
        low, high = scale.get_clim()
        colors = scale.to_rgba(np.linspace(low, high, 256), bytes=True).tobytes()
        image = QImage(colors, 256, 1, QImage.Format.Format_RGBA8888)
        self._bar.setPixmap(QPixmap.fromImage(image.copy()))
        for end, value in ((self.low, low), (self.high, high)):
            end.setText(f"{float(f'{value:.2g}'):,g}".replace("-", "−"))
        self.label.setText(label)


class TextTable(QLabel):
    """A small table that can be selected and copied."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.hide()

    def show_rows(self, rows: Sequence[Sequence[Any]]) -> None:
        """The first column holds names, and the others values."""
        lines = "".join(
            f"<tr><td>{_cell(name)}</td>"
            + "".join(
                f'<td align="right" style="padding-left: 6px">{_cell(value)}</td>'
                for value in values
            )
            + "</tr>"
            for name, *values in rows
        )
        self.setText(f'<table width="100%" cellspacing="2">{lines}</table>')
        self.show()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "–" if value != value else f"{value:.3f}"
    return html.escape(str(value))


def rendered(figure: Figure | None) -> bytes | None:
    """For `Picture.show_png`. It is slow, so it belongs in the worker."""
    return None if figure is None else figure_bytes(figure, "png", _DPI)


class Picture(QWidget):
    """A printed figure: small, until it is clicked."""

    def __init__(self, title: str, png: bytes | None = None, enlarges: bool = True) -> None:
        super().__init__()
        self._title, self._enlarges = title, enlarges
        self._png: bytes | None = None
        self._pixmap = QPixmap()
        policy = QSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(enlarges)
        self.setSizePolicy(policy)
        if enlarges:
            self.setToolTip(f"{title}. Click to enlarge.")
            self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.show_png(png)

    def show_png(self, png: bytes | None) -> None:
        if png is not self._png:
            self._png, self._pixmap = png, QPixmap()
            self._pixmap.loadFromData(png or b"")
            self.updateGeometry()
            self.update()
        if png is None or self.parent() is not None:
            self.setVisible(png is not None)

    def heightForWidth(self, width: int) -> int:
        return round(width * self._pixmap.height() / max(self._pixmap.width(), 1))

    def paintEvent(self, event: Any) -> None:
        if self._pixmap.isNull():
            return
        place, painter = self.place(), QPainter(self)
        scaled = self._pixmap.scaled(
            (place.size() * self.devicePixelRatioF()).toSize(),
            Qt.AspectRatioMode.IgnoreAspectRatio,
            Qt.TransformationMode.SmoothTransformation,
        )
        painter.drawPixmap(place, scaled, QRectF(scaled.rect()))
        painter.end()

    def place(self) -> QRectF:
        """Where in this widget the figure lies."""
        size = self._pixmap.size().scaled(self.size(), Qt.AspectRatioMode.KeepAspectRatio)
        place = QRectF(0, 0, size.width(), size.height())
        place.moveCenter(QRectF(self.rect()).center())
        return place

    def mouseReleaseEvent(self, event: Any) -> None:
        if self._enlarges:
            dialog = QDialog(self)
            dialog.setWindowTitle(self._title)
            dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            QVBoxLayout(dialog).addWidget(Picture(self._title, self._png, enlarges=False))
            room: QSize = self.window().size() * 0.85
            dialog.resize(self._pixmap.size().scaled(room, Qt.AspectRatioMode.KeepAspectRatio))
            dialog.show()
