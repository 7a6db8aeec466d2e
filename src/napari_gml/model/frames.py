"""The lazy time × y × x array of a movie, whether it is read from a file or simulated."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Frames:
    """Frames that are read on indexing. Nothing stays in memory, and any thread may read.

    Attributes
    ----------
    shape, dtype
        Time, rows and columns; and the pixels' type, in this machine's byte order.
    read_into
        Takes the index of a first frame and an array of frames × y × x, and fills that array.
    """

    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    read_into: Callable[[int, Array], None]
    files: tuple[Path, ...] = ()  # every file that the recording is made of
    sequential: bool = False  # reading in order is much quicker than at two places at once

    @property
    def ndim(self) -> int:
        return 3

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Array:
        time, *within = (key or (...,)) if isinstance(key, tuple) else (key,)
        if time is Ellipsis:
            whole = len(within) == self.ndim
            return self[tuple(within) if whole else (slice(None), ..., *within)]
        if isinstance(time, slice):
            return self._cropped(range(len(self))[time], within)
        if np.ndim(time) > 0:
            return self._cropped(np.arange(len(self))[np.asarray(time)].tolist(), within)
        return self._read(range(len(self))[operator.index(time)], 1)[(0, *within)]

    def _cropped(self, times: range | list[int], within: list[Any]) -> Array:
        if not times or (isinstance(times, range) and times.step == 1 and not within):
            return self._read(times[0] if times else 0, len(times))[(slice(None), *within)]
        # Copies, so that a small crop of many frames does not keep the whole frames alive.
        return np.stack([self._read(time, 1)[(0, *within)].copy() for time in times])

    def _read(self, start: int, count: int) -> Array:
        out = np.empty((count, *self.shape[1:]), self.dtype)
        if count:
            self.read_into(start, out)
        return out
