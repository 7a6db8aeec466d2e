"""Responses to repeated stimuli: each presentation is ranked among the windows around it."""

import math

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml.activity.responses.windows import CellActivity, Effect, window_means
from napari_gml.model.recording import Stimuli

_SPIKE_WINDOW_S, _TRACE_WINDOW_S = 0.25, 1.0  # a response to a pulse is over by then
_LEVEL_S = 0.3  # the dF/F that a window starts from is the mean over this time before it
_CONTROLS = 4  # on either side of a presentation: near enough for drift not to matter
_SEARCHED = 24  # windows on either side, among which free ones are sought
_EXACT_BEYOND_SD = 1.5  # nearer to the mean, the normal curve is good enough


def stimulus_effects(activity: CellActivity, stimuli: Stimuli) -> tuple[list[Effect], str]:
    """An effect for each kind of stimulus, and a sentence on how they were found."""
    from_traces = activity.analysis.signals is not None
    window_s = _SPIKE_WINDOW_S if activity.analysis.spikes is not None else _TRACE_WINDOW_S
    intervals = np.diff(np.unique(stimuli.times_s))
    if len(intervals):
        window_s = min(window_s, float(np.median(intervals)) / 3)  # leaves room for a control
    starts = activity.ticks(stimuli.times_s)
    lengths = np.maximum(activity.ticks(np.maximum(stimuli.durations_s, window_s)), 1)
    effects = []
    for kind, name in enumerate(stimuli.names):
        own = stimuli.kinds == kind
        # Where the stimulus's own light made a gap, the calcium that it left is measured after it.
        blind = _blind_ticks(activity, starts[own]) if from_traces else 0
        lengths[own] = np.maximum(lengths[own], blind + max(int(activity.ticks(window_s)), 1))
        windows, usable = _controls(activity, starts, lengths, own, np.ones(len(own), bool), blind)
        if 2 * usable[:, 1:].any(axis=1).sum() < usable[:, 0].sum():  # stimuli with no pauses
            windows, usable = _controls(activity, starts, lengths, own, own, blind)
        stops = windows + lengths[own, None]
        values = np.full((len(activity.analysed), 3), np.nan)
        for cell in np.flatnonzero(activity.analysed).tolist():
            if from_traces:
                measured = _added_dff(activity, cell, windows, stops, blind)
            else:
                measured = activity.rate(cell, windows, stops)
            values[cell] = _compared(np.where(usable, measured, np.nan))
        effects.append(Effect(name, values))
    what = "mean dF/F, less the decay of earlier calcium," if from_traces else "firing rate"
    return effects, (
        f"A cell's {what} during each stimulus, and for at least {window_s:.2g} s from its onset, "
        f"was ranked among up to {2 * _CONTROLS} nearby windows of the same length without it "
        "(two-sided permutation test, stratified by presentation)."
    )


def _blind_ticks(activity: CellActivity, starts: Ints) -> int:
    """The usual number of missing ticks at the onset of a presentation."""
    inside = (starts >= 0) & (starts < len(activity.valid))
    if not inside.any():
        return 0
    return int(np.median(activity.valid_from(starts[inside]) - starts[inside]))


