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
    TraceSample,
    block_means,
    resting_level,
    spread,
    stretches,
)
from napari_gml.traces.artefacts.trials import trial_starts
from napari_gml.traces.deconvolution import estimate_noise

_WIDTHS_S = (0.1, 0.3)  # levels are compared over this long on each side; the longer sees fainter
_CLIP_SD = 4.0  # so that no single cell decides
_SUDDEN = 0.25  # of a jump: the most that the traces may move the same way just before and after
_FAINT, _MIN_CLEAR = 0.7, 4  # beside this many clear jumps, fainter ones count too
_QUICKEST_DECAY = 1.3  # times the usual rate
_BRIEF_S = 5.0  # what comes back within this time is left out, and what does not is a step
_LULL = 2.0  # the steepest rise out of a dip, over the steepest fall into it
_LASTING_S = 60.0  # a rise that holds this long is no burst


@dataclass(frozen=True, eq=False)
class Jumps:
    """Positions are in the sample's frames."""

    steps: Ints  # the frame in which the level changes for good
    brief: Bools  # per frame: it is part of a flash or a jolt
    brighter: bool  # in those frames all ROIs are brighter, as under a light
    trials: Ints  # the first frame of each trial, in the recording, if bleaching recovers


def find_jumps(sample: TraceSample) -> Jumps:
    """Find the sudden changes, and sort them by what follows."""
    values = sample.values
    joins = ndimage.maximum_filter1d(np.diff(sample.frames, prepend=sample.frames[0]) > 1, 3)
    brief, steps, trials = np.zeros(len(values), bool), [], np.zeros(0, int)
    taken = brief.copy()
    for width in sorted({sample.frames_in(each) for each in _WIDTHS_S}):
        if len(values) < 10 * width:
            continue
        changes, beyond_decay, units = _changes(sample, width)
        falls = _sudden(-changes, -beyond_decay, width, sample, falling=True)
        for frame in falls[~taken[falls]].tolist():
            start, stop = _extent(sample, frame, changes[frame] / units, width)
            if start == stop:
                inside = min(frame, len(values) - frame) > 4 * width + 4
                steps += [frame] * (inside and _as_busy(sample, frame, len(values), width))
            elif not joins[frame - width : frame + width].any() and not (
                start < frame and _could_be_burst(sample, start, frame, changes[frame], width)
            ):
                brief[max(start - 1, 0) : stop + 1] = True
        taken[steps] = True
        taken = ndimage.maximum_filter1d(taken | brief, 4 * width + 1)
        rises = _sudden(changes, changes, width, sample, falling=False)
        rises = rises[~taken[rises]]
        for frame in rises[::-1].tolist():
            stop = min([step for step in steps if step > frame], default=len(values))
            if _lasts(sample, frame, stop, changes[frame] / units, width):
                steps.append(frame)
                taken[max(frame - 4 * width, 0) : frame + 4 * width] = True
        if not len(trials):
            trials = trial_starts(sample, rises[~taken[rises]], width)
        for frame in _two_way_steps(sample, changes, units, taken):
            steps.append(frame)
            taken[max(frame - 4 * width, 0) : frame + 4 * width] = True
    if not steps and not len(trials):
        brief |= _dips(sample)
    raised = values[brief].mean(axis=0) - values[~brief].mean(axis=0) if _some(brief) else [0]
    return Jumps(
        np.unique(np.array(steps, int)), brief, bool(np.mean(np.greater(raised, 0)) > 0.9), trials
    )


def _some(chosen: Bools) -> bool:
    return bool(chosen.any() and not chosen.all())


def _changes(sample: TraceSample, width: int) -> tuple[Floats, Floats, Floats]:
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


