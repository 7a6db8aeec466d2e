"""Make the pictures in docs/images by following the tutorial on the simulated sample.

Run from the checkout:  xvfb-run -a -s "-screen 0 1366x768x24" python -m docs.make_screenshots
"""

import os
import tempfile
from pathlib import Path

import numpy as np

IMAGES = Path(__file__).parent / "images"
WINDOW = 1366, 740  # what a 1366×768 screen leaves under a title bar


def main():
    os.environ["NAPARI_CONFIG"] = ""  # napari's default look, whatever the user has set
    import napari

    from napari_gml.gui.snapshot import wait_for_copies
    from tests.gui.driver import User

    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_GML_RECOVERY"] = folder
        viewer = napari.Viewer()
        viewer.window.resize(*WINDOW)
        follow_tutorial(User(viewer))
        viewer.close()
        wait_for_copies()


def follow_tutorial(user):
    dock = user.dock
    user.click(dock.load.sample)
    user.reach(dock.rois)
    save(user, "rois")
    user.extract()
    user.on_canvas(user.session.cells.positions_px[7] * user.session.movie.pixel_size)
    save(user, "thresholds")
    user.sort_by("snr")
    user.on_row(user.table("id")[2])
    save(user, "cells")
    user.type("cell", "")
    user.infer()
    user.reach(dock.results)
    user.reach(dock.plots.raster)
    save(user, "overview")

    links = user.viewer.layers["Links"]
    source = links.features.query("directed")["source"].iloc[0]
    user.type("cell", source)
    outputs = links.features.query("directed and source == @source").index[:3]
    longest = max((links.data[row][:2] for row in outputs), key=lambda ends: np.ptp(ends, 0).max())
    user.on_canvas(links.data_to_world(longest.mean(axis=0)))
    save(user, "link")


def save(user, name):
    user.viewer.status = ""
    user.settle()
    user.dock.window().grab().save(str(IMAGES / f"{name}.png"), quality=0)  # the most compression


if __name__ == "__main__":
    main()
