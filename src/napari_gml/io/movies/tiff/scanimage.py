"""ScanImage files, from version 3 on. Pages run through channels first, then planes."""

import math
import re
from pathlib import Path

from napari_gml._utils.arrays import Ints
from napari_gml._utils.text import counted, some_of
from napari_gml.io.movies.tiff.layout import Layout, consecutive
from napari_gml.io.movies.tiff.pages import DESCRIPTION, Pages
from napari_gml.io.units import positive, seconds

_SETTING = re.compile(r"(?:^|[\r\n])(?:state|scanimage|SI)\.(?:\w+\.)*(\w+\.\w+) ?= ?([^\r\n]*)")
_STAMP = re.compile(r"frameTimestamps_sec ?= ?(\d+\.?\d*)")


def scanimage_layout(pages: Pages) -> Layout | None:
    """The layout that ScanImage's settings give; None if the file has none."""
    state = _State(pages.description + "\n" + pages.software)
    if not state.values:
        return None
    listed = re.findall(r"\d+", state.text("channelsSave", "channelSave"))
    channels = int(state.number("numberOfChannelsSave") or max(len(listed), 1))
    averaged = state.number("numAvgFramesSave", "logAverageFactor", "acqNumAveragedFrames") or 1
    frames = state.number("numberOfFrames", "framesPerSlice", "acqNumFrames") or 1
    planes = state.number("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices") or 1
    if state.text("hStackManager.enable") == "false":
        planes = 1
    rate = state.number("scanFrameRate", "frameRate")
    rate, saved = rate and rate / averaged, max(int(frames // averaged), 1)
    split = state.number("logFramesPerFile", "loggingFramesPerFile", "framesPerFile")
    parts, notes = _parts(pages) if split else ({pages.path: len(pages)}, ())
    if planes == 1:
        layout = consecutive(pages, {"T": saved, "C": channels}, parts)
        layout.fps = rate
    else:
        layout = _volumes(pages, parts, state, int(planes), saved, channels, rate)
    layout.notes += notes
    layout.line_s = state.number("linePeriod") or seconds(state.number("msPerLine"), "ms")
    if _STAMP.search(pages.description):
        layout.time_of = _stamp_s
    return layout


def _volumes(
    pages: Pages,
    parts: dict[Path, int],
    state: "_State",
    planes: int,
    run: int,
    channels: int,
    rate: float | None,
) -> Layout:
    """Each volume has a run of frames for each plane, and then those taken as the focus flies back.

    A plane's movie is its runs, one after the other.
    """
    fast = state.text("hFastZ.enable", "fastZEnable") in ("true", "1")
    fast = fast or state.text("stackMode") == "'fast'"
    flyback = 0
    if fast:
        stated = state.number("numFramesPerVolume")
        run = max(min(run, int(stated // planes)), 1) if stated else run
        flyback = int(state.number("numDiscardFlybackFrames", "fastZNumDiscardFrames") or 0)
        flyback *= state.text("discardFlybackFrames") not in ("false", "0")
        if total := state.number("numFramesPerVolumeWithFlyback"):
            flyback = max(int(total - (stated or planes * run)), 0)
    steps = planes * run + flyback
    layout = consecutive(pages, {"T": 1, "Z": steps, "C": channels}, parts)

    def by_plane(numbers: Ints) -> Ints:
        volumes = numbers.reshape(-1, steps, channels)[:, : planes * run]
        runs = volumes.reshape(-1, planes, run, channels).transpose(0, 2, 1, 3)
        return runs.reshape(-1, planes, channels)

    revisited, stamped = len(layout.page_numbers) > 1, bool(_STAMP.search(pages.description))
    layout.axes = "TZC"
    layout.file_numbers, layout.page_numbers = map(
        by_plane, (layout.file_numbers, layout.page_numbers)
    )
    layout.left_out = (counted(flyback, "flyback frame") + " of each volume",) * (flyback > 0)
    layout.fps = rate
    if revisited:  # a slow stack also waits for its motor, which only the stamps show
        layout.fps = rate and rate * run / steps if fast or not stamped else None
    if revisited and run > 1:
        layout.stamp_step = run
        layout.notes = (
            f"Each plane was imaged in runs of {run} frames, with pauses for the other planes. Its "
            "frames are taken as evenly spaced, so times are true only to within one volume.",
        )
    return layout


class _State:
    """The settings in a header, by the end of their name, which changes least between versions."""

    def __init__(self, header: str) -> None:
        self.values: dict[str, str] = {}
        for name, value in _SETTING.findall(header):
            self.values[name] = self.values[name.partition(".")[2]] = value.strip()

    def text(self, *names: str) -> str:
        return next((self.values[name] for name in names if name in self.values), "")

    def number(self, *names: str) -> float | None:
        return positive(self.text(*names))


def _parts(pages: Pages) -> tuple[dict[Path, int], tuple[str, ...]]:
    """The pages in each file of one acquisition: name_00001_00001.tif, name_00001_00002.tif...

    All but the last are equally long, so one that is missing or cut off keeps its place.
    """
    path = pages.path
    found = re.fullmatch(r"(.*_\d+_)(\d+)", path.stem)
    if found is None:
        return {path: len(pages)}, ()
    pattern = re.compile(re.escape(found[1]) + r"(\d+)" + re.escape(path.suffix))
    counts = {
        int(number[1]): (other, len(pages if other == path else Pages(other)))
        for other in path.parent.iterdir()
        if (number := pattern.fullmatch(other.name))
    }
    usual, last = max(count for _, count in counts.values()), max(counts)
    paths = {
        n: counts[n][0] if n in counts else path.with_stem(f"{found[1]}{n:0{len(found[2])}d}")
        for n in range(min(*counts, 1), last + 1)
    }
    if len(paths) > 2 * len(counts) + 2 or (len(counts) == 1 and last > 1):
        missing = some_of([other.name for n, other in paths.items() if n not in counts], 3)
        note = f"{missing}: missing. The parts found are analysed as consecutive."
        return dict(counts[n] for n in sorted(counts)), (note,)
    return {other: counts[n][1] if n == last else usual for n, other in paths.items()}, ()


def _stamp_s(pages: Pages, number: int) -> float:
    found = _STAMP.search(pages.text(number, DESCRIPTION))
    return float(found[1]) if found else math.nan
