"""Frame rate and pixel size from what a file states. What is absent or absurd is None."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.options import options_of
from napari_gml.settings import RecordingSettings

_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("us", "usec", "microsecond"), 1e-6),
    **dict.fromkeys(("ns", "nanosecond"), 1e-9),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
}
_MICROMETRES = {
    **dict.fromkeys(("um", "micron", "micrometer", "micrometre"), 1.0),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e4),
    **dict.fromkeys(("m", "meter", "metre"), 1e6),
}
_RATE_KEYS = ("fps", "frame_rate", "framerate", "imaging_rate")
_STAMPS_READ = 300  # each costs a seek, and opening must stay quick
_AGREEMENT = 0.01  # a stated rate this close to the measured one is the same rate


def positive(value: Any) -> float | None:
    """``value`` as a finite number above zero."""
    try:
        number = float(np.asarray(value).item())
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < math.inf else None


def allowed(setting: str, value: float | None) -> float | None:
    """``value`` if the setting ``fps`` or ``pixel_size`` could take it."""
    option = next(item for item in options_of(RecordingSettings) if item.name == setting)
    return float(value) if value is not None and option.low <= value <= option.high else None


def seconds(value: Any, unit: str) -> float | None:
    return _converted(value, unit, _SECONDS)


def micrometres(value: Any, unit: str) -> float | None:
    return _converted(value, unit, _MICROMETRES)


def rate_of(interval: Any, unit: str = "s") -> float | None:
    """Frames per second from the time between frames."""
    interval_s = seconds(interval, unit)
    return 1 / interval_s if interval_s else None


def rate_attribute(attributes: Mapping[str, Any]) -> float | None:
    """The frame rate among free-form attributes, under a name that leaves no doubt."""
    rates = (positive(attributes[key]) for key in attributes if key.lower() in _RATE_KEYS)
    return next((rate for rate in rates if rate), None)


def square_pixel(width: float | None, height: float | None) -> tuple[float | None, tuple[str, ...]]:
    """The pixel size, and a warning if one number cannot describe it."""
    if width is None or height is None or math.isclose(width, height, rel_tol=_AGREEMENT):
        return width, ()
    return width, (
        f"Pixels are not square ({width:.4g} µm wide, {height:.4g} µm high). The width is used, "
        "so vertical distances are off by that ratio.",
    )


def sampled_times(count: int, time_of: Callable[[int], float]) -> Floats:
    """Time stamps of a bounded, evenly spread sample of the frames; NaN for the others."""
    times = np.full(count, np.nan)
    for frame in np.unique(np.linspace(0, count - 1, _STAMPS_READ).astype(int)):
        times[frame] = time_of(int(frame))
    return times


def timing(times: Floats | None, stated: float | None) -> tuple[float | None, tuple[str, ...]]:
    """The frame rate and its warnings, from time stamps in seconds (NaN where unknown)."""
    if times is None:
        return stated, ()
    frames = np.flatnonzero(np.isfinite(times))
    if len(frames) < 3 or times[frames[-1]] <= times[frames[0]]:
        return stated, ()
    interval, notes = _interval(frames, times[frames].astype(float))
    if stated is not None and math.isclose(stated * interval, 1, rel_tol=_AGREEMENT):
        return stated, notes
    if stated is not None:
        notes += (
            f"The file's settings say {stated:.4g} Hz but its time stamps give "
            f"{1 / interval:.4g} Hz, which is used. Set --fps to overrule it.",
        )
    return 1 / interval, notes


def _interval(frames: Ints, times: Floats) -> tuple[float, tuple[str, ...]]:
    """The time between frames. A late frame followed by an early one is jitter, not a loss."""
    steps, spans = np.diff(frames), np.diff(times)
    average = float(spans.sum() / steps.sum())
    typical = float(np.quantile(spans / steps, 0.5, method="lower"))
    excess = spans - steps * typical
    regular = np.abs(excess) < typical / 2
    if regular.mean() < 0.5:
        return average, (
            "The time stamps are irregular, which may hide dropped frames. "
            "The frames are taken as evenly spaced at their mean rate.",
        )
    interval = float(spans[regular].sum() / steps[regular].sum())
    lost = round(float((spans - steps * interval)[~regular].sum() / interval))
    if lost < 1:  # the median over long spans, which one late frame does not move
        half = len(frames) // 2
        long = (times[half:] - times[:-half]) / (frames[half:] - frames[:-half])
        return positive(np.median(long)) or average, ()
    first = frames[np.argmax(excess >= typical / 2)]
    return interval, (
        f"The time stamps show {lost} dropped frame{'s' * (lost > 1)}, the first after frame "
        f"{first + 1}. The frames are analysed as consecutive, so later times are early "
        f"by up to {lost * interval:.3g} s.",
    )


def _converted(value: Any, unit: str, factors: dict[str, float]) -> float | None:
    name = unit.strip().lower()
    for micro in ("\\u00b5", "µ", "μ"):  # ImageJ writes the first
        name = name.replace(micro, "u")
    factor, number = factors.get(name) or factors.get(name.removesuffix("s")), positive(value)
    return number * factor if factor and number else None
