"""Stated probabilities, surrogate data, and the control that they give."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

import napari_gml
from napari_gml import pipeline
from napari_gml.activity.raster import activity_of
from napari_gml.errors import InputError
from napari_gml.inference import chance, check_limits, fit_network
from napari_gml.inference.calls import called_links, network_of
from napari_gml.inference.surrogates import surrogate
from napari_gml.inference.time_bin import bin_curve_of
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.settings import InferenceSettings, Settings
from tests.activity.dishes import front_dish
from tests.inference.cultures import analysed, grown


@pytest.fixture(scope="module")
def dish():
    return front_dish(5, n_cells=80, duration_s=400.0, side_um=1400.0)


@pytest.fixture(scope="module")
def fronts(dish):
    return activity_of(dish.analysed("spikes"), 0.004)


@pytest.fixture(scope="module")
def wired():
    known = grown(60, stripes=2, seed=5, duration_s=400.0)
    return known, activity_of(analysed(known.table(), infer=False), 0.004)


def onsets(activity, starts_s):
    """Fronts × cells: the first spike within 0.7 s of each start, in seconds."""
    times, first = activity.spikes.times * activity.bin_s, np.full((len(starts_s), 80), np.nan)
    for front, start in enumerate(starts_s):
        inside = (times > start - 0.02) & (times < start + 0.7)
        np.fmin.at(first[front], activity.spikes.cells[inside], times[inside])
    return first


def test_a_surrogate_keeps_each_front_but_not_who_joined_it(dish, fronts):
    copy = surrogate(fronts, 0)
    before, after = (onsets(each, dish.starts_s) for each in (fronts, copy))
    assert 0.001 < np.nanmedian(np.abs(after - before)) < 0.008  # a front takes 100 to 500 ms
    assert abs(np.corrcoef(np.isnan(before).ravel(), np.isnan(after).ravel())[0, 1]) < 0.4
    assert len(copy.spikes.times) == len(fronts.spikes.times)


@pytest.mark.parametrize("kind", ["spikes", "traces"])
def test_unwired_cells_under_fronts_get_no_links_and_no_types(dish, fronts, kind):
    activity = fronts if kind == "spikes" else activity_of(dish.analysed(), 1 / 33)
    network = fit_network(activity, InferenceSettings())
    assert network.links.sum() <= 6 and np.count_nonzero(network.cell_types) <= 2
    assert fit_network(replace(activity, chance_margin=0.0), InferenceSettings()).links.sum() > 30


def test_the_control_counts_the_links_of_copies_that_keep_the_fronts(fronts, monkeypatch):
    monkeypatch.setattr(chance, "_doubt", lambda *_: 0.0)
    network = fit_network(fronts, InferenceSettings(method="gml-regression"))
    assert network.links.sum() > 30
    assert 0.5 < network.chance.links / network.links.sum() < 2
    assert f"about {round(network.chance.links)}" in network.chance_statement


def test_the_control_uses_copies_that_set_nothing(fronts, monkeypatch):
    seeds = []
    monkeypatch.setattr(
        chance, "surrogate", lambda a, seed: seeds.append(seed) or surrogate(a, seed)
    )
    network = fit_network(fronts, InferenceSettings(method="gml-regression"))
    assert network.hyperparameters["chance_margin"] > 0
    assert len(set(seeds)) == len(seeds) == 2 * chance.copies_for(fronts)


def test_other_methods_state_chance_too(fronts):
    network = napari_gml.infer(fronts.raster, method="nmf", bin_ms=4)
    assert 0.5 < network.chance.links / network.links.sum() < 2


def test_a_wired_culture_keeps_its_links_and_states_how_many_are_false(wired):
    known, activity = wired
    network = fit_network(activity, InferenceSettings())
    true, false = (np.sum(network.links & (known.truth.links == k)) for k in (1, 0))
    assert network.form == "regression" and true > 0.6 * known.truth.links.sum()
    assert network.expected_false_links / 3 < false <= 1.5 * network.expected_false_links + 5
    assert np.mean(network.cell_types[known.truth.cell_types < 0] > 0) <= 0.1
    assert 0.3 < network.gain_over_distance < 1


@pytest.mark.parametrize("form", ["same-frame", "correlogram"])
def test_a_form_can_be_pinned(wired, form):
    activity = replace(wired[1].cut(0, 30_000), chance_margin=0.0)
    network = fit_network(activity, InferenceSettings(method=f"gml-{form}"))
    assert (network.method, network.form) == (f"gml-{form}", form)


@pytest.mark.parametrize("method", ["gml-regression", "gml-same-frame"])
def test_a_silent_cell_has_the_share_that_is_reported(wired, method):
    raster = wired[1].raster[:30_000].copy()
    raster[:, 0] = False
    activity = replace(wired[1], raster=raster, valid=None, spikes=None, chance_margin=0.0)
    network = fit_network(activity, InferenceSettings(method=method))
    assert network.p_excitatory[0] == network.hyperparameters["excitatory_share"]


def test_an_undetermined_cell_keeps_the_probability_that_the_model_gave_it():
    zeros, given = np.zeros((3, 3)), np.array([0.99, 0.99, 0.01])
    network = network_of("gml", zeros, zeros, p_excitatory=given, type_evidence=np.array([5, 0, 0]))
    assert network.cell_types.tolist() == [1, 0, 0]
    assert network.p_excitatory.tolist() == given.tolist()


@pytest.mark.parametrize(
    ("chances", "words"),
    [
        ([], "No links were found."),
        ([0.75], "The 1 link found has a chance of about 25% of being false."),
        ([0.99, 0.9], "Fewer than 1 of the 2 links is expected to be false."),
        ([0.6] * 5, "About 2 of the 5 links are expected to be false."),
    ],
)
def test_the_expected_false_links_in_words(chances, words):
    scores = np.full((6, 6), -9.0)
    scores[0, 1 : 1 + len(chances)] = logit(chances)
    network = network_of("gml", 0 * scores, scores)
    assert network.expected_false_links == pytest.approx(len(chances) - sum(chances))
    assert network.false_links_statement == words and words in repr(network)


def test_the_margin_keeps_chance_to_a_tenth_of_the_links():
    rng = np.random.default_rng(0)
    null, other = rng.normal(-4, 2, (2, 10_000))
    scores = np.append(other, rng.normal(6, 2, 300))
    margin = chance.chance_margin(scores, null, 1)
    assert 0.07 < np.mean(np.flatnonzero(scores > margin) < 10_000) < 0.13
    assert np.sum(other > chance.chance_margin(other, null, 1)) <= 2
    assert chance.chance_margin(np.array([30.0, -9]), null, 1) < 30  # a sure link needs no company


def test_sure_links_leave_no_room_for_unlikely_ones():
    assert called_links(np.array([1.0] * 40 + [0.85, 0.7, 0.01]), 0.05).sum() == 41


def sparse_day(days):
    rng, duration_s = np.random.default_rng(0), 86_400.0 * days
    spikes = Spikes(np.sort(rng.uniform(0, duration_s, 4000)), np.arange(4000) % 20, duration_s)
    return pipeline.from_table(Table(Cells(tuple(map(str, range(20)))), spikes=spikes), Settings())


def test_a_long_sparse_recording_is_not_offered_the_finest_bins():
    assert 86_400 / bin_curve_of(sparse_day(1)).bins_s.min() < 2.5e6


def test_a_raster_over_the_limit_is_refused_before_any_work():
    check_limits(sparse_day(6.9), Settings())
    with pytest.raises(InputError, match="longer --bin-ms"):
        check_limits(sparse_day(6.9), Settings().updated(bin_ms=1))
