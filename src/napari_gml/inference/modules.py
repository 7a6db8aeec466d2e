"""The wiring between modules, from the order in which they burst.

This file times each module's bursts and decides what may be claimed. `modules_cascade` holds the
model that tells a link from chance and from a chain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, pdtrc

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import natural_key
from napari_gml.activity.bursts import find_bursts
from napari_gml.activity.onsets import burst_onsets, row_quantiles, start_was_seen
from napari_gml.inference.modules_cascade import LONGEST_DELAY_S, Inputs, Trials, fit_inputs
from napari_gml.model.analysis import Analysis
from napari_gml.model.modules import ModuleWiring

LISTED_FROM = 0.8  # the probability from which a link is listed
_JOINED = (0.5, 0.6, 0.7, 0.8)  # shares of a module's cells; the mean of their times is its onset
_ORDER_SDS = 1.3  # a smaller lag, in SDs of its error, gives no order
_SHORTEST_LAG_S = 0.005  # no module is recruited more quickly
_WRONG_ORDER = 0.2  # the share of simultaneous bursts that may still seem to have an order
_TOGETHER_S = 0.1
_TOGETHER_P = 0.01  # for all pairs together
_TOGETHER_SHARE = 0.25  # of the bursts of the module that has fewer


@dataclass(frozen=True, eq=False)
class LagHistogram:
    """The evidence for a link: when the target burst, counted from each burst of the source."""

    lags_s: Floats  # each lag within the edges; negative where the target came first
    edges_s: Floats  # of the bins, one more than there are counts
    counts: Ints
    chance: float  # the count in a bin if the two modules were independent
    source_bursts: int
    target_bursts: int


@dataclass(frozen=True, eq=False)
class _ModuleBursts:
    """The bursts of one module."""

    onsets_s: Floats  # in order
    ready_s: Floats  # after each, when a new burst could be told from it
    error_s: float  # the SD of an onset
    analysed_s: float


def infer_module_wiring(analysis: Analysis) -> ModuleWiring | None:
    """Find which module passes its bursts on to which.

    The modules are those of ``analysis.cells``, or else ``analysis.groups``. Stimuli count as one
    more source, so that two modules that answer the same stimulus are not linked.

    Parameters
    ----------
    analysis
        With its activity described. It needs no network between cells.

    Returns
    -------
    ModuleWiring or None
        None if there are fewer than two modules, or none of them bursts.
    """
    given = len(set(analysis.cells.modules or ()) - {""}) > 1
    of_cells = analysis.cells.modules if given else analysis.groups and analysis.groups.cell_names
    names = sorted(set(of_cells or ()) - {""}, key=natural_key)
    if not of_cells or len(names) < 2:
        return None
    numbers = {name: number for number, name in enumerate(names)}
    members = np.array([numbers.get(name, -1) for name in of_cells])
    light = 0.0
    if analysis.bursts and analysis.signals is not None:
        light = burst_onsets(analysis, analysis.bursts).field_light
    modules = [_bursts_of(analysis, members == number, light) for number in range(len(names))]
    counts = np.array([len(module.onsets_s) for module in modules])
    if not counts.any():
        return None
    count, stimuli = len(modules), analysis.stimuli
    outside = [] if stimuli is None else [_ModuleBursts(stimuli.times_s, stimuli.times_s, 0, 0)]
    probability, passed, delays_s = np.zeros((3, count, count))
    shared = np.zeros((count, count), bool)
    for target in np.flatnonzero(counts):
        others = np.delete(np.arange(count), target)
        sources = [modules[other] for other in others]
        found = _inputs(modules[target], sources + outside, prior_odds=1 / max(count - 1, 2))
        probability[target, others] = found.probability[: count - 1]
        passed[target, others] = found.passed[: count - 1]
        delays_s[target, others] = found.delay_s[: count - 1]
        shared[target, others] = _share_bursts(modules[target], sources)
    links = probability >= LISTED_FROM
    onsets_s = np.concatenate([module.onsets_s for module in modules])
    order = np.argsort(onsets_s, kind="stable")
    return ModuleWiring(
        tuple(names),
        not given,
        members,
        onsets_s[order],
        np.repeat(np.arange(len(names)), counts)[order],
        probability,
        links,
        np.where(probability >= 0.5, delays_s, np.nan),
        np.minimum(passed / np.maximum(counts, 1), 1),
        shared & shared.T & ~links & ~links.T,
        _steps("module" if given else "group"),
        max(module.analysed_s for module in modules),
    )


def lag_histogram(wiring: ModuleWiring, source: int, target: int) -> LagHistogram:
    """Count the lags from each burst of one module to the nearest burst of another.

    Parameters
    ----------
    source, target
        Indices into ``wiring.names``.

    Returns
    -------
    LagHistogram
        In seconds, positive where the target came later. It reaches four times the link's delay to
        either side, but at least 0.1 s and at most 1 s.
    """
    firsts, seconds = (wiring.onsets_s[wiring.onset_modules == each] for each in (source, target))
    delays_s = np.fmax(wiring.delays_s, wiring.delays_s.T)
    reach = float(np.clip(4 * np.nan_to_num(delays_s[target, source], nan=0.1), 0.1, 1.0))
    lags_s = _nearest(firsts, seconds)
    lags_s = lags_s[np.abs(lags_s) <= reach]
    counts, edges_s = np.histogram(lags_s, 24, (-reach, reach))
    recorded_s = wiring.analysed_s or float(wiring.onsets_s.max(initial=1.0))
    chance = len(firsts) * len(seconds) * (edges_s[1] - edges_s[0]) / recorded_s
    return LagHistogram(lags_s, edges_s, counts, float(chance), len(firsts), len(seconds))


def _bursts_of(analysis: Analysis, cells: Bools, field_light: float) -> _ModuleBursts:
    """A module's burst is timed when it is in full swing: its first cells lead by chance."""
    bursts = find_bursts(analysis, analysis.settings.activity, cells)
    timed = burst_onsets(analysis, bursts, field_light)
    times_s = timed.times_s[:, cells]
    counts = np.isfinite(times_s).sum(axis=1)
    first, last, *joined = row_quantiles(times_s, (0.25, 0.75, *_JOINED))
    onsets_s = np.where(counts > 2, np.mean(joined, axis=0), bursts.start_s)
    # The SD of a median is 0.93 interquartile ranges over the root of the count; of a mean, 0.74.
    errors_s = np.where(
        counts > 2, 0.8 * (last - first) / np.sqrt(counts.clip(1)), 2 * bursts.step_s
    )
    seen = start_was_seen(bursts)
    # Part of the error is common to a module's cells: that of the frames, and of the rise.
    common = np.hypot(0.1 * timed.step_s, 0.1 * timed.head_start_s)
    return _ModuleBursts(
        onsets_s[seen],
        (bursts.start_s + bursts.duration_s + bursts.gap_s)[seen],
        float(np.hypot(np.median(errors_s[seen]) if seen.any() else 0, common)),
        bursts.analysed_s,
    )


