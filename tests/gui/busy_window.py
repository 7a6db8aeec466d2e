"""Run by test_running.py: infer while napari recolours labels, then quit during a job."""

import sys
from pathlib import Path

import napari
import numpy as np

from tests.gui.driver import User, pause


def main(files):
    viewer = napari.Viewer()
    user = User(viewer)
    user.open(files / "results" / "analysis.npz")
    many = np.arange(200 * 200, dtype=np.int32).reshape(200, 200)
    labels = viewer.add_labels(many, units=("um", "um"))
    user.press(user.dock.infer.run)
    while user.runner.busy:
        labels.new_colormap()
        pause(0.001)
    print(viewer.layers["Links"].nshapes, "links", user.error)
    user.press(user.dock.check.run)
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
