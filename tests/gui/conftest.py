"""One real napari window and one dock for all tests, emptied after each."""

import gc
import os
import sys
import threading

import pytest

os.environ["NAPARI_CONFIG"] = ""  # leave the developer's own napari settings alone


@pytest.fixture(scope="session")
def display():
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        reason = "The window's tests need a display. Run: xvfb-run -a pytest"
        if os.getenv("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)


@pytest.fixture(scope="session")
def window(display, request, tmp_path_factory):
    request.getfixturevalue("qapp")  # not before the check, as Qt aborts without a display
    import napari

    os.environ["NAPARI_GML_RECOVERY"] = str(tmp_path_factory.mktemp("recovery"))
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(window, request):
    """Drawing with no graphics card is slow, so only tests that ask for ``painted`` do it.

    A test that does not ask for ``user`` starts with no dock.
    """
    from napari_gml.gui.snapshot import abandoned_copies, delete_copy, wait_for_copies
    from tests.gui.driver import User, canvas_of, pause, refusing_questions

    docks = window.window.dock_widgets
    if docks and "user" not in request.fixturenames:
        dock = User(window).dock
        window.window.remove_dock_widget(dock)
        dock.deleteLater()
    canvas_of(window).window().setUpdatesEnabled("painted" in request.fixturenames)
    gc.freeze()  # napari collects garbage at each change of layers, which is slow otherwise
    with refusing_questions():
        yield window
    if window.window.dock_widgets:
        User(window).start_afresh()
    window.layers.clear()
    for thread in threading.enumerate():
        if thread.name == "napari-gml":
            thread.join()
    wait_for_copies()
    for copy in abandoned_copies():
        delete_copy(copy.folder)
    wait_for_copies()
    pause(0.02)
    gc.collect()  # so that a leaked file fails the test that left it


@pytest.fixture
def painted():
    """Have the viewer draw its layers."""


@pytest.fixture
def user(viewer):
    from tests.gui.driver import User

    return User(viewer)


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """A folder with the test culture's movie, labels, and its analysis in results/."""
    from tests.gui.culture import write_files

    return write_files(tmp_path_factory.mktemp("culture"))


@pytest.fixture
def loaded(user, files):
    user.open(files / "movie.tif")
    return user


@pytest.fixture
def analysed(user, files):
    user.open(files / "results" / "analysis.npz")
    return user
