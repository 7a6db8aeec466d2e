"""Micro-Manager stacks, by the index map that each file has even if the recording crashed."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_gml._utils.arrays import Ints
from napari_gml._utils.text import natural_key
from napari_gml.errors import InputError
from napari_gml.io.movies.calibration import positive, rate_of
from napari_gml.io.movies.refusals import reading
from napari_gml.io.movies.tiff.encoding import quiet_tifffile
from napari_gml.io.movies.tiff.layout import Layout, tagged_pixel, unfilled
from napari_gml.io.movies.tiff.pages import Pages

_METADATA = 51123  # the tag with each image's JSON
_AXES = {"C": "Channels", "Z": "Slices", "T": "Frames", "P": "Positions"}  # the index's columns
_SET_MARK = "_MMStack"


def micromanager_layout(pages: Pages) -> Layout | None:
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
    layout = unfilled(pages, sizes, list(parts))
    for number, (part, index) in enumerate(parts.values()):
        part.use_directories(index[:, 4])
        layout.opened[part.path] = part
        layout.file_numbers[tuple(index[:, :4].T)] = number
        layout.page_numbers[tuple(index[:, :4].T)] = np.arange(len(index))
    # The interval is only what was asked for, so the time stamps overrule it.
    layout.fps = rate_of(summary.get("Interval_ms") or summary.get("WaitInterval"), "ms")
    layout.time_of = _elapsed_s
    size = positive(summary.get("PixelSize_um")) or positive(_entry(pages, 0, "PixelSize_?[Uu]m"))
    layout.pixel = (size, size) if size else tagged_pixel(pages)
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
