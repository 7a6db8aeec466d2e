"""What every movie reader refuses: sizes over the limits, odd pixel types and damaged files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from napari_gml.errors import Cancelled, InputError

MAX_IMAGES = 10_000_000  # of all channels, planes and positions together
MAX_SIDE = 16_384
MAX_FRAME_PIXELS = 4096 * 4096  # keeps extraction's working images under 1 GB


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
