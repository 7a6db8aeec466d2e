"""The time stamps that the UCLA Miniscope's software saves beside its numbered videos.

Version 4 writes 0.avi, 1.avi... and timeStamps.csv. Version 3 writes msCam1.avi... and
timestamp.dat, which also has the rows of the camera that films the animal.
"""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml.io.movies.track import Track
from napari_gml.io.movies.video import PLAYBACK_NOTE, VIDEO
from napari_gml.io.units import positive

_NAME = re.compile(r"(msCam)?(\d+)", re.IGNORECASE)
_FRAMES_PER_FILE = 1000  # unless metaData.json says otherwise


def is_miniscope_video(path: Path) -> bool:
    """Whether it is a numbered video with a miniscope's time stamps beside it."""
    return path.suffix.lower() in VIDEO.suffixes and _stamps_file(path).is_file()


def with_miniscope_stamps(track: Track) -> Track:
    """``track`` with its time stamps, if it is a miniscope's whole recording or a run of it."""
    first = track.frames.files[0]
    if not is_miniscope_video(first):
        return track
    source, old = _stamps_file(first), first.stem[0].isalpha()
    per_file, stated = _settings(first.parent / "metaData.json")
    start = (int(re.sub(r"\D", "", first.stem)) - old) * per_file
    stop = start + len(track.frames)
    parts = [path for path in first.parent.iterdir() if _NAME.fullmatch(path.stem)]
    notes = [note for note in track.notes if not note.startswith(PLAYBACK_NOTE)]
    is_part = len(parts) > len(track.frames.files)
    if is_part:
        notes.append(f"{first.name} is one of {len(parts)} parts. Give the folder to read all.")
    clocks = sorted(_clocks(source, old), key=lambda clock: abs(len(clock) - stop))
    # Cameras are told apart by their count of frames; a crash loses the end of the last file.
    fitting = [c for c in clocks if len(c) > start and (is_part or abs(len(c) - stop) < per_file)]
    if not fitting or (len(fitting) > 1 and is_part and len(fitting[0]) != stop):
        note = f"{source.name} is not used: its rows cannot be matched to these frames."
        return replace(track, fps=stated, notes=(*(notes if stated else track.notes), note))
    times = fitting[0]
    if len(times) != stop and not is_part:
        notes.append(
            f"{source.name} lists {len(times)} frames and the videos hold {stop}. They are matched "
            "from the start."
        )
    times = np.pad(times, (0, max(stop - len(times), 0)), constant_values=np.nan)[start:stop]
    chosen = (*track.chosen, f"times from {source.name}")
    return replace(track, stamps=times.__getitem__, notes=tuple(notes), chosen=chosen)


def _stamps_file(video: Path) -> Path:
    found = _NAME.fullmatch(video.stem)
    return video.parent / ("" if not found else "timestamp.dat" if found[1] else "timeStamps.csv")


def _clocks(path: Path, old: bool) -> list[Floats]:
    """Each camera's stamps in seconds."""
    lines = path.read_text(errors="replace").splitlines()[1:]
    fields = (re.match(r"(\d+)[,\t](-?\d+\.?\d*)[,\t](-?\d+)", line) for line in lines)
    rows = np.array([found.groups() for found in fields if found], float).reshape(-1, 3)
    if not old:  # frame number, time, buffer
        return [rows[:, 1] / 1000]
    # Camera, frame number, time. The first frame's time is from before the clock was reset.
    times = np.where(rows[:, 1] > 1, rows[:, 2] / 1000, np.nan)
    return [times[rows[:, 0] == camera] for camera in np.unique(rows[:, 0])]


def _settings(path: Path) -> tuple[int, float | None]:
    """The frames in each file, and the rate that was asked for, written as 20 or "20FPS"."""
    with suppress(OSError, ValueError, AttributeError):
        settings = json.loads(path.read_bytes())
        rate = positive(str(settings.get("frameRate")).upper().removesuffix("FPS"))
        return int(positive(settings.get("framesPerFile")) or _FRAMES_PER_FILE), rate
    return _FRAMES_PER_FILE, None
