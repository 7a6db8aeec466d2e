"""One selected cell, the table of cells, known types, stimuli and the evidence for a link."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication, QToolTip

from napari_gml import pipeline
from napari_gml.settings import Settings
from tests.gui import culture
from tests.gui.culture import CENTRES, IDS, LINKS, at, drawn_links
from tests.gui.driver import NO_KEY, SHIFT

MARKS = "Selected and rejected"


def marked(viewer, symbol):
    """The cells that carry a ring ("disc") or a cross ("x")."""
    layer = viewer.layers[MARKS]
    points = layer.data[[str(it) == symbol for it in layer.symbol]]
    distances = np.linalg.norm(points[:, None] - CENTRES, axis=2)
    return sorted(IDS[row.argmin()] for row in distances if row.min() < 0.5)


def test_one_cell_is_selected_everywhere(analysed, viewer):
    dock, links = analysed.dock, viewer.layers["Links"]
    dff = analysed.session.traces.signals.dff

    def assert_selected(name):
        assert marked(viewer, "disc") == [name] and analysed.field("cell").text() == name
        assert drawn_links(links) == {pair: sign for pair, sign in LINKS.items() if name in pair}
        plotted = analysed.reach(dock.plots.trace).curve.yData
        assert np.array_equal(plotted, dff[:, IDS.index(name)])
        (row,) = analysed.reach(dock.cells.table).selectionModel().selectedRows()
        assert row.data() == name
        assert analysed.reach(dock.results.details).about.text().startswith(f"Cell {name}:")

    analysed.on_canvas(at(*CENTRES[5]))
    assert_selected("6")
    assert "Cell 6: inhibitory" in dock.results.details.about.text()
    analysed.on_row("4")
    assert_selected("4")
    degrees = viewer.layers["Cells"].features.set_index("id").loc["4"]
    assert f"Inputs:</b> {degrees['in_degree']}<" in dock.results.details.links.text()
    assert f"Outputs:</b> {degrees['out_degree']}<" in dock.results.details.links.text()
    analysed.on_plot(dock.plots.stack, (20, -1))
    assert_selected("2")

    layer = viewer.layers["ROIs"]
    analysed.reach(dock.rois)
    viewer.layers.selection.active = layer
    for cell, mode in enumerate(("pan_zoom", "select", "direct", "add_ellipse", "add_rectangle")):
        layer.mode = mode
        analysed.on_canvas(at(*CENTRES[cell] + [2, 2]))  # in the ROI, beside the symbol
        assert analysed.session.selection == (IDS[cell],)
    analysed.on_canvas(at(20, 55))  # a stray click with a drawing tool
    assert layer.nshapes == 9 and not dock.toolbar.undo.enabled
    layer.mode = "select"
    analysed.key(Qt.Key.Key_J)
    assert set(layer.selected_data) == {5}  # so that Delete removes the ROI that is ringed

    layer.mode = "pan_zoom"
    analysed.on_canvas(at(38, 20), at(38, 25), at(38, 30))  # a pan is no click
    assert analysed.session.cell == "6"
    analysed.on_canvas(at(38, 20))
    assert drawn_links(links) == LINKS and marked(viewer, "disc") == []


def test_hovering_and_labels_give_the_id_not_the_index(analysed, viewer):
    layer = viewer.layers["ROIs"]
    layer.remove([0, 1])
    analysed.click(analysed.dock.rois.ids)
    ids = viewer.layers["Ids"]
    assert list(ids.text.values) == IDS[2:] and ids.data == pytest.approx(CENTRES[2:])
    assert layer.get_status(at(*CENTRES[6]), world=True)["value"] == "id 7"
    (place,), none = analysed.on_screen(at(*CENTRES[6])), Qt.MouseButton.NoButton
    hover = QMouseEvent(QEvent.Type.MouseMove, place, place, none, none, NO_KEY)
    QApplication.sendEvent(analysed.canvas, hover)
    analysed.settle()
    assert "Cell 7" in QToolTip.text()


def test_the_table_sorts_steps_and_rejects(analysed, viewer):
    step, traces = analysed.dock.cells, analysed.session.traces
    events = dict(zip(IDS, traces.events.sum(axis=0), strict=True))
    assert analysed.table("area") == ["29"] * 9
    peaks = np.percentile(traces.signals.dff, 99.5, axis=0)
    shown = np.array(analysed.table("snr"), float)
    assert shown == pytest.approx(peaks / traces.signals.noise, rel=0.1)
    assert analysed.table("type")[5] == "inhibitory"

    analysed.sort_by("events")
    order = sorted(IDS, key=events.get)
    assert analysed.table("id") == order and order[0] == culture.SILENT
    assert analysed.table("events") == [f"{events[name]:,}" for name in order]
    analysed.on_row(order[0])
    for key in (Qt.Key.Key_J, Qt.Key.Key_Down, Qt.Key.Key_Delete):
        analysed.key(key, on=step.table)
    for key in (Qt.Key.Key_K, Qt.Key.Key_Q):
        analysed.key(key)
    assert analysed.session.excluded == [order[2], order[1]] and viewer.layers["ROIs"].nshapes == 9
    assert marked(viewer, "x") == sorted(order[1:3])
    analysed.click(step.reject)  # takes it back
    assert analysed.table("type")[1:3].count("rejected") == 1

    analysed.choose(step.measure, "events")
    analysed.type("reject_at", events[order[4]])
    assert step.reject_many.text == "Reject 3 cells"
    analysed.click(step.reject_many)
    assert set(analysed.field("exclude_cells").text().split(", ")) == set(order[:4])
    analysed.undo(on=step.table)
    assert analysed.session.excluded == [order[2]]
    analysed.sort_by("events")
    assert analysed.table("id")[-1] == culture.SILENT


def test_a_click_on_a_link_shows_its_evidence(analysed, tmp_path):
    plots, result = analysed.dock.plots, analysed.session.result
    analysed.on_canvas(at(*CENTRES[[2, 3]].mean(axis=0)))
    assert plots.link_title.text().startswith("3 → 4") and plots.response.isVisible()
    for curve, cell in zip(plots.pair.curves, (2, 3), strict=True):
        assert np.corrcoef(curve.yData, result.signals.dff[:, cell])[0, 1] > 0.9999
    lags, values = plots.response.curve.getData()
    after = np.argmin(np.abs(lags - 0.1))
    assert values[after] > plots.response.high.yData[after]
    analysed.click(plots.save, tmp_path / "link.svg")
    assert "3 → 4" in (tmp_path / "link.svg").read_text(encoding="utf-8")

    analysed.viewer.window.remove_dock_widget(plots)
    analysed.settle()
    analysed.on_canvas(at(*CENTRES[[5, 6]].mean(axis=0)))  # brings the plots back
    assert plots.link_title.text().startswith("6 → 7") and plots.response.isVisible()
    assert plots.response.curve.yData[after] < plots.response.low.yData[after]


def test_known_types_and_stimuli_reach_the_fit(analysed, viewer, files, tmp_path):
    dock, panel, session = analysed.dock, analysed.dock.cells.types, analysed.session
    (tmp_path / "types.csv").write_text("id,type\n1,excitatory\n")
    analysed.click(panel.open_file, tmp_path / "types.csv")
    assert analysed.table("type")[0] == "excitatory (given)"
    assert "known types have changed" in dock.results.outdated.text()

    marker = 10 + 90 * np.isin(culture.labels(), [6, 9]) + culture.labels()
    viewer.add_image(marker, name="tdTomato", scale=(2, 2), units=("um", "um"), visible=False)
    analysed.choose(panel.image, "tdTomato")
    analysed.click(panel.measure)
    assert analysed.table("marker")[4:6] == ["15", "106"]
    assert 18 < float(analysed.field("marker_threshold").text()) < 106
    analysed.click(panel.apply)
    analysed.on_canvas(at(*CENTRES[1]))
    analysed.on_canvas(at(*CENTRES[2]), keys=SHIFT)
    analysed.click(panel.mark["excitatory"])
    given = {"6": -1, "9": -1, "2": 1, "3": 1}
    assert session.given_types == given

    analysed.choose("method", "gml-laplace")
    (tmp_path / "late.csv").write_text("time_s\n5000\n")
    analysed.click(dock.infer.open_stimuli, tmp_path / "late.csv", fails=True)
    (tmp_path / "stimuli.csv").write_text("time_s,duration_s\n10,2\n30,1\n")
    analysed.click(dock.infer.open_stimuli, tmp_path / "stimuli.csv")
    assert dock.plots.raster.isVisible()
    assert dock.plots.raster.bands("stimuli").tolist() == [[10, 12], [30, 31]]
    analysed.click(dock.plots.exclude_time)
    assert dock.plots.raster.bands("excluded").tolist() == [[0, 60]]
    analysed.infer()
    result = session.result
    assert list(result.stimuli.times_s) == [10, 30] and not session.result_outdated()
    assert list(result.cells.given_types) == [given.get(name, 0) for name in IDS]
    assert "Inhibitory,&nbsp;given" in analysed.reach(dock.results).legend.text()
    analysed.type("cell", "3")
    assert "Cell 3: excitatory (given)" in analysed.reach(dock.results.details).about.text()

    analysed.click(dock.export.results, tmp_path / "out")
    settings = Settings.from_json((tmp_path / "out" / "settings.json").read_bytes())
    again = pipeline.run(files / "movie.tif", settings)
    assert np.array_equal(again.network.couplings, result.network.couplings)


def test_the_marker_can_be_another_channel_of_the_movie(user, files, tmp_path):
    panel, frames = user.dock.cells.types, culture.movie()[:20]
    marker = np.broadcast_to(500 * (culture.labels() == 4), frames.shape).astype(np.uint16)
    two = np.stack([frames, marker], axis=1)
    tifffile.imwrite(tmp_path / "two.tif", two, imagej=True, metadata={"axes": "TCYX"})
    user.open(tmp_path / "two.tif")
    user.choose(user.dock.load.part, "channel 1")
    user.open_rois(files / "labels.tif")
    user.click(panel.measure)
    user.choose(panel.below, "excitatory")
    user.click(panel.apply)
    assert user.session.given_types == dict.fromkeys(IDS, 1) | {"4": -1}
