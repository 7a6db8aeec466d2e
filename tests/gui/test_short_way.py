"""One button for all steps, and what a new user meets on the way."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog, QLabel

from tests.gui import culture
from tests.gui.culture import CENTRES, LINKS, at, drawn_links


def amber(user):
    labels = user.dock.findChildren(QLabel)
    marked = [it for it in labels if it.property("tone") == "warning" or it.property("attention")]
    return [label.text() for label in marked if label.isVisible() and label.text()]


def test_a_movie_becomes_a_figure_in_four_clicks(user, viewer, files, tmp_path):
    shortcut, starts = user.dock.shortcut, []
    user.open(files / "movie.tif")  # Open file…, and the movie
    user.click(shortcut.run)

    def typed(parent, title, start, kinds):
        starts.append(start)
        return str(tmp_path / "figure.svg"), ""

    with mock.patch.object(QFileDialog, "getSaveFileName", typed):
        user.press(shortcut.figure)
    user.settle()
    assert starts == [str(files / "network")]  # beside the movie
    assert 'id="edges"' in (tmp_path / "figure.svg").read_text(encoding="utf-8")
    cells, links = viewer.layers["Cells"], viewer.layers["Links"]
    true_id = np.linalg.norm(cells.data[:, None] - CENTRES, axis=2).argmin(axis=1) + 1
    name = dict(zip(cells.features["id"], map(str, true_id), strict=True))
    found = {(name[source], name[target]) for source, target in drawn_links(links)}
    assert found >= {pair for pair, sign in LINKS.items() if sign > 0}
    assert user.dock.results.isVisible() and amber(user) == [] and not shortcut.run.enabled

    traces = user.session.traces.raw_traces
    user.type("high_threshold", 5)
    assert amber(user) == ["out of date"]
    user.click(shortcut.run)  # only what is out of date
    assert user.session.result.raw_traces is traces and amber(user) == []


def test_a_movie_with_no_single_cells_gets_a_grid(user, tmp_path):
    flashes = np.convolve(np.arange(300) % 40 == 9, 0.7 ** np.arange(12))[:300]
    frames = np.random.default_rng(0).poisson(200 + 80 * flashes[:, None, None], (300, 40, 40))
    np.save(tmp_path / "haze.npy", frames.astype(np.uint16))
    user.open(tmp_path / "haze.npy")
    assert "frame rate" in user.dock.shortcut.run.tooltip
    user.type("fps", 10)
    user.dock.rois.tiles.show_values({"rows": 3, "columns": 3})
    user.press(user.dock.shortcut.run)
    user.settle()
    assert user.session.traces.cells.tiles and len(user.session.rois) == 9


@pytest.mark.parametrize("plugin", ["napari-gml", "napari"])
def test_file_open_takes_the_place_of_the_open_movie(analysed, viewer, tmp_path, plugin):
    metadata = {"axes": "TYX", "finterval": 0.1, "unit": "um"}
    small, path = culture.movie()[:20, :20, :20], tmp_path / "small.tif"
    tifffile.imwrite(path, small, imagej=True, resolution=(2, 2), metadata=metadata)
    viewer.open(path, plugin=plugin)
    analysed.settle()
    assert [it.name.removesuffix(".tif") for it in viewer.layers][::2] == ["small", "Maximum image"]
    assert {(it.scale[-1], str(it.units[-1])) for it in viewer.layers} == {(0.5, "micrometer")}
    assert viewer.canvas.overlays.scale_bar.visible and analysed.news == ""
    top_left, bottom_right = analysed.on_screen((0, 0), (9.5, 9.5))
    width, height = analysed.canvas.width(), analysed.canvas.height()
    assert (bottom_right - top_left).y() > 0.8 * min(width, height)
    assert bottom_right.y() < height - 30 or bottom_right.x() < width - 160  # the scale bar's room


def test_a_correlogram_is_in_view_after_a_calcium_link(analysed, tmp_path):
    plot = analysed.dock.plots.response
    analysed.on_canvas(at(*CENTRES[[2, 3]].mean(axis=0)))
    frames, cells = np.nonzero(culture.raster())
    spikes = pd.DataFrame({"time_s": (frames + 0.5) / 100, "neuron": cells + 1})
    spikes.to_csv(tmp_path / "spikes.csv", index=False)
    analysed.open(tmp_path / "spikes.csv")
    analysed.click(analysed.dock.shortcut.run)
    analysed.choose(analysed.dock.results.scenes.scene, "links between cells")
    analysed.on_plot(analysed.dock.results.matrix, (3, 4))
    lags, rates = plot.curve.getOriginalDataset()
    (left, right), (low, high) = plot.box.viewRange()
    assert left <= lags.min() < lags.max() <= right < 2 * lags.max()
    assert low <= rates.min() < rates.max() <= high and plot.isVisible()


def test_step_3_leaves_no_tool_armed_and_no_links_hidden(analysed, viewer):
    dock = analysed.dock
    analysed.choose(dock.rois.source, "Draw outlines")
    analysed.click(dock.rois.tools["Ellipse"])
    analysed.reach(dock.traces)
    analysed.on_canvas(at(16, 50), at(20, 54), at(24, 58))
    assert viewer.layers["ROIs"].nshapes == 9
    analysed.type("cell", "4")
    analysed.infer()
    assert drawn_links(viewer.layers["Links"]) == LINKS


def test_ids_that_would_overlap_wait_for_a_zoom(loaded, viewer):
    loaded.choose(loaded.dock.rois.source, "Grid")
    loaded.type("columns", 36)
    loaded.type("rows", 4)
    loaded.click(loaded.dock.rois.make_grid)
    loaded.click(loaded.dock.rois.ids)
    assert 20 < np.sum(viewer.layers["Ids"].text.values != "") < 100
    viewer.scene.camera.zoom *= 4
    loaded.settle()
    assert all(viewer.layers["Ids"].text.values)
