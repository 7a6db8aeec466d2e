"""Cancelling, closing, and numba's threads."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from tests.gui import culture
from tests.gui.driver import User, pause, wait_for


class HeldFrames:
    """A movie on a disk that answers the worker only when it is told to."""

    shape, dtype, ndim, size = culture.movie().shape, np.dtype(np.uint16), 3, culture.movie().size

    def __init__(self):
        self.free, self.waiting = threading.Event(), threading.Event()
        self.free.set()

    def __getitem__(self, key):
        if threading.current_thread() is not threading.main_thread() and not self.free.is_set():
            self.waiting.set()
            self.free.wait()
        return culture.movie()[key]


@pytest.fixture
def held(user, viewer, files):
    """The dock in the middle of extracting traces."""
    frames = HeldFrames()
    viewer.add_image(frames, scale=(0.1, 1, 1), units=("s", "pixel", "pixel"))
    user.settle()
    user.open_rois(files / "labels.tif")
    frames.free.clear()
    user.press(user.dock.traces.extract)
    wait_for(frames.waiting.is_set)
    yield frames
    frames.free.set()


def test_the_window_stays_live_and_cancel_changes_nothing(user, viewer, held):
    assert "wait for it to finish" in user.dock.traces.extract.tooltip
    viewer.dims.set_current_step(0, 7)
    assert user.dock.workspace.clock.time_s == pytest.approx(0.7)
    user.press(user.dock.status.cancel)
    held.free.set()
    user.settle()
    assert (user.session.traces, user.dock.status.news.text()) == (None, "Cancelled.")
    user.extract()
    assert user.session.traces.raw_traces.shape == (culture.FRAMES, 9)


def test_closing_the_dock_mid_run_does_no_harm(user, viewer, held):
    names = [layer.name for layer in viewer.layers]
    (job,) = (thread for thread in threading.enumerate() if thread.name == "napari-gml")
    viewer.window.remove_dock_widget(user.dock)
    user.dock.deleteLater()
    pause(0.05)
    held.free.set()
    job.join()
    pause(0.1)
    assert type(job.error).__name__ == "Cancelled"
    assert [layer.name for layer in viewer.layers] == names
    viewer.layers["ROIs"].remove([8])

    again = User(viewer)
    again.extract()
    assert again.session.traces.ids == tuple(culture.IDS[:8])
    assert [layer.name for layer in viewer.layers] == names


def test_a_cancelled_inference_keeps_the_last_network(analysed, viewer, monkeypatch):
    def endless(activity, settings, progress):
        while True:
            progress("Fitting", 0.5)
            threading.Event().wait(0.005)

    monkeypatch.setattr("napari_gml.pipeline.fit_with_chance", endless)
    before, status = analysed.session.result, analysed.dock.status
    analysed.press(analysed.dock.infer.run)
    wait_for(lambda: "Fitting" in status.bar.text())
    assert status.bar.isVisible() and 0.5 <= status.bar.value() / status.bar.maximum() < 0.6
    analysed.click(status.cancel)
    assert analysed.session.result is before
    assert culture.drawn_links(viewer.layers["Links"]) == culture.LINKS


def test_a_fit_beside_naparis_own_parallel_kernels_and_quitting_mid_run(display, files):
    """numba's workqueue layer, common on Macs, aborts the process if two threads call it."""
    done = subprocess.run(
        [sys.executable, "-m", "tests.gui.busy_window", str(files)],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_THREADING_LAYER": "workqueue"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert (done.returncode, done.stdout.strip()) == (0, f"{len(culture.LINKS)} links"), done.stderr
    assert "Traceback" not in done.stderr
