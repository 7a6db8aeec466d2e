"""Dishes whose bursts arise by themselves, from leaky cells with depressing synapses."""

import numba
import numpy as np
from scipy.spatial.distance import cdist

from napari_gml.model.recording import Spikes
from napari_gml.simulation import grow_culture, simulate_spikes
from tests.activity.dishes import Dish, links_between


def leaky_dish(seed=0, n_modules=6, duration_s=600.0, *, cells_per_module=30, wired=True):
    """Stripes with about ten inputs a cell, some joined one way by a few synapses.

    With one module it is a plain dish.
    """
    rng = np.random.default_rng([seed, 5])
    count = n_modules * cells_per_module
    side = 110 * np.sqrt(count)
    modules = np.repeat(np.arange(n_modules), cells_per_module)
    positions = side * np.column_stack(
        [rng.random(count), (modules + rng.random(count)) / n_modules]
    )
    excites = rng.random(count) < 0.8
    near = np.exp(-cdist(positions, positions) / 400) * (modules[:, None] == modules)
    np.fill_diagonal(near, 0)
    synapses = rng.random(near.shape) < 11 * near / near.sum(axis=1, keepdims=True)
    links = wired & (rng.random((n_modules,) * 2) < 1.1 / max(n_modules - 1, 1))
    np.fill_diagonal(links, False)
    between = links * rng.uniform(12, 30, links.shape) / (0.8 * cells_per_module**2)
    synapses |= (rng.random(near.shape) < between[modules][:, modules]) & excites
    weights = synapses * np.where(excites, 0.3, -0.3) * rng.lognormal(0, 0.3, near.shape)
    drive = rng.normal(0.5, 0.03, count) + rng.normal(0, 0.01, n_modules)[modules]
    steps, cells = _run(np.ascontiguousarray(weights.T), drive, round(duration_s * 1000), seed)
    spikes = Spikes((steps + rng.random(len(steps))) / 1000, cells, float(duration_s))
    return Dish(spikes, positions, (side, side), modules=modules, module_links=links)


@numba.njit(cache=True)
def _run(outputs, drive, steps, seed):
    """Steps of 1 ms; the threshold is 1. Noise is read from random places in one table."""
    np.random.seed(seed)  # noqa: NPY002
    count = len(drive)
    noise = 0.048 * np.random.standard_normal(1 << 18)  # noqa: NPY002
    voltage, current, fatigue = np.zeros((3, count))
    reserve, found = np.ones(count), []
    for step in range(-5000, steps):
        place = np.random.randint(len(noise) - count)  # noqa: NPY002
        for cell in range(count):
            voltage[cell] += (drive[cell] - voltage[cell] - fatigue[cell]) / 20
            voltage[cell] += current[cell] + noise[place + cell]
            current[cell] = 0.85 * current[cell] + 1e-12
            fatigue[cell] = 0.999 * fatigue[cell] + 1e-12
            reserve[cell] += (1 - reserve[cell]) / 3000
        for cell in range(count):
            if voltage[cell] > 1:
                voltage[cell] = -0.3
                fatigue[cell] += 0.04
                current += 0.15 * reserve[cell] * outputs[cell]
                reserve[cell] *= 0.8
                if step >= 0:
                    found.append(step * count + cell)
    return np.divmod(np.array(found), count)


def grown_dish(seed=0, stripes=0, duration_s=600.0, n_cells=156):
    """The product's own culture of Izhikevich cells, flat or on stripes."""
    culture = grow_culture(n_cells, stripes=stripes, seed=seed)
    spikes = simulate_spikes(culture, duration_s, seed=seed)
    links = links_between(culture.modules, culture.weights) if stripes else None
    return Dish(
        spikes, culture.positions_um, culture.size_um, modules=culture.modules, module_links=links
    )
