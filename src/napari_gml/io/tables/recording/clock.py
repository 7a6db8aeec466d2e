"""From the time of each row to a frame rate, and to the gaps where frames were dropped."""

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.text import counted
from napari_gml.errors import InputError
from napari_gml.io.limits import check_values
from napari_gml.io.tables.headers import CLOCK_FORMAT, is_counter, time_unit_s
from napari_gml.io.tables.patterns import counts_up
from napari_gml.io.tables.roles.wide import Clock
from napari_gml.io.units import allowed


def on_even_clock(
    values: Floats, clock: Clock, source: str, typed: bool
) -> tuple[Floats, float | None, tuple[str, ...]]:
    """Frames × cells with NaN where the clock skips a frame, their rate in Hz, and notes.

    The rate is None if the clock only counts, or is in doubt and the user has ``typed`` one.
    """
    (name, times), notes = clock, []
    if len(again := _copies(values, times)):
        values, times = np.delete(values, again, axis=0), np.delete(times, again)
        rows = counted(len(again), "row")
        notes.append(f"Left out of {source}, as copies of earlier ones: {rows}.")
    slots = _frame_slots(times, source, f"'{name}'" if name else "the time")
    fps, frames = _frame_rate(times, slots, source, name, typed), int(slots[-1]) + 1
    if frames > len(values):
        check_values(source, frames, values.shape[1])
        notes.append(f"{source} skips {frames - len(values)} of {frames} frames; they are gaps.")
        stored, values = values, np.full((frames, values.shape[1]), np.nan, values.dtype)
        values[slots] = stored
    stated = (times - times[0]) / (np.ptp(times) or 1) * slots[-1]  # in frames
    if (worst := float(np.abs(stated - slots).max())) >= 3:
        notes.append(
            f"The frame rate of {source} changes: at its mean rate, frames lie up to {worst:.0f} "
            "frames from their stated times. If it joins recordings, analyse each by itself."
        )
    return values, fps, tuple(notes)


def _copies(values: Floats, times: Floats) -> Ints:
    """The rows that were logged again, with the same time and the same values."""
    _, first, index = np.unique(times, return_index=True, return_inverse=True)
    again = np.flatnonzero(first[index] != np.arange(len(times)))
    is_pasted_twice = 2 * len(again) >= len(times) and np.any(np.diff(times) < 0)
    are_copies = np.array_equal(values[again], values[first[index[again]]], equal_nan=True)
    return again if are_copies and not is_pasted_twice else again[:0]


def _frame_slots(times: Floats, source: str, name: str) -> Ints:
    """The frame number of each row, counted from 0; it skips where rows were dropped."""
    steps = np.diff(times)
    if np.isnan(times).any():
        raise InputError(
            f"In {source}, {name} has no value in frame {np.argmax(np.isnan(times)) + 1}. "
            "Fill it in, or remove that frame."
        )
    if not np.all(steps > 0):
        row = int(np.argmin(steps > 0))
        raise InputError(
            f"In {source}, {name} must rise from frame to frame, but {times[row]:g} is followed "
            f"by {times[row + 1]:g}. Keep one recording with each frame once and in order, "
            "or remove the time and give --fps."
        )
    rows = np.arange(len(times))
    # Rounding and jitter stay within a frame of an even clock; a dropped frame does not.
    step = np.polyfit(rows, times - times[0], 1)[0] if len(times) > 2 else np.inf
    if np.isinf(step) or np.ptp(times - rows * step) < 0.8 * step:
        return rows
    spans = _frames_spanned(steps)
    if not spans.sum() <= 10 * len(times):
        row = int(np.argmax(steps))
        raise InputError(
            f"In {source}, {name} jumps from {times[row]:g} to {times[row + 1]:g}, so most frames "
            "would be missing. Correct it, or split the table there."
        )
    return np.r_[0, np.cumsum(spans)].astype(int)


def _frames_spanned(steps: Floats) -> Floats:
    """How many frames each step takes. A frame that is stamped late leaves no gap."""
    usual = np.quantile(steps, 0.5, method="lower")
    usual = steps[np.abs(steps / usual - 1) < 0.5].mean()  # the median of rounded times is off
    lengths = steps / usual
    spans = np.maximum(np.round(lengths), 1)
    for row in np.flatnonzero(spans > 1):
        # Buffered frames catch up at once, with steps that are too short.
        after = lengths[row + 1 : row + 1 + 4 * int(min(spans[row], 100))]
        hurried = after[: np.argmax(np.r_[after, 1] > 0.75)]
        spans[row] = max(round(lengths[row] - (1 - hurried).sum()), 1)
    return spans


def _frame_rate(times: Floats, slots: Ints, source: str, name: str, typed: bool) -> float | None:
    unit = time_unit_s(name)
    if len(times) < 2 or is_counter(name) or (unit is None and counts_up(times)):
        return None
    step = (times[-1] - times[0]) / slots[-1]
    if CLOCK_FORMAT.search(name) and step < 1e-3:
        unit = 86400.0  # a spreadsheet keeps a clock time as a share of a day
    fps = float(f"{1 / (step * (unit or 1)):.7g}")
    unclear = unit is None and step > 2  # no calcium imaging is that slow, if these are seconds
    if not unclear and allowed("fps", fps):
        return fps
    if typed:
        return None
    if unit is not None:
        raise InputError(
            f"By '{name}', {source} has {fps:g} frames per second, which cannot be analysed. "
            "Check the unit in that name, or give --fps."
        )
    raise InputError(
        f"The frame rate of {source} is ambiguous: its time rises by {step:g} a frame, which may "
        "be in seconds or in milliseconds. Name the column time_s or time_ms, or give --fps."
    )
