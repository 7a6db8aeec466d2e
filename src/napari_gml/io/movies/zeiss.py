"""Zeiss's CZI, through czifile. Each image is a subblock, listed with its place on every axis.

Python 3.11 gets czifile 2019 and later Pythons its rewrite of 2026. Their names differ, and
`_is_old` tells them apart.
"""

import math
import re
import threading
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import imagecodecs
import numpy as np

from napari_gml._utils.arrays import Array, Ints
from napari_gml.errors import InputError, import_extra
from napari_gml.io.formats import Format
from napari_gml.io.movies.axes import Selection
from napari_gml.io.movies.reading import check_size, frames_from, parsed_xml
from napari_gml.io.movies.stacks import STACK_SETTINGS, choose_track
from napari_gml.io.movies.timing import Stamps, each
from napari_gml.io.movies.track import Track, kept_open
from napari_gml.io.units import micrometres, positive, rate_of
from napari_gml.settings import RecordingSettings

_AXES = "PTZC"
_ZSTD, _ZSTD_WITH_HEADER = 5, 6
_ACQUIRED = re.compile(r"<AcquisitionTime>([-\d]+T[:.\d]+)")
_SCALE = "Metadata/Scaling/Items/Distance[@Id='{}']/Value"
_IMAGE = "Metadata/Information/Image"


class _Entry(NamedTuple):
    block: Any
    starts: dict[str, int]  # S is the scene, and M the tile of a mosaic
    sizes: dict[str, int]
    stored: tuple[int, int, int]  # rows, columns and colours, as stored
    dtype: np.dtype[Any]


def _read(path: Path, settings: RecordingSettings) -> Track:
    czifile = import_extra("czifile", "czi", "Reading Zeiss CZI")
    with warnings.catch_warnings(action="ignore"):  # of a cut-off file; we say so ourselves
        return kept_open(czifile.CziFile(str(path)), _track, path, settings)


