"""From a movie to a drawn network, by clicks."""

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_gml
from tests.gui import culture
from tests.gui.culture import CENTRES, IDS, LINKS, drawn_links, in_world

SCALE, OFFSET = np.array([0.5, 0.8]), np.array([-30.0, 120.0])


def nearest_cell(point, cells):
    return IDS[np.linalg.norm(cells - point, axis=1).argmin()]


def test_cells_and_arrows_lie_on_a_scaled_offset_image(user, viewer, painted, tmp_path):
    dock = user.dock
    viewer.add_image(
        culture.movie(), scale=(1, *SCALE), translate=(0, *OFFSET), units=("pixel", "um", "um")
    )
    user.settle()
    assert user.field("pixel_size").text() == "0.8"
    assert "frame rate" in dock.load.notes.text()
    assert "frame rate" in dock.traces.extract.tooltip
    user.type("fps", 10)
    assert "ROIs" in dock.traces.extract.tooltip

    expected = CENTRES * SCALE + OFFSET
    user.choose(dock.rois.source, "Click on cells")
    user.type(dock.rois.radius.fields["radius"], 3)
    user.click(dock.rois.start_clicking)
    for centre in expected:
        user.on_canvas(centre)
    user.click(dock.rois.use_points)
    user.extract()
    user.type("high_threshold", 4)
    user.type("low_threshold", 4)
    user.choose("shared_light", "keep")
    user.choose("event_mode", "runs")
    assert user.field("field_mean").isHidden()  # which the default method ignores
    user.choose("method", "gml")
    assert not user.field("field_mean").isHidden()
    user.type("bin_ms", 100)
    user.infer()

    cells, links = viewer.layers["Cells"], viewer.layers["Links"]
    assert list(cells.features["id"]) == IDS
    assert in_world(cells, cells.data) == pytest.approx(expected, abs=0.3)
    assert cells.units == links.units == viewer.layers[0].units[1:]
    looks = {name: (cells.face_color[i], str(cells.symbol[i])) for i, name in enumerate(IDS)}
    (red, triangle), (blue, disc), (grey, square) = (looks[name] for name in ("1", "6", "9"))
    assert red[0] > 2 * max(red[1:3]) and blue[2] > 1.5 * max(blue[:2]) and np.ptp(grey[:3]) == 0
    assert (triangle, disc, square) == ("triangle_up", "disc", "square")

    arrows = {}
    for path, color in zip(links.data, links.edge_color, strict=True):
        tail, tip, *head = in_world(links, path)
        assert np.linalg.norm(np.array(head) - tip, axis=1).max() < 2  # the head is at the tip
        pair = nearest_cell(tail, expected), nearest_cell(tip, expected)
        arrows[pair] = 1 if np.allclose(color, red) else -1 if np.allclose(color, blue) else 0
    assert arrows == drawn_links(links) == LINKS
    by_strength = np.argsort(np.abs(links.features["coupling"]))
    widths = np.array(links.edge_width)[by_strength]
    assert (np.diff(widths) >= 0).all() and widths[-1] > 2 * widths[0]

    user.click(dock.export.results, tmp_path)
    edges = pd.read_csv(tmp_path / "edges.csv", dtype=str)
    assert set(zip(edges["source"], edges["target"], strict=True)) == set(LINKS)
    assert (tmp_path / "network.png").stat().st_size > 10_000
    assert napari_gml.load(tmp_path / "analysis.npz").ids == tuple(IDS)


def test_overlays_follow_the_movie_when_it_is_moved_and_turned(analysed, viewer):
    movie = viewer.layers["movie.tif"]
    movie.translate, movie.scale, movie.rotate = (0, 40, -7), (1, 3, 1.5), 30
    expected = in_world(movie, CENTRES)
    for name in ("Cells", "Links", "ROIs", "Mean image"):
        assert in_world(viewer.layers[name], CENTRES) == pytest.approx(expected, abs=1e-3)
    viewer.reset_view()
    analysed.on_canvas(expected[3])
    assert analysed.session.cell == "4"
    assert analysed.session.result_outdated() == ""


def test_a_rerun_updates_the_same_layers(analysed, viewer):
    analysed.type("exclude_cells", "6")
    links, count = viewer.layers["Links (out of date)"], len(viewer.layers)
    analysed.infer()
    assert (links.name, len(viewer.layers)) == ("Links", count)
    assert drawn_links(links) == {pair: sign for pair, sign in LINKS.items() if sign > 0}
    assert viewer.layers["Cells"].features["type"][5] == "undetermined"


def test_cali_plate_gives_its_authors_traces(user, viewer, shared_data):
    folder = shared_data / "movies" / "cali_plate"
    user.open(folder / "spont_movie.tif")
    user.type("fps", 10)
    user.open_rois(folder / "spont_labels.tif")
    user.extract()
    published = pd.read_csv(folder / "spont_analysis_raw_data.csv", index_col=0).to_numpy()
    assert pytest.approx(published, rel=1e-9) == user.session.traces.raw_traces.T
    user.infer()
    assert len(viewer.layers["Cells"].data) == 4
    assert user.dock.infer.warnings.text()  # 15 seconds are too few


def test_neurofinder_with_its_labels_and_with_a_grid(user, viewer, shared_data):
    folder = shared_data / "movies" / "neurofinder"
    labels, frames = (tifffile.imread(folder / f"{name}_crop.tif") for name in ("labels", "movie"))
    user.open(folder / "movie_crop.tif")
    user.type("fps", 7)
    user.open_rois(folder / "labels_crop.tif")
    user.extract()
    user.infer()
    cells = viewer.layers["Cells"]
    centres = [np.argwhere(labels == int(name)).mean(axis=0) for name in cells.features["id"]]
    assert len(centres) == 96
    assert cells.data == pytest.approx(np.array(centres))

    user.choose(user.dock.rois.source, "Grid")
    user.type("rows", 8)
    user.type("columns", 7)
    user.click(user.dock.rois.make_grid)
    assert user.heading(user.dock.rois) == "56 tiles"
    assert not user.dock.infer.run.enabled
    user.choose("shared_light", "keep")
    user.extract()
    user.choose("shared_light", "remove")  # which a grid's traces cannot do without the movie
    assert user.heading(user.dock.traces) == "out of date"
    user.extract()
    assert user.table("type").count("empty") == user.session.traces.empty.sum() > 0
    user.infer()
    tiles = frames.reshape(600, 8, 28, 7, 32).mean(axis=(2, 4)).reshape(600, 56)
    assert user.session.result.raw_traces == pytest.approx(tiles)
    assert len(cells.data) == len(cells.features) == 56
