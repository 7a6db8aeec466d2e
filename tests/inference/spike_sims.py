"""Spike trains with a known truth, made in ways that share nothing with the package's models."""

from dataclasses import replace

import numba
import numpy as np
from scipy import ndimage, signal

from napari_gml.model.recording import Cells, Spikes, Stimuli, Truth
from tests.inference.cultures import Known


def known_from(name, trains, duration_s, weights=None, types=None):
    count = len(trains)
    trains = [train[(train >= 0) & (train < duration_s)] for train in trains]
    times, cells = np.concatenate(trains), np.repeat(np.arange(count), [len(t) for t in trains])
    order = np.argsort(times, kind="stable")
    links = np.zeros((count, count)) if weights is None else weights != 0
    truth = Truth(links.astype(np.int8), np.zeros(count, np.int8) if types is None else types)
    spikes = Spikes(times[order], cells[order], duration_s)
    return Known(name, Cells(tuple(map(str, range(count)))), spikes, truth)


def trains_of(known):
    spikes = known.spikes
    return [spikes.times_s[spikes.cell_index == cell] for cell in range(len(known.cells))]


def driven_trains(rng, count, duration_s, rate=5.0, drives=3, scale_s=0.02):
    """Unwired cells; each follows one of a few hidden drives, with a lag of its own."""
    steps = round(duration_s / 0.002)
    decay = np.exp(-0.002 / scale_s)
    noise = rng.standard_normal((drives, steps)) * np.sqrt(1 - decay**2)
    gains = np.exp(signal.lfilter([1], [1, -decay], noise) - 0.5)
    trains = []
    for cell in range(count):
        expected = np.cumsum(gains[cell % drives]) * 0.002 * rate * rng.uniform(0.6, 1.4)
        draws = np.sort(rng.uniform(0, expected[-1], rng.poisson(expected[-1])))
        trains.append(np.interp(draws, expected, np.arange(steps) * 0.002) + rng.uniform(0, 0.01))
    return trains


def planted(seed, count=24, duration_s=900.0, efficacy=0.04, rate=5.0):
    """Synapses from the first half of the cells to the second, under hidden drive.

    A quarter of the sources are inhibitory. Also gives each link's delay.
    """
    rng = np.random.default_rng(seed)
    trains, half = driven_trains(rng, count, duration_s, rate), count // 2
    types = np.zeros(count, np.int8)
    types[:half] = np.where(np.arange(half) % 4 == 3, -1, 1)
    weights, delays = np.zeros((2, count, count))
    for source in range(half):
        for target in half + rng.choice(count - half, 3, replace=False):
            delay, own = rng.uniform(0.0015, 0.005), np.sort(trains[target])
            if types[source] > 0:
                causes = trains[source][rng.random(len(trains[source])) < efficacy]
                own = np.append(own, causes + delay + rng.normal(0, 0.0004, len(causes)))
            else:
                last = np.searchsorted(trains[source], own - delay) - 1
                blocked = (last >= 0) & (own - delay - trains[source][last] < 0.005)
                own = own[~(blocked & (rng.random(len(own)) < 0.7))]
            trains[target] = own
            weights[target, source], delays[target, source] = types[source], delay
    return known_from(f"planted, seed {seed}", trains, duration_s, weights, types), delays


def stimulated(seed, count=60, duration_s=900.0, *, locked=False, rate=0.5):
    """Unwired cells. Every 3 s one of 8 stimuli drives its own 15% of them after 20-80 ms.

    If ``locked``, each cell keeps its latency to a millisecond, which looks just like a synapse.
    """
    rng = np.random.default_rng(seed)
    onsets = np.arange(1.0, duration_s - 1, 3.0)
    kinds = rng.integers(8, size=len(onsets))
    answers = rng.random((8, count)) < 0.15
    trains = []
    for cell in range(count):
        heard = onsets[answers[kinds, cell] & (rng.random(len(onsets)) < 0.8)]
        latency = rng.uniform(0.02, 0.08, len(heard))
        if locked:
            latency = rng.uniform(0.02, 0.035) + rng.normal(0, 0.001, len(heard))
        spontaneous = rng.uniform(0, duration_s, rng.poisson(rate * duration_s))
        trains.append(np.append(spontaneous, heard + latency))
    stimuli = Stimuli(onsets, np.zeros(len(onsets)), kinds, tuple("abcdefgh"))
    return known_from("stimulated", trains, duration_s), stimuli


def leaky_network(seed, count=60, duration_s=1200.0, synapse_s=0.002, weight=1.6):
    """Recurrent leaky integrate-and-fire cells, with delays of 1-6 ms and a shared noisy input."""
    rng = np.random.default_rng(seed)
    types = np.where(np.arange(count) % 5 == 4, -1, 1).astype(np.int8)
    linked = (rng.random((count, count)) < 0.08) & ~np.eye(count, dtype=bool)
    sizes = weight * rng.lognormal(0, 0.3, linked.shape) * np.where(types > 0, 1, -2.0)
    delays = rng.integers(2, 13, linked.shape)
    fired = _integrate(
        seed, (linked * sizes).T.copy(), delays.T.copy(), round(duration_s * 2000), synapse_s
    )
    trains = [fired[fired[:, 1] == cell, 0] / 2000 for cell in range(count)]
    return known_from(f"leaky, seed {seed}", trains, duration_s, linked * sizes, types)


