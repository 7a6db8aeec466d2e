"""Changes of brightness that many ROIs share all the time: a wandering lamp, ripple, motion.

Each adds one time course to all traces, with a weight for each. So does shared activity. But that
rises faster than it falls, and spikes lift cells unequally, so the cells scatter more while it
rises. Light goes up and down alike, and moves all cells in step. Above all, it moves a cell
that rests, which neither excitation nor inhibition can do.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.model.artefacts import Artefact
from napari_gml.traces.artefacts.sample import (
    TraceSample,
    block_means,
    have_transients,
    resting_level,
    spread,
)

_MIN_CELLS = 6
_MIN_CHANGES = 100
_SCALES_S = (0.0, 0.25, 1.0)  # changes are measured over these times, in an even number of frames
_SLOW_S = 0.6  # over longer times a transient rises and falls alike, so more evidence is needed
_MAX_COURSES = 3  # motion has two directions, and focus one
_CLIP_SD = 2.0  # so that a cell's own transients count for little
_MIN_SHARE, _MIN_SLOW_SHARE = 0.1, 0.35  # of the variance of the cells' changes
_MIN_SIZE_SD = 0.25  # of a typical cell's noise: less gives no events
_MIN_FLOOR_SHIFT = 0.5  # of the shift of the mean: light gives 1, and activity 0
_MAX_SLOW_SKEW = 0.35  # seen more finely, a slow course must not rise steeply and fall gently
_MAX_ASYMMETRY, _MAX_SCATTER = 1.35, 1.2
_BURST_SD, _BURST_S = 4.5, 0.25  # a rise of the time course that is too large to be part of it
_RIPPLE_SHARE = 0.4  # of the power of its changes, at one frequency


@dataclass(frozen=True, eq=False)
class CommonLight:
    """What was found in a sample."""

    weights: Floats  # the sample's cells × time courses
    size: int  # the number of frames over which it shows best


@dataclass(frozen=True)
class _Evidence:
    """How the cells' changes follow one pattern."""

    share: float = 0.0  # of their variance; 0 unless two separate groups of cells agree on it
    asymmetry: float = 1.0  # the changes one way over those the other way
    scatter: float = 1.0  # of the cells about it while it rises, over that while it falls

    def is_light(self, share: float) -> bool:
        return (
            self.share >= share and self.asymmetry < _MAX_ASYMMETRY and self.scatter < _MAX_SCATTER
        )


def find_common_light(sample: TraceSample) -> CommonLight | None:
    """The principal components of the traces' changes that no activity can explain."""
    if sample.values.shape[1] < _MIN_CELLS or len(sample.values) < 40 * sample.frames_in(_BURST_S):
        return None
    best, found, bursting = 0.0, None, False
    for size in sorted({2 * sample.frames_in(scale / 2) for scale in _SCALES_S}):
        slow = size > _SLOW_S * sample.fps
        if len(sample.values) < 2 * _MIN_CHANGES * size or (slow and bursting):
            break
        all_changes, quiet, units = _changes(sample, size)
        changes = all_changes[quiet]
        clipped = np.clip(changes - np.median(changes, axis=0), -_CLIP_SD, _CLIP_SD)
        patterns = np.linalg.eigh(clipped.T @ clipped)[1].T[::-1][:_MAX_COURSES]
        evidence = [
            _evidence(changes if slow else all_changes, changes, clipped, pattern, units)
            for pattern in patterns
        ]
        bursting |= evidence[0].share > 0 and not evidence[0].is_light(0)
        if not any(each.is_light(_MIN_SLOW_SHARE if slow else _MIN_SHARE) for each in evidence):
            continue
        weights = patterns[[each.is_light(_MIN_SHARE / 3) for each in evidence]].T * units[:, None]
        weights = weights[:, _floor_shifts(sample, weights) > _MIN_FLOOR_SHIFT]
        if not weights.size:
            continue
        if slow:  # cells that fire too fast to rest follow a shared drive just as smoothly
            own = sample.values - sample.values @ np.linalg.pinv(weights).T @ weights.T
            sawtooth = _skew(sample.values @ weights, sample) > _MAX_SLOW_SKEW
            if sawtooth or not have_transients(own, sample):
                continue
        # The scale that shows the most courses, and then the first that shows them clearly.
        score = weights.shape[1] + min(max(each.share for each in evidence), 0.5)
        if score > best:
            best, found = score, CommonLight(weights, size)
    return found


