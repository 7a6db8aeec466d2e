"""The lazy time × y × x array that every movie reader returns, and the limits on its size."""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml.arrays import Array
from napari_gml.errors import Cancelled, InputError

MAX_IMAGES = 10_000_000  # of all channels, planes and positions together
MAX_SIDE = 16_384
MAX_FRAME_PIXELS = 4096 * 4096  # keeps extraction's working images under 1 GB


@dataclass(frozen=True, eq=False)
class Frames:
    """Frames that are read on indexing. Nothing stays in memory, and any thread may read."""

    shape: tuple[int, int, int]
    dtype: np.dtype[Any]  # in this machine's byte order
    read_into: Callable[[int, Array], None]  # fills an array with the frames from an index on
    files: tuple[Path, ...] = ()  # every file that the recording is made of
    lost: int = 0  # frames declared after the last one found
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


def check_size(name: str, images: int, height: int, width: int) -> None:
    """Refuse what a header claims, before anything of that size is made."""
    if min(images, height, width) < 1:
        raise InputError(f"{name} holds no frames. Check that the recording was saved.")
    if max(height, width) > MAX_SIDE or height * width > MAX_FRAME_PIXELS:
        raise InputError(
            f"{name} declares frames of {height} × {width} pixels, over the limit of "
            f"{MAX_FRAME_PIXELS:,} pixels (4096 × 4096) and {MAX_SIDE:,} a side. "
            "If that is true, crop or bin the movie; if not, its header is damaged."
        )
    if images > MAX_IMAGES:
        raise InputError(
            f"{name} declares {images:,} frames, over the limit of {MAX_IMAGES:,}. "
            "If that is true, split the movie; if not, its header is damaged."
        )


def pixel_type(name: str, dtype: Any) -> np.dtype[Any]:
    """The type in which frames stored as ``dtype`` are handed on."""
    stored = np.dtype(dtype)
    if stored.kind not in "buif":
        raise InputError(
            f"{name} holds values of type {stored}, not brightness. Save it as integers or floats."
        )
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever a damaged file makes a parser or codec raise into a message."""
    try:
        yield
    except (InputError, Cancelled):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(
            f"{name} cannot be read ({cause[:200]}). It may be damaged, cut off or moved: "
            "copy it again from the original, or export it as TIFF."
        ) from error
