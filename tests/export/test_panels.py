from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_hex

from napari_gml.comparison.changes import Changes
from napari_gml.comparison.pooled import PooledChange
from napari_gml.comparison.recordings import Comparison
from napari_gml.figures.changes import before_after_figure, changes_figure
from napari_gml.figures.checks import checks_figure, covariance_figure, roc_figure
from napari_gml.figures.edges import EdgeFilter
from napari_gml.figures.matrix import matrix_figure
from napari_gml.figures.measure_plots import summary_figure
from napari_gml.figures.panels import comparison_panels
from napari_gml.figures.raster import bin_curve_figure, raster_figure
from napari_gml.figures.style import CHANGE_COLORS, module_palette
from napari_gml.figures.view import OverlayView
from napari_gml.model.checks import Checks
from napari_gml.model.recording import Truth
from napari_gml.report.folders import write_comparison
from napari_gml.validation.covariance import covariance_results
from napari_gml.validation.measures import summarise
from napari_gml.validation.truth import score
from tests.export import examples
from tests.export.examples import IDS, MODULES, POSITIONS, TYPES
from tests.export.svg import Svg

ROW = {1: 0, 3: 1, 0: 2, 2: 3, 4: 4}  # of each cell, in the order of the modules


def test_the_matrix_has_targets_in_rows_by_module():
    svg = Svg(matrix_figure(examples.movie_analysis()))
    pixels = svg.pixels("matrix").astype(int)
    expected = np.zeros((5, 5))
    for source, target, coupling, *_ in examples.LINKS:
        expected[ROW[target], ROW[source]] = np.sign(coupling)
    redness = pixels[..., 0] - pixels[..., 2]
    np.testing.assert_array_equal(np.sign(redness) * (abs(redness) > 60), expected)
    assert (pixels[4, 4] == 255).all() and 200 < pixels[0, 1].min() < 255  # only modules are shaded
    assert {*IDS, "<i>2", "<i>10"} <= set(svg.texts)


def test_a_matrix_of_no_links_says_so():
    analysis = replace(examples.spike_analysis(), network=examples.network(links=()))
    assert "No links were found" in Svg(matrix_figure(analysis)).texts


def test_the_raster_has_each_event_in_its_row_and_its_modules_colour():
    analysis = examples.movie_analysis()
    figure = raster_figure(analysis)
    (ticks,) = figure.axes[1].collections
    for cell, row in ROW.items():
        vertices = ticks.get_paths()[row].vertices
        np.testing.assert_allclose(vertices[::3, 0], np.flatnonzero(analysis.events[:, cell]) / 10)
        assert np.nanmean(vertices[:, 1]) == pytest.approx(row + 1)
        assert tuple(ticks.get_colors()[row]) == module_palette(MODULES)[MODULES[cell]]
    rate = figure.axes[0].patches[0].get_data().values
    np.testing.assert_allclose(rate, 10 * analysis.events.mean(axis=1))
    assert set(IDS) <= set(Svg(figure).texts)


def test_the_raster_shades_excluded_time():
    analysis = examples.movie_analysis()
    settings = analysis.settings.updated(exclude_times="1-2.5")
    figure = raster_figure(replace(analysis, settings=settings))
    shade = figure.axes[1].patches[0]
    assert (shade.get_x(), shade.get_width()) == (1, 1.5)
    assert "Left out" in Svg(figure).texts


def test_a_thousand_cells_lose_no_link_or_event():
    analysis = examples.large_analysis()
    (dots,) = matrix_figure(analysis).axes[0].collections
    assert len(dots.get_offsets()) == 20_000
    analysis.events[:1000] = False
    analysis.events[1000:, :100] = True
    pixels = Svg(raster_figure(analysis)).pixels("events")
    marked = (pixels < 255).any(axis=(0, 2))
    assert marked.tolist() == [False] * 500 + [True] * 500


def test_the_bin_curve_marks_the_bin_used():
    analysis = examples.movie_analysis()
    figure = bin_curve_figure(analysis.bin_curve, analysis.bin_s)
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[100, 1], [200, 3], [400, 2]]
    assert {"Used: 200 ms", "100", "400"} <= set(Svg(figure).texts)


def test_covariances_are_predicted_against_measured():
    simulation = replace(examples.checks().monte_carlo, state="ran away")
    figure, pairs = covariance_figure(simulation), simulation.delayed
    x, y = figure.axes[3].lines[0].get_data()
    np.testing.assert_array_equal([x, y], [pairs.measured_centred, pairs.predicted_centred])
    assert figure.axes[3].get_title() == "Delayed, centred"
    assert any("The simulation ran away" in text for text in Svg(figure).texts)


def test_only_checks_with_numbers_get_a_panel():
    checks = replace(examples.checks(), monte_carlo=None, held_out=None)
    _, shifted = checks_figure(checks).axes
    assert [bar.get_height() for bar in shifted.patches] == [6, 2]
    assert checks_figure(Checks(())) is None


def test_roc_curves():
    network = examples.network()
    truth = Truth(network.links.astype(np.int8), np.ones(5, int))
    texts = Svg(roc_figure(score(network, truth))).texts
    assert {"AUROC 1.000", "Average precision 1.000", "classes in the truth"} <= set(texts)


