"""Make the pictures in docs/images by clicking through the simulated sample.

Run from the checkout:  xvfb-run -a -s "-screen 0 1600x1000x24" python -m docs.make_screenshots
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

IMAGES = Path(__file__).parent / "images"
WINDOW = 1366, 740  # what a 1366×768 screen leaves under a title bar
ENDS = "target", "source"


def main():
    os.environ["NAPARI_CONFIG"] = ""  # napari's default look, whatever the user has set
    import napari

    from tests.gui.driver import User

    IMAGES.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    viewer.window.resize(*WINDOW)
    user = User(viewer)
    five_steps(user)
    explore(user)
    viewer.close()


def five_steps(user):
    dock = user.dock
    user.click(dock.load.sample)
    load = grab(user, dock)
    user.reach(dock.rois)
    save("rois", grab(user, dock.window()))
    user.extract()
    traces = grab(user, dock)
    user.infer()
    save("steps", load, traces, grab(user, dock))
    user.reach(dock.results)
    save("overview", grab(user, dock.window()))


def explore(user):
    dock, viewer = user.dock, user.viewer
    cells = viewer.layers["Cells"]
    arrows = viewer.layers["Links"].features.query("directed")
    inputs, outputs = (cells.features["id"].map(arrows[end].value_counts()) for end in ENDS)
    busiest = (inputs * outputs).idxmax()
    user.on_canvas(cells.data_to_world(cells.data[busiest]))
    save("cell", grab(user, dock.window()))
    viewer.theme = "light"
    pages = []
    for plot in (dock.results.matrix, dock.results.raster):
        user.reach(plot)
        pages.append(grab(user, dock))
    user.click(dock.check.use_simulation)
    save("explore", *pages, grab(user, dock))


def grab(user, widget):
    user.viewer.status = ""
    user.settle()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "shot.png"
        widget.grab().save(str(path))
        with Image.open(path) as image:
            return image.convert("RGB")


def save(name, *parts):
    """Side by side, and in 256 colours where no dim image would show bands."""
    sheet = Image.fromarray(np.hstack(parts))
    if len(parts) > 1:
        sheet = sheet.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    sheet.save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
