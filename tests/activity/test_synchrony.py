"""Synchrony, against its definition, published figures and cells that are independent."""

import numpy as np
import pandas as pd
import pytest

from napari_gml.activity.synchrony import measure_synchrony
from tests.activity.treated import analysed, arrays, culture, filmed, shifted, spikes_of


def tiling(a, b, duration_s, window_s=0.005):
    """The coefficient as defined, one spike at a time."""

    def half(a, b):
        close = np.mean([np.abs(b - time).min() <= window_s for time in a])
        starts, stops = (b - window_s).clip(0), (b + window_s).clip(max=duration_s)
        tiled = np.sum(stops - np.maximum(starts, np.r_[0, stops[:-1]])) / duration_s
        return (close - tiled) / (1 - close * tiled)

    return (half(a, b) + half(b, a)) / 2


def test_the_tiling_coefficient_is_as_defined():
    spikes = spikes_of(*culture(np.random.default_rng(0), 5, 60, 0.5, 3), 60)
    found = measure_synchrony(analysed(spikes, 6, exclude_cells="5"))
    trains = [spikes.times_s[spikes.cell_index == cell] for cell in range(4)]
    expected = np.array([[tiling(a, b, 60) for a in trains] for b in trains])
    np.testing.assert_allclose(found.pairs[:4, :4], expected, atol=0.002)
    assert np.isnan(found.pairs[4:]).all()
    assert found.mean == pytest.approx(expected[np.triu_indices(4, 1)].mean(), abs=0.001)


def test_excluded_time_plays_no_part():
    rng = np.random.default_rng(0)
    times = np.r_[
        rng.uniform(0, 100, 4000), np.linspace(41, 59, 200).repeat(4) + rng.uniform(0, 0.004, 800)
    ]
    spikes = spikes_of(times, np.arange(len(times)) % 4, 100)
    assert measure_synchrony(analysed(spikes, 4)).p_value == 0.01
    assert abs(measure_synchrony(analysed(spikes, 4, exclude_times="40-60")).mean) < 0.015


def test_traces_give_their_correlation_and_events_their_tiling():
    traces = filmed(spikes_of(*culture(np.random.default_rng(0), 8, 120), 120), 8, 5)
    found = measure_synchrony(traces)
    np.testing.assert_allclose(found.pairs, np.corrcoef(traces.signals.dff.T), atol=1e-4)
    events = measure_synchrony(analysed(traces.events, fps=5))
    assert events.name == "Tiling coefficient (±200 ms)"
    for each in (found, events):
        assert each.mean > 0.3 and each.p_value == 0.01 and abs(each.shifted_mean) < 0.03
    assert (
        np.mean([measure_synchrony(shifted(traces, s)).p_value <= 0.05 for s in range(40)]) < 0.15
    )


@pytest.mark.parametrize("clock_s", [1e-5, 0.002, 0.03])
def test_independent_cells_are_seldom_called_synchronous(clock_s):
    rng, results = np.random.default_rng(0), []
    for _ in range(30):
        times = np.round(rng.uniform(0, 60, 1500) / clock_s) * clock_s
        results.append(measure_synchrony(analysed(spikes_of(times, np.arange(1500) % 6, 60), 6)))
    assert abs(np.mean([each.mean for each in results])) < 0.01
    assert 0.35 < np.mean([each.p_value for each in results]) < 0.65


def test_published_figures(shared_data):
    folder = shared_data / "cultures" / "g2c"
    for row in pd.read_csv(folder / "published.csv")[::4].itertuples():
        data = arrays(folder / row.file)
        spikes = spikes_of(data["times_s"], data["ids"], data["duration_s"])
        found = measure_synchrony(analysed(spikes, data["ids"].max() + 1))
        assert found.mean == pytest.approx(row.tiling, abs=0.002)
