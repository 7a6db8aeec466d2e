"""The generative model: its numerics, and the covariances that it does and does not reproduce."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from napari_gml.activity.raster import activity_of
from napari_gml.model.activity import Activity
from napari_gml.model.recording import Stimuli
from napari_gml.simulation import random_ising, sample_ising
from napari_gml.validation.controls import held_out, held_out_result
from napari_gml.validation.covariance import covariance_results, monte_carlo
from napari_gml.validation.model import OWN, Regressors, generative_model
from napari_gml.validation.monte_carlo import simulate
from napari_gml.validation.shuffle import Shuffle
from napari_gml.validation.timeline import Timeline, decayed_sums
from tests.inference.cultures import analysed, grown
from tests.validation.networks import network_of


def unlinked(cells):
    return network_of(np.zeros((cells, cells)), method="gml-laplace")


def test_decayed_sums_equal_scipys_filter():
    rng = np.random.default_rng(0)
    sizes = rng.random(20_000) * (rng.random(20_000) < 0.004)
    events, steps = np.flatnonzero(sizes), np.flatnonzero(rng.random(20_000) < 0.004)
    steps, decays = np.union1d(steps, np.r_[events[:9], events[:9] + 1]), np.array([0, 0.6, 0.999])
    expected = [lfilter([0, 1], [1, -decay], sizes)[steps] for decay in decays]
    found = decayed_sums(events, sizes[events], decays, steps)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(("steps", "tolerance"), [(500, 1e-5), (100_000, 0.03)])  # all; a sample
def test_the_likelihood_is_the_papers_transition_probability_on_valid_bins(steps, tolerance):
    rng = np.random.default_rng(0)
    couplings, fields = rng.normal(0, 0.2, (5, 5)), rng.normal(-1.5, 0.2, 5)
    raster = sample_ising(couplings, fields, steps)
    valid = (np.arange(steps) < 200) | (np.arange(steps) >= 250)
    timeline = Timeline(Activity(raster, valid=valid))
    regressors = Regressors(timeline, generative_model(timeline, network_of(couplings, fields)))

    spins, bins = 2.0 * raster - 1, np.r_[1:200, 251:steps]
    local = fields + spins[bins - 1] @ couplings.T
    expected = (local * spins[bins] - np.log(2 * np.cosh(local))).sum(axis=0)
    found = [regressors.log_likelihood(cell, timeline.sample(cell)).sum() for cell in range(5)]
    np.testing.assert_allclose(found, expected, rtol=tolerance)


def test_the_simulation_is_the_kinetic_ising_model():
    couplings, fields, _, _ = random_ising(12, 0.15, seed=1)
    couplings = couplings / 2 - 0.3 * np.eye(12)
    reference = sample_ising(couplings, fields, 40_000, seed=1)
    timeline = Timeline(Activity(reference))
    ours = simulate(generative_model(timeline, network_of(couplings, fields)), timeline, 40_000, 2)

    def delayed(raster):
        return raster[1:].T.astype(float) @ raster[:-1] / len(raster)

    np.testing.assert_allclose(delayed(ours), delayed(reference), atol=0.02)


@pytest.mark.parametrize("fps", [None, 33.0], ids=["spikes", "calcium"])
def test_a_bursting_culture_is_reproduced_and_better_with_its_links(fps, monkeypatch):
    monkeypatch.setattr("napari_gml.validation.covariance._MAX_CELL_STEPS", 2e7)
    analysis = analysed(grown(72, stripes=3, duration_s=500).table(fps))
    activity = activity_of(analysis, analysis.bin_s)
    result = monte_carlo(activity, analysis.network)

    assert [each.passed for each in covariance_results(result)[:2]] == [True, True]
    assert min(result.equal_time.explained, result.delayed.explained) > 0.6
    if fps:  # distance alone describes much of this culture, and must not pass for its links
        weights = Shuffle(activity).of(analysis.network.couplings * analysis.network.links, 1)
        wrong = monte_carlo(activity, network_of(weights, method="gml-laplace", same_bin=True))
        assert wrong.equal_time.explained > 0.6
        assert [each.passed for each in covariance_results(wrong)] == [True, False, False]


def test_cells_that_excite_themselves_do_not_lock_up():
    rng = np.random.default_rng(0)
    raster = rng.random((20_000, 6)) < 0.003
    for _ in range(3):
        raster[1:] |= raster[:-1] & (rng.random((19_999, 6)) < 0.7)
    timeline = Timeline(Activity(raster, 0.004))
    model = generative_model(timeline, unlinked(6))
    own = np.array([term.channel == OWN for term in model.terms])
    model.coefficients[:, own] = 5  # as a fit can extrapolate
    unlimited = replace(model, ceilings=model.ceilings + np.inf)

    assert simulate(unlimited, timeline, 5000, 0).mean() > 0.9
    assert simulate(model, timeline, 5000, 0).mean() < 0.1


@pytest.mark.parametrize("duration_s", [0.0, 0.2], ids=["pulses", "responses to the end"])
def test_responses_are_reproduced_only_where_the_stimuli_are_given(duration_s):
    rng = np.random.default_rng(0)
    onsets, kinds = np.arange(50, 30_000 - 50, 100), rng.integers(4, size=299)
    chances = np.full((30_000, 20), 0.005)
    for onset, kind in zip(onsets + round(100 * duration_s), kinds, strict=True):
        chances[onset + 2 : onset + 8, kind::4] = 0.3
    stimuli = Stimuli(onsets / 100, np.full(299, duration_s), kinds, tuple("abcd"))
    activity = Activity(rng.random(chances.shape) < chances, 0.01, stimuli=stimuli)

    assert monte_carlo(activity, unlinked(20)).equal_time.explained > 0.9
    if not duration_s:
        blind = monte_carlo(replace(activity, stimuli=None), unlinked(20))
        assert covariance_results(blind)[1].passed is False
        halves = activity.cut(0, 15_000), activity.cut(15_000, 30_000)
        assert not held_out_result(held_out(halves, (unlinked(20),) * 2)).passed
