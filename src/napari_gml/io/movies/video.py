"""AVI, MKV, MP4 and MOV, through PyAV.

A video's frame rate is a playback speed, and is never taken as the recording's.
"""

import itertools
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Ints
from napari_gml.errors import import_extra
from napari_gml.io.formats import Format
from napari_gml.io.movies.reading import check_size, frames_from
from napari_gml.io.movies.stacks import STACK_SETTINGS, stack_track
from napari_gml.io.movies.track import Track, kept_open
from napari_gml.settings import RecordingSettings

PLAYBACK_NOTE = "The video's playback speed"
_LOSSLESS = ("rawvideo", "ffv1", "huffyuv", "ffvhuff", "png", "utvideo", "lagarith", "magicyuv")
_NEAR = 16  # frames ahead to which decoding on is quicker than seeking
_CODEC_TINT = (5, 16)  # counts of 255 by which a codec parts grey's colours: on average, at most


def _read(path: Path, settings: RecordingSettings) -> Track:
    av = import_extra("av", "video", "Reading AVI, MKV and MP4")
    with path.open("rb") as file:
        mark = file.read(4)
    # The format is fixed, as FFmpeg would follow a playlist that is merely named like a video.
    kind = {b"RIFF": "avi", b"\x1aE\xdf\xa3": "matroska"}.get(mark, "mov")
    # Before version 19, PyAV had to be told to pass over tags that are not UTF-8.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
    return kept_open(av.open(str(path.resolve()), format=kind, **lenient), _track, path, settings)


