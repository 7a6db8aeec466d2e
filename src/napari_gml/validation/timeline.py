"""A recording as the generative model sees it: events and stimuli in short steps of time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml.inference.stimuli import response_basis
from napari_gml.model.activity import Activity

SPIKE_STEP_S = 0.002  # a spike seldom causes the next sooner
EVENT_STEP_S = 0.004  # calcium events are timed no better
MAX_SUBSTEPS = 16  # events are timed to a quarter of a frame, so finer steps only cost time
SAMPLED_STEPS = 4000
_NOMINAL_BIN_S = 0.01  # for a raster that comes without a bin width
_RECENT_S = 0.012  # what counts as "just after" other events, when steps are sampled
_LEVELS_PER_NAT = 6  # strata of recent activity
_RESPONSE_TERMS = 160
_TABULATED_GAPS = 256


def substeps_for(activity: Activity, same_bin: bool) -> int:
    """Into how many steps to divide a bin, so that a cause can come before its effect."""
    timed = activity.transients is not None or activity.spikes is not None
    if not (timed or same_bin):
        return 1
    step_s = EVENT_STEP_S if activity.spikes is None else SPIKE_STEP_S
    wanted = round((activity.bin_s or _NOMINAL_BIN_S) / step_s + 1e-6)
    return int(np.clip(wanted, 1 + same_bin, MAX_SUBSTEPS))


@dataclass(frozen=True, eq=False)
class Sample:
    """One cell's steps, in order: all in which it fired, and some in which it did not."""

    steps: Ints
    fired: Bools
    repeats: Floats  # how many steps of the recording each stands for
    places: Ints  # in `Timeline.steps`


