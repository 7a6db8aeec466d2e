"""The one rule for a burst: a peak of the votes that is high, large and intense enough."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity.bursts.background import background_of, total_votes
from napari_gml.activity.bursts.firing import Firing
from napari_gml.activity.bursts.spans import covered, crossings, runs
from napari_gml.settings import ActivitySettings

MIN_CELLS = 3  # two cells are a pair, and no network
MODULE_FACTOR = 3  # one module's burst needs this many times the smallest share, of its own cells
_FAINT = 1 / 3  # of the usual intensity: a fainter peak is a flicker beside the real bursts
_GAP_SHARE = 0.1  # of the usual pause between peaks
_GAP_RANGE_S = (0.5, 1.0)  # from the rhythm within a burst to the recovery after one


@dataclass(frozen=True, eq=False)
class Detection:
    """Bursts, as rows of a `Firing`, and what they were found in."""

    starts: Ints
    stops: Ints  # one past the last row
    population: Floats  # per step, the cells' mean vote as a share of the full one
    threshold: float  # in the same unit
    gap_s: float


def detect(firing: Firing, modules: Ints | None, settings: ActivitySettings) -> Detection:
    """Find the peaks of all cells and of each module, and join those that lie close together.

    ``modules`` has a number for each column of ``firing``, −1 for a cell in none.
    """
    numbers = [] if modules is None else sorted(set(modules.tolist()) - {-1})
    members = [np.flatnonzero(modules == number) for number in numbers]
    members = [cells for cells in members if MIN_CELLS <= len(cells) < firing.votes.shape[1]]
    in_peak, population, threshold = _peaks(firing, settings, settings.burst_min_size, 1)
    for cells in members:
        least_share = MODULE_FACTOR * settings.burst_min_size
        in_peak |= _peaks(firing.of_cells(cells), settings, least_share, len(members))[0]
    starts, stops = runs(in_peak)
    pauses_s = (starts[1:] - stops[:-1] + firing.window - 1) * firing.step_s
    gap_s = settings.burst_gap_s
    if gap_s is None:
        recorded = np.r_[0, np.cumsum(firing.valid)]
        gap_s = _learnt_gap((recorded[starts[1:]] - recorded[stops[:-1]]) * firing.step_s)
    joined = np.flatnonzero(pauses_s < gap_s)
    starts, stops = np.delete(starts, joined + 1), np.delete(stops, joined)
    return Detection(starts, stops, population, threshold, gap_s)


def taking_part(firing: Firing, starts: Ints, stops: Ints) -> sparse.csr_array:
    """Spans × cells: true where a cell is clearly active in any row of the span."""
    rows = np.flatnonzero(covered(starts, stops, len(firing.valid)))
    clear = firing.votes[rows] >= firing.clear
    inside, cells = clear.nonzero()
    spans = np.searchsorted(starts, rows, side="right") - 1
    return sparse.csr_array(
        (np.ones(len(cells), bool), (spans[inside], cells)), (len(starts), clear.shape[1])
    )


def _peaks(
    firing: Firing, settings: ActivitySettings, least_share: float, tests: int
) -> tuple[Bools, Floats, float]:
    """Per step whether it is in a peak, and the population's activity; and the threshold."""
    total, count = total_votes(firing), firing.strength.shape[1]
    unit = max(count * firing.full, 1)
    if count < MIN_CELLS or not total.any():
        return np.zeros(len(total), bool), total / unit, 1.0
    background = background_of(firing, total, tests)
    level = max(background.level, 1.5 * firing.clear) * settings.burst_threshold
    starts, stops = crossings(total, level, background.usual)

    # Where noise hides the single cells, their votes still show that at least so many took part.
    by_chance = background.clear_cells
    voters = by_chance + (np.maximum.reduceat(total, starts) - background.usual) / firing.full
    cells = np.maximum(voters, np.diff(taking_part(firing, starts, stops).indptr))
    active = np.count_nonzero(np.bincount(firing.strength.indices))
    large = cells >= max(MIN_CELLS, by_chance + least_share * (active - by_chance)) - 1e-9
    starts, stops = starts[large], stops[large]

    intense = _intensities(firing, starts, stops) >= _FAINT * min(settings.burst_threshold, 1)
    return covered(starts[intense], stops[intense], len(total)), total / unit, level / unit


def _intensities(firing: Firing, starts: Ints, stops: Ints) -> Floats:
    """How strongly the cells of each peak fire, however few they are; 1 for the usual peak."""
    quiet = firing.valid & ~covered(starts, stops, len(firing.valid))
    if len(starts) < 2 or not quiet.any():
        return np.ones(len(starts))
    strength = firing.strength.astype(np.float32)
    sums = np.array([strength.sum(axis=1), strength.power(2).sum(axis=1)], float)
    background = sums[:, quiet].mean(axis=1, keepdims=True)
    running = np.c_[[0, 0], np.cumsum((sums - background) * firing.valid, axis=1)]
    mass, squares = running[:, stops] - running[:, starts]
    mass = np.maximum(mass, 1)
    intensities = np.maximum(squares / mass - 2 * background[0] / strength.shape[1], 1e-9)
    return intensities / np.quantile(intensities, 0.5, weights=mass, method="inverted_cdf")


def _learnt_gap(pauses_s: Floats) -> float:
    """A small part of the pause in which the usual silent moment lies."""
    if not pauses_s.any():
        return _GAP_RANGE_S[0]
    usual = np.quantile(pauses_s, 0.5, weights=pauses_s, method="inverted_cdf")
    return round(float(np.clip(_GAP_SHARE * usual, *_GAP_RANGE_S)), 2)
