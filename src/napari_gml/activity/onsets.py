"""When each cell joined each burst, timed more finely than the frames."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml.activity.raster import clock_step
from napari_gml.model.analysis import Analysis
from napari_gml.model.bursts import Bursts
from napari_gml.model.signals import Signals
from napari_gml.traces.timing import _scan_delays_s as scan_delays_s

_MARGIN_S = 0.3  # the first cells fire before the population shows a burst
_RISE_S = 0.3  # a slow indicator has risen by then
_EARLY = (0.1, 0.2, 0.3, 0.4)  # shares of a cell's rise; the mean of their times is its onset
_LATE = 0.75
# An exponential rise reaches a quarter after ln(4/3) time constants, and three quarters ln(3) later.
_FOOT = np.log(4 / 3) / np.log(3)
_LEAST_RISE = 4.0  # in SDs of the trace's noise


@dataclass(frozen=True, eq=False)
class Onsets:
    """The moments at which cells joined bursts."""

    times_s: Floats  # bursts × cells, on the recording's clock; NaN if it took no part
    step_s: float  # a frame, or the step of the spikes' clock; 0 for exact times
    # How much earlier than the typical cell one may seem, only because it rises or fires faster.
    head_start_s: float


def burst_onsets(analysis: Analysis, bursts: Bursts) -> Onsets:
    """Time the cells that took part: traces by their rise, spikes and events by the first."""
    step_s = clock_step(analysis) or 0.0
    starts, stops = burst_windows(bursts, analysis.duration_s, step_s)
    if analysis.signals is not None:
        times, head_start = _rise_onsets(analysis.signals, starts, stops, bursts.took_part)
    else:
        times, head_start = _first_events(analysis, starts, stops, bursts.took_part)
    if analysis.spikes is None:
        times += scan_delays_s(analysis)
    times[~start_was_seen(bursts)] = np.nan
    return Onsets(times, step_s, head_start)


def start_was_seen(bursts: Bursts) -> Bools:
    """Per burst: false if it may have begun before the recording, or in time that is left out."""
    missing = np.r_[True, np.isnan(bursts.population)]
    steps = np.minimum(bursts.start_s / bursts.step_s + 1, len(missing) - 1).astype(int)
    return ~(missing[steps] | missing[steps - 1] | missing[np.maximum(steps - 2, 0)])


def burst_windows(bursts: Bursts, duration_s: float, step_s: float) -> tuple[Floats, Floats]:
    """The start and stop of each burst in seconds, with margins that do not overlap."""
    margin = _MARGIN_S + step_s
    ends = bursts.start_s + bursts.duration_s
    borders = np.concatenate([[0], (ends[:-1] + bursts.start_s[1:]) / 2, [duration_s]])
    return np.maximum(bursts.start_s - margin, borders[:-1]), np.minimum(ends + margin, borders[1:])


def _recruited_by(onsets_s: Floats) -> float:
    """When a burst has stopped spreading. What follows is its ringing, and is left out."""
    early, late = np.quantile(onsets_s, [0.1, 0.75])
    return float(late + (late - early))


def _rise_onsets(
    signals: Signals, starts_s: Floats, stops_s: Floats, took_part: Bools
) -> tuple[Floats, float]:
    onsets, rise_times = np.full((2, *took_part.shape), np.nan)
    for burst, (start, stop) in enumerate(zip(starts_s, stops_s, strict=True)):
        first = int(start * signals.fps)
        frames = slice(first, int(np.ceil(stop * signals.fps)))
        cells = np.flatnonzero(took_part[burst] & (signals.noise > 0))
        risen = np.cumsum(signals.deconvolved[frames][:, cells], axis=0, dtype=float)
        if not risen.size:
            continue
        rough = _crossings(risen, np.array([0.25]))[0]
        if np.isfinite(rough).any():
            risen = risen[
                : int(_recruited_by(rough[np.isfinite(rough)]) + _RISE_S * signals.fps) + 2
            ]
        seen = np.isfinite(signals.dff[frames][: len(risen), cells]).mean(axis=0) > 0.9
        kept = seen & (risen[-1] > _LEAST_RISE * signals.noise[cells])
        crossed = (first + _crossings(risen, np.array([*_EARLY, _LATE]))[:, kept]) / signals.fps
        onsets[burst, cells[kept]] = crossed[:-1].mean(axis=0)
        rise_times[burst, cells[kept]] = crossed[-1] - crossed[:-1].mean(axis=0)
    timed = rise_times[np.isfinite(rise_times)]
    head_start = _FOOT * float(np.median(timed)) if len(timed) else 0.0
    return onsets - head_start, head_start


@kernel
def _crossings(risen: Floats, shares: Floats) -> Floats:
    """Shares × cells: the frame at which a growing column reaches that share of its last value.

    A frame shows the mean of its exposure, so its value belongs to its middle.
    """
    crossed = np.full((len(shares), risen.shape[1]), np.nan)
    for cell in range(risen.shape[1]):
        if risen[-1, cell] > 0:
            frame, before = 0, 0.0
            for index in range(len(shares)):
                level = shares[index] * risen[-1, cell]
                while risen[frame, cell] < level:
                    before = risen[frame, cell]
                    frame += 1
                crossed[index, cell] = (
                    frame - 0.5 + (level - before) / (risen[frame, cell] - before)
                )
    return crossed


def _first_events(
    analysis: Analysis, starts_s: Floats, stops_s: Floats, took_part: Bools
) -> tuple[Floats, float]:
    times, cells = analysis.event_times()
    order = np.argsort(times, kind="stable")
    frame_s = 0.0 if analysis.spikes is not None or not analysis.fps else 1 / analysis.fps
    times, cells = times[order] + frame_s / 2, cells[order].astype(np.intp)
    spans = np.searchsorted(times, [starts_s, stops_s]).T
    count = took_part.shape[1]
    inside = np.zeros(count)
    for first, last in spans:
        inside += np.bincount(cells[first:last], minlength=count)
    burst_s = float((stops_s - starts_s).sum())
    resting = (np.bincount(cells, minlength=count) - inside + 1) / (
        analysis.duration_s - burst_s + 1
    )
    bursting = np.maximum(inside / max(burst_s, 1e-9), 2 * resting)
    # Events that come more slowly than this rate are likelier to be background than burst.
    dividing = (bursting - resting) / np.log(bursting / resting)
    onsets, pauses = np.full((2, *took_part.shape), np.nan)
    for burst, (first, last) in enumerate(spans):
        rough = _change_points(times[first:last], cells[first:last], dividing)[0]
        rough = rough[took_part[burst] & np.isfinite(rough)]
        if len(rough):
            last = min(last, np.searchsorted(times, _recruited_by(rough) + _RISE_S))
            found = _change_points(times[first:last], cells[first:last], dividing)
            onsets[burst], pauses[burst] = np.where(took_part[burst], found, np.nan)
    pauses = pauses[np.isfinite(pauses)]
    return onsets, frame_s or (float(np.median(pauses)) if len(pauses) else 0.0)


@kernel
def _change_points(times: Floats, cells: Ints, dividing: Floats) -> Floats:
    """For each cell, the event at which its rate most likely rose, and the pause after that one."""
    found = np.full((2, len(dividing)), np.nan)
    lowest, seen = np.full(len(dividing), np.inf), np.zeros(len(dividing))
    for event in range(len(times)):
        cell = cells[event]
        surplus = seen[cell] - dividing[cell] * times[event]
        if surplus < lowest[cell]:
            lowest[cell], found[0, cell], found[1, cell] = surplus, times[event], np.nan
        elif np.isnan(found[1, cell]):
            found[1, cell] = times[event] - found[0, cell]
        seen[cell] += 1
    return found
