"""What cells do between bursts, and the level that their votes would then hardly reach."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import pdtrc

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity.bursts.firing import Firing, whole_ticks
from napari_gml.activity.bursts.spans import covered, crossings

_ANY_BURST_P = 0.001  # the chance, at one level, that independent cells pass for bursting
_CHANCE_BURSTS = 0.05  # how many peaks the background alone may give in a recording
_ROUNDS = 6  # of setting bursts aside and measuring the background again; it has settled by then
_SUSTAINED_S = 30  # activity that lasts so long with no pause is background


@dataclass(frozen=True)
class Background:
    """The first two are sums of all cells' votes."""

    usual: float
    level: float  # a burst must pass it
    clear_cells: float  # how many are clearly active in the usual window


def total_votes(firing: Firing) -> Floats:
    """Per step, the sum of the votes, less any lasting rise; 0 in invalid steps."""
    return _without_sustained(firing.votes.sum(axis=1, dtype=np.int32) * firing.valid, firing)


def background_of(firing: Firing, total: Floats, tests: int) -> Background:
    """Find the surest bursts, measure the time between them, lower the level, and so on.

    ``total`` is from `total_votes`, and not all 0. ``tests`` is the number of populations, such as
    modules, that share the allowance of chance peaks.
    """
    valid = firing.valid
    tries = tests * int(valid.sum())
    shares = _vote_shares(firing, valid)
    expected = _chance_of_exceeding(shares) * tries
    usual, level = _mean_sum(shares), _telling_level(total, expected)
    if level is None:  # no sign of bursts, so all of the recording is background
        level = float(np.sum(expected > _ANY_BURST_P))
    else:
        for _ in range(_ROUNDS):
            quiet = valid & ~covered(*crossings(total, level, usual), len(valid))
            if not quiet.any():
                break
            shares, before = _vote_shares(firing, quiet), level
            usual = _mean_sum(shares)
            chance = int(np.sum(_chance_of_exceeding(shares) * tries > _CHANCE_BURSTS))
            level = usual + (chance - usual) * _excess_spread(total[quiet], shares)
            level = min(level, len(shares) * firing.full - 0.5)  # all cells at once are a burst
            if abs(level - before) < 0.5:
                break
    return Background(usual, level, float(shares[:, firing.clear :].sum()))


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


def _telling_level(total: Floats, expected: Floats) -> float | None:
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

    Bursts that are still unfound widen only the upper half of its values. That half therefore
    counts as twice the lower at most.
    """
    votes = np.arange(shares.shape[1])
    independent = np.sqrt(np.sum(shares @ votes**2 - (shares @ votes) ** 2).clip(0))
    # The percentiles of whole numbers would jump, so they are interpolated.
    values, counts = np.unique(np.round(total), return_counts=True)
    below = (np.cumsum(counts) - counts / 2) / len(total)
    lower, upper = np.diff(np.interp([0.16, 0.5, 0.84], below, values))
    return max(1.0, float(lower + min(upper, 2 * lower)) / 2 / max(independent, 1.0))
