"""Zeros that software writes in place of frames which it lost."""

from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Bools

_MIN_ZEROS = 8  # in a row, before they are taken for filler
_NEIGHBOURS = 3
_BORDERS_CHECKED = 200  # each costs a few reads


def blank_frames(block: Array) -> Bools:
    """Per frame of ``block`` (time × y × x): whether it holds nothing but zeros or NaN."""

    def lit(pixels: Array) -> Any:
        return (np.abs(pixels) > 0 if pixels.dtype.kind == "f" else pixels).any(axis=-1)

    blank = ~lit(block[:, block.shape[1] // 2])  # one row settles it for nearly every frame
    for index in blank.nonzero()[0]:
        blank[index] = not lit(block[index].ravel())
    return blank


def half_filled(frames: Any, blank: Bools) -> list[int]:
    """The frames in which filler starts or ends: beside blank frames, or last of all."""
    lit = np.flatnonzero(~blank)
    starts_in = np.flatnonzero(np.diff(lit, append=-1) != 1)[-_BORDERS_CHECKED:]
    ends_in = np.flatnonzero(np.diff(lit, prepend=-1) != 1)[:_BORDERS_CHECKED]
    found = [lit[n] for n in starts_in if _zeros_at_edge(frames, lit[n::-1], -1)]
    found += [lit[n] for n in ends_in if _zeros_at_edge(frames, lit[n:], 1)]
    return [int(time) for time in found]


def _zeros_at_edge(frames: Any, times: Array, direction: int) -> bool:
    """Whether the first of ``times`` starts (1) or ends (−1) in zeros where the next have light."""

    def lit(time: int) -> Bools:
        return np.asarray(frames[time]).ravel()[::direction] != 0

    zeros = int(np.argmax(lit(int(times[0]))))
    others = times[1 : 1 + _NEIGHBOURS].tolist()
    if zeros < _MIN_ZEROS or not others:
        return False
    return all(lit(time)[:zeros].mean() > 0.5 for time in others)
