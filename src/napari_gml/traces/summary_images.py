"""Quick images to draw on, from a sample of the frames."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Floats
from napari_gml._utils.progress import Progress, silent
from napari_gml.errors import InputError
from napari_gml.model.recording import SummaryImages
from napari_gml.traces.filler import blank_frames

_SAMPLE_PIXELS = 2**28  # about a second's work
_SAMPLE_FRAMES = (32, 1000)  # at least, at most


def summary_images(frames: Any, progress: Progress = silent) -> SummaryImages:
    """Mean and maximum images of a movie, in about a second.

    Parameters
    ----------
    frames
        Time × y × x, which may be lazy. Evenly spread frames are read, or all of a short movie.

    Returns
    -------
    SummaryImages
        Each is y × x, in the movie's own values. NaN pixels do not count.
    """
    shape = tuple(frames.shape[1:])
    count = int(np.clip(_SAMPLE_PIXELS // (shape[0] * shape[1]), *_SAMPLE_FRAMES))
    total, seen = np.zeros(shape), np.zeros(shape, np.int32)
    maximum = np.full(shape, -np.inf, np.float32)
    for frame in sample_frames(frames, count, progress, "Summary images"):
        finite = np.isfinite(frame) if frame.dtype.kind == "f" else True
        np.add(total, frame, out=total, where=finite)
        np.maximum(maximum, frame, out=maximum, where=finite)
        seen += finite
    return summarised(total, maximum, seen)


def sample_frames(
    frames: Any, count: int, progress: Progress = silent, label: str = ""
) -> Iterator[Array]:
    """Up to ``count`` evenly spread frames, without the blank ones."""
    times = np.unique(np.linspace(0, frames.shape[0] - 1, count).round().astype(int))
    for done, time in enumerate(times.tolist(), 1):
        frame = np.asarray(frames[time])
        if not blank_frames(frame[np.newaxis])[0]:
            yield frame
        progress(label, done / len(times))


def summarised(total: Floats, maximum: Array, seen: Any) -> SummaryImages:
    """Make the mean and maximum images from running totals over frames, each rows × columns.

    ``seen`` counts the frames in which each pixel had a value. A pixel that never had one gets the
    darkest of the others.
    """
    known = np.broadcast_to(seen > 0, total.shape)
    if not known.any():
        raise InputError(
            "Every frame of the movie is blank (zeros or NaN). Check the file and the channel."
        )
    mean = np.divide(total, np.maximum(seen, 1), out=np.empty(total.shape, np.float32))
    peak = maximum.astype(np.float32, copy=False)
    if not known.all():
        mean[~known] = peak[~known] = mean[known].min()
    return SummaryImages(mean, peak)
