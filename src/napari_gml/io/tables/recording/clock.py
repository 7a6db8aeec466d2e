"""From the time of each row to a frame rate, and to the gaps where frames were dropped."""

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.errors import InputError
from napari_gml.io.tables.headers import CLOCK_FORMAT, is_counter, time_unit_s
from napari_gml.io.tables.patterns import counts_up
from napari_gml.io.units import allowed


def frame_slots(times: Floats, source: str, name: str) -> Ints:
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


def uneven_times(times: Floats, slots: Ints, source: str) -> tuple[str, ...]:
    """A note if the frames, put on an even clock, lie far from their stated times."""
    if len(times) < 3:
        return ()
    frames = (times - times[0]) / (times[-1] - times[0]) * slots[-1]
    worst = float(np.abs(frames - slots).max())
    if worst < 3:
        return ()
    return (
        f"The frame rate of {source} changes: at its mean rate, frames lie up to {worst:.0f} "
        "frames from their stated times. If it joins recordings, analyse each by itself.",
    )


def frame_rate(times: Floats, slots: Ints, source: str, name: str, typed: bool) -> float | None:
    """Frames per second, or None for a mere count. With a ``typed`` rate, doubts do not matter."""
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
