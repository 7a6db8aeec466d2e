"""AVI, through PyAV. Its frame rate is a playback speed, and is never taken as the recording's."""

import itertools
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.errors import import_extra
from napari_gml.io.movies.axes import Selection, select
from napari_gml.io.movies.gaps import found_frames
from napari_gml.io.movies.refusals import check_size, reading
from napari_gml.model.frames import Frames
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings

_LOSSLESS = ("rawvideo", "ffv1", "huffyuv", "ffvhuff", "png", "utvideo", "lagarith", "magicyuv")
_NEAR = 16  # frames ahead to which decoding on is quicker than seeking


def open_avi(path: Path, settings: RecordingSettings) -> Movie:
    av = import_extra("av", "avi", "Reading AVI")
    # The format is fixed, as FFmpeg would follow a playlist that is merely named .avi.
    container = av.open(str(path.resolve()), format="avi")
    try:
        return _Video(path, container).movie(settings)
    except BaseException:
        container.close()
        raise


class _Video:
    """In AVI a packet's time stamp is its frame's number; a dropped frame has no packet."""

    def __init__(self, path: Path, container: Any) -> None:
        self.path, self.container = path, container
        self.stream = stream = container.streams.video[0]
        check_size(path.name, max(stream.frames, 1), stream.height, stream.width)
        self.numbers, self.keys = self._index()
        self.length = max(stream.frames, int(self.numbers.max(initial=0)) + 1)
        check_size(path.name, self.length, stream.height, stream.width)
        stored = stream.codec_context.format
        self.grey = len(stored.components) == 1 and not stored.has_palette
        self.deep = self.grey and stored.components[0].bits > 8
        self.lock = threading.Lock()
        self.decoded: Iterator[Any] = iter(())
        self.next_packet = -1  # the one whose frame `decoded` gives next

    def movie(self, settings: RecordingSettings) -> Movie:
        sizes = {"T": self.length, "S": 1 if self.grey else 3}
        selection = select(self.path.name, sizes, settings, lambda s: self._frames(s)[0])
        frames, notes = self._frames(selection)
        notes += (
            f"AVI's playback speed of {float(self.stream.average_rate or 0):g} frames a second "
            "need not be the rate of recording, and is not used.",
        )
        if (codec := self.stream.codec_context.name) not in _LOSSLESS:
            notes += (
                f"The movie is compressed with {codec}, which may alter brightness in many "
                "places at once. Use the uncompressed original if you have it.",
            )
        return Movie(frames, str(self.path), notes=notes, close=self.container.close)

    def _index(self) -> tuple[Array, Array]:
        """Frame number of each whole packet, and which packets can be decoded on their own."""
        entries: Any = getattr(self.stream, "index_entries", ())
        size = self.path.stat().st_size
        if len(entries) == self.stream.frames > 0 and entries[-1].pos + entries[-1].size < size:
            packets = [(entry.timestamp, entry.is_keyframe) for entry in entries if entry.size]
        else:  # the index is at the end of the file, and was lost
            demuxed = self.container.demux(self.stream)
            packets = [(p.dts, p.is_keyframe) for p in demuxed if p.size and not p.is_corrupt]
        table = np.array(packets, np.int64).reshape(-1, 2)
        return table[:, 0], np.union1d([0], np.flatnonzero(table[:, 1]))

    def _frames(self, selection: Selection) -> tuple[Frames, tuple[str, ...]]:
        def read_into(start: int, out: Array) -> None:
            with self.lock, reading(self.path.name):
                for frame, image in enumerate(out, start):
                    picture = self._decode(int(np.searchsorted(self.numbers, frame)))
                    image[:] = picture if self.grey else picture[..., selection.picks["S"]]

        shape = (self.length, self.stream.height, self.stream.width)
        dtype = np.dtype(np.uint16 if self.deep else np.uint8)
        frames = Frames(shape, dtype, read_into, (self.path,), sequential=True)
        found = np.isin(np.arange(self.length), self.numbers)
        cause = "has dropped frames" if found[-1] else "is cut off"
        return found_frames(self.path.name, frames, found, cause)

    def _decode(self, packet: int) -> Array:
        key = int(self.keys[np.searchsorted(self.keys, packet, "right") - 1])
        if not max(key - _NEAR, 0) <= self.next_packet <= packet:
            self.container.seek(int(self.numbers[key]), stream=self.stream)
            self.decoded, self.next_packet = self.container.decode(self.stream), key
        skipped, self.next_packet = packet - self.next_packet, -1  # stays so if decoding fails
        frame = next(itertools.islice(self.decoded, skipped, None))
        self.next_packet = packet + 1
        return frame.to_ndarray(
            format="gray16le" if self.deep else "gray" if self.grey else "rgb24"
        )
