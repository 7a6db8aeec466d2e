"""Network bursts: planted ones are found and measured, and independent cells have none."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from napari_gml.activity.bursts import burst_measures, burst_spans, find_bursts
from napari_gml.activity.bursts.background import _chance_of_exceeding
from napari_gml.activity.raster import activity_of
from napari_gml.model.bursts import Bursts
from napari_gml.settings import ActivitySettings
from tests.activity.dishes import front_dish, volleys
from tests.activity.treated import analysed, arrays, filmed, shifted, spikes_of

STARTS = np.array([5.0, 14, 20, 33, 41, 52, 60, 75, 83, 95, 102, 113])


def found(analysis, **settings):
    return find_bursts(analysis, ActivitySettings(**settings))


def planted(members, n_cells=40, duration_s=120.0, extra_spikes=3.0, rate_hz=0.05):
    """Spikes in which the cells ``members[start]`` fire together at each start."""
    onsets = np.concatenate([np.full(len(cells), start) for start, cells in members.items()])
    cells = np.concatenate([list(cells) for cells in members.values()])
    rng = np.random.default_rng(0)
    onsets = onsets + rng.uniform(0, 0.01, len(onsets))
    return volleys(onsets, cells, n_cells, duration_s, rate_hz, rng, extra_spikes)


def joined(*parts):
    times = np.concatenate([part.times_s for part in parts])
    return spikes_of(times, np.concatenate([part.cell_index for part in parts]), 120)


@pytest.fixture(scope="module")
def spikes():
    return planted(dict.fromkeys(STARTS, range(30)))


def test_spikes_give_each_burst_its_start_length_and_cells(spikes):
    bursts = found(analysed(spikes, 40))
    np.testing.assert_allclose(bursts.start_s, STARTS, atol=0.06)
    assert 0.04 < np.median(bursts.duration_s) < 0.12
    assert bursts.took_part[:, :30].all() and bursts.took_part[:, 30:].mean() < 0.05
    np.testing.assert_allclose(bursts.size, 0.75, atol=0.051)
    assert bursts.event_share == pytest.approx(12 * 30 * 4 / len(spikes.times_s), abs=0.05)
    assert (bursts.population[((STARTS + 0.03) / bursts.step_s).astype(int)] > 0.5).all()


@pytest.mark.parametrize("fps", [2, 5, 33])
def test_traces_and_their_events_give_the_same_bursts_at_any_frame_rate(spikes, fps):
    traces = filmed(spikes, 40, fps)
    for analysis in (traces, analysed(traces.events, fps=fps)):
        bursts = found(analysis)
        np.testing.assert_allclose(bursts.start_s, STARTS, atol=max(0.3, 2 / fps))
        assert np.median(bursts.size) == pytest.approx(0.75, abs=0.1)
    assert found(traces).event_share > 0.7
    assert not len(found(shifted(traces, 0)))


def test_the_population_shows_bursts_that_no_single_trace_does():
    frames = np.arange(1200) / 10
    calcium = sum(np.exp(-(frames - start).clip(0)) * (frames >= start) for start in STARTS)
    traces = 100 + 0.8 * calcium[:, None] + np.random.default_rng(0).normal(size=(1200, 80))
    np.testing.assert_allclose(found(analysed(traces, fps=10)).start_s, STARTS, atol=1.2)


def test_ringing_is_joined_unless_the_gap_is_set_shorter():
    beats = (STARTS[:, None] + np.arange(5) * 0.55).ravel()
    analysis = analysed(planted(dict.fromkeys(beats, range(40))), 40)
    np.testing.assert_allclose(found(analysis).duration_s, np.full(12, 2.27), atol=0.1)
    assert len(found(analysis, burst_gap_s=0.2)) == 60


def test_a_slow_front_is_one_burst():
    dish = front_dish(3, 80, 100, (3, 4))
    np.testing.assert_allclose(found(dish.analysed("spikes")).start_s, dish.starts_s, atol=0.2)


def test_one_module_bursts_count_and_a_tiny_module_must_be_named():
    members = dict.fromkeys(STARTS, range(200)) | {26.0: range(25), 68.0: range(190, 200)}
    spikes, modules = planted(members, 200), np.minimum(np.arange(200) // 25, 7)
    modules[190:] = 8
    assert np.setdiff1d(found(analysed(spikes, 200)).start_s.round(), STARTS).tolist() == [26]
    named = analysed(spikes, 200, modules=modules)
    assert np.setdiff1d(found(named).start_s.round(), STARTS).tolist() == [26, 68]
    assert len(found(named, burst_min_size=0.5)) == 12
    alone = find_bursts(named, ActivitySettings(), cells=modules == 0)
    assert len(alone) == 13 and (alone.size == 1).all()


def test_flickers_beside_intense_bursts_count_only_at_a_lower_threshold():
    intense = planted(dict.fromkeys(STARTS, range(40)), extra_spikes=12)
    flickers = planted(dict.fromkeys(STARTS + 3, range(12)), extra_spikes=1, rate_hz=0)
    analysis = analysed(joined(intense, flickers), 40)
    assert len(found(analysis)) == 12
    assert set((STARTS + 3).tolist()) <= set(found(analysis, burst_threshold=0.3).start_s.round())
    assert not len(found(analysis, burst_threshold=100))


def test_exclusions_and_gaps_play_no_part(spikes):
    bursts = found(analysed(spikes, 40, exclude_times="30-45", exclude_cells="1,2"))
    np.testing.assert_allclose(bursts.start_s, np.delete(STARTS, [3, 4]), atol=0.06)
    assert not bursts.took_part[:, :2].any()
    assert np.isnan(bursts.intervals_s).nonzero()[0].tolist() == [0, 3]
    assert burst_measures(bursts)["burst_rate_per_min"] == pytest.approx(600 / 105, rel=0.02)

    traces = filmed(spikes, 40, 10).raw_traces.copy()
    traces[300:411] = traces[522] = np.nan  # the first gap ends within a transient
    bursts = found(analysed(traces, fps=10))
    np.testing.assert_allclose(bursts.start_s, np.delete(STARTS, [3, 4]), atol=0.3)


@pytest.mark.parametrize("kind", ["steady", "cells burst alone", "a drug", "a slow clock"])
@pytest.mark.parametrize(("n_cells", "rate_hz"), [(3, 2), (30, 0.1), (200, 1)])
def test_independent_cells_have_no_bursts(kind, n_cells, rate_hz):
    rng, count = np.random.default_rng(n_cells), int(n_cells * rate_hz * 200)
    times, cells = rng.uniform(0, 200, count), rng.integers(n_cells, size=count)
    if kind == "cells burst alone":
        times, cells = times[::5].repeat(5) + rng.exponential(0.1, count), cells[::5].repeat(5)
    elif kind == "a drug":
        times[::2] = 120 + 0.3 * times[::2]
    elif kind == "a slow clock":
        times = np.floor(times * 2) / 2 + 0.25
    assert not len(found(analysed(spikes_of(times, cells, 200), n_cells)))


def test_a_raster_has_the_same_bursts_and_its_shifted_copy_none(spikes):
    activity = activity_of(analysed(spikes, 40), 0.01)
    spans = burst_spans(activity)
    np.testing.assert_allclose(spans.starts * 0.01, STARTS, atol=0.06)
    inside = activity.raster[spans.mask(len(activity.raster))].sum()
    assert spans.event_share == inside / activity.raster.sum()
    copy = activity.shifted(np.random.default_rng(0).integers(12000, size=40))
    assert burst_spans(copy).event_share == 0


def test_the_chance_level_is_exact():
    chances = _chance_of_exceeding(np.tile([0.7, 0.3], (500, 1)))
    np.testing.assert_allclose(chances[:220], binom.sf(np.arange(220), 500, 0.3), rtol=1e-6)


def test_measures_of_intervals_and_sizes():
    starts, sizes = np.cumsum(np.tile([2.0, 6.0], 10)), (np.arange(20) + 0.5) / 20
    bursts = Bursts(starts, np.ones(20), sizes, np.ones((20, 1), bool), np.zeros(120), 1, 1, 1, 1)
    measures, intervals = burst_measures(bursts), np.diff(starts)
    assert measures["burst_rate_per_min"] == 10
    assert measures["burst_interval_cv"] == pytest.approx(intervals.std(ddof=1) / intervals.mean())
    assert measures["dynamical_richness"] == pytest.approx(1)
    same = burst_measures(replace(bursts, size=np.ones(20)))
    assert same["dynamical_richness"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "count"),
    [("two_chambers_div19", 24), ("two_chambers_div7", 11), ("hipsc_no_bursts", 0)],
)
def test_real_cultures(shared_data, name, count):
    data = arrays(shared_data / "cultures" / f"{name}.npz")
    spikes = spikes_of(data["times_s"], data["ids"], data["duration_s"])
    assert len(found(analysed(spikes, data["ids"].max() + 1))) == pytest.approx(count, rel=0.1)


def test_a_real_culture_has_the_bursts_that_its_lab_found(shared_data):
    data = arrays(shared_data / "cultures" / "fluorosnnap.npz")
    starts = found(analysed(data["traces"], fps=10)).start_s
    misses = np.abs(data["lab_network_event_frames"][:, None] / 10 - starts).min(axis=1)
    assert len(starts) == pytest.approx(37, rel=0.1) and np.sum(misses > 0.7) <= 1


def test_bursts_in_noisy_real_traces(shared_data):
    traces = arrays(shared_data / "cultures" / "stetter_noisy.npz")["traces"].astype(np.float32)
    assert len(found(analysed(traces, fps=50))) == pytest.approx(100, rel=0.1)
