"""Opening and extraction beside a plain read of the file and scipy.ndimage.mean.

    python -m tests.benchmarks.extraction [GB ...]

The movies are written to the temporary folder (TMPDIR) and removed. Each is measured in a
process of its own, so that its peak memory is its own.
"""

import os
import sys
import tempfile
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from napari_gml.io.movies import open_movie
from napari_gml.rois import grid_rois
from napari_gml.settings import ExtractionSettings
from napari_gml.traces.extraction import extract
from tests.benchmarks.common import markdown, peak_bytes, show
from tests.traces import rigs

SIZES_GB = (20.0,)
SHAPE = (1024, 1024)
SCIPY_FRAMES = 100  # its time for the whole movie is scaled up from these
HEADER = (
    "Movie",
    "Cache",
    "Open, s",
    "One frame, ms",
    "Plain read, s",
    "Extraction, s",
    "× plain read",
    f"ndimage.mean (from {SCIPY_FRAMES} frames), s",
    "Peak memory, MB",
)


def frames_of(dtype, gigabytes):
    base = np.random.default_rng(0).integers(10, 200, (7, *SHAPE)).astype(dtype)
    return [base[number % len(base)] for number in range(int(gigabytes * 1e9 / base[0].nbytes))]


def write_paged(path, gigabytes):
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        for frame in frames_of("uint8", gigabytes):
            file.write(frame, metadata=None)


def write_imagej(path, gigabytes):
    frames = frames_of(">u2", gigabytes)
    with tifffile.TiffWriter(path, imagej=True, byteorder=">") as file:
        file.write(iter(frames), shape=(len(frames), *SHAPE), dtype="u2", truncate=True)


WRITERS = {"8-bit BigTIFF, a directory per frame": write_paged, "16-bit ImageJ": write_imagej}


def plain_read(path):
    buffer = bytearray(4 * 2**20)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def forget(path):
    """Drop the file from the system's cache."""
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def measure(path, cold):
    def timed(work, repeats=1 if cold else 3):
        times = []
        for _ in range(repeats):
            if cold:
                forget(path)
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
        return min(times)

    opening = timed(lambda: open_movie(path), 1)
    frames, rois = open_movie(path).frames, grid_rois(SHAPE, 20, 20)
    labels, numbers = rois.label_image(), np.arange(1, len(rois) + 1)
    ours = extract(frames[:4], rois, ExtractionSettings()).traces  # also compiles
    np.testing.assert_allclose(ours[3], ndimage.mean(frames[3], labels, numbers))
    times = np.random.default_rng(0).integers(len(frames), size=SCIPY_FRAMES)
    one_frame = timed(lambda: [frames[t].shape for t in times]) / len(times)
    scipy = timed(lambda: [ndimage.mean(frames[t], labels, numbers) for t in times], 1)
    reading = timed(lambda: plain_read(path))
    extraction = timed(lambda: extract(frames, rois, ExtractionSettings()))
    return (
        f"{opening:.3f}",
        f"{1000 * one_frame:.1f}",
        f"{reading:.2f}",
        f"{extraction:.2f}",
        f"{extraction / reading:.2f}",
        f"{scipy * len(frames) / len(times):.0f}",
        f"{peak_bytes() / 1e6:.0f}",
    )


def write_cells(path, gigabytes, side=512, cells=150):
    """Flickering squares on noise, at 20 Hz."""
    rng, count = np.random.default_rng(0), int(gigabytes * 2**30 / (2 * side**2))
    raw = rigs.filmed(rigs.wired_pairs(0, cells, count / 20)[0], cells, 0, noise_sd=0).values
    noise = rng.normal(500, 20, (23, side, side)).astype("u2")
    places = rng.integers(side - 9, size=(cells, 2))

    def frames():
        for levels in (300 * raw / raw.min(axis=0) - 200).astype("u2"):
            frame = np.roll(noise[rng.integers(len(noise))], rng.integers(side**2))
            for (y, x), level in zip(places, levels, strict=True):
                frame[y : y + 9, x : x + 9] += level
            yield frame

    tifffile.imwrite(path, frames(), shape=(len(raw), side, side), dtype="u2", bigtiff=True)


def work_rows(gigabytes=4):
    yield f"{gigabytes} GB in the system's cache", "Time, s", "× plain read"
    with tempfile.TemporaryDirectory() as folder:
        write_cells(path := Path(folder) / "movie.tif", gigabytes)
        frames, settings = open_movie(path).frames, ExtractionSettings()
        rois, reading = grid_rois(frames.shape[1:], 20, 20), None
        for name, work in {
            "Plain read": lambda: plain_read(path),
            "Means of the tiles": lambda: extract(frames, rois, settings),
            "Means, and spots of light": lambda: extract(frames, rois, settings, sources_at_fps=20),
        }.items():
            seconds = min(timeit.repeat(work, number=1, repeat=3))
            reading = reading or seconds
            yield name, f"{seconds:.2f}", f"{seconds / reading:.1f}"


def tables(sizes_gb=SIZES_GB) -> dict[str, str]:
    rows = [HEADER]
    for gigabytes in sizes_gb:
        for name, write in WRITERS.items():
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "movie.tif"
                write(path, gigabytes)
                for cold in (True, False) if hasattr(os, "posix_fadvise") else (False,):
                    with ProcessPoolExecutor(1, get_context("spawn")) as process:
                        figures = process.submit(measure, path, cold).result()
                    rows.append((f"{gigabytes:g} GB, {name}", "cold" if cold else "warm", *figures))
    return {"extraction": markdown(rows), "extraction_work": markdown(work_rows())}


if __name__ == "__main__":
    show(tables([float(size) for size in sys.argv[1:]] or SIZES_GB))
