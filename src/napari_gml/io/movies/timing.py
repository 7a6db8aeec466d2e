"""The frame rate from time stamps, and the places at which frames were dropped."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.text import counted

Stamps = Callable[[Ints], Floats]  # the times in seconds of these frames; NaN where unknown

_SAMPLE = 300  # stamps read at first: each costs a seek, and opening must stay quick
_AGREEMENT = 0.01  # a stated rate this close to the measured one is the same rate
_EVEN = 0.7  # frames; stamps within this range of a straight line hide no dropped frame
_NEAR = 10  # frames; late stamps closer together than this are judged as one
_CATCH_UP = 100  # frames within which a computer that fell behind is back on time
MAX_GAP_RATIO = 10  # gaps may be this many times as long as what was recorded


@dataclass(frozen=True, eq=False)
class Timing:
    """What time stamps show."""

    fps: float | None
    dropped: Ints | None = None  # after each frame; None if there are none at all
    notes: tuple[str, ...] = ()


def each(time_of: Callable[[int], float]) -> Stamps:
    """Stamps that are read one at a time."""
    return lambda frames: np.array([time_of(frame) for frame in frames.tolist()], float)


def timing(stamps: Stamps | None, frames: Ints, stated: float | None) -> Timing:
    """Judge the stamps of ``frames``, the rising numbers of those frames that the file holds."""
    if stamps is None:
        return Timing(stated)
    sample = frames[np.unique(np.linspace(0, len(frames) - 1, _SAMPLE).astype(int))]
    known, times = _rising(sample, stamps(sample))
    if len(known) > 2 and len(sample) < len(frames) and _spread(known, times, 3) > _EVEN / 2:
        known, times = _rising(frames, stamps(frames))
    if len(known) < 3 or times[-1] <= times[0]:
        return Timing(stated)
    lost = _lost(known, times, stated)
    notes: tuple[str, ...] = ()
    slots = known + np.append(0, np.cumsum(lost))
    interval = _interval(slots, times)
    if (uneven := _spread(slots, times, min(_CATCH_UP, len(slots) // 5) | 1)) > 1.5:
        interval = float((times[-1] - times[0]) / (slots[-1] - slots[0]))
        notes += (
            "The time stamps are irregular, which may hide dropped frames. The frames are taken "
            f"as evenly spaced at their mean rate, so times are off by up to "
            f"{uneven * interval:.3g} s.",
        )
    dropped = None
    if lost.any():
        first, total = known[np.argmax(lost > 0)] + 1, int(lost.sum())
        note = f"The time stamps show {counted(total, 'dropped frame')}, the first after frame "
        if total <= MAX_GAP_RATIO * len(frames):
            dropped = np.zeros(frames[-1] + 1, int)
            dropped[known[:-1]] = lost
            note += f"{first}. They are left as gaps, so that times stay true."
        else:
            note += (
                f"{first}. That is far more than were recorded, so the frames are analysed as "
                f"consecutive, and later times are early by up to {total * interval:.3g} s."
            )
        notes += (note,)
    if stated is not None and math.isclose(stated * interval, 1, rel_tol=_AGREEMENT):
        return Timing(stated, dropped, notes)
    if stated is not None:
        notes += (
            f"The file's settings say {stated:.4g} Hz but its time stamps give "
            f"{1 / interval:.4g} Hz, which is used. Set --fps to overrule it.",
        )
    return Timing(float(f"{1 / interval:.10g}"), dropped, notes)


def _rising(frames: Ints, times: Floats) -> tuple[Ints, Floats]:
    """Without unknown stamps, lone ones that are out of order, and all after a clock restarts."""
    frames, times = frames[np.isfinite(times)], times[np.isfinite(times)].astype(float)
    before, own, after = times[:-2], times[1:-1], times[2:]
    keep = np.ones(len(times), bool)
    keep[1:-1] = (before > after) | ((before <= own) & (own <= after))
    keep[:1] = times[:1] <= times[1:3].max(initial=-np.inf)
    frames, times = frames[keep], times[keep]
    end = np.append(np.flatnonzero(np.diff(times) < 0), len(times))[0] + 1
    return frames[:end], times[:end] - times[:1]


def _spread(frames: Ints, times: Floats, smoothing: int = 1) -> float:
    """The range of the stamps about a straight line, in frames."""
    if times[-1] <= times[0]:
        return 0.0
    lateness = times * (frames[-1] - frames[0]) / times[-1] - frames
    return float(np.ptp(ndimage.median_filter(lateness, smoothing, mode="nearest")))


def _interval(frames: Ints, times: Floats, lag: int | None = None) -> float:
    """The median over spans of ``lag`` stamps, which one late frame does not move."""
    lag = lag or len(frames) // 2
    median = np.median((times[lag:] - times[:-lag]) / (frames[lag:] - frames[:-lag]))
    return float(median or times[-1] / (frames[-1] - frames[0]))


def _lost(frames: Ints, times: Floats, stated: float | None) -> Ints:
    """The frames dropped after each stamp but the last.

    A frame that is late is jitter if those after it are on time again, and a loss if they stay
    late. So the lateness that follows each group of long intervals is compared with that before.
    """
    lost = np.zeros(len(frames) - 1, int)
    if _spread(frames, times) < _EVEN:
        return lost
    interval, threshold = _usual_interval(frames, times, stated)
    lateness = times / interval - frames
    excess = np.diff(lateness)
    late = np.flatnonzero(excess >= threshold)
    groups = np.split(late, np.flatnonzero(np.diff(late) > _NEAR) + 1) if len(late) else []
    for number, group in enumerate(groups):
        start = groups[number - 1][-1] + 1 if number else 0
        stop = groups[number + 1][0] + 1 if number + 1 < len(groups) else len(frames)
        before = lateness[start : group[0] + 1][-_CATCH_UP:]
        after = lateness[group[-1] + 1 : stop][:_CATCH_UP]
        left = round(float(np.median(after) - np.median(before)))
        for place in group[np.argsort(-excess[group], kind="stable")].tolist():
            lost[place] = np.clip(left, 0, max(round(excess[place]), 1))
            left -= lost[place]
    return lost


def _usual_interval(frames: Ints, times: Floats, stated: float | None) -> tuple[float, float]:
    """The time between frames, and by how many frames an interval must be too long to count."""
    steps, spans = np.diff(frames), np.diff(times)
    lag = int(np.clip(len(frames) // 8, 1, _CATCH_UP))
    over_runs = _interval(frames, times, lag)
    typical = float(np.quantile(spans / steps, 0.5, method="lower"))
    if typical > 0:
        excess = spans / typical - steps
        regular = np.abs(excess) < 0.5
        short = excess[(excess >= 0.5) & (excess < 3)]
        whole_frames = not len(short) or np.median(np.abs(short - short.round())) < 0.25
        # A coarse clock also gives intervals of one tick or two. But its long runs of frames all
        # take the same time to within a tick, which is the time that the stated rate would take.
        runs = (times[lag:] - times[:-lag]) - over_runs * (frames[lag:] - frames[:-lag])
        steady = lag >= _NEAR and np.quantile(np.abs(runs), 0.8) < 1.1 * typical
        as_stated = stated and abs(stated * over_runs - 1) < _AGREEMENT < abs(stated * typical - 1)
        coarse_clock = (~regular).sum() > max(2, len(steps) / 10) and (as_stated or steady)
        if regular.mean() >= 0.6 and whole_frames and not coarse_clock:
            return float(spans[regular].sum() / steps[regular].sum()), 0.5
    jitter = np.quantile(np.abs(spans / over_runs - steps), 0.9, method="lower")
    return over_runs, max(0.5, 2 * float(jitter))
