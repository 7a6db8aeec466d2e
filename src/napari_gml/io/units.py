"""Units of time and of length as files spell them, and quantities that a file states in them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_gml._utils.options import options_of
from napari_gml.settings import RecordingSettings

RATE_NAMES = ("fps", "frame_rate", "framerate", "imaging_rate")
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("hr", "hrs", "hour", "hours"), 3600.0),
}
_MICROMETRES = {
    **dict.fromkeys(("um", "micron", "micrometer", "micrometre"), 1.0),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e4),
    **dict.fromkeys(("m", "meter", "metre"), 1e6),
}


def positive(value: Any) -> float | None:
    """``value``, of any type, as a finite number above zero; None if it is none."""
    try:
        number = float(np.asarray(value).item())
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < math.inf else None


def seconds(value: Any, unit: str) -> float | None:
    """A positive time in seconds; None if the value or the unit cannot be used."""
    return _converted(value, unit, SECONDS | {"h": 3600.0})


def micrometres(value: Any, unit: str) -> float | None:
    """A positive length in µm; None if the value or the unit cannot be used."""
    return _converted(value, unit, _MICROMETRES)


def rate_of(interval: Any, unit: str = "s") -> float | None:
    """Frames per second from the time between frames."""
    interval_s = seconds(interval, unit)
    return 1 / interval_s if interval_s else None


def rate_attribute(attributes: Mapping[str, Any]) -> float | None:
    """The frame rate among free-form attributes, under a name that leaves no doubt."""
    rates = (positive(attributes[key]) for key in attributes if key.lower() in RATE_NAMES)
    return next((rate for rate in rates if rate), None)


def scan_time(line_s: float | None, rows: int) -> float | None:
    """How much later the last row is read than the first, from the time between rows."""
    return line_s and line_s * (rows - 1)


def allowed(setting: str, value: float | None) -> float | None:
    """``value`` if the setting ``fps`` or ``pixel_size`` could take it."""
    option = next(item for item in options_of(RecordingSettings) if item.name == setting)
    return float(value) if value is not None and option.low <= value <= option.high else None


def _converted(value: Any, unit: str, factors: dict[str, float]) -> float | None:
    name = unit.strip().lower()
    for micro in ("\\u00b5", "µ", "μ"):  # ImageJ writes the first
        name = name.replace(micro, "u")
    factor, number = factors.get(name) or factors.get(name.removesuffix("s")), positive(value)
    return number * factor if factor and number else None
