from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from napari_gml.errors import Cancelled, InputError
from napari_gml.inference import fit_network
from napari_gml.model.activity import Activity
from napari_gml.settings import InferenceSettings
from napari_gml.simulation import random_ising, sample_ising
from napari_gml.validation import checks as checks_module
from napari_gml.validation.checks import run_checks
from napari_gml.validation.controls import agreement, halves_of, held_out, held_out_result
from napari_gml.validation.covariance import covariance_results, monte_carlo
from napari_gml.validation.shuffle import Shuffle
from tests.inference.test_verdict import fronts
from tests.validation.networks import network_of

NMF = InferenceSettings(method="nmf")  # the quickest


@pytest.fixture(scope="module")
def ising():
    couplings, fields, _, positions = random_ising(seed=0)
    return Activity(sample_ising(couplings, fields, 3000), 0.01, positions_um=positions)


def outcomes(checks):
    return {result.name: result.passed for result in checks.results}


def shuffled(network):
    pairs = np.ix_(*[np.random.default_rng(0).permutation(len(network.fields))] * 2)
    return replace(network, couplings=network.couplings[pairs], links=network.links[pairs])


@pytest.mark.parametrize("method", ["gml", "gml-laplace"])
def test_scrambled_and_empty_networks_fail_the_checks_that_the_true_one_passes(ising, method):
    settings = InferenceSettings(method=method)
    network = fit_network(ising, settings)
    empty = replace(network, couplings=0 * network.couplings, links=network.links & False)

    good = run_checks(ising, network, settings)

    assert list(outcomes(good).values()) == [True] * 6, good.lines
    assert good.monte_carlo.delayed.centred_correlation > 0.9
    assert good.monte_carlo.delayed.explained_without_links < 0.3
    assert good.monte_carlo.delayed.explained_shuffled < 0.3
    for wrong in (shuffled(network), empty):
        bad = run_checks(ising, wrong, settings)
        assert list(outcomes(bad).values())[1:] == [False] * 5, bad.lines


def test_the_shuffle_keeps_weights_distances_and_modules_and_knows_its_own_mean():
    rng = np.random.default_rng(0)
    positions, included = rng.uniform(0, 1000, (80, 2)), np.arange(80) != 5
    modules, distances = (positions[:, 0] > 500).astype(int), cdist(positions, positions)
    near = np.exp(-distances / 150) * np.outer(included, included) * ~np.eye(80, dtype=bool)
    weights, other = (rng.normal(size=(80, 80)) * (rng.random((80, 80)) < near) for _ in range(2))
    raster = np.zeros((1, 80), bool)
    shuffle = Shuffle(Activity(raster, included=included, positions_um=positions, modules=modules))

    moved = [shuffle.of(weights, seed) for seed in range(200)]

    links, new = weights != 0, moved[0] != 0
    np.testing.assert_array_equal(np.sort(moved[0], None), np.sort(weights, None))
    np.testing.assert_allclose(np.sort(distances[new]).mean(), distances[links].mean(), rtol=0.02)
    assert (new & (modules[:, None] != modules)).sum() == (
        links & (modules[:, None] != modules)
    ).sum()
    assert (new & links).sum() < 0.5 * links.sum() and not (new[5].any() or new[:, 5].any())
    either = (other != 0) | (other != 0).T
    drawn = np.mean([np.sum(((each != 0) | (each != 0).T) & either) / 2 for each in moved])
    assert shuffle.against(links, other != 0) == (pytest.approx(drawn, rel=0.03), False)
    assert shuffle.against(links, links)[1]


def test_measured_covariances_equal_numpys_on_valid_bins_and_included_cells():
    raster = np.random.default_rng(0).random((900, 6)) < 0.2
    valid, included = np.arange(900) // 100 != 4, np.arange(6) != 2
    raster[~valid] = True
    activity = Activity(raster, valid=valid, included=included)

    result = monte_carlo(activity, network_of(np.zeros((6, 6))))

    spins, pairs = 2.0 * raster[:, included] - 1, ~np.eye(5, dtype=bool)
    for lag, found in enumerate([result.equal_time, result.delayed]):
        bins = np.r_[lag:400, 500 + lag : 900]
        raw = spins[bins].T @ spins[bins - lag] / len(bins)
        centred = np.cov(spins[bins].T, spins[bins - lag].T, bias=True)[:5, 5:]
        np.testing.assert_allclose(np.sort(found.measured_raw), np.sort(raw[pairs]), atol=1e-6)
        np.testing.assert_allclose(
            np.sort(found.measured_centred), np.sort(centred[pairs]), atol=1e-6
        )


