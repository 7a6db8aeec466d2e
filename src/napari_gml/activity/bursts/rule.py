"""The one rule for a burst: the cells' votes add up to more than chance and the background give."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.special import pdtrc

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity.bursts.firing import Firing, whole_ticks
from napari_gml.settings import ActivitySettings

MIN_CELLS = 3  # two cells are a pair, and no network
_ANY_BURST_P = 0.001  # the chance, at one level, that independent cells pass for bursting
_CHANCE_BURSTS = 0.05  # how many peaks the background alone may give in a recording
_ROUNDS = 4  # of setting bursts aside and measuring the background again; it has settled by then
_SUSTAINED_S = 30  # activity that lasts so long with no pause is background
_FAINT = 0.25
_GAP_SHARE = 0.07  # of the usual pause between peaks
_GAP_RANGE_S = (0.3, 1.5)  # from the rhythm within a burst to the recovery after one


@dataclass(frozen=True, eq=False)
class Detection:
    """Bursts, as rows of a `Firing`, and what they were found in."""

    starts: Ints
    stops: Ints  # one past the last row
    population: Floats  # per step, the share of cells that are active
    threshold: float  # in the same unit
    gap_s: float


def detect(firing: Firing, modules: Ints | None, settings: ActivitySettings) -> Detection:
    """Find the peaks of all cells and of each module, and join those that lie close together.

    ``modules`` has a number for each column of ``firing``, −1 for a cell in none.
    """
    members = [] if modules is None else [np.flatnonzero(modules == m) for m in np.unique(modules)]
    members = [cells for cells in members if MIN_CELLS <= len(cells) < firing.votes.shape[1]]
    in_peak, population, threshold = _peaks(firing, settings, 1)
    for cells in members:
        in_peak |= _peaks(firing.of_cells(cells), settings, len(members))[0]
    starts, stops = runs(in_peak)
    pauses_s = (starts[1:] - stops[:-1] + firing.window - 1) * firing.step_s
    gap_s = settings.burst_gap_s
    if gap_s is None:
        recorded = np.r_[0, np.cumsum(firing.valid)]
        gap_s = _learnt_gap((recorded[starts[1:]] - recorded[stops[:-1]]) * firing.step_s)
    joined = np.flatnonzero(pauses_s < gap_s)
    starts, stops = np.delete(starts, joined + 1), np.delete(stops, joined)
    return Detection(starts, stops, population, threshold, gap_s)


def runs(mask: Bools) -> tuple[Ints, Ints]:
    """The first index of each run of true values, and the index after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def covered(starts: Ints, stops: Ints, length: int) -> Bools:
    """True from each start up to its stop."""
    edges = np.bincount(starts, minlength=length + 1)[:length]
    return np.cumsum(edges - np.bincount(stops, minlength=length + 1)[:length]) > 0


def taking_part(firing: Firing, starts: Ints, stops: Ints) -> sparse.csr_array:
    """Spans × cells: true where a cell is clearly active in any row of the span."""
    rows = np.flatnonzero(covered(starts, stops, len(firing.valid)))
    clear = firing.votes[rows] >= firing.clear
    inside, cells = clear.nonzero()
    spans = np.searchsorted(starts, rows, side="right") - 1
    return sparse.csr_array(
        (np.ones(len(cells), bool), (spans[inside], cells)), (len(starts), clear.shape[1])
    )


def _peaks(firing: Firing, settings: ActivitySettings, tests: int) -> tuple[Bools, Floats, float]:
    """Per step whether it is in a peak, and the share of active cells; and the threshold."""
    valid, count = firing.valid, firing.votes.shape[1]
    unit = max(count * firing.full, 1)
    total = _without_sustained(firing.votes.sum(axis=1, dtype=np.int32) * valid, firing)
    if count < MIN_CELLS or not total.any():
        return np.zeros(len(valid), bool), total / unit, 1.0
    tries = tests * int(valid.sum())

    shares = _vote_shares(firing, valid)
    active = np.count_nonzero(shares[:, firing.clear :].sum(axis=1))
    exceeded = _chance_of_exceeding(shares)
    usual, level = _mean_sum(shares), _telling_level(total, exceeded * tries, tests)
    if level is None:
        level = float(np.sum(exceeded * tries > _ANY_BURST_P / tests))
    else:
        for _ in range(_ROUNDS):
            quiet = valid & ~covered(*_crossings(total, level, usual), len(valid))
            if not quiet.any():
                break
            shares, before = _vote_shares(firing, quiet), level
            usual = _mean_sum(shares)
            chance = np.sum(_chance_of_exceeding(shares) * tries > _CHANCE_BURSTS)
            level = usual + (chance - usual) * _excess_spread(total[quiet], shares)
            level = min(level, unit - 0.5)
            if abs(level - before) < 0.5:
                break
    level = max(level, 1.5 * firing.clear) * settings.burst_threshold

    starts, stops = _crossings(total, level, usual)
    # Where noise hides the single cells, their votes still show that at least so many took part.
    by_chance = shares[:, firing.clear :].sum()
    cells = np.diff(taking_part(firing, starts, stops).indptr)
    voters = by_chance + (np.maximum.reduceat(total, starts) - usual) / firing.full
    least = max(MIN_CELLS, by_chance + settings.burst_min_size * (active - by_chance))
    large = np.maximum(cells, voters) >= least
    starts, stops = starts[large], stops[large]
    strong = _intensities(firing, starts, stops) >= _FAINT * settings.burst_threshold
    return covered(starts[strong], stops[strong], len(valid)), total / unit, level / unit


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


