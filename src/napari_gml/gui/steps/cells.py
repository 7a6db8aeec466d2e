"""The table of cells, to go through them and reject the bad ones."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, QModelIndex, Qt
from qtpy.QtGui import QFont
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from napari_gml._utils.arrays import Array
from napari_gml._utils.options import Option
from napari_gml._utils.text import counted
from napari_gml.gui.curation import COLUMNS
from napari_gml.gui.steps.known_types import TypePanel
from napari_gml.gui.widgets.controls import Choice, Fold, Tick, column, labelled, row, tooltip
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace

_NAMES = list(COLUMNS)
_ROW_PX, _TABLE_PX = 20, 230
_THRESHOLD = Option("reject_at", float, None, "Threshold", "In the units of that column.")
_KEYS = {Qt.Key.Key_J: "J", Qt.Key.Key_K: "K", Qt.Key.Key_Q: "Q", Qt.Key.Key_Delete: "Q"}


class _Model(QAbstractTableModel):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.columns: dict[str, Array] = {name: np.zeros(0) for name in COLUMNS}

    def show_columns(self, columns: dict[str, Array]) -> None:
        if len(columns["id"]) != len(self.columns["id"]):
            self.beginResetModel()
            self.columns = columns
            self.endResetModel()
        elif rows := len(columns["id"]):  # which keeps the scrolling
            self.columns = columns
            self.dataChanged.emit(self.index(0, 0), self.index(rows - 1, len(COLUMNS) - 1))

    def rowCount(self, parent: Any = None) -> int:
        return len(self.columns["id"])

    def columnCount(self, parent: Any = None) -> int:
        return len(COLUMNS)

    def headerData(self, section: int, orientation: Any, role: Any = None) -> str | None:
        if orientation != Qt.Orientation.Horizontal:
            return None
        about = COLUMNS[_NAMES[section]]
        if role == Qt.ItemDataRole.ToolTipRole:
            return tooltip(f"{about.help} Click to sort.")
        return about.title if role == Qt.ItemDataRole.DisplayRole else None

    def data(self, index: QModelIndex, role: Any = Qt.ItemDataRole.DisplayRole) -> Any:
        name = _NAMES[index.column()]
        digits = COLUMNS[name].format
        if role == Qt.ItemDataRole.DisplayRole:
            value = self.columns[name][index.row()]
            return "" if digits and np.isnan(value) else format(value, digits)
        if role == Qt.ItemDataRole.TextAlignmentRole and digits:
            return Qt.AlignmentFlag.AlignCenter
        if role == Qt.ItemDataRole.FontRole and self.columns["type"][index.row()] == "rejected":
            font = QFont()
            font.setStrikeOut(name != "type")
            return font
        return None


class CellTable(QTableView):
    """Shows `Curation`'s columns, and shares its selection with the session."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._model = workspace, _Model(self)
        self._shown: list[Any] = []
        self._quiet = False
        self.setModel(self._model)
        self.setFixedHeight(_TABLE_PX)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(_ROW_PX)
        self.verticalHeader().setDefaultSectionSize(_ROW_PX)
        header = self.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        header.setMinimumSectionSize(30)
        header.setSectionResizeMode(len(COLUMNS) - 1, QHeaderView.ResizeMode.Stretch)
        header.setHighlightSections(False)
        header.setSortIndicatorShown(True)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.sortIndicatorChanged.connect(self._sort)
        for section, width in enumerate((38, 44, 44, 54, 54, 54)):
            header.resizeSection(section, width)
        self.selectionModel().selectionChanged.connect(self._on_selection)

    def update_rows(self) -> None:
        curation = self._workspace.curation
        parts = [curation.order(), *map(curation.column, COLUMNS)]
        self._quiet = True
        if [*map(id, parts)] != [*map(id, self._shown)]:
            self._shown, (order, *columns) = parts, parts
            self._model.show_columns(dict(zip(COLUMNS, (c[order] for c in columns), strict=True)))
            for section, values in enumerate(columns):
                self.setColumnHidden(
                    section, values.dtype != object and bool(np.isnan(values).all())
                )
        self._show_selection()
        self._quiet = False

    def keyPressEvent(self, event: Any) -> None:
        if event.key() in _KEYS and event.modifiers() == Qt.KeyboardModifier.NoModifier:
            self._workspace.press(_KEYS[event.key()])
        elif event.key() == Qt.Key.Key_Z:  # Undo and Redo, which Qt would take for a search
            event.ignore()
        else:
            super().keyPressEvent(event)

    def _selected_ids(self) -> list[str]:
        return [self._model.columns["id"][it.row()] for it in self.selectionModel().selectedRows()]

    def _show_selection(self) -> None:
        selection, model = self._workspace.session.selection, self._model
        if set(selection) != set(self._selected_ids()):
            rows = {name: row for row, name in enumerate(model.columns["id"])}
            chosen, flags = QItemSelection(), QItemSelectionModel.SelectionFlag
            indices = [model.index(rows[name], 0) for name in selection if name in rows]
            for index in indices:
                chosen.select(index, index)
            self.selectionModel().select(chosen, flags.ClearAndSelect | flags.Rows)
            if indices:
                self.selectionModel().setCurrentIndex(indices[-1], flags.NoUpdate)
                self.scrollTo(indices[-1])

    def _on_selection(self) -> None:
        if not self._quiet:
            ids = self._selected_ids()
            current = self._model.columns["id"][self.currentIndex().row()]
            self._workspace.session.select(*sorted(ids, key=lambda name: name == current))

    def _sort(self, section: int, order: Any) -> None:
        self._workspace.curation.sort(_NAMES[section], order == Qt.SortOrder.DescendingOrder)
        self.scrollToTop()


