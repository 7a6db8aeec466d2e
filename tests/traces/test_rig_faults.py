"""The check before events: faults are corrected or named, and true activity is left alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, signal

from napari_gml import pipeline
from napari_gml.errors import InputError
from napari_gml.model.recording import Movie, Spikes, Stimuli, Table
from napari_gml.settings import Settings, TraceSettings
from napari_gml.simulation import GCAMP6S, GCAMP8, sample_ising
from napari_gml.traces.artefacts import check_spikes, check_stimuli, check_traces
from napari_gml.traces.timing import transients_of
from tests.activity.dishes import front_dish, modular_dish
from tests.inference.cultures import analysed
from tests.traces import rigs
from tests.traces.model_traces import model_dff

SPIKES = rigs.wired_pairs(5, duration_s=200.0)[0]
CLEAN = rigs.filmed(SPIKES, 20, 5)


def events_of(table, **settings):
    return analysed(table, infer=False, **settings)


def found_in(values, fps, **settings):
    return check_traces(values, fps, TraceSettings(**settings))


def kinds(result):
    return [artefact.kind for artefact in result.artefacts]


def faulty(fault, table=CLEAN, strength=2):
    return fault(table, strength, np.random.default_rng(3))


@pytest.fixture(scope="module")
def clean():
    return events_of(CLEAN)


@pytest.mark.parametrize("fault", rigs.TRACE_FAULTS, ids=lambda fault: fault.__name__)
def test_a_fault_is_named_and_corrected(clean, fault):
    table = faulty(fault)
    given = table.values.copy()
    analysis = events_of(table)
    (artefact,) = analysis.artefacts
    assert artefact.kind in rigs.TRACE_FAULTS[fault] and artefact.message in analysis.warnings
    assert artefact.corrected and not artefact.fakes_links
    assert analysis.event_counts.sum() == pytest.approx(clean.event_counts.sum(), rel=0.3)
    np.testing.assert_array_equal(analysis.raw_traces, given)


@pytest.mark.parametrize("fault", [rigs.lamp, rigs.jolts, rigs.step, rigs.falling, rigs.plateau])
def test_a_fault_that_is_only_named_stays_and_can_fake_links(fault):
    values = faulty(fault).values
    checked = found_in(values, 20, artefacts="warn")
    np.testing.assert_array_equal(checked.values, values)
    assert checked.artefacts[0].fakes_links and not checked.artefacts[0].corrected


def test_steps_and_flashes_are_dated():
    values = CLEAN.values.copy()
    values[1500:] *= 1.3
    values[2400:2410] += 150
    flash, step = found_in(values, 20).artefacts
    assert step.starts_s == pytest.approx((75,), abs=0.06) and "75 s" in step.message
    assert (*flash.starts_s, *flash.stops_s) == pytest.approx((120, 120.5), abs=0.25)


def test_clean_traces_are_untouched(clean):
    assert not clean.artefacts and found_in(CLEAN.values, 20).values is CLEAN.values


@pytest.mark.parametrize(("indicator", "fps"), [(GCAMP6S, 33), (GCAMP6S, 5), (GCAMP8, 10)])
@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_true_bursts_raise_nothing(indicator, fps, noise):
    onsets = np.repeat(np.arange(3.0, 197, 10), 30 * 5)  # all cells at once, like clockwork
    evoked = Spikes(
        np.append(SPIKES.times_s, onsets),
        np.append(SPIKES.cell_index, np.arange(len(onsets)) % 30),
        200.0,
    )
    for spikes in (evoked, front_dish(1, 30, 200.0).spikes, modular_dish(1, 3, 200.0).spikes):
        cells = spikes.cell_index.max() + 1
        table = rigs.filmed(spikes, cells, 0, fps, indicator, noise_sd=noise)
        assert not kinds(found_in(table.values, fps))


@pytest.mark.parametrize(("cells", "noise"), [(6, 3), (9, 10), (16, 10), (16, 40)])
def test_cells_that_inhibit_each_other_are_not_taken_for_motion(cells, noise):
    rng, side = np.random.default_rng(cells), np.resize([1, -1], cells)
    couplings = 1.5 / cells * (np.outer(side, side) - np.eye(cells))
    fired = sample_ising(couplings, couplings.sum(axis=1) - 1, 4000, 0)
    values = rng.normal(1000 + 400 * signal.lfilter([1], [1, -0.5], fired, axis=0), noise)
    checked = found_in(values, 10)
    assert not kinds(checked) and checked.values is values


@pytest.mark.parametrize("name", ["fluorosnnap", "stetter_clear", "stetter_noisy"])
def test_real_bursting_cultures_raise_nothing(shared_data, name):
    with np.load(shared_data / "cultures" / f"{name}.npz") as file:
        assert not kinds(found_in(file["traces"][:15_000].astype(float), float(file["fps"])))


@pytest.mark.parametrize(("cells", "fps"), [(10, 2), (10, 20), (30, 10), (58, 20)])
def test_bursts_in_quick_succession_are_no_step_and_their_lulls_no_jolt(shared_data, cells, fps):
    with np.load(shared_data / "cultures" / "g2c" / "hpc189_div21.npz") as file:
        times, units = file["times_s"], np.unique(file["ids"], return_inverse=True)[1]
    kept = (times < 60) & (units < cells)
    spikes = Spikes(times[kept].astype(float), units[kept], 60.0)
    table = rigs.filmed(spikes, cells, 0, fps, GCAMP6S, noise_sd=0.01)
    assert not kinds(found_in(table.values, fps))


def test_noise_that_two_frames_share_gives_no_flood():
    noise = np.random.default_rng(0).normal(100, 5, (6001, 8))
    analysis = events_of(Table(rigs.named_cells(8), (noise[1:] + noise[:-1]) / 2, fps=50))
    assert analysis.event_counts.sum() < 10
    assert np.median(analysis.signals.noise) == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize(
    "filtered",
    [
        lambda values: signal.savgol_filter(values, 11, 3, axis=0),
        lambda values: signal.filtfilt(*signal.butter(3, 0.2), values, axis=0),
        lambda values: np.repeat(values, 3, axis=0),
    ],
)
def test_the_noise_before_a_filter_is_recovered(filtered):
    values = filtered(CLEAN.values)
    times = len(values) / len(CLEAN.values)
    smoothing = found_in(values, 20 * times).smoothing
    noise = [smoothing.noise(trace) / np.quantile(trace, 0.3) for trace in values.T]
    assert np.median(noise) == pytest.approx(0.03 * np.sqrt(times), rel=0.35)


def test_a_median_filter_is_named_but_whole_counts_are_not():
    assert kinds(found_in(ndimage.median_filter(CLEAN.values, (5, 1)), 20)) == ["Smoothed input"]
    assert not kinds(found_in(np.round(CLEAN.values / 30), 20))


def test_excluded_time_plays_no_part():
    spoilt = CLEAN.values.copy()
    spoilt[3000:] *= np.random.default_rng(0).uniform(1, 9, spoilt[3000:].shape)
    one, other = (
        events_of(replace(CLEAN, values=values), exclude_times="150-200")
        for values in (CLEAN.values, spoilt)
    )
    np.testing.assert_array_equal(one.events, other.events)
    assert not other.artefacts and not other.events[3000:].any()
    cut = events_of(replace(CLEAN, values=CLEAN.values[:3000]))
    assert other.events.sum() == pytest.approx(cut.events.sum(), rel=0.01)
    with pytest.raises(InputError, match="Exclude less"):
        events_of(CLEAN, exclude_times="0-1000")


def test_a_step_in_a_movie_under_a_grid_is_corrected():
    rng, image = np.random.default_rng(0), np.zeros((20, 48, 60))
    for cell in range(20):
        image[cell, cell // 5 * 12 + 4 :, cell % 5 * 12 + 4 :][:4, :4] = 1
    light = 50 + np.tensordot(CLEAN.values[:1200] / 5, image, 1)
    steady, stepped = (
        pipeline.run(
            Movie(rng.normal(light * gain, 5).astype(np.uint16), fps=20),
            Settings().updated(grid="4x5"),
            infer=False,
        )
        for gain in (1, np.repeat([1, 1.4], 600)[:, None, None])
    )
    assert not steady.artefacts and kinds(stepped) == ["Brightness step"]
    assert stepped.events.sum() == pytest.approx(steady.events.sum(), rel=0.2)


def test_a_brief_drug_pulse_is_named_but_kept():
    after = np.maximum(np.arange(4000)[:, None] / 20 - 150, 0)
    values = CLEAN.values * (1 - 3 * np.expm1(-after) * np.exp(-after / 6))
    (artefact,) = found_in(values, 20).artefacts
    assert not artefact.corrected and "--exclude-times 14" in artefact.message


def test_polarity_can_be_given(clean):
    down = faulty(rigs.falling)
    given = events_of(down, polarity="down")
    assert not given.artefacts and np.sum(given.events & clean.events) > 0.9 * clean.events.sum()
    assert (
        not np.sum(events_of(down, polarity="up").events & clean.events) > 0.2 * clean.events.sum()
    )


def test_each_event_amplitude_is_one_event_in_its_frame():
    rng = np.random.default_rng(0)
    amplitudes = rng.gamma(1.5, 7, (3000, 4)) * (rng.random((3000, 4)) < 0.01)
    analysis = events_of(Table(rigs.named_cells(4), amplitudes, fps=10))
    np.testing.assert_array_equal(analysis.events, amplitudes > 0)


def test_noise_free_calcium_is_not_taken_for_deconvolved():
    assert not kinds(found_in(model_dff([5.0, 20, 31, 44], 60, 10)[:, None], 10))


@pytest.mark.parametrize("sign", [1, -1])
def test_voltage_is_named_and_fast_calcium_is_not(sign):
    rng = np.random.default_rng(0)
    spikes = signal.lfilter([6], [1, -0.5], rng.random((10_000, 6)) < 0.01, axis=0)
    assert kinds(found_in(100 + sign * spikes + rng.normal(size=spikes.shape), 500)) == [
        "Voltage traces"
    ]
    calcium = rigs.filmed(rigs.wired_pairs(0, 6, 20.0, 2)[0], 6, 0, 500, GCAMP8)
    assert not kinds(found_in(calcium.values, 500))


@pytest.mark.parametrize("levels", [(1, 3), (1, 1.2, 2), (1, 3, 1.5, 3), (1, 1, 1, 1, 2)])
def test_alternating_frames_are_named_with_their_cycle(levels):
    (artefact,) = found_in(CLEAN.values * np.resize(levels, 4000)[:, None], 20).artefacts
    assert f"--interleaved {len(levels)}" in artefact.message


def test_planes_that_are_imaged_in_turn_are_timed_alike():
    times = np.arange(2, 200, 2) + np.random.default_rng(0).random(99)
    spikes = Spikes(np.tile(times, 2), np.repeat([0, 1], 99), 202.0)
    table = rigs.filmed(spikes, 2, 0, 10, noise_sd=0.01, delays_s=np.array([0, 0.075]))

    def gap_frames(offsets):
        planes = replace(table, cells=replace(table.cells, frame_offsets=offsets))
        timed = transients_of(events_of(planes, shared_light="keep"), 0.1, 2020)
        first, last = (timed.times[(timed.cells == cell) & (timed.sizes > 0.5)] for cell in (0, 1))
        return np.median(first - last)

    assert gap_frames(None) == pytest.approx(0.75, abs=0.15)
    assert gap_frames(np.array([0, 0.75])) == pytest.approx(0, abs=0.15)


def test_odd_traces_never_break_the_check():
    rng = np.random.default_rng(0)
    faults = list(rigs.TRACE_FAULTS)[:-1]
    for _ in range(80):
        frames, cells = rng.choice([12, 60, 250, 900]), rng.choice([1, 2, 7, 20])
        table = replace(CLEAN, values=CLEAN.values[:900, :cells], cells=rigs.named_cells(cells))
        for fault in rng.choice(faults, rng.integers(3)):
            table = fault(table, 2, rng)
        values = [table.values, rng.poisson(0.3, (900, cells)), rng.standard_cauchy((900, cells))]
        values = values[rng.choice([0, 0, 0, 1, 2])][:frames] * rng.choice([1e-9, 1.0, 1e9])
        values[rng.random(values.shape[: rng.integers(1, 3)]) < rng.choice([0, 0.02, 0.4])] = np.nan
        if cells > 1:
            values[:, 0] = rng.choice([np.nan, np.inf, 5])
        checked = found_in(values, rng.choice([0.01, 1, 20, 20, 1e4]))
        assert checked.values.shape == values.shape
        assert np.isfinite(checked.values[:, -1]).sum() >= 0.15 * np.isfinite(values[:, -1]).sum()


@pytest.mark.parametrize("fault", rigs.SPIKE_FAULTS, ids=lambda fault: fault.__name__)
def test_false_spikes_are_named_and_dropped(fault):
    units = rigs.sorted_units(5)[0]
    table = faulty(fault, units)
    kept, (artefact,) = check_spikes(table.spikes, table.cells.ids)
    assert artefact.kind in rigs.SPIKE_FAULTS[fault] and artefact.corrected
    true = np.isin(kept.times_s, units.spikes.times_s)
    assert len(true) == pytest.approx(len(units.spikes.times_s), rel=0.01) and true.mean() > 0.995
    kept, (artefact,) = check_spikes(table.spikes, table.cells.ids, correct=False)
    assert kept is table.spikes and artefact.fakes_links


def test_true_spikes_are_kept():
    rng = np.random.default_rng(0)
    units, bursts = rigs.sorted_units(5)[0].spikes, front_dish(1, 40, 200.0, (50, 100)).spikes
    hub = units.times_s[units.cell_index == 0][::2]
    driven = np.nonzero(rng.random((len(hub), 6)) < 0.5)
    for spikes in (
        units,
        bursts,
        replace(bursts, times_s=np.floor(bursts.times_s * 10) / 10),  # timed by frames
        Spikes(
            np.append(units.times_s, hub[driven[0]] + rng.normal(0.003, 0.0008, len(driven[0]))),
            np.append(units.cell_index, driven[1] + 2),
            300.0,
        ),
        Spikes(np.zeros(0), np.zeros(0, int), 1.0),
        Spikes(np.ones(3), np.arange(3), 2.0),
    ):
        assert check_spikes(spikes, list(map(str, range(40)))) == (spikes, ())


@pytest.mark.parametrize(("lag_ms", "jitter_ms"), [(0, 0.2), (0, 0.5), (0.6, 0.1), (1, 0.3)])
def test_tight_synchrony_and_quick_synapses_lose_no_spike(lag_ms, jitter_ms):
    units, rng = rigs.sorted_units(5)[0].spikes, np.random.default_rng(0)
    driven = units.times_s[units.cell_index == 0][::2]
    driven = driven + rng.normal(lag_ms, jitter_ms, len(driven)) / 1000
    times = np.append(units.times_s, driven)
    spikes = Spikes(times, np.append(units.cell_index, np.full(len(driven), 3)), 300.0)
    kept, found = check_spikes(spikes, list(map(str, range(12))))
    np.testing.assert_array_equal(kept.times_s, times)
    assert not any(each.corrected or each.fakes_links for each in found)
    assert [each.cells for each in found] == [(0, 3)] * ((lag_ms, jitter_ms) == (0, 0.2))


@pytest.mark.parametrize(("times", "warned"), [([5, 200, 300], True), ([5, 50, 300], False)])
def test_stimuli_that_mostly_lie_outside_are_named(times, warned):
    stimuli = Stimuli(np.array(times, float), np.zeros(3), np.zeros(3, int), ("a",))
    assert ["2 of 3" in each.message for each in check_stimuli(stimuli, 100)] == [True] * warned
