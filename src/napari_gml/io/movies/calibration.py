"""Frame rate, pixel size and scan time as a file states them; None if absent or absurd."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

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
    if width is None or height is None or math.isclose(width, height, rel_tol=0.01):
        return width, ()
    return width, (
        f"Pixels are not square ({width:.4g} µm wide, {height:.4g} µm high). The width is used, "
        "so vertical distances are off by that ratio.",
    )


def scan_time(line_s: float | None, rows: int) -> float | None:
    """How much later the last row is read than the first, from the time between rows."""
    return line_s and line_s * (rows - 1)


def _converted(value: Any, unit: str, factors: dict[str, float]) -> float | None:
    name = unit.strip().lower()
    for micro in ("\\u00b5", "µ", "μ"):  # ImageJ writes the first
        name = name.replace(micro, "u")
    factor, number = factors.get(name) or factors.get(name.removesuffix("s")), positive(value)
    return number * factor if factor and number else None
