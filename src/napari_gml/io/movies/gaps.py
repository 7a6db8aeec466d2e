"""Frames that a header declares and the files do not hold."""

from dataclasses import replace

import numpy as np

from napari_gml._utils.arrays import Array, Bools
from napari_gml.errors import InputError
from napari_gml.model.frames import Frames


def found_frames(
    name: str, frames: Frames, found: Bools, cause: str = "is cut off"
) -> tuple[Frames, tuple[str, ...]]:
    """Drop the missing frames at both ends, and say what is missing.

    Those in between keep their place, so that times stay true. They are shown black, and
    extraction makes every black frame a gap.
    """
    if found.all():
        return frames, ()
    kept = np.flatnonzero(found)
    counts = f"{name} {cause}: {len(found)} frames declared, {len(kept)} found."
    if not len(kept):
        raise InputError(f"{counts} Copy it again from the original.")
    first, length = int(kept[0]), int(kept[-1] - kept[0] + 1)

    def read_into(start: int, out: Array) -> None:
        here = found[first + start : first + start + len(out)]
        out[~here] = 0
        edges = np.flatnonzero(np.diff(here, prepend=False, append=False)).tolist()
        for begin, end in zip(edges[::2], edges[1::2], strict=True):
            frames.read_into(first + start + begin, out[begin:end])

    note = f"{counts} Only those found are analysed."
    if first:
        note += f" Time is counted from frame {first + 1}."
    if length > len(kept):
        note += " Missing frames between them are left as gaps."
    shape, lost = (length, *frames.shape[1:]), len(found) - first - length
    return replace(frames, shape=shape, read_into=read_into, lost=lost), (note,)
