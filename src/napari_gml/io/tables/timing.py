"""The time row or column: its name, its unit, the frame rate that it gives and its gaps."""

import re

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.errors import InputError
from napari_gml.io.tables.sheet import plain

_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
}
_TIME = re.compile(
    r"(?:spike|event|frame|elapsed|relative)?(?:time|timestamp|t|zeit|temps|tiempo|tempo)"
    rf"(?:in)?({'|'.join(_UNITS_S)})?(?:cellstatus)?"
)
_COUNTER = re.compile(
    r"(?:frame|slice|index|sample|row|timepoint|timeframe)s?(?:no|nr|number|index|id)?|unnamed0"
)
_WITH_UNIT = re.compile(r"([0-9]+\.?[0-9]*)\s*(s|sec|ms)")
_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d([.,]\d+)?(Z|\+\d\d:?\d\d)?")


def is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(plain(name))) or plain(name) in ("sec", "seconds", "ms")


def is_counter(name: str) -> bool:
    return name == "#" or bool(_COUNTER.fullmatch(plain(name)))


def time_unit_s(name: str) -> float | None:
    """The unit that a time's name states, in seconds."""
    if name.casefold() in ("times", "timestamps", "spike_times"):  # a plural, not 'time, s'
        return None
    match = _TIME.fullmatch(plain(name))
    return _UNITS_S.get(match[1] if match else plain(name))


def clock_seconds(cells: list[str]) -> Floats | None:
    """Seconds from cells such as 62.5 s, 00:01:02.5 or 2024-03-01 10:01:02.5; else None."""
    texts = [cell.replace(",", ".") for cell in cells]
    measured = [match for text in texts if (match := _WITH_UNIT.fullmatch(text))]
    if len(measured) == len(texts):
        return np.array([float(match[1]) * _UNITS_S[match[2]] for match in measured])
    if not all(_CLOCK.fullmatch(cell) for cell in cells):
        return None
    import pandas as pd

    dated = [text if "-" in text else "2000-01-01 " + text for text in texts]
    moments = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True)
    return np.asarray((moments - moments[0]).total_seconds())


def counts_up(values: Floats) -> bool:
    """Whether these are whole numbers that rise, mostly by one."""
    steps = np.diff(values)
    whole = len(steps) > 0 and bool(np.all(values == np.round(values)))
    return whole and bool(np.all(steps > 0) and np.median(steps) == 1)


def ticks_evenly(values: Floats) -> bool:
    """Whether these rise like a clock, as no fluorescence trace does."""
    steps = np.diff(values)
    if len(steps) < 2 or not np.all(steps > 0):
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.5) > 0.8)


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
    spans = np.maximum(np.round(steps / np.quantile(steps, 0.5, method="lower")), 1)
    if not spans.sum() <= 10 * len(times):
        row = int(np.argmax(steps))
        raise InputError(
            f"In {source}, {name} jumps from {times[row]:g} to {times[row + 1]:g}, so most frames "
            "would be missing. Correct it, or split the table there."
        )
    return np.r_[0, np.cumsum(spans)].astype(int)


def frame_rate(times: Floats, slots: Ints, source: str, name: str, typed: bool) -> float | None:
    """Frames per second, or None for a mere count. With a ``typed`` rate, doubts do not matter."""
    unit = time_unit_s(name)
    if len(times) < 2 or is_counter(name) or (unit is None and counts_up(times)):
        return None
    step = (times[-1] - times[0]) / slots[-1]
    fps = float(f"{1 / (step * (unit or 1)):.7g}")
    unclear = unit is None and step > 2  # no calcium imaging is that slow, if these are seconds
    if not unclear and 0.01 <= fps <= 1e5:
        return fps
    if typed:
        return None
    raise InputError(
        f"The frame rate of {source} is ambiguous: its time rises by {step:g} a frame, which may "
        "be in seconds or in milliseconds. Name the column time_s or time_ms, or give --fps."
    )
