"""ImageJ stacks and hyperstacks."""

import math

from napari_gml.io.movies.tiff.layout import Layout, consecutive
from napari_gml.io.movies.tiff.pages import Pages
from napari_gml.io.units import micrometres, positive, rate_of

_AXES = {"T": "frames", "Z": "slices", "C": "channels"}
_CENTIMETRE = 3  # as the resolution unit
_STRAIGHT_LINE = "0"  # of ImageJ's calibration functions


def imagej_layout(pages: Pages) -> Layout | None:
    """The layout that ImageJ's description gives; None if the file has none."""
    if not pages.description.startswith(("ImageJ=", "SCIFIO=")):
        return None
    entries = dict(line.strip().partition("=")[::2] for line in pages.description.splitlines())
    order = entries.get("order", "czt").upper()[::-1]  # written from the fastest axis on
    sizes = {
        axis: int(positive(entries.get(_AXES[axis])) or 1)
        for axis in (order if sorted(order) == sorted(_AXES) else _AXES)
    }
    if sizes["C"] == pages.encoding.samples:  # Bio-Formats counts colours as channels
        sizes["C"] = 1
    images = int(positive(entries.get("images")) or 1)
    if sizes["T"] == sizes["Z"] == 1 and images > sizes["C"] * pages.encoding.samples:
        sizes["T"] = images // sizes["C"]
    pages.assume_contiguous(sizes["T"] * sizes["Z"] * sizes["C"])
    layout = consecutive(pages, sizes)
    layout.fps = rate_of(entries.get("finterval"), entries.get("tunit", "s"))
    if layout.fps is None and positive(entries.get("fps")):
        layout.notes = (
            f"ImageJ's playback speed of {entries['fps']} frames a second need not be the rate "
            "of recording, and is not used.",
        )
    if pages.pixel[0] and (unit := entries.get("unit", "inch")) not in ("inch", "cm"):
        units = unit, entries.get("yunit", unit)
        if unit == "um" and pages.resolution_unit == _CENTIMETRE:  # ImageJ then converts
            units = "cm", "cm"
        layout.pixel = micrometres(pages.pixel[0], units[0]), micrometres(pages.pixel[1], units[1])
    _calibrate_values(layout, entries, pages)
    return layout


def _calibrate_values(layout: Layout, entries: dict[str, str], pages: Pages) -> None:
    """ImageJ keeps signed 16-bit pixels as unsigned, with a line that takes 32,768 off again.

    Where a file says that zero is white, ImageJ inverts its display but not the values.
    """
    layout.values = (1, 0)
    if "cf" not in entries or pages.encoding.dtype.kind != "u":
        return
    try:
        gain, offset = float(entries["c1"]), float(entries["c0"])
    except (KeyError, ValueError):
        gain = offset = math.nan
    if entries["cf"] == _STRAIGHT_LINE and gain and math.isfinite(gain + offset):
        layout.values = (gain, offset)
    else:
        layout.notes += (
            f"{pages.path.name} has a curved calibration of brightness, which ImageJ would apply. "
            "The stored values are used; save it as 32-bit in ImageJ to use the calibrated ones.",
        )
