"""Sudden changes of many ROIs at once: steps, stimulus light, jolts, and the starts of trials.

Calcium can rise in one frame, but then it decays, and it cannot fall in one. So a jump is an
artefact if it goes down, if it stays, or if it comes like clockwork and fades too slowly.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.traces.artefacts.sample import (
    Sample,
    block_means,
    have_transients,
    resting_level,
    spread,
    stretches,
    usual_decay_s,
)
from napari_gml.traces.deconvolution import estimate_noise

_WIDTHS_S = (0.1, 0.3)  # levels are compared over this long on each side; the longer sees fainter
_CLIP_SD = 4.0  # so that no single cell decides
_SUDDEN = 0.25  # of a jump: the most that the traces may move the same way just before and after
_QUICKEST_DECAY = 1.3  # times the usual rate
_BRIEF_S = 5.0  # what comes back within this time is left out, and what does not is a step
_LASTING_S = 60.0  # a rise that holds this long is no burst
_DIP_SD = 5.0
_MIN_TRIALS = 4
_SLOWER = 2.5  # than the cells' own transients: so does bleaching fade


@dataclass(frozen=True, eq=False)
class Jumps:
    """Positions are in the sample's frames."""

    steps: Ints  # the frame in which the level changes for good
    brief: Bools  # per frame: it is part of a flash or a jolt
    brighter: bool  # in those frames all ROIs are brighter, as under a light
    trials: Ints  # the first frame of each trial, if bleaching recovers between them


def find_jumps(sample: Sample) -> Jumps:
    """Find the sudden changes, and sort them by what follows."""
    values = sample.values
    joins = ndimage.maximum_filter1d(np.diff(sample.frames, prepend=sample.frames[0]) > 1, 3)
    brief, steps, trials = np.zeros(len(values), bool), [], np.zeros(0, int)
    taken = brief.copy()
    for width in sorted({sample.frames_in(each) for each in _WIDTHS_S}):
        if len(values) < 10 * width:
            continue
        changes, beyond_decay, units = _changes(sample, width)
        falls = _sudden(-changes, -beyond_decay, width, sample)
        for frame in falls[~taken[falls]].tolist():
            start, stop = _extent(sample, frame, changes[frame] / units, width)
            if start == stop:
                inside = min(frame, len(values) - frame) > 4 * width + 4
                steps += [frame] * (inside and _as_busy(sample, frame, len(values), width))
            elif not joins[frame - width : frame + width].any() and (
                stop - start > 4 * width + 2 or sample.decay_s * sample.fps > width + 1
            ):  # a burst of a quick indicator is as brief as a flash
                brief[max(start - 1, 0) : stop + 1] = True
        taken[steps] = True
        taken = ndimage.maximum_filter1d(taken | brief, 4 * width + 1)
        rises = _sudden(changes, changes, width, sample)
        rises = rises[~taken[rises]]
        for frame in rises[::-1].tolist():
            stop = min([step for step in steps if step > frame], default=len(values))
            if _lasts(sample, frame, stop, changes[frame] / units, width):
                steps.append(frame)
                taken[max(frame - 4 * width, 0) : frame + 4 * width] = True
        if not len(trials):
            trials = _trials(sample, rises[~taken[rises]], width)
    if not steps and not len(trials):
        brief |= _dips(sample)
    raised = values[brief].mean(axis=0) - values[~brief].mean(axis=0) if _some(brief) else [0]
    return Jumps(
        np.unique(np.array(steps, int)), brief, np.mean(np.greater(raised, 0)) > 0.9, trials
    )


def _some(chosen: Bools) -> bool:
    return bool(chosen.any() and not chosen.all())


def _changes(sample: Sample, width: int) -> tuple[Floats, Floats, Floats]:
    """The level after each frame less that before it, in its usual SDs.

    Also the same less the fall that a transient's decay could give, and those SDs.
    """
    count = len(sample.values) - width + 1
    means = np.asarray(sum(sample.values[each : each + count] for each in range(width))) / width
    changes, decays = np.zeros((2, *sample.values.shape), np.float32)
    changes[width:-width] = means[width + 1 :] - means[: -width - 1]
    lowest = ndimage.minimum_filter1d(means, sample.frames_in(10) + 20, axis=0)
    lost = -np.expm1(-_QUICKEST_DECAY * (width + 1) / (sample.decay_s * sample.fps))
    decays[width:-width] = lost * np.maximum(means - lowest - 2.5 / np.sqrt(width), 0)[: -width - 1]
    units = np.maximum(np.maximum(spread(changes), sample.least_change), np.sqrt(2 / width))
    units = units.astype(np.float32)
    return changes / units, (changes + decays) / units, units


