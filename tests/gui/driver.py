"""A user's hands: clicks, keys and drags in a real window. Also used for the screenshots."""

import itertools
import time
from contextlib import contextmanager
from unittest import mock

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import (
    QApplication,
    QFileDialog,
    QLineEdit,
    QMessageBox,
    QOpenGLWidget,
    QStackedWidget,
    QWidget,
)

from napari_gml.gui.curation import COLUMNS
from napari_gml.gui.opening import Opened
from napari_gml.gui.widgets.controls import Fold, Tabs, native
from napari_gml.gui.widgets.form import Form
from napari_gml.gui.widgets.step import Section
from napari_gml.gui.window import open_dock
from napari_gml.settings import RecordingSettings, Settings

LEFT, NO_KEY = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
_PATIENCE_S = 600
CTRL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier
_replying = []


def pause(seconds):
    """Unlike QTest.qWait, this lets the worker have the interpreter with either Qt binding."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)  # as an event loop does
        time.sleep(0.004)
    QApplication.processEvents()


def wait_for(condition):
    end = time.monotonic() + _PATIENCE_S
    while not condition():
        assert time.monotonic() < end, "the window never got there"
        pause(0.01)


@contextmanager
def answering(*paths):
    """Stand in for the system's file dialogs."""
    names = [str(path) for path in paths]
    with mock.patch.multiple(
        QFileDialog,
        getOpenFileName=lambda *_: (names[0], ""),
        getOpenFileNames=lambda *_: (names, ""),
        getSaveFileName=lambda *_: (names[0], ""),
        getExistingDirectory=lambda *_: names[0],
    ):
        yield


@contextmanager
def replying(*buttons):
    """Click these buttons of the questions that come up, in order. Yields the questions."""
    left, asked = list(buttons), []

    def reply():
        box = QApplication.activeModalWidget()
        if isinstance(box, QMessageBox) and left:
            asked.append(box.text())
            QTest.mouseClick(box.button(getattr(QMessageBox.StandardButton, left.pop(0))), LEFT)

    timer = QTimer(interval=10, timeout=reply)
    timer.start()
    _replying.append(timer)
    try:
        yield asked
    finally:
        _replying.pop().stop()
    assert not left, "no question was asked"


@contextmanager
def refusing_questions():
    """A question that no test expects would wait for ever. It is closed, and fails the test."""
    asked = []

    def refuse():
        if isinstance(box := QApplication.activeModalWidget(), QMessageBox) and not _replying:
            asked.append(box.text())
            box.done(0)

    timer = QTimer(interval=100, timeout=refuse)
    timer.start()
    yield
    timer.stop()
    assert not asked


def canvas_of(viewer):
    canvases = viewer.window._qt_window.findChildren(QOpenGLWidget)
    return max(canvases, key=lambda it: it.width())


def drag(widget, *points, keys=NO_KEY):
    """Press at the first point, move through the rest, and release."""

    def send(kind, point, button, held):
        place = QPointF(point)
        on_screen = QPointF(widget.mapToGlobal(place.toPoint()))
        QApplication.sendEvent(widget, QMouseEvent(kind, place, on_screen, button, held, keys))
        pause(0.015)

    none = Qt.MouseButton.NoButton
    send(QEvent.Type.MouseMove, points[0], none, none)
    send(QEvent.Type.MouseButtonPress, points[0], LEFT, LEFT)
    for point in points[1:]:
        send(QEvent.Type.MouseMove, point, none, LEFT)
    send(QEvent.Type.MouseButtonRelease, points[-1], LEFT, none)


