"""The two images in which cells are sought, from a bounded sample of a movie."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Floats
from napari_gml._utils.progress import Progress
from napari_gml.errors import InputError

_RUN_FRAMES = 5  # averaged, which lowers the noise and keeps a calcium transient
_MAX_RUNS = 200
_MIN_RUNS = 20
_MAX_SAMPLE_PIXELS = 2**29  # large frames get fewer runs


@dataclass(frozen=True, eq=False)
class CellImages:
    """Cells show by their resting light, or by lighting up."""

    mean: Floats
    rise: Floats  # the maximum over time, above the mean


def cell_images(frames: Any, progress: Progress) -> CellImages:
    """Summarise short runs of frames, spread evenly over the movie."""
    count, height, width = frames.shape
    length = int(np.clip(count // _MIN_RUNS, 1, _RUN_FRAMES))
    runs = np.clip(_MAX_SAMPLE_PIXELS // (length * height * width), _MIN_RUNS, _MAX_RUNS)
    starts = np.linspace(0, count - length, min(runs, count // length)).astype(int)
    total, seen = np.zeros((2, height, width))
    peak = np.full((height, width), -np.inf, np.float32)
    for done, start in enumerate(starts.tolist()):
        progress("Summarising the movie", done / len(starts))
        image = _average(np.asarray(frames[start : start + length], np.float32))
        known = np.isfinite(image)
        total += np.where(known, image, 0)
        seen += known
        np.fmax(peak, ndimage.gaussian_filter(image, 1), out=peak)
    if not seen.any():
        raise InputError("The movie is blank or all NaN, so no cells can be found. Check the file.")
    mean = _patched(total / np.where(seen, seen, np.nan))
    return CellImages(mean, _patched(peak - ndimage.gaussian_filter(mean, 1)))


def _average(run: Floats) -> Floats:
    """The mean of the frames that are not blank, with NaN where a pixel is unknown."""
    flat = run.reshape(len(run), -1)
    filled = np.fmax.reduce(flat, axis=1) > np.fmin.reduce(flat, axis=1)
    if not filled.any():
        return np.full(run.shape[1:], np.nan, np.float32)
    return np.where(np.isfinite(run), run, np.nan)[filled].mean(axis=0)


def _patched(image: Floats) -> Floats:
    known = np.isfinite(image)
    typical = np.median(image[known]) if known.any() else 0
    return np.where(known, image, typical).astype(np.float32)
