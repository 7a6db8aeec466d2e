"""Bleaching that recovers between trials, so that each starts bright and fades."""

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.traces.artefacts.sample import (
    TraceSample,
    have_transients,
    usual_decay_s,
)

_MIN_TRIALS = 4
_SLOWER = 2.0  # than the cells' own transients: so does bleaching fade


def trial_starts(sample: TraceSample, rises: Ints, width: int) -> Ints:
    """The starts of equal trials, if all cells jump at each and then fade as no transient does.

    ``rises`` are the sample's frames in which many cells jump up, judged over ``width`` frames. The
    starts are frames of the recording, and reach beyond both of its ends; empty if there are none.
    """
    starts = _clockwork(sample.frames[rises], sample.frames[-1], width)
    if not len(starts):
        return starts
    course = _trial_course(sample, starts)[: np.diff(starts).min()]
    shift = int(np.argmax(course - np.roll(course, 1)))
    starts = starts + (shift if shift < len(course) / 2 else shift - len(course))
    course = np.roll(course, -shift) - np.median(np.roll(course, -shift)[-len(course) // 10 :])
    if course[:2].max() - course[-2:].min() < 0.8 * np.ptp(ndimage.uniform_filter1d(course, 5)):
        return starts[:0]  # it rises as an indicator does
    smooth = ndimage.uniform_filter1d(course, len(course) // 10 | 1, mode="nearest")
    if np.max(smooth - np.minimum.accumulate(smooth)) > 0.2 * smooth[0]:
        return starts[:0]  # it does not just fade
    mean = sample.values.mean(axis=1)
    at = np.searchsorted(sample.frames, starts[(starts > 2) & (starts < sample.frames[-4])])
    low, usual, high = np.quantile(mean[at + 1] - mean[at - 2], [0.25, 0.5, 0.75])
    if high - low > 0.15 * usual + 3 / np.sqrt(sample.values.shape[1]) or low < usual / 2:
        return starts[:0]  # bleaching is the same each time
    whole = _trial_course(sample, starts)[_phases(sample.frames, starts)]
    whole -= whole.mean()
    gains = whole @ sample.values / (whole @ whole + 1e-30)
    own = sample.values - np.outer(whole, gains)
    fading_s = course.sum() / max(course[: width + 1].max(), 1e-9) / sample.fps
    in_all = np.mean(gains > np.median(gains) / 4) >= 0.9
    if in_all and have_transients(own, sample):
        return (
            starts if fading_s > _SLOWER * max(usual_decay_s(own, sample.fps), 0.75) else starts[:0]
        )
    return starts[:0]


def _clockwork(frames: Ints, last: int, width: int) -> Ints:
    """Evenly spaced frames from before 0 to beyond ``last``, if ``frames`` has most of them."""
    frames = frames[:400]
    if len(frames) < _MIN_TRIALS:
        return frames[:0]
    apart = np.sort((frames[:, None] - frames).ravel())
    periods = np.unique(apart[apart >= 8 * width + 16])
    counts = np.diff(np.searchsorted(apart, [periods - width, periods + width + 1]), axis=0)[0]
    for period in periods[counts >= max(0.7 * counts.max(initial=0), _MIN_TRIALS - 1)][:5].tolist():
        first, second = np.nonzero(np.abs(frames[:, None] + period - frames) <= width)
        period = np.mean(frames[second] - frames[first])
        anchor = frames[first[len(first) // 2]]
        for reach in (3, np.inf):  # the trials near it set the period well enough for the rest
            rounds = np.round((frames - anchor) / period)
            on = (np.abs(frames - anchor - rounds * period) <= width + 1) & (
                np.abs(rounds) <= reach
            )
            if len(np.unique(rounds[on])) > 1:
                period, anchor = np.polyfit(rounds[on], frames[on], 1)
        if on.sum() >= max(_MIN_TRIALS, 0.4 * np.ptp(frames) / period):
            starts = np.arange(anchor % period - 2 * period, last + 2 * period, period)
            return starts.round().astype(int)
    return frames[:0]


def _trial_course(sample: TraceSample, starts: Ints) -> Floats:
    """The usual course of the mean trace within a trial. A median leaves the bursts out."""
    phase, mean = _phases(sample.frames, starts), sample.values.mean(axis=1)
    trial = np.searchsorted(starts, sample.frames, "right")
    mean = mean - np.asarray(ndimage.median(mean, trial, np.arange(len(starts) + 1)))[trial]
    seen = np.unique(phase)
    return np.interp(np.arange(np.diff(starts).max() + 1), seen, ndimage.median(mean, phase, seen))


def _phases(frames: Ints, starts: Ints) -> Ints:
    """For each frame, how many have passed since the last of ``starts``."""
    last = starts[np.searchsorted(starts, frames, "right") - 1]
    return np.minimum(frames - last, np.diff(starts).max())


def remove_bleaching(traces: Floats, sample: TraceSample, starts: Ints) -> None:
    """Subtract the usual course of a trial from ``traces`` (frames × cells), in place."""
    course = _trial_course(sample, starts)[_phases(sample.frames, starts)]
    course -= course.mean()
    for trace in traces.T:
        own = trace[sample.frames]
        known = np.isfinite(own)
        if known.any():
            gain = (
                course[known]
                @ (own[known] - own[known].mean())
                / (course @ (course * known) + 1e-30)
            )
            trace[sample.frames] = own - gain * course
