"""The table in which the recordings of an experiment get their conditions."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem

from napari_gml.gui.widgets.controls import tooltip

# By the name that a batch's sheet gives it: each column's title, width in pixels and help.
_COLUMNS = {
    "file": ("File", 108, "The recording."),
    "condition": ("Condition", 96, "Such as control or treated."),
    "dish": ("Dish", 40, "Optional. The same for all recordings of one dish."),
    "preparation": ("Prep.", 42, "Optional. The same for all dishes that were plated together."),
    "day": ("Day", 36, "Optional. The age of the culture, for time courses."),
    "fps": ("Hz", 32, "The frame rate, for a file that does not state it."),
}
_ROW_PX, _MAX_ROWS = 20, 8


class ConditionTable(QTableWidget):
    """What is typed goes into every selected row of that column."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__(0, len(_COLUMNS))
        self.paths: list[Path] = []
        header = self.horizontalHeader()
        header.setMinimumSectionSize(30)
        header.setStretchLastSection(True)
        header.setHighlightSections(False)
        for column, (title, width, tip) in enumerate(_COLUMNS.values()):
            self.setHorizontalHeaderItem(column, item := QTableWidgetItem(title))
            item.setToolTip(tooltip(tip))
            header.resizeSection(column, width)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(_ROW_PX)
        self.verticalHeader().setDefaultSectionSize(_ROW_PX)
        self.setWordWrap(False)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        triggers = QAbstractItemView.EditTrigger
        self.setEditTriggers(triggers.DoubleClicked | triggers.AnyKeyPressed)
        self.itemChanged.connect(self._on_typed)
        self._on_rows()

    def add(self, paths: Iterable[Path]) -> None:
        """A file that is listed already is not added again."""
        self.blockSignals(True)
        for path in (path for path in paths if path not in self.paths):
            self.insertRow(row := len(self.paths))
            self.paths.append(path)
            for column in range(1, len(_COLUMNS)):
                self.setItem(row, column, QTableWidgetItem())
            self.setItem(row, 0, item := QTableWidgetItem(path.name))
            item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
            item.setToolTip(tooltip(str(path)))
        self.blockSignals(False)
        self._on_rows()

    def selected_rows(self) -> list[int]:
        return sorted({index.row() for index in self.selectedIndexes()})

    def remove_selected(self) -> None:
        for row in reversed(self.selected_rows()):
            self.removeRow(row)
            del self.paths[row]
        self._on_rows()

    def commit(self) -> None:
        """Take what is being typed. On macOS a click on a button leaves the focus in the cell."""
        if self.state() == QAbstractItemView.State.EditingState:
            self.commitData(self.indexWidget(self.currentIndex()))

    def table(self) -> pd.DataFrame:
        """The sheet for a batch, as text, without the columns that are empty."""
        columns = {"file": list(map(str, self.paths))}
        for column, name in list(enumerate(_COLUMNS))[1:]:
            texts = [self.item(row, column).text().strip() for row in range(len(self.paths))]
            if any(texts):
                columns[name] = texts
        return pd.DataFrame(columns)

    def _on_typed(self, item: Any) -> None:
        self.blockSignals(True)
        for row in self.selected_rows() if item.isSelected() else ():
            self.item(row, item.column()).setText(item.text())
        self.blockSignals(False)
        self.changed.emit()

    def _on_rows(self) -> None:
        rows = min(len(self.paths), _MAX_ROWS)
        self.setFixedHeight(self.horizontalHeader().sizeHint().height() + _ROW_PX * rows + 6)
        self.changed.emit()
