"""Time bins, exclusions and the timing of events within frames."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import mutual_info_score

from napari_gml.activity.binning import bin_index
from napari_gml.activity.raster import activity_of, module_numbers
from napari_gml.errors import InputError
from napari_gml.inference import binning
from napari_gml.inference.time_bin import bin_curve_of
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.simulation import fluorescence
from tests.inference.cultures import analysed

CELLS = Cells(("a", "b", "c"))


def echoes(delay_s, step_s=None):
    """Cell b repeats cell a after about ``delay_s``; c fires by itself."""
    rng = np.random.default_rng(0)
    lead = rng.uniform(0, 599, 900)
    times = np.r_[lead, lead + delay_s * rng.uniform(0.9, 1.1, 900), rng.uniform(0, 599, 900)]
    if step_s:
        times = np.round(times / step_s) * step_s
    return Table(CELLS, spikes=Spikes(times, np.repeat([0, 1, 2], 900), 600.0))


def test_the_criterion_is_the_summed_mutual_information():
    raster = np.random.default_rng(0).random((500, 4)) < 0.3
    valid = np.arange(500) % 50 > 3
    steps = np.flatnonzero(valid[1:] & valid[:-1])
    pairs = [(i, j) for i in range(4) for j in range(4) if i != j]
    expected = sum(mutual_info_score(raster[steps + 1, i], raster[steps, j]) for i, j in pairs)
    found = binning.lagged_information(sparse.csr_array(raster).astype(float), valid)
    assert found == pytest.approx(len(steps) * expected)


@pytest.mark.parametrize("delay_s", [0.004, 0.02])
def test_the_best_bin_is_the_delay(delay_s):
    analysis = analysed(echoes(delay_s), method="mle")
    assert analysis.bin_s == pytest.approx(delay_s)
    assert analysis.raster.shape == (round(600 / delay_s), 3)


def test_bins_are_never_finer_than_the_clock_of_the_spike_times():
    analysis = analysed(echoes(1 / 30, step_s=1 / 30))
    assert analysis.bin_s == pytest.approx(1 / 30, rel=1e-9)
    assert analysis.network.links.tolist() == [[0, 0, 0], [1, 0, 0], [0, 0, 0]]


def test_a_time_on_an_edge_goes_to_the_later_bin_even_as_float32():
    bins = np.arange(0, 300_000, 7)
    np.testing.assert_array_equal(bin_index((bins * 0.003).astype("f4"), 0.003), bins)


def test_a_typed_bin_is_rounded_to_whole_frames():
    events = np.random.default_rng(0).random((301, 3)) < 0.1
    analysis = analysed(Table(CELLS, events, fps=10), bin_ms=280)
    assert analysis.bin_s == pytest.approx(0.3)
    np.testing.assert_array_equal(analysis.raster[:100], events[:300].reshape(100, 3, 3).any(1))


def test_excluded_time_and_cells_do_not_count():
    table = echoes(0.004)
    late = table.spikes.times_s > 300
    times = np.where(
        late & (table.spikes.cell_index == 1), 900 - table.spikes.times_s, table.spikes.times_s
    )
    table = Table(CELLS, spikes=Spikes(times, table.spikes.cell_index, 600.0))
    assert analysed(table, exclude_times="300-600").network.links[1, 0]
    assert not analysed(table, exclude_times="0-100, 100-300").network.links.any()
    assert not analysed(table, exclude_cells="a").network.links.any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"exclude_cells": "a, z"}, "no cell z"),
        ({"exclude_times": "20-10"}, "no stretch of time"),
        ({"exclude_times": "soon"}, "no stretch of time"),
        ({"exclude_times": "700-800"}, "after the recording's end"),
        ({"exclude_times": "0-600"}, "Too few frames"),
    ],
)
def test_bad_exclusions_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        analysed(echoes(0.004), **settings)


def test_spike_times_in_the_wrong_unit_are_refused_at_once():
    table = Table(CELLS, spikes=Spikes(np.array([1.0, 9e11]), np.array([0, 1]), 9e11))
    with pytest.raises(InputError, match="times are in seconds"):
        bin_curve_of(analysed(table, infer=False))


def test_frames_without_values_are_not_taken_for_silence():
    raw = fluorescence(echoes(0.004).spikes, 3, 10)
    raw[100:130] = np.nan
    activity = activity_of(analysed(Table(CELLS, raw, fps=10), infer=False), 0.1)
    np.testing.assert_array_equal(np.flatnonzero(~activity.valid), np.arange(100, 130))


@pytest.mark.parametrize("slow_rise", [False, True])
def test_events_are_timed_within_their_frames(slow_rise):
    times = np.arange(2, 300, 3) + np.random.default_rng(0).random(100)
    spikes = Spikes(times, np.zeros(100, int), 303.0)
    raw = fluorescence(spikes, 1, 10, slow_rise=slow_rise, noise_sd=0.005)
    timed = activity_of(analysed(Table(Cells(("a",)), raw, fps=10), infer=False), 0.1).transients
    found = timed.times[timed.sizes > 0.5]
    assert np.std(found - 10 * times) < 0.12  # whole frames would give 0.29
    # The simulator dates spikes 0.1 frames early, and a rise of 20 ms hardly shows at 10 Hz.
    assert abs(np.mean(found - 10 * times)) < 0.3


def test_modules_are_counted_as_people_number_them():
    assert module_numbers(("1", "4", "", "1")).tolist() == [1, 4, -1, 1]
    assert module_numbers(("m10", "m2", "m1")).tolist() == [2, 1, 0]
    assert module_numbers(("", "")) is None