@pytest.mark.parametrize(
    ("coupling", "resting", "state"), [(0.3, -3, "ran away"), (0, -9, "fell silent")]
)
def test_a_simulation_that_leaves_the_recordings_regime_says_so(coupling, resting, state):
    activity = Activity(np.random.default_rng(0).random((2000, 20)) < 0.05)
    couplings = np.full((20, 20), float(coupling))
    network = network_of(couplings, resting / 2 + couplings.sum(axis=1))

    result = monte_carlo(activity, network)

    assert result.state == state
    assert all(r.passed is False and state in r.sentence for r in covariance_results(result))


def test_independent_cells_give_no_held_out_gain_although_mle_overfits_them():
    activity = Activity(np.random.default_rng(0).random((1500, 30)) < 0.1, 0.01)
    settings = InferenceSettings(method="mle")
    parts = halves_of(activity)
    found = held_out(parts, tuple(fit_network(part, settings) for part in parts))
    assert found.over_independent < 0 and not held_out_result(found).passed
    assert (
        covariance_results(monte_carlo(activity, fit_network(activity, settings)))[2].passed is None
    )


def test_shared_drive_beats_independent_cells_but_not_the_population_model():
    rng = np.random.default_rng(0)
    drive = np.repeat(rng.choice([0.02, 0.3], 400, p=[0.8, 0.2]), 15)
    activity = Activity(rng.random((6000, 20)) < drive[:, None], 0.01)
    settings = InferenceSettings(method="mle")
    parts = halves_of(activity)
    found = held_out(parts, tuple(fit_network(part, settings) for part in parts))
    assert found.over_independent > 0 > found.over_population
    assert not held_out_result(found).passed


def test_halves_of_different_networks_disagree(ising):
    couplings, fields, _, _ = random_ising(seed=1)
    activity = Activity(np.vstack([ising.raster, sample_ising(couplings, fields, 3000)]), 0.01)
    checks = run_checks(activity, fit_network(activity, NMF), NMF)
    assert outcomes(checks)["Agreement of the halves"] is False
    assert outcomes(checks)["Held-out prediction"] is False


def test_kappa_equals_scikit_learns():
    from sklearn.metrics import cohen_kappa_score

    rng = np.random.default_rng(0)
    first = rng.choice([-1.0, 0, 1], (20, 20), p=[0.05, 0.8, 0.15])
    second = np.where(rng.random((20, 20)) < 0.7, first, first.T)
    pairs = ~np.eye(20, dtype=bool)
    halves = agreement(
        network_of(first), network_of(second), Activity(np.ones((1, 20), bool)), np.nan
    )
    assert halves.kappa == pytest.approx(cohen_kappa_score(first[pairs], second[pairs]))


def test_the_control_fails_for_links_that_only_follow_bursts():
    activity, settings = fronts(), InferenceSettings(method="partial-correlation")
    checks = run_checks(activity, fit_network(activity, settings), settings)
    assert outcomes(checks)["Time-shifted control"] is False
    assert checks.shift_control.shifted_links > checks.shift_control.links / 3


def test_what_is_excluded_has_no_effect_and_a_rerun_is_identical(ising):
    valid, included = np.arange(3000) // 300 != 2, np.arange(50) != 7
    clean = replace(ising, valid=valid, included=included)
    spoilt = replace(clean, raster=clean.raster | ~valid[:, None] | ~included)
    network = fit_network(clean, NMF)
    assert run_checks(spoilt, network, NMF).lines == run_checks(clean, network, NMF).lines


@pytest.mark.parametrize("method", ["gte", "partial-correlation"])
def test_methods_without_a_model_get_only_the_controls(ising, method):
    settings = InferenceSettings(method=method)
    checks = run_checks(ising, fit_network(ising, settings), settings)
    assert [result.status for result in checks.results[:4]] == ["not applicable"] * 4
    assert checks.monte_carlo is None and checks.held_out is None
    assert checks.shift_control.pairs == 50 * 49


def test_a_large_recording_is_checked_on_its_start(ising, monkeypatch):
    monkeypatch.setattr(checks_module, "MAX_BIN_CELLS", 50 * 2000)
    checks = run_checks(ising, fit_network(ising, NMF), NMF)
    assert "first 2,000 of 3,000" in checks.notes[0]
    np.testing.assert_allclose(checks.monte_carlo.measured_rates, ising.raster[:2000].mean(axis=0))


def test_a_silent_half_is_named(ising):
    activity = replace(ising, raster=ising.raster & (np.arange(3000) < 1500)[:, None])
    checks = run_checks(activity, fit_network(activity, NMF), NMF)
    assert checks.halves is None
    assert "Half of the recording cannot be fitted" in checks.results[4].sentence


def test_too_few_bins_are_refused_and_a_check_can_be_cancelled(ising):
    network = fit_network(ising, NMF)
    with pytest.raises(InputError, match="at least 100"):
        run_checks(replace(ising, raster=ising.raster[:60]), network, NMF)

    def cancel(label, fraction):
        if fraction > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        run_checks(ising, network, NMF, cancel)
