"""Simulated recordings, as analyses that have events and no network yet."""

from dataclasses import replace

import numpy as np

from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Cells, Spikes
from napari_gml.settings import Settings
from napari_gml.simulation import fluorescence
from napari_gml.traces.signals import condition
from napari_gml.traces.trigger import find_events

# A link that was too weak to be called on one side has changed in the right direction too.
RIGHT_CALLS = {
    "added": ("gained", "stronger"),
    "removed": ("lost", "weaker"),
    "doubled": ("stronger", "gained"),
}


def numbered_cells(count, positions=None, modules=None):
    return Cells(tuple(str(number + 1) for number in range(count)), positions, modules)


def from_events(events, fps=100.0, cells=None, **settings):
    cells = cells or numbered_cells(events.shape[1])
    return Analysis(Settings().updated(fps=fps, **settings), cells, events=events)


def recorded(culture, spikes, fps=None, seed=0):
    """Spike times, or with ``fps`` the events found in their calcium traces."""
    modules = None if culture.modules is None else tuple(map(str, culture.modules))
    cells = numbered_cells(len(culture), culture.positions_um, modules)
    settings = Settings().updated(fps=fps, pixel_size=1.0)
    if fps is None:
        return Analysis(settings, cells, spikes=spikes)
    traces = fluorescence(spikes, len(cells), fps, seed=seed)
    signals = condition(traces, fps, settings.traces, cells.ids)
    events = find_events(signals, settings.events)
    return Analysis(settings, cells, raw_traces=traces, signals=signals, events=events)


def thinned(spikes, kept_share, seed=0):
    """``kept_share`` is the chance that a spike stays, for each cell."""
    draws = np.random.default_rng(seed).random(len(spikes.times_s))
    kept = draws < kept_share[spikes.cell_index]
    return Spikes(spikes.times_s[kept], spikes.cell_index[kept], spikes.duration_s)


def rewired(culture, count, seed=0):
    """Add, remove and double ``count`` excitatory links each; also give their masks."""
    rng = np.random.default_rng(seed)
    weights = culture.weights.copy()
    unlinked = (weights == 0) & (culture.cell_types > 0) & ~np.eye(len(culture), dtype=bool)
    added = rng.choice(np.flatnonzero(unlinked), count, replace=False)
    removed, doubled = rng.choice(np.flatnonzero(weights > 0), (2, count), replace=False)
    weights.flat[added] = weights[weights > 0].mean()
    weights.flat[removed] = 0
    weights.flat[doubled] *= 2
    pairs = np.arange(weights.size).reshape(weights.shape)
    picked = {"added": added, "removed": removed, "doubled": doubled}
    masks = {name: np.isin(pairs, chosen) for name, chosen in picked.items()}
    return replace(culture, weights=weights), masks


def strengthened(culture, module, factor=1.5):
    inside = np.outer(culture.modules == module, culture.modules == module)
    return replace(culture, weights=culture.weights * np.where(inside, factor, 1))