def _sudden(changes: Floats, unexplained: Floats, width: int, sample: Sample) -> Ints:
    """The frames in which many cells go up, far more than in the frames around."""
    cells, shift = changes.shape[1], width + 1
    up, clipped = np.maximum(changes, 0), np.clip(unexplained, 0, _CLIP_SD)
    size, votes = (np.einsum("tc,tc->t", each, each) for each in (up, clipped))
    # For noise, the votes have the mean cells / 2 and the SD 1.1 √cells. It may change in time.
    usual = ndimage.median_filter(votes, min(sample.frames_in(10) + 20, 400), mode="reflect")
    clear = votes > (cells / 2 + 9 * np.sqrt(cells) + 10) * np.maximum(2 * usual / cells, 1)
    size *= clear
    frames = np.flatnonzero(clear & (size == ndimage.maximum_filter1d(size, 2 * shift + 1)))
    frames = frames[(frames >= shift) & (frames < len(changes) - shift)]
    before, now, after = (
        np.sum(changes[frames + each] * clipped[frames], axis=1) for each in (-shift, 0, shift)
    )
    return frames[np.maximum(before, after) < _SUDDEN * now]


def _course(
    sample: Sample, frame: int, pattern: Floats, width: int, start: int, stop: int
) -> Floats:
    """The traces from ``start`` to ``stop`` along ``pattern``: 0 before the jump, and 1 after."""
    values = sample.values
    before = values[frame - width : frame].mean(axis=0) @ pattern
    after = values[frame + 1 : frame + 1 + width].mean(axis=0) @ pattern
    return (values[max(start, 0) : stop] @ pattern - before) / (after - before)


def _extent(sample: Sample, frame: int, pattern: Floats, width: int) -> tuple[int, int]:
    """The stretch that a fall starts or ends. It is empty if the level does not come back."""
    reach = 2 * sample.frames_in(_BRIEF_S) + 2 * width
    earlier = _course(sample, frame, pattern, width, frame - reach, frame)[::-1]
    later = _course(sample, frame, pattern, width, frame + 1, frame + 1 + reach)
    if np.median(later) - np.median(earlier) > 0.5:
        return frame, frame
    if np.median(np.append(earlier, later)) > 0.5:  # the level after it is the usual one
        back = earlier[width:] > 0.7
        return (frame - width - int(np.argmax(back)), frame + 1) if back.any() else (frame, frame)
    back = later[width:] < 0.3
    return (frame, frame + 1 + width + int(np.argmax(back))) if back.any() else (frame, frame)


def _lasts(sample: Sample, frame: int, stop: int, pattern: Floats, width: int) -> bool:
    """Whether the level holds after a rise, up to the next step at ``stop`` or for long.

    A long burst overshoots or sags, and keeps the cells far busier than they were.
    """
    reach, brief = sample.frames_in(_LASTING_S) + 10, sample.frames_in(_BRIEF_S) + 4 * width
    stop = min(stop - width, frame + reach)
    if min(frame, stop - frame) < brief:
        return False
    later = _course(sample, frame, pattern, width, frame + 1, stop)
    earlier = _course(sample, frame, pattern, width, frame - 2 * brief, frame)
    first, rest = (np.quantile(block_means(later[:end], width), 0.3) for end in (brief, 3 * brief))
    low = np.quantile(block_means(later, 3 * width), 0.05)
    if min(first, rest) < 0.7 or max(first, rest) > 1.4 or low < 0.4:
        return False
    return bool(abs(np.quantile(earlier, 0.3)) < 0.35) and _as_busy(sample, frame, stop, width)


def _as_busy(sample: Sample, frame: int, stop: int, width: int) -> bool:
    """Whether the traces on the two sides of a step differ far more than each side wanders."""
    reach = 2 * sample.frames_in(_BRIEF_S) + 8 * width
    sides = sample.values[max(frame - reach, 0) : frame], sample.values[frame + 1 : stop][:reach]
    (low, middle), (later_low, later_middle) = (
        np.quantile(block_means(side, width), [0.1, 0.4], axis=0) for side in sides
    )
    wander = np.maximum(middle - low, later_middle - later_low)
    return bool(np.linalg.norm(later_low - low) > 1.5 * np.linalg.norm(wander))


