"""Transients are counted once each, and their shapes are those that were drawn."""

import numpy as np
import pytest
from scipy.signal import lfilter

from napari_gml.activity.transients import find_transients
from napari_gml.simulation import GCAMP6S
from napari_gml.simulation.calcium import true_dff
from tests.activity.treated import analysed, filmed, spikes_of, transient_trains

ONSETS = np.array([10.0, 20, 40, 50, 80])


def drawn(onsets=ONSETS, noise=0.002):
    """At 50 Hz, a straight rise to 0.5 in 0.4 s, then a decay of 1 s; and a silent cell."""
    age = np.arange(5000)[:, None] / 50 - onsets
    shape = np.where(age < 0.4, (age / 0.4).clip(0), np.exp(0.4 - age.clip(0))).sum(axis=1)
    dff = np.c_[0.5 * shape, np.zeros(5000)] + np.random.default_rng(0).normal(0, noise, (5000, 2))
    return 100 * (1 + dff)


def test_the_shape_of_a_transient():
    found = find_transients(analysed(drawn(), fps=50))
    np.testing.assert_allclose(found.time_s, ONSETS + 0.04, atol=0.02)
    np.testing.assert_allclose(found.amplitude_dff, 0.5, rtol=0.03)
    np.testing.assert_allclose(found.rise_s, 0.32, atol=0.02)
    np.testing.assert_allclose(found.width_s, 0.2 + np.log(2), atol=0.04)
    np.testing.assert_allclose(found.rate_per_min, [3, 0])
    np.testing.assert_allclose(found.interval_s, [17.5, np.nan], atol=0.02)
    cv = np.diff(ONSETS).std(ddof=1) / 17.5
    np.testing.assert_allclose(found.interval_cv, [cv, np.nan], atol=0.01)


def test_a_transient_on_a_tail_is_measured_from_its_foot():
    found = find_transients(analysed(drawn(np.array([10, 10.95, 50])), fps=50))
    assert np.isnan(found.width_s).tolist() == [True, False, False]
    assert found.amplitude_dff[1] == pytest.approx(0.4, abs=0.04)


def test_many_spikes_make_one_transient():
    spikes, onsets, cells = transient_trains(1, 8, 200)
    found = find_transients(filmed(spikes, 8, 10))
    dff, frames = true_dff(spikes, 8, 10, indicator=GCAMP6S), (10 * onsets).astype(int)
    heights = [
        dff[at : at + 15, c].max() - dff[at - 1, c] for at, c in zip(frames, cells, strict=True)
    ]
    assert len(found) == pytest.approx(len(onsets), rel=0.02)
    assert found.amplitude_dff.mean() == pytest.approx(np.mean(heights), rel=0.05)


def test_exclusions_and_gaps_play_no_part():
    traces = drawn()
    traces[3900:4030] = np.nan  # hides the last rise
    found = find_transients(analysed(traces, fps=50, exclude_times="35-45", exclude_cells="2"))
    np.testing.assert_allclose(found.time_s, [10, 20, 50], atol=0.1)
    np.testing.assert_allclose(found.since_last_s, [np.nan, 10, np.nan], atol=0.05)
    np.testing.assert_allclose(found.rate_per_min, [180 / 87.4, np.nan], rtol=0.02)


def test_a_long_exclusion_from_the_top_of_a_transient_is_no_peak():
    traces = np.r_[drawn(), drawn(), drawn(), drawn()]
    found = find_transients(analysed(traces, fps=50, exclude_times="80.4-400"))
    np.testing.assert_allclose(found.time_s[:4], ONSETS[:4], atol=0.1)
    assert len(found) <= 5


def test_a_wandering_trace_is_kept_out_of_the_rates():
    rng = np.random.default_rng(0)
    wandering = lfilter([0.1], [1, -0.98], rng.normal(size=5000)) + rng.normal(size=5000)
    found = find_transients(analysed(np.c_[drawn(), 100 + wandering], fps=50))
    assert found.rated.tolist() == [True, True, False]
    assert set(found.cells) == {0} and np.isnan(found.rate_per_min[2])
    assert found.steps[-1].startswith("1 trace that wandered")


def test_spikes_have_no_transients():
    assert find_transients(analysed(spikes_of([1, 2], [0, 1], 3), 2)) is None
