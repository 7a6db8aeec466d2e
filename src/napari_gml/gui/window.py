"""Opening napari, and the dock in it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_gml.gui.dock import NetworkDock
    from napari_gml.model.analysis import Analysis
    from napari_gml.simulation import DemoRecording


def launch(demo: tuple[DemoRecording, Analysis] | None = None) -> None:
    """Open napari with the dock, and return when its window closes.

    Parameters
    ----------
    demo
        What `pipeline.analysed_demo` gives, to show at the start.
    """
    import napari

    viewer = napari.Viewer(title="napari-gml")
    dock = open_dock(viewer)
    _make_room(dock.window())
    if demo is not None:
        dock.show_demo(*demo)
    napari.run()


def _make_room(window: Any) -> None:
    """napari's first window is too narrow for an image between two docks."""
    screen = window.screen().availableGeometry()
    width, height = min(screen.width(), 1366), min(screen.height() - 30, 768)
    if window.width() < width:
        window.resize(width, max(window.height(), height))
        window.move(screen.x() + (screen.width() - width) // 2, screen.y())


def open_dock(viewer: Any) -> NetworkDock:
    """The viewer's dock, which is added if it is not there yet."""
    _, dock = viewer.window.add_plugin_dock_widget("napari-gml", "Network inference")
    return dock


def open_dock_soon(tag: object) -> None:
    """Open the dock once the layer with this tag has arrived, as a reader cannot."""
    import napari
    from qtpy.QtCore import QCoreApplication, QTimer

    from napari_gml.gui.layers.data import tag_in

    def open_if_arrived() -> None:
        viewer = napari.current_viewer()
        if viewer is not None and any(tag_in(it.metadata) is tag for it in viewer.layers):
            open_dock(viewer)

    if QCoreApplication.instance() is not None:
        QTimer.singleShot(0, open_if_arrived)
