"""ND2, AVI, HIS and DCIMG, and damage to a file of any format."""

import h5py
import numpy as np
import pytest
import tifffile

from napari_gml.errors import InputError
from napari_gml.io.movies import MOVIE_SUFFIXES, open_movie
from tests.movies import writers
from tests.movies.fixtures import assert_holds, cut, cut_inside, noise, read, said

MOVIE, BYTES = noise(), noise(dtype="uint8", shape=(20, 32))


def test_nd2(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_gml.io.movies.nikon._MAPPED_BYTES", 5000)
    writers.write_nd2(tmp_path / "a.nd2", np.stack([noise(seed=1), MOVIE], -1), pixel_size=0.65)
    movie = assert_holds(tmp_path / "a.nd2", MOVIE, channel=2)
    assert (movie.fps, movie.pixel_size, movie.notes) == (20, 0.65, ())


def test_nd2_stopped_early_and_uncalibrated(tmp_path):
    writers.write_nd2(tmp_path / "a.nd2", MOVIE[..., None], declared=20)
    movie = assert_holds(tmp_path / "a.nd2", MOVIE)
    assert movie.pixel_size is None and "20 frames declared, 12 found" in said(movie)


@pytest.mark.parametrize(
    ("frames", "codec", "stored_as"),
    [
        (BYTES, "rawvideo", "gray"),
        (BYTES, "rawvideo", "bgr24"),
        (BYTES, "png", "gray"),
        (noise(40), "ffv1", "gray16le"),
    ],
)
def test_avi_keeps_pixels_and_its_playback_speed_is_no_frame_rate(
    tmp_path, frames, codec, stored_as
):
    writers.write_avi(tmp_path / "a.avi", frames, codec, stored_as)
    movie = assert_holds(tmp_path / "a.avi", frames)
    assert movie.fps is None and "playback speed of 25" in said(movie)


def test_lossy_avi_is_reported_and_seeks_to_the_right_frame(tmp_path):
    levels = np.arange(30, 230, 4, dtype=np.uint8)
    writers.write_avi(
        tmp_path / "a.avi", np.tile(levels[:, None, None], (32, 32)), "mpeg4", "yuv420p"
    )
    movie, frames = read(tmp_path / "a.avi")
    assert "compressed with mpeg4" in said(movie)
    np.testing.assert_allclose(frames.mean(axis=(1, 2)), levels, atol=6)
    assert_holds(tmp_path / "a.avi", frames)


def test_avi_cut_off_or_with_a_dropped_frame(tmp_path):
    path = tmp_path / "a.avi"
    writers.write_avi(path, BYTES, "rawvideo", "gray", [*range(5), *range(6, 13)])
    movie = assert_holds(path, np.insert(BYTES, 5, 0, axis=0))
    assert "dropped frames: 13 frames declared, 12 found" in said(movie)
    writers.write_avi(path, BYTES, "rawvideo", "gray")
    cut_inside(path, BYTES[7])
    assert "cut off: 12 frames declared, 7 found" in said(assert_holds(path, BYTES[:7]))


@pytest.mark.parametrize("frames", [MOVIE, BYTES])
@pytest.mark.parametrize("lengths", [[0] * 12, [900] + [40] * 11, range(12)])
def test_his(tmp_path, frames, lengths):
    path = tmp_path / "a.HIS"
    writers.write_his(path, frames, [b"x" * length for length in lengths])
    assert assert_holds(path, frames).notes == ()
    cut_inside(path, frames[7])
    assert "12 frames declared, 7 found" in said(assert_holds(path, frames[:7]))


@pytest.mark.parametrize("old", [True, False])
def test_dcimg(tmp_path, old):
    path = tmp_path / "a.dcimg"
    writers.write_dcimg(path, MOVIE, 1.6e9 + np.arange(12) / 50, old=old)
    assert assert_holds(path, MOVIE).fps == pytest.approx(50, rel=1e-4)
    cut_inside(path, MOVIE[7, 5:])
    movie, frames = read(path)
    assert "12 frames declared, 7 found" in said(movie)
    np.testing.assert_array_equal(frames[..., 4:], MOVIE[:7, :, 4:])


@pytest.mark.parametrize("suffix", MOVIE_SUFFIXES)
@pytest.mark.parametrize("content", [b"", b"not a movie at all " * 20])
def test_a_file_that_is_something_else_is_named(tmp_path, suffix, content):
    (tmp_path / f"a{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=f"a{suffix}"):
        open_movie(tmp_path / f"a{suffix}")


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["movie"] = MOVIE


WRITERS = {
    "imagej.tif": lambda path: tifffile.imwrite(path, MOVIE, imagej=True),
    "ome.tif": lambda path: tifffile.imwrite(path, MOVIE, ome=True),
    "packed.tif": lambda path: tifffile.imwrite(path, MOVIE, compression="zlib", bigtiff=True),
    "a.npy": lambda path: np.save(path, MOVIE),
    "a.h5": write_hdf5,
    "a.his": lambda path: writers.write_his(path, MOVIE, [b""] * 12),
    "a.dcimg": lambda path: writers.write_dcimg(path, MOVIE, range(12), old=False),
    "a.nd2": lambda path: writers.write_nd2(path, MOVIE[..., None]),
    "a.avi": lambda path: writers.write_avi(path, MOVIE, "ffv1", "gray16le"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_anywhere_gives_true_frames_and_says_so_or_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    for size in sorted(np.random.default_rng(0).integers(path.stat().st_size, size=25))[::-1]:
        cut(path, size)
        try:
            movie, frames = read(path)
        except InputError:
            continue
        np.testing.assert_array_equal(frames, MOVIE[: len(frames)])
        assert len(frames) == 12 or f"{len(frames)} found" in said(movie)


@pytest.mark.parametrize("name", ["imagej.tif", "packed.tif", "a.his", "a.dcimg"])
def test_a_damaged_header_raises_nothing_but_a_message(tmp_path, name):
    path, random = tmp_path / name, np.random.default_rng(0)
    WRITERS[name](path)
    whole = np.fromfile(path, np.uint8)
    for _ in range(60):
        damaged = whole.copy()
        damaged[random.integers(280, size=3)] = random.integers(256, size=3)
        damaged.tofile(path)
        try:
            frames = open_movie(path).frames
            assert frames[-1].shape == frames.shape[1:]
        except InputError as error:
            assert name in str(error)
