"""Events against spikes recorded by electrode and against model spikes."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat

from napari_gml.settings import PRESETS, Settings
from napari_gml.traces.signals import condition
from napari_gml.traces.timing import time_events
from napari_gml.traces.trigger import find_events
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.traces.model_traces import found_and_false, model_dff, noisy_raw, sparse_spikes

BIN_S = 0.2
TRIGGERS = {
    "`onsets`": Settings().updated(event_mode="onsets"),
    "NETCAL": Settings().updated(**PRESETS["netcal"]),
}


def conditioned(raw, fps, settings):
    return condition(raw, fps, settings.traces, [str(cell) for cell in range(raw.shape[1])])


def events_of(raw, fps, settings):
    return find_events(conditioned(raw, fps, settings), settings.events)


def correlations(times_s, trace, spikes_s, settings):
    """Spike counts in bins of 200 ms against events, and against timed events with their sizes."""
    fps = 1 / np.nanmedian(np.diff(times_s))
    signals = conditioned(trace[:, None], fps, settings)
    events = find_events(signals, settings.events)
    if not events.any():
        return 0.0, 0.0
    timed, edges = time_events(signals, events), np.arange(0, np.nanmax(times_s), BIN_S)
    plain = np.histogram(times_s[events[:, 0]], edges)[0]
    sized = np.histogram(times_s[0] + (timed.frames - 0.5) / fps, edges, weights=timed.sizes)[0]
    return np.corrcoef([np.histogram(spikes_s, edges)[0], plain, sized])[0, 1:]


def recorded_correlations(folder: Path, settings: Settings):
    """Trials × both of `correlations`."""
    found = []
    for path in sorted(folder.glob("*.mat")):
        trials = loadmat(path, simplify_cells=True)["CAttached"]
        for trial in trials if isinstance(trials, list) else [trials]:
            spikes_s = np.atleast_1d(trial["events_AP"]) / 1e4
            found.append(correlations(trial["fluo_time"], trial["fluo_mean"], spikes_s, settings))
    return np.array(found)


def recorded_rows():
    yield "Set", "Trials", "Events", "With times and sizes", *TRIGGERS
    for folder in sorted((SHARED_DATA / "recorded_spikes").glob("DS*")):
        default = recorded_correlations(folder, Settings())
        others = [recorded_correlations(folder, settings)[:, 0] for settings in TRIGGERS.values()]
        yield (
            folder.name,
            len(default),
            *(f"{np.median(each):.2f}" for each in (*default.T, *others)),
        )


def model_rows(cells=20, duration_s=600):
    yield "Model", "Single spikes found", "Extra events per spike", "Events per minute of noise"
    rng = np.random.default_rng(0)
    for fps, rise_s, noise in [(10, 0, 0.03), (33, 0, 0.03), (50, 0, 0.03), (33, 0.05, 0.02)]:
        spikes = [sparse_spikes(duration_s, rng) for _ in range(cells)]
        dff = np.transpose([model_dff(times, duration_s, fps, rise_s=rise_s) for times in spikes])
        events = events_of(noisy_raw(np.c_[dff, 0 * dff], rng, noise), fps, Settings())
        counts = [found_and_false(events[:, cell], spikes[cell], fps) for cell in range(cells)]
        found, extra = np.sum(counts, axis=0) / sum(map(len, spikes))
        in_noise = events[:, cells:].mean() * fps * 60
        name = f"{fps} Hz" + (", slow rise" if rise_s else "")
        yield name, f"{found:.0%}", f"{extra:.2f}", f"{in_noise:.2f}"


def tables() -> dict[str, str]:
    return {
        "events_recorded": markdown(recorded_rows()),
        "events_model": markdown(model_rows()),
    }


if __name__ == "__main__":
    show(tables())
