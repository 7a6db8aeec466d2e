"""Recordings with known transients, and cultures with known responses."""

from dataclasses import replace

import numpy as np

from napari_gml import pipeline
from napari_gml.model.recording import Cells, Spikes, Stimuli, Table
from napari_gml.settings import Settings
from napari_gml.simulation import GCAMP6S, fluorescence


def arrays(path):
    with np.load(path) as file:
        return dict(file)


def spikes_of(times_s, cells, duration_s):
    times_s, cells = np.asarray(times_s, float), np.asarray(cells, np.intp)
    order = np.argsort(times_s)
    order = order[(times_s[order] >= 0) & (times_s[order] < duration_s)]
    return Spikes(times_s[order], cells[order], float(duration_s))


def analysed(values, n_cells=None, fps=None, modules=None, **settings):
    """The analysis, up to the events, of `Spikes`, or of frames × cells of traces or events."""
    n_cells = n_cells or values.shape[1]
    names = None if modules is None else tuple(map(str, modules))
    cells = Cells(tuple(str(cell + 1) for cell in range(n_cells)), modules=names)
    table = Table(cells, spikes=values) if fps is None else Table(cells, values, fps=fps)
    wanted = Settings().updated(**settings)
    done = pipeline.from_table(table, wanted)
    if done.raw_traces is None:
        return done
    return pipeline.detect_events(pipeline.condition_traces(done, wanted), wanted)


def filmed(spikes, n_cells, fps, seed=0, **settings):
    traces = fluorescence(spikes, n_cells, fps, indicator=GCAMP6S, seed=seed)
    return analysed(traces, fps=fps, **settings)


def shifted(analysis, seed):
    """Each cell's spikes or trace, rotated in time by its own amount."""
    rng, count = np.random.default_rng(seed), len(analysis.cells)
    if (spikes := analysis.spikes) is not None:
        times = spikes.times_s + rng.uniform(0, spikes.duration_s, count)[spikes.cell_index]
        return replace(analysis, spikes=replace(spikes, times_s=times % spikes.duration_s))
    dff = [np.roll(trace, rng.integers(len(trace))) for trace in analysis.signals.dff.T]
    return replace(analysis, signals=replace(analysis.signals, dff=np.transpose(dff)))


def transient_trains(seed, n_cells=20, duration_s=300.0, spacing_s=0.03, pauses_s=(3.0, 7.0)):
    """Transients of 2 to 9 spikes: the spikes, and each transient's onset and cell.

    A pause is the first of ``pauses_s`` plus an exponential time with the second as its mean.
    """
    rng = np.random.default_rng([seed, 5])
    onsets = np.cumsum(pauses_s[0] + rng.exponential(pauses_s[1], (n_cells, 400)), axis=1)
    cells, places = np.nonzero(onsets < duration_s - 3)
    onsets, counts = onsets[cells, places], rng.integers(2, 10, len(cells))
    later = np.concatenate([np.arange(count) for count in counts]) * spacing_s
    spikes = spikes_of(onsets.repeat(counts) + later, cells.repeat(counts), duration_s)
    return spikes, onsets, cells


def culture(rng, n_cells=40, duration_s=300.0, burst_hz=0.15, rate_hz=0.3):
    """Times and cells of spikes: bursts of all sizes at random moments, on a background."""
    starts = rng.uniform(0, duration_s, rng.poisson(burst_hz * duration_s))
    counts = rng.poisson(rng.gamma(2, 2, (len(starts), 1)), (len(starts), n_cells)).ravel()
    burst, cells = np.divmod(np.arange(len(counts)).repeat(counts), n_cells)
    lone = rng.poisson(rate_hz * duration_s * n_cells)
    times = np.r_[starts[burst] + rng.gamma(2, 0.06, len(burst)), rng.uniform(0, duration_s, lone)]
    return times, np.r_[cells, rng.integers(n_cells, size=lone)]


def stimulated(seed, responders, fps=None, n_cells=40, period_s=10.0, duration_s=300.0):
    """A bursting culture, whose first ``responders`` cells add about two spikes to each pulse."""
    rng = np.random.default_rng([seed, 6])
    times, cells = culture(rng, n_cells, duration_s)
    pulses = np.arange(period_s / 2, duration_s - 2, period_s)
    counts = rng.poisson(2, len(pulses) * responders)
    pulse, cell = np.divmod(np.arange(len(counts)).repeat(counts), max(responders, 1))
    evoked = pulses[pulse] + rng.uniform(0.01, 0.1, len(pulse))
    spikes = spikes_of(np.r_[times, evoked], np.r_[cells, cell], duration_s)
    analysis = analysed(spikes, n_cells) if fps is None else filmed(spikes, n_cells, fps, seed)
    zeros = np.zeros(len(pulses))
    return replace(analysis, stimuli=Stimuli(pulses, zeros, zeros.astype(np.intp), ("pulse",)))


def drugged(seed, responders, fps=None, n_cells=40, drug_s=(150.0, 300.0), added_hz=1.5):
    """A bursting culture, whose first ``responders`` cells fire faster under a drug."""
    rng = np.random.default_rng([seed, 7])
    times, cells = culture(rng, n_cells, 300.0)
    added = rng.uniform(*drug_s, rng.poisson(added_hz * (drug_s[1] - drug_s[0]) * responders))
    owners = rng.integers(max(responders, 1), size=len(added))
    spikes = spikes_of(np.r_[times, added], np.r_[cells, owners], 300.0)
    text = f"{drug_s[0]:g}-{drug_s[1]:g}"
    if fps is None:
        return analysed(spikes, n_cells, drug_times=text)
    return filmed(spikes, n_cells, fps, seed, drug_times=text)
