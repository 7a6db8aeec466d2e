"""The time row or column: its name, its unit, the frame rate that it gives and its gaps."""

import re

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.errors import InputError
from napari_gml.io.tables.sheet import plain

_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("hr", "hrs", "hour", "hours"), 3600.0),
}
# These are units only as words of their own: TH is a cell's name, and not t in hours.
_UNIT_WORDS_S = _UNITS_S | {"m": 60.0, "h": 3600.0, "d": 86400.0, "days": 86400.0}
_TIME = re.compile(
    r"(?:spike|spk|event|onset|frame|image|sample|elapsed|relative|rel|absolute|abs|acq"
    r"|acquisition|adjusted|real|recording|experiment|position)?"
    r"(?:time|timestamp|t|zeit|temps|tiempo|tempo)"
    rf"(?:elapsed|stamps?)?(?:in)?({'|'.join(_UNITS_S)})?(?:cellstatus)?"
)
_LAST_WORD = re.compile(r"(.*?)(?:[\s_/,.(\[]+(?:in\s+)?)([^\W\d_]+)[\s.)\]]*")
_CLOCK_FORMAT = re.compile(r"\s*[(\[]?\b[hm]+:[hms:.f]+[)\]]?$", re.IGNORECASE)  # [m:s.ms]
_COUNTER = re.compile(
    r"(?:frame|slice|index|sample|row|timepoint|timeframe|time(?:in)?(?:frame|sample))s?"
    r"(?:no|nr|num|number|index|idx|id)?|unnamed0|ndt|imagenumber"
)
_OF_STIMULI = re.compile(r"(?:onset|start|duration|end|stop|offset)(?:time)?")
_WITH_UNIT = re.compile(r"([0-9]+\.?[0-9]*)\s*(s|sec|ms|min)")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_DATED = re.compile(r"(\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d([.,]\d+)?(Z|[+-]\d\d:?\d\d)?")


def is_time(name: str) -> bool:
    stem, unit = _split_unit(_CLOCK_FORMAT.sub("", name))
    if unit and _TIME.fullmatch(plain(stem)):
        return True
    return bool(_TIME.fullmatch(plain(stem + unit))) or plain(name) in ("sec", "seconds", "ms")


def mentions_time(name: str) -> bool:
    """A looser test, for a column that also ticks like a clock."""
    return "time" in name.casefold() or bool(_split_unit(name)[1] and name.endswith((")", "]")))


def is_counter(name: str) -> bool:
    return name == "#" or bool(_COUNTER.fullmatch(plain(name)))


def time_unit_s(name: str) -> float | None:
    """The unit that a time's name states, in seconds."""
    if unit := _split_unit(name)[1]:
        return _UNIT_WORDS_S[unit]
    if _CLOCK_FORMAT.search(name):
        return 1.0
    if plain(name).endswith(("times", "timestamps")) and not name.endswith("S"):
        return None  # a plural, not 'time, s'
    match = _TIME.fullmatch(plain(name))
    return _UNITS_S.get(match[1] if match else plain(name)) if name != "TIMES" else None


def as_time_name(name: str) -> str:
    """'time', with the unit that any name states."""
    return f"time ({unit})" if (unit := _split_unit(name)[1]) else "time"


def stated_unit_s(name: str) -> tuple[str, float | None]:
    """Any name without its unit of time, and that unit in seconds."""
    stem, unit = _split_unit(_CLOCK_FORMAT.sub("", name))
    return stem, _UNIT_WORDS_S.get(unit)


def _split_unit(name: str) -> tuple[str, str]:
    """'Acq time (min)' as its name and its unit; the unit is empty if it is none of time."""
    match = None if _CLOCK_FORMAT.search(name) else _LAST_WORD.fullmatch(name[-200:])
    return (match[1], plain(match[2])) if match and plain(match[2]) in _UNIT_WORDS_S else (name, "")


def with_time_unit(header: list[str], units: list[str]) -> list[str]:
    """The header, with a unit of time from the row below added to the name above it."""
    named = [
        f"{name} ({plain(unit)})"
        if plain(unit) in _UNIT_WORDS_S
        and (is_time(name) or _OF_STIMULI.fullmatch(plain(name)))
        and time_unit_s(name) is None
        else name
        for name, unit in zip(header, units, strict=False)
    ]
    return named + header[len(named) :]


def is_clock_text(cell: str) -> bool:
    return ":" in cell and bool(_CLOCK.fullmatch(cell) or _DATED.fullmatch(cell))


def clock_seconds(cells: list[str]) -> Floats | None:
    """Seconds from cells such as 62.5 s, 1:02.5, 00:01:02.5 or 2024-03-01 10:01:02.5; else None."""
    if not cells or not (is_clock_text(cells[0]) or cells[0][-1:].isalpha()):
        return None
    texts = [cell.replace(",", ".") for cell in cells]
    measured = [match for text in texts if (match := _WITH_UNIT.fullmatch(text))]
    if len(measured) == len(texts):
        return np.array([float(match[1]) * _UNITS_S[match[2]] for match in measured])
    clocks = [match.groups() for text in texts if (match := _CLOCK.fullmatch(text))]
    if len(clocks) == len(texts):
        return np.array([3600 * float(h or 0) + 60 * float(m) + float(s) for h, m, s in clocks])
    if not all(_DATED.fullmatch(cell) for cell in cells):
        return None
    import pandas as pd

    dated = [text if text[4] == "-" else "2000-01-01 " + text for text in texts]
    moments = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True)
    return np.asarray((moments - moments[0]).total_seconds())


def frame_clock(cells: list[str]) -> Floats | None:
    """The same for successive frames, whose clock may pass midnight or the full hour."""
    times = clock_seconds(cells)
    if times is None or ":" not in cells[0]:
        return times
    period = 3600 if all(cell.count(":") == 1 for cell in cells) else 86400
    steps = np.diff(times, prepend=times[0])
    return times + period * np.cumsum((steps < -0.98 * period) & (steps > -period))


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
    if _CLOCK_FORMAT.search(name) and step < 1e-3:
        unit = 86400.0  # a spreadsheet keeps a clock time as a share of a day
    fps = float(f"{1 / (step * (unit or 1)):.7g}")
    unclear = unit is None and step > 2  # no calcium imaging is that slow, if these are seconds
    if not unclear and 0.01 <= fps <= 1e5:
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
