"""How much of each cell's light falls into each other ROI.

A leak is a fixed share of *every* event of its source; a link is a whole event after *some* of
them. So the usual ratio of two cells' steps, at the source's events outside bursts, measures the
leak and ignores the link.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml.traces.neighbourhoods import Neighbourhoods

_STEP_S = 0.3  # a step is the level over this long after a moment, less that before it
_CLEAR_SD, _RESOLVED_SD = 4.0, 4.7  # the least step of an event, and of the typical event
_EVENTS = (4, 80)  # of a source: at least, at most
_BURST_SHARE, _BURST_CELLS = 0.1, 3  # with more cells firing, all would seem to share light
_MIN_CELLS_FOR_REACH = 20  # fewer do not show how light fades
_MIN_ALONE = 0.15  # of how far a source's best event stands alone
_SINGLE_RANGE = 1.6
_MISFIT = 0.1  # of the leaked step: no share is exactly fixed
_MIN_AGREEING = 0.6  # of a source's events
_SHARES = np.append(0, np.geomspace(0.01, 3, 24))  # the values that the prior is learnt on
_MIN_SHARE = 0.01
_MAX_REACH = 0.75  # of the mean distance between cells
_SURE_SHARE = 0.25
_FADED = 0.8  # of a group's pairs share no light
_GROUP_PAIRS = 60  # in the first group; each further one has as many as all before it
_MAX_GROUP_PAIRS = 5000  # that a group's prior is learnt from


@dataclass(frozen=True, eq=False)
class Ratios:
    """Targets × sources, in the units of the traces."""

    values: Floats
    errors: Floats  # infinite where the source has too few events, or they do not agree


def steps_of(dff: Floats, noise: Floats, decay: float, fps: float) -> tuple[Floats, Floats, int]:
    """Measure how much each trace rises, over short stretches of time, beyond its own decay.

    The filter is the same for all cells, so that these steps mix just as their traces do.

    Parameters
    ----------
    dff
        Frames × cells.
    noise
        Per cell, the SD of its noise in dF/F.
    decay
        The usual decay time, in frames.

    Returns
    -------
    steps : ndarray
        Times × cells, in standard errors. The times are evenly spaced, a frame or more apart.
    errors : ndarray
        Per cell, that standard error in dF/F.
    reach : int
        How many of those times one step spans.
    """
    width = max(2, round(_STEP_S * fps))
    stride, gap = max(1, width // 4), max(1, width // 4)
    starts = np.arange(0, len(dff) - 2 * width - gap + 1, stride)
    kept = np.exp(-(width + gap) / decay)
    errors = noise * np.sqrt((1 + kept**2) / width)
    steps = np.zeros((len(starts), len(noise)), np.float32)

    def measure(cell: int) -> None:
        means = np.convolve(dff[:, cell], np.full(width, 1 / width, np.float32), "valid")
        step = means[starts + width + gap] - kept * means[starts]
        step = np.nan_to_num(step)
        steps[:, cell] = (step - np.median(step)) / errors[cell]

    parallel_map(measure, np.flatnonzero(noise).tolist() if len(starts) else [])
    return steps, errors, (width + gap) // stride


def quiet_events(steps: Floats, reach: int, near: Neighbourhoods) -> tuple[list[Ints], Bools]:
    """The times of each cell's clear events outside bursts, and all times outside bursts.

    The second is neighbourhoods × times.
    """
    count = steps.shape[1]
    peaks = parallel_map(lambda cell: _peaks(steps[:, cell].copy(), reach), range(count))
    halves = np.array([_usual_size(steps[times, cell]) / 2 for cell, times in enumerate(peaks)])
    active = (steps > np.maximum(halves, _CLEAR_SD - 1).astype(np.float32)).T.copy()

    def quiet_times(cells: Ints) -> Bools:
        counts = active[cells].sum(axis=0)
        firing = ndimage.maximum_filter1d(counts, 2 * reach + 1)
        # Busy cells coincide by chance. Where bursts fill most of the time, only the lulls say
        # how often; and more than half of the cells are a burst, however few there are.
        lull = np.quantile(counts, 0.3)
        usual = min(np.median(firing), lull + 3 * np.sqrt(lull) + 1)
        most = max(len(cells) / 2, min(2, len(cells) - 1))
        return firing <= min(max(_BURST_CELLS, _BURST_SHARE * len(cells), 2 * usual), most)

    quiet = np.array([quiet_times(cells) for cells in near.groups])
    return [
        times[quiet[near.group_of[cell], times] & (steps[times, cell] > halves[cell])]
        for cell, times in enumerate(peaks)
    ], quiet


def measure_ratios(steps: Floats, units: Floats, reach: int, near: Neighbourhoods) -> Ratios:
    """The usual ratio of each source's targets' steps to its own."""
    count, (peaks, _) = steps.shape[1], quiet_events(steps, reach, near)
    # Real traces wander, so a step at rest scatters by more than white noise would make it.
    sample = steps[:: len(steps) // 2000 + 1]
    spread = np.maximum(np.subtract(*np.quantile(sample, [0.5, 0.16], axis=0)), 1)
    values, errors = (
        np.zeros((count, count), np.float32),
        np.full((count, count), np.inf, np.float32),
    )

    def measure(source: int) -> None:
        times, neighbours = peaks[source], near.groups[near.group_of[source]]
        if len(times):  # after a train of spikes, one spike of a target would pass for a share
            sizes = steps[times, source]
            times = times[sizes <= _SINGLE_RANGE * np.quantile(sizes, 0.25)]
        # Events that stand alone come first: they are the source's own, and not a neighbour's.
        own, around = steps[times, source] ** 2, steps[times[:, None], neighbours]
        others = np.einsum("tc,tc->t", around, around * (around > _CLEAR_SD)) - own
        alone = np.minimum(own, np.median(own) if len(own) else 0)
        alone /= alone + np.maximum(others, 0)
        best = np.argsort(-alone, kind="stable")[: _EVENTS[1]]
        best = best[alone[best] >= alone.max(initial=0) * _MIN_ALONE]
        if len(best) < _EVENTS[0]:
            return
        times, cells = times[best], near.targets[source]
        sizes = steps[times, cells[:, None]]
        ratio, error = _robust_ratios(sizes, steps[times, source], spread[cells])
        scale = units[cells] / units[source]
        values[cells, source], errors[cells, source] = (
            ratio * scale,
            np.where(scale > 0, error, 1) * scale,
        )

    # Events that barely pass are noise on top of faint bursts, in which all cells seem to leak.
    usual = [np.median(steps[at, cell]) for cell, at in enumerate(peaks) if len(at) >= _EVENTS[0]]
    if usual and np.median(usual) >= _RESOLVED_SD:
        parallel_map(measure, range(count))
    errors[errors == 0] = np.inf
    np.fill_diagonal(values, 0)
    np.fill_diagonal(errors, np.inf)
    return Ratios(values, errors)


def _peaks(steps: Floats, reach: int) -> Ints:
    highest = ndimage.maximum_filter1d(steps, 2 * reach + 1)
    return np.flatnonzero((steps == highest) & (steps > _CLEAR_SD))


def _usual_size(sizes: Floats) -> float:
    """The size below which a quarter of the sum comes: above what leaks in, below bursts."""
    ranked = np.sort(sizes)
    sums = np.cumsum(ranked)
    return float(ranked[np.searchsorted(sums, sums[-1] / 4)]) if len(sums) else np.inf


@kernel
def _robust_ratios(steps: Floats, own: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Regress each row on ``own``, first near the median and then without outliers."""
    ratios, errors = np.zeros(len(steps)), np.full(len(steps), np.inf)
    for target in range(len(steps)):
        ratio, information, agreeing = 0.0, 0.0, 0
        for done in range(10):
            total, information, agreeing = 0.0, 1e-9, 0
            for event in range(len(own)):
                step, leaked = steps[target, event], ratio * own[event]
                variance = spread[target] ** 2 + (_MISFIT * leaked) ** 2
                miss = (step - leaked) ** 2 / variance
                if done < 6:
                    weight = 1 / (np.sqrt(miss + 0.25) * own[event])
                else:  # Tukey's biweight, which ends at 4 SD
                    weight = max(1 - miss / 16, 0.0) ** 2 / variance
                total += weight * own[event] * step
                information += weight * own[event] ** 2
                agreeing += miss < 9
            ratio = total / information
        ratios[target] = ratio
        # A link, too, can be followed a few times in a row, so a few events never make it sure.
        if agreeing >= max(_MIN_AGREEING * len(own), _EVENTS[0]):
            errors[target] = max(1.15 / np.sqrt(information), abs(ratio) / np.sqrt(2 * agreeing))
    return ratios, errors


