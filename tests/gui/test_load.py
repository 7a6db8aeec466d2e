"""Step 1: every way in, and what is said of input that cannot be used."""

import re

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPushButton

from tests.gui import culture
from tests.gui.culture import CENTRES, IDS, LINKS, drawn_links, in_world


def test_every_disabled_button_says_why(user):
    disabled = [button for button in user.dock.findChildren(QPushButton) if not button.isEnabled()]
    assert len(disabled) > 15
    assert all(
        re.search(r" first\.|no ROIs|need a movie|nothing to", b.toolTip()) for b in disabled
    )
    assert all(b.toolTip() or b.isCheckable() for b in user.dock.findChildren(QPushButton))


def test_calibration_is_shown_and_can_be_typed(loaded, viewer):
    assert (loaded.field("fps").text(), loaded.field("pixel_size").text()) == ("10", "2")
    mean, maximum = viewer.layers["Mean image"], viewer.layers["Maximum image"]
    assert mean.data == pytest.approx(culture.movie().mean(axis=0), rel=0.03)
    assert (maximum.data > mean.data).all()
    loaded.type("pixel_size", "0,5")
    assert [tuple(layer.scale[-2:]) for layer in viewer.layers] == [(0.5, 0.5)] * 3
    loaded.type("pixel_size", "")
    assert loaded.field("pixel_size").text() == "2"
    loaded.type("fps", "-3")
    assert "Frame rate is -3.0; it must be from" in loaded.error
    assert loaded.field("fps").text() == "10"


def test_a_typed_pixel_size_rescales_any_movie_layer_and_what_lies_on_it(user, viewer):
    place = {"scale": (1, 2), "translate": (10, 20)}
    movie = viewer.add_image(culture.movie()[:20], units=("pixel", "um", "um"), **place)
    labels = viewer.add_labels(culture.labels(), units=("um", "um"), **place)
    elsewhere = viewer.add_points([(1, 1)], units=("um", "um"))
    user.settle()
    assert "0.5 times as high as wide" in user.dock.load.notes.urgent.text()
    user.type("pixel_size", 3)
    for layer in (movie, labels, viewer.layers["Mean image"]):
        assert in_world(layer, CENTRES) == pytest.approx(CENTRES * (1.5, 3) + (15, 30))
    assert tuple(elsewhere.scale) == (1, 1)

    viewer.layers.clear()
    viewer.add_image(culture.movie()[:20])
    viewer.add_labels(culture.labels())
    user.settle()
    user.type("pixel_size", 3)
    assert {(layer.scale[-1], str(layer.units[-1])) for layer in viewer.layers} == {
        (3, "micrometer")
    }


def test_a_typed_frame_rate_is_not_assumed_for_the_next_movie(user, viewer, tmp_path):
    for name in ("a.npy", "b.npy"):
        np.save(tmp_path / name, culture.movie()[:30])
    user.open(tmp_path / "a.npy")
    user.type("fps", 5)
    user.open(tmp_path / "b.npy")
    assert user.heading(user.dock.load) == "needs the frame rate"
    assert [layer.name for layer in viewer.layers] == ["b.npy", "Mean image", "Maximum image"]


def test_the_user_picks_a_channel(user, viewer, tmp_path):
    frames = np.stack([culture.movie()[:20], culture.movie()[20:40]], axis=1)
    tifffile.imwrite(tmp_path / "two.tif", frames, imagej=True, metadata={"axes": "TCYX"})
    user.open(tmp_path / "two.tif")
    assert user.session.recording is None
    user.choose(user.dock.load.part, "channel 2")
    assert np.array_equal(user.session.movie.frames[:], frames[:, 1])
    user.type("channel", 1)
    assert np.array_equal(viewer.layers[0].data[:], frames[:, 0])

    viewer.layers.clear()
    viewer.open(tmp_path / "two.tif", plugin="napari-gml")
    user.settle()
    user.choose(user.dock.load.layer, "two.tif, channel 1")
    assert np.array_equal(user.session.movie.frames[:], frames[:, 0])
    assert not viewer.layers["two.tif, channel 2"].visible


