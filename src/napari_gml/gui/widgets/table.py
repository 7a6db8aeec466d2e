"""A small table that can be read, selected and copied."""

import html
from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel


class Table(QLabel):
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
            + "".join(f'<td align="right">{_cell(value)}</td>' for value in values)
            + "</tr>"
            for name, *values in rows
        )
        self.setText(f'<table width="100%" cellspacing="2">{lines}</table>')
        self.show()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "–" if value != value else f"{value:.3f}"
    return html.escape(str(value))