def shrunk_shares(ratios: Ratios, near: Neighbourhoods) -> Floats:
    """Each pair's posterior mean share, under a prior that is learnt from pairs as far apart."""
    count, apart, targets = len(ratios.values), near.apart, near.targets
    sources = np.arange(count)[:, None]
    order = np.sort((targets * count + sources)[targets != sources])
    order = order[np.argsort(apart.ravel()[order], kind="stable")]
    values, errors, shares = (
        ratios.values.ravel(),
        ratios.errors.ravel(),
        np.zeros(count**2, np.float32),
    )
    edges = [0]
    while edges[-1] < len(order):
        edges.append(edges[-1] + max(_GROUP_PAIRS, edges[-1] // 2))

    groups = [order[start:stop] for start, stop in pairwise(edges)]
    measured = [pairs[np.isfinite(errors[pairs])] for pairs in groups]

    def learn(known: Ints) -> Floats:
        some = known[:: len(known) // _MAX_GROUP_PAIRS + 1]
        return _learnt_prior(_likelihoods(values[some], errors[some]), count)

    priors = parallel_map(learn, measured)
    for group in range(1, len(groups)):  # light that has faded does not come back further out
        if priors[group - 1][0] > _FADED > priors[group][0] and len(measured[group - 1]):
            priors[group] = priors[group - 1]

    def shrink(group: int) -> None:
        prior, known = priors[group], measured[group]
        shares[groups[group]] = prior @ _SHARES if prior[0] < 0.5 else 0
        shares[known] = _posterior_means(values[known], errors[known], prior)

    parallel_map(shrink, range(len(groups)))
    shares[shares < _MIN_SHARE] = 0
    if near.placed and count >= _MIN_CELLS_FOR_REACH:
        # Light fades with distance. Small shares that do not are the links of a dense network.
        mean = apart.sum(dtype=float) / (count * (count - 1))
        if shares @ apart.ravel() > _MAX_REACH * mean * shares.sum():
            shares[shares < _SURE_SHARE] = 0
    return shares.reshape(count, count)


def _likelihoods(values: Floats, errors: Floats) -> Floats:
    """Pairs × `_SHARES`, each of which stands for the shares within an eighth of it."""
    variances = errors[:, None].astype(float) ** 2 + (_SHARES / 8) ** 2
    return np.exp(-np.minimum((values[:, None] - _SHARES) ** 2 / (2 * variances), 60)) / np.sqrt(
        variances
    )


def _learnt_prior(likelihoods: Floats, cells: int) -> Floats:
    """The most likely weights on `_SHARES`, given some made-up pairs that share no light."""
    prior = np.full(len(_SHARES), 1 / len(_SHARES))
    for _ in range(60):
        prior *= (1 / (likelihoods @ prior)) @ likelihoods
        prior[0] += 3 + 0.01 * len(likelihoods)
        prior /= prior.sum()
    return prior + 0.01 / cells / len(_SHARES)  # any pair may be the exception


def _posterior_means(values: Floats, errors: Floats, prior: Floats) -> Floats:
    weights = _likelihoods(values, errors) * prior
    weights /= weights.sum(axis=1, keepdims=True)
    means = weights @ _SHARES
    # An estimate that is finer than the steps between `_SHARES` is taken as it is.
    sureness = np.minimum(1, (_SHARES[1] ** 2 + (means / 8) ** 2) / errors.astype(float) ** 2)
    return means + sureness * (1 - weights[:, 0]) * (values - means)
