"""Keys to the colours of the layers. They hold none of the user's text."""

from collections.abc import Iterable, Sequence

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from napari_gml.figures import style
from napari_gml.model.network import TYPE_NAMES, Network

_GLYPHS = {"triangle_up": "▲", "disc": "●", "square": "■"}
_ORDER = 1, -1, 0


class Legend(QLabel):
    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setWordWrap(True)
        self.hide()

    def show_network(self, network: Network | None) -> None:
        if network is None:
            self._show([])
            return
        cells = [
            _entry(
                _GLYPHS[style.TYPE_SYMBOLS[code]],
                style.TYPE_COLORS[code],
                f"{np.sum(network.cell_types == code):,} {TYPE_NAMES[code]}",
            )
            for code in _ORDER
        ]
        names = {1: "excites", -1: "inhibits"}
        if not style.has_types(network):
            names = {1: "positive", -1: "negative"} if style.has_signs(network) else {0: "link"}
        links = [_entry("→", style.SIGN_COLORS[sign], name) for sign, name in names.items()]
        if (network.links & ~network.directed).any():
            links.append("<b>—</b>&nbsp;direction&nbsp;unknown")
        self._show([cells, links])

    def show_changes(self, counts: dict[str, int]) -> None:
        drawn = {kind: count for kind, count in counts.items() if kind != "unchanged"}
        entries = [_entry("→", style.CHANGE_COLORS[k], f"{n:,} {k}") for k, n in drawn.items()]
        self._show([entries] if entries else [])

    def _show(self, lines: Sequence[Iterable[str]]) -> None:
        self.setText("<br>".join("&nbsp;&nbsp; ".join(entries) for entries in lines))
        self.setVisible(bool(lines))


def _entry(glyph: str, color: style.Color, text: str) -> str:
    red, green, blue = (round(255 * part) for part in color[:3])
    mark = f'<b style="color: rgb({red}, {green}, {blue})">{glyph}</b>'
    return f"{mark}&nbsp;{text.replace(' ', '&nbsp;')}"
