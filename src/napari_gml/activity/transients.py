"""Calcium transients: each rise and fall of dF/F counts once, however many spikes it holds."""

import numpy as np
from scipy import ndimage
from scipy.signal import find_peaks

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.text import counted
from napari_gml.activity.analysed import analysed_cells, valid_frames
from napari_gml.model.analysis import Analysis
from napari_gml.model.measurements import Transients
from napari_gml.settings import EventSettings
from napari_gml.traces.kinetics import kinetics_of

_SMOOTHING_DECAYS = 0.3  # a mean over this part of the decay time keeps most of a transient
_EXTRA_SD = 2.0  # beyond the trigger's: a peak is measured from a trough, which is noisy too
_CLEAR_SD = 7.0  # of a wandering trace: its largest waves do not reach this
_LEAST_DIP = 0.15  # of a peak's height; a shallower dip does not end a transient
_LEAST_HEIGHT = 0.03  # of a trace's range: even a trace with no noise is not flat at rest
_PRECISION = 0.04  # each transient is smoothed until its noise is this share of its amplitude
_LONGEST_S = 120.0  # a peak's troughs are sought within this time around it
_BRIDGED_FRAMES = 2  # a longer gap may hide an onset


def find_transients(analysis: Analysis) -> Transients | None:
    """Find the calcium transients of every analysed trace, and measure each one.

    A trace that wanders with no single transients, as neuropil does, gets none and has no rate.

    Parameters
    ----------
    analysis
        With ``signals``. The least height of a transient follows its on threshold for events.

    Returns
    -------
    Transients or None
        Per transient, its cell, its amplitude in dF/F, and its onset, rise time and width in
        seconds. None if there are no traces.
    """
    signals = analysis.signals
    if signals is None:
        return None
    fps, valid, analysed = signals.fps, valid_frames(analysis), analysed_cells(analysis)
    dense = kinetics_of(signals).dense if analysed.any() else analysed
    trigger = analysis.settings.events
    least_sd = (trigger if trigger.threshold_scale == "noise" else EventSettings()).high_threshold
    least_sd += _EXTRA_SD

    def of_cell(cell: int) -> tuple[Floats, int]:
        trace = np.where(valid, signals.dff[:, cell], np.nan).astype(float)
        span = int(_SMOOTHING_DECAYS * signals.decay_s[cell] * fps) | 1
        found = _transients(trace, float(signals.noise[cell]), span, least_sd, fps, dense[cell])
        return found, int(np.count_nonzero(~np.isnan(trace)))

    cells = np.flatnonzero(analysed)
    results = parallel_map(of_cell, cells.tolist())
    counts, analysed_s = np.zeros(len(analysed), int), np.zeros(len(analysed))
    counts[cells] = [len(found) for found, _ in results]
    analysed_s[cells] = [frames / fps for _, frames in results]
    wandering = analysed & dense & (counts == 0)
    onset, amplitude, rise, width, interval = np.vstack(
        [np.zeros((0, 5)), *(found for found, _ in results)]
    ).T.copy()
    return Transients(
        np.arange(len(counts)).repeat(counts),
        onset / fps,
        amplitude,
        rise / fps,
        width / fps,
        ~wandering & (analysed_s > 0),
        interval / fps,
        analysed_s,
        _described(least_sd, wandering),
    )