@numba.njit(cache=True)
def _integrate(seed, outputs, delays, steps, synapse_s):
    """Steps of 0.5 ms; the threshold is 15 mV above the reset."""
    np.random.seed(seed)  # noqa: NPY002  (numba's own generator)
    count, fired = len(outputs), []
    voltage, current, arriving = np.zeros(count), np.zeros(count), np.zeros((16, count))
    shared, share = np.zeros(3), 0.0005 / synapse_s
    for step in range(steps):
        for group in range(3):
            shared[group] += -shared[group] / 60 + 0.4 * (np.random.random() - 0.5) * 3.46  # noqa: NPY002
        for cell in range(count):
            current[cell] += arriving[step % 16, cell] - share * current[cell] + 1e-20
            arriving[step % 16, cell] = 0
            noise = 0.75 * (np.random.random() - 0.5) * 3.46  # noqa: NPY002
            voltage[cell] += (
                (8 + shared[cell % 3] - voltage[cell]) / 40 + share * current[cell] + noise
            )
            if voltage[cell] > 15:
                voltage[cell] = 0
                fired.append((step, cell))
                for target in range(count):
                    arriving[(step + delays[cell, target]) % 16, target] += outputs[cell, target]
    return np.array(fired)


def with_unseen_hubs(seed, duration_s=1800.0):
    """100 of 1,000 Izhikevich cells, wired by a power law, with fixed delays of 1-20 ms.

    A hub has many inputs and many outputs, so it fires often and drives many recorded cells.
    """
    rng, count = np.random.default_rng(seed), 1000
    degrees = np.minimum(8 * (1 + rng.pareto(2, count)), 300)
    linked = rng.random((count, count)) < np.outer(degrees, degrees) / degrees.sum()
    np.fill_diagonal(linked, False)
    types = np.where(rng.random(count) < 0.2, -1, 1).astype(np.int8)
    sizes = np.minimum(9 * rng.lognormal(0, 0.2, linked.shape), 10)
    weights = linked * np.where(types > 0, sizes, -5.0)
    delays = np.where(types > 0, rng.integers(1, 21, linked.shape), 1)
    sources, targets = np.nonzero(linked.T)
    fired = _izhikevich(
        np.searchsorted(sources, np.arange(count + 1)),
        targets,
        weights[targets, sources].astype(np.float32),
        delays[targets, sources],
        types > 0,
        rng.integers(count, size=(round(duration_s * 1000), 1), dtype=np.int16),
    )
    trains = [fired[fired[:, 1] == cell, 0] / 1000 for cell in range(100)]
    return known_from(f"hubs, seed {seed}", trains, duration_s, weights[:100, :100], types[:100])


@numba.njit(cache=True, fastmath=True)
def _izhikevich(starts, targets, weights, delays, excitatory, kicked):
    """Steps of 1 ms, in each of which the ``kicked`` cells get a large input. Records 100 cells."""
    count, fired, single = len(excitatory), [], np.float32
    v, u = np.full(count, -65, single), np.full(count, -13, single)
    a, arriving = np.where(excitatory, 0.02, 0.1).astype(single), np.zeros((32, count), single)
    for step in range(len(kicked)):
        current, spiking = arriving[step % 32], 0
        for cell in kicked[step]:
            current[cell] += 20
        for cell in range(count):
            x, drive = v[cell], single(140) - u[cell] + current[cell]
            x += single(0.5) * ((single(0.04) * x + single(5)) * x + drive)
            x += single(0.5) * ((single(0.04) * x + single(5)) * x + drive)
            v[cell] = x = min(x, single(30))
            u[cell] += a[cell] * (single(0.2) * x - u[cell])
            current[cell] = 0
            spiking += x >= 30
        cell = 0
        while spiking:
            if v[cell] >= 30:
                v[cell], spiking = -65, spiking - 1
                u[cell] += 8 if excitatory[cell] else 2
                if cell < 100:
                    fired.append((step, cell))
                for link in range(starts[cell], starts[cell + 1]):
                    arriving[(step + delays[link]) % 32, targets[link]] += weights[link]
            cell += 1
    return np.array(fired)


def jittered(known, seed=0):
    spikes = known.spikes
    moves = np.random.default_rng(seed).uniform(-0.025, 0.025, len(spikes.times_s))
    times = np.clip(spikes.times_s + moves, 0, spikes.duration_s - 1e-3)
    order = np.argsort(times)
    return replace(known, spikes=Spikes(times[order], spikes.cell_index[order], spikes.duration_s))


def sharp_peaks(known):
    """Targets × sources: a peak 1-5 ms after the source, 6 SD high, with none on the other side."""
    trains, edges = trains_of(known), np.arange(-25.5, 26) / 1000
    times, cells = known.spikes.times_s, known.spikes.cell_index
    peaks = np.zeros((len(trains),) * 2, bool)
    for source, train in enumerate(trains):
        first, stop = np.searchsorted(times, [train + edges[0] + 1e-6, train + edges[-1] - 1e-6])
        spike = np.repeat(np.arange(len(train)), stop - first)
        near = np.arange(len(spike)) + (stop - np.cumsum(stop - first))[spike]
        lags = np.searchsorted(edges, times[near] - train[spike]) - 1
        counts = np.bincount(cells[near] * 51 + lags, minlength=51 * len(trains)).reshape(-1, 51)
        usual = ndimage.median_filter(counts, (1, 15))
        z = 2 * (np.sqrt(counts + 0.5) - np.sqrt(usual + 0.5))
        peaks[:, source] = (z[:, 26:31].max(axis=1) > 6) & (z[:, 20:26].max(axis=1) < 3)
    return peaks & ~np.eye(len(trains), dtype=bool)
