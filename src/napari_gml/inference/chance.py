"""What chance alone gives: the same method on a recording whose cells are shifted in time.

A shifted copy keeps each cell's number of events, their sizes and their rhythm, and has no links.
"""

import numpy as np
from scipy.special import gammainc

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.model.activity import Activity

MAX_CHANCE_SHARE = 0.1  # of the links that are called
_WANTED_PAIRS, _MAX_COPIES = 20_000, 10
_MAX_SHIFTED_BINS = 200_000  # of all copies together, unless one alone has more
_COINCIDENCE_S = 0.02
_ONE_TRANSIENT_S = 0.3
_CLEAR_EFFICACY = 0.2
_FALSE_PAIRS = 0.1  # in the whole recording
_MIN_COINCIDENCES = 20
_TAIL = 10  # the highest scores, whose spread tells how quickly higher ones become rare


def shifted_copy(activity: Activity, seed: int) -> Activity:
    """Rotate each cell's events through the valid bins, by an amount of its own.

    Each shift falls in a slot of its own, so that no two cells stay aligned by chance. Slots go
    by the cells' events and not by their order, which therefore does not change the result.
    """
    rng = np.random.default_rng(seed)
    bins, cells = activity.valid_bins.sum(), activity.raster.shape[1]
    ranks = np.argsort(np.argsort(np.sqrt(np.arange(len(activity.raster))) @ activity.events))
    slots = rng.permutation(cells) + rng.uniform(0, 0.5, cells)
    return activity.shifted((slots[ranks] * bins / cells).astype(int))


def copies_for(activity: Activity) -> int:
    """A few cells have few pairs, so they need several copies to show what chance can do."""
    bins, cells = activity.raster.shape
    wanted = min(-(-_WANTED_PAIRS // cells**2), _MAX_SHIFTED_BINS // bins)
    return int(np.clip(wanted, 1, _MAX_COPIES))


def chance_margin(scores: Floats, by_chance: Floats, copies: float) -> float:
    """How far log-odds must be lowered so that chance gives at most a tenth of the links."""
    found = np.sort(scores[scores > 0].astype(float))[::-1]
    if not len(found):
        return 0.0
    null = np.sort(by_chance)
    cuts = np.append(found[1:], 0)  # keeping the best k means cutting at the next one
    # One more than was seen, for safety; beyond the highest, that one fades as the tail does.
    scale = max(1.0, float(np.mean(null[-_TAIL:] - null[-_TAIL:][0])))
    unseen = np.exp(-np.maximum(found - null[-1], 0) / scale)
    expected = (len(null) - np.searchsorted(null, found) + unseen) / copies
    passing = np.flatnonzero(expected <= MAX_CHANCE_SHARE * np.arange(1, len(found) + 1))
    if not len(passing):
        return float(found[0]) + 1
    last = passing[-1]
    return (
        0.0 if last == len(found) - 1 else float(max(cuts[last], found[last] - 1) + found[last]) / 2
    )


def longer_recording_advice(activity: Activity) -> str:
    """How long to record for a clear link to stand out from chance; empty if this one will do.

    A clear link brings an event of its target after one event of its source in five. Two typical
    cells then coincide more often than chance makes any pair of the recording coincide.
    """
    counts = separate_events(activity)[activity.included_cells]
    cells, bins = np.count_nonzero(counts), int(activity.valid_bins.sum())
    if cells < 2:
        return ""
    events = float(np.median(counts[counts > 0]))
    window = max(2.0, _COINCIDENCE_S / activity.bin_s) if activity.bin_s else 2.0
    by_chance = events * min(events * window / bins, 1.0)
    factors = 1.25 ** np.arange(40)
    coincidences = factors * (by_chance + _CLEAR_EFFICACY * events)
    enough = gammainc(coincidences, factors * by_chance) < _FALSE_PAIRS / cells**2
    # The errors come from the scatter of the coincidences, which a handful cannot give.
    enough &= factors * _CLEAR_EFFICACY * events >= _MIN_COINCIDENCES
    if enough[0]:
        return ""
    factor = float(factors[np.argmax(enough) if enough.any() else -1])
    length = ""
    if activity.bin_s:
        minutes = bins * activity.bin_s / 60
        length = f", {np.ceil(factor * minutes):,.0f} minutes in place of {minutes:.2g}"
    return (
        "The recording is too short to tell most links from chance, so a missing link means "
        f"little. Record about {factor:,.{int(factor < 3)}f} times as long{length}."
    )


def separate_events(activity: Activity) -> Ints:
    """Each cell's number of events, with those of one calcium transient counted once."""
    cells, bins = activity.events.T.tocsr().nonzero()
    if activity.transients is not None and activity.bin_s is not None:
        apart = np.diff(bins, prepend=0) > max(1, _ONE_TRANSIENT_S / activity.bin_s)
        cells = cells[apart | (np.diff(cells, prepend=-1) != 0)]
    return np.bincount(cells, minlength=activity.raster.shape[1])
