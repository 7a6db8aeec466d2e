"""Events and stimuli as smooth series, in steps as long as their timing is uncertain."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.model.activity import Activity

_BLUR_PER_ERROR = 2.0  # two events, each with its timing error, and a margin
_MIN_BLUR_S = 0.01  # a synaptic delay: cause and effect must overlap after blurring
_MAX_SIZE = 20.0  # of a cell's usual event; beyond that it is an artefact
_RESPONSE_S = 1.0  # for how long after its onset, and after its end, a stimulus may act
_QUIET_EVENTS = 1.0  # of other cells at one moment, beyond the usual number
_MIN_LINKS, _MAX_LINKS = 10, 300  # that the quiet moments are searched for
_BURST_S, _BURST_STEPS = 0.3, 16  # the second where the length of a bin is unknown
_SAME_POPULATION = 0.5  # the cosine between two cells' parts in the main modes of activity
_MAX_STIMULUS_TERMS = 1500


@dataclass(frozen=True, eq=False)
class Series:
    events: sparse.csr_array  # steps × cells
    stimuli: sparse.csr_array  # steps × terms: for each kind, bumps that tile the response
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
        _stimulus_terms(activity, step_s, steps),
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


def quiet_ratio(series: Series, couplings: Floats) -> dict[str, float]:
    """The links' co-firing while the other cells are quiet, over their couplings.

    It is 1 or more for synapses, and near 0 for cells that only fire together in whole groups.
    Nothing is returned where there is too little quiet activity to tell.
    """
    targets, sources = np.nonzero(couplings)
    if len(targets) < _MIN_LINKS:
        return {}
    events, total = series.events.tocsc(), series.events.sum(axis=1)
    limit = np.median(total[series.valid]) + _QUIET_EVENTS
    sums = np.zeros(2)
    for target, source in np.column_stack([targets, sources])[:: len(targets) // _MAX_LINKS + 1]:
        pair = events[:, [target, source]].toarray()
        pair = pair[series.valid & (total - pair.sum(axis=1) <= limit)]
        if len(pair):
            products = pair.T @ pair - np.outer(pair.sum(axis=0), pair.mean(axis=0))
            sums += (
                products[0, 1],
                couplings[target, source] * np.sqrt(abs(products[0, 0] * products[1, 1])),
            )
    return {"quiet_ratio": float(sums[0] / sums[1])} if sums[1] > _MIN_LINKS else {}


def _gaussians(
    centres: Floats, columns: Ints, sizes: Floats, shape: tuple[int, int]
) -> sparse.csr_array:
    steps = np.floor(centres).astype(np.int64)[:, None] + np.arange(-2, 4)
    heights = np.exp(-((steps - centres[:, None]) ** 2) / 2)
    kept = (steps >= 0) & (steps < shape[0]) & (heights > 0.02)
    places = steps[kept], np.broadcast_to(columns[:, None], steps.shape)[kept]
    return sparse.csr_array(((heights * sizes[:, None])[kept].astype(np.float32), places), shape)


def _stimulus_terms(activity: Activity, step_s: float | None, steps: int) -> sparse.csr_array:
    """Tent functions of the time since each onset and each end, which widen as that time grows."""
    stimuli = activity.stimuli
    if stimuli is None or step_s is None:
        return sparse.csr_array((steps, 0), dtype=np.float32)
    edges = []
    for kind in np.unique(stimuli.kinds):
        times, durations = (
            each[stimuli.kinds == kind] for each in (stimuli.times_s, stimuli.durations_s)
        )
        edges.append((times, max(_RESPONSE_S, float(durations.max()))))
        if durations.max() > 2 * step_s:
            edges.append((times + durations, _RESPONSE_S))
    terms = []
    for times, span_s in edges:
        knots = [-3.0]
        while knots[-1] < span_s / step_s + 1:
            knots.append(knots[-1] + max(1.0, knots[-1] / 6))
        count = max(3, min(len(knots), _MAX_STIMULUS_TERMS // len(edges)))
        chosen = np.array(knots)[np.linspace(0, len(knots) - 1, count).round().astype(int)]
        rows = np.floor(times / step_s).astype(np.int64)[:, None] + np.arange(
            -3, int(knots[-1]) + 2
        )
        place = np.interp(rows - times[:, None] / step_s, chosen, np.arange(count), np.nan, np.nan)
        kept = (rows >= 0) & (rows < steps) & (place < count - 1)
        rows, (above, below) = rows[kept], np.modf(place[kept])
        values = np.append(1 - above, above).astype(np.float32)
        columns = np.append(below, below + 1).astype(int)
        terms.append(sparse.csr_array((values, (np.tile(rows, 2), columns)), (steps, count)))
    return sparse.hstack(terms, format="csr")
