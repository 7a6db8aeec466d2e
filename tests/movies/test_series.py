"""Folders and lists of numbered files."""

import numpy as np
import pytest
import tifffile

from napari_gml.errors import InputError
from napari_gml.io.movies import ChoiceNeeded, is_movie, open_movie
from tests.movies.fixtures import assert_holds, cut, cut_inside, noise, said

MOVIE = noise()


def write(folder, pattern, parts, numbers=None):
    paths = [folder / pattern.format(number) for number in numbers or range(1, len(parts) + 1)]
    for path, part in zip(paths, parts, strict=True):
        tifffile.imwrite(path, part, photometric="minisblack")
    return paths


def test_a_file_per_frame_is_read_in_the_order_of_counting(tmp_path):
    paths = write(tmp_path, "frame{}.tif", MOVIE)
    tifffile.imwrite(tmp_path / "labels.tif", MOVIE[0])
    (tmp_path / "._frame1.tif").write_bytes(b"macOS")
    assert is_movie(tmp_path)
    assert assert_holds(tmp_path, MOVIE).notes == ()
    assert_holds(sorted(paths), MOVIE)
    assert "the 12 files like it" in said(assert_holds(paths[3], MOVIE))


def test_stacks_numbered_1_2_10(tmp_path):
    paths = write(tmp_path, "part_{}.TIF", np.split(MOVIE, [5, 11]), [1, 2, 10])
    assert "skips 7 files (part_3.TIF" in said(assert_holds(tmp_path, MOVIE))
    assert_holds(paths[0], MOVIE[:5])  # a stack on its own is a recording


def test_a_first_part_without_a_number(tmp_path):
    write(tmp_path, "movie{}.tif", np.split(MOVIE, 3), ["", "_1", "_2"])
    assert_holds(tmp_path, MOVIE)


def test_a_long_series_opens_only_a_sample_and_finds_a_damaged_file(tmp_path):
    movie = noise(300, shape=(4, 8))
    paths = write(tmp_path, "t{:04}.tif", movie)
    cut(paths[150], 100)
    movie[150] = 0
    assert "t0151.tif cut off or damaged): 300 frames declared, 299 found" in said(
        assert_holds(tmp_path, movie)
    )


def test_a_cut_off_part_in_the_middle_leaves_a_gap(tmp_path):
    paths = write(tmp_path, "part{}.tif", np.split(MOVIE, 2))
    cut_inside(paths[0], MOVIE[4])
    expected = MOVIE.copy()
    expected[4:6] = 0
    assert "part1.tif is cut off: 6 frames declared, 4 found" in said(
        assert_holds(tmp_path, expected)
    )


def test_channels_in_the_file_names(tmp_path):
    write(tmp_path, "run_Cycle001_Ch1_{:03}.tif", noise(seed=1))
    write(tmp_path, "run_Cycle001_Ch2_{:03}.tif", MOVIE)
    with pytest.raises(ChoiceNeeded, match="2 channels"):
        open_movie(tmp_path)
    assert_holds(tmp_path, MOVIE, channel=2)


def test_channels_within_a_file_per_frame(tmp_path):
    for time, frame in enumerate(MOVIE):
        pair = np.stack([frame[::-1], frame])
        tifffile.imwrite(tmp_path / f"{time}.tif", pair, imagej=True, metadata={"axes": "CYX"})
    with pytest.raises(ChoiceNeeded, match="2 channels"):
        open_movie(tmp_path)
    assert_holds(tmp_path, MOVIE, channel=2)


def test_different_recordings_are_not_joined(tmp_path):
    write(tmp_path, "{}.tif", [MOVIE, noise(seed=1)], ["control", "treated"])
    with pytest.raises(InputError, match=r"several recordings \(control.tif, treated.tif\)"):
        open_movie(tmp_path)
    assert_holds(tmp_path, MOVIE, dataset="control")


def test_parts_of_another_size_are_refused(tmp_path):
    write(tmp_path, "{}.tif", [MOVIE, MOVIE[:, :10]])
    with pytest.raises(InputError, match=r"2\.tif has 10 × 30 pixels"):
        open_movie(tmp_path)


def test_folders_of_tables_are_not_movies(tmp_path):
    assert not is_movie(tmp_path)
    np.save(tmp_path / "F.npy", np.ones((3, 50)))
    tifffile.imwrite(tmp_path / "mean.tif", MOVIE[0])
    assert not is_movie(tmp_path)


@pytest.mark.parametrize("per_file", [1, 3])
def test_a_missing_number_among_equally_long_files_is_a_gap(tmp_path, per_file):
    paths = write(tmp_path, "part{}.tif", np.split(MOVIE, 12 // per_file))
    paths[2].unlink()
    expected = MOVIE.copy()
    expected[2 * per_file : 3 * per_file] = 0
    assert "skips 1 file (part3.tif)" in said(assert_holds(tmp_path, expected))


@pytest.mark.parametrize("axes", ["ZYX", "TZYX"])
def test_a_volume_in_each_file(tmp_path, axes):
    write(tmp_path, "t{}.tif", np.stack([MOVIE, *(noise(seed=n) for n in range(1, 6))], axis=1))
    assert_holds(tmp_path, MOVIE, axes=axes, plane=1)


def test_a_preview_or_results_beside_the_frames_are_left_out(tmp_path):
    write(tmp_path, "frame{}.tif", MOVIE)
    for name in ("preview.mp4", "results.mat"):
        (tmp_path / name).touch()
    assert is_movie(tmp_path)
    assert "--dataset has no effect" in said(assert_holds(tmp_path, MOVIE, dataset="well"))
    assert "(12 files). Left out: preview.mp4, results.mat." in assert_holds(tmp_path, MOVIE).origin
