import numpy as np
import pytest

from napari_gml.traces.baseline import running_baseline, spline_baseline
from tests.traces.model_traces import model_dff

FPS = 20
TIME = np.arange(300 * FPS) / FPS


def test_the_baseline_runs_through_the_middle_of_the_noise():
    trace = np.random.default_rng(0).normal(100, 3, len(TIME))
    assert running_baseline(trace, 25 * FPS, 3.0).mean() == pytest.approx(100, abs=0.15)


def test_bursts_do_not_lift_the_baseline():
    rng = np.random.default_rng(1)
    spikes = (np.arange(5, 290, 12)[:, None] + rng.random((24, 10))).ravel()
    trace = model_dff(spikes, 300, FPS) + rng.normal(0, 0.03, len(TIME))
    baseline = running_baseline(trace, 25 * FPS, 0.03)
    assert trace.mean() > 0.08
    assert abs(baseline.mean()) < 0.006
    assert np.abs(baseline).max() < 0.02


@pytest.mark.parametrize("lifetime_s", [10, 40, 300])
def test_bleaching_is_followed_to_both_ends(lifetime_s):
    bleaching = 600 + 400 * np.exp(-TIME / lifetime_s)
    trace = bleaching + np.random.default_rng(2).normal(0, 10, len(TIME))
    trace[2000:2100] = np.nan
    np.testing.assert_allclose(running_baseline(trace, 25 * FPS, 10.0), bleaching, atol=10)


def test_the_spline_passes_through_the_lowest_tenth_of_each_block():
    blocks = np.random.default_rng(3).normal([[5], [9], [7]], 1, (3, 101))
    baseline = spline_baseline(blocks.ravel(), 101)
    np.testing.assert_allclose(baseline[50::101], np.percentile(blocks, 10, axis=1))