class Timeline:
    """The events of the included cells, and a weighted sample of all steps.

    The sample keeps the cost of a fit from growing with the recording's length.
    """

    def __init__(self, activity: Activity, substeps: int = 1) -> None:
        self.substeps, self.included = substeps, activity.included_cells
        self.step_s = (activity.bin_s or _NOMINAL_BIN_S) / substeps
        self.usable = np.repeat(activity.with_valid_past(1), substeps)
        # Steps × terms; no terms without stimuli.
        self.stimuli = response_basis(
            activity.stimuli, activity.bin_s and self.step_s, len(self.usable), _RESPONSE_TERMS
        )
        bins, cells = activity.events.nonzero()
        bins, cells = bins[self.included[cells]].astype(np.int64), cells[self.included[cells]]
        steps = bins * substeps + (_phases(activity, bins, cells) * substeps).astype(np.int64)
        self.active_steps, rows = np.unique(steps, return_inverse=True)
        shape = len(self.active_steps), len(self.included)
        self.events = sparse.csc_array((np.ones(len(rows)), (rows, cells)), shape)
        self.totals = np.bincount(rows).astype(float)
        drawn, repeats = self._drawn(np.flatnonzero(self.usable))
        self.steps = np.union1d(drawn, self.active_steps)  # all that any sample holds
        self._repeats = np.zeros(len(self.steps))
        self._repeats[np.searchsorted(self.steps, drawn)] = repeats

    @property
    def duration_s(self) -> float:
        """Of the usable steps."""
        return float(self.usable.sum() * self.step_s)

    def sample(self, cell: int) -> Sample:
        """The steps on which this cell is fitted or scored."""
        start, stop = self.events.indptr[cell : cell + 2]
        own = self.active_steps[self.events.indices[start:stop]]
        fired = np.zeros(len(self.steps), bool)
        fired[np.searchsorted(self.steps, own[self.usable[own]])] = True
        places = np.flatnonzero(fired | (self._repeats > 0))
        repeats = np.where(fired, 1, self._repeats)[places].astype(np.float32)
        return Sample(self.steps[places], fired[places], repeats, places)

    def decays(self, time_constants_s: Floats) -> Floats:
        """What is left of a sum after one step. A time constant of 0 leaves nothing."""
        return np.exp(-self.step_s / np.maximum(time_constants_s, 1e-12))

    def sums(self, weights: Floats, decays: Floats, steps: Ints) -> Floats:
        """Decays × steps: the earlier events, each with its cell's weight."""
        sizes = self.events @ weights
        return decayed_sums(self.active_steps[sizes != 0], sizes[sizes != 0], decays, steps)

    def _drawn(self, steps: Ints) -> tuple[Ints, Floats]:
        """A stratified sample, and how many steps each stands for.

        Steps just after activity or a stimulus are rare and say the most, so more are drawn.
        """
        if len(steps) <= SAMPLED_STEPS:
            return steps, np.ones(len(steps))
        decay = self.decays(np.array([_RECENT_S]))
        recent = decayed_sums(self.active_steps, self.totals, decay, steps)[0]
        levels = (_LEVELS_PER_NAT * np.log1p(recent)).astype(np.int64)
        terms = self.stimuli.shape[1]
        response = np.rint(self.stimuli @ np.arange(1, terms + 1))[steps].clip(0, terms)
        strata = levels * (terms + 1) + response.astype(np.int64)
        sizes = np.bincount(strata)
        shares = np.sqrt(sizes)
        most = SAMPLED_STEPS * min(np.sqrt(terms + 1), 4)
        quotas = np.minimum(np.ceil(most * shares / shares.sum()), sizes).astype(np.int64)
        # One step at random from each of a stratum's equal parts, in order of time.
        owners = np.repeat(np.arange(len(sizes)), quotas)
        parts = np.arange(len(owners)) - (np.cumsum(quotas) - quotas)[owners]
        first, last = ((parts + k) * sizes[owners] // quotas[owners] for k in (0, 1))
        places = (np.cumsum(sizes) - sizes)[owners] + np.random.default_rng(0).integers(first, last)
        return steps[np.argsort(strata, kind="stable")[places]], (last - first).astype(float)


@kernel
def decayed_sums(event_steps: Ints, sizes: Floats, decays: Floats, steps: Ints) -> Floats:
    """Decays × steps: Σ size · decay^(step − 1 − event's step), over earlier events.

    Both lists of steps must be sorted.
    """
    powers = np.ones((_TABULATED_GAPS, len(decays)))
    for gap in range(1, _TABULATED_GAPS):
        for k in range(len(decays)):
            powers[gap, k] = powers[gap - 1, k] * decays[k]
            if powers[gap, k] < 1e-30:  # subnormal numbers are slow
                powers[gap, k] = 0.0
    sums, level = np.empty((len(decays), len(steps)), np.float32), np.zeros(len(decays))
    now = event = done = 0
    while done < len(steps):
        arrives = event < len(event_steps) and event_steps[event] < steps[done]
        then = event_steps[event] + 1 if arrives else steps[done]
        gap, now = then - now, then
        for k in range(len(decays)):
            left = powers[gap, k] if gap < _TABULATED_GAPS else decays[k] ** gap
            level[k] = level[k] * left + (sizes[event] if arrives else 1e-12)
            sums[k, done] = level[k]
        event, done = event + arrives, done + (not arrives)
    return sums


def _phases(activity: Activity, bins: Ints, cells: Ints) -> Floats:
    """When in its bin each event of the raster fell, from 0 to 1; at random where unknown.

    A transient can start before the frame that shows it. Ranks keep the events' order, and keep
    each in its own bin.
    """
    phases = np.random.default_rng(0).random(len(bins))
    timed = activity.spikes if activity.transients is None else activity.transients
    if timed is None or not len(timed.times):
        return phases
    row = len(activity.raster) + 10.0  # lays the cells end to end on one axis
    times = np.r_[-np.inf, np.sort(timed.cells * row + timed.times), np.inf]
    middles = cells * row + bins + 0.5
    following = np.searchsorted(times, middles)
    early, late = times[following - 1] - middles, times[following] - middles
    offsets = np.where(-early < late, early, late)
    known = np.flatnonzero(np.abs(offsets) < 2)
    in_order = known[np.lexsort((phases[known], offsets[known]))]
    phases[in_order] = np.arange(len(known)) / max(len(known), 1)
    return phases
