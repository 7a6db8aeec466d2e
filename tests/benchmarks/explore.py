"""How soon the window answers with 1,000 cells and 20,000 links. It needs a display.

Run as: xvfb-run -a python -m tests.benchmarks.explore
"""

import statistics
import time

from tests.benchmarks.common import markdown, show

CELLS, LINKS, FRAMES = 1000, 20_000, 100_000
REPEATS = 5


def tables() -> dict[str, str]:
    import napari

    from napari_gml.gui.opening import Opened
    from tests.gui.driver import User
    from tests.gui.large import large_analysis

    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    user, analysis = User(viewer), large_analysis(CELLS, LINKS, FRAMES)
    user.dock.workspace.loader.begin(Opened(None, analysis.settings.recording, analysis))
    user.settle()
    rows = [(name, f"{statistics.median(s):.2f}", f"{max(s):.2f}") for name, s in _timings(user)]
    viewer.close()
    head = [(f"{CELLS:,} cells, {LINKS:,} links", "Median (s)", "Slowest (s)")]
    return {"explore": markdown(head + rows)}


def _timings(user):
    from tests.gui.driver import wait_for

    step, viewer = user.dock.results, user.viewer
    filters, links = step.filters, viewer.layers["Links"]

    def timed(action, before=lambda: None):
        """From the action until the canvas and the dock have been painted."""
        seconds = []
        for turn in range(1, REPEATS + 1):
            before()
            user.settle()
            start = time.perf_counter()
            action(turn)
            user.canvas.repaint()
            user.dock.repaint()
            seconds.append(time.perf_counter() - start)
        return seconds

    def select(turn):
        step.cell.setCurrentIndex(step.cell.currentIndex() + 37)

    def show_all():
        step.cell.setCurrentIndex(0)
        filters.strongest.setCurrentText("all")
        wait_for(lambda: f" {links.nshapes:,} of" in step.shown.text())

    def show_few():
        step.cell.setCurrentIndex(0)
        filters.strongest.setCurrentText("the strongest 200")

    def slide(turn):
        filters.sliders["min_strength"].handle.setValue(turn)

    yield "Move a filter, strongest 200 drawn", timed(slide)
    yield "Select a cell", timed(select)
    for name, plot in (("matrix", step.matrix), ("raster", step.raster)):
        user.reach(plot)
        yield f"Select a cell, {name} in view", timed(select)
    user.click(step.light_up)
    yield "Step in time, firing lit", timed(lambda turn: viewer.dims.set_current_step(0, 99 * turn))
    user.click(step.light_up)
    user.reach(filters)
    yield "Move a filter, all links drawn: first links", timed(slide, show_all)
    slide(0)
    yield "Select a cell, all links drawn", timed(select, show_all)
    yield "Draw all links, to the last", timed(lambda turn: show_all(), show_few)


if __name__ == "__main__":
    show(tables())
