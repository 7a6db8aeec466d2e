"""What makes a figure final: its options, its width, and what no option hides."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.path import Path
from matplotlib.text import Text

from napari_gml.errors import InputError
from napari_gml.figures.composed import composed_figure
from napari_gml.figures.edges import EdgeFilter
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.panels import CAPTIONS, panel_makers, panels_of
from napari_gml.figures.paper import journal_style
from napari_gml.figures.raster import raster_figure
from napari_gml.figures.style import BLUE, cell_looks
from napari_gml.figures.traces import traces_figure
from napari_gml.figures.view import OverlayView
from napari_gml.model.network import Chance
from napari_gml.model.recording import Truth
from napari_gml.model.signals import Signals
from napari_gml.validation.measures import summarise
from napari_gml.validation.truth import score
from tests.export import examples
from tests.export.examples import IDS, MODULES, POSITIONS
from tests.export.svg import Svg, style


def drawn(analysis=None, draw=overlay_figure, **view):
    return Svg(draw(analysis or examples.movie_analysis(), OverlayView(**view)))


def test_every_panel_is_85_mm_wide_with_all_its_text_on_the_page():
    analysis = replace(examples.culture_analysis(), stimuli=examples.spike_analysis().stimuli)
    scores = score(analysis.network, Truth(analysis.network.links.T.astype(np.int8)))
    panels = list(panels_of(analysis, OverlayView(width_mm=85), summarise(analysis), scores))
    assert {panel.name for panel in panels} == set(CAPTIONS) - {"rates"}
    for panel in panels:
        figure = panel.figure
        assert 25.4 * figure.get_figwidth() == pytest.approx(85), panel.name
        with journal_style():
            figure.draw_without_rendering()
            boxes = [axes.get_tightbbox() for axes in figure.axes]
            boxes += [artist.get_window_extent() for artist in (*figure.texts, *figure.legends)]
        page = figure.bbox.padded(1)
        assert all(page.contains(*box.min) and page.contains(*box.max) for box in boxes), panel.name
        assert min(text.get_size() for text in figure.findobj(Text)) >= 5.5


@pytest.mark.parametrize("name", ["network", "matrix", "composed"])
def test_failures_show_with_the_caption_off(name):
    analysis = examples.movie_analysis()
    verdict = replace(analysis.verdict, failed_controls=("Links survive a jitter.",))
    view = OverlayView(show_caption=False)
    svg = Svg(panel_makers(replace(analysis, verdict=verdict), view)[name]())
    assert svg.find("caption") is None
    assert svg.words("failures") == "Links survive a jitter. Failed check: time-shifted control."


def test_with_no_caption_a_figure_still_says_that_links_are_left_out():
    analysis = replace(examples.movie_analysis(), checks=None)
    svg = drawn(analysis, show_caption=False, edges=EdgeFilter(strongest=2))
    assert (
        svg.words("remark") == "2 of 6 links; types are weak evidence"
        and svg.find("failures") is None
    )


def test_a_crop_shows_its_pixels_at_a_true_scale():
    svg = drawn(crop=(-20, 1.5, 18.5, 26.5))
    ((bar, _),) = svg.paths("scale-bar")
    expected = (POSITIONS[0, ::-1] - [1.5, -0.5]) * svg.width / 25
    np.testing.assert_allclose(svg.markers("cells-excitatory")[0], expected, atol=0.01)
    row, column = np.rint(svg.on_image(expected[None])[0]).astype(int)
    assert (svg.pixels("image")[row, column] == drawn().pixels("image")[5, 6]).all()
    assert svg.words("scale-label") == "10 µm"
    assert np.ptp(svg.on_image(bar)[:, 1]) == pytest.approx(4, abs=0.01)
    assert "Cropped to 2 of 5 cells" in svg.words("caption")
    assert "Cropped" not in drawn(crop=(-99, -99, 99, 99)).words("caption")


def test_labels_can_be_turned_on_and_off():
    assert set(IDS) <= set(drawn(show_ids=True).texts)
    assert not set(IDS) & set(drawn(examples.spike_analysis(), show_ids=False).texts)
    assert set(IDS) & set(drawn(show_ids=True, crop=(0, 0, 18, 26)).texts) == {IDS[0], IDS[4]}


def test_a_modules_outline_holds_its_cells():
    svg = drawn(show_modules=True)
    for name, (vertices, _) in zip(("<i>2", "<i>10"), svg.paths("modules"), strict=True):
        inside = Path(svg.on_image(vertices)).contains_points(POSITIONS)
        assert inside.tolist() == [module == name for module in MODULES] and name in svg.texts
    assert drawn(examples.spike_analysis(), show_modules=True).paths("modules") == []


@pytest.mark.parametrize("width_mm", [40, 180])
def test_the_legend_shows_each_colour_shape_and_width_that_is_drawn(width_mm):
    svg = drawn(width_mm=width_mm)
    lines = svg.paths("edges")
    keys = [group.find("{*}path") for group in svg.find("legend") if "patch" in group.get("id")]
    shapes = {(style(key)["stroke"], key.get("d").count("L") + 1) for key in keys[:3]}
    assert shapes == {(look["stroke"], len(vertices)) for vertices, look in lines}
    widths = sorted({float(look["stroke-width"]) for _, look in lines})
    assert sorted(float(style(key)["stroke-width"]) for key in keys[3:]) == widths
    assert widths[0] >= 0.25 and widths[1] > 2 * widths[0] and widths[2] > 2 * widths[1]
    assert {"Positive, direction unknown", "|Coupling| 0.47 to 0.84"} <= set(drawn().texts)


def test_tiles_given_types_and_false_links_are_named_and_empty_tiles_are_hollow():
    analysis = examples.movie_analysis()
    analysis = replace(
        analysis,
        cells=replace(analysis.cells, tiles=True),
        signals=replace(analysis.signals, empty=np.arange(5) == 3),
        network=replace(analysis.network, types_given=np.arange(5) == 2, chance=Chance(2.0)),
        settings=analysis.settings.updated(exclude_cells=IDS[1]),
    )
    svg, looks = drawn(analysis), cell_looks(analysis)
    for label in ("Excitatory tiles (2)", "Inhibitory tiles, given (1)", "Empty tiles (1)"):
        assert label in svg.texts
    for name, cell in {"inhibitory-given": 2, "empty": 3, "excluded": 1}.items():
        found = svg.on_image(svg.markers(f"cells-{name}"))
        np.testing.assert_allclose(found, POSITIONS[[cell]], atol=0.01)
    assert looks.faces[3, 3] == 0 and to_hex(looks.borders[2]) == to_hex(BLUE)
    assert "tiles of a grid" in svg.words("caption")
    assert analysis.network.false_links_statement in svg.words("caption")


def test_traces_are_the_chosen_cells_on_the_scale_of_their_bar():
    analysis = examples.movie_analysis()
    view = OverlayView(trace_cells=(IDS[2], IDS[0]), time_range_s=(1, 3))
    (axes,) = traces_figure(analysis, view).axes
    lines = {line.get_gid(): line for line in axes.lines}
    for row, cell in enumerate((2, 0)):
        times_s, values = lines[f"trace-{row}"].get_data()
        np.testing.assert_allclose(times_s, np.arange(10, 31) / 10)
        expected = analysis.signals.dff[10:31, cell]
        np.testing.assert_allclose(values - axes.get_yticks()[row], expected, atol=1e-6)
    np.testing.assert_allclose(lines["events-0"].get_xdata(), [1.6, 2.4])
    assert [label.get_text() for label in axes.get_yticklabels()] == ["$x$ (I)", "=1+1 (E)"]
    assert axes.texts[0].get_text() == f"{np.ptp(lines['scale-bar'].get_ydata()):g} ΔF/F"


def test_the_default_traces_are_the_clearest_and_a_long_one_keeps_its_peak():
    analysis, dff = examples.large_analysis(30, 50), np.zeros((30_000, 30), np.float32)
    dff[:, 20:], dff[12_345, 20] = 0.1, 3.0
    signals = Signals(dff, dff, *np.ones((3, 30)), fps=100.0)
    analysis = replace(analysis, signals=signals, events=dff > 1)
    figure = traces_figure(analysis)
    labels = [label.get_text().split()[0] for label in figure.axes[0].get_yticklabels()]
    assert labels == [str(cell) for cell in range(21, 31)]
    times_s, values = figure.axes[0].lines[0].get_data()
    assert len(values) <= 4000 and times_s[values.argmax()] == 123.45
    assert "10 of 30 cells: those clearest" in figure.texts[0].get_text()


def test_stimuli_are_marked_at_their_times():
    figure = raster_figure(examples.spike_analysis())
    marks = {line.get_gid(): line.get_xdata().tolist() for line in figure.axes[0].lines}
    assert marks == {"stimuli-0": [2.0], "stimuli-1": [0.4]}
    shade = figure.axes[1].collections[1].get_paths()[0].get_extents()
    assert (shade.x0, shade.x1) == (2.0, 2.5)
    assert {"Stimulus: <a>", "Stimulus: b"} <= set(Svg(figure).texts)


def test_a_raster_of_a_stretch_holds_only_its_events():
    above, axes = raster_figure(examples.movie_analysis(), time_range_s=(1, 99)).axes
    times_s = np.concatenate([path.vertices[::3, 0] for path in axes.collections[0].get_paths()])
    assert axes.get_xlim() == (1, 4) and times_s.min() == 1
    expected = 10 * examples.movie_analysis().events[10:].mean(axis=1)
    np.testing.assert_allclose(above.patches[0].get_data().values, expected)


@pytest.mark.parametrize(("width_mm", "checked"), [(180, True), (120, True), (85, False)])
def test_the_composed_panels_do_not_overlap(width_mm, checked):
    analysis = examples.movie_analysis()
    analysis = analysis if checked else replace(analysis, checks=None)
    figure = composed_figure(analysis, OverlayView(width_mm=width_mm))
    letters = [text.get_text() for text in figure.texts if len(text.get_text()) == 1]
    assert letters == list("abcde" if checked else "abc")
    with journal_style():
        figure.draw_without_rendering()
        overlay, matrix, _, *others = figure.axes
        boxes = [axes.get_tightbbox() for axes in (overlay, matrix, *others)]
        boxes += [artist.get_window_extent() for artist in (*figure.legends, *figure.texts)]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


@pytest.mark.parametrize(
    ("draw", "view", "message"),
    [
        (overlay_figure, {"crop": (5, 5, 5, 9)}, "no area"),
        (overlay_figure, {"crop": (100, 100, 200, 200)}, "outside the field"),
        (traces_figure, {"trace_cells": ("nobody",)}, "no trace of 'nobody'"),
        (traces_figure, {"trace_cells": IDS * 11}, "at most 50"),
        (traces_figure, {"time_range_s": (10, 20)}, "between 0 and 4 s"),
        (traces_figure, {"time_range_s": (2, float("nan"))}, "must end after"),
    ],
)
def test_refusals(draw, view, message):
    with pytest.raises(InputError, match=message):
        drawn(draw=draw, **view)
