"""How soon the window answers with 1,000 cells and 20,000 links. It needs a display.

Run as: xvfb-run -a python -m tests.benchmarks explore
"""

import os
import statistics
import tempfile
import time

from tests.benchmarks.common import markdown, show

CELLS, LINKS, FRAMES = 1000, 20_000, 30_000
REPEATS = 5


def tables() -> dict[str, str]:
    os.environ["NAPARI_CONFIG"] = ""
    import napari

    from napari_gml.gui.opening import opened_analysis
    from napari_gml.gui.snapshot import wait_for_copies
    from tests.gui.driver import User
    from tests.gui.large import large_analysis, with_rois_and_traces

    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_GML_RECOVERY"] = folder
        viewer = napari.Viewer()
        viewer.window.resize(1366, 740)
        user, analysis = User(viewer), with_rois_and_traces(large_analysis(CELLS, LINKS, FRAMES))
        user.dock.workspace.loader.begin(opened_analysis(analysis))
        user.settle()
        rows = [
            (name, *(f"{s:.2f}" for s in (statistics.median(wall), max(wall), max(cpu))))
            for name, (wall, cpu) in _timings(user)
        ]
        viewer.close()
        wait_for_copies()
    head = f"{CELLS:,} ROIs, {LINKS:,} links", "Median (s)", "Slowest (s)", "Slowest, CPU (s)"
    return {"explore": markdown([head, *rows])}


def _timings(user):
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest
    from qtpy.QtWidgets import QApplication

    from tests.gui.driver import LEFT, NO_KEY, wait_for

    dock, viewer, session = user.dock, user.viewer, user.session
    filters, links = dock.results.filters, viewer.layers["Links"]
    places = session.cells.positions_px * session.result.pixel_size

    def timed(action, before=lambda: None, repeats=REPEATS):
        """From the click or key until the canvas and both docks have been painted."""
        seconds = []
        for turn in range(1, repeats + 1):
            before()
            user.settle()
            start = time.perf_counter(), time.thread_time()
            action(turn)
            QApplication.processEvents()  # the ring on a selected cell follows in this
            QApplication.processEvents()  # and its painting in this
            seconds.append((time.perf_counter() - start[0], time.thread_time() - start[1]))
        return zip(*seconds, strict=True)

    def click(place):
        QTest.mouseClick(user.canvas, LEFT, NO_KEY, user.on_screen(place)[0].toPoint())

    def select(turn):
        last = session.cell
        click(places[(int(last or 0) + 37 * turn) % CELLS])
        assert session.cell not in (None, last)

    def key(code):
        return lambda turn: QTest.keyClick(user.canvas, code)

    def sort(turn):
        dock.cells.table.horizontalHeader().setSortIndicator(turn, Qt.SortOrder.DescendingOrder)

    def show(which):
        session.select()
        filters.strongest.native.setCurrentText(which)
        wait_for(
            lambda: which != "all" or dock.results.shown.text().startswith(f"{links.nshapes:,} ")
        )

    def slide(turn):
        filters.sliders["min_strength"].setValue(turn / 100)

    def pick_link(turn):
        session.set(link=tuple(links.features.loc[turn, ["source", "target"]]))

    show("the strongest 200")
    yield "Move a filter, strongest 200 drawn", timed(slide)
    yield "Click a cell, raster in view", timed(select)
    user.reach(dock.results.matrix)
    yield "Click a cell, matrix in view", timed(select)
    yield "Show a link's evidence", timed(pick_link)
    user.reach(dock.cells)
    yield "Next cell, with the table, traces and ROIs in view", timed(key(Qt.Key.Key_J))
    yield "Sort the table", timed(sort)
    user.reach(filters)
    user.click(dock.results.light_up)
    yield "Step in time, firing lit", timed(lambda turn: viewer.dims.set_current_step(0, 99 * turn))
    user.click(dock.results.light_up)
    yield "Move a filter, all links drawn: first links", timed(slide, lambda: show("all"), 2)
    slide(0)
    yield "Click a cell, all links drawn", timed(select, lambda: show("all"), 2)
    yield (
        "Draw all links, to the last",
        timed(lambda _: show("all"), lambda: show("the strongest 200"), 2),
    )
    user.reach(dock.cells)
    session.select("7")
    yield "Reject a cell, or take it back", timed(key(Qt.Key.Key_Q))


if __name__ == "__main__":
    show(tables())
