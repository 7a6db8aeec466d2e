"""Motion correction beside a plain loop of scikit-image's registration and scipy's shift.

    python -m tests.benchmarks.motion

The movie shows cells that fire on their own, with photon noise, moved by known shifts. Our time is
that of the whole extraction, with its reference image and the traces of a grid. The loop is handed
the true still image as its reference, and measures nothing.
"""

import os
import time
from unittest.mock import patch

import numpy as np
from scipy import fft, ndimage
from skimage.registration import phase_cross_correlation

from napari_gml._utils.compute import serial_blas, thread_count
from napari_gml._utils.progress import silent
from napari_gml.rois import grid_rois
from napari_gml.settings import ExtractionSettings
from napari_gml.traces.extraction import extract
from napari_gml.traces.motion import Stabiliser
from tests.benchmarks.common import markdown, show

SIDE, CELLS, DISTINCT_FRAMES, FRAMES = 512, 300, 100, 2000
PHOTONS = {"Bright": 200.0, "Dim": 2.0, "Very dim": 0.3}  # in a pixel of a resting cell
ROIS = grid_rois((SIDE, SIDE), 20, 20)


def moving_cells(photons, seed=0):
    """Frames, the shift that moved each, and the still image."""
    random = np.random.default_rng(seed)
    wide = SIDE + 64  # so that new ground comes into view
    centres = tuple(random.integers(wide, size=(2, CELLS)))
    disc = np.hypot(*np.mgrid[-6:7, -6:7]) <= 6
    blur = ndimage.fourier_gaussian(fft.rfft2(disc, (wide, wide)), 1.0, n=wide)

    def view(levels, shift):
        points = np.zeros((wide, wide))
        points[centres] = levels
        spectrum = ndimage.fourier_shift(fft.rfft2(points) * blur, shift, n=wide)
        return photons * (0.5 + 0.5 * fft.irfft2(spectrum)[32:-32, 32:-32])

    shifts = random.uniform(-8, 8, (DISTINCT_FRAMES, 2))
    frames = [random.poisson(view(1 + 2 * (random.random(CELLS) < 0.1), s)) for s in shifts]
    return np.array(frames, np.uint16), shifts, view(1.2, (0, 0)).astype(np.float32)


def plain_loop(frames, reference):
    shifts = []
    for frame in frames.astype(np.float32):
        shift, _, _ = phase_cross_correlation(
            reference, frame, upsample_factor=10, normalization=None
        )
        ndimage.shift(frame, shift, order=1, mode="nearest")
        shifts.append(shift)
    return np.array(shifts)


def error_px(found, true):
    """Root mean square, apart from where the reference lies."""
    errors = found + true
    return f"{np.sqrt(((errors - errors.mean(axis=0)) ** 2).sum(axis=1).mean()):.3f}"


def accuracy():
    rows = [("Movie", "Photons in a pixel", "Our error, px", "The loop's error, px")]
    for name, photons in PHOTONS.items():
        frames, shifts, still = moving_cells(photons)
        stabiliser = Stabiliser(frames, ROIS.pixels, silent)
        ours = np.array([stabiliser.steadied(frame)[1] for frame in frames])
        theirs = plain_loop(frames, still)
        rows.append((name, f"{photons:g}", error_px(ours, shifts), error_px(theirs, shifts)))
    return markdown(rows)


def speed():
    frames, _, still = moving_cells(PHOTONS["Bright"])
    movie = np.tile(frames, (FRAMES // len(frames), 1, 1))
    settings = ExtractionSettings(motion_correction=True)
    extract(frames[:8], ROIS, settings)  # compiles

    def rate(work, count, clock):
        start = clock()
        work()
        return count / (clock() - start)

    with serial_blas():
        loop = rate(lambda: plain_loop(frames, still), len(frames), time.process_time)
        with patch.dict(os.environ, NAPARI_GML_THREADS="1"):
            one = rate(lambda: extract(movie, ROIS, settings), FRAMES, time.process_time)
    every = rate(lambda: extract(movie, ROIS, settings), FRAMES, time.perf_counter)
    rates = {"The plain loop, one core": loop, "Ours, one core": one}
    rates[f"Ours, {thread_count()} cores"] = every
    rows = [(name, f"{value:.0f}", f"{value / loop:.1f}") for name, value in rates.items()]
    return markdown([("Method", "Frames/s", "× the loop"), *rows])


def tables() -> dict[str, str]:
    return {"motion-speed": speed(), "motion-accuracy": accuracy()}


if __name__ == "__main__":
    show(tables())
