"""Responders are found, and bursts, bleaching and other stimuli make none."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.stats import rankdata

from napari_gml.activity.responses import find_responses
from napari_gml.activity.responses.stimuli import rank_test
from napari_gml.errors import InputError
from napari_gml.model.recording import Stimuli
from tests.activity.treated import analysed, drugged, spikes_of, stimulated


def found(analysis):
    return find_responses(analysis, analysis.settings.activity)


def test_the_rank_test_is_exact():
    values = np.array([[5, 1, 2, 2], [3, 3, 0, np.nan], [9, 1, 4, 2], [1, 0, 0, 0], [2, 1, 3, 0.0]])
    ranks = [rankdata(row[~np.isnan(row)]) for row in values]
    sums = np.array([sum(choice) for choice in product(*ranks)])
    expected = 2 * np.mean(sums >= sum(row[0] for row in ranks))
    assert rank_test(values) == rank_test(-values) == pytest.approx(expected)


@pytest.mark.parametrize("treated", [stimulated, drugged])
@pytest.mark.parametrize("fps", [None, 10])
def test_responders_are_found_in_a_bursting_culture(treated, fps):
    responses = found(treated(1, 6, fps, n_cells=16))
    assert responses.responds[0, :6].sum() >= 4 and responses.responds[0, 6:].sum() <= 1
    assert responses.unit == ("dF/F" if fps else "Hz") and (responses.change[0, :6] > 0).all()
    if fps is None:  # two spikes in a quarter of a second, or 1.5 a second
        added = responses.change[0, :6].mean() - responses.change[0, 6:].mean()
        assert added == pytest.approx(8 if treated is stimulated else 1.5, rel=0.2)


@pytest.mark.parametrize("treated", [stimulated, drugged])
def test_bursts_seldom_make_responders(treated):
    assert sum(found(treated(seed, 0, n_cells=10)).responds.any() for seed in range(40)) <= 4


def test_responses_show_after_a_gap_at_each_stimulus():
    clear = stimulated(1, 6, 10, n_cells=16)
    traces = clear.raw_traces.copy()
    traces[(10 * clear.stimuli.times_s).astype(int)[:, None] + np.arange(8)] = np.nan
    responses = found(replace(analysed(traces, fps=10), stimuli=clear.stimuli))
    assert responses.responds[0].tolist() == [True] * 6 + [False] * 10


@pytest.mark.parametrize("duration_s", [1.0, 4.0])
def test_each_kind_of_stimulus_has_its_own_responders_even_with_no_pauses(duration_s):
    rng, onsets = np.random.default_rng(0), np.arange(0, 240, 4.0)
    kinds = rng.permutation(np.arange(60) % 3)
    evoked = (onsets[kinds == 1, None] + rng.uniform(0, duration_s, (20, 12))).ravel()
    times = np.r_[evoked, rng.uniform(0, 240, 1500)]
    spikes = spikes_of(times, np.r_[np.zeros(240), np.arange(1500) % 3], 240)
    stimuli = Stimuli(onsets, np.full(60, duration_s), kinds, ("a", "b", "c"))
    responses = found(replace(analysed(spikes, 3), stimuli=stimuli))
    assert np.argwhere(responses.responds & (responses.change > 0)).tolist() == [[1, 0]]
    assert responses.change[1, 0] == pytest.approx(12 / duration_s, rel=0.25)


@pytest.mark.parametrize("excluded", ["", "120-200"])
def test_a_plateau_is_a_response_and_bleaching_is_none(excluded):
    times = np.arange(1000)[:, None] / 5
    plateau = 0.8 * np.clip((times - 120) / 3, 0, 1) * (np.arange(12) < 4)
    noise = np.random.default_rng(0).normal(0, 0.02, plateau.shape)
    traces = 500 * np.exp(-times / 2000) * (1 + plateau + noise)
    responses = found(analysed(traces, fps=5, drug_times="120-200", exclude_times=excluded))
    assert responses.responds[0].tolist() == [True] * 4 + [False] * 8
    np.testing.assert_allclose(responses.change[0, :4], 0.75, atol=0.1)


def test_a_steady_decline_is_no_response():
    times = 400 * (1 - np.sqrt(np.random.default_rng(0).random(20000)))
    spikes = spikes_of(times, np.arange(20000) % 5, 300)
    responses = found(analysed(spikes, 5, drug_times="150-300"))
    assert (responses.change < -5).all() and responses.responds.sum() <= 1


def test_a_drug_that_silences_all_cells_is_seen():
    times = np.random.default_rng(0).uniform(0, 100, 1000)
    spikes = spikes_of(times, np.arange(1000) % 5, 200)
    responses = found(analysed(spikes, 5, drug_times="100-200"))
    assert responses.responds.all()
    np.testing.assert_allclose(responses.change, -2, atol=0.05)


@pytest.mark.parametrize("text", ["0-50", "500-600", "soon"])
def test_a_drug_time_that_cannot_be_used_is_refused(text):
    spikes = spikes_of([1, 50], [0, 1], 100)
    assert found(analysed(spikes, 2)) is None
    with pytest.raises(InputError, match="--drug-times"):
        found(analysed(spikes, 2, drug_times=text))
