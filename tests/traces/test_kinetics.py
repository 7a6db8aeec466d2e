"""Each cell's own rise, and events that follow the spikes."""

import numpy as np
import pytest
from scipy.signal import lfilter

from napari_gml.settings import Settings
from napari_gml.traces.transients import STEPS, transient_shape
from tests.benchmarks.events import conditioned, correlations, events_of
from tests.traces.model_traces import model_dff, noisy_raw, sparse_spikes


def test_a_transient_is_the_mean_of_its_formula_over_each_frame():
    times = (np.arange(12_000) + 0.5) / 1000 - 0.25  # it starts a quarter into the first frame
    formula = np.exp(-times / 9) * -np.expm1(-np.maximum(times, 0) / 2)
    shape = transient_shape(9, 2, 12)[STEPS * 3 // 4 :: STEPS]
    np.testing.assert_allclose(shape, formula.reshape(12, -1).mean(axis=1), atol=1e-5)


def test_each_cell_gets_its_own_rise_and_an_error_that_grows_with_noise():
    rng, rises = np.random.default_rng(0), np.array([0.03, 0.06, 0.09, 0.12])
    dff = np.transpose([model_dff(sparse_spikes(400, rng), 400, 33, rise_s=r) for r in rises])
    sharp, noisy = (
        conditioned(noisy_raw(dff, rng, noise), 33, Settings()).kinetics for noise in (0.005, 0.03)
    )
    np.testing.assert_allclose(sharp.rise_s, rises, atol=0.012)
    assert (noisy.onset_error_s > 2 * sharp.onset_error_s).all()


def test_a_burst_gives_an_event_for_each_spike_unless_onsets_are_asked_for():
    rng = np.random.default_rng(1)
    times = np.append(sparse_spikes(200, rng), [202.0, 202.03, 202.06, 202.09])
    raw = noisy_raw(model_dff(times, 210, 50), rng, 0.01)[:, None]
    spikes, onsets = (
        events_of(raw, 50, Settings().updated(event_mode=mode))[201 * 50 : 202 * 50 + 8].sum()
        for mode in ("spikes", "onsets")
    )
    assert spikes in (3, 4) and onsets == 1  # the dye saturates, so the last spikes are smaller


@pytest.mark.parametrize("neuropil", [False, True])
def test_fast_firing_with_tiny_spikes_gives_events_but_shared_glow_does_not(neuropil):
    rng, fps = np.random.default_rng(2), 30
    rate = np.repeat(rng.gamma(0.5, 10, 600), fps // 2)  # 5 Hz, changing every half second
    counts = rng.poisson(rate / fps)
    dff = lfilter([0.025], [1, -np.exp(-1 / (0.7 * fps))], counts)
    raw = noisy_raw(np.tile(dff, (12 if neuropil else 1, 1)).T, rng, 0.14)
    if neuropil:
        assert conditioned(raw, fps, Settings()).kinetics.dense.sum() <= 3
        return
    times = (np.arange(len(raw)) + 0.5) / fps
    plain, sized = correlations(times, raw[:, 0], np.repeat(times, counts), Settings())
    assert plain > 0.5 and sized > 0.55
