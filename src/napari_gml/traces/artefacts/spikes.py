"""Spikes that a sorter, a stimulator or a pasted table added, and stimuli on another clock."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, stats

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import counted, some_of
from napari_gml.model.artefacts import Artefact
from napari_gml.model.recording import Spikes, Stimuli
from napari_gml.traces.artefacts.sample import at_times

_SAME_S = 0.000501  # no cell fires twice within this time, and no synapse acts
_COARSE_S = 0.0015  # on a coarser clock, different spikes get the same time
_SHARP = 5  # times as many coincidences as at slightly longer lags; bursts are broader
_MIN_REPEATS, _REPEATED_SHARE = 5, 0.02  # of a unit's spikes
_MIN_SHARED, _SHARED_SHARE, _COPIED_SHARE = 20, 0.1, 0.9  # of the smaller unit's spikes
_FIXED_LAG_S = 0.000201  # one spike seen twice has the same lag each time, within this
_REFRACTORY_S = 0.003
_VOLLEY_S, _CALM_S, _MIN_VOLLEYS = 0.0032, 0.05, 5
_VOLLEY_SHARE, _VOLLEY_UNITS = 0.4, (5, 12)  # of all units must take part, within these counts
_LEFT_IN = "They were left in, and can fake links."


def check_spikes(
    spikes: Spikes, ids: Sequence[str], correct: bool = True
) -> tuple[Spikes, tuple[Artefact, ...]]:
    """Find spikes that are repeated, that all units show at once, or that two units share.

    Parameters
    ----------
    spikes
        In any order, which is kept.
    ids
        The units' names, for the messages.
    correct
        Whether to drop those spikes, or only to name them.

    Returns
    -------
    The spikes that are left, and a record of each finding.
    """
    order = np.argsort(spikes.times_s, kind="stable")
    times, units = spikes.times_s[order].astype(float), spikes.cell_index[order].astype(np.int64)
    gaps = np.diff(times)
    coarse = not np.any((gaps > 1e-7) & (gaps < _COARSE_S))
    artefacts = []
    for test in (_repeats, _volleys, _shared):
        false, artefact = test(times, units, ids, coarse, correct) if len(times) else (None, None)
        if false is not None and artefact is not None:
            artefacts.append(artefact)
            times, units, order = times[~false], units[~false], order[~false]
    if correct and artefacts:
        kept = np.sort(order)
        spikes = Spikes(spikes.times_s[kept], spikes.cell_index[kept], spikes.duration_s)
    return spikes, tuple(artefacts)


def check_stimuli(stimuli: Stimuli | None, duration_s: float) -> tuple[Artefact, ...]:
    """Warn if most stimuli lie outside the recording, which suggests another clock or unit.

    Parameters
    ----------
    stimuli
        None gives no warning.
    duration_s
        The length of the recording, which starts at 0 s.
    """
    times = np.zeros(0) if stimuli is None else stimuli.times_s
    outside = int(np.sum((times < 0) | (times >= duration_s)))
    if 2 * outside <= len(times):
        return ()
    message = (
        f"{outside:,} of {len(times):,} stimuli lie outside the recording's {duration_s:g} s: they "
        f"run from {times.min():g} to {times.max():g}. Check that time_s is in seconds, on the "
        "recording's clock. Responses to stimuli at the wrong times look like links."
    )
    return (Artefact("Stimuli outside", message, corrected=False),)


def _finding(kind: str, cause: str, remedy: str, correct: bool, cells: Ints) -> Artefact:
    message = f"{cause} {'They were dropped.' if correct else _LEFT_IN} {remedy}"
    return Artefact(kind, message, correct, cells=tuple(cells.tolist()), fakes_links=not correct)


def _repeats(
    times: Floats, units: Ints, ids: Sequence[str], coarse: bool, correct: bool
) -> tuple[Bools, Artefact | None]:
    """Spikes that follow one of their own unit too soon."""
    order = np.argsort(units, kind="stable")
    intervals = np.full(len(times), np.inf)
    intervals[order[1:]] = np.where(np.diff(units[order]) == 0, np.diff(times[order]), np.inf)
    soon = intervals <= _SAME_S
    totals, repeats, later = (
        np.bincount(units[chosen], minlength=len(ids))
        for chosen in (slice(None), soon, ~soon & (intervals <= 3 * _SAME_S))
    )
    least = np.maximum(_REPEATED_SHARE * totals, _SHARP * later / 2)
    if coarse and np.sum(~soon[order] & ~np.append(soon[order][1:], False)) > 0.01 * len(times):
        return soon, None  # a frame can hold several spikes, but then many hold only one
    affected = (repeats >= least) & (repeats > 0)
    clear = np.any(repeats >= least + 2 * _MIN_REPEATS) or repeats.sum() > _SHARP * (
        later.sum() + 1
    )
    if not (clear and affected.any()):
        return soon, None
    soon &= affected[units]
    usual_ms = 1000 * np.median(intervals[soon])
    how = "are listed twice" if usual_ms < 1e-3 else f"come {usual_ms:.2g} ms after another"
    cause = (
        f"{soon.sum():,} spikes {how}, which no cell can do, in unit "
        f"{some_of([ids[unit] for unit in np.flatnonzero(affected).tolist()])}."
    )
    remedy = "Check for rows that were pasted twice, or spikes that the sorter counted twice."
    return soon, _finding("Repeated spikes", cause, remedy, correct, np.flatnonzero(affected))


def _volleys(
    times: Floats, units: Ints, ids: Sequence[str], coarse: bool, correct: bool
) -> tuple[Bools, Artefact | None]:
    """Spikes of many units within 3 ms, out of silence. A burst builds up, and goes on."""
    false, width = np.zeros(len(times), bool), _VOLLEY_S
    expected = width * len(times) / max(float(np.ptp(times)), 1.0)
    beyond_chance = stats.poisson.isf(0.3 / len(times), expected) + 2
    least = int(max(np.clip(_VOLLEY_SHARE * len(ids), *_VOLLEY_UNITS), beyond_chance))
    if coarse or len(times) < least:
        return false, None
    crowded = times[: 1 - least][times[least - 1 :] - times[: 1 - least] <= width]
    ends = np.searchsorted(times, crowded + width * np.array([[-4], [0], [1], [3]]))
    before, within, after = np.diff(ends, axis=0)
    alone = (before <= within / 4 + 4 * expected) & (after <= within / 2 + 2 * expected)
    first = np.diff(crowded[alone], prepend=-np.inf) > 2 * width
    found, sizes = crowded[alone][first], within[alone][first]
    moments = np.sum(np.diff(crowded, prepend=-np.inf) > _CALM_S)
    # By chance, a few of many bursts are that brief, and a few of a cell's targets that many.
    if len(found) < max(_MIN_VOLLEYS, moments / 10) or np.median(sizes) < least + 1:
        return false, None
    last = found[np.maximum(np.searchsorted(found, times + width / 2, "right") - 1, 0)]
    false = (times >= last - width / 4) & (times <= last + 1.1 * width)
    earlier = np.diff(np.searchsorted(times[~false], [found - _CALM_S, found]), axis=0)
    in_bursts = np.median(earlier) > np.median(sizes) / 4 + 1.5 * expected * _CALM_S / width
    if in_bursts or false.mean() > 0.9:  # if nothing else happens, they are a model's bursts
        return false, None
    message = (
        f"Many units fire within 3 ms, out of silence, {at_times(found)}, as when a stimulus or "
        f"a knock is picked up as spikes ({counted(int(false.sum()), 'spike')}). "
        f"{'They were dropped.' if correct else _LEFT_IN} If these are stimuli, give their times "
        "with --stimuli."
    )
    spans = tuple(found.tolist()), tuple((found + width).tolist())
    return false, Artefact("Stimulus artefacts", message, correct, *spans, fakes_links=not correct)


def _shared(
    times: Floats, units: Ints, ids: Sequence[str], coarse: bool, correct: bool
) -> tuple[Bools, Artefact | None]:
    """Spikes that two units both list: too close for a synapse, and always equally far apart."""
    false, totals = np.zeros(len(times), bool), np.bincount(units, minlength=len(ids))
    pairs = _coincidences(times, units, len(ids)).tocoo()
    smaller = np.minimum(totals[pairs.row], totals[pairs.col])
    larger = np.maximum(totals[pairs.row], totals[pairs.col])
    least = 0.98 * larger if coarse else _SHARED_SHARE * smaller
    likely = pairs.data >= np.maximum(least, _MIN_SHARED) * (1 if coarse else 0.5)
    rows, columns = pairs.row[likely], pairs.col[likely]
    partners = np.bincount(np.append(rows, columns), minlength=len(ids))
    spikes_of = np.split(np.argsort(units, kind="stable"), np.cumsum(totals)[:-1])
    named, cells, unsure = [], [], []
    for one, other in zip(rows.tolist(), columns.tolist(), strict=True):
        if min(partners[one], partners[other]) > 2:  # a group that bursts together
            continue
        first, second = (spikes_of[unit][~false[spikes_of[unit]]] for unit in (one, other))
        a, b = times[first], times[second]
        in_a, in_b = _near(a, b, _SAME_S), _near(b, a, _SAME_S)
        flanks = max(_near(a[~in_a] + lag * _SAME_S, b, _SAME_S).sum() for lag in (-4, -2, 2, 4))
        if in_a.sum() < max(_MIN_SHARED, _SHARP * flanks):
            continue
        lags = b[np.searchsorted(b, a[in_a] - _SAME_S)] - a[in_a]
        cells += [one, other]
        if stats.iqr(lags) > _FIXED_LAG_S:  # it may be two cells in tight synchrony
            unsure.append(f"{ids[one]} and {ids[other]}")
            continue
        if max(in_a.mean(), in_b.mean()) >= _COPIED_SHARE:
            owner = one if in_b.mean() >= in_a.mean() else other
            named.append(f"{ids[one + other - owner]} is a copy of {ids[owner]}")
        else:
            # The cell that fired them was refractory around them. In doubt, neither keeps them.
            by_a, by_b = (_near(a[in_a], own, _REFRACTORY_S).sum() for own in (a[~in_a], b[~in_b]))
            owner = one if by_b > 4 * by_a + 3 else other if by_a > 4 * by_b + 3 else -1
            named.append(f"{ids[one]} and {ids[other]} share {in_a.sum():,}")
        false[first[in_a]] |= owner != one
        false[second[in_b]] |= owner != other
    if not cells:
        return false, None
    doubt = (
        f"Units {some_of(unsure)} often fire within 0.5 ms, at a lag that varies. That may be one "
        "cell or true synchrony, so those spikes were kept. Compare their waveforms before you "
        "trust a link between them."
    )
    if not named:
        return false, Artefact("Shared spikes", doubt, False, cells=tuple(sorted(set(cells))))
    cause = f"Some spikes are counted in two units, within 0.5 ms: {some_of(named)}."
    remedy = "Merge those units in the sorter, or keep one of each pair."
    remedy += f" {doubt}" if unsure else ""
    return false, _finding("Shared spikes", cause, remedy, correct, np.unique(cells))


def _coincidences(times: Floats, units: Ints, count: int) -> sparse.csr_array:
    """For each pair of units, lower first: its coincident spikes, less twice the usual number."""
    total, first = sparse.csr_array((count, count), dtype=np.int64), np.arange(len(times))
    for shift in range(1, min(2 * count, 200) + 1):
        first = first[first < len(times) - shift]
        lags = times[first + shift] - times[first]
        first, lags = first[lags <= 2 * _SAME_S], lags[lags <= 2 * _SAME_S]
        if not len(first):
            break
        one, other = units[first], units[first + shift]
        weights = np.where(lags <= _SAME_S, 1, -2) * (one != other)
        pair = np.minimum(one, other), np.maximum(one, other)
        total += sparse.csr_array((weights, pair), (count, count))
    return total


def _near(times: Floats, others: Floats, reach: float) -> Bools:
    """For each of ``times``, whether one of the sorted ``others`` lies within ``reach``."""
    return np.searchsorted(others, times + reach, "right") > np.searchsorted(others, times - reach)
