"""How much of each cell's light falls into each other ROI.

A leak is a fixed share of *every* event of its source; a link is a whole event after *some* of
them. So the usual ratio of two cells' steps, at the source's events outside bursts, measures the
leak and ignores the link.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map

_STEP_S = 0.3  # a step is the level over this long after a moment, less that before it
_CLEAR_SD = 4.0
_EVENTS = (4, 80)  # of a source: at least, at most
_BURST_SHARE, _BURST_CELLS = 0.1, 3  # with more cells firing, all would seem to share light
_MIN_CELLS_FOR_MEDIAN = 20
_MIN_ALONE = 0.15  # of how far a source's best event stands alone
_MISFIT = 0.1  # of the leaked step: no share is exactly fixed
_MIN_AGREEING = 0.6  # of a source's events
_SHARES = np.append(0, np.geomspace(0.01, 3, 24))  # the values that the prior is learnt on
_MIN_SHARE = 0.01
_GROUP_PAIRS = 60  # in the first group; each further one has as many as all before it
_MAX_GROUP_PAIRS = 5000  # that a group's prior is learnt from


@dataclass(frozen=True, eq=False)
class Ratios:
    """Targets × sources, in the units of the traces."""

    values: Floats
    errors: Floats  # infinite where the source has too few events, or they do not agree


def steps_of(dff: Floats, noise: Floats, decay: float, fps: float) -> tuple[Floats, Floats, int]:
    """Each cell's steps in SDs of their noise (times × cells), those SDs, and a step's reach.

    The filter is the same for all cells, so that their steps mix just as their traces do.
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


def quiet_events(steps: Floats, reach: int) -> tuple[list[Ints], Bools]:
    """The times of each cell's clear events outside bursts, and all times outside bursts."""
    count = steps.shape[1]
    peaks = parallel_map(lambda cell: _peaks(steps[:, cell].copy(), reach), range(count))
    halves = np.array([_usual_size(steps[times, cell]) / 2 for cell, times in enumerate(peaks)])
    firing = (steps > np.maximum(halves, _CLEAR_SD - 1).astype(np.float32)).sum(axis=1)
    firing = ndimage.maximum_filter1d(firing, 2 * reach + 1)
    quiet = firing <= max(_BURST_CELLS, _BURST_SHARE * count, 2 * np.median(firing))
    return [
        times[quiet[times] & (steps[times, cell] > halves[cell])]
        for cell, times in enumerate(peaks)
    ], quiet


