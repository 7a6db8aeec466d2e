"""The few traces that artefacts are looked for in, and the measures that all tests share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import some_of
from napari_gml.traces.baseline import running_baseline
from napari_gml.traces.deconvolution import estimate_decay, estimate_noise, pool_decays

MIN_FRAMES = 50  # fewer show no pattern
REST_WINDOW_S = 25.0
_CELLS = 64  # what is common to all cells shows in this many
_IQR_TO_SD = 1.349
_LEAST_CHANGE = 0.02  # of a trace's range: less gives no event, however small the noise is


@dataclass(frozen=True, eq=False)
class TraceSample:
    """Evenly chosen traces that vary, with the gaps of the recording cut out."""

    values: Floats  # kept frames × chosen cells, less their medians, in SDs of their noise
    frames: Ints  # the number of each kept frame in the recording
    fps: float

    @cached_property
    def least_change(self) -> Floats:
        """Per cell, the smallest change that matters beside its transients."""
        some = self.values[:: len(self.values) // 4000 + 1]
        return _LEAST_CHANGE * np.ptp(np.quantile(some, [0.002, 0.998], axis=0), axis=0)

    @cached_property
    def own(self) -> Floats:
        """The values without what follows their mean over the cells."""
        common = self.values.mean(axis=1) - self.values.mean()
        return self.values - np.outer(common, common @ self.values / (common @ common + 1e-30))

    @cached_property
    def decay_s(self) -> float:
        """The usual decay time of a transient. Flashes that all cells share do not shorten it."""
        both = (self.values, self.own) if have_transients(self.own, self) else (self.values,)
        return max(usual_decay_s(each, self.fps, unknown=0) for each in both) or 1.0

    def frames_in(self, seconds: float) -> int:
        """The nearest number of frames, and at least one."""
        return max(1, round(seconds * self.fps))


def sample_of(traces: Floats, fps: float) -> TraceSample | None:
    """A sample of ``traces`` (frames × cells); None if too little of them has values that vary."""
    some = traces[:: len(traces) // 500 + 1]
    usable = np.flatnonzero(np.fmax.reduce(some, axis=0) > np.fmin.reduce(some, axis=0))
    if not len(usable):
        return None
    chosen = traces.T[usable[np.linspace(0, len(usable) - 1, min(len(usable), _CELLS)).astype(int)]]
    frames = np.flatnonzero(np.isfinite(chosen).mean(axis=0) > 0.5)
    columns = []
    for trace in chosen[:, frames] if len(frames) >= MIN_FRAMES else ():
        known = np.isfinite(trace)
        if known.mean() > 0.5 and np.ptp(trace[known]) > 0:
            whole = trace if known.all() else np.interp(frames, frames[known], trace[known])
            columns.append((whole - np.median(whole)) / estimate_noise(whole))
    return TraceSample(np.array(columns, np.float32).T, frames, fps) if columns else None


def usual_decay_s(values: Floats, fps: float, unknown: float = 1.0) -> float:
    """The median decay time of traces (frames × cells) that are in SDs of their noise.

    It is ``unknown`` if no trace shows a decay.
    """
    traces = values[:20_000, :: values.shape[1] // 16 + 1].T.astype(float)
    decays = [estimate_decay(each - resting_level(each, fps), fps, 1.0) for each in traces]
    seconds, errors = np.transpose(decays)
    return float(np.median(pool_decays(seconds, errors))) if np.isfinite(seconds).any() else unknown


def have_transients(values: Floats, sample: TraceSample) -> bool:
    """Whether a good share of traces (frames × cells) have rises that stand out, unlike falls."""
    size = sample.frames_in(0.25)
    changes = np.diff(block_means(values[: 8000 * size], size), axis=0)
    if len(changes) < 40:
        return False
    changes = (changes - np.median(changes, axis=0)) / (spread(changes) + 1e-6)
    cubes = np.sort(changes, axis=0)[4:-4] ** 3  # one step is no transient
    weight = np.abs(cubes).mean(axis=0)  # 1.6 for noise
    return bool(np.mean((cubes.mean(axis=0) > 0.25 * weight) & (weight > 2)) >= 0.25)


def resting_level(trace: Floats, fps: float) -> Floats:
    """The baseline of one trace, which may have gaps, or be too short or flat to fit."""
    known = trace[np.isfinite(trace)]
    if len(known) < 10 or np.ptp(known) == 0:
        return np.full(len(trace), np.median(known) if len(known) else np.nan)
    return running_baseline(trace.astype(float), REST_WINDOW_S * fps, estimate_noise(trace))


def block_means(values: Floats, size: int) -> Floats:
    """Means of ``size`` frames at a time, along the first axis."""
    stop = len(values) // size * size
    return np.asarray(sum(values[offset:stop:size] for offset in range(size))) / size


def spread(values: Floats) -> Floats:
    """The SD along the first axis, as the middle half of the values gives it."""
    low, high = np.quantile(values[:: len(values) // 4000 + 1], [0.25, 0.75], axis=0)
    return (high - low) / _IQR_TO_SD


def stretches(chosen: Bools) -> Ints:
    """The start and the stop of each run of true values, as runs × 2."""
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)


def at_times(times_s: Floats) -> str:
    """Such as "at 30, 60.5 s"."""
    return f"at {some_of([f'{round(float(time), 1):g}' for time in times_s], 6)} s".replace(
        " more s", " more times"
    )
