"""Inscopix's .isxd files: plain values, then JSON, a zero byte and the JSON's length.

The layout is that of Inscopix's isxcore. Its Python package, isx, is not used: its licence
forbids commercial use, which ours allows.
"""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Bools

MOVIE, CELL_SET, IMAGE, EVENT_SET, NVISION_MOVIE = 0, 1, 4, 5, 6  # the footer's "type"
_MAX_FOOTER_BYTES = 10**8


def read_footer(path: Path) -> tuple[dict[str, Any], int]:
    """The JSON, and how many bytes of values come before it; empty if the file has none."""
    size = path.stat().st_size
    with path.open("rb") as file, suppress(ValueError, TypeError, RecursionError):
        file.seek(max(size - 8, 0))
        length = int.from_bytes(file.read(8), "little")
        if 0 < length <= min(size - 9, _MAX_FOOTER_BYTES):
            start = file.seek(size - 9 - length)
            return dict(json.loads(file.read(length))), start
    return {}, 0


def valid_frames(timing: dict[str, Any]) -> Bools:
    """For each frame in the footer's "timingInfo": that it was not dropped, blank or cropped."""
    valid = np.ones(timing["numTimes"], bool)
    for key in ("dropped", "blank", "cropped"):
        for lost in timing.get(key) or ():  # 7, or "7 - 9"
            ends = [int(end) for end in re.findall(r"[0-9]+", str(lost))]
            valid[ends[0] : ends[-1] + 1] = False
    return valid


def ratio(stored: dict[str, int]) -> float:
    """A number that the footer keeps as a fraction; 0 if it has none."""
    return stored["den"] and stored["num"] / stored["den"]