def _changes(sample: TraceSample, size: int) -> tuple[Floats, Bools, Floats]:
    """Changes from one mean of ``size`` frames to the next, in each cell's usual SDs.

    Also which of them lie in the less active half of the time, and those SDs.
    """
    means = block_means(sample.values[: 6000 * size], size)
    slow = ndimage.uniform_filter1d(means, sample.frames_in(25 / size) + 4, axis=0)
    activity = np.mean((means - slow) / (means.std(axis=0) + 1e-9), axis=1)
    activity = activity[1:] + activity[:-1]
    changes, quiet = np.diff(means, axis=0), activity <= np.median(activity)
    units = np.maximum(spread(changes[quiet]), sample.least_change) + 1e-9
    return changes / units, quiet, units


def _floor_shifts(sample: TraceSample, weights: Floats) -> Floats:
    """For each course, the shift that it gives the cells' lowest values, over that of their means.

    Other cells make a cell fire more or less often, but never take it below its resting level. Each
    cell is judged by the course as the others show it.
    """
    values = sample.values[:20_000].astype(float)
    level = values - ndimage.uniform_filter1d(values, sample.frames_in(25) + 4, axis=0)
    third, shifts = len(level) // 3, []
    for cell, trace in enumerate(level.T):
        others = weights * (np.arange(len(weights)) != cell)[:, None]
        order = np.argsort(level @ np.linalg.pinv(others).T, axis=0)
        sides = trace[np.array([order[:third], order[-third:]])]
        shifts.append(np.diff([np.quantile(sides, 0.05, axis=1), sides.mean(axis=1)], axis=1)[:, 0])
    floors, means = np.moveaxis(np.array(shifts), 1, 0)
    return np.asarray(np.sum(floors * means, axis=0) / (np.sum(means**2, axis=0) + 1e-30))


def _asymmetry(changes: Floats) -> float:
    down, up = np.quantile(changes, [[0.07, 0.2], [0.93, 0.8]]) * [[-1], [1]]
    return float(np.max(np.maximum(down, up) / np.maximum(np.minimum(down, up), 1e-9)))


def _evidence(
    all_changes: Floats, changes: Floats, clipped: Floats, pattern: Floats, units: Floats
) -> _Evidence:
    """``changes`` are those of the quiet times, and ``clipped`` the same within `_CLIP_SD`."""
    pattern = pattern * np.sign(pattern @ np.abs(pattern))
    course, order = changes @ pattern, np.argsort(np.abs(pattern))
    # Two modules that burst in turn also give weights of both signs, but do not mirror each other.
    mixed = np.sum(pattern[pattern < 0] ** 2) > 0.15
    groups = (pattern > 0, pattern < 0) if mixed else (order[::2], order[1::2])
    one, other = (
        clipped[:, cells] @ pattern[cells] / (np.linalg.norm(pattern[cells]) + 1e-9)
        for cells in groups
    )
    both, between = spread(one + other) ** 2, spread(one - other) ** 2
    by_chance = max(
        0.25 if mixed else 0.35,
        1.2 * np.sqrt(len(pattern) / len(changes)) + 2 / np.sqrt(len(changes)),
    )
    if (
        both - between <= by_chance * (both + between)
        or 1 / np.sum(pattern**4) < (0.3 if mixed else 0.45) * len(pattern)  # a few cells only
        or spread(course) * np.median(np.abs(pattern) * units) < _MIN_SIZE_SD
    ):
        return _Evidence()
    rest = changes - np.outer(course, pattern)
    rest = np.minimum(((rest - np.median(rest, axis=0)) / (spread(rest) + 1e-9)) ** 2, 9)
    # Each group's scatter is ranked by the other's course, which its own spikes do not lift.
    scatter = rest[:, groups[0]].sum(axis=1)[np.argsort(other)]
    scatter += rest[:, groups[1]].sum(axis=1)[np.argsort(one)]
    quarter = len(scatter) // 4
    return _Evidence(
        float((both - between) / len(pattern)),
        # Choosing the quiet times favours one phase of a travelling wave.
        min(_asymmetry(course), _asymmetry(all_changes @ pattern)),
        float(scatter[-quarter:].mean() / (scatter[:quarter].mean() + 1e-9)),
    )


