"""Bruker's Prairie View, by the XML file that it saves beside the TIFF files."""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from napari_gml.io.movies.tiff.layout import Layout, unfilled
from napari_gml.io.movies.tiff.pages import Pages
from napari_gml.io.units import positive, rate_of


@dataclass
class _Scan:
    state: dict[str, str] = field(default_factory=dict)  # the settings at the first frame
    names: dict[str, int] = field(default_factory=dict)  # each file's number
    images: list[tuple[int, ...]] = field(default_factory=list)  # time, plane, channel, file, page
    times: list[float] = field(default_factory=list)


def bruker_layout(pages: Pages) -> Layout | None:
    """The layout that the XML file gives; None if no such file lists this one."""
    prefix, mark, _ = pages.path.name.rpartition("_Cycle")
    source = pages.path.with_name(prefix + ".xml")
    if not mark or not source.is_file():
        return None
    scan = _scan(source, source.stat().st_mtime_ns)
    if pages.path.name not in scan.names:
        return None
    table = np.array(scan.images)
    table[:, 2] = np.unique(table[:, 2], return_inverse=True)[1]
    sizes = dict(zip("TZC", (table[:, :3].max(axis=0) + 1).tolist(), strict=True))
    layout = unfilled(pages, sizes, [source.with_name(name) for name in scan.names])
    places = tuple(table[:, :3].T)
    layout.file_numbers[places], layout.page_numbers[places] = table[:, 3], table[:, 4]
    layout.times = np.full(layout.page_numbers.shape, np.nan)
    layout.times[places] = scan.times
    state = scan.state
    if sizes["T"] < 3 and sizes["Z"] == 1:  # otherwise the stamps also count waits and averaging
        layout.fps = rate_of(state.get("frameperiod"))
    width, height = (positive(state.get(f"micronsperpixel_{axis}axis")) for axis in "xy")
    layout.pixel, layout.line_s = (width, height), positive(state.get("scanlineperiod"))
    return layout


@lru_cache(maxsize=1)
def _scan(path: Path, changed: int) -> _Scan:
    """A sequence is a run of frames in time, or in a Z series one volume."""
    scan, time, volumes, planes = _Scan(), 0, 0, 0
    with path.open("rb") as file:
        if b"<PVScan" not in (head := file.read(1024)) or b"<!DOCTYPE" in head:
            return scan
        file.seek(0)
        try:
            root = ElementTree.parse(file).getroot()
        except ElementTree.ParseError:
            return scan
    for shard in (root.find("PVStateShard"), root.find("Sequence/Frame/PVStateShard")):
        scan.state |= {} if shard is None else _state(shard)
    for sequence in root.iterfind("Sequence"):
        is_volume, frames = "ZSeries" in sequence.get("type", ""), sequence.findall("Frame")
        backwards = is_volume and volumes % 2 and sequence.get("bidirectionalZ") == "True"
        planes = max(planes, len(frames))
        for number, frame in enumerate(frames):
            plane = planes - 1 - number if backwards else number
            place = (time, plane) if is_volume else (time + number, 0)
            for image in frame.iterfind("File"):
                name = PureWindowsPath(image.get("filename", "")).name
                file_number = scan.names.setdefault(name, len(scan.names))
                page = int(image.get("page", 1)) - 1
                scan.images.append((*place, int(image.get("channel", 1)), file_number, page))
                scan.times.append(float(frame.get("absoluteTime", "nan")))
        time, volumes = time + (1 if is_volume else len(frames)), volumes + is_volume
    return scan


def _state(shard: Element) -> dict[str, str]:
    """Version 5 nests a value for each axis, where version 4 joins the axis to the key."""
    state = {}
    for item in shard:
        key = item.get("key", "").lower()
        state[key] = item.get("value", "")
        state |= {f"{key}_{one.get('index', '').lower()}": one.get("value", "") for one in item}
    return state
