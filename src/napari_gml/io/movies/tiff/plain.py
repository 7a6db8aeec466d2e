"""TIFF files that follow no microscope's convention, such as those that tifffile writes."""

import json
import math
from typing import Any

from napari_gml.io.movies.axes import name_axes
from napari_gml.io.movies.tiff.layout import Layout, consecutive
from napari_gml.io.movies.tiff.pages import Pages
from napari_gml.io.units import rate_attribute, rate_of

_METAMORPH_PLANES = 33629  # this tag has an entry for each plane of an STK file


def plain_layout(pages: Pages, *reasons: str) -> Layout:
    """The pages in the shape that the file describes, or else as frames in their order.

    ``reasons`` are notes on why the file's own convention is of no use.
    """
    described = _description(pages.description)
    sizes = _declared_sizes(pages, described)
    notes: tuple[str, ...] = ()
    if _METAMORPH_PLANES in pages.first.tags:
        sizes = {"T": pages.first.tags[_METAMORPH_PLANES][1]}
    elif not described and _lost_pages(pages) > 1:
        sizes = {"T": _lost_pages(pages)}
    if pages.lost_description:
        notes = (
            f"{pages.path.name} has lost its description, so every page is taken as a frame. "
            "If it had several channels or planes, do not use these traces.",
        )
    declared = math.prod(sizes.values())
    pages.assume_contiguous(declared)
    if len(pages) > declared and "T" not in sizes and not any(map(str.isdigit, sizes)):
        sizes = {"T": 1} | sizes  # a series for each time point
    layout = consecutive(pages, sizes)
    layout.fps = rate_attribute(described) or rate_of(described.get("finterval"))
    layout.notes, layout.labelled = notes, "axes" in described or not described
    if 1 < declared < len(pages) and layout.page_numbers.ndim == 1:
        layout.notes += (f"{pages.path.name} holds several series. They are joined in time.",)
    layout.notes += reasons
    return layout


def _description(text: str) -> dict[str, Any]:
    try:
        described = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return described if isinstance(described, dict) else {}


def _declared_sizes(pages: Pages, described: dict[str, Any]) -> dict[str, int]:
    """The axes of tifffile's ``shape`` that lie outside a page."""
    shape = described.get("shape")
    if not isinstance(shape, list) or not all(type(size) is int and size > 0 for size in shape):
        return {"T": 1}
    labels = str(described.get("axes", "")).ljust(len(shape), "?")[: len(shape)]
    for split in range(min(len(shape), 9) + 1):
        if math.prod(shape[split:]) == math.prod(pages.encoding.shaped):
            outer = labels[:split].translate(str.maketrans("YXS", "???"))
            sizes = zip(name_axes(outer), shape, strict=False)
            return {axis: size for axis, size in sizes if size > 1} or {"T": 1}
    return {"T": 1}


def _lost_pages(pages: Pages) -> int:
    """How many pages fit between the first and a second directory that was cut away."""
    if pages.first.following < pages.size:
        return 0
    return (pages.first.following - pages.first_start) // pages.encoding.nbytes
