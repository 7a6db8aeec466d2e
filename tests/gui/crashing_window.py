"""Run by test_safe_work.py: leaves unsaved work, and waits to be killed."""

import sys
from pathlib import Path

import napari

from napari_gml.gui.snapshot import recovery_folder
from tests.gui.driver import User, pause, wait_for


def main(files):
    viewer = napari.Viewer()
    user = User(viewer)
    user.open(files / "results" / "analysis.npz")
    user.type("exclude_cells", "9")
    wait_for(lambda: any(recovery_folder().glob("*/about.txt")))
    print("copied", flush=True)
    pause(600)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