def remove_common_light(
    traces: Floats, sample: TraceSample, light: CommonLight, correct: bool
) -> Artefact:
    """Name the light and, if ``correct``, subtract it from ``traces`` (frames × cells) in place."""
    frequency, courses = _ripple(sample.values @ light.weights[:, 0], light.size)
    bursts = np.zeros(len(courses), bool)
    if not frequency:
        courses, bursts = _time_courses(sample, light)
    weights = np.array([_weights(each, courses, ~bursts, light.size) for each in sample.values.T])
    one_way = abs(light.weights[:, 0].sum()) > 0.8 * np.abs(light.weights[:, 0]).sum()
    if frequency:
        kind, remedy = "Ripple", "Check the lamp, the perfusion pump and the room's light."
        cause = f"The brightness of many ROIs ripples at {frequency * sample.fps:.2g} Hz."
    elif one_way:
        kind, remedy = "Common light", "Check that the lamp is steady, and shield the rig."
        cause = "All ROIs brighten and dim together, as when the lamp wanders or flickers."
    else:
        kind, remedy = "Motion", "Correct the movie's motion (--motion-correction)."
        cause = "Some ROIs brighten whenever others dim, as when the image moves."
    # Where the cells show nothing else, it may be their own rhythm after all.
    if not correct or not have_transients(sample.values - courses @ weights.T, sample):
        message = f"{cause} It was left in, and can fake events and links. {remedy}"
        return Artefact(kind, message, corrected=False, fakes_links=True)
    for trace in traces.T:
        trace[sample.frames] -= courses @ _weights(
            trace[sample.frames], courses, ~bursts, light.size
        )
    partly = bursts.mean() > 0.1 or (not frequency and _skew(courses, sample) > 0.25)
    done = "It was subtracted" + (
        ", but cannot be told from bursts, so it can still fake links" * bool(partly)
    )
    return Artefact(kind, f"{cause} {done}. {remedy}", corrected=True, fakes_links=bool(partly))


def _time_courses(sample: TraceSample, light: CommonLight) -> tuple[Floats, Bools]:
    """Frames × courses, from the cells that rest in each frame; and the bursts, when none does."""
    values, weights, fps = sample.values.astype(float), light.weights, sample.fps
    level = values - ndimage.uniform_filter1d(values, sample.frames_in(25) + 4, axis=0)
    courses = level @ np.linalg.pinv(weights).T
    bursts = _bursts(np.median(values, axis=1), sample)
    courses = _bridged(courses, bursts)
    for done in range(6):
        if done % 2 == 0:
            weights = np.array([_weights(each, courses, ~bursts, light.size) for each in values.T])
            own = values - courses @ weights.T
            level = values - np.transpose([resting_level(trace, fps) for trace in own.T])
        own = ndimage.uniform_filter1d(level - courses @ weights.T, sample.frames_in(0.25) | 1, 0)
        resting = 1 / (1 + np.maximum(own, 0) ** 4)  # a weight; `own` is in SDs of the noise
        products = np.einsum("ci,cj->cij", weights, weights).reshape(len(weights), -1)
        normal = (resting @ products).reshape(len(level), *2 * [weights.shape[1]])
        normal += np.eye(weights.shape[1]) * (1e-9 * np.mean(weights**2) + 1e-30)
        courses = np.linalg.solve(normal, ((resting * level) @ weights)[..., None])[..., 0]
        courses = _bridged(courses, bursts)
    return courses, bursts


