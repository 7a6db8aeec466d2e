import numpy as np
import pytest
from scipy import ndimage

from napari_gml.comparison.matching import FieldOfView, image_shift, match_cells
from napari_gml.errors import InputError

SHIFT = np.array([9.0, -14.0])


def somata(seed, count=60):
    """Scattered positions, at least 8 px apart."""
    rng = np.random.default_rng(seed)
    sites = np.argwhere(np.ones((14, 20)))
    return 25 + 12 * rng.permutation(sites)[:count] + rng.uniform(-2, 2, (count, 2))


def image_of(positions, seed=0, shape=(210, 280)):
    image = np.zeros(shape)
    image[tuple(np.rint(positions).astype(int).T)] = 3000
    lighting = np.linspace(500, 900, shape[1])  # does not move with the cells
    noise = np.random.default_rng(seed).normal(0, 5, shape)
    return ndimage.gaussian_filter(image, 2.5) + lighting + noise


def numbered(positions, image=None):
    return FieldOfView(tuple(str(k + 1) for k in range(len(positions))), positions, image)


@pytest.mark.parametrize("with_images", [True, False])
def test_equal_ids_of_two_detections_are_matched_by_position(with_images):
    rng = np.random.default_rng(1)
    first = somata(0)
    kept = rng.permutation(np.arange(5, 60))
    second = np.vstack([first[kept] + SHIFT + rng.normal(0, 0.7, (55, 2)), [[4.0, 4.0]]])
    images = (image_of(first), image_of(second, 1, (220, 270))) if with_images else (None, None)

    matching = match_cells(numbered(first, images[0]), numbered(second, images[1]))

    assert matching.by == "position"
    np.testing.assert_array_equal(matching.before, np.arange(5, 60))
    np.testing.assert_array_equal(kept[matching.after], matching.before)
    np.testing.assert_allclose(matching.shift_px, SHIFT, atol=1)


def test_ids_are_trusted_where_positions_agree_or_are_unknown():
    positions = somata(0)
    assert match_cells(numbered(positions), numbered(positions + SHIFT)).by == "id"
    matching = match_cells(FieldOfView(("a", "b", "c")), FieldOfView(("c", "x", "a")))
    assert (matching.by, matching.before.tolist(), matching.after.tolist()) == (
        "id",
        [0, 2],
        [2, 0],
    )


def test_two_swapped_ids_are_noticed_unless_ids_are_asked_for():
    positions, order = somata(0), np.array([1, 0, *range(2, 60)])
    before, after = numbered(positions), numbered(positions[order])
    np.testing.assert_array_equal(match_cells(before, after).after, order)
    np.testing.assert_array_equal(match_cells(before, after, "id").after, np.arange(60))


def test_a_fixed_grid_over_a_moved_culture_follows_the_culture():
    cells, grid = somata(0), 10.0 + 14 * np.argwhere(np.ones((10, 10)))
    moved = np.array([14, 0])
    matching = match_cells(
        numbered(grid, image_of(cells)), numbered(grid, image_of(cells + moved, 1))
    )
    assert len(matching.before) == 90
    np.testing.assert_array_equal(matching.after, matching.before + 10)


@pytest.mark.parametrize(("degrees", "renumbered"), [(4, True), (90, False)])
def test_a_turned_dish_is_matched(degrees, renumbered):
    first, angle = somata(0), np.radians(degrees)
    order = np.random.default_rng(0).permutation(60) if renumbered else np.arange(60)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    matching = match_cells(numbered(first), numbered(first[order] @ turn))
    np.testing.assert_array_equal(order[matching.after], np.arange(60))


def test_different_fields_are_refused():
    first, second = np.random.default_rng(0).uniform(10, 200, (2, 60, 2))
    assert image_shift(image_of(first), image_of(second, 1)) is None
    with pytest.raises(InputError, match="--match id"):
        match_cells(numbered(first, image_of(first)), numbered(second, image_of(second, 1)))


def test_a_cell_without_a_position_is_matched_only_by_id():
    positions = somata(0)
    positions[3] = np.nan
    assert len(match_cells(numbered(positions), numbered(positions)).before) == 60
    assert 3 not in match_cells(numbered(positions), numbered(positions), "position").before


@pytest.mark.parametrize(("mode", "cause"), [("position", "--positions"), ("near", "auto, id")])
def test_a_mode_that_cannot_work_is_named(mode, cause):
    with pytest.raises(InputError, match=cause):
        match_cells(FieldOfView(("a", "b")), FieldOfView(("a", "b")), mode)