def _track(container: Any, path: Path, settings: RecordingSettings) -> Track:
    video = _Video(path, container)
    codec, stored = video.stream.codec_context.name, video.stream.codec_context.format
    grey = len(stored.components) == 1 and not stored.has_palette
    if not grey and stored.name.startswith("yuv") and (settings.channel or 1) == 1:
        grey = video.looks_grey()
    deep = stored.components[0].bits > 8
    form = ("gray16le" if deep else "gray") if grey else ("rgb48le" if deep else "rgb24")
    found = np.isin(np.arange(video.length), video.slots)
    notes: tuple[str, ...] = (
        f"{PLAYBACK_NOTE} of {video.speed:.4g} frames a second need not be the rate of "
        "recording, and is not used.",
    )
    if codec not in _LOSSLESS:
        notes += (
            f"The movie is compressed with {codec}, which may alter brightness in many "
            "places at once. Use the uncompressed original if you have it.",
        )
    colours = 1 if grey else 3

    def image(number: int) -> Array:
        frame = video.decode(int(np.searchsorted(video.slots, number // colours)))
        return np.atleast_3d(frame.to_ndarray(format=form))[..., number % colours]

    shape = (video.length * colours, *video.frame_shape)
    frames = frames_from(path, shape, "u2" if deep else "u1", image, threading.Lock())
    images = Track(
        replace(frames, sequential=True),
        str(path),
        notes=notes,
        found=np.repeat(found, colours),
        cause="has dropped frames" if found[-1] else "is cut off",
    )
    sizes = dict(zip("TYXS", (video.length, *video.frame_shape, colours), strict=True))
    return stack_track(images, settings, sizes, trust_labels=True)


class _Video:
    """Frames are numbered in the order shown, and each has a slot on an even grid of time."""

    def __init__(self, path: Path, container: Any) -> None:
        if not container.streams.video:
            raise ValueError("it holds no video")
        self.path, self.container, self.is_avi = path, container, container.format.name == "avi"
        self.stream = stream = container.streams.video[0]
        codec = stream.codec_context
        self.frame_shape = codec.height, codec.width
        check_size(path.name, max(stream.frames, 1), *self.frame_shape)
        self.ticks, self.keys = self._index()
        if self.is_avi and codec.has_b_frames and codec.name != "h264":
            self.keys = self.keys[:1]  # a seek would lose the frames shown before its key frame
        self.slots, step = _slots(self.ticks)
        self.length = int(self.slots.max(initial=0)) + 1 + self._lost_at_end(step)
        check_size(path.name, self.length, *self.frame_shape)
        self.speed = float(1 / (step * stream.time_base))
        self.decoded: Iterator[Any] = iter(())
        self.next_frame = -1  # the one that `decoded` gives next

    def _index(self) -> tuple[Ints, Ints]:
        """Each whole frame's time in the stream's ticks, and which ones are key frames."""
        entries: Any = getattr(self.stream, "index_entries", ()) if self.is_avi else ()
        size = self.path.stat().st_size
        if len(entries) == self.stream.frames > 0 and entries[-1].pos + entries[-1].size < size:
            packets = [(entry.timestamp, entry.is_keyframe) for entry in entries if entry.size]
        else:  # other formats index only some frames, and an AVI that is cut off has lost its index
            packets = [
                (packet.dts if self.is_avi else packet.pts, packet.is_keyframe)
                for packet in self.container.demux(self.stream)
                if packet.size and not (packet.is_corrupt or packet.is_discard)
            ]
        table = np.array(sorted(p for p in packets if p[0] is not None), np.int64).reshape(-1, 2)
        return table[:, 0], np.union1d([0], np.flatnonzero(table[:, 1]))

    def _lost_at_end(self, step: float) -> int:
        """By the count in the header: of slots in AVI, of frames in MP4. MKV has a duration."""
        if self.is_avi:
            return max(int((self.stream.frames - 1 - self.ticks.max(initial=0)) // step), 0)
        seconds = (self.stream.metadata.get("DURATION", "") or "0").split(":")
        duration = sum(float(part) * 60**n for n, part in enumerate(reversed(seconds)))
        if self.stream.duration:
            duration = self.stream.duration * self.stream.time_base
        span = np.ptp(self.ticks) if len(self.ticks) else 0
        lost = round((duration / self.stream.time_base - span) / step) - 1
        return lost if lost > 2 else 0  # a duration may include the delay of reordered frames

    def looks_grey(self) -> bool:
        for number in {0, len(self.ticks) // 2} if len(self.ticks) else ():
            tint = np.ptp(self.decode(number).to_ndarray(format="rgb24"), axis=2)
            if tint.mean() > _CODEC_TINT[0] or np.quantile(tint, 0.999) > _CODEC_TINT[1]:
                return False
        return True

    def decode(self, number: int) -> Any:
        place = int(np.searchsorted(self.keys, number, "right") - 1)
        key, position, self.next_frame = int(self.keys[place]), self.next_frame, -1
        if not max(key - _NEAR, 0) <= position <= number:
            position = self._seek(key)
        if self.is_avi:  # it has no times of showing, so frames are counted
            frame = next(itertools.islice(self.decoded, number - position, None))
        else:
            frame = self._shown_at(number)
            for earlier in (self.keys[max(place - 1, 0)], 0):
                if frame is None:  # the seek landed after it
                    self._seek(int(earlier))
                    frame = self._shown_at(number)
            if frame is None:
                raise ValueError(f"frame {number + 1} cannot be decoded")
        self.next_frame = number + 1  # it stays −1 if decoding fails
        return frame

    def _shown_at(self, number: int) -> Any:
        frame = next((f for f in self.decoded if f.pts >= self.ticks[number]), None)
        return frame if frame is not None and frame.pts == self.ticks[number] else None

    def _seek(self, key: int) -> int:
        self.container.seek(int(self.ticks[key]), stream=self.stream)
        self.decoded = self.container.decode(self.stream)
        return key


def _slots(ticks: Ints) -> tuple[Ints, float]:
    """The slot of each frame, and the ticks from one slot to the next.

    A container's clock may be finer than its frames: some writers of AVI fill only every second
    place. So a frame counts as dropped only where an interval is about twice the usual one.
    """
    spans = np.diff(ticks)
    if not len(spans):
        return np.zeros(len(ticks), int), 1.0
    usual = max(int(np.quantile(spans, 0.5, method="lower")), 1)
    step = float(spans[spans < 1.75 * usual].mean()) or 1.0
    return np.append(0, np.cumsum(np.maximum((spans / step + 0.4).astype(int), 1))), step


VIDEO = Format("a video", _read, (".avi", ".mkv", ".mp4", ".mov"), settings=STACK_SETTINGS)
