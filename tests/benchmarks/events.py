"""Events against spikes recorded by electrode and against model spikes, and their speed."""

import time
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from napari_gml.settings import PRESETS, Settings
from napari_gml.traces.signals import condition
from napari_gml.traces.trigger import find_events
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.traces.model_traces import found_and_false, model_dff, noisy_raw, sparse_spikes

BIN_S = 0.2
TRIGGERS = {
    "default": Settings(),
    "whole runs": Settings().updated(event_mode="runs"),
    "on dF/F": Settings().updated(trigger_on="dff"),
    "NETCAL": Settings().updated(**PRESETS["netcal"]),
}


def conditioned(raw, fps, settings):
    return condition(raw, fps, settings.traces, [str(cell) for cell in range(raw.shape[1])])


def events_of(raw, fps, settings):
    return find_events(conditioned(raw, fps, settings), settings.events)


def recorded_correlations(folder: Path, settings: Settings) -> list[float]:
    """For each trial, the correlation of event and spike counts in bins of 200 ms."""
    correlations = []
    for path in sorted(folder.glob("*.mat")):
        trials = loadmat(path, simplify_cells=True)["CAttached"]
        for trial in trials if isinstance(trials, list) else [trials]:
            times_s = trial["fluo_time"]
            fps = 1 / np.nanmedian(np.diff(times_s))
            events = events_of(trial["fluo_mean"][:, None], fps, settings)[:, 0]
            spikes_s = np.atleast_1d(trial["events_AP"]) / 1e4
            edges = np.arange(0, np.nanmax(times_s), BIN_S)
            found, true = (np.histogram(t, edges)[0] for t in (times_s[events], spikes_s))
            correlations.append(np.corrcoef(found, true)[0, 1] if found.any() else 0.0)
    return correlations


def recorded_rows():
    yield "Set", "Trials", *TRIGGERS
    for folder in sorted((SHARED_DATA / "recorded_spikes").glob("DS*")):
        results = [recorded_correlations(folder, settings) for settings in TRIGGERS.values()]
        yield folder.name, len(results[0]), *(f"{np.median(result):.2f}" for result in results)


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


def speed_rows(sizes=((400, 30_000), (1000, 100_000)), fps=20):
    yield "Cells × frames", "dF/F and deconvolution", "Trigger"
    rng = np.random.default_rng(0)
    events_of(rng.random((100, 1)), fps, Settings())  # compile
    for cells, frames in sizes:
        dff = model_dff(sparse_spikes(frames / fps, rng), frames / fps, fps)
        raw = np.empty((frames, cells))
        for cell in range(cells):
            raw[:, cell] = noisy_raw(dff, rng)
        start = time.perf_counter()
        signals = conditioned(raw, fps, Settings())
        middle = time.perf_counter()
        find_events(signals, Settings().events)
        end = time.perf_counter()
        yield f"{cells:,} × {frames:,}", f"{middle - start:.1f} s", f"{end - middle:.2f} s"


def tables() -> dict[str, str]:
    return {
        "events_recorded": markdown(recorded_rows()),
        "events_model": markdown(model_rows()),
        "events_speed": markdown(speed_rows()),
    }


if __name__ == "__main__":
    show(tables())
