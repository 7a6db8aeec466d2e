from dataclasses import replace

import numpy as np
import pytest
from napari.layers import Shapes
from napari.utils.triangulation_backend import TriangulationBackend, set_backend
from scipy import ndimage
from skimage.draw import polygon2mask

from napari_gml.errors import InputError
from napari_gml.model.rois import RoiSet
from napari_gml.rois import (
    band_modules,
    drawn_modules,
    grid_rois,
    label_rois,
    neuropil_pixels,
    parse_grid,
    point_rois,
    shape_rois,
)
from napari_gml.rois.collector import unique_ids
from napari_gml.rois.geometry import rectangle

SHAPE = (40, 60)
Y, X = np.indices(SHAPE)


def boxes(*bounds, ids=None):
    corners = [rectangle(*sides) - 0.5 for sides in bounds]
    return shape_rois(SHAPE, corners, ["rectangle"] * len(bounds), ids)


def test_a_grid_tiles_the_image_row_by_row():
    rois = grid_rois(SHAPE, 4, 3)
    np.testing.assert_array_equal(rois.label_image(), Y // 10 * 3 + X // 20 + 1)
    assert rois.ids[4] == "5"
    assert rois.cells().positions_px[4].tolist() == [14.5, 29.5]
    assert rois.notes == ()


def test_an_uneven_grid_leaves_no_pixel_out():
    rois = grid_rois(SHAPE, 7, 9)
    assert rois.label_image().all()
    assert {len(pixels) for pixels in rois.pixels} == {30, 35, 36, 42}


def test_a_round_grid_keeps_tiles_by_their_centre_and_their_ids():
    rois = grid_rois(SHAPE, 20, 20, circle=True)
    square = grid_rois(SHAPE, 20, 20, bounds=(-0.5, 9.5, 39.5, 49.5))
    inside = np.linalg.norm(square.cells().positions_px - (19.5, 29.5), axis=1) <= 20
    assert rois.ids == tuple(np.array(square.ids)[inside])
    np.testing.assert_array_equal(rois.cells().positions_px, square.cells().positions_px[inside])


@pytest.mark.parametrize("text", ["2x30", " 2 X 30", "2×30"])
def test_a_grid_is_rows_then_columns(text):
    assert parse_grid(text) == (2, 30)


@pytest.mark.parametrize("seed", range(10))
def test_polygons_agree_with_scikit_image(seed):
    polygon = np.random.default_rng(seed).uniform(-5, 55, (7, 2))
    labels = shape_rois(SHAPE, [polygon], ["polygon"]).label_image()
    np.testing.assert_array_equal(labels, polygon2mask(SHAPE, polygon))


def test_discs_ellipses_and_lines():
    disc = point_rois(SHAPE, [(7, 20, 30)], 5).label_image()  # clicked on frame 7
    np.testing.assert_array_equal(disc, np.hypot(Y - 20, X - 30) <= 5)
    turned = np.array([[5, 20], [25, 40], [35, 30], [15, 10]])
    expected = ((Y + X - 45) / 20) ** 2 + ((Y - X + 5) / 10) ** 2 <= 1 + 1e-9
    np.testing.assert_array_equal(shape_rois(SHAPE, [turned], ["ellipse"]).label_image(), expected)
    line = shape_rois(SHAPE, [[[0, 0], [39, 39]]], ["line"]).label_image()
    np.testing.assert_array_equal(line, Y == X)


@pytest.mark.parametrize("seed", range(5))
def test_outlines_give_back_holes_and_pieces(seed):
    labels = np.random.default_rng(seed).integers(0, 4, (11, 15))
    again = shape_rois(labels.shape, label_rois(labels).outlines, ["polygon"] * 3)
    np.testing.assert_array_equal(again.label_image(), labels)


def test_outlines_pass_through_a_shapes_layer(request):
    previous = set_backend(TriangulationBackend.fastest_available)  # as a viewer does
    request.addfinalizer(lambda: set_backend(previous))
    radius = np.hypot(Y - 12, X - 12)
    labels = ((radius > 3) & (radius < 8)) + 2 * ((Y == 30) & (X % 20 == 5)) + 3 * (X == 59)
    layer = Shapes(list(label_rois(labels).outlines), shape_type="polygon")
    again = shape_rois(SHAPE, layer.data, layer.shape_type)
    np.testing.assert_array_equal(again.label_image(), labels)


def test_a_plain_mask_is_split_into_its_pieces():
    mask = boxes((0, 0, 4, 4), (10, 10, 12, 12)).label_image() > 0
    assert [len(pixels) for pixels in label_rois(mask * np.uint8(255)).pixels] == [16, 4]
    assert label_rois(mask * 3).ids == ("3",)


def test_shared_pixels_go_to_no_roi_and_an_emptied_one_is_listed():
    rois = boxes((0, 0, 10, 10), (5, 5, 15, 15), (1, 1, 3, 3), ids=["a", "b", "inner"])
    assert [len(pixels) for pixels in rois.pixels] == [100 - 25 - 4, 100 - 25, 0]
    assert rois.cells().positions_px[2].tolist() == [1.5, 1.5]
    assert rois.notes[0].endswith("a, b, inner.")
    assert rois.notes[1].startswith("Emptied") and rois.notes[1].endswith(": inner.")


def test_an_roi_across_the_border_is_cut():
    rois = boxes((-5, 55, 5, 65))
    assert len(rois.pixels[0]) == 25
    assert "cut at its edge: 1" in rois.notes[0]


def test_a_repeated_name_never_takes_another_rois_name():
    assert unique_ids(["a", "a", "a-2", "", "4"]) == ("a", "a-3", "a-2", "4-2", "4")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: boxes(), "no ROIs"),
        (lambda: point_rois(SHAPE, [], 3), "no ROIs"),
        (lambda: label_rois(np.zeros(SHAPE)), "no ROIs"),
        (lambda: boxes((0, 0, 4, 4), (40, 0, 44, 4)), "'2' lies outside the image"),
        (lambda: boxes((0, 0, 4, 4), (0, 0, 4, 4)), "on top of each other"),
        (lambda: boxes((0, 0, np.nan, 4)), "no usable coordinates"),
        (lambda: point_rois(SHAPE, [(3, 3)], 0), "radius"),
        (lambda: label_rois(Y / 3), "whole numbers"),
        (lambda: label_rois(np.ones((2, 4, 4))), "2-D"),
        (lambda: label_rois(np.random.default_rng(0).poisson(50, SHAPE)), "ordinary image"),
        (lambda: parse_grid("0x4"), "not a grid"),
        (lambda: grid_rois(SHAPE, 41, 2), "does not fit"),
        (lambda: grid_rois((4096, 4096), 4000, 4000), "limit is 65,535"),
        (lambda: grid_rois(SHAPE, 2, 2, bounds=(50, 0, 70, 20)), "outside the image"),
        (lambda: grid_rois(SHAPE, 2, 2, bounds=(-50, 0, -20, 20)), "outside the image"),
    ],
)
def test_bad_rois_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_arrays_restore_everything():
    rois = replace(boxes((0, 0, 9, 9), (1, 1, 3, 3), ids=["=1+1", "<b>"]), modules=("I", ""))
    copy = RoiSet.from_arrays(rois.to_arrays())
    np.testing.assert_equal(vars(copy), vars(rois))


