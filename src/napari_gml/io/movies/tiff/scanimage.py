"""ScanImage files, from version 3 on. Pages run through channels first, then planes."""

import math
import re
from pathlib import Path

from napari_gml._utils.text import natural_key
from napari_gml.io.movies.calibration import positive
from napari_gml.io.movies.tiff.layout import Layout, consecutive
from napari_gml.io.movies.tiff.pages import DESCRIPTION, Pages

_SETTING = re.compile(r"(?:^|[\r\n])(?:state|scanimage|SI)\.(?:\w+\.)*(\w+\.\w+) ?= ?([^\r\n]*)")
_STAMP = re.compile(r"frameTimestamps_sec ?= ?(\d+\.?\d*)")


def scanimage_layout(pages: Pages) -> Layout | None:
    state = _State(pages.description + "\n" + pages.software)
    if not state.values:
        return None
    channels = int(
        state.number("numberOfChannelsSave") or state.count("channelsSave", "channelSave")
    )
    averaged = state.number("numAvgFramesSave", "logAverageFactor", "acqNumAveragedFrames") or 1
    frames = state.number("numberOfFrames", "framesPerSlice", "acqNumFrames") or 1
    planes = state.number("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices") or 1
    if state.text("hStackManager.enable") == "false":
        planes = 1
    rate = state.number("scanFrameRate", "frameRate")
    saved = max(int(frames // averaged), 1)
    if planes > 1 and state.text("hFastZ.enable", "fastZEnable") in ("true", "1"):
        # Frames taken while the focus flies back are saved too, as the last planes.
        flyback = state.number("numDiscardFlybackFrames", "fastZNumDiscardFrames") or 0
        steps = state.number("numFramesPerVolumeWithFlyback") or planes * saved + flyback
        sizes = {"T": 1, "Z": int(steps), "C": channels}
        rate = rate and rate / steps
    elif planes > 1 and saved > 1:
        sizes = {"Z": int(planes), "T": saved, "C": channels}
    else:
        sizes = {"T": saved, "C": channels}
    split = state.number("logFramesPerFile", "loggingFramesPerFile", "framesPerFile")
    paths, notes = _parts(pages.path) if split else ([pages.path], ())
    layout = consecutive([pages if path == pages.path else Pages(path) for path in paths], sizes)
    layout.fps, layout.notes = rate and rate / averaged, notes
    if _STAMP.search(pages.description):
        layout.time_of = _stamp_s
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

    def count(self, *names: str) -> int:
        """The length of a MATLAB list."""
        return max(len(re.findall(r"\d+", self.text(*names))), 1)


def _parts(path: Path) -> tuple[list[Path], tuple[str, ...]]:
    """The files of one acquisition: name_00001_00001.tif, name_00001_00002.tif and so on."""
    found = re.fullmatch(r"(.*_\d+_)(\d+)", path.stem)
    if found is None:
        return [path], ()
    pattern = re.compile(re.escape(found[1]) + r"\d+" + re.escape(path.suffix))
    paths = [other for other in path.parent.iterdir() if pattern.fullmatch(other.name)]
    paths.sort(key=lambda other: natural_key(other.name))
    for number, other in enumerate(paths, 1):
        if int(other.stem.removeprefix(found[1])) != number:
            missing = f"{found[1]}{number:0{len(found[2])}d}{path.suffix}"
            return paths, (f"{missing} is missing. The parts found are analysed as consecutive.",)
    return paths, ()


def _stamp_s(pages: Pages, number: int) -> float:
    found = _STAMP.search(pages.text(number, DESCRIPTION))
    return float(found[1]) if found else math.nan
