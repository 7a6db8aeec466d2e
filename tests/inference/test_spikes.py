"""The default method on spike times: synapses apart from shared drive, and the controls."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import average_precision_score

import napari_gml
from napari_gml import pipeline
from napari_gml.activity.raster import activity_of
from napari_gml.inference import fit_network, fit_networks, judge
from napari_gml.inference.calls import called_links
from napari_gml.inference.methods.gml_correlogram.bayes_factors import (
    LOG_FACTOR,
    ShapePrior,
    bayes_factors,
)
from napari_gml.inference.methods.gml_correlogram.counts import Correlograms
from napari_gml.inference.methods.gml_correlogram.shapes import (
    baseline_covariances,
    filters_of,
    link_kernels,
)
from napari_gml.inference.spike_trains import SpikeTrains
from napari_gml.settings import InferenceSettings, Settings
from tests.inference import spike_sims
from tests.inference.cultures import analysed, grown


def activity_from(known, bin_s=0.004, **changes):
    return replace(activity_of(pipeline.from_table(known.table(), Settings()), bin_s), **changes)


def fitted(known, **changes):
    return fit_network(activity_from(known, **changes), InferenceSettings())


@pytest.fixture(scope="module")
def planted():
    known, delays = spike_sims.planted(31)
    return known, delays, analysed(known.table())


def test_synapses_are_found_under_hidden_drive_with_their_signs_and_delays(planted):
    known, delays, analysis = planted
    network, true, types = analysis.network, known.truth.links > 0, known.truth.cell_types
    assert average_precision_score(true.ravel(), network.link_score.ravel()) >= 0.95
    assert true[network.links].mean() >= 0.85
    assert (network.links & (network.couplings < 0))[true & (types < 0)].mean() >= 0.7
    assert (network.cell_types == types)[types != 0].mean() >= 0.9
    assert np.abs(network.delays_s - delays)[true & (types > 0)].max() < 0.0007
    assert analysis.verdict.supports_types and not analysis.verdict.failed_controls
    assert any("rest on synaptic timing" in line for line in analysis.verdict.findings)


def test_sharp_peaks_are_links_and_jitter_removes_them(planted):
    known, _, analysis = planted
    peaks = spike_sims.sharp_peaks(known)
    assert peaks.sum() >= 15 and analysis.network.links[peaks].all()
    after = fitted(spike_sims.jittered(known))
    assert after.links.sum() <= 1 and not after.cell_types.any()


def test_links_that_survive_jitter_fail_the_control(planted):
    verdict = analysed(spike_sims.jittered(planted[0]).table(), method="nmf").verdict
    assert "Most links survive a jitter of the spike times." in verdict.failed_controls
    assert not verdict.supports_types and not verdict.supports_directions
    assert not any("supports directions" in line for line in verdict.findings)


def test_a_given_type_fixes_the_sign_of_its_links(planted):
    known, _, analysis = planted
    assert analysis.network.links[:, 0].sum() == 3
    network = fitted(known, given_types=np.r_[-1, np.zeros(23, int)])
    assert not (network.links & (network.couplings > 0))[:, 0].any()


def test_estimates_of_two_halves_differ_only_by_their_errors(planted):
    activity = activity_from(planted[0])
    half = len(activity.raster) // 2
    halves = [activity.cut(0, half), activity.cut(half, 2 * half)]
    first, second = fit_networks(halves, InferenceSettings())
    errors = np.hypot(first.standard_errors, second.standard_errors)
    z = (first.estimates - second.estimates)[errors > 0] / errors[errors > 0]
    assert 0.7 < z.std() < 1.15 and np.abs(z).max() < 4.2


@pytest.fixture(scope="module")
def culture():
    return grown(80, stripes=2, seed=32, duration_s=600)


def test_millisecond_synapses_are_found_among_slow_ones(culture):
    trains, true = spike_sims.trains_of(culture), culture.truth.links > 0
    sources = [j for j in range(40) if culture.truth.cell_types[j] > 0 and not true[j + 40, j]][:12]
    for source in sources:
        trains[source + 40] = np.append(trains[source + 40], trains[source][::4] + 0.002)
    network = fitted(spike_sims.known_from("", trains, 600.0))
    added = np.add(sources, 40), sources
    assert network.links[true].mean() >= 0.6 and network.links[added].mean() >= 0.75
    assert np.median(network.delays_s[added]) == pytest.approx(0.002, abs=0.0005)


def test_slow_synapses_of_a_bursting_culture_keep_the_false_discovery_rate(culture):
    network, true = fitted(culture), culture.truth.links > 0
    assert average_precision_score(true.ravel(), network.link_score.ravel()) >= 0.92
    assert true[called_links(network.link_probability, 0.05)].mean() >= 0.925
    delays = network.delays_s[network.links]
    assert delays.min() > 0.003 and delays.max() < 0.02 and delays.std() > 0.0003


@pytest.mark.parametrize("electrodes", [None, np.zeros(4, int)])
def test_synchrony_and_a_sorters_dead_time_are_not_links(electrodes):
    rng = np.random.default_rng(33)
    beats = rng.uniform(0, 1500, 15_000)
    trains = []
    for _ in range(4):
        joined = rng.choice(beats, 5000, replace=False) + rng.normal(0, 0.002, 5000)
        train = np.append(joined, rng.uniform(0, 1500, 12_000))
        if trains:
            taken = np.sort(np.concatenate(trains))
            near = np.searchsorted(taken, [train - 0.0013, train + 0.0013])
            train = train[near[0] == near[1]]
        trains.append(train)
    network = fitted(spike_sims.known_from("", trains, 1500.0), electrodes=electrodes)
    assert not network.links.any() and not network.cell_types.any()
    assert "dead time was left out for 6 pairs" in " ".join(network.steps)


def test_two_dishes_are_not_joined(culture):
    other = grown(30, seed=34, duration_s=600)
    trains = spike_sims.trains_of(culture) + spike_sims.trains_of(other)
    links = fitted(spike_sims.known_from("", trains, 600.0)).links
    assert links[:80, :80].sum() >= 200 and links[80:, 80:].sum() >= 50
    assert not links[:80, 80:].any() and not links[80:, :80].any()


def test_chance_links_between_two_short_recordings_stay_within_the_stated_precision():
    dishes = [spike_sims.planted(seed, 12, 400.0, 0.06)[0] for seed in (34, 35)]
    trains = [train for dish in dishes for train in spike_sims.trains_of(dish)]
    links = fitted(spike_sims.known_from("", trains, 400.0)).links
    assert links.sum() >= 25
    assert links[:12, 12:].sum() + links[12:, :12].sum() <= 0.125 * links.sum()


def test_responses_to_stimuli_are_not_links_and_unknown_ones_are_warned_of():
    known, stimuli = spike_sims.stimulated(36, locked=True)
    network = fitted(known, stimuli=stimuli)
    assert network.links.sum() <= 3 and np.count_nonzero(network.cell_types) <= 3
    verdict = judge(activity_from(known), fitted(known))
    assert any("driven together" in line for line in verdict.findings)
    assert any("--stimuli" in line for line in verdict.advice) and not verdict.supports_types


def test_a_link_is_still_found_among_stimulated_cells_in_times_or_in_a_raster():
    known, stimuli = spike_sims.stimulated(37, 40, 600.0)
    trains = spike_sims.trains_of(known)
    trains[1] = np.append(trains[1], trains[0][::4] + 0.005)
    known = spike_sims.known_from("", trains, 600.0)
    for changes in ({}, {"spikes": None}):
        network = fitted(known, stimuli=stimuli, **changes)
        assert np.argwhere(network.links).tolist() == [[1, 0]]
        assert any("stimul" in step for step in network.steps)


@pytest.mark.parametrize("rate", [0.002, 0.005])
def test_one_link_is_found_in_a_raster_whose_pairs_seldom_coincide(rate):
    rng = np.random.default_rng(39)
    raster = rng.random((20_000, 60)) < rate
    raster[:, 1] |= np.roll(raster[:, 0], 3) & (rng.random(20_000) < 0.6)
    assert np.argwhere(napari_gml.infer(raster).links).tolist() == [[1, 0]]


def test_a_fine_raster_is_read_as_spike_times(planted):
    raster = activity_from(planted[0], 0.001).raster
    network = napari_gml.infer(raster, bin_ms=1)
    assert network.links[planted[0].truth.links > 0].mean() >= 0.9


@pytest.mark.parametrize("method", ["gml-laplace", "gml"])
def test_empty_time_before_the_first_spike_is_no_evidence(method):
    rng = np.random.default_rng(38)
    trains = [rng.uniform(0, 120, 600) for _ in range(6)]
    trains[1] = np.append(trains[1], trains[0][:200] + 0.004)
    early, late = (
        analysed(spike_sims.known_from("", [t + s for t in trains], 120 + s).table(), method=method)
        for s in (0, 1800)
    )
    assert np.argwhere(late.network.links).tolist() == [[1, 0]]
    assert late.network.couplings[1, 0] == pytest.approx(early.network.couplings[1, 0], abs=0.02)
    assert len(late.raster) * late.bin_s == pytest.approx(1920, abs=0.1)


@pytest.mark.parametrize(
    ("rate", "step"), [(1000, 0.001), (2500, 0.0004), (25_000, 0.00048), (20_000, 0.0005)]
)
def test_lags_are_whole_steps_of_the_clock(rate, step):
    times = np.round(np.random.default_rng(0).uniform(0, 100, 5000) * rate) / rate
    found = SpikeTrains.sorted(times, np.zeros(5000, int), 1).lag_step_s()
    assert found * rate == pytest.approx(round(found * rate)) and abs(found - step) < 5e-5


def test_correlograms_are_histograms_of_all_differences():
    rng = np.random.default_rng(0)
    trains = SpikeTrains.sorted(rng.uniform(0, 5, 600), rng.integers(2, size=600), 2)
    differences = trains.times_s[trains.cells == 1, None] - trains.times_s[trains.cells == 0]
    expected, _ = np.histogram(differences, np.arange(-40.5, 41) / 1000)
    counts = Correlograms.of(trains, trains, 0.001).both_ways(np.array([0]), np.array([1]))
    assert np.abs(counts[0] - expected).sum() <= 2  # a difference may lie on an edge


def test_the_bayes_factor_is_the_integral_over_amplitudes_and_kernels():
    kernels, shapes = link_kernels(0.001), ShapePrior.even(0.001)
    values = 10 + np.random.default_rng(0).normal(size=81) + 3 * kernels.values[14]
    shapes = replace(shapes, link_rates=np.full(2, 1e-6))  # so that no link back is fitted
    found = bayes_factors(
        values[None],
        np.array([4.0]),
        filters_of(0.001, 1),
        shapes,
        kernels.peaks_s,
        np.array([7]),
    )
    live = np.arange(81) != 40
    precision = np.linalg.inv(baseline_covariances(0.001)[7][live][:, live] + 1e6 + np.eye(80))
    sizes = np.linspace(0.005, 19.995, 2000)
    residuals = values[live] - sizes[:, None, None] * kernels.values[:, live]
    gain = values[live] @ precision @ values[live] - ((residuals @ precision) * residuals).sum(2)
    prior = 0.01 * 2 * np.exp(-(sizes**2) / 32) / np.sqrt(32 * np.pi)
    expected = np.log(prior @ np.exp(gain / 2).mean(axis=1))
    assert found.results[0, 0, 0, LOG_FACTOR] == pytest.approx(expected, abs=0.05)


def test_links_with_delays_of_their_own_are_read_from_correlograms_despite_unseen_hubs():
    known = spike_sims.with_unseen_hubs(207, 900.0)
    network = fit_network(activity_from(known, 0.005), InferenceSettings())
    false = np.sum(network.links & (known.truth.links == 0))
    assert network.form == "correlogram" and network.links.sum() > 4 * false > 0
    assert false <= 1.5 * network.expected_false_links + 5


def test_lagged_drive_among_many_cells_does_not_pass_for_weak_links():
    known = spike_sims.planted(1, 120, 600.0, rate=3)[0]
    network = analysed(known.table()).network
    assert network.links.sum() > 120 and known.truth.links[network.links].mean() > 0.9
