"""Zeiss's CZI, through czifile. Each image is a subblock, listed with its place on every axis.

Python 3.11 gets czifile 2019 and later Pythons its rewrite of 2026. Their names differ, and
`_entry` and `_decode` are the places that know both.
"""

import math
import re
import threading
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import imagecodecs
import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml.errors import InputError, import_extra
from napari_gml.io.formats import Format
from napari_gml.io.limits import reading
from napari_gml.io.movies.axes import Selection
from napari_gml.io.movies.reading import check_size, parsed_xml, pixel_type
from napari_gml.io.movies.stacks import STACK_SETTINGS, choose_track
from napari_gml.io.movies.timing import Stamps, each
from napari_gml.io.movies.track import Track, closed_on_failure, frames_from
from napari_gml.io.units import micrometres, positive, rate_of
from napari_gml.settings import RecordingSettings

_AXES = "PTZC"
_ZSTD, _ZSTD_WITH_HEADER = 5, 6
_ACQUIRED = re.compile(r"<AcquisitionTime>([-\d]+T[:.\d]+)")
_IMAGE = "Metadata/Information/Image"


class _Entry(NamedTuple):
    block: Any
    starts: dict[str, int]  # S is the scene, and M the tile of a mosaic
    sizes: dict[str, int]
    stored: tuple[int, int, int]  # rows, columns and colours, as stored
    dtype: np.dtype[Any]


def _read(path: Path, settings: RecordingSettings) -> Track:
    czifile = import_extra("czifile", "czi", "Reading Zeiss CZI")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of parts that a cut-off file lacks; we say so ourselves
        file = czifile.CziFile(str(path))
        with closed_on_failure(file.close):
            return replace(_Czi(path, file).track(settings), close=file.close)


class _Czi:
    def __init__(self, path: Path, file: Any) -> None:
        self.path, self.file, self.lock = path, file, threading.Lock()
        entries = [_entry(block) for block in file.subblock_directory]
        full_size = [entry for entry in entries if entry.stored[1] == entry.sizes["X"]]
        self.entries = full_size or entries  # the others are a pyramid of smaller copies
        if not entries:
            raise ValueError("it holds no images")
        if any(size > 1 for axis, size in self.entries[0].sizes.items() if axis in "TZ"):
            raise InputError(
                f"{path.name} is a line scan, not a movie. Export its traces from ZEN as a table."
            )
        root = parsed_xml(file.metadata() or "")
        self.root = Element("none") if root is None else root
        self.numbers = self._placed()

    def track(self, settings: RecordingSettings) -> Track:
        sizes = dict(zip(_AXES, self.numbers.shape, strict=True))
        sizes |= dict(zip("YXS", self.entries[0].stored, strict=True))
        if sizes["T"] == 1 and sizes["Z"] > 1 and settings.axes is None and settings.plane is None:
            raise InputError(
                f"{self.path.name} is a stack of {sizes['Z']} planes at one time, not a movie. "
                "Give a time series; if the planes are frames, give --axes TYX."
            )
        return choose_track(self.path.name, sizes, settings, self._track, trust_labels=True)

    def _placed(self) -> Ints:
        """The number of each image's entry, or −1. Whatever is not T, Z or C is a position."""
        rest = sorted({axis for e in self.entries for axis in e.starts} - set("TZCYX"))
        rest.sort(key=lambda axis: axis == "M")
        # ZEN starts a new block (B) with its own count of time, so each is a recording.
        table = np.array([[e.starts.get(a, 0) for a in [*"TZC", *rest]] for e in self.entries])
        positions = np.unique(np.pad(table[:, 3:], ((0, 0), (0, 1))), axis=0, return_inverse=True)
        places = np.column_stack([positions[1].ravel(), table[:, :3] - table[:, :3].min(axis=0)])
        shape = (places.max(axis=0) + 1).tolist()
        check_size(self.path.name, math.prod(shape), *self.entries[0].stored[:2])
        numbers = np.full(shape, -1)
        numbers[tuple(places.T)] = np.arange(len(places))
        return numbers

    def _track(self, selection: Selection) -> Track:
        own = np.atleast_1d(self.numbers[selection.index(_AXES)])
        first = self.entries[own[np.argmax(own >= 0)]]
        check_size(self.path.name, len(own), *first.stored[:2])

        def frame(number: int) -> Array:
            with self.lock, reading(self.path.name):
                image = _decode(self.file, self.entries[own[number]])
            return image[..., min(selection.picks["S"], image.shape[2] - 1)]

        dtype = pixel_type(self.path.name, first.dtype)
        width, height = (
            micrometres(self._number(f"Metadata/Scaling/Items/Distance[@Id='{a}']/Value"), "m")
            for a in "XY"
        )
        zoom = first.sizes["X"] / first.stored[1]
        stamps = self._stamps(own) if selection.time == "T" else None
        return Track(
            frames_from((len(own), first.stored[0], first.stored[1]), dtype, frame, self.path),
            str(self.path),
            rate_of(self._number(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment")),
            scan_s=self._scan_s(selection.picks.get("C", 0)),
            found=own >= 0,
            cause="is incomplete",
            stamps=stamps,
            pixel=(width and width * zoom, height and height * zoom),
        )

    def _stamps(self, own: Ints) -> Stamps:
        """The file's list of time stamps, or else the time in each image's own metadata."""
        listed = self._listed_times()
        if len(listed) == len(own) and np.ptp(listed) > 0:
            in_days = 30_000 < listed[0] < 80_000 and np.median(np.diff(listed)) < 1e-3
            return (listed * (86_400 if in_days else 1)).__getitem__

        def acquired(number: int) -> float:
            block = self.entries[own[number]].block
            with self.lock:
                segment = _segment(self.file, block)
                text = segment.metadata(raw=True) if _is_old(block) else segment.metadata()
            found = _ACQUIRED.search(text)
            return np.datetime64(found[1][:26], "us").astype(float) / 1e6 if found else math.nan

        return each(acquired)

    def _listed_times(self) -> Floats:
        for entry in self.file.attachment_directory:
            if entry.name == "TimeStamps":
                return np.asarray(_segment(self.file, entry).data(), float)
        return np.zeros(0)

    def _scan_s(self, channel: int) -> float | None:
        """A confocal's FrameTime, unless it covers several passes. ZEN's LineTime is unreliable."""
        channels = self.root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
        scan = channels[channel].find("LaserScanInfo") if channel < len(channels) else None
        if scan is None:
            return None
        averaged = (positive(scan.findtext("Averaging")) or 1) > 1
        modes = (self.root.findtext(f".//{tag}") for tag in ("FilterMode", "AveragingMode"))
        by_frame = len(channels) > 1 and scan.findtext("ScanningMode", "").startswith("Frame")
        if by_frame or (averaged and "Line" not in modes):
            return None
        rows, frame_s = self.entries[0].stored[0], positive(scan.findtext("FrameTime"))
        return frame_s and frame_s * (rows - 1) / rows

    def _number(self, place: str) -> float | None:
        return positive(self.root.findtext(place))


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
