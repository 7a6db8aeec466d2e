"""Step 5: selection, filters, the linked plots, and the dock's size and colours."""

import numpy as np
import pytest
from qtpy.QtGui import QColor

from napari_gml.gui.opening import Opened
from napari_gml.gui.widgets.controls import Fold
from napari_gml.gui.widgets.theme import colors_of
from tests.gui.culture import CENTRES, IDS, LINKS, PIXEL_SIZE, drawn_links
from tests.gui.driver import pause, wait_for
from tests.gui.large import large_analysis


def touching(cell):
    return {pair: sign for pair, sign in LINKS.items() if cell in pair}


def test_clicking_a_cell_shows_its_trace_and_only_its_links(analysed, viewer):
    links, details = viewer.layers["Links"], analysed.dock.results.details
    analysed.on_canvas(CENTRES[5] * PIXEL_SIZE)
    assert drawn_links(links) == touching("6")
    assert details.isVisible() and "Cell 6: inhibitory" in details.about.text()
    assert "Inputs: none" in details.links.text()
    result = analysed.session.result
    assert np.array_equal(details.trace.curve.yData, result.signals.dff[:, 5])
    assert details.trace.ticks.xData[::2] == pytest.approx(np.flatnonzero(result.events[:, 5]) / 10)
    assert viewer.layers["Cells"].border_width.argmax() == 5

    analysed.click(details.exclude)
    analysed.click(details.exclude_time)
    assert analysed.field("exclude_cells").text() == "6"
    assert analysed.field("exclude_times").text() == "0.00-60.00"
    analysed.on_canvas((40, 20), (40, 30), (40, 40))  # a pan is no click
    assert analysed.session.cell == "6"
    analysed.on_canvas((40, 20))
    assert drawn_links(links) == LINKS
    viewer.layers["Cells (out of date)"].selected_data = {2}
    assert drawn_links(links) == touching("3")


def test_filters(analysed, viewer):
    filters, links = analysed.dock.results.filters, viewer.layers["Links"]
    every = links.features.set_index(["source", "target"])
    analysed.choose(filters.sign, "negative (inhibits)")
    assert drawn_links(links) == touching("6")
    analysed.choose(filters.sign, "both")
    analysed.choose(filters.module, "between two")
    assert set(drawn_links(links)) == {("2", "3"), ("6", "7"), ("6", "4")}
    analysed.choose(filters.module, "all")

    analysed.type(filters.sliders["max_length"].entry, 45)
    lengths = {(s, t): np.hypot(*CENTRES[int(s) - 1] - CENTRES[int(t) - 1]) for s, t in LINKS}
    assert set(drawn_links(links)) == {pair for pair in LINKS if PIXEL_SIZE * lengths[pair] <= 45}
    analysed.type(filters.sliders["max_length"].entry, "")
    filters.sliders["min_strength"].handle.setValue(90)
    strong = every["coupling"].abs() >= analysed.session.edge_filter.min_strength
    assert set(drawn_links(links)) == set(every.index[strong]) and 0 < strong.sum() < len(LINKS)
    analysed.type(filters.sliders["min_strength"].entry, 50)
    assert links.nshapes == len(links.features) == 0
    assert "0 of 9 links" in analysed.dock.results.shown.text()


def test_matrix_and_raster_are_linked_to_selection_and_time(analysed, viewer):
    step, events = analysed.dock.results, analysed.session.result.events
    order = np.argsort(analysed.session.result.cells.modules, kind="stable")
    row = {IDS[cell]: place for place, cell in enumerate(order)}
    analysed.on_plot(step.matrix, (row["6"] + 1, row["7"] + 1))
    assert analysed.session.cell == "6" and step.pair.text().startswith("6 → 7: coupling -")
    picture = step.matrix.image.image.astype(int)
    assert (
        picture[row["7"], row["6"], :3].argmax() == 2
        and picture[row["3"], row["2"], :3].argmax() == 0
    )

    analysed.click(step.light_up)
    analysed.on_plot(step.raster, (30, row["3"] + 1))
    assert drawn_links(viewer.layers["Links"]) == touching("3")
    assert viewer.dims.current_step[0] == pytest.approx(300, abs=3)
    assert not viewer.layers["Mean image"].visible  # the movie shows
    for frame in (100, 2000, 2001, 3999):
        viewer.dims.set_current_step(0, frame)
        assert step.raster.time_marker.value() == pytest.approx(frame / 10)
        assert np.array_equal(
            viewer.layers["Firing"].shown, events[frame - 2 : frame + 1].any(axis=0)
        )


def test_thousands_of_links_are_drawn_in_parts_strongest_first(user, viewer):
    analysis = large_analysis(cells=200, links=2500)
    user.dock.workspace.loader.begin(Opened(None, analysis.settings.recording, analysis))
    links, strongest = viewer.layers["Links"], user.dock.results.filters.strongest
    assert links.nshapes == 200
    strongest.setCurrentText("all")
    assert 200 < links.nshapes < 2500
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
            fold.header.setChecked(True)
        analysed.settle()
        assert dock.window().width() <= 1366 and dock.window().height() <= 768
        assert dock.steps.widget().width() <= dock.steps.viewport().width() <= 420, step.title
    for theme in ("light", "dark"):
        viewer.theme = theme
        colors = colors_of(theme)
        for color in (colors.text, colors.muted, colors.warning, colors.error):
            assert min(contrast(color, colors.background), contrast(color, colors.panel)) > 4.5
        assert dock.results.raster.backgroundBrush().color() == QColor(colors.background)
