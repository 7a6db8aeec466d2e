"""Frame rate, pixel size and scan time as a file states them; None if absent or absurd."""

import math
from collections.abc import Mapping
from typing import Any

from napari_gml._utils.options import options_of
from napari_gml.io.units import positive
from napari_gml.settings import RecordingSettings

RATE_NAMES = ("fps", "frame_rate", "framerate", "imaging_rate")


def allowed(setting: str, value: float | None) -> float | None:
    """``value`` if the setting ``fps`` or ``pixel_size`` could take it."""
    option = next(item for item in options_of(RecordingSettings) if item.name == setting)
    return float(value) if value is not None and option.low <= value <= option.high else None


def rate_attribute(attributes: Mapping[str, Any]) -> float | None:
    """The frame rate among free-form attributes, under a name that leaves no doubt."""
    rates = (positive(attributes[key]) for key in attributes if key.lower() in RATE_NAMES)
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
