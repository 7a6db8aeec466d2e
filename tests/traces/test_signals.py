import numpy as np
import pytest

from napari_gml.errors import Cancelled, InputError
from napari_gml.settings import EventSettings, TraceSettings
from napari_gml.traces.signals import condition
from napari_gml.traces.trigger import find_events
from tests.traces.model_traces import found_and_false, model_dff, noisy_raw, sparse_spikes

SPIKES = sparse_spikes(200, np.random.default_rng(0))


def conditioned(raw, fps=10, **settings):
    raw = raw.reshape(len(raw), -1)
    ids = [f"cell{index}" for index in range(raw.shape[1])]
    return condition(raw, fps, TraceSettings(**settings), ids)


def events_of(raw, fps=10):
    return find_events(conditioned(raw, fps), EventSettings())


@pytest.mark.parametrize("fps", [10, 33, 50])
def test_single_spikes_are_found(fps):
    raw = noisy_raw(model_dff(SPIKES, 200, fps), np.random.default_rng(1))
    found, extra = found_and_false(events_of(raw, fps), SPIKES, fps)
    assert found >= 0.9 * len(SPIKES)
    assert extra <= 0.3 * len(SPIKES)


@pytest.mark.parametrize("fps", [4, 10, 33, 50])
@pytest.mark.parametrize("lifetime_s", [np.inf, 15, 100])
def test_noise_free_traces_give_exactly_their_spikes(fps, lifetime_s):
    bleaching = 700 + 300 * np.exp(-np.arange(200 * fps) / fps / lifetime_s)
    frames = np.flatnonzero(events_of(bleaching * (1 + model_dff(SPIKES, 200, fps)), fps))
    assert len(frames) == len(SPIKES)
    assert set(frames - (SPIKES * fps).astype(int)) <= {0, 1}


@pytest.mark.parametrize("fps", [10, 50])
@pytest.mark.parametrize("lifetime_s", [np.inf, 15, 100])
def test_noise_bleaching_and_gaps_give_next_to_no_events(fps, lifetime_s):
    bleaching = 500 + 500 * np.exp(-np.arange(120 * fps) / fps / lifetime_s)
    raw = bleaching[:, None] + np.random.default_rng(2).normal(0, 10, (120 * fps, 20))
    raw[300:302] = raw[600:640] = np.nan
    events = events_of(raw, fps)
    assert events.sum() / 20 / 2 < 0.2  # per cell and minute
    assert events.sum(axis=1).max() <= 1  # none shared, as at an end or beside a gap


@pytest.mark.parametrize("drift", [lambda t: -2 * t, lambda t: 400 * np.exp(-t / 37)])
def test_noise_free_bleaching_gives_no_events(drift):
    assert not events_of(1000 + drift(np.arange(2000) / 10)).any()


def test_a_gap_neither_repeats_an_event_nor_dates_one_that_it_hides():
    raw = 1000 * (1 + model_dff([10.0, 20.2, 30.0], 60, 10))
    raw[103:106] = raw[200:208] = np.nan
    signals = conditioned(raw)
    assert np.flatnonzero(find_events(signals, EventSettings())).tolist() == [100, 300]
    np.testing.assert_array_equal(np.isnan(signals.dff[:, 0]), np.isnan(raw))


def test_raw_fluorescence_becomes_dff():
    dff = model_dff(SPIKES, 200, 10)
    signals = conditioned(noisy_raw(dff, np.random.default_rng(3), noise=0.01))
    assert np.std(signals.dff[:, 0] - dff) < 0.012
    assert signals.noise[0] == pytest.approx(0.01, rel=0.15)
    assert signals.decay_s[0] == pytest.approx(1, rel=0.2)
    assert signals.notes == ()