def _controls(
    activity: CellActivity, starts: Ints, lengths: Ints, own: Bools, avoided: Bools, blind: int
) -> tuple[Ints, Bools]:
    """For each of the ``own`` presentations its first tick, then those of its control windows.

    Controls touch no ``avoided`` stimulus, and lie nearer to their own presentation than to the
    next of its kind, so that no time is used twice. The second array marks those that exist.
    The first ``blind`` ticks of every window are not measured.
    """
    count = len(activity.valid)
    edges = np.bincount(starts[avoided].clip(0, count), minlength=count + 1)
    edges -= np.bincount((starts + lengths)[avoided].clip(0, count), minlength=count + 1)
    busy_before = np.r_[0, np.cumsum(np.cumsum(edges) > 0)]
    start, length = starts[own, None], lengths[own, None]
    limits = np.r_[0, (start[:-1, 0] + length[:-1, 0] + start[1:, 0]) / 2, count][:, None]

    def seen(firsts: Ints) -> Bools:
        return 2 * activity.valid_ticks(firsts + blind, firsts + length) >= length - blind

    windows, usable = [start], [seen(start)]
    for side in (-1, 1):
        firsts = start + side * length * np.arange(1, _SEARCHED + 1)
        free = busy_before.take(firsts, mode="clip") == busy_before.take(
            firsts + length, mode="clip"
        )
        free &= seen(firsts)
        free &= (firsts + length / 2 >= limits[:-1]) & (firsts + length / 2 < limits[1:])
        nearest = np.argsort(~free, axis=1, kind="stable")[:, :_CONTROLS]
        windows.append(np.take_along_axis(firsts, nearest, axis=1))
        usable.append(np.take_along_axis(free, nearest, axis=1))
    return np.hstack(windows), np.hstack(usable)


def _added_dff(activity: CellActivity, cell: int, starts: Ints, stops: Ints, blind: int) -> Floats:
    """The mean dF/F in each window after ``blind`` frames, less what is left of earlier calcium."""
    signals = activity.analysis.signals
    assert signals is not None
    before, decay = max(1, round(_LEVEL_S * signals.fps)), signals.decay_s[cell] * signals.fps
    means, levels = window_means(
        activity.dff(cell), np.array([starts + blind, starts - before]), np.array([stops, starts])
    )
    lengths = stops - starts - blind
    left = -np.expm1(-lengths / decay) / lengths * before / np.expm1(min(before / decay, 50))
    return means - left * np.exp(-blind / decay) * levels


def _compared(values: Floats) -> tuple[float, float, float]:
    """Baseline, change and p-value, from presentations × (the stimulus, then its controls)."""
    values = values[~np.isnan(values[:, 0]) & ~np.isnan(values[:, 1:]).all(axis=1)]
    if not len(values):
        return np.nan, np.nan, np.nan
    baseline = float(np.nanmean(values[:, 1:], axis=1).mean())
    return baseline, float(values[:, 0].mean()) - baseline, rank_test(values)


@kernel
def rank_test(values: Floats) -> float:
    """The two-sided p-value of the first column's ranks within its rows. NaN is no value."""
    rows, columns = values.shape
    scores = np.full((rows, columns), -1)  # twice the rank, so that ties give whole numbers
    counts = np.zeros(rows, np.int64)
    excess = variance = 0.0
    for row in range(rows):
        for column in range(columns):
            if not np.isnan(values[row, column]):
                score = -1
                for other in values[row]:
                    score += int(other < values[row, column]) + int(other <= values[row, column])
                scores[row, counts[row]] = score
                counts[row] += 1
        excess += scores[row, 0] - (counts[row] - 1)
        for column in range(counts[row]):
            variance += (scores[row, column] - (counts[row] - 1)) ** 2 / counts[row]
    if excess**2 <= _EXACT_BEYOND_SD**2 * variance:
        return math.erfc(max(abs(excess) - 1, 0) / math.sqrt(2 * variance)) if variance else 1.0
    chances, least, observed = np.ones(1), 0, 0
    for row in range(rows):
        added = np.zeros(len(chances) + 2 * columns)
        for column in range(counts[row]):
            for total in range(len(chances)):
                added[total + scores[row, column]] += chances[total] / counts[row]
        first, last = 0, len(added) - 1
        while added[first] < 1e-30:
            first += 1
        while added[last] < 1e-30:
            last -= 1
        chances, least, observed = added[first : last + 1], least + first, observed + scores[row, 0]
    tail = 1e-30
    for total in range(len(chances)):
        if (least + total - observed) * excess >= 0:
            tail += chances[total]
    return min(2 * tail, 1.0)