def _track(file: Any, path: Path, settings: RecordingSettings) -> Track:
    listed = [_entry(block) for block in file.subblock_directory]
    # The others are a pyramid of smaller copies.
    entries = [entry for entry in listed if entry.stored[1] == entry.sizes["X"]] or listed
    if not entries:
        raise ValueError("it holds no images")
    if any(size > 1 for axis, size in entries[0].sizes.items() if axis in "TZ"):
        raise InputError(
            f"{path.name} is a line scan, not a movie. Export its traces from ZEN as a table."
        )
    parsed = parsed_xml(file.metadata() or "")
    root, lock = Element("none") if parsed is None else parsed, threading.Lock()
    numbers = _placed(entries, path.name)
    sizes = dict(zip(_AXES + "YXS", numbers.shape + entries[0].stored, strict=True))
    if sizes["T"] == 1 and sizes["Z"] > 1 and settings.axes is None and settings.plane is None:
        raise InputError(
            f"{path.name} is a stack of {sizes['Z']} planes at one time, not a movie. "
            "Give a time series; if the planes are frames, give --axes TYX."
        )

    def track_of(selection: Selection) -> Track:
        own = np.atleast_1d(numbers[selection.index(_AXES)])
        first = entries[own[np.argmax(own >= 0)]]
        shape = (len(own), first.stored[0], first.stored[1])
        check_size(path.name, *shape)

        def image(frame: int) -> Array:
            colours = _decode(file, entries[own[frame]])
            return colours[..., min(selection.picks["S"], colours.shape[2] - 1)]

        def acquired_s(frame: int) -> float:
            with lock:
                return _acquired_s(file, entries[own[frame]].block)

        width, height = (micrometres(root.findtext(_SCALE.format(axis)), "m") for axis in "XY")
        zoom = first.sizes["X"] / first.stored[1]
        is_timed = selection.time == "T"
        return Track(
            frames_from(path, shape, first.dtype, image, lock),
            str(path),
            rate_of(root.findtext(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment")),
            scan_s=_scan_s(root, selection.picks.get("C", 0), sizes["Y"]),
            found=own >= 0,
            cause="is incomplete",
            stamps=(_listed_stamps(file, len(own)) or each(acquired_s)) if is_timed else None,
            pixel=(width and width * zoom, height and height * zoom),
        )

    return choose_track(path.name, sizes, settings, track_of, trust_labels=True)


def _placed(entries: list[_Entry], name: str) -> Ints:
    """The number of each image's entry, or −1. Whatever is not T, Z or C is a position."""
    rest = sorted({axis for entry in entries for axis in entry.starts} - set("TZCYX"))
    rest.sort(key=lambda axis: axis == "M")
    # ZEN starts a new block (B) with its own count of time, so each is a recording.
    table = np.array([[entry.starts.get(a, 0) for a in [*"TZC", *rest]] for entry in entries])
    positions = np.unique(np.pad(table[:, 3:], ((0, 0), (0, 1))), axis=0, return_inverse=True)
    places = np.column_stack([positions[1].ravel(), table[:, :3] - table[:, :3].min(axis=0)])
    shape = (places.max(axis=0) + 1).tolist()
    check_size(name, math.prod(shape), *entries[0].stored[:2])
    numbers = np.full(shape, -1)
    numbers[tuple(places.T)] = np.arange(len(places))
    return numbers


def _listed_stamps(file: Any, count: int) -> Stamps | None:
    """The file's list of time stamps, if it has one for each frame."""
    found = next((entry for entry in file.attachment_directory if entry.name == "TimeStamps"), None)
    times = np.asarray([] if found is None else _segment(file, found).data(), float)
    if len(times) != count or not np.ptp(times) > 0:
        return None
    in_days = 30_000 < times[0] < 80_000 and np.median(np.diff(times)) < 1e-3
    return (times * (86_400 if in_days else 1)).__getitem__


def _acquired_s(file: Any, block: Any) -> float:
    """The time in an image's own metadata."""
    segment = _segment(file, block)
    found = _ACQUIRED.search(segment.metadata(raw=True) if _is_old(block) else segment.metadata())
    return np.datetime64(found[1][:26], "us").astype(float) / 1e6 if found else math.nan


def _scan_s(root: Element, channel: int, rows: int) -> float | None:
    """A confocal's FrameTime, unless it covers several passes. ZEN's LineTime is unreliable."""
    channels = root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
    scan = channels[channel].find("LaserScanInfo") if channel < len(channels) else None
    if scan is None:
        return None
    averaged = (positive(scan.findtext("Averaging")) or 1) > 1
    modes = (root.findtext(f".//{tag}") for tag in ("FilterMode", "AveragingMode"))
    by_frame = len(channels) > 1 and scan.findtext("ScanningMode", "").startswith("Frame")
    if by_frame or (averaged and "Line" not in modes):
        return None
    frame_s = positive(scan.findtext("FrameTime"))
    return frame_s and frame_s * (rows - 1) / rows


def _is_old(block: Any) -> bool:
    return hasattr(block, "data_segment")


def _segment(file: Any, block: Any) -> Any:
    return block.data_segment() if _is_old(block) else block.read_segment_data(file)


def _entry(block: Any) -> _Entry:
    """In both versions the last axis is the colours of a pixel."""
    axes = (block.axes if _is_old(block) else block.dims)[:-1]
    starts, sizes, stored = (
        dict(zip(axes, values, strict=False))
        for values in (block.start, block.shape, block.stored_shape)
    )
    starts["M"] = max(block.mosaic_index or 0, 0)
    starts.setdefault("S", max(getattr(block, "scene_index", 0), 0))
    shape = (stored["Y"], stored["X"], block.shape[-1])
    return _Entry(block, starts, sizes, shape, np.dtype(block.dtype).base)


def _decode(file: Any, entry: _Entry) -> Array:
    """Rows × columns × colours. czifile 2019 predates zstd, which ZEN now writes by default."""
    segment = _segment(file, entry.block)
    if not _is_old(entry.block):
        return segment.data().reshape(entry.stored)
    if entry.block.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        return segment.data(resize=False).reshape(entry.stored)
    data = segment.data(raw=True)
    header = data[: data[0]] if entry.block.compression == _ZSTD_WITH_HEADER else b""
    size = math.prod(entry.stored) * entry.dtype.itemsize
    values = np.frombuffer(imagecodecs.zstd_decode(data[len(header) :], out=size), np.uint8)
    if header[1:] == b"\x01\x01" and entry.dtype.itemsize == 2:  # all low bytes, then all high
        values = values.reshape(2, -1).T.ravel()
    return values.view(entry.dtype).reshape(entry.stored)[..., ::-1]  # stored as blue, green, red


ZEISS = Format("a Zeiss movie", _read, (".czi",), settings=STACK_SETTINGS)