class User:
    def __init__(self, viewer):
        self.viewer = viewer
        self.dock = open_dock(viewer)
        self.session, self.runner = self.dock.workspace.session, self.dock.workspace.runner
        self._painted_size = None
        self.settle()

    def start_afresh(self):
        """Leave the dock as a new one would be, in a fraction of the time."""
        dock, workspace = self.dock, self.dock.workspace
        self.session.saved = self.session.state()
        self.runner.abandon()
        self.viewer.layers.clear()
        workspace.loader.switch_to(Opened(None, RecordingSettings()))
        workspace.stage.opened = None
        while workspace.saver.offer:
            workspace.saver.discard_offer()
        for form in dock.findChildren(Form):
            form.show_values(form.defaults)
        for choice in (dock.rois.source, dock.rois.adding, dock.rois.region, dock.compare.mode):
            choice.native.setCurrentIndex(0)
        for choice in (dock.compare.before, dock.compare.after, dock.cells.types.below):
            choice.native.setCurrentIndex(0)
        dock.results.light_up.value = False
        dock.cells.table.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.session.set(settings=Settings(), show_ids=False)
        self.runner.told.emit("")
        self.settle()

    @property
    def error(self):
        return self.dock.status.error.text()

    @property
    def canvas(self):
        return canvas_of(self.viewer)

    def settle(self):
        """Wait until no job is running, and none is about to."""
        while True:
            wait_for(lambda: not self.busy)
            pause(0.01)
            if not self.busy and not self._has_delayed_work():
                return

    @property
    def busy(self):
        workspace = self.dock.workspace
        return self.runner.busy or workspace.saver.busy or workspace.describer.worker.busy

    @property
    def news(self):
        return self.dock.status.news.text()

    def _has_delayed_work(self):
        """But for the copy of unsaved work, which no one waits for."""
        timers = self.dock.findChildren(QTimer)
        timers = [timer for timer in timers if timer.parent() is not self.dock.workspace.saver]
        return any(timer.isSingleShot() and timer.isActive() for timer in timers)

    def heading(self, step):
        """The words beside a step's heading; for a tab, its part of them."""
        for holder, section in self.dock.steps.sections.items():
            if holder is step:
                return section.status.text()
            if holder.isAncestorOf(step):
                assert step.status() in section.status.text()
                return step.status()

    def reach(self, widget):
        """Open the step, the folds and the tab that hold a control."""
        holders = [widget := native(widget)]
        while holders[0].parentWidget() is not None:
            holders.insert(0, holders[0].parentWidget())
        for holder, part in itertools.pairwise(holders):
            if isinstance(holder, Section) and not holder.header.isChecked():
                QTest.mouseClick(holder.header, LEFT)
                self.settle()
            elif isinstance(holder, Fold) and not holder.isExpanded():
                QTest.mouseClick(holder.toggleButton(), LEFT)
                pause(0.02)
            elif isinstance(holder, QStackedWidget) and holder.parent() is self.dock.plots:
                tabs = self.dock.plots.tabs
                QTest.mouseClick(tabs, LEFT, NO_KEY, tabs.tabRect(holder.indexOf(part)).center())
                pause(0.02)
            elif isinstance(holder, Tabs) and part in holder.pages and part.isHidden():
                tab = holder.bar.tabRect(holder.pages.index(part))
                QTest.mouseClick(holder.bar, LEFT, NO_KEY, tab.center())
                self.settle()
        assert widget.isVisible(), "the control is hidden"
        assert widget.isEnabled(), widget.toolTip()
        return widget

    def press(self, button):
        button = self.reach(button)
        QTest.mouseClick(button, LEFT, NO_KEY, QPoint(8, button.height() // 2))

    def click(self, button, *paths, fails=False):
        """Press a button, give the paths to its dialog, and wait for what it starts."""
        with answering(*paths):
            self.press(button)
        self.settle()
        assert bool(self.error) == fails, self.error

    def field(self, name):
        return self.dock.findChild(QWidget, name) or self.dock.plots.findChild(QWidget, name)

    def key(self, key, modifiers=NO_KEY, on=None):
        """Press a key with the focus on the canvas, or on a control."""
        QTest.keyClick(self.canvas if on is None else self.reach(on), key, modifiers)
        self.settle()

    def undo(self, on=None):
        self.key(Qt.Key.Key_Z, CTRL, on)

    def redo(self, on=None):
        self.key(Qt.Key.Key_Z, CTRL | SHIFT, on)

    def type(self, field, text):
        field = self.field(field) if isinstance(field, str) else native(field)
        assert isinstance(field, QLineEdit)
        self.reach(field)
        field.selectAll()
        QTest.keyClick(field, Qt.Key.Key_Delete)
        QTest.keyClicks(field, str(text))
        QTest.keyClick(field, Qt.Key.Key_Return)
        self.settle()

    def choose(self, choice, text):
        choice = self.field(choice) if isinstance(choice, str) else native(choice)
        self.reach(choice)
        assert choice.findText(text) >= 0, [choice.itemText(i) for i in range(choice.count())]
        choice.setCurrentIndex(choice.findText(text))
        self.settle()

    def on_canvas(self, *world_points, keys=NO_KEY):
        """Click at one place (y, x) of the viewer's world, or drag through several."""
        drag(self.canvas, *self.on_screen(*world_points), keys=keys)
        self.settle()

    def on_screen(self, *world_points):
        canvas, camera = self.canvas, self.viewer.scene.camera
        if not canvas.updatesEnabled() and canvas.size() != self._painted_size:
            self._painted_size = canvas.size()
            canvas.grabFramebuffer()  # only a drawing tells the camera of the new size
        middle = np.array([canvas.height(), canvas.width()]) / 2
        places = (np.array(world_points) - camera.center[-2:]) * camera.zoom + middle
        return [QPointF(x, y) for y, x in places]

    def on_row(self, name, keys=NO_KEY):
        """Click a cell in the table."""
        table = self.reach(self.dock.cells.table)
        index = table.model().index(self.table("id").index(name), 0)
        table.scrollTo(index)
        QTest.mouseClick(table.viewport(), LEFT, keys, table.visualRect(index).center())
        self.settle()

    def fill(self, sheet, first_row, last_row, text):
        """Select rows in an experiment's column of conditions, and type."""
        for row, keys in ((first_row, NO_KEY), (last_row, SHIFT)):
            place = sheet.visualItemRect(sheet.item(row, 1)).center()
            QTest.mouseClick(sheet.viewport(), LEFT, keys, place)
        QTest.keyClick(sheet, text[0])
        editor = sheet.indexWidget(sheet.currentIndex())
        QTest.keyClicks(editor, text[1:])
        QTest.keyClick(editor, Qt.Key.Key_Return)
        self.settle()

    def sort_by(self, name):
        header = self.reach(self.dock.cells.table).horizontalHeader()
        x = header.sectionViewportPosition(list(COLUMNS).index(name)) + 15
        QTest.mouseClick(header.viewport(), LEFT, NO_KEY, QPoint(x, 8))
        self.settle()

    def table(self, name):
        """A column of the table of cells, as it reads."""
        model, column = self.reach(self.dock.cells.table).model(), list(COLUMNS).index(name)
        return [model.index(row, column).data() for row in range(model.rowCount())]

    def on_plot(self, plot, *points):
        """Click at one place (x, y) of a plot, or drag through several."""
        self.reach(plot)
        places = [plot.mapFromScene(plot.box.mapViewToScene(QPointF(*point))) for point in points]
        drag(plot.viewport(), *places)
        self.settle()

    def open(self, path, fails=False):
        load = self.dock.load
        self.click(load.open_folder if path.is_dir() else load.open_file, path, fails=fails)

    def open_rois(self, path):
        self.choose(self.dock.rois.source, "From a file")
        self.click(self.dock.rois.open_file, path)

    def extract(self):
        self.click(self.dock.traces.extract)

    def infer(self):
        self.click(self.dock.infer.run)
