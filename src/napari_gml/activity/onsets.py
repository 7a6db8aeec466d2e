"""When each cell joined each burst, timed more finely than the frames."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml.activity.raster import clock_step, included_cells
from napari_gml.model.analysis import Analysis
from napari_gml.model.bursts import Bursts
from napari_gml.model.signals import Signals
from napari_gml.traces.timing import reading_delays_s

_MARGIN_S = 0.3  # the first cells fire before the population shows a burst
_RISE_S = 0.3  # a slow indicator has risen by then
_LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])  # shares of a cell's rise, whose times are taken
# The foot of a rise lies this many times (t50 − t20) before t20: 0.47 if it is exponential, and
# 0.67 if it is straight.
_FOOT = 0.6
_OWN_RISE = 0.25  # of the typical cell's rise in the burst; less may be the light of others
_FIELD_LIGHT = (0.05, 0.5)  # less cannot be measured, and more would leave little of a trace
_LEAST_CELLS = 10  # fewer are no field
_LEAST_RISE = 4.0  # in SDs of the trace's noise


@dataclass(frozen=True, eq=False)
class Onsets:
    """The moments at which cells joined bursts."""

    times_s: Floats  # bursts × cells, on the recording's clock; NaN if it took no part
    step_s: float  # a frame, or the step of the spikes' clock; 0 for exact times
    # How much earlier than the typical cell one may seem, only because it rises or fires faster.
    head_start_s: float
    field_light: float = 0.0  # the share of the mean of all traces that was taken out of each


def burst_onsets(analysis: Analysis, bursts: Bursts, field_light: float | None = None) -> Onsets:
    """Estimate when each cell joined each burst.

    A trace is timed by the foot of its rise, and events or spikes by the first in the burst.

    Parameters
    ----------
    field_light
        The share of the mean of all traces to take out of each, as scattered light. Pass that of an
        earlier result for the same recording; by default it is measured.

    Returns
    -------
    Onsets
        Its ``times_s`` is bursts × cells, in seconds from the start of the recording. It is NaN
        where a cell took no part, and throughout a burst whose start was not seen.
    """
    step_s = clock_step(analysis) or 0.0
    starts, stops = burst_windows(bursts, analysis.duration_s, step_s)
    if analysis.signals is not None:
        signals, windows = analysis.signals, np.column_stack([starts, stops]) * analysis.signals.fps
        frames = [slice(int(start), int(np.ceil(stop))) for start, stop in windows]
        lit = included_cells(analysis) & ~analysis.empty & (signals.noise > 0)
        took_part = bursts.took_part & lit
        times, head_start = _rise_onsets(signals, frames, took_part, lit, field_light or 0.0)
        for _ in range(2 if field_light is None else 0):  # truer onsets give a truer share
            if field_light := _field_light(signals, frames, times, lit):
                times, head_start = _rise_onsets(signals, frames, took_part, lit, field_light)
            else:
                break
    else:
        times, head_start = _first_events(analysis, starts, stops, bursts.took_part)
    if analysis.spikes is None:
        times += reading_delays_s(analysis)
    times[~start_was_seen(bursts)] = np.nan
    return Onsets(times, step_s, head_start, field_light or 0.0)


def start_was_seen(bursts: Bursts) -> Bools:
    """Per burst: false if it may have begun before the recording, or in time that is left out.

    Parameters
    ----------
    bursts
        The NaNs of their ``population`` mark the time that is left out.
    """
    missing = np.r_[True, np.isnan(bursts.population)]
    steps = np.minimum(bursts.start_s / bursts.step_s + 1, len(missing) - 1).astype(int)
    return ~(missing[steps] | missing[steps - 1] | missing[np.maximum(steps - 2, 0)])


def burst_windows(bursts: Bursts, duration_s: float, step_s: float) -> tuple[Floats, Floats]:
    """The start and stop of each burst in seconds, with margins that do not overlap."""
    margin = _MARGIN_S + step_s
    ends = bursts.start_s + bursts.duration_s
    borders = np.concatenate([[0], (ends[:-1] + bursts.start_s[1:]) / 2, [duration_s]])
    return np.maximum(bursts.start_s - margin, borders[:-1]), np.minimum(ends + margin, borders[1:])


def _spreading(onsets: Floats) -> tuple[float, float]:
    """From when to when a burst spreads. Before it lies noise, and after it its ringing."""
    early, late = np.quantile(onsets, [0.1, 0.75])
    return float(early - (late - early)), float(late + (late - early))


def _rise_onsets(
    signals: Signals, windows: list[slice], took_part: Bools, lit: Bools, field_light: float
) -> tuple[Floats, float]:
    """The onsets, and the usual time from the foot of a rise to a fifth of its height."""
    fifths, rise_times = np.full((2, *took_part.shape), np.nan)
    for burst, frames in enumerate(windows):
        cells = np.flatnonzero(took_part[burst])
        rises = signals.deconvolved[frames]
        if not (len(cells) and len(rises)):
            continue
        risen = np.cumsum(rises[:, cells], axis=0, dtype=float)
        if field_light:
            risen -= field_light * np.cumsum(rises[:, lit].mean(axis=1))[:, None]
        rough = _crossings(risen, np.array([0.25]))[0]
        if len(rough := rough[np.isfinite(rough)]):
            begin, end = _spreading(rough)
            begin = max(int(begin - _RISE_S / 2 * signals.fps) - 2, 0)
            risen = risen[: int(end + _RISE_S * signals.fps) + 2]
            risen = np.where(np.arange(len(risen))[:, None] < begin, 0, risen - risen[begin])
        kept = np.isfinite(signals.dff[frames][: len(risen), cells]).mean(axis=0) > 0.9
        kept &= risen[-1] > _LEAST_RISE * signals.noise[cells]
        kept &= risen[-1] > (_OWN_RISE + field_light) * np.median(risen[-1])
        crossed = (frames.start + _crossings(risen, _LEVELS)[:, kept]) / signals.fps
        fifths[burst, cells[kept]] = crossed[:3].mean(axis=0)
        rise_times[burst, cells[kept]] = (crossed[3:] - crossed[:3]).mean(axis=0)
    if np.isnan(fifths).all():
        return fifths, 0.0
    # One rise time is too noisy: take the burst's usual one, plus the cell's usual difference.
    of_bursts = row_quantiles(rise_times, (0.5,)).T
    of_cells = row_quantiles((rise_times - of_bursts).T, (0.5,))
    usual = float(np.nanmedian(of_bursts))
    of_cells = np.minimum(of_cells, usual / 2)  # noise draws out a faint rise, and is no head start
    return fifths - _FOOT * (of_bursts + of_cells), _FOOT * usual


def _field_light(signals: Signals, windows: list[slice], onsets_s: Floats, lit: Bools) -> float:
    """The share of the mean of all traces that is in each, as from neuropil or scattered light.

    It draws all onsets together, so fronts seem faster. It shows in the cells that a burst has not
    yet reached: they should be flat, and instead follow the mean.
    """
    products = squares = 0.0
    kept = np.exp(-1 / (signals.decay_s[lit] * signals.fps))
    for frames, onsets in zip(windows, onsets_s[:, lit] * signals.fps, strict=True):
        timed = np.isfinite(onsets)
        if timed.sum() < _LEAST_CELLS:
            continue
        first = max(int(np.quantile(onsets[timed], 0.05)) - 2, 0)
        dff = np.nan_to_num(signals.dff[first : frames.stop, lit])
        risen = np.cumsum(dff[1:] - kept * dff[:-1], axis=0)
        before = np.floor(np.nan_to_num(onsets)).astype(int) - first - 2  # the last whole frame
        late = np.flatnonzero(timed & (before > 0) & (before < len(risen)))
        own = risen[before[late], late]
        others = (risen.sum(axis=1)[before[late]] - own) / (len(onsets) - 1)
        # Weights from the onsets alone: the noise of the mean would bias a regression on it.
        weights = np.searchsorted(np.sort(onsets), first + before[late] + 1) ** 2.0
        products, squares = products + own @ weights, squares + others @ weights
    share = products / squares if squares > 0 else 0.0
    return float(min(share, _FIELD_LIGHT[1])) if share >= _FIELD_LIGHT[0] else 0.0


def evenly(count: int, most: int) -> Ints:
    """The indices of all ``count`` things, or of ``most`` that are spread evenly among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def row_quantiles(rows: Floats, shares: tuple[float, ...]) -> Floats:
    """Quantiles of each row, with NaN left out; quicker than `np.nanquantile` for many rows.

    Parameters
    ----------
    rows
        Rows × values.
    shares
        The quantiles wanted, each from 0 to 1.

    Returns
    -------
    ndarray
        Shares × rows, interpolated linearly; NaN for a row with no values.
    """
    ordered, index = np.sort(rows, axis=1), np.arange(len(rows))
    ranks = np.outer(shares, np.isfinite(rows).sum(axis=1) - 1)
    below, above = (ordered[index, side(ranks).astype(int)] for side in (np.floor, np.ceil))
    return below + ranks % 1 * (above - below)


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
            last = min(last, np.searchsorted(times, _spreading(rough)[1] + _RISE_S))
            found = _change_points(times[first:last], cells[first:last], dividing)
            onsets[burst], pauses[burst] = np.where(took_part[burst], found, np.nan)
    pauses = pauses[np.isfinite(pauses)]
    return onsets, frame_s / 2 or (float(np.median(pauses)) if len(pauses) else 0.0)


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
