"""A printed figure in the dock: small, until it is clicked."""

from typing import Any

from matplotlib.figure import Figure
from qtpy.QtCore import QRectF, QSize, Qt
from qtpy.QtGui import QPainter, QPixmap
from qtpy.QtWidgets import QDialog, QSizePolicy, QVBoxLayout, QWidget

from napari_gml.figures.saving import figure_bytes

_DPI = 200


def rendered(figure: Figure | None) -> bytes | None:
    """For `Picture.show_png`. It is slow, so it belongs in the worker."""
    return None if figure is None else figure_bytes(figure, "png", _DPI)


class Picture(QWidget):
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
        ratio = self.devicePixelRatioF()
        scaled = self._pixmap.scaled(
            self.size() * ratio,
            Qt.AspectRatioMode.KeepAspectRatio,
            Qt.TransformationMode.SmoothTransformation,
        )
        place = QRectF(0, 0, scaled.width() / ratio, scaled.height() / ratio)
        place.moveCenter(QRectF(self.rect()).center())
        painter = QPainter(self)
        painter.drawPixmap(place, scaled, QRectF(scaled.rect()))
        painter.end()

    def mouseReleaseEvent(self, event: Any) -> None:
        if self._enlarges:
            dialog = QDialog(self)
            dialog.setWindowTitle(self._title)
            dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            QVBoxLayout(dialog).addWidget(Picture(self._title, self._png, enlarges=False))
            room: QSize = self.window().size() * 0.85
            dialog.resize(self._pixmap.size().scaled(room, Qt.AspectRatioMode.KeepAspectRatio))
            dialog.show()