def _dips(sample: Sample) -> Bools:
    """The frames in which many cells lie far below their resting level, as in a slow jolt."""
    size = sample.frames_in(0.2)
    means, dips = block_means(sample.values, size), np.zeros(len(sample.values), bool)
    window = sample.frames_in(20 / size) + 20
    if len(means) < 2 * window or means.shape[1] < 3:
        return dips
    coarse = [
        np.quantile(means[max(start - window // 2, 0) : start + window // 2], 0.2, axis=0)
        for start in range(0, len(means) + window // 4, window // 4)
    ]
    rests = np.array(coarse)[np.minimum(np.arange(len(means)) // (window // 4), len(coarse) - 2)]
    rests = np.minimum(rests, np.array(coarse)[1:][np.arange(len(means)) // (window // 4)])
    units = np.maximum(spread(np.diff(means, axis=0)), sample.least_change) + 1e-9
    depths = (rests - means) / units
    deep = np.sum(depths > _DIP_SD, axis=1) >= max(3, 0.15 * means.shape[1])
    if np.sum(depths[~ndimage.maximum_filter1d(deep, 9)] > _DIP_SD) > 0.02 * len(deep):
        return dips  # these cells often do so on their own
    for start, stop in stretches(deep):
        depth = depths[:, depths[start:stop].max(axis=0) > _DIP_SD].mean(axis=1)
        first, last = next((a, b) for a, b in stretches((depth > 0.5) | deep) if a <= start < b)
        if first > 0 and last < len(means) and (last - first) * size < _BRIEF_S * sample.fps:
            dips[(first - 1) * size : (last + 1) * size] = True
    return dips


def _trials(sample: Sample, rises: Ints, width: int) -> Ints:
    """The starts of equal trials, if all cells jump up at each and then fade as no transient does."""
    none = np.zeros(0, int)
    if len(rises) < _MIN_TRIALS:
        return none
    times = sample.frames[rises]
    period = float(np.quantile(np.diff(times), 0.4, method="nearest"))
    rounds = np.round(np.diff(times) / period)
    regular = (np.abs(np.diff(times) - rounds * period) <= width + 1) & (rounds > 0)
    if regular.mean() < 0.6 or regular.sum() < _MIN_TRIALS - 1 or period < 8 * width + 16:
        return none
    period = np.diff(times)[regular].sum() / rounds[regular].sum()
    anchor = times[1:][regular][regular.sum() // 2]
    starts = np.arange(anchor % period - period, sample.frames[-1] + period, period).round()
    phase = _phases(sample.frames, starts.astype(int))
    fold = np.bincount(phase, sample.values.mean(axis=1)) / np.maximum(np.bincount(phase), 1)
    fold = fold[: int(period)]
    shift = int(np.argmax(fold - np.roll(fold, 1)))
    fold = np.roll(fold, -shift)
    fold -= fold[-max(len(fold) // 10, 1) :].mean()
    starts = starts.astype(int) + shift
    course = np.append(fold, [0, 0, 0])[_phases(sample.frames, starts - round(period))]
    centred = course - course.mean()
    gains = centred @ sample.values / (centred @ centred + 1e-30)
    fading_s = fold.sum() / max(fold[: width + 1].max(), 1e-9) / sample.fps
    own = sample.values - np.outer(course, gains)
    own_s = usual_decay_s(own, sample.fps)
    at_once = fold[:2].max() - fold[-2:].min() > 0.85 * np.ptp(ndimage.uniform_filter1d(fold, 3))
    in_all = np.mean(gains > np.median(gains) / 4) >= 0.9
    if not (at_once and in_all and have_transients(own, sample)) or fading_s < _SLOWER * own_s:
        return none
    return np.append(starts[0] - round(period), starts)


def _phases(frames: Ints, starts: Ints) -> Ints:
    """For each frame, how many have passed since the last of ``starts``."""
    last = starts[np.searchsorted(starts, frames, "right") - 1]
    return np.minimum(frames - last, np.diff(starts).max())


def remove_bleaching(traces: Floats, sample: Sample, starts: Ints) -> None:
    """Subtract the mean course of a trial from ``traces`` (frames × cells), in place."""
    phase = _phases(sample.frames, starts)
    counts = np.maximum(np.bincount(phase), 1)
    course = (np.bincount(phase, sample.values.mean(axis=1)) / counts)[phase]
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


def level_steps(traces: Floats, steps: Ints, fps: float) -> None:
    """Bring the parts of ``traces`` (frames × cells) between ``steps`` to one level, in place.

    A change of gain scales the noise and the transients, and added light does not. So each part is
    scaled by the power of its brightness that the noise is seen to follow.
    """
    parts = [slice(*ends) for ends in pairwise([0, *steps.tolist(), len(traces)])]
    power = _noise_power(traces[:, :: traces.shape[1] // 32 + 1], parts)
    for trace in traces.T:
        rest = np.concatenate([resting_level(trace[part], fps) for part in parts])
        if np.isfinite(rest).any():
            usual = np.nanmedian(rest)
            bright = np.nanmin(rest) > 0.05 * np.nanmax(trace) > 0
            trace[:] = usual + (trace - rest) * ((usual / rest) ** power if bright else 1)


def _noise_power(traces: Floats, parts: list[slice]) -> float:
    """The slope of ln noise on ln brightness from part to part, between 0 and 1."""
    shared, own = 0.0, 1e-9
    for trace in traces.T:
        pieces = [piece[np.isfinite(piece)] for piece in (trace[part] for part in parts)]
        pieces = [piece for piece in pieces if len(piece) >= 20 and 0 < piece.min() < piece.max()]
        if pieces:
            logs = np.log([(np.median(piece), estimate_noise(piece)) for piece in pieces])
            level, noise = (logs - logs.mean(axis=0)).T
            shared, own = shared + level @ noise, own + level @ level
    return float(np.clip(shared / own, 0, 1))
