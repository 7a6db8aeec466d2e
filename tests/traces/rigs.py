"""A small wired network, and what rigs, drugs, programs and spike sorters do to its recording.

Each fault takes a recording, a strength from 0 (faint) to 2 (strong), and a random generator.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.signal import lfilter

from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.simulation import fluorescence
from napari_gml.simulation.calcium import Indicator
from napari_gml.traces.deconvolution import deconvolve

INDICATOR = Indicator("a quick indicator", (0.0, 0.02), (0.5, 0.8), 1.4, 0.15)


def wired_pairs(seed, cells=20, duration_s=300.0, rate_hz=0.2, delays_s=(0.02, 0.04), passed=0.4):
    """Poisson cells, of which each even one drives the next; and links[target, source]."""
    rng = np.random.default_rng([seed, 7])
    times = rng.uniform(0, duration_s - 0.1, rng.poisson(rate_hz * duration_s * cells))
    owners = rng.integers(cells, size=len(times))
    driving = (owners % 2 == 0) & (owners < cells - 1) & (rng.random(len(times)) < passed)
    times = np.append(times, times[driving] + rng.uniform(*delays_s, driving.sum()))
    links = np.eye(cells, k=-1, dtype=bool) & (np.arange(cells) % 2 == 0)
    return Spikes(times, np.append(owners, owners[driving] + 1), duration_s), links


def named_cells(count):
    return Cells(tuple(f"n{cell}" for cell in range(count)))


def filmed(spikes, cells, seed, fps=20, indicator=INDICATOR, **effects):
    raw = fluorescence(spikes, cells, fps, seed=seed, indicator=indicator, **effects)
    brightness = np.random.default_rng([seed, 8]).uniform(0.4, 0.9, cells)
    return Table(named_cells(cells), raw * brightness, fps=fps)


def _times(table):
    return np.arange(len(table.values))[:, None] / table.fps


def _scaled(table, change):
    return replace(table, values=table.values * (1 + change))


def _wander(table, seconds, rng, courses=1):
    kept = np.exp(-1 / (seconds * table.fps))
    course = lfilter([1], [1, -kept], rng.normal(size=(len(table.values), courses)), axis=0)
    return course / course.std(axis=0)


def lamp(table, strength, rng):
    return _scaled(table, (0.02, 0.05, 0.1)[strength] * _wander(table, rng.uniform(0.3, 3), rng))


def ripple(table, strength, rng):
    phases = rng.uniform(0, 2 * np.pi, len(table.cells)) * rng.integers(2)
    wave = np.sin(2 * np.pi * rng.uniform(0.2, 2) * _times(table) + phases)
    return _scaled(table, (0.03, 0.06, 0.12)[strength] * wave)


def motion(table, strength, rng):
    change = _wander(table, 0.5, rng, 2) @ rng.normal(size=(2, len(table.cells)))
    return _scaled(table, (0.015, 0.03, 0.06)[strength] * change)


def jolts(table, strength, rng):
    times, starts = _times(table), rng.uniform(5, _times(table).max() - 5, 20)
    during = ((times > starts) & (times < starts + rng.uniform(0.3, 1.5, 20))).any(axis=1)
    course = ndimage.gaussian_filter1d(1.0 * during, rng.choice([0.01, 0.1]) * table.fps)
    return _scaled(
        table, (0.06, 0.12, 0.25)[strength] * np.outer(course, rng.normal(size=len(table.cells)))
    )


def stimulus_light(table, strength, rng):
    lit = (_times(table) + 5) % 10 < rng.choice([0.2, 0.5, 2])
    return replace(table, values=table.values + (40, 100, 300)[strength] * lit)


def sessions(table, strength, rng):
    session = (_times(table)[:, 0] // rng.choice([30, 100])).astype(int)
    gains = rng.normal(0, (0.05, 0.1, 0.2)[strength], (session.max() + 1, len(table.cells)))
    return _scaled(table, np.expm1(gains[session]))


def step(table, strength, rng):
    change = (0.08, 0.2, 0.5)[strength] * rng.choice([-1, 1])
    return _scaled(table, change * (_times(table) > rng.uniform(0.2, 0.8) * _times(table).max()))


def bleaching(table, strength, rng):
    fading = np.exp(-(_times(table) % rng.choice([10, 20])) / rng.uniform(3, 8))
    return _scaled(table, (0.08, 0.15, 0.3)[strength] * (fading - 1))


def plateau(table, strength, rng):
    after = np.maximum(_times(table) - 0.85 * _times(table).max(), 0)
    heights = (0.4, 1.5, 3)[strength] * rng.uniform(0.7, 1.3, len(table.cells))
    course = -np.expm1(-after / rng.uniform(1, 4)) * np.exp(-after / rng.choice([40, 1000]))
    return replace(table, values=table.values + np.median(table.values, axis=0) * heights * course)


def falling(table, strength, rng):
    rest = np.quantile(table.values, 0.3, axis=0)
    return replace(table, values=rest - (0.3, 0.6, 1)[strength] * (table.values - rest))


def smoothed(table, strength, rng):
    frames = (3, 5, 9)[strength]
    if rng.integers(2):
        return replace(table, values=ndimage.uniform_filter1d(table.values, frames, axis=0))
    return replace(table, values=ndimage.gaussian_filter1d(table.values, frames / 3.5, axis=0))


def upsampled(table, strength, rng):
    times, frames = (2, 3, 5)[strength], np.arange(len(table.values))
    finer = np.arange(times * len(frames)) / times
    values = np.transpose([np.interp(finer, frames, trace) for trace in table.values.T])
    return replace(table, values=values, fps=times * table.fps)


def deconvolved(table, strength, rng):
    """All rises; those above the noise; and those again, spread out like probabilities."""
    dff = table.values / np.quantile(table.values, 0.35, axis=0) - 1
    rises = np.transpose([deconvolve(trace.copy(), np.exp(-1.5 / table.fps)) for trace in dff.T])
    rises *= rises > (0, 0.06, 0.06)[strength]
    return replace(
        table, values=ndimage.gaussian_filter1d(rises, (0.01, 0.01, 2)[strength], axis=0)
    )


TRACE_FAULTS = {
    lamp: {"Common light"},
    ripple: {"Ripple"},
    motion: {"Motion"},
    jolts: {"Jolts", "Motion"},
    stimulus_light: {"Stimulus light"},
    sessions: {"Brightness step"},
    step: {"Brightness step"},
    bleaching: {"Bleaching in each trial"},
    plateau: {"Plateau"},
    falling: {"Falling indicator"},
    smoothed: {"Smoothed input"},
    upsampled: {"Smoothed input"},
    deconvolved: {"Deconvolved input"},
}


def sorted_units(seed, cells=12, duration_s=300.0):
    """As `wired_pairs`, at an electrode's rates and delays, with a refractory period of 3 ms."""
    spikes, links = wired_pairs(seed, cells, duration_s, 3.0, (0.002, 0.005), 0.15)
    order = np.lexsort([spikes.times_s, spikes.cell_index])
    kept = order[np.abs(np.diff(spikes.times_s[order], prepend=-1)) > 0.003]
    spikes = Spikes(spikes.times_s[kept], spikes.cell_index[kept], duration_s)
    return Table(named_cells(cells), spikes=spikes), links


