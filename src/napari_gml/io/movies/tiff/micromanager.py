"""Micro-Manager's stacks and NDTiff, by the index that each has even if the recording crashed."""

import json
import math
import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import tifffile

from napari_gml._utils.arrays import Ints
from napari_gml._utils.text import natural_key
from napari_gml.errors import InputError
from napari_gml.io.limits import reading
from napari_gml.io.movies.axes import name_axes
from napari_gml.io.movies.tiff.encoding import quiet_tifffile
from napari_gml.io.movies.tiff.layout import Layout, tagged_pixel, unfilled
from napari_gml.io.movies.tiff.pages import Pages
from napari_gml.io.units import positive, rate_of

_METADATA = 51123  # the tag with each image's JSON
_AXES = {"C": "Channels", "Z": "Slices", "T": "Frames", "P": "Positions"}  # the index's columns
_SET_MARK, _NDTIFF_MARK = "_MMStack", "NDTiffStack"
_NDTIFF_AXES = {"position": "P", "time": "T", "z": "Z", "channel": "C"}
_NDTIFF_NUMBER = (483729).to_bytes(4, "little")  # follows the TIFF header
# Cameras that read their rows from top to bottom, and the property with the time that takes:
# Hamamatsu's Fusion and Quest, in s, and Photometrics' sCMOS, in ns. A CCD exposes all rows at
# once, and the Flash4.0, Zyla and pco.edge read from the middle, so their times do not count.
_ROLLING_SHUTTERS = (
    (r"CameraName", r"C14440|C15440|C15550", "ReadoutTime", 1.0),
    (r"ChipName", r"GS\d|Prime|Kinetix|Iris", "Timing-ReadoutTimeNs", 1e-9),
)


def micromanager_layout(pages: Pages) -> Layout | None:
    """The layout that the index gives; None if the file has none."""
    if _is_ndtiff(pages):
        return _ndtiff_layout(pages)
    if _METADATA not in pages.first.tags:
        return None
    summary, index = _header(pages.path)
    if not len(index):
        return None
    parts = {pages.path: (pages, index)}
    for path in _other_parts(pages.path):
        with suppress(InputError):  # its images then count as missing
            other, other_index = _header(path)
            if other.get("StartTime") == summary.get("StartTime") and len(other_index):
                parts[path] = Pages(path), other_index
    highest = np.concatenate([index for _, index in parts.values()]).max(axis=0).tolist()
    sizes = {
        axis: max(int(positive(summary.get(key)) or 1), top + 1)
        for (axis, key), top in zip(_AXES.items(), highest, strict=False)
    }
    layout = unfilled(pages, {axis: sizes[axis] for axis in "PTZC"}, list(parts))
    for number, (part, index) in enumerate(parts.values()):
        part.use_directories(index[:, 4])
        layout.opened[part.path] = part
        places = tuple(index[:, 3 - axis] for axis in range(4))
        layout.file_numbers[places], layout.page_numbers[places] = number, np.arange(len(index))
    return _calibrated(layout, pages, summary)


def _is_ndtiff(pages: Pages) -> bool:
    if _METADATA not in pages.first.tags and _NDTIFF_MARK not in pages.path.name:
        return False
    with pages.path.open("rb") as file:
        return file.read(12)[8:] == _NDTIFF_NUMBER


