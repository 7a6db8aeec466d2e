"""From the frames that a file stores to a movie whose frames are evenly spaced in time."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Ints
from napari_gml._utils.text import counted, some_of
from napari_gml.errors import InputError
from napari_gml.io.movies.timing import MAX_GAP_RATIO, Stamps, Timing, timing
from napari_gml.io.units import allowed
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings

_MAX_GAP_PIXELS = 2**32  # a few seconds' work; beyond this, a movie of nearly all gaps is refused


@dataclass(frozen=True, eq=False)
class Track(Movie):
    """What a reader gives: one channel, plane and position as it is stored, with the stated rate.

    `finished` makes the movie from it, so that every format treats time in the same way.
    """

    found: Bools | None = None  # which of the declared frames are there; None for all
    cause: str = "is cut off"  # of those that are not
    label: str = ""  # what messages call it, if not by its file's name
    stamps: Stamps | None = None
    pixel: tuple[float | None, float | None] = (None, None)  # width and height in µm
    dataset: str = ""  # the variable or image within the file
    chosen: tuple[str, ...] = ()  # such as "channel 2 of 3"
    left_out: tuple[str, ...] = ()  # what else is there, where the choice leaves no doubt

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.label or Path(self.source).name or "The image"

    @property
    def present(self) -> Ints:
        """The numbers of the frames that are there."""
        return np.arange(len(self.frames)) if self.found is None else np.flatnonzero(self.found)

    @property
    def shortfall(self) -> str:
        """A sentence on the frames that are missing."""
        return (
            f"{self.name} {self.cause}: {len(self.frames)} frames declared, "
            f"{len(self.present)} found."
        )


def finished(track: Track, turn: int = 0, turns: int = 1) -> Movie:
    """The movie; of ``turns`` interleaved channels, the one that starts at frame ``turn``.

    Missing frames are dropped at both ends. Those in between keep their place, so that times stay
    true. They are shown black, and extraction makes every black frame a gap.
    """
    with closed_on_failure(track.close):
        _check_present(track)
        track = _noting_missing(track)
        if turns > 1:
            track = _one_turn(track, turn, turns)
            _check_present(track)
        return _movie(_with_gaps(track, timing(track.stamps, track.present, track.fps)))


@contextmanager
def closed_on_failure(close: Callable[[], object]) -> Iterator[None]:
    """For a file that stays open after the block, unless the block fails."""
    try:
        yield
    except BaseException:
        close()
        raise


def kept_open(
    file: Any, read: Callable[..., Track], path: Path, settings: RecordingSettings
) -> Track:
    """What ``read(file, path, settings)`` gives. A library's open file is closed with the track."""
    with closed_on_failure(file.close):
        return replace(read(file, path, settings), close=file.close)


def _check_present(track: Track) -> None:
    present = track.present
    if not len(present):
        raise InputError(f"{track.shortfall} Copy it again from the original.")
    gaps = int(present[-1] - present[0]) + 1 - len(present)
    pixels = gaps * track.frames.shape[1] * track.frames.shape[2]
    if gaps > MAX_GAP_RATIO * len(present) and pixels > _MAX_GAP_PIXELS:
        raise InputError(
            f"{track.shortfall} They lie too far apart to analyse. Copy it again from the original."
        )


def _noting_missing(track: Track) -> Track:
    present = track.present
    if len(present) == len(track.frames):
        return track
    note = f"{track.shortfall} Only those found are analysed."
    if present[0]:
        note += f" Time is counted from frame {present[0] + 1}."
    if present[-1] - present[0] >= len(present):
        note += " Missing frames between them are left as gaps."
    return replace(track, notes=(*track.notes, note))


def _one_turn(track: Track, turn: int, turns: int) -> Track:
    """Where all frames keep one beat, gaps go in first: a dropped frame still took its turn."""
    whole = timing(track.stamps, track.present, track.fps)
    if whole.dropped is not None and 2 * turns * (whole.dropped > 0).sum() < len(track.frames):
        track = _with_gaps(track, whole)
    track = rearranged(track, np.arange(turn, len(track.frames), turns))
    return replace(track, fps=track.fps and track.fps / turns)


def _with_gaps(track: Track, found: Timing) -> Track:
    if found.dropped is not None:
        slots = np.arange(len(found.dropped)) + np.cumsum(found.dropped) - found.dropped
        numbers = np.full(slots[-1] + 1, -1)
        numbers[slots] = np.arange(len(slots))
        track = rearranged(track, numbers)
    return replace(track, fps=found.fps, stamps=None, notes=track.notes + found.notes)


def rearranged(track: Track, numbers: Ints) -> Track:
    """The frames with these numbers; −1, like a frame that is not there, gives a black one."""
    stored, stamps = track.frames, track.stamps
    there = numbers if track.found is None else np.where(track.found[numbers], numbers, -1)
    if np.array_equal(there, np.arange(len(stored))):
        return track

    def read_into(start: int, out: Array) -> None:
        wanted = there[start : start + len(out)]
        breaks = np.flatnonzero((np.diff(wanted) != 1) | (wanted[:-1] < 0)) + 1
        for first, run in zip(wanted[np.append(0, breaks)], np.split(out, breaks), strict=True):
            if first < 0:
                run[:] = 0
            else:
                stored.read_into(int(first), run)

    frames = replace(stored, shape=(len(numbers), *stored.shape[1:]), read_into=read_into)
    own_stamps = stamps and (lambda frames: stamps(numbers[frames]))
    return replace(track, frames=frames, found=there >= 0, stamps=own_stamps)


def _movie(track: Track) -> Movie:
    present = track.present
    if len(present) < 2:
        raise InputError(
            f"{track.name} is a single image, not a movie. "
            + "".join(note + " " for note in track.notes)
            + "Give a stack of frames in time, or a folder of numbered images."
        )
    frames = rearranged(track, np.arange(present[0], present[-1] + 1)).frames
    (width, height), notes = track.pixel, track.notes
    if width is not None and height is not None and not math.isclose(width, height, rel_tol=0.01):
        notes += (
            f"Pixels are not square ({width:.4g} µm wide, {height:.4g} µm high). The width is "
            "used, so vertical distances are off by that ratio.",
        )
    fps, scan_s = allowed("fps", track.fps), track.scan_s or None
    if fps and scan_s:  # a scan that outlasts its frame is a setting that was not in use
        scan_s = min(scan_s, 1 / fps) if scan_s * fps < 1.1 else None
    pixel_size, origin = allowed("pixel_size", width), _origin(track)
    return Movie(frames, track.source, fps, pixel_size, notes, track.close, scan_s, origin)


def _origin(track: Track) -> str:
    frames, name = track.frames, Path(track.source).name or "the array"
    text = (
        f"Read {counted(len(track.present), 'frame')} of {frames.shape[1]} × {frames.shape[2]} "
        f"pixels from {f'{track.dataset} of ' if track.dataset else ''}{name}"
    )
    details = [counted(len(frames.files), "file")] * (len(frames.files) > 1) + list(track.chosen)
    text += f" ({', '.join(details)})." if details else "."
    return text + (f" Left out: {some_of(track.left_out)}." if track.left_out else "")
