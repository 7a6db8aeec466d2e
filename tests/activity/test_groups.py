from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from napari_gml import pipeline
from napari_gml.activity.groups import find_groups
from napari_gml.settings import Settings
from tests.activity.dishes import ensemble_dish, front_dish, modular_dish, shared_dish


def groups_of(dish, kind="spikes", **options):
    return dish.analysed(kind, modules=False, **options).groups


@pytest.mark.parametrize(("kind", "positions"), [("spikes", True), ("traces", False)])
def test_the_modules_of_a_cascade_are_its_groups(kind, positions):
    dish = modular_dish(50, 5, 400)
    assert adjusted_rand_score(dish.modules, groups_of(dish, kind, positions=positions).labels) == 1


@pytest.mark.parametrize("kind", ["spikes", "traces"])
def test_ensembles_are_found_and_other_cells_are_in_none(kind):
    dish = ensemble_dish(50)
    labels = groups_of(dish, kind).labels
    assert adjusted_rand_score(dish.modules, labels) > 0.95
    assert (labels[dish.modules < 0] == -1).all() and labels.max() == 7


def test_modules_that_share_every_burst_are_told_by_their_timing():
    links = ~np.eye(2, dtype=bool)
    dish = modular_dish(51, 2, 400, links=links, passed_on=(1, 1), cells_per_module=40)
    assert adjusted_rand_score(dish.modules, groups_of(dish).labels) == 1


@pytest.mark.parametrize("positions", [True, False])
@pytest.mark.parametrize("seed", range(50, 54))
def test_a_plain_dish_under_fronts_has_none(seed, positions):
    assert groups_of(front_dish(seed), positions=positions) is None


def test_local_waves_make_none():
    anywhere = np.random.default_rng(0).uniform(0, 2000, (50, 2))
    assert groups_of(front_dish(50, zones_um=anywhere, reach_um=800, period_s=4)) is None


def test_cells_that_always_lag_are_no_group():
    dish = front_dish(50, speeds_mm_s=(1e6, 1e6))
    late = dish.spikes.times_s + 0.04 * (dish.spikes.cell_index % 3 == 0)
    spikes = replace(dish.spikes, times_s=np.minimum(late, dish.spikes.duration_s))
    assert groups_of(replace(dish, spikes=spikes)) is None


@pytest.mark.parametrize(("n_cells", "duration_s"), [(80, 600), (8, 600), (80, 4), (1, 60)])
def test_independent_cells_have_none(n_cells, duration_s):
    assert groups_of(ensemble_dish(50, n_cells, 0, duration_s=duration_s)) is None


def test_excluded_cells_are_in_no_group_and_the_result_repeats():
    table = modular_dish(52, 3, 300).table("spikes", modules=False)
    analysis = pipeline.run(table, Settings().updated(exclude_cells="1,30"), infer=False)
    assert np.flatnonzero(analysis.groups.labels < 0).tolist() == [0, 29]
    assert np.array_equal(find_groups(analysis).labels, analysis.groups.labels)


@pytest.mark.parametrize("day", [7, 19])
def test_the_two_largest_groups_of_a_real_device_are_its_chambers(shared_data, day):
    dish = shared_dish(shared_data / "cultures" / f"two_chambers_div{day}.npz")
    labels = groups_of(dish).labels
    shares = sorted(dish.modules[labels == label].mean() for label in (0, 1))
    assert shares[0] < 0.1 and shares[1] > 0.85 and np.isin(labels, (0, 1)).sum() > 200
