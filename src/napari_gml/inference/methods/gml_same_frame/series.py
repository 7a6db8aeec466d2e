"""Events and stimuli as smooth series, in steps as long as their timing is uncertain."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.inference.stimuli import response_basis
from napari_gml.model.activity import Activity

_BLUR_PER_ERROR = 2.0  # two events, each with its timing error, and a margin
_MIN_BLUR_S = 0.01  # a synaptic delay: cause and effect must overlap after blurring
_MAX_SIZE = 20.0  # of a cell's usual event; beyond that it is an artefact
_BURST_S, _BURST_STEPS = 0.3, 16  # the second where the length of a bin is unknown
_SAME_POPULATION = 0.5  # the cosine between two cells' parts in the main modes of activity
_MAX_STIMULUS_TERMS = 1500
_PAIRS_PER_PRODUCT = 1000


@dataclass(frozen=True, eq=False)
class Series:
    """A recording in steps of ``step_s``, which is None where the bins have no stated length."""

    events: sparse.csr_array  # steps × cells
    stimuli: sparse.csr_array  # steps × terms, of `response_basis`
    valid: Bools  # per step
    step_s: float | None


def series_of(activity: Activity) -> Series:
    """Each event becomes a Gaussian whose SD is one step."""
    timed = activity.transients
    blur = max(
        0.5,
        _MIN_BLUR_S / activity.bin_s if activity.bin_s else 0.0,
        0.0 if timed is None else _BLUR_PER_ERROR * timed.error,
    )
    if timed is not None:
        timed = timed.where(activity.valid_bins[timed.times.astype(int)])
        times, cells, sizes = timed.times, timed.cells, np.minimum(timed.sizes, _MAX_SIZE)
        # A small event is less often a spike, and is less well timed.
        sizes = sizes * np.minimum(sizes, 1)
    else:
        bins, cells = activity.events.nonzero()
        times, sizes = bins + 0.5, np.ones(len(bins))
    steps = int(len(activity.raster) / blur)
    step_s = None if activity.bin_s is None else blur * activity.bin_s
    return Series(
        _gaussians(times / blur, cells, sizes, (steps, activity.raster.shape[1])),
        response_basis(activity.stimuli, step_s, steps, _MAX_STIMULUS_TERMS),
        activity.valid_bins[(np.arange(steps) * blur).astype(int)],
        step_s,
    )


def burst_overlap(series: Series) -> Floats:
    """Cells × cells: 1 for cells that take part in the same bursts, 0 for separate populations."""
    steps, count = series.events.shape
    width = max(1, round(_BURST_S / series.step_s)) if series.step_s else _BURST_STEPS
    rows = np.flatnonzero(series.valid)
    summing = sparse.csr_array(
        (np.ones(len(rows), np.float32), (np.arange(len(rows)) // width, rows)),
        (-(-len(rows) // width), steps),
    )
    levels = np.sqrt((summing @ series.events).toarray())
    levels -= levels.mean(axis=0)
    levels /= np.linalg.norm(levels, axis=0) + np.float32(1e-9)
    by_chance = (1 + np.sqrt(count / len(levels))) ** 2  # Marchenko and Pastur's upper edge
    sizes, modes = linalg.eigh(levels.T @ levels, subset_by_value=(2 * by_chance, np.inf))
    if len(sizes) < 2:
        return np.ones((count, count), np.float32)
    loadings = modes * np.sqrt(sizes)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True) + np.float32(1e-9)
    return np.clip(loadings @ loadings.T / _SAME_POPULATION, 0, 1)


def coincidences(series: Series, targets: Ints, sources: Ints) -> Floats:
    """For these pairs, on how many coincidences of equal weight their co-firing rests."""
    by_cell, counts = series.events.T.tocsr(), np.zeros(len(targets))
    for first in range(0, len(targets), _PAIRS_PER_PRODUCT):
        part = slice(first, first + _PAIRS_PER_PRODUCT)
        both = by_cell[targets[part]].multiply(by_cell[sources[part]])
        counts[part] = both.sum(axis=1) ** 2 / (both.power(2).sum(axis=1) + 1e-12)
    return counts / np.sqrt(2 * np.pi)  # the steps that one coincidence of two Gaussians is worth


def _gaussians(
    centres: Floats, columns: Ints, sizes: Floats, shape: tuple[int, int]
) -> sparse.csr_array:
    steps = np.floor(centres).astype(np.int64)[:, None] + np.arange(-2, 4)
    heights = np.exp(-((steps - centres[:, None]) ** 2) / 2)
    kept = (steps >= 0) & (steps < shape[0]) & (heights > 0.02)
    places = steps[kept], np.broadcast_to(columns[:, None], steps.shape)[kept]
    return sparse.csr_array(((heights * sizes[:, None])[kept].astype(np.float32), places), shape)
