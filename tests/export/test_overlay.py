import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from PIL import Image

from napari_gml.errors import InputError
from napari_gml.figures.edges import EdgeFilter, edge_strokes, select_edges
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.paper import figure_bytes, save_figure
from napari_gml.figures.style import BLUE, GREY, RED
from napari_gml.figures.view import OverlayView
from napari_gml.model.recording import Cells
from tests.export import examples
from tests.export.examples import IDS, POSITIONS, SHAPE, TYPES
from tests.export.svg import Svg


def drawn(analysis=None, **view):
    return Svg(overlay_figure(analysis or examples.movie_analysis(), OverlayView(**view)))


@pytest.mark.parametrize("width_mm", [40, 180])
def test_cells_lie_on_their_pixels(width_mm):
    svg = drawn(width_mm=width_mm)
    assert svg.pixels("image").shape == (*SHAPE, 3)
    for code, name in {1: "excitatory", -1: "inhibitory", 0: "undetermined"}.items():
        found = svg.on_image(svg.markers(f"cells-{name}"))
        np.testing.assert_allclose(found, POSITIONS[code == TYPES], atol=0.01)


def test_edges_are_the_paths_of_the_layer():
    analysis, wanted = examples.movie_analysis(), EdgeFilter(min_strength=0.3)
    layer, svg = edge_strokes(analysis, select_edges(analysis, wanted)), drawn(edges=wanted)
    expected = zip(svg.paths("edges"), layer.paths, layer.widths, layer.colors, strict=True)
    for (vertices, style), path, width, color in expected:
        np.testing.assert_allclose(svg.on_image(vertices), path, atol=0.01)
        assert float(style["stroke-width"]) == pytest.approx(width * svg.width / SHAPE[1], 1e-3)
        assert style["stroke"] == to_hex(color)
    assert "5 of 6 links shown (strength ≥ 0.3)." in svg.words("caption")


@pytest.mark.parametrize(
    ("pixel_size", "label", "pixels"),
    [(2.5, "20 µm", 8), (0.013, "0.1 µm", 7.69), (None, "10 px", 10)],
)
def test_the_scale_bar_is_true(pixel_size, label, pixels):
    analysis = examples.movie_analysis()
    svg = drawn(replace(analysis, settings=analysis.settings.updated(pixel_size=pixel_size)))
    ((corners, _),) = svg.paths("scale-bar")
    assert svg.words("scale-label") == label
    assert np.ptp(svg.on_image(corners)[:, 1]) == pytest.approx(pixels, abs=0.01)


@pytest.mark.parametrize("stretch", [(1, 1), (40, 1), (1, 40)])
def test_with_no_image_the_scale_is_the_same_along_both_axes(stretch):
    positions = POSITIONS * stretch
    svg = drawn(replace(examples.spike_analysis(), cells=Cells(IDS, positions)))
    ((corners, _),) = svg.paths("scale-bar")
    per_px = np.ptp(corners[:, 0]) / float(svg.words("scale-label").removesuffix(" px"))
    found, expected = svg.markers("cells-excitatory"), positions[TYPES == 1, ::-1]
    np.testing.assert_allclose((found - found[0]) / per_px, expected - expected[0], atol=0.01)
    assert (found > 0).all() and (found < [svg.width, svg.height]).all()


@pytest.mark.parametrize("aspect", [0.5, 6])
def test_with_oblong_pixels_the_scale_bar_is_true_along_both_axes(aspect):
    svg = drawn(pixel_aspect=aspect)
    ((corners, _),) = svg.paths("scale-bar")
    per_um = np.ptp(corners[:, 0]) / float(svg.words("scale-label").removesuffix(" µm"))
    found, pixels = svg.markers("cells-excitatory"), POSITIONS[TYPES == 1]
    expected = pixels[:, ::-1] * [1, aspect] * examples.movie_analysis().pixel_size
    np.testing.assert_allclose((found - found[0]) / per_um, expected - expected[0], atol=0.01)
    np.testing.assert_allclose(svg.on_image(found), pixels, atol=0.01)
    assert f"{aspect:g} times as high as wide" in svg.words("caption")


def test_the_caption_counts_the_rows_of_the_table_and_says_why_lines_are_fewer():
    svg = drawn()
    assert len(svg.paths("edges")) == 5
    assert "6 of 6 links shown." in svg.words("caption")
    assert "one line stands for both" in svg.words("caption")


def test_a_graph_layout_has_no_scale_and_says_so():
    svg = drawn(examples.spike_analysis())
    assert svg.find("scale-bar") is None
    assert "Graph layout" in svg.words("caption")