def _sudden(
    changes: Floats, unexplained: Floats, width: int, sample: TraceSample, *, falling: bool
) -> Ints:
    """The frames in which many cells go up, far more than in the frames around.

    Only what is ``unexplained`` by decay counts. To find falls, both arrays come negated.
    """
    cells, shift = changes.shape[1], width + 1
    up, clipped = np.maximum(changes, 0), np.clip(unexplained, 0, _CLIP_SD)
    size, votes = (np.einsum("tc,tc->t", each, each) for each in (up, clipped))
    # For noise, the votes have the mean cells / 2 and the SD 1.1 √cells. It may change in time.
    usual = ndimage.median_filter(votes, min(sample.frames_in(10) + 20, 400), mode="reflect")
    votes = (votes / np.maximum(2 * usual / cells, 1) - cells / 2) / (9 * np.sqrt(cells) + 10)
    size *= votes > _FAINT
    frames = np.flatnonzero((size > 0) & (size == ndimage.maximum_filter1d(size, 2 * shift + 1)))
    frames = frames[(frames >= shift) & (frames < len(changes) - 2 * shift - 2)]
    before, now, after, later = (
        np.sum(changes[frames + shifts * shift] * clipped[frames], axis=1)
        for shifts in range(-1, 3)
    )
    going_on = np.maximum(before, after)
    if falling:  # a decay that the next burst cuts short is not over; a flash is
        going_on = np.max([going_on, -after, later], axis=0)
    frames = frames[going_on < _SUDDEN * now]
    clear = votes[frames] > 1
    return frames if clear.sum() >= _MIN_CLEAR else frames[clear]


def _course(
    sample: TraceSample, frame: int, pattern: Floats, width: int, start: int, stop: int
) -> Floats:
    """The traces from ``start`` to ``stop`` along ``pattern``: 0 before the jump, and 1 after."""
    values = sample.values
    before = values[frame - width : frame].mean(axis=0) @ pattern
    after = values[frame + 1 : frame + 1 + width].mean(axis=0) @ pattern
    return (values[max(start, 0) : stop] @ pattern - before) / (after - before)


def _extent(sample: TraceSample, frame: int, pattern: Floats, width: int) -> tuple[int, int]:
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


def _could_be_burst(
    sample: TraceSample, start: int, frame: int, change: Floats, width: int
) -> bool:
    """Whether the bright stretch from ``start`` to the fall at ``frame`` ends in a quick decay."""
    if np.sum(np.maximum(change, 0) ** 2) > 0.2 * np.sum(change**2):  # others were darker
        return False
    flash = frame - start <= 3 * width + 1
    if flash and sample.decay_s * sample.fps < 2.5:
        return True
    course = sample.values[frame - width : frame + width + 5] @ np.clip(-change, 0, _CLIP_SD)
    falls = course[:-2] - course[2:]
    steepest = int(np.argmax(falls[:-2]))
    return bool(falls[steepest + 2] > (0.2 if flash else 0.35) * falls[steepest])


def _lasts(sample: TraceSample, frame: int, stop: int, pattern: Floats, width: int) -> bool:
    """Whether the level holds after a rise, up to the next step at ``stop`` or for long.

    A long burst overshoots or sags, and keeps the cells far busier than they were. Bursts in
    quick succession hold the level up too, but it sinks in any lull, and a resting level cannot.
    """
    reach, brief = sample.frames_in(_LASTING_S) + 10, sample.frames_in(_BRIEF_S) + 4 * width
    least = 3 * brief if stop == len(sample.values) else brief  # no fall vouches for it
    stop = min(stop - width, frame + reach)
    if frame < brief or stop - frame < least:
        return False
    later = _course(sample, frame, pattern, width, frame + 1, stop)
    earlier = _course(sample, frame, pattern, width, frame - 2 * brief, frame)
    first, rest = (np.quantile(block_means(later[:end], width), 0.3) for end in (brief, 3 * brief))
    low = block_means(later, max(width, sample.frames_in(_WIDTHS_S[-1]))).min()
    if min(first, rest) < 0.7 or max(first, rest) > 1.4 or low < 0.5:
        return False
    return bool(abs(np.quantile(earlier, 0.3)) < 0.35) and _as_busy(sample, frame, stop, width)


def _as_busy(sample: TraceSample, frame: int, stop: int, width: int) -> bool:
    """Whether the traces on the two sides of a step differ far more than each side wanders."""
    reach = 2 * sample.frames_in(_BRIEF_S) + 8 * width
    sides = sample.values[max(frame - reach, 0) : frame], sample.values[frame + 1 : stop][:reach]
    (low, middle), (later_low, later_middle) = (
        np.quantile(block_means(side, width), [0.1, 0.4], axis=0) for side in sides
    )
    wander = np.maximum(middle - low, later_middle - later_low)
    return bool(np.linalg.norm(later_low - low) > 1.5 * np.linalg.norm(wander))


