import numpy as np
import pytest

from napari_gml.errors import InputError
from napari_gml.model.signals import Signals
from napari_gml.settings import PRESETS, EventSettings, Settings
from napari_gml.traces.signals import condition
from napari_gml.traces.trigger import find_events, trigger_view
from tests.benchmarks.events import recorded_correlations
from tests.traces.model_traces import model_dff, noisy_raw

TRACE = np.array([[0, 2, 4, 2, 4, np.nan, 4, 1, 2, 4, 0]], np.float32).T
SIGNALS = Signals(TRACE, np.zeros_like(TRACE), np.ones(1), np.ones(1), np.ones(1), fps=10.0)


@pytest.mark.parametrize(("mode", "frames"), [("onsets", [2, 9]), ("runs", [2, 3, 4, 6, 9])])
def test_an_event_lasts_until_the_off_threshold(mode, frames):
    events = find_events(SIGNALS, EventSettings(trigger_on="dff", event_mode=mode))
    assert np.flatnonzero(events).tolist() == frames


def test_the_off_threshold_may_not_be_above_the_on_threshold():
    with pytest.raises(InputError, match="--low-threshold"):
        find_events(SIGNALS, EventSettings(high_threshold=2, low_threshold=3))


def test_netcal_counts_from_the_mean_in_sds_of_the_whole_trace():
    settings = Settings().updated(**PRESETS["netcal"])
    dff = model_dff(np.repeat([20.0, 70.0, 130.0], 5), 200, 20)
    raw = noisy_raw(dff, np.random.default_rng(0))[:, None]
    signals = condition(raw, 20, settings.traces, ["a"])

    signal, on_level, off_level = trigger_view(signals, settings.events, 0)

    assert on_level == pytest.approx(signal.mean() + 3 * signal.std(), rel=1e-4)
    assert off_level == pytest.approx(signal.mean() + 0.9 * signal.std(), rel=1e-4)
    delays = np.flatnonzero(find_events(signals, settings.events)) - np.array([400, 1400, 2600])
    assert ((delays >= 0) & (delays < 5)).all()


@pytest.mark.parametrize("name", ["DS01", "DS14", "DS16", "DS27"])
def test_events_follow_spikes_recorded_by_electrode(shared_data, name):
    (folder,) = shared_data.glob(f"recorded_spikes/{name}*")
    plain, sized = np.median(recorded_correlations(folder, Settings()), axis=0)
    assert plain >= (0.48 if name == "DS27" else 0.55) and sized >= (
        0.52 if name == "DS27" else 0.6
    )