def _inputs(target: _ModuleBursts, sources: list[_ModuleBursts], prior_odds: float) -> Inputs:
    """The links to one module, less those that errors of timing could explain."""
    chance_hz = _chance_rates(target)
    blurs_s = [_blur_s(source, target) for source in sources]
    trials = [
        _trials(source.onsets_s, target, blur_s)
        for source, blur_s in zip(sources, blurs_s, strict=True)
    ]
    lags_s = np.array([_nearest(target.onsets_s, source.onsets_s) for source in sources])
    tied = np.abs(lags_s) <= np.array(blurs_s)[:, None]  # sources × the target's bursts
    found = fit_inputs(trials, chance_hz, prior_odds)
    # Errors of timing put a few of many simultaneous bursts in order. A link must do more.
    ordered = 1 - betainc(found.passed + 1, tied.sum(axis=1) + 0.01, _WRONG_ORDER)
    # A burst that came with one of a sure source may be that source's, passed on too quickly to
    # time. It is no evidence for another: else a quick B→C would turn A→B into A→C.
    sure = found.probability * ordered >= LISTED_FROM
    if (claimed := tied[sure].any(axis=0)).any():
        trials = [
            Trials(each.count - np.isfinite(each.lags_s[claimed]).sum(), each.lags_s[~claimed])
            for each in trials
        ]
        found = fit_inputs(trials, chance_hz[~claimed], prior_odds)
    ties = sure * (tied / np.maximum(tied[sure].sum(axis=0), 1)).sum(axis=1)
    return Inputs(found.probability * ordered, found.passed + ties, found.delay_s)