def _two_way_steps(sample: TraceSample, changes: Floats, units: Floats, taken: Bools) -> list[int]:
    """Faint steps after which some cells rest higher and others lower, unlike any activity."""
    cells, reach = changes.shape[1], 2 * sample.frames_in(_BRIEF_S) + 20
    size, found = sample.frames_in(0.25), []
    up, down = (np.sum(np.clip(way * changes, 0, _CLIP_SD) ** 2, axis=1) for way in (1, -1))
    votes = np.minimum(up, down) * ~ndimage.maximum_filter1d(taken, reach)
    brief_transients = sample.decay_s < _BRIEF_S / 2  # or else each cell has steps of its own
    votes[:reach] = votes[-reach:] = 0
    peaks = (votes > cells / 2 + 2 * np.sqrt(cells)) & (
        votes == ndimage.maximum_filter1d(votes, reach)
    )
    for frame in np.flatnonzero(peaks).tolist() if cells >= 8 and brief_transients else ():
        (low, middle), (later_low, later_middle) = (
            np.quantile(
                block_means(sample.values[start : start + reach], size), [0.1, 0.35], axis=0
            )
            for start in (frame - reach, frame)
        )
        change = (later_low + later_middle - low - middle) / 2
        wander = np.maximum(np.maximum(middle - low, later_middle - later_low), sample.least_change)
        moved = min(np.mean(change > 2 * wander), np.mean(change < -2 * wander))
        at_once = np.clip(changes[frame], -_CLIP_SD, _CLIP_SD) * units
        if moved >= 0.2 and at_once @ change > 0.6 * np.linalg.norm(at_once) * np.linalg.norm(
            change
        ):
            found.append(frame)
    return found


def _dips(sample: TraceSample) -> Bools:
    """The frames in which many cells lie far below their resting level, as in a slow jolt."""
    size = sample.frames_in(0.25)
    means, dips = block_means(sample.values, size), np.zeros(len(sample.values), bool)
    hop, cells = sample.frames_in(5 / size) + 5, means.shape[1]
    if len(means) < 8 * hop or cells < 3:
        return dips
    # The lower of the levels before and after, so that the foot of a step is no dip.
    windows = np.lib.stride_tricks.sliding_window_view(means, 3 * hop, axis=0)[::hop]
    lows, rests = np.quantile(windows, [0.2, 0.45], axis=2)
    place = np.arange(len(means)) // hop
    before, after = np.clip([place - 3, place + 1], 0, len(lows) - 1)
    # Cells that seldom rest sink in every lull, so their unit is wider.
    units = np.maximum(np.median(rests - lows, axis=0) / 0.7, sample.least_change)
    units = np.maximum(units, 1 / np.sqrt(size))
    depths = np.clip((np.minimum(lows[before], lows[after]) - means) / units, 0, _CLIP_SD) ** 2
    votes = depths.sum(axis=1)
    apart = sum(np.roll(each, 37 * hop * cell + cell) for cell, each in enumerate(depths.T))
    deep = votes > max(5 * np.sqrt(cells) + 12, 1.8 * np.max(apart))
    for start, stop in stretches(deep | (votes > np.median(votes) + 2 * np.sqrt(cells))):
        brief = start > 0 and stop < len(means) and (stop - start) * size < _BRIEF_S * sample.fps
        if brief and deep[start:stop].any() and not _is_lull(means, depths, start, stop):
            dips[(start - 1) * size : (stop + 1) * size] = True
    return dips


def _is_lull(means: Floats, depths: Floats, start: int, stop: int) -> bool:
    """Whether the cells sink slowly into a dip and leap out of it, as between two bursts."""
    changes = np.diff(means[max(start - 2, 0) : stop + 2] @ depths[start:stop].sum(axis=0))
    return bool(changes.max() > -_LULL * changes.min())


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
