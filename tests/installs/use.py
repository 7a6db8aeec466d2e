"""Use an installed napari-gml as a new user would: ``python use.py SAMPLES``, in an empty folder.

It opens each file that `samples.py` wrote, runs the main jobs, and opens the window. It needs only
the package, its `formats` extra and a Qt binding.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import napari_gml
from napari_gml.cli import main


def command(*arguments):
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as stop:
        assert not stop.code, arguments


def open_each_kind_of_file(samples):
    movie, grid = samples / "movies" / "a.npy", ("--grid", "2x2")
    inputs = [(path, *grid) for path in sorted(samples.glob("movies/*"))]
    inputs += [(path,) for path in sorted(samples.glob("tables/*"))]
    inputs += [(movie, "--rois", path) for path in sorted(samples.glob("rois/*"))]
    assert len(inputs) > 20
    for arguments in inputs:
        command("extract", *arguments, "--fps", 10, "--out", "opened")
        found, expected = napari_gml.load("opened").raw_traces, np.load(samples / "expected.npy")
        np.testing.assert_allclose(found, expected, rtol=1e-5, err_msg=str(arguments))


def run_the_main_jobs():
    culture = napari_gml.simulate(20, 300, fps=20, indicator="gcamp8", seed=1)
    filmed = napari_gml.analyze(culture.movie, rois=culture.labels, fps=20, out="filmed")
    assert len(filmed.table("transients")) and Path("filmed/network.png").stat().st_size
    napari_gml.analyze(culture.spike_times, out="spikes")
    report = napari_gml.report("spikes", "report", truth=culture, dpi=50)
    assert report.scores.links.curves.auroc > 0.7, report.lines
    command("export", "filmed", "--out", "tables")
    for name in "abcd":
        shutil.copy("tables/events.csv", f"{name}.csv")
    sheet = pd.DataFrame({"file": [f"{name}.csv" for name in "abcd"], "condition": list("xxyy")})
    assert len(napari_gml.batch(sheet=sheet, out="experiment").summary) == 4
    return filmed


def open_the_window(analysis):
    import napari

    viewer = napari.Viewer()
    viewer.window.add_plugin_dock_widget("napari-gml")
    assert analysis.add_to_viewer(viewer)
    assert viewer.screenshot(flash=False).std() > 0
    viewer.close()


if __name__ == "__main__":
    open_each_kind_of_file(Path(sys.argv[1]))
    open_the_window(run_the_main_jobs())
    print("napari-gml works in this installation.")
