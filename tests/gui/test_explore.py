"""Findings: selection, filters, the linked plots, and the dock's size and colours."""

from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import QPoint
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QLineEdit, QSlider

import napari_gml
from napari_gml.figures.edges import DEFAULT_STRONGEST
from napari_gml.gui.opening import Opened, opened_analysis
from napari_gml.gui.widgets.controls import Fold
from napari_gml.gui.widgets.theme import colors_of
from tests.gui.culture import CENTRES, IDS, LINKS, PIXEL_SIZE, drawn_links
from tests.gui.driver import drag, pause, wait_for
from tests.gui.large import large_analysis


def touching(cell):
    return {pair: sign for pair, sign in LINKS.items() if cell in pair}


def test_filters(analysed, viewer):
    filters, links = analysed.dock.results.filters, viewer.layers["Links"]
    every = links.features.set_index(["source", "target"])
    analysed.choose(filters.sign, "negative (inhibits)")
    assert drawn_links(links) == touching("6")
    analysed.choose(filters.sign, "both")
    analysed.choose(filters.module, "between two")
    assert set(drawn_links(links)) == {("2", "3"), ("6", "7"), ("6", "4")}
    analysed.choose(filters.module, "all")

    analysed.type(filters.sliders["max_length"].findChild(QLineEdit), 45)
    lengths = {(s, t): np.hypot(*CENTRES[int(s) - 1] - CENTRES[int(t) - 1]) for s, t in LINKS}
    assert set(drawn_links(links)) == {pair for pair in LINKS if PIXEL_SIZE * lengths[pair] <= 45}
    track = filters.sliders["max_length"].findChild(QSlider)
    handle = QPoint(int(track.width() * 45 / track.maximum()), track.height() // 2)
    drag(track, handle, handle + QPoint(20, 0), handle + QPoint(500, 0))
    assert drawn_links(links) == LINKS
    strength = filters.sliders["min_strength"]
    places = [control.mapTo(analysed.dock, QPoint()) for control in filters.sliders.values()]
    strength.setValue(0.9 * strength.maximum())
    strong = every["coupling"].abs() >= analysed.session.edge_filter.min_strength
    assert set(drawn_links(links)) == set(every.index[strong]) and 0 < strong.sum() < len(LINKS)
    analysed.choose(filters.sign, "negative (inhibits)")
    analysed.choose(filters.module, "within one")
    analysed.type(filters.sliders["min_length"].findChild(QLineEdit), 70)
    assert places == [it.mapTo(analysed.dock, QPoint()) for it in filters.sliders.values()]
    assert links.nshapes == len(links.features) == 0
    assert "0 of 9 links" in analysed.dock.results.shown.text()


def test_matrix_and_raster_are_linked_to_selection_and_time(analysed, viewer):
    step, events = analysed.dock.results, analysed.session.result.events
    plots = analysed.dock.plots
    order = np.argsort(analysed.session.result.cells.modules, kind="stable")
    row = {IDS[cell]: place for place, cell in enumerate(order)}
    analysed.on_plot(step.matrix, (row["6"] + 1, row["7"] + 1))
    assert analysed.session.cell == "6" and plots.link_title.text().startswith("6 → 7: coupling -")
    picture = step.matrix.image.image.astype(int)
    assert (
        picture[row["7"], row["6"], :3].argmax() == 2
        and picture[row["3"], row["2"], :3].argmax() == 0
    )

    analysed.click(step.light_up)
    analysed.on_plot(plots.raster, (30, row["3"] + 1))
    assert drawn_links(viewer.layers["Links"]) == touching("3")
    assert viewer.dims.current_step[0] == pytest.approx(300, abs=3)
    assert viewer.layers["Mean image"].visible  # and so stays the figure's background
    for frame in (100, 2000, 2001, 3999):
        viewer.dims.set_current_step(0, frame)
        assert plots.raster.time_marker.value() == pytest.approx(frame / 10)
        assert np.array_equal(
            viewer.layers["Firing"].border_color[:, 3] > 0,
            events[frame - 2 : frame + 1].any(axis=0),
        )
    assert not viewer.layers["Mean image"].visible  # the slider itself shows the movie


def test_what_the_fit_says_of_itself_is_shown_with_its_links(user, viewer, files):
    saved, first = napari_gml.load(files / "results"), np.arange(9) == 0
    network = replace(
        saved.network,
        link_probability=0.8 * saved.network.links,
        delays_s=np.where(saved.network.links, 0.035, 0),
        cell_types=np.where(first, 0, saved.network.cell_types),
        type_reasons=("It has too few outputs.", *[""] * 8),
    )
    signals = replace(saved.signals, shared_light=np.arange(9) / 10, empty=np.arange(9) == 8)
    verdict = replace(saved.verdict, failed_controls=("Halves disagree; try --bin-ms.",))
    cells = replace(saved.cells, tiles=True)
    analysis = replace(saved, network=network, signals=signals, verdict=verdict, cells=cells)
    user.dock.workspace.loader.begin(opened_analysis(analysis))
    step = user.reach(user.dock.results)
    assert not viewer.layers["Links"].visible and "not supported" in step.headline.text()
    user.choose(step.scenes.scene, "links between tiles")
    user.type("cell", "1")
    assert step.false_links.text() == "About 2 of the 9 links are expected to be false."
    assert viewer.layers["Links"].visible
    assert step.limits.text().startswith("Halves disagree; try “Time bin”.")
    assert step.shown.text().startswith("3 of 9 links shown")
    assert step.details.about.text().startswith("Tile 1: undetermined. It has too few outputs.")
    assert "35&nbsp;ms" in step.details.links.text()
    assert list(viewer.layers["Links"].features["delay_ms"]) == pytest.approx([35] * 3)
    assert "Empty&nbsp;tiles&nbsp;(1)" in step.legend.text()
    assert list(viewer.layers["Cells"].face_color[:, 3] == 0) == list(signals.empty)
    assert list(viewer.layers["ROIs"].edge_color[:, 3] < 1) == list(signals.empty)
    assert user.table("shared")[:3] == ["0", "10", "20"] and user.table("type")[8] == "empty"

    user.reach(step.details)
    step.details.links.linkActivated.emit("5-0")
    assert user.dock.plots.link_title.text().startswith("6 → 1")


def test_thousands_of_links_are_drawn_in_parts_strongest_first(user, viewer):
    analysis = large_analysis(cells=200, links=2500)
    user.dock.workspace.loader.begin(Opened(None, analysis.settings.recording, analysis))
    links, strongest = viewer.layers["Links"], user.dock.results.filters.strongest.native
    assert links.nshapes == DEFAULT_STRONGEST
    strongest.setCurrentText("all")
    assert DEFAULT_STRONGEST < links.nshapes < 2500
    wait_for(lambda: links.nshapes == 2500)
    sources, targets = analysis.network.edges()
    assert list(drawn_links(links)) == [
        (str(s), str(t)) for s, t in zip(sources, targets, strict=True)
    ]
    tips = np.array([path[1] for path in links.data])
    assert np.linalg.norm(tips - analysis.cells.positions_px[targets], axis=1).max() < 20

    strongest.setCurrentText("the strongest 2,000")
    strongest.setCurrentText("the strongest 50")
    pause(0.1)
    assert links.nshapes == 50


def contrast(one, other):
    def luminance(name):
        rgb = np.array(QColor(name).getRgbF()[:3])
        return np.where(rgb < 0.04, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4) @ [
            0.21,
            0.72,
            0.07,
        ]

    dark, light = sorted([luminance(one), luminance(other)])
    return (light + 0.05) / (dark + 0.05)


def test_the_dock_fits_a_small_screen_and_reads_in_both_themes(analysed, viewer):
    dock = analysed.dock
    for step in dock.steps.sections:
        analysed.reach(step)
        for fold in step.findChildren(Fold):
            fold.expand()
        analysed.settle()
        assert dock.window().width() <= 1366 and dock.window().height() <= 768
        assert dock.steps.widget().width() <= dock.steps.viewport().width() <= 420, step.title
    for theme in ("light", "dark"):
        viewer.theme = theme
        colors = colors_of(theme)
        for color in (colors.text, colors.muted, colors.warning, colors.error, colors.selected):
            assert min(contrast(color, colors.background), contrast(color, colors.panel)) > 4.5
        assert dock.plots.raster.backgroundBrush().color() == QColor(colors.background)