def _transients(
    trace: Floats, noise: float, span: int, least_sd: float, fps: float, wanders: bool
) -> Floats:
    """Transients × (onset, amplitude, rise, width, time since the last onset), in frames."""
    known = ~np.isnan(trace)
    if known.sum() <= span:
        return np.zeros((0, 5))
    in_gap = ~known
    if in_gap.any():
        trace = np.interp(np.arange(len(trace)), np.flatnonzero(known), trace[known])
        in_gap = ndimage.binary_opening(in_gap, np.ones(_BRIDGED_FRAMES + 1))
    hidden = np.cumsum(in_gap)
    smooth = ndimage.uniform_filter1d(trace, span)
    below = smooth[known & (smooth < 0)]  # only noise goes below the baseline, slow noise too
    smooth_noise = max(noise / np.sqrt(span), np.sqrt(below @ below / max(len(below), 1)))
    if wanders:  # then only what stands out from the wandering is a transient
        low, usual, high = np.quantile(smooth[known], [0.16, 0.5, 0.84])
        smooth_noise = max(smooth_noise, (high - low) / 2)
        if smooth.max() - usual < _CLEAR_SD * smooth_noise:
            return np.zeros((0, 5))
    least = max(least_sd * smooth_noise, _LEAST_HEIGHT * np.quantile(smooth[::span], 0.999))
    reach = max(8, int(_LONGEST_S * fps))
    peaks, shape = find_peaks(
        np.r_[smooth, 0],  # the end of the recording may cut off a transient's fall
        least,
        prominence=least,
        wlen=reach,
        plateau_size=(1, reach // 2),  # a longer flat top is a gap
    )
    peaks = peaks[shape["prominences"] >= _LEAST_DIP * shape["peak_heights"]]
    found = _shapes(np.r_[0, np.cumsum(trace)], smooth, hidden, peaks, noise, span)
    found = found[~np.isnan(found[:, 0])]
    intervals = np.diff(found[:, 0], prepend=np.nan)
    missed = np.diff(hidden[found[:, 0].astype(int)], prepend=0)
    return np.c_[found, np.where(missed > 0.1 * intervals, np.nan, intervals)]


@kernel
def _shapes(
    sums: Floats, smooth: Floats, hidden: Ints, peaks: Ints, noise: float, span: int
) -> Floats:
    """Peaks × (onset, amplitude, rise, width), in frames; NaN for a rise that was not seen.

    ``sums`` is the running sum of the trace from 0, and ``hidden`` counts the frames in long gaps.
    """
    found = np.full((len(peaks), 4), np.nan)
    for index in range(len(peaks)):
        peak = peaks[index]
        first = peaks[index - 1] if index else 0
        last = peaks[index + 1] if index + 1 < len(peaks) else len(smooth) - 1
        # Its foot is the lowest point shortly before the rise, which may lie on an earlier tail.
        foot = max(smooth[first : peak + 1].min(), 0.0)
        middle = _crossing(sums, span // 2, peak, first, (smooth[peak] + foot) / 2)
        if np.isnan(middle):
            continue
        start = max(first, int(middle - 2 * (peak - middle)) - span)
        foot = max(smooth[start : peak + 1].min(), 0.0)
        reach = min(int((noise / (_PRECISION * (smooth[peak] - foot))) ** 2 / 2), span // 2)
        top = peak
        for frame in range(max(peak - span // 2, first), min(peak + span // 2, last) + 1):
            if _mean_around(sums, reach, frame) > _mean_around(sums, reach, top):
                top = frame
        amplitude = _mean_around(sums, reach, top) - foot
        onset = _crossing(sums, reach, top, first, foot + 0.1 * amplitude)
        if np.isnan(onset) or hidden[top] > hidden[max(int(onset) - 1, 0)]:
            continue
        half_up = _crossing(sums, reach, top, first, foot + 0.5 * amplitude)
        half_down = _crossing(sums, reach, top, last, foot + 0.5 * amplitude)
        nearly_up = _crossing(sums, reach, int(half_up), top, foot + 0.9 * amplitude)
        found[index, 0], found[index, 1], found[index, 2] = onset, amplitude, nearly_up - onset
        if not np.isnan(half_down) and hidden[int(half_down)] == hidden[top]:
            found[index, 3] = half_down - half_up
    return found


@kernel
def _mean_around(sums: Floats, reach: int, frame: int) -> float:
    """The mean within ``reach`` frames of ``frame``, from the trace's running ``sums``."""
    start, stop = max(frame - reach, 0), min(frame + reach + 1, len(sums) - 1)
    return float((sums[stop] - sums[start]) / (stop - start))


@kernel
def _crossing(sums: Floats, reach: int, start: int, end: int, level: float) -> float:
    """Where the smoothed trace first crosses ``level`` from ``start`` towards ``end``, or NaN."""
    step = 1 if end > start else -1
    before = _mean_around(sums, reach, start) - level
    for frame in range(start + step, end + step, step):
        now = _mean_around(sums, reach, frame) - level
        if (now > 0) != (before > 0):
            return frame - step * now / (now - before)
        before = now
    return np.nan


def _described(least_sd: float, wandering: Bools) -> tuple[str, ...]:
    found = (
        f"Transients were peaks of the smoothed dF/F that stood {least_sd:g} SDs of its noise "
        "above the baseline and the troughs on both sides, each counted once however many spikes "
        "it held. Amplitudes were measured from a transient's foot, rise times from 10% to 90%, "
        "and widths at half height."
    )
    left_out = (
        f"{counted(int(wandering.sum()), 'trace')} that wandered with no single transients "
        f"{'was' if wandering.sum() == 1 else 'were'} left out of the rates."
    )
    return (found, left_out) if wandering.any() else (found,)
