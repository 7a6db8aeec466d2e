from dataclasses import replace

import numpy as np
import pytest

from napari_gml.inference.modules import infer_module_wiring, lag_histogram
from napari_gml.model.recording import Stimuli
from tests.activity.dishes import Dish, ensemble_dish, modular_dish, shared_dish, volleys

CHAIN = np.eye(3, k=-1, dtype=bool)  # 0→1→2


def wiring_of(dish, kind="spikes", **options):
    return infer_module_wiring(dish.analysed(kind, **options))


def bursting_at(*onsets_s, duration_s=600):
    """A module of 20 cells for each array of times."""
    rng, modules = np.random.default_rng(0), np.repeat(np.arange(len(onsets_s)), 20)
    times = np.concatenate([onsets_s[module] for module in modules])
    cells = np.repeat(np.arange(len(modules)), [len(onsets_s[module]) for module in modules])
    times = times + rng.normal(0, 0.01, len(times))
    spikes = volleys(times, cells, len(modules), duration_s, 0.05, rng)
    return Dish(spikes, rng.uniform(0, 999, (len(modules), 2)), (999, 999), modules=modules)


@pytest.mark.parametrize("kind", ["spikes", "traces"])
def test_a_chain_has_its_links_delays_and_shares_and_no_shortcut(kind):
    dish = modular_dish(50, 3, links=CHAIN, passed_on=(0.7, 0.7))
    wiring = wiring_of(dish, kind)
    assert np.array_equal(wiring.links, CHAIN) and wiring.link_probability[~CHAIN].max() < 0.3
    assert wiring.delays_s[CHAIN] == pytest.approx(dish.delays_s[CHAIN], rel=0.25)
    assert wiring.passed_on[CHAIN] == pytest.approx(0.65, abs=0.17)
    assert not wiring.together.any() and not wiring.from_groups


@pytest.mark.parametrize("seed", range(50, 55))
def test_random_wiring_is_found(seed):
    dish = modular_dish(seed, 4 + seed % 5)
    assert (wiring_of(dish).links != dish.module_links).sum() <= 1


def test_a_common_source_does_not_link_its_targets():
    links = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]], bool)
    assert np.array_equal(wiring_of(modular_dish(51, 3, links=links)).links, links)


def test_unwired_modules_have_no_links():
    wiring = wiring_of(modular_dish(52, 8, links=np.zeros((8, 8))))
    assert wiring.link_probability.max() < 0.5 and not wiring.together.any()


def test_shared_busy_periods_and_equal_rhythms_make_no_links():
    rng = np.random.default_rng(1)
    busy = [np.add.outer([50, 250, 450], 1 + rng.uniform(1.5, 4, 12).cumsum()) for _ in range(4)]
    regular = [rng.normal(5, 0.15, 115).cumsum() for _ in range(4)]
    for onsets in busy, regular:
        jittered = [np.sort(each.ravel() + rng.uniform(0, 0.5, each.size)) for each in onsets]
        assert not wiring_of(bursting_at(*jittered)).links.any()


@pytest.mark.parametrize(("kind", "fps"), [("spikes", 0), ("traces", 33.0), ("traces", 5.0)])
def test_modules_that_nothing_orders_fire_together(kind, fps):
    times = np.random.default_rng(2).uniform(3, 6, 125).cumsum()
    wiring = wiring_of(bursting_at(times, times, times), kind, fps=fps)
    assert not wiring.links.any() and np.array_equal(wiring.together, ~np.eye(3, dtype=bool))


def test_modules_that_answer_one_stimulus_are_not_linked():
    rng = np.random.default_rng(3)
    times = rng.uniform(8, 12, 55).cumsum()
    answers = [(times + rng.normal(lag, 0.01, 55))[rng.random(55) < 0.8] for lag in (0.05, 0.15)]
    analysis = bursting_at(*answers).analysed("spikes")
    assert infer_module_wiring(analysis).links[1, 0]
    stimuli = Stimuli(times, np.zeros(55), np.zeros(55, int), ("light",))
    assert not infer_module_wiring(replace(analysis, stimuli=stimuli)).links.any()


def test_groups_stand_in_for_modules():
    dish = modular_dish(50, 3, links=CHAIN)
    wiring = wiring_of(dish, modules=False)
    group = wiring.members[::25]  # of each module's first cell
    assert wiring.from_groups and np.array_equal(wiring.links[np.ix_(group, group)], CHAIN)


def test_nothing_without_two_modules_or_without_bursts():
    assert wiring_of(modular_dish(50, 1, 100)) is None
    quiet = ensemble_dish(ensembles=0, duration_s=100)
    assert wiring_of(replace(quiet, modules=np.arange(80) // 40)) is None


def test_a_silent_module_and_one_of_a_single_cell_have_no_links():
    times = np.arange(5.0, 590, 7)
    dish = bursting_at(times, times + 0.1, times[:0])
    wiring = wiring_of(replace(dish, modules=np.r_[dish.modules[:-1], 3]))
    assert np.argwhere(wiring.links).tolist() == [[1, 0]]
    assert lag_histogram(wiring, 2, 3).counts.sum() == 0


def test_the_histogram_has_the_lags_and_what_chance_gives():
    times = np.arange(5.0, 600, 10)
    found = lag_histogram(wiring_of(bursting_at(times, times[::2] + 0.1)), source=0, target=1)
    assert (found.source_bursts, found.target_bursts, found.counts.sum()) == (60, 30, 30)
    assert found.lags_s == pytest.approx(0.1, abs=0.015)
    assert found.chance == pytest.approx(60 * 30 / 600 * np.diff(found.edges_s)[0], rel=0.02)


def test_channels_lead_one_way_on_day_19_but_not_yet_on_day_7(shared_data):
    old, young = (
        wiring_of(shared_dish(shared_data / "cultures" / f"two_chambers_div{day}.npz"))
        for day in (19, 7)
    )
    assert old.link_probability[1, 0] > 0.99 and old.link_probability[0, 1] < 0.05
    assert young.links[1, 0] == young.links[0, 1]