def measure_ratios(steps: Floats, units: Floats, reach: int) -> Ratios:
    """The usual ratio of each target's step to each source's."""
    count, (peaks, _) = steps.shape[1], quiet_events(steps, reach)
    energy = np.einsum("tc,tc->t", steps, steps * (steps > _CLEAR_SD))
    # Real traces wander, so a step at rest scatters by more than white noise would make it.
    sample = steps[:: len(steps) // 2000 + 1]
    spread = np.maximum(np.subtract(*np.quantile(sample, [0.5, 0.16], axis=0)), 1)
    values, errors = (
        np.zeros((count, count), np.float32),
        np.full((count, count), np.inf, np.float32),
    )

    def measure(source: int) -> None:
        times = peaks[source]
        # Events that stand alone come first: they are the source's own, and not a neighbour's.
        own = steps[times, source] ** 2
        alone = np.minimum(own, np.median(own) if len(own) else 0)
        alone /= alone + energy[times] - own
        best = np.argsort(-alone, kind="stable")[: _EVENTS[1]]
        times = times[best[alone[best] >= alone.max(initial=0) * _MIN_ALONE]]
        if len(times) >= _EVENTS[0]:
            sizes = steps[times]
            if (
                count >= _MIN_CELLS_FOR_MEDIAN
            ):  # what most cells show at once is no one cell's light
                some = sizes[:, :: count // 300 + 1]
                middle = np.median(some, axis=1, keepdims=True)
                calm = np.abs(some - middle) < 2.5
                sizes -= (some * calm).sum(axis=1, keepdims=True) / np.maximum(
                    calm.sum(axis=1, keepdims=True), 1
                )
                sizes[:, source] = steps[times, source]
            ratio, error = _robust_ratios(sizes, source, spread.astype(np.float32))
            scale = units / units[source]
            values[:, source], errors[:, source] = (
                ratio * scale,
                np.where(scale > 0, error, 1) * scale,
            )

    parallel_map(measure, range(count))
    errors[errors == 0] = np.inf
    np.fill_diagonal(values, 0)
    np.fill_diagonal(errors, np.inf)
    return Ratios(values, errors)


def _peaks(steps: Floats, reach: int) -> Ints:
    highest = ndimage.maximum_filter1d(steps, 2 * reach + 1)
    return np.flatnonzero((steps == highest) & (steps > _CLEAR_SD))


def _usual_size(sizes: Floats) -> float:
    """The size below which a quarter of the summed squares come: above what leaks in."""
    ranked = np.sort(sizes)
    sums = np.cumsum(ranked**2)
    return float(ranked[np.searchsorted(sums, sums[-1] / 4)]) if len(sums) else np.inf


@kernel
def _robust_ratios(steps: Floats, source: int, spread: Floats) -> tuple[Floats, Floats]:
    """Regress each column on the source's, first near the median and then without outliers."""
    events, count = steps.shape
    one, ratio = np.float32(1), np.zeros(count, np.float32)
    sums = np.zeros((3, count), np.float32)
    for done in range(10):
        sums[:] = 0
        for event in range(events):
            size = steps[event, source]
            for cell in range(count):
                leaked = ratio[cell] * size
                variance = spread[cell] ** 2 + (np.float32(_MISFIT) * leaked) ** 2
                miss = (steps[event, cell] - leaked) ** 2 / variance
                if done < 6:
                    weight = one / np.sqrt(miss + np.float32(0.25)) / size
                else:  # Tukey's biweight, which ends at 4 SD
                    weight = max(one - miss / np.float32(16), np.float32(0)) ** 2 / variance
                sums[0, cell] += weight * size * steps[event, cell]
                sums[1, cell] += weight * size * size
                sums[2, cell] += miss < 9
        ratio = sums[0] / (sums[1] + np.float32(1e-9))
    agreeing = sums[2] >= max(_MIN_AGREEING * events, _EVENTS[0])
    # A link, too, can be followed a few times in a row, so a few events never make a share sure.
    error = np.maximum(1.15 / np.sqrt(sums[1] + 1e-9), np.abs(ratio) / np.sqrt(2 * sums[2] + 1e-9))
    return ratio, np.where(agreeing, error, np.inf).astype(np.float32)


def shrunk_shares(ratios: Ratios, positions: Floats | None) -> Floats:
    """Each pair's posterior mean share, under a prior that is learnt from pairs like it.

    Pairs are alike if they are as far apart or, with no positions, if as much leaks the other way.
    """
    count = len(ratios.values)
    if positions is not None and np.isfinite(positions).all():
        apart = cdist(positions, positions).astype(np.float32)
    else:
        apart = -(ratios.values / (1 + (ratios.errors / 0.1) ** 2)).T
    np.fill_diagonal(apart, np.inf)
    order = np.argsort(apart, axis=None, kind="stable")[: count * (count - 1)]
    values, errors, shares = (
        ratios.values.ravel(),
        ratios.errors.ravel(),
        np.zeros(count**2, np.float32),
    )
    edges = [0]
    while edges[-1] < len(order):
        edges.append(edges[-1] + max(_GROUP_PAIRS, edges[-1] // 2))

    def shrink(group: int) -> None:
        pairs = order[edges[group] : edges[group + 1]]
        known = pairs[np.isfinite(errors[pairs])]
        known = known[:: len(known) // _MAX_GROUP_PAIRS + 1]
        if len(known):
            prior = _learnt_prior(values[known], errors[known], count)
            shares[pairs] = _posterior_means(values[pairs], errors[pairs], prior)

    parallel_map(shrink, range(len(edges) - 1))
    return shares.reshape(count, count)


@kernel
def _likelihood(value: float, error: float, out: Floats) -> None:
    """Of each of `_SHARES`, which stands for those within an eighth of it."""
    for index, share in enumerate(_SHARES):
        variance = error**2 + (share / 8) ** 2
        out[index] = np.exp(-min((value - share) ** 2 / (2 * variance), 60)) / np.sqrt(variance)


@kernel
def _learnt_prior(values: Floats, errors: Floats, cells: int) -> Floats:
    """The most likely weights on `_SHARES`, given some made-up pairs that share no light."""
    likelihoods = np.empty((len(values), len(_SHARES)))
    for pair in range(len(values)):
        _likelihood(values[pair], errors[pair], likelihoods[pair])
    prior = np.full(len(_SHARES), 1 / len(_SHARES))
    for _ in range(60):
        prior *= (1 / (likelihoods @ prior)) @ likelihoods
        prior[0] += 3 + 0.01 * len(values)
        prior /= prior.sum()
    return prior + 0.01 / cells / len(_SHARES)  # any pair may be the exception


@kernel
def _posterior_means(values: Floats, errors: Floats, prior: Floats) -> Floats:
    means, weights = np.zeros(len(values), np.float32), np.empty(len(_SHARES))
    usual = prior @ _SHARES
    for pair in range(len(values)):
        if np.isinf(errors[pair]):
            mean = usual if prior[0] < 0.5 else 0.0
        elif usual < _MIN_SHARE / 4 and values[pair] < 2 * errors[pair]:
            continue
        else:
            _likelihood(values[pair], errors[pair], weights)
            weights *= prior
            mean = (weights * _SHARES).sum() / weights.sum()
            sureness = min(1.0, (_SHARES[1] / errors[pair]) ** 2 + (mean / 8 / errors[pair]) ** 2)
            mean += sureness * (1 - weights[0] / weights.sum()) * (values[pair] - mean)
        means[pair] = mean if mean >= _MIN_SHARE else 0.0
    return means
