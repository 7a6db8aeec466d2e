"""Networks drawn at random and run on NEST, a simulator that shares nothing with the package.

One seed fixes a draw: its cells, wiring, activity, and the microscope that films it. Set
``NAPARI_GML_DRAWS`` to a folder to keep the simulated spikes between runs.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from napari_gml.model.recording import Cells, Spikes, Table, Truth
from tests.inference.cultures import Known

# Methods may be designed on the first seeds. The second are only for reporting.
DESIGN, REPORT = (*range(48), *range(1000, 1048)), range(2000, 2048)
SCALE_FREE_DESIGN, SCALE_FREE_REPORT = (0, 1000), (2000,)

STEP_MS = 0.5
FIELD_UM = 1500.0
MODELS = {
    "leaky, exponential currents": "iaf_psc_exp",
    "leaky, alpha currents": "iaf_psc_alpha",
    "adaptive threshold": "mat2_psc_exp",
    "Izhikevich": "izhikevich",
}
# Rise and decay in seconds, then dF/F = most × c^hill / (c^hill + half) for c spikes' calcium.
INDICATORS = {
    "dye": ((0.005, 0.01), (0.8, 1.2), 1.0, 1.0, 6.0),
    "GCaMP6f": ((0.02, 0.04), (0.3, 0.5), 4.0, 1.3, 25.0),
    "GCaMP6s": ((0.06, 0.1), (0.9, 1.5), 5.0, 1.3, 25.0),
    "jGCaMP8s": ((0.004, 0.012), (0.3, 0.5), 3.0, 1.0, 6.0),
}
_NOISE_SIZE = 0.4  # of a background input, as a share of what fires a resting cell
_PART_S = 2.0  # of a simulation, before the first look at its rate


@dataclass(frozen=True)
class Recipe:
    """What a seed draws."""

    model: str  # a key of MODELS
    cells: int
    seen: float  # the share of the cells that is recorded
    inputs: float  # a cell's mean number
    reach_um: float  # the chance of a link falls by e over this distance
    modules: int
    recovery_s: float  # of a synapse from depression; 0 for none
    delays_ms: tuple[float, float]
    synapse_ms: float
    rate_hz: float  # of a typical cell without its links
    burst_share: float  # of the spikes: the links are scaled to come near it
    duration_s: float
    indicator: str
    fps: float
    has_positions: bool
    most_gain: float = 12.0  # a network whose links raise its rate by more has run away


def recipe_of(seed):
    rng = np.random.default_rng([seed, 0])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    depresses, delay = rng.random() < 0.75, rng.choice([1.0, 1.0, 2.0, 4.0])
    recipe = Recipe(
        model=list(MODELS)[seed % len(MODELS)],
        cells=int(between(70, 170)),
        seen=float(rng.choice([1.0, 1.0, 0.7, 0.5, 0.35])),
        inputs=between(5, 25),
        reach_um=between(200, 2000),
        modules=int(rng.choice([1, 1, 2, 4])),
        recovery_s=between(0.3, 3.0) if depresses else 0.0,
        delays_ms=(float(delay), float(delay + rng.choice([1, 4, 10]))),
        synapse_ms=between(1.5, 6),
        rate_hz=between(0.1, 1.0),
        burst_share=rng.uniform(0.1, 0.97) if depresses else rng.uniform(0.02, 0.2),
        duration_s=float(rng.choice([300, 450, 600])),
        indicator=str(rng.choice(list(INDICATORS))),
        fps=float(rng.choice([10, 20, 33, 33, 50])),
        has_positions=bool(rng.random() < 0.7),
    )
    if seed % 1000 < 40:
        return recipe
    # The last eight do little but burst, as most real cultures do.
    return replace(
        recipe,
        inputs=between(15, 35),
        recovery_s=between(1.5, 4.0),
        rate_hz=between(0.04, 0.15),
        burst_share=rng.uniform(0.9, 0.99),
        most_gain=100.0,
    )


def draw(seed):
    """The recorded cells of one network, with their spikes and their true links."""
    return _known(f"NEST {seed}", _kept(f"draw_{seed}", lambda: _culture(seed)))


def scale_free(seed):
    """100 of 1,000 Izhikevich cells, with unseen hubs and fixed delays of 1-20 ms."""
    return _known(f"scale-free {seed}", _kept(f"scale_free_{seed}", lambda: _scale_free(seed)))


def filmed(known, indicator, fps, seed=0):
    """A table of raw traces, averaged over each frame, with noise of 0.03 √(1 + dF/F)."""
    rises, decays, most, hill, half = INDICATORS[indicator]
    rng, spikes, parts = np.random.default_rng([seed, 2]), known.spikes, 5
    frames = int(spikes.duration_s * fps)
    steps = (spikes.times_s * fps * parts).astype(int)
    dff = np.empty((frames, len(known.cells)))
    for cell in range(len(known.cells)):
        counts = np.bincount(steps[spikes.cell_index == cell], minlength=frames * parts)
        lag, kept = (np.exp(-1 / (fps * parts * rng.uniform(*span))) for span in (rises, decays))
        calcium = lfilter([1 - lag], np.poly([lag, kept]), counts[: frames * parts])
        bound = np.maximum(calcium, 0) ** hill
        response = most * rng.lognormal(0, 0.3) * bound / (bound + half)
        dff[:, cell] = response.reshape(frames, parts).mean(axis=1)
    dff += 0.03 * np.sqrt(1 + dff) * rng.standard_normal(dff.shape)
    return Table(known.cells, 1000 * (1 + dff), fps=fps, pixel_size=1.0)


def calcium(seed):
    """The draw as its own microscope films it."""
    recipe = recipe_of(seed)
    return filmed(draw(seed), recipe.indicator, recipe.fps, seed)


def burst_share(times_s, cells, modules):
    """The share of spikes in 50 ms bins in which a module fires far above its usual rate."""
    inside = 0
    for module in np.unique(modules):
        counts = np.bincount((times_s[modules[cells] == module] / 0.05).astype(int), minlength=1)
        usual = np.median(counts)
        limit = max(usual + 5 * np.sqrt(usual), 0.2 * np.sum(modules == module), 4)
        inside += counts[counts > limit].sum()
    return inside / max(len(times_s), 1)


def _kept(name, make):
    folder = os.environ.get("NAPARI_GML_DRAWS")
    if folder is None:
        return make()
    path = Path(folder) / f"{name}.npz"
    if not path.exists():
        np.savez_compressed(path, **make())
    with np.load(path) as file:
        return dict(file)


def _known(name, run):
    seen = run["seen"]
    place = np.full(len(run["types"]), -1)
    place[seen] = np.arange(len(seen))
    cells = place[run["cells"]]
    positions = run["positions"][seen] if "positions" in run else None
    return Known(
        name,
        Cells(tuple(map(str, range(len(seen)))), positions),
        Spikes(run["times_s"][cells >= 0], cells[cells >= 0], float(run["duration_s"])),
        Truth(run["links"][np.ix_(seen, seen)].astype(np.int8), run["types"][seen]),
    )


def _culture(seed):
    recipe, rng = recipe_of(seed), np.random.default_rng([seed, 1])
    positions = rng.uniform(0, FIELD_UM, (recipe.cells, 2))
    modules = (positions[:, 1] * recipe.modules / FIELD_UM).astype(int)
    chance = np.exp(-cdist(positions, positions) / recipe.reach_um)
    chance *= np.where(modules[:, None] == modules, 1, 0.1) * rng.lognormal(0, 0.3, recipe.cells)
    np.fill_diagonal(chance, 0)
    links = rng.random(chance.shape) < chance * recipe.inputs * recipe.cells / chance.sum()
    run = _tuned_run(recipe, links, modules, rng)
    return run | ({"positions": positions} if recipe.has_positions else {})


def _scale_free(seed):
    recipe = Recipe(
        "Izhikevich", 1000, 0.1, 30, np.inf, 1, 0.0, (1, 20), 0, 1.0, 0.05, 600, "", 0, False
    )
    rng = np.random.default_rng([seed, 3])
    # Chung and Lu's graph: a power law of exponent 2.2 for the outputs, and 3 for the inputs.
    outputs, inputs = (np.minimum(1 + rng.pareto(a, recipe.cells), 60) for a in (1.2, 2.0))
    chance = np.outer(inputs, outputs) * ~np.eye(recipe.cells, dtype=bool)
    links = rng.random(chance.shape) < chance * recipe.inputs * recipe.cells / chance.sum()
    return _tuned_run(recipe, links, np.zeros(recipe.cells, int), rng)


def _tuned_run(recipe, links, modules, rng):
    """Scale the links, by bisection on short runs, until the share of spikes in bursts fits."""
    types = np.where(rng.random(recipe.cells) < rng.uniform(0.15, 0.25), -1, 1).astype(np.int8)
    sizes = links * rng.lognormal(0, 0.35, links.shape) * np.where(types > 0, 1, -rng.uniform(1, 3))
    delays = rng.uniform(*recipe.delays_ms, links.shape)
    wanted = recipe.rate_hz * rng.lognormal(0, 0.5, recipe.cells)
    threshold, noise_hz = _calibrated(recipe, wanted, rng)

    def run(scale, duration_s):
        return _simulate(recipe, scale * sizes, delays, threshold, noise_hz, duration_s, rng)

    low, high = 0.05, 0.9
    for _ in range(6):
        middle = np.sqrt(low * high)
        found = run(middle, 20.0)
        if found is None or burst_share(*found, modules) > recipe.burst_share:
            high = middle
        else:
            low = middle
    while (found := run(low, recipe.duration_s)) is None:
        low *= 0.85
    return {
        "times_s": found[0],
        "cells": found[1],
        "duration_s": recipe.duration_s,
        "links": links,
        "types": types,
        "seen": np.sort(rng.permutation(recipe.cells)[: round(recipe.seen * recipe.cells)]),
        "burst_share": burst_share(*found, modules),
        "link_size": low,
    }


def _calibrated(recipe, wanted_hz, rng):
    """The weight that just fires a resting cell, and the background that gives these rates."""
    nest, cells = _fresh_cells(recipe, 200)
    weights = np.geomspace(1, 1e4, len(cells))
    pulse = nest.Create("spike_generator", params={"spike_times": [300.0]})
    nest.Connect(pulse, cells, syn_spec={"weight": weights[:, None]})
    threshold = weights[_spikes(nest, cells, _PART_S, np.inf)[1].min()]
    nest, cells = _fresh_cells(recipe, 120)
    levels = np.geomspace(2, 200, 30)
    _add_noise(nest, cells, threshold, np.repeat(levels, 4), 40.0, rng)
    rates = np.bincount(_spikes(nest, cells, 40.0, np.inf)[1] // 4, minlength=30) / 160
    return threshold, np.interp(wanted_hz, np.maximum.accumulate(rates), levels)


def _simulate(recipe, sizes, delays_ms, threshold, noise_hz, duration_s, rng):
    nest, cells = _fresh_cells(recipe, recipe.cells)
    _add_noise(nest, cells, threshold, noise_hz, duration_s, rng)
    targets, sources = np.nonzero(sizes)
    synapse = {"synapse_model": "static_synapse", "weight": threshold * sizes[targets, sources]}
    if recipe.recovery_s:
        used = 0.3
        nest.SetDefaults(
            "tsodyks2_synapse", {"U": used, "u": used, "tau_rec": 1000 * recipe.recovery_s}
        )
        synapse = {"synapse_model": "tsodyks2_synapse", "weight": synapse["weight"] / used}
    synapse["delay"] = np.round(delays_ms[targets, sources] / STEP_MS) * STEP_MS
    nest.Connect(sources + 1, targets + 1, "one_to_one", synapse)
    return _spikes(nest, cells, duration_s, min(recipe.most_gain * recipe.rate_hz, 5.0))


def _fresh_cells(recipe, count):
    os.environ.setdefault("PYNEST_QUIET", "1")
    import nest

    nest.ResetKernel()
    nest.verbosity, nest.resolution = nest.VerbosityLevel.ERROR, STEP_MS
    # With no floor, a strong inhibitory input makes Izhikevich's equation overshoot into a spike.
    model, values = MODELS[recipe.model], {"V_m": -70.0, "U_m": -14.0, "V_min": -90.0}
    if model != "izhikevich":
        values = {"tau_syn_ex": recipe.synapse_ms, "tau_syn_in": 1.5 * recipe.synapse_ms}
        values |= {"tau_m": 20.0, "t_ref": 3.0}
    return nest, nest.Create(model, count, values)


def _add_noise(nest, cells, threshold, rates_hz, duration_s, rng):
    """Poisson inputs, drawn beforehand: NEST's own generator takes twice as long."""
    steps = round(1000 * duration_s / STEP_MS)
    trains = [np.sort(rng.integers(1, steps, rng.poisson(duration_s * r))) for r in rates_hz]
    noise = nest.Create(
        "spike_generator", len(cells), [{"spike_times": train * STEP_MS} for train in trains]
    )
    nest.Connect(noise, cells, "one_to_one", {"weight": _NOISE_SIZE * threshold})


def _spikes(nest, cells, duration_s, max_rate_hz):
    """Times and cells; None if the network runs away."""
    recorder = nest.Create("spike_recorder")
    nest.Connect(cells, recorder)
    times, senders, done_s = [], [], 0.0
    while done_s < duration_s:
        part_s = min(max(done_s, _PART_S), 10 * _PART_S, duration_s - done_s)
        nest.Simulate(1000 * part_s)
        events, recorder.n_events, done_s = recorder.events, 0, done_s + part_s
        times.append(events["times"])
        senders.append(events["senders"])
        if sum(map(len, times)) > max_rate_hz * len(cells) * (done_s + _PART_S):
            return None
    times_s, index = np.concatenate(times) / 1000, np.concatenate(senders).astype(int) - 1
    order = np.argsort(times_s, kind="stable")
    order = order[times_s[order] < duration_s]
    return times_s[order], index[order]