def test_contrast_gamma_and_colormap_are_those_of_the_view():
    image = np.tile([0, 100, 150, 200, 500], (SHAPE[0], 10))
    green = np.array([[0, 0, 0, 1], [0, 1, 0, 1.0]])
    svg = drawn(image=image, contrast_limits=(100, 200), gamma=2, colormap=green)
    expected = [[0, level, 0] for level in (0, 0, 64, 255, 255)]
    np.testing.assert_allclose(svg.pixels("image")[0, :5], expected, atol=1)


def test_hidden_layers_are_left_out():
    svg = drawn(show_image=False, show_cells=False, show_edges=False, show_rois=True)
    assert [svg.find(name) for name in ("image", "edges", "cells-excitatory")] == [None] * 3
    assert len(svg.paths("rois")) == 5


def test_the_legend_counts_types_and_links():
    svg = drawn(edges=EdgeFilter(strongest=2))
    assert {"Excitatory (3)", "Inhibitory (1)", "Undetermined (1)"} <= set(svg.texts)
    assert "2 of 6 links shown (the strongest)." in svg.words("caption")


def test_no_links():
    svg = drawn(replace(examples.movie_analysis(), network=examples.network(links=())))
    assert "No links were found." in svg.words("caption")


@pytest.mark.parametrize("method", ["gte", "partial-correlation"])
def test_methods_with_no_types_claim_none(method):
    network = examples.network(method=method, types=np.zeros(5, int))
    words = " ".join(drawn(replace(examples.movie_analysis(), network=network)).texts)
    assert "no cell types" in words
    assert not re.search("Excitatory|Inhibitory|Coupling", words)
    assert ("Negative" in words) == (method != "gte")


def test_names_stay_text():
    odd = Cells((*IDS[:3], "細胞", "bell\x07"), POSITIONS)
    svg = drawn(replace(examples.spike_analysis(), cells=odd))
    assert {"=1+1", "<b>", "$x$", "細胞", "bell\\x07"} <= set(svg.texts)


@pytest.mark.parametrize("width_mm", [40, 88, 180])
def test_nothing_is_cut_off(width_mm):
    wanted = EdgeFilter(0.55, 0.1, max_length=500, module="<i>2", within_modules=False)
    figure = overlay_figure(examples.movie_analysis(), OverlayView(edges=wanted, width_mm=width_mm))
    for artist in (*figure.texts, *figure.legends):
        box = artist.get_window_extent()
        assert box.x0 >= 0 and box.x1 <= figure.bbox.x1
        assert box.y0 >= 0 and box.y1 <= figure.axes[0].bbox.y0


def test_each_format_has_the_chosen_width(tmp_path):
    figure = overlay_figure(examples.movie_analysis(), OverlayView(width_mm=85, dpi=600))
    for kind in ("png", "pdf"):
        save_figure(figure, tmp_path / f"network.{kind}")
    with Image.open(tmp_path / "network.png") as image:
        assert image.width == 2008  # 85 mm at 600 dpi is 2007.9
        assert image.info["dpi"] == pytest.approx((600, 600), abs=0.01)
        centres = np.rint((POSITIONS + 0.5) * image.width / SHAPE[1]).astype(int)
        colors = np.asarray(image)[centres[:, 0], centres[:, 1]] / 255
    np.testing.assert_allclose(colors, [RED, RED, BLUE, GREY, RED], atol=0.01)
    pdf = (tmp_path / "network.pdf").read_bytes()
    width = float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1])
    assert width == pytest.approx(85 / 25.4 * 72) == Svg(figure).width
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf  # TrueType, which editors can edit


def test_threads_and_the_users_style_do_not_change_the_figure():
    def content(_):
        return figure_bytes(overlay_figure(examples.movie_analysis()), "svg")

    expected = content(0)
    with matplotlib.rc_context({"savefig.bbox": "tight", "font.size": 20}):
        with ThreadPoolExecutor(3) as pool:
            assert set(pool.map(content, range(3))) == {expected}
        assert matplotlib.rcParams["font.size"] == 20


@pytest.mark.parametrize(
    ("view", "name", "message"),
    [
        ({"width_mm": 5}, "a.png", "width is 5 mm"),
        ({"dpi": float("nan")}, "a.png", "resolution"),
        ({"width_mm": 1000, "dpi": 2400}, "a.png", "Lower the width"),
        ({"image": np.zeros((3, 4, 5))}, "a.png", "single grey frame"),
        ({}, "a.gif", "Use .svg"),
    ],
)
def test_refusals(tmp_path, view, name, message):
    with pytest.raises(InputError, match=message):
        save_figure(overlay_figure(examples.movie_analysis(), OverlayView(**view)), tmp_path / name)
    assert not list(tmp_path.iterdir())