def _ndtiff_layout(pages: Pages) -> Layout | None:
    """Each image has a number or a name on each axis. Names keep the order of their first use."""
    images = _ndtiff_images(pages)
    keys = sorted(
        {key for axes, _, _ in images for key in axes},
        key=lambda key: (key in _NDTIFF_AXES and 1 + list(_NDTIFF_AXES).index(key), key),
    )
    if not keys:
        return None
    places = []
    for key in keys:
        values = [axes.get(key, 0) for axes, _, _ in images]
        if not all(isinstance(value, int) for value in values):
            order = {value: number for number, value in enumerate(dict.fromkeys(values))}
            values = [order[value] for value in values]
        ranks = np.unique(values, return_inverse=True)[1]
        places.append(np.subtract(values, min(values)) if key == "time" else ranks)  # keeps gaps
    letters = name_axes([_NDTIFF_AXES.get(key, "?") for key in keys])
    sizes = {letter: int(place.max()) + 1 for letter, place in zip(letters, places, strict=True)}
    names = {name: number for number, name in enumerate(dict.fromkeys(i[1] for i in images))}
    layout = unfilled(pages, sizes, [pages.path.with_name(name) for name in names])
    layout.file_numbers[tuple(places)] = [names[name] for _, name, _ in images]
    layout.page_numbers[tuple(places)] = [page for _, _, page in images]
    return _calibrated(layout, pages, _header(pages.path)[0])


def _ndtiff_images(pages: Pages) -> list[tuple[dict[str, Any], str, int]]:
    """The axes, file and page of each image: from NDTiff.index, or else from this file's pages."""
    images, counts = [], dict[str, int]()
    with suppress(Exception), quiet_tifffile():  # what was read of a cut-off index is good
        for axes, name, *_ in tifffile.read_ndtiff_index(pages.path.with_name("NDTiff.index")):
            name = PureWindowsPath(name).name
            counts[name] = counts.get(name, 0) + 1
            images.append((axes, name, counts[name] - 1))
    if pages.path.name in counts:
        return images
    described = (json.loads(pages.text(page, _METADATA) or "{}") for page in range(len(pages)))
    return [(tags.get("Axes", {}), pages.path.name, page) for page, tags in enumerate(described)]


def _calibrated(layout: Layout, pages: Pages, summary: dict[str, Any]) -> Layout:
    # The interval is only what was asked for, so the time stamps overrule it.
    layout.fps = rate_of(summary.get("Interval_ms") or summary.get("WaitInterval"), "ms")
    layout.time_of = _elapsed_s
    size = positive(summary.get("PixelSize_um")) or positive(_entry(pages, 0, "PixelSize_?[Uu]m"))
    layout.pixel = (size, size) if size else tagged_pixel(pages)
    properties = pages.text(0, _METADATA) if len(pages) else ""
    for key, cameras, readout, unit_s in _ROLLING_SHUTTERS:
        if found := re.search(rf'"([^"]+)-{key}"\s*:\s*"[^"]*(?:{cameras})', properties):
            time = positive(_entry(pages, 0, f"{re.escape(found[1])}-{readout}"))
            layout.line_s = time and time * unit_s / pages.encoding.frame_shape[0]
    return layout


def _header(path: Path) -> tuple[dict[str, Any], Ints]:
    """The summary, and the index map's rows in the order written."""
    with reading(path.name), quiet_tifffile(), path.open("rb") as file:
        header = tifffile.read_micromanager_metadata(file, {"Summary", "IndexMap"})
    index = np.asarray(header.get("IndexMap", np.zeros((0, 5))), np.int64)
    index = index[index[:, 4] > 0]
    return header.get("Summary", {}), index[np.argsort(index[:, 4])]


def _other_parts(path: Path) -> list[Path]:
    prefix, mark, _ = path.name.partition(_SET_MARK)
    others = [
        other
        for other in (path.parent.iterdir() if mark else ())
        if other.name.startswith(prefix + mark) and other.suffix == path.suffix and other != path
    ]
    return sorted(others, key=lambda other: natural_key(other.name))


def _entry(pages: Pages, number: int, key: str) -> str | None:
    """One number from an image's JSON, which is too long to parse for every frame."""
    if number >= len(pages):
        return None
    found = re.search(
        rf'"{key}"\s*:\s*"?(\d+\.?\d*(?:[eE][-+]?\d+)?)', pages.text(number, _METADATA)
    )
    return found[1] if found else None


def _elapsed_s(pages: Pages, number: int) -> float:
    return float(_entry(pages, number, "ElapsedTime-ms") or math.nan) / 1000