class CellStep(Step):
    title = "Cells"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        curation = workspace.curation
        self.table = CellTable(workspace)
        up, down = partial(curation.step, -1), partial(curation.step, 1)
        self.previous = self.button("Previous (K)", "One row up.", up, self._no_cells, waits=False)
        self.next = self.button("Next (J)", "One row down.", down, self._no_cells, waits=False)
        tip = "Leave the selected cells out of inference, or take them back. They stay listed."
        self.reject = self.button(
            "Reject (Q)", tip, curation.toggle_rejected, self._no_selection, waits=False
        )
        self.reject.native.setFixedWidth(90)
        self.ids = ids_tick(workspace)
        self.measure = Choice("Reject where", tip="A column of the table.")
        self.side = Choice("is", [("below", False), ("above", True)], "The side to reject.")
        self.threshold = self.form(_THRESHOLD)
        self.threshold.fields["reject_at"].native.setPlaceholderText("a number")
        for signal in (self.measure.changed, self.side.changed, self.threshold.edited):
            signal.connect(self.refresh)
        tip = "Reject all that lie beyond the threshold. Undo takes them back."
        self.reject_many = self.button("Reject", tip, self._reject_many, self._none_beyond)
        many = column(labelled(self.measure, self.side), self.threshold, self.reject_many)
        self.types = TypePanel(workspace)
        self.add(self.table, row(self.previous, self.next, self.reject), self.ids)
        self.add(Fold("Reject many at once", many), Fold("Known types", self.types))

    def status(self) -> str:
        rejected, given = len(self.session.excluded), len(self.session.given_types)
        parts = {f"{rejected:,} rejected": rejected, f"{counted(given, 'type')} given": given}
        return ", ".join(text for text, count in parts.items() if count)

    def on_opened(self) -> None:
        self.stage.show(True, "rois", "marks", "ids")
        self.workspace.plot_wanted.emit("Traces")

    def update_controls(self) -> None:
        selection = set(self.session.selection)
        rejected = selection and selection <= set(self.session.excluded)
        self.reject.text = "Keep (Q)" if rejected else "Reject (Q)"

    def update_plots(self) -> None:
        self.table.update_rows()
        shown = [name for i, name in enumerate(COLUMNS) if not self.table.isColumnHidden(i)]
        self.measure.offer([(COLUMNS[n].name, n) for n in shown if COLUMNS[n].format])
        self.reject_many.text = f"Reject {counted(len(self._beyond()), self.session.noun)}"

    def _no_cells(self) -> str:
        return "" if self.session.cells else "Make ROIs in step 2 first."

    def _no_selection(self) -> str:
        return "" if self.session.selection else "Select a cell first."

    def _beyond(self) -> list[str]:
        threshold, name = self.threshold.values["reject_at"], self.measure.value
        if threshold is None or name is None:
            return []
        excluded = set(self.session.excluded)
        found = self.workspace.curation.beyond(name, threshold, self.side.value)
        return [cell for cell in found if cell not in excluded]

    def _none_beyond(self) -> str:
        return "" if self._beyond() else "Type a threshold that some cells lie beyond first."

    def _reject_many(self) -> None:
        cells = self._beyond()
        self.session.exclude(cells)
        self.runner.told.emit(f"Rejected {counted(len(cells), self.session.noun)}.")


def ids_tick(workspace: Workspace) -> Tick:
    """Several steps have one, and all show the same state."""
    tick, session = (
        Tick("Show ids on the image", "Hovering over a cell gives its id too."),
        workspace.session,
    )
    tick.changed.connect(lambda shown: session.set(show_ids=shown))
    session.changed.connect(lambda: tick.show_value(session.show_ids))
    return tick