def test_the_user_picks_a_sheet(user, tmp_path):
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        for name, cells in (("day 1", 3), ("day 2", 5)):
            events = culture.raster()[:200, :cells].astype(int)
            pd.DataFrame(events).add_prefix("c").to_excel(book, sheet_name=name, index=False)
    user.open(tmp_path / "two.xlsx")
    user.choose(user.dock.load.part, "day 2")
    assert len(user.session.table.cells) == 5


def test_a_layer_from_naparis_own_reader_keeps_the_files_calibration(user, viewer, files):
    viewer.open(files / "movie.tif", plugin="napari")
    user.settle()
    assert (user.field("fps").text(), user.field("pixel_size").text()) == ("10", "2")


def test_bad_files_get_a_plain_message(user, tmp_path):
    tifffile.imwrite(tmp_path / "<b>still.tif", culture.movie()[0])
    (tmp_path / "analysis.npz").write_bytes(b"PK\x03\x04 cut off")
    for name, words in (("<b>still.tif", "single image"), ("analysis.npz", "damaged")):
        user.open(tmp_path / name, fails=True)
        assert name in user.error and words in user.error and "Traceback" not in user.error
    assert user.dock.status.error.textFormat() == Qt.TextFormat.PlainText


def test_an_event_table_is_drawn_in_a_layout_and_then_at_its_positions(user, viewer, tmp_path):
    pd.DataFrame(culture.raster().astype(int), columns=[f"c{i}" for i in IDS]).to_csv(
        tmp_path / "events.csv", index=False
    )
    places = {"id": [f"c{i}" for i in IDS], "y": CENTRES[:, 0], "x": CENTRES[:, 1]}
    pd.DataFrame(places).to_csv(tmp_path / "places.csv", index=False)
    user.open(tmp_path / "events.csv")
    assert "frame rate" in user.dock.infer.run.tooltip
    user.type("fps", 10)
    user.choose("method", "gml")
    user.infer()
    cells = viewer.layers["Cells"]
    assert drawn_links(viewer.layers["Links"]) == {
        (f"c{s}", f"c{t}"): v for (s, t), v in LINKS.items()
    }
    assert not viewer.canvas.overlays.scale_bar.visible  # a layout has no scale
    assert viewer.dims.nsteps[0] == culture.FRAMES

    user.click(user.dock.load.positions, tmp_path / "places.csv")
    assert "positions have changed" in user.dock.results.outdated.text()
    user.infer()
    assert in_world(cells, cells.data) == pytest.approx(CENTRES)
    left, *_, right = sorted(place.x() for place in user.on_screen(*CENTRES))
    assert 0 < left < 0.1 * user.canvas.width() < 0.9 * user.canvas.width() < right
    user.type("pixel_size", 3)
    assert in_world(cells, cells.data) == pytest.approx(3 * CENTRES)


def test_spike_times_need_no_frame_rate(user, viewer, tmp_path):
    frames, cells = np.nonzero(culture.raster())
    spikes = pd.DataFrame({"time_s": (frames + 0.5) / 100, "neuron": cells + 1})
    spikes.to_csv(tmp_path / "spikes.csv", index=False)
    user.open(tmp_path / "spikes.csv")
    user.choose("method", "gml")
    user.infer()
    assert drawn_links(viewer.layers["Links"]) == LINKS
    user.type("cell", "2")
    times, heights = user.reach(user.dock.plots.stack).ticks.getData()
    second_row = times[np.round(heights) == -1][::2]
    assert second_row == pytest.approx(spikes["time_s"][spikes["neuron"] == 2])


def test_spikes_listed_twice_are_corrected_or_left(user, tmp_path):
    times_s = np.random.default_rng(0).uniform(0.1, 0.5, 600).cumsum()
    spikes = pd.DataFrame({"time_s": times_s, "neuron": np.arange(600) % 3})
    pd.concat([spikes, spikes]).sort_values("time_s").to_csv(tmp_path / "twice.csv", index=False)
    user.open(tmp_path / "twice.csv")
    assert len(user.session.traces.spikes.times_s) == 600
    assert "corrected" in user.dock.plots.artefacts.text()
    user.choose("artefacts", "warn")
    assert len(user.session.traces.spikes.times_s) == 1200 and user.dock.traces.notes.urgent.text()