@pytest.mark.parametrize(("modules", "panels"), [(MODULES, 4), (("one",) * 5, 3)])
def test_summary_plots(modules, panels):
    analysis = examples.movie_analysis()
    figure = summary_figure(
        summarise(replace(analysis, cells=replace(analysis.cells, modules=modules)))
    )
    assert len(figure.axes) == panels
    assert figure.axes[1].patches[1].get_data().values.tolist() == [0, 4, 1, 0]  # cells by outputs
    assert ("<i>10" in Svg(figure).texts) == (panels == 4)


def comparison(kinds):
    analysis, values = examples.movie_analysis(), np.array([0.9, -0.8, 0.5, 0.4, 0.3, -0.2])
    errors = np.full(6, 0.01)
    changes = Changes(
        *analysis.network.edges(), np.array(kinds), values, 2 * values, values, errors, errors, 1.0
    )
    network = analysis.network
    return Comparison(
        analysis.cells,
        IDS,
        ("<x>",),
        (),
        network,
        network,
        changes,
        0.05,
        0.2,
        "id",
        analysis.summary,
        2.5,
    )


def test_changes_are_drawn_by_kind_and_an_undirected_pair_once():
    changed = comparison(["gained", "lost", "unchanged", "weaker", "weaker", "stronger"])
    svg = Svg(changes_figure(changed))
    paths = svg.paths("edges")
    kinds = "gained", "lost", "weaker", "stronger"
    assert [style["stroke"] for _, style in paths] == [to_hex(CHANGE_COLORS[k]) for k in kinds]
    assert [len(vertices) for vertices, _ in paths] == [5, 5, 2, 5]
    ends = svg.on_image(paths[1][0][[0, -1]])
    np.testing.assert_allclose(ends, POSITIONS[[2, 0]], atol=1.5)
    assert "5 of 6 links changed, at a false discovery rate of 5%" in svg.words("caption")
    assert len(svg.markers("cells-undetermined")) == len(TYPES)
    few = Svg(changes_figure(changed, OverlayView(edges=EdgeFilter(strongest=2))))
    assert "The 2 clearest" in few.words("caption")
    lines = {line.get_label(): line for line in before_after_figure(changed).axes[0].lines}
    assert lines["Lost (1)"].get_xydata().tolist() == [[-0.8, -1.6]]


def test_a_comparison_with_no_change_is_written(tmp_path):
    write_comparison(comparison(["unchanged"] * 6), tmp_path)
    rows = (tmp_path / "changes.csv").read_text(encoding="utf-8").splitlines()
    assert rows[0].startswith("source,target,change,")
    assert rows[1].startswith("'=1+1,<b>,unchanged,")
    assert "<x>" in (tmp_path / "comparison.txt").read_text(encoding="utf-8")
    assert "0 of 6 links changed" in (tmp_path / "changes.svg").read_text(encoding="utf-8")
    assert (tmp_path / "changes.png").read_bytes().startswith(b"\x89PNG")


def test_the_tallest_bar_of_the_prediction_is_the_best_model():
    prediction, shifted = checks_figure(examples.checks()).axes[1::2]
    labels = [label.get_text() for label in prediction.get_xticklabels()]
    bars = dict(zip(labels, [bar.get_height() for bar in prediction.patches], strict=True))
    assert bars == {"With\nlinks": 0.5, "Population\nrate only": 0.25}
    assert shifted.get_title() == "Time shift: failed"


def test_the_share_explained_is_set_against_the_models_without_the_links():
    simulation = examples.checks().monte_carlo
    shares = {"pairwise": 0.5, "pairwise_without_links": 0.25, "pairwise_shuffled": -0.2}
    delayed = replace(simulation.delayed, explained=0.8, explained_without_links=0.3, **shares)
    figure = covariance_figure(replace(simulation, delayed=delayed))
    assert [bar.get_height() for bar in figure.axes[5].patches] == [0.5, 0.25, 0]
    mark = figure.axes[5].lines[0].get_ydata()[0]
    for offset in (-0.01, 0.01):
        pairs = replace(delayed, pairwise=mark + offset)
        assert covariance_results(replace(simulation, delayed=pairs))[2].passed == (offset > 0)


def test_pooled_changes_are_drawn_with_their_intervals():
    pooled = (
        PooledChange("All links", 6, 0.1, -0.05, 0.25, 0.3, "unchanged"),
        PooledChange("Within module <i>2", 2, 0.5, 0.3, 0.7, 0.001, "stronger"),
        PooledChange("Between modules", 2, np.inf, 0.5, np.inf, 0.01, "stronger"),
        PooledChange("From inhibitory cells", 2, *[np.nan] * 4, "unchanged"),
    )
    changed = replace(comparison(["unchanged"] * 6), pooled=pooled)
    panels = list(comparison_panels(changed, OverlayView(width_mm=85)))
    assert [25.4 * panel.figure.get_figwidth() for panel in panels] == pytest.approx([85] * 3)
    lines = panels[2].figure.axes[0].lines
    assert [list(line.get_xdata()) for line in lines[:4]] == [[-5, 25], [10], [30, 70], [50]]
    assert lines[3].get_color() == CHANGE_COLORS["stronger"]
    assert [list(line.get_xdata()) for line in lines[4:6]] == [[50, 300], [300]]
    assert {"Within module <i>2 (2)", "not measurable"} <= set(Svg(panels[2].figure).texts)
