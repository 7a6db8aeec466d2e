"""ImageJ stacks and hyperstacks."""

from napari_gml.io.movies.calibration import micrometres, positive, rate_of
from napari_gml.io.movies.tiff.layout import Layout, consecutive
from napari_gml.io.movies.tiff.pages import Pages

_AXES = {"T": "frames", "Z": "slices", "C": "channels"}


def imagej_layout(pages: Pages) -> Layout | None:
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
    layout = consecutive([pages], sizes)
    layout.fps = rate_of(entries.get("finterval"), entries.get("tunit", "s"))
    if layout.fps is None and positive(entries.get("fps")):
        layout.notes = (
            f"ImageJ's playback speed of {entries['fps']} frames a second need not be the rate "
            "of recording, and is not used.",
        )
    if pages.pixel[0] and (unit := entries.get("unit", "inch")) not in ("inch", "cm"):
        width, height = pages.pixel
        layout.pixel = micrometres(width, unit), micrometres(height, entries.get("yunit", unit))
    return layout