def _blur_s(first: _ModuleBursts, second: _ModuleBursts) -> float:
    """The shortest lag that puts two modules' bursts in order."""
    return max(_ORDER_SDS * float(np.hypot(first.error_s, second.error_s)), _SHORTEST_LAG_S)


def _trials(onsets_s: Floats, target: _ModuleBursts, blur_s: float) -> Trials:
    """Those of a source's ``onsets_s`` that came clearly before the target, while it rested."""
    before = np.searchsorted(target.onsets_s, onsets_s + blur_s, side="right")
    ready = np.r_[-np.inf, target.ready_s][before] <= onsets_s
    lags_s = np.full(len(target.onsets_s) + 1, np.nan)
    np.fmin.at(lags_s, before[ready], (np.r_[target.onsets_s, np.inf][before] - onsets_s)[ready])
    return Trials(int(ready.sum()), np.where(lags_s <= LONGEST_DELAY_S, lags_s, np.nan)[:-1])


def _chance_rates(module: _ModuleBursts) -> Floats:
    """How likely each burst was to come just then, per second, from the module's own record.

    This is the highest of its mean rate, its rate just before and just after, and its rate so
    long after a burst. Shared busy periods and similar rhythms then make no link.
    """
    times = module.onsets_s
    rates = np.full(len(times), len(times) / max(module.analysed_s, 1.0))
    if len(times) > 2:
        of_four = 2 / np.maximum(times[3:] - times[:-3], 0.1)  # unbiased for three pauses
        rates[3:] = np.maximum(rates[3:], of_four)
        rates[:-3] = np.maximum(rates[:-3], of_four)
        pauses = np.diff(times)
        ordered, spread = np.sort(pauses), np.ptp(np.quantile(pauses, [0.25, 0.75]))
        reach = np.maximum(np.minimum(0.25 * pauses, spread / 2), 0.1)
        bounds = np.array([pauses - reach, pauses + reach])
        ended = np.searchsorted(ordered, bounds)
        waited = np.r_[0, np.cumsum(ordered)][ended] + (len(pauses) - ended) * bounds
        hazards = (ended[1] - ended[0] - 1) / np.maximum(waited[1] - waited[0], 0.1)
        rates[1:] = np.maximum(rates[1:], hazards)
    return rates


def _nearest(firsts: Floats, seconds: Floats) -> Floats:
    """For each of ``firsts``, the lag to the nearest of ``seconds``; infinite if there is none."""
    padded = np.r_[-np.inf, seconds, np.inf]
    after = np.searchsorted(padded, firsts)
    back, ahead = padded[after - 1] - firsts, padded[after] - firsts
    return np.where(ahead < -back, ahead, back)


def _share_bursts(module: _ModuleBursts, others: list[_ModuleBursts]) -> list[bool]:
    """For each other module: whether many of their bursts coincide, with neither mostly ahead."""
    chance_hz, pairs = np.median(_chance_rates(module)), len(others) * (len(others) + 1) / 2
    shared = []
    for other in others:
        within_s = max(2 * _blur_s(module, other), _TOGETHER_S)
        lags_s = _nearest(other.onsets_s, module.onsets_s)
        lags_s = lags_s[np.abs(lags_s) <= within_s]
        both = len(lags_s)
        lead = np.sum(np.sign(lags_s) * (np.abs(lags_s) > _blur_s(module, other)))
        fewer = min(len(module.onsets_s), len(other.onsets_s))
        chance = pdtrc(both - 1, len(other.onsets_s) * 2 * within_s * chance_hz)
        many = both >= max(_TOGETHER_SHARE * fewer, 2) and chance * pairs < _TOGETHER_P
        shared.append(many and abs(lead) <= both / 2)
    return shared


def _steps(noun: str) -> tuple[str, ...]:
    return (
        f"Bursts were found in each {noun} separately, and timed when 50% to 80% of the "
        "cells that took part had joined.",
        f"Links between {noun}s were inferred with a cascade model, in which a burst starts by "
        f"itself or is passed on by another {noun} within {LONGEST_DELAY_S:g} s, with a chance and "
        "a log-logistic delay for each link. Lags within their error gave no order. Links "
        f"with a posterior probability of at least {LISTED_FROM:g} were listed.",
    )
