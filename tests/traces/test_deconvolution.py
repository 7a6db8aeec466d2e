import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.signal import lfilter

from napari_gml.traces.deconvolution import deconvolve, estimate_decay, estimate_noise, pool_decays


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("retention", [0.0, 0.5, 0.9, 0.99])
def test_deconvolution_is_the_non_negative_least_squares_fit(retention, gaps):
    rng = np.random.default_rng(0)
    trace = lfilter([1], [1, -retention], rng.random(120) < 0.05) + rng.normal(-0.1, 0.3, 120)
    seen = rng.random(120) > 0.2 if gaps else np.ones(120, bool)
    lags = np.subtract.outer(np.arange(120), np.arange(120))
    design = np.tril(retention ** np.abs(lags))[seen][:, seen]

    rises = deconvolve(np.where(seen, trace, np.nan), retention)

    np.testing.assert_allclose(rises[seen], nnls(design, trace[seen])[0], atol=1e-8)
    assert not rises[~seen].any()


def bursting(rng, fps, decay_s, rise_s=1e-3, duration_s=600):
    """Bursts of a second, every ten: their autocovariance falls too slowly."""
    time = np.arange(duration_s * fps) / fps
    spikes = rng.poisson(np.where(time % 10 < 1, 6.0, 0.1) / fps)
    kept = np.exp(-1 / (fps * np.array([decay_s, rise_s])))
    calcium = lfilter([1 - kept[1]], [1, -kept[1]], lfilter([0.15], [1, -kept[0]], spikes))
    return calcium + rng.normal(0, 0.03, len(time))


@pytest.mark.parametrize("fps", [10, 33])
@pytest.mark.parametrize(("decay_s", "rise_s"), [(0.4, 1e-3), (1.0, 0.05), (2.0, 0.1)])
def test_bursts_and_slow_rises_do_not_bias_decay_or_noise(fps, decay_s, rise_s):
    trace = bursting(np.random.default_rng(1), fps, decay_s, rise_s)
    noise = estimate_noise(trace)
    assert noise == pytest.approx(0.03, rel=0.2)
    assert estimate_decay(trace, fps, noise)[0] == pytest.approx(decay_s, rel=0.15)


def test_unsure_decays_lean_on_the_other_cells():
    pooled = pool_decays(np.array([0.5, 0.5, 0.8, 5.0, np.nan]), np.array([0.02] * 3 + [2, np.inf]))
    np.testing.assert_allclose(pooled, [0.5, 0.5, 0.8, 0.5, 0.5], rtol=0.03)
