"""The test of change on estimates with known, normal errors."""

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from napari_gml.comparison.changes import find_changes, q_values_of
from tests.validation.networks import network_of

CELLS, ERROR = 60, 0.05
SAME_RATES = np.ones(CELLS)


def wiring(seed, low=0.1):
    rng = np.random.default_rng(seed)
    return (rng.random((CELLS, CELLS)) < 0.15) * rng.uniform(low, 1, (CELLS, CELLS))


def measured(couplings, seed, scatter=ERROR):
    estimates = couplings + np.random.default_rng(seed).normal(0, scatter, couplings.shape)
    return network_of(estimates * (np.abs(estimates) > 3 * scatter), estimates=estimates)


def calls(changes):
    found = np.zeros((CELLS, CELLS), bool)
    found[changes.targets, changes.sources] = changes.called
    return found


def test_false_discoveries_stay_within_the_stated_rate():
    false = true = 0
    for seed in range(15):
        before = wiring(seed)
        edited = np.random.default_rng(100 + seed).random(before.shape) < 0.01
        after = before + 0.4 * edited
        sides = measured(before, 200 + seed), measured(after, 300 + seed)
        found = calls(find_changes(*sides, SAME_RATES, 0.1))
        false, true = false + np.sum(found & ~edited), true + np.sum(found & edited)
    assert true > 0.85 * 15 * 0.01 * CELLS**2
    assert false / (false + true) <= 0.1


@pytest.mark.parametrize("scatter", [ERROR, 2 * ERROR])  # stated errors that are right; too small
def test_crossing_the_threshold_is_not_a_change(scatter):
    before, after = measured(wiring(0), 1, scatter), measured(wiring(0), 2, scatter)
    assert np.sum(before.links != after.links) > 30
    assert calls(find_changes(before, after, SAME_RATES, 0.05)).sum() <= 1


def test_a_common_gain_is_reported_and_only_the_link_against_it_is_called():
    before = wiring(0)
    before[3, 7] = 1
    after = 0.5 * before
    after[3, 7] = 1
    changes = find_changes(measured(before, 1), measured(after, 2), 0.5 * SAME_RATES, 0.01)
    assert np.argwhere(calls(changes)).tolist() == [[3, 7]]
    assert changes.kinds[0] == "stronger"
    assert changes.common_gain == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(("rate_ratio", "is_rewiring"), [(3.0, False), (1.0, True)])
def test_all_outputs_of_a_cell_may_weaken_only_if_its_rate_changed(rate_ratio, is_rewiring):
    before, cell = wiring(0, low=0.8), np.arange(CELLS) == 5
    sides = measured(before, 1), measured(before * np.where(cell, 0.4, 1), 2)
    found = calls(find_changes(*sides, np.where(cell, rate_ratio, 1), 0.01))
    np.testing.assert_array_equal(found[:, 5], sides[0].links[:, 5] & is_rewiring)


def test_a_wholly_different_network_is_not_explained_away():
    before, after = measured(wiring(0, low=1), 1), measured(wiring(1, low=1), 2)
    found = calls(find_changes(before, after, SAME_RATES, 0.05))
    assert found[before.links != after.links].mean() > 0.95


def test_a_random_change_of_every_link_is_reported_as_scatter():
    before = wiring(0, low=0.8)
    after = before + (before > 0) * np.random.default_rng(3).normal(0, 0.2, before.shape)
    changes = find_changes(measured(before, 1), measured(after, 2), SAME_RATES, 0.05)
    assert changes.scatter == pytest.approx(3, rel=0.2)  # √(0.2² + 2 × 0.05²) / (0.05 √2)


def test_networks_without_links_or_estimates_have_no_changes():
    empty = network_of(np.zeros((CELLS, CELLS)))
    unfitted = network_of(empty.couplings, standard_errors=empty.couplings)
    assert len(find_changes(empty, empty, SAME_RATES, 0.05)) == 0
    assert len(find_changes(empty, unfitted, SAME_RATES, 0.05)) == 0


def test_with_no_favoured_tests_the_q_values_are_benjamini_hochbergs():
    p_values = np.random.default_rng(0).random(200) ** 3
    q_values = q_values_of(p_values, np.zeros(200, bool))
    np.testing.assert_allclose(q_values, false_discovery_control(p_values))
