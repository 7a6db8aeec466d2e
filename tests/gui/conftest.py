"""One real napari window for all tests, emptied after each."""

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
def window(display, request):
    request.getfixturevalue("qapp")  # not before the check, as Qt aborts without a display
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(window, request):
    """Drawing with no graphics card is slow, so only tests that ask for ``painted`` do it."""
    from tests.gui.driver import canvas_of, pause

    canvas_of(window).setUpdatesEnabled("painted" in request.fixturenames)
    gc.freeze()  # napari collects garbage at each change of layers, which is slow otherwise
    yield window
    for widget in list(window.window.dock_widgets.values()):
        window.window.remove_dock_widget(widget)
        widget.deleteLater()
    for thread in threading.enumerate():
        if thread.name == "napari-gml":
            thread.join()
    window.layers.clear()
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
