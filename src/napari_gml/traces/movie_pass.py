"""The one pass over a movie, in blocks that stay in the processor's cache."""

import itertools
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.compute import parallel_map, thread_count
from napari_gml._utils.progress import Progress
from napari_gml.traces.filler import blank_frames
from napari_gml.traces.motion import Stabiliser
from napari_gml.traces.sums import MAX_FRAMES, Regions, Tally, working_type

_LABEL = "Extracting traces"
_BLOCK_BYTES = 4 * 2**20
# A stretch is one thread's task. It is long enough to pay for merging its images into the
# movie's, and short enough for progress and Cancel to answer.
_STRETCH_BYTES, _STRETCH_BYTES_MOVING = 2**28, 2**26
_THREAD_MEMORY = 2**28  # for the working images of all threads together
PERIODS = 6  # parts of the movie whose mean images are compared for drift
_WINDOW_PX = 512  # the side of the central window that those show


class MoviePass:
    """What one pass gathers. ``surrounds`` is empty, or has a region for each ROI."""

    def __init__(
        self,
        frames: Any,
        pixels: Sequence[Ints],
        surrounds: Sequence[Ints],
        neuropil: float,
        stabiliser: Stabiliser | None,
    ) -> None:
        self.frames, self.neuropil, self.stabiliser = frames, neuropil, stabiliser
        count, height, width = (int(size) for size in frames.shape)
        self.shape = (height, width)
        self.dtype = working_type(np.float32 if stabiliser else frames.dtype)
        self.frame_bytes = height * width * self.dtype.itemsize
        self.regions = Regions([*pixels, *surrounds], self.shape, self.dtype)
        self.traces = np.full((count, len(pixels)), np.nan)
        self.blank = np.zeros(count, bool)
        self.shifts = np.zeros((count if stabiliser else 0, 2))
        self.total = np.zeros(self.shape)
        self.maximum = np.full(self.shape, -np.inf, np.result_type(self.dtype, np.float32))
        self.unknown: Ints | int = 0  # per pixel, the frames in which it was NaN
        self.window = tuple(
            slice(max(size - _WINDOW_PX, 0) // 2, (size + _WINDOW_PX) // 2) for size in self.shape
        )
        self.periods = np.zeros((PERIODS, *self.total[self.window].shape))
        self.surround_levels: list[Floats] = []  # the mean of each stretch
        self._lock = threading.Lock()

    def run(self, progress: Progress) -> None:
        """Read every frame, and fill in the traces and the images."""
        stretches = self._stretches()
        progress(_LABEL, 0.0)
        if getattr(self.frames, "sequential", False):
            for done, stretch in enumerate(stretches, 1):
                self._measure(stretch)
                progress(_LABEL, done / len(stretches))
            return
        per_thread = self.total.size * (80 if self.stabiliser else 8 + 5 * self.dtype.itemsize)
        turns = threading.Semaphore(int(np.clip(_THREAD_MEMORY // per_thread, 1, thread_count())))

        def measure(stretch: range) -> None:
            with turns:
                self._measure(stretch)

        parallel_map(measure, stretches, progress, _LABEL)

    def _stretches(self) -> list[range]:
        count = len(self.traces)
        room = _STRETCH_BYTES_MOVING if self.stabiliser else _STRETCH_BYTES
        length = int(np.clip(room // self.frame_bytes, 1, MAX_FRAMES))
        per_period = -(-count // (PERIODS * length))
        edges = np.unique(np.linspace(0, count, PERIODS * per_period + 1).astype(int)).tolist()
        return [range(start, stop) for start, stop in itertools.pairwise(edges)]

    def _measure(self, stretch: range) -> None:
        tally = Tally(self.regions, self.shape, self.dtype)
        length = 4 * max(_BLOCK_BYTES // (4 * self.frame_bytes), 1)
        length = 1 if self.frame_bytes > _BLOCK_BYTES * 2 else length
        buffer = np.empty((min(length, len(stretch)), *self.shape), self.frames.dtype)
        means = np.full((len(stretch), len(self.regions.sizes)), np.nan)
        for start in stretch[::length]:
            block = self._read(start, buffer[: stretch.stop - start])
            blank = self.blank[start : start + len(block)] = blank_frames(block)
            times = start + (~blank).nonzero()[0]
            if len(times):
                block = self._prepared(block if len(times) == len(block) else block[~blank], times)
                means[times - stretch.start] = tally.means(block)
        self._keep(stretch, means, tally)

    def _read(self, start: int, buffer: Array) -> Array:
        if hasattr(self.frames, "read_into"):  # our own readers, which need no new memory
            self.frames.read_into(start, buffer)
        else:
            buffer[:] = np.asarray(self.frames[start : start + len(buffer)])
        return buffer

    def _prepared(self, block: Array, times: Ints) -> Array:
        block = block.astype(self.dtype, copy=False)
        if self.stabiliser is not None:
            for index, time in enumerate(times):
                block[index], self.shifts[time] = self.stabiliser.steadied(block[index])
        return block

    def _keep(self, stretch: range, means: Floats, tally: Tally) -> None:
        own, around = np.split(means, [self.traces.shape[1]], axis=1)
        if around.size:
            masked = np.ma.masked_invalid(around)
            level = masked.mean(axis=0)
            own = own - self.neuropil * masked.filled(level.filled(0))
        self.traces[stretch.start : stretch.stop] = own
        with self._lock:
            if around.size:
                self.surround_levels.append(level.filled(np.nan))
            self.total += tally.total
            np.maximum(self.maximum, tally.maximum, out=self.maximum)
            middle = (stretch.start + stretch.stop - 1) // 2
            self.periods[middle * PERIODS // len(self.traces)] += tally.total[self.window]
            if tally.unknown is not None:
                self.unknown = self.unknown + tally.unknown
