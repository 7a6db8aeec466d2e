"""A user's hands: clicks, keys and drags in a real window. Also used for the screenshots."""

import itertools
import time
from contextlib import contextmanager
from unittest import mock

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QLineEdit, QOpenGLWidget, QWidget

from napari_gml.gui.widgets.controls import Fold, Tabs
from napari_gml.gui.window import open_dock

LEFT, NO_KEY = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
_PATIENCE_S = 600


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


def canvas_of(viewer):
    canvases = viewer.window._qt_window.findChildren(QOpenGLWidget)
    return max(canvases, key=lambda it: it.width())


def drag(widget, *points):
    """Press at the first point, move through the rest, and release."""

    def send(kind, point, button, held):
        place = QPointF(point)
        on_screen = QPointF(widget.mapToGlobal(place.toPoint()))
        QApplication.sendEvent(widget, QMouseEvent(kind, place, on_screen, button, held, NO_KEY))
        pause(0.03)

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
            wait_for(lambda: not self.runner.busy)
            pause(0.02)
            if not self.runner.busy and not self._has_delayed_work():
                return

    def _has_delayed_work(self):
        timers = self.dock.findChildren(QTimer)
        return any(timer.isSingleShot() and timer.isActive() for timer in timers)

    def heading(self, step):
        return self.dock.steps.sections[step].status.text()

    def reach(self, widget):
        """Open the step, the folds and the tab that hold a control."""
        holders = [widget]
        while holders[0].parentWidget() is not None:
            holders.insert(0, holders[0].parentWidget())
        for holder, part in itertools.pairwise(holders):
            if isinstance(holder, Fold) and not holder.header.isChecked():
                QTest.mouseClick(holder.header, LEFT)
                pause(0.06)
            elif isinstance(holder, Tabs) and part in holder.pages and part.isHidden():
                tab = holder.bar.tabRect(holder.pages.index(part))
                QTest.mouseClick(holder.bar, LEFT, NO_KEY, tab.center())
                pause(0.06)
        assert widget.isVisible(), "the control is hidden"
        assert widget.isEnabled(), widget.toolTip()

    def press(self, button):
        self.reach(button)
        QTest.mouseClick(button, LEFT, NO_KEY, QPoint(8, button.height() // 2))

    def click(self, button, *paths, fails=False):
        """Press a button, give the paths to its dialog, and wait for what it starts."""
        with answering(*paths):
            self.press(button)
        self.settle()
        assert bool(self.error) == fails, self.error

    def field(self, name):
        return self.dock.findChild(QWidget, name)

    def type(self, field, text):
        field = self.field(field) if isinstance(field, str) else field
        assert isinstance(field, QLineEdit)
        self.reach(field)
        field.selectAll()
        QTest.keyClick(field, Qt.Key.Key_Delete)
        QTest.keyClicks(field, str(text))
        QTest.keyClick(field, Qt.Key.Key_Return)
        self.settle()

    def choose(self, choice, text):
        choice = self.field(choice) if isinstance(choice, str) else choice
        self.reach(choice)
        assert choice.findText(text) >= 0, [choice.itemText(i) for i in range(choice.count())]
        choice.setCurrentIndex(choice.findText(text))
        self.settle()

    def on_canvas(self, *world_points):
        """Click at one place (y, x) of the viewer's world, or drag through several."""
        canvas, camera = self.canvas, self.viewer.scene.camera
        middle = np.array([canvas.height(), canvas.width()]) / 2
        places = (np.array(world_points) - camera.center[-2:]) * camera.zoom + middle
        drag(canvas, *(QPointF(x, y) for y, x in places))
        self.settle()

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