@pytest.mark.parametrize(
    "damage",
    [
        {"shape": np.array([2, 2])},
        {"shape": np.array([10**9, 10**9])},
        {"ids": np.array(["1", "1"])},
        {"modules": np.array(["1"])},
        {"pixel_counts": np.array([5, 1])},
        {"vertices": np.full((8, 2), np.nan)},
        {"pixels": np.zeros(2400)},
    ],
)
def test_damaged_arrays_are_refused(damage):
    with pytest.raises(InputError, match="damaged"):
        RoiSet.from_arrays(grid_rois(SHAPE, 1, 2).to_arrays() | damage)


def test_bands_count_from_the_left_or_from_the_top():
    positions = grid_rois(SHAPE, 20, 20).cells().positions_px
    rows, columns = np.divmod(np.arange(400), 20)
    assert band_modules(positions, 4, 0) == tuple(map(str, columns // 5 + 1))
    assert band_modules(positions, 2, 90) == tuple(map(str, rows // 10 + 1))
    assert band_modules(np.array([[0, 0], [np.nan, 1], [0, 9]]), 2) == ("1", "", "2")


def test_the_last_drawn_module_wins():
    positions = np.array([[2, 2], [15, 15], [11, 11], [30, 50]])
    drawn = [rectangle(0, 0, 20, 20), rectangle(10, 10, 20, 20)]
    assert drawn_modules(positions, drawn, ["rectangle", "ellipse"]) == ("1", "2", "1", "")


def test_neuropil_surrounds_a_cell_and_avoids_all_cells():
    rois = point_rois(SHAPE, [(20, 15), (20, 22), (0, 59)], 4)
    taken = np.any([np.hypot(Y - y, X - x) <= 4 for y, x in [(20, 15), (20, 22), (0, 59)]], axis=0)
    for own, around in zip(rois.pixels, neuropil_pixels(rois), strict=True):
        assert ndimage.distance_transform_edt(~taken).flat[around].min() > 2
        assert 4 * len(own) <= len(around) < 5 * len(own)
    assert np.hypot(Y - 20, X - 15).flat[neuropil_pixels(rois)[0]].max() < 12
    assert not any(map(len, neuropil_pixels(grid_rois(SHAPE, 2, 2))))