@pytest.mark.parametrize(
    ("scale", "offset", "kind"),
    [(1, 0, "auto"), (1, 0.2, "auto"), (100, 2, "auto"), (100, -50, "raw"), (100, 500, "dff")],
)
def test_dff_and_baselines_near_zero_are_never_divided_by(scale, offset, kind):
    dff = scale * noisy_raw(model_dff(SPIKES, 200, 10), np.random.default_rng(4), 0.01) / 1000
    signals = conditioned(dff - scale + offset, trace_kind=kind)
    assert np.std(signals.dff[:, 0] - dff) < 0.005 * scale
    assert any("not divided" in note for note in signals.notes) == (kind != "dff")
    assert signals.scaling == ("dff" if kind == "dff" else "subtracted")


def test_the_scaling_is_that_of_the_usable_traces():
    dff = model_dff(SPIKES, 200, 10)
    raw, flat = noisy_raw(dff, np.random.default_rng(4), 0.01), np.ones(len(dff))
    cases = {"dff": [raw, flat], "subtracted": [dff, flat], "mixed": [raw, dff]}
    for scaling, traces in cases.items():
        signals = conditioned(np.column_stack(traces), trace_kind="raw", shared_light="keep")
        assert signals.scaling == scaling


def test_one_raised_trace_among_dff_is_not_divided_either():
    dff = model_dff(SPIKES, 200, 10)
    signals = conditioned(np.c_[dff, dff, dff + 3])
    np.testing.assert_allclose(signals.dff[:, 2], signals.dff[:, 0], atol=1e-5)


def test_empty_and_constant_traces_are_named_and_silent():
    raw = np.c_[np.full(2000, np.nan), np.full(2000, 7.0), 1 + model_dff(SPIKES, 200, 10)]
    signals = conditioned(raw)
    anything = EventSettings(high_threshold=0, low_threshold=0, event_mode="runs")
    assert find_events(signals, anything).any(axis=0).tolist() == [False, False, True]
    assert signals.notes[0].endswith("empty (NaN): cell0.")
    assert signals.notes[1].endswith("constant: cell1.")


def test_traces_of_nothing_but_nan_are_refused():
    with pytest.raises(InputError, match="NaN"):
        conditioned(np.full((50, 2), np.nan))


def test_too_few_frames_give_a_warning_and_no_events():
    signals = conditioned(np.array([[100.0], [101], [900], [500], [300]]))
    assert signals.notes[0].startswith("Too few frames: the recording has 5")
    assert np.isnan(signals.dff).all() and not find_events(signals, EventSettings()).any()


def test_smoothing_never_looks_ahead():
    raw = 1000 * (1 + model_dff([10.0], 60, 10))
    plain, smooth = (conditioned(raw, smoothing_frames=frames).dff[:, 0] for frames in (1, 5))
    np.testing.assert_allclose(smooth[4:], np.convolve(plain, np.ones(5) / 5, "valid"), atol=1e-6)


def test_odd_traces_and_settings_give_finite_signals():
    rng = np.random.default_rng(5)
    for _ in range(300):
        shape = rng.choice([10, 11, 40, 300]), 2
        raw = [rng.poisson(0.05, shape), rng.standard_cauchy(shape), rng.normal(50, 1, shape)][
            rng.integers(3)
        ] * rng.choice([1e-9, 1.0, 1e9])
        raw[:, 1][rng.random(len(raw)) < rng.choice([0, 0.5])] = np.nan
        signals = conditioned(
            raw,
            rng.choice([0.01, 1, 30, 1e5]),
            baseline=str(rng.choice(["running", "spline"])),
            baseline_window_s=rng.choice([0.1, 25, 1e5]),
            smoothing_frames=rng.choice([1, 1000]),
        )
        assert np.isfinite(signals.dff[:, 0]).all()
        assert (signals.deconvolved >= 0).all()
        assert np.isfinite([signals.noise, signals.decay_s, signals.deconvolved_noise]).all()


def test_conditioning_can_be_cancelled():
    def cancel(label, fraction):
        raise Cancelled

    with pytest.raises(Cancelled):
        condition(np.ones((50, 2)), 10, TraceSettings(), ["a", "b"], cancel)