def _bursts(middle: Floats, sample: TraceSample) -> Bools:
    """From each outsized rise of the median trace until that is back where it was."""
    lag, bursts = sample.frames_in(_BURST_S), np.zeros(len(middle), bool)
    rises, longest = middle[lag:] - middle[:-lag], sample.frames_in(10)
    usual = spread(rises)
    for start in np.flatnonzero(rises > _BURST_SD * usual).tolist():
        if not bursts[start + lag]:
            back = middle[start + lag : start + lag + longest] < middle[start] + usual
            bursts[start : start + lag + (np.argmax(back) if back.any() else longest) + 1] = True
    return bursts if bursts.mean() < 0.9 else np.zeros_like(bursts)


def _bridged(courses: Floats, bursts: Bools) -> Floats:
    frames = np.arange(len(courses))
    return np.transpose([np.interp(frames, frames[~bursts], each[~bursts]) for each in courses.T])


def _weights(trace: Floats, courses: Floats, usable: Bools, size: int) -> Floats:
    """Regress a trace's changes on those of the courses, with little weight on its transients."""
    target = np.diff(block_means(np.where(usable, trace, np.nan), size))
    known = np.isfinite(target)
    target, changes = target[known], np.diff(block_means(courses, size), axis=0)[known]
    weights: Floats = np.zeros(courses.shape[1])
    trust: Floats = np.ones(len(target))
    for _ in range(4 if len(target) >= _MIN_CHANGES and np.ptp(target) else 0):
        weights = np.linalg.lstsq((changes.T * trust) @ changes, (changes.T * trust) @ target)[0]
        miss = target - changes @ weights
        trust = 1 / (1 + (miss / (2 * np.abs(miss).mean() + 1e-300)) ** 4)
    return weights


def _skew(courses: Floats, sample: TraceSample) -> float:
    """From 0 to 1: how much the courses change more steeply one way, as when they hold bursts."""
    changes = np.diff(block_means(courses, sample.frames_in(_BURST_S)), axis=0)
    return float(np.max(np.abs(np.sum(changes**3, axis=0)) / np.sum(np.abs(changes) ** 3, axis=0)))


def _ripple(course: Floats, size: int) -> tuple[float, Floats]:
    """The frequency in cycles per frame, and the wave in two phases (frames × 2).

    The frequency is 0 unless much of the power lies there.
    """
    changes = course[size:] - course[:-size]
    changes = np.clip(changes, *np.quantile(changes, [0.05, 0.95]))
    frequencies, power = signal.welch(changes, nperseg=min(len(changes), 64 * size + 256))
    peak = int(np.argmax(power))
    if peak < 4 or power[peak - 2 : peak + 3].sum() < _RIPPLE_SHARE * power.sum():
        return 0.0, np.zeros((len(course), 2))
    # A Wiener filter around the peak follows a frequency that drifts.
    length = fft.next_fast_len(2 * len(course))
    spectrum = fft.fft(signal.detrend(course), length)
    power = ndimage.uniform_filter1d(np.abs(spectrum) ** 2, 5)
    near = np.abs(fft.fftfreq(length) / frequencies[peak] - 1) < 0.3
    gain = near * np.maximum(1 - 3 * np.median(power[near]) / np.maximum(power, 1e-30), 0)
    wave = fft.ifft(spectrum * gain)[: len(course)]
    return float(frequencies[peak]), np.column_stack([wave.real, wave.imag])