def _with(table, times, units):
    old = table.spikes
    spikes = Spikes(np.append(old.times_s, times), np.append(old.cell_index, units), old.duration_s)
    return replace(table, spikes=spikes)


def repeated(table, strength, rng):
    again = rng.random(len(table.spikes.times_s)) < (0.04, 0.2, 1)[strength]
    lag = (0.0003, 0.0001, 0)[strength]
    return _with(table, table.spikes.times_s[again] + lag, table.spikes.cell_index[again])


def counted_twice(table, strength, rng):
    times = table.spikes.times_s[table.spikes.cell_index == 1]
    times = times[rng.random(len(times)) < (0.1, 0.3, 0.6)[strength]]
    return _with(table, times + rng.uniform(0, 0.0003, len(times)), np.full(len(times), 3))


def copied(table, strength, rng):
    count, times = len(table.cells), table.spikes.times_s[table.spikes.cell_index == 0]
    times = times[rng.random(len(times)) < (0.5, 0.9, 1)[strength]]
    return replace(_with(table, times, np.full(len(times), count)), cells=named_cells(count + 1))


def stimulator(table, strength, rng):
    onsets, count = np.arange(1, table.spikes.duration_s - 1, 2.0), len(table.cells)
    pulse, unit = np.nonzero(rng.random((len(onsets), count)) < (0.4, 0.7, 0.95)[strength])
    lags = rng.uniform(0, rng.choice([0.0005, 0.0025]), count)
    return _with(table, onsets[pulse] + lags[unit] + rng.normal(0, 1e-4, len(unit)), unit)


SPIKE_FAULTS = {
    repeated: {"Repeated spikes"},
    counted_twice: {"Shared spikes"},
    copied: {"Shared spikes"},
    stimulator: {"Stimulus artefacts"},
}
