"""Make the pictures in docs/images by following the tutorial on the simulated samples.

Run from the checkout:  xvfb-run -a -s "-screen 0 1366x768x24" python -m docs.make_screenshots
"""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tests.activity.dishes import front_dish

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
        user = User(viewer)
        for part in (bursting_culture, single_cells, partial(experiment, folder=Path(folder, "a"))):
            part(user)
            user.start_afresh()
        viewer.close()
        wait_for_copies()


def bursting_culture(user):
    dock = user.dock
    user.click(dock.load.grid_sample)
    user.click(dock.shortcut.run)
    save(user, "overview")
    user.choose(dock.results.scenes.scene, "the front of one burst")
    save(user, "front")


def experiment(user, folder):
    step = user.reach(user.dock.experiment)
    folder.mkdir()
    for dish, period_s in enumerate((13, 11, 12, 14, 7, 8, 6, 8.5), 1):
        spikes = front_dish(dish, 30, 300.0, (15.0, 25.0), period_s=period_s).spikes
        table = pd.DataFrame({"time_s": spikes.times_s, "neuron": spikes.cell_index + 1})
        table.to_csv(folder / f"dish{dish}.csv", index=False)
    user.click(step.add_folder, folder)
    user.fill(step.sheet, 0, 3, "control")
    user.fill(step.sheet, 4, 7, "treated")
    user.click(step.run, folder.with_name("results"))
    user.dock.grab().save(str(IMAGES / "dishes.png"), quality=0)


def single_cells(user):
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
    user.click(dock.shortcut.run)
    save(user, "links")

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
