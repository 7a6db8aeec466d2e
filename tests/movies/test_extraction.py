"""Traces against scipy.ndimage, and the corrections and warnings."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

from napari_gml.errors import Cancelled, InputError
from napari_gml.model.frames import Frames
from napari_gml.rois import grid_rois, label_rois, neuropil_pixels
from napari_gml.settings import ExtractionSettings
from napari_gml.traces.extraction import extract
from napari_gml.traces.summary_images import summary_images
from tests.movies.fixtures import noise, said

GRID = grid_rois((20, 30), 2, 3)


def run(frames, rois=GRID, **settings):
    return extract(frames, rois, ExtractionSettings(**settings))


def culture(shifts, background=300, seed=0):
    """A noisy movie of cells that fire on their own, moved by ``shifts``, and their ROIs."""
    random = np.random.default_rng(seed)
    centres = np.mgrid[18:70:16, 18:90:16].reshape(2, -1).T + random.integers(-3, 4, (20, 2))
    y, x = np.mgrid[:84, :100]
    labels = np.zeros(y.shape, int)
    for number, (row, column) in enumerate(centres, 1):
        labels[np.hypot(y - row, x - column) <= 4] = number
    levels = 200 * (1 + (random.random((len(shifts), 21)) < 0.15))
    levels[:, 0] = 0
    frames = [
        ndimage.shift(ndimage.gaussian_filter(level[labels].astype(float), 1), shift)
        for level, shift in zip(levels, shifts, strict=True)
    ]
    movie = background + np.array(frames) + random.normal(0, 10, (len(shifts), *y.shape))
    return movie.astype(np.uint16), label_rois(labels)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", ">u2", "int32", "float32"])
def test_means_of_ragged_rois_equal_scipy(dtype):
    movie = noise(50, dtype)
    labels = np.random.default_rng(1).integers(0, 6, (20, 30))
    labels[5:15, 8:] = 6
    result = run(movie, label_rois(labels))
    expected = [ndimage.mean(frame.astype(float), labels, range(1, 7)) for frame in movie]
    np.testing.assert_allclose(result.traces, expected, rtol=1e-13)
    assert result.notes == ()
    for summary in (result.summary, summary_images(movie)):
        np.testing.assert_allclose(summary.mean, movie.mean(axis=0, dtype=float), rtol=1e-6)
        np.testing.assert_array_equal(summary.maximum, movie.max(axis=0))


def test_the_thread_count_changes_nothing(monkeypatch):
    results = []
    for threads in "13":
        monkeypatch.setenv("NAPARI_GML_THREADS", threads)
        results.append(
            run(noise(200, "float32"), label_rois(np.eye(20, 30, dtype=int)), neuropil=1)
        )
    np.testing.assert_array_equal(results[0].traces, results[1].traces)


def long_movie(count, reads):
    def read_into(start, out):
        reads.append(len(out))
        out[:] = 60_000 + np.arange(start, start + len(out))[:, None, None] % 7

    return Frames((count, 64, 64), np.dtype("uint16"), read_into)


def test_a_long_movie_is_read_once_in_little_memory_without_overflow():
    rois, reads = grid_rois((64, 64), 1, 2), []
    run(long_movie(10, []), rois)
    tracemalloc.start()
    result = run(long_movie(70_000, reads), rois)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 70_000 * 64 * 64 * 2 / 4 and sum(reads) < 70_020
    np.testing.assert_array_equal(result.traces[:, 0], 60_000 + np.arange(70_000) % 7)
    np.testing.assert_array_equal(result.summary.mean, 60_003)


def test_cancel_stops_the_reading_and_summary_images_only_sample():
    reads = []

    def cancel(label, fraction):
        if fraction > 0:
            raise Cancelled

    with pytest.raises(Cancelled):
        extract(long_movie(10**6, reads), grid_rois((64, 64), 1, 2), ExtractionSettings(), cancel)
    assert sum(reads) < 10**6 / 2
    reads.clear()
    summary_images(long_movie(10**6, reads))
    assert sum(reads) == 1000


def test_blank_frames_are_gaps_and_filler_is_cut():
    clean = noise(30)
    movie = clean.copy()
    movie[4] = movie[21:] = movie[20, 9:] = 0
    result = run(movie)
    expected = run(clean).traces[:20]
    expected[4] = np.nan
    np.testing.assert_array_equal(result.traces, expected)
    assert "30 frames declared, 20 found" in said(result) and "gaps: frame 5." in said(result)
    lit = movie[movie.any(axis=(1, 2))]
    for summary in (result.summary, summary_images(movie)):
        np.testing.assert_allclose(summary.mean, lit.mean(axis=0), rtol=1e-6)


def test_frames_that_are_partly_filler_are_not_analysed():
    movie = noise(30)
    movie.ravel()[4 * 600 + 590 : 7 * 600 + 50] = movie[-1, 15:] = 0
    result = run(movie)
    assert np.flatnonzero(np.isnan(result.traces[:, 0])).tolist() == [4, 5, 6, 7]
    assert "30 frames declared, 29 found" in said(result)
    movie = noise(30)
    movie[:, 15:] = 0  # a mask is not filler
    assert run(movie).notes == ()


def test_a_repeated_frame_is_reported():
    movie = noise()
    movie[6] = movie[5]
    assert "Frame 7 is an exact copy" in said(run(movie))


def test_nan_pixels_are_left_out_and_named():
    movie = noise(dtype="float32")
    movie[:, 0, 0], movie[3, :10, :10], movie[5, 1, 1] = np.nan, np.nan, np.inf
    result = run(movie)
    expected = np.ma.masked_invalid(movie[:, :10, :10].astype(float)).mean(axis=(1, 2))
    np.testing.assert_allclose(result.traces[:, 0], expected.filled(np.nan))
    assert np.isfinite(result.traces[:, 1:]).all() and "NaN or infinite" in said(result)
    assert "in ROI 1." in said(result)
    for summary in (result.summary, summary_images(movie)):
        assert np.isfinite(summary.mean).all() and np.isfinite(summary.maximum).all()
        assert summary.mean[2, 2] == pytest.approx(np.nanmean(movie[:, 2, 2]))


@pytest.mark.parametrize(("dtype", "top"), [("uint8", 255), ("uint16", 4095), ("uint16", 65_535)])
def test_saturation_names_the_rois(dtype, top):
    movie = noise(dtype=dtype) % (top - 1)
    assert run(movie).notes == ()
    movie[3, 12:14, 22:25] = top
    assert f"6 pixels reach the camera's limit of {top}, in ROI 6" in said(run(movie))


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        (noise()[0], "single image"),
        (noise(1), "single image"),
        (noise(shape=(30, 20)), "ROIs are for an image of 20 × 30"),
        (np.zeros((9, 20, 30)), "Every frame"),
        (np.full((9, 20, 30), np.nan), "NaN"),
        (noise() * (np.arange(12) == 0)[:, None, None], "Too few frames"),
        (np.broadcast_to(np.uint8(1), (10**8, 20, 30)), "over the limit"),
    ],
)
def test_bad_movies_are_refused_with_the_cause(frames, cause):
    with pytest.raises(InputError, match=cause):
        run(frames)


def test_camera_offset():
    plain, less = run(noise()), run(noise(), camera_offset=100)
    np.testing.assert_allclose(less.traces, plain.traces - 100)
    assert less.notes == () and "zero or below" in said(run(noise(), camera_offset=40_000))


def test_neuropil_removes_shared_light_and_keeps_the_baseline():
    clean, rois = culture(np.zeros((120, 2)), background=2000)
    glow = 500 * (np.random.default_rng(2).random(120) < 0.1)
    movie = clean + glow[:, None, None].astype(np.uint16)
    traces = run(movie, rois, neuropil=0.7).traces
    around = movie.reshape(120, -1)[:, neuropil_pixels(rois)[0]].mean(axis=1)
    assert np.ptp(traces[:, 0] - (run(movie, rois).traces[:, 0] - 0.7 * around)) < 1e-9
    np.testing.assert_allclose(
        run(movie, rois, neuropil=1).traces, run(clean, rois).traces, rtol=0.04
    )


def test_tiles_with_no_free_surround_are_left_as_they_are():
    result = run(noise(), neuropil=0.7)
    np.testing.assert_array_equal(result.traces, run(noise()).traces)
    assert "No neuropil is subtracted" in said(result)


@pytest.mark.parametrize(
    "shifts",
    [
        np.linspace((0, 0), (5.5, -4), 60),
        np.linspace((-3, 3), (3, -3), 60),
        np.random.default_rng(3).integers(-4, 5, (60, 2)) * (np.arange(60) % 3 == 0)[:, None],
    ],
    ids=["from the first frame", "about the middle", "jumps"],
)
def test_motion_is_reported_and_corrected(shifts):
    (still, rois), (moving, _) = culture(0 * shifts), culture(shifts)
    truth, plain = run(still, rois), run(moving, rois)
    assert truth.notes == () and "--motion-correction" in said(plain)
    corrected = run(moving, rois, motion_correction=True)
    errors = [np.abs(result.traces - truth.traces).mean() for result in (corrected, plain)]
    assert errors[0] < errors[1] / 5 and "shifted frames by up to" in said(corrected)


def test_motion_correction_leaves_a_still_movie_alone():
    still, rois = culture(np.zeros((40, 2)))
    corrected = run(still, rois, motion_correction=True)
    np.testing.assert_allclose(corrected.traces, run(still, rois).traces, rtol=0.01)
    assert corrected.notes == ()


def test_cells_firing_in_turn_on_a_dark_field_are_not_drift():
    labels = culture(np.zeros((1, 2)))[1].label_image()
    movie = np.array([100 + 500 * (labels == 1 + time // 5) for time in range(60)])
    movie = movie + np.random.default_rng(0).normal(0, 3, movie.shape)
    assert run(movie, label_rois(labels)).notes == ()