def _crossings(total: Floats, level: float, usual: float) -> tuple[Ints, Ints]:
    """A Schmitt trigger: the runs above halfway from ``usual`` to ``level`` that pass ``level``."""
    starts, stops = runs(total > min((usual + level) / 2, level))
    passed = np.maximum.reduceat(total, starts) > level
    return starts[passed], stops[passed]


def _without_sustained(total: Ints, firing: Firing) -> Floats:
    """Take out lasting rises of the background, such as a drug's, on the scale of even noise."""
    size = whole_ticks(1.0, firing.step_s)
    blocks = whole_ticks(_SUSTAINED_S, size * firing.step_s) | 1
    recorded = total[firing.valid]
    result = total.astype(np.float32)
    if len(recorded) > size * blocks:
        firsts = np.arange(0, len(recorded), size)
        means = np.add.reduceat(recorded, firsts) / np.diff(firsts, append=len(recorded))
        floor = np.sqrt(ndimage.grey_opening(means, blocks))
        # The floor of a steady background wavers by less than the noise of one step: a half.
        raised = np.maximum(floor - np.quantile(floor, 0.1) - 0.5, 0).repeat(size)[: len(recorded)]
        lowered = np.maximum(np.sqrt(recorded) - raised, 0) ** 2
        result[firing.valid] = np.where(raised > 0, lowered, recorded)
    return result


def _vote_shares(firing: Firing, steps: Bools) -> Floats:
    """Cells × votes from 0 to ``full``: in what share of these steps the cell gives that vote."""
    votes, kinds = firing.votes, firing.full + 1
    chosen = steps.repeat(np.diff(votes.indptr))
    counts = np.bincount(
        votes.indices[chosen] * kinds + votes.data[chosen], minlength=votes.shape[1] * kinds
    ).reshape(-1, kinds)
    counts[:, 0] = steps.sum() - counts.sum(axis=1)
    return counts / steps.sum()


def _mean_sum(shares: Floats) -> float:
    return float(shares.sum(axis=0) @ np.arange(shares.shape[1]))


def _chance_of_exceeding(shares: Floats) -> Floats:
    """For each sum from 0 on, the exact chance that independent cells' votes add up to more."""
    chances, least = np.ones(1), 0
    for cell, share in enumerate(shares):
        chances = np.convolve(chances, share)
        if cell % 64 == 63:  # drop the sums that never occur
            first, last = np.flatnonzero(chances > 1e-30)[[0, -1]]
            chances, least = chances[first : last + 1], least + first
    return np.r_[np.ones(least), np.cumsum(chances[::-1])[::-1][1:], 0]


def _telling_level(total: Floats, expected: Floats, tests: int) -> float | None:
    """The lowest sum that is passed far more often than ``expected`` of independent cells."""
    sums = np.minimum(np.ceil(total).astype(int), len(expected))
    rising = np.flatnonzero(np.diff(sums, prepend=0) > 0)
    before = np.r_[0, sums][rising]
    size = len(expected) + 1
    passed = np.cumsum(np.bincount(before, minlength=size) - np.bincount(sums[rising], None, size))
    passed = passed[:-1]
    telling = (passed >= 10 * expected) & (passed > 0)
    telling &= pdtrc(np.maximum(passed - 1, 0), expected) < _ANY_BURST_P
    return float(np.argmax(telling)) if telling.any() else None


def _excess_spread(total: Floats, shares: Floats) -> float:
    """How much more the background varies than independent cells would, as with a lamp's flicker.

    It is measured below the median, where bursts that are still unfound do not reach.
    """
    votes = np.arange(shares.shape[1])
    independent = np.sqrt(np.sum(shares @ votes**2 - (shares @ votes) ** 2).clip(0))
    low, usual = np.quantile(total, [0.16, 0.5])
    return max(1.0, float(usual - low) / max(independent, 1.0))


def _learnt_gap(pauses_s: Floats) -> float:
    """A small part of the pause in which the usual silent moment lies."""
    if not pauses_s.any():
        return _GAP_RANGE_S[0]
    usual = np.quantile(pauses_s, 0.5, weights=pauses_s, method="inverted_cdf")
    return round(float(np.clip(_GAP_SHARE * usual, *_GAP_RANGE_S)), 2)
