"""The manifest, the reader, and taking up saved work."""

import shutil
from dataclasses import replace
from pathlib import Path

import npe2
import numpy as np
import pytest
from napari.components import ViewerModel

import napari_gml
from napari_gml.errors import InputError
from napari_gml.gui.plugin.reader import get_reader, read
from napari_gml.io.archive import save_analysis
from napari_gml.io.movies import MOVIE_SUFFIXES
from tests.gui import culture
from tests.gui.culture import CENTRES, IDS, LINKS, PIXEL_SIZE, drawn_links, in_world
from tests.gui.driver import User, pause, replying

MANIFEST = Path(__file__).parents[2] / "napari.yaml"


def test_the_manifest_is_valid_and_lists_every_movie_format():
    manifest = npe2.PluginManifest.from_file(MANIFEST)
    manifest.validate_imports()
    (reader,) = manifest.contributions.readers
    assert {f"*{suffix}" for suffix in MOVIE_SUFFIXES} < set(reader.filename_patterns)


def test_the_reader_needs_no_window_and_leaves_other_files_alone(files, tmp_path):
    model = ViewerModel()
    (layer,) = model.open(files / "movie.tif", plugin="napari-gml")
    assert not isinstance(layer.data, np.ndarray)
    assert np.array_equal(layer.data[17], culture.movie()[17])
    assert tuple(layer.scale[1:]) == (PIXEL_SIZE, PIXEL_SIZE)
    np.savez(tmp_path / "other.npz", values=np.zeros(3))
    assert get_reader(str(tmp_path / "other.npz")) is None
    with pytest.raises(InputError, match="single image"):
        read(str(files / "labels.tif"))


def test_dropping_an_analysis_restores_it_though_the_movie_has_moved(viewer, files, tmp_path):
    saved = napari_gml.load(files / "results" / "analysis.npz")
    ids = ("=1+1", "<b>", *IDS[2:])
    renamed = {"cells": replace(saved.cells, ids=ids), "rois": replace(saved.rois, ids=ids)}
    save_analysis(tmp_path / "kept.npz", replace(saved, source="/gone/day1.tif", **renamed))
    added = viewer.open(tmp_path / "kept.npz", plugin="napari-gml")
    pause(0.2)
    assert len(viewer.window.dock_widgets) == 2  # the steps, and the plots
    user = User(viewer)
    assert all(layer in viewer.layers for layer in added)
    cells = viewer.layers["Cells"]
    assert tuple(cells.features["id"]) == tuple(viewer.layers["ROIs"].features["id"]) == ids
    assert in_world(cells, cells.data) == pytest.approx(CENTRES * PIXEL_SIZE)
    assert np.array_equal(viewer.layers["Mean image"].data, saved.summary.mean)
    assert user.field("method").currentText() == "gml" and user.field("bands").text() == "2"
    assert user.session.settings == saved.settings and not user.session.result_outdated()
    assert "Locate" in user.dock.traces.extract.tooltip
    user.infer()
    assert np.array_equal(user.session.result.network.couplings, saved.network.couplings)

    np.save(tmp_path / "short.npy", culture.movie()[:50])
    user.click(user.dock.load.locate, tmp_path / "short.npy", fails=True)
    user.click(user.dock.load.locate, files / "movie.tif")
    assert viewer.layers[0].name == "movie.tif" and not user.session.result_outdated()
    user.extract()
    assert np.array_equal(user.session.traces.raw_traces, saved.raw_traces)


def test_a_movie_that_moved_with_its_results_is_found(user, files, tmp_path):
    saved = napari_gml.load(files / "results" / "analysis.npz")
    save_analysis(tmp_path / "results" / "analysis.npz", replace(saved, source=r"D:\lab\movie.tif"))
    shutil.copy(files / "movie.tif", tmp_path)
    user.open(tmp_path / "results")
    assert Path(user.session.movie.source) == tmp_path / "movie.tif"


def test_a_new_dock_takes_up_the_last_ones_result(analysed, viewer, files):
    analysed.type("exclude_cells", "8")
    analysed.infer()
    with replying("Cancel"):
        viewer.open(files / "movie.tif", plugin="napari-gml")
        analysed.settle()
    assert "Movie layer" in analysed.dock.status.news.text()
    count = len(viewer.layers) - 1  # the marks go with their dock
    viewer.window.remove_dock_widget(analysed.dock)
    again = User(viewer)
    assert again.session.result is analysed.session.result and len(viewer.layers) == count
    assert again.field("exclude_cells").text() == "8"
    again.type("cell", "4")
    assert again.session.unsaved and again.dock.workspace.saver.offer is None
    assert set(drawn_links(viewer.layers["Links"])) == {("3", "4"), ("6", "4")} < set(LINKS)


def test_deleting_every_layer_starts_afresh(analysed, viewer):
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    analysed.settle()
    assert len(viewer.layers) == 0 and analysed.session.result is None
    viewer.add_image(culture.movie()[:30])
    analysed.settle()
    assert analysed.session.movie.frames.shape == (30, *culture.SHAPE)
    assert analysed.heading(analysed.dock.load) == "needs the frame rate"


def test_the_sample_comes_with_its_rois(user, viewer):
    movie, rois = viewer.open_sample("napari-gml", "culture")
    user.settle()
    assert user.session.movie.frames.shape == movie.data.shape
    assert rois.nshapes == len(user.session.demo.culture.cell_types) == len(user.session.rois)
    assert user.dock.traces.extract.enabled
