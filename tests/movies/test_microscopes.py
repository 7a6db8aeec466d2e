"""OME sets, Micro-Manager and ScanImage: several files, positions and time stamps."""

import numpy as np
import pytest
import tifffile

from napari_gml.io.movies import ChoiceNeeded, open_movie
from tests.movies.fixtures import assert_holds, cut_inside, noise, said
from tests.movies.writers import write_micromanager, write_ome_set, write_pages

MOVIE = noise()


def test_a_split_ome_set_counts_each_frame_once(tmp_path):
    paths = write_ome_set(tmp_path, np.split(MOVIE, [5, 9]))
    np.testing.assert_array_equal(tifffile.imread(paths[0]), MOVIE)
    for given in (*paths, paths, tmp_path):
        assert assert_holds(given, MOVIE).notes == ()


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_missing_ome_part_is_named(tmp_path, lost):
    paths = write_ome_set(tmp_path, np.split(MOVIE, 3))
    paths[lost].unlink()
    gap = np.where(np.arange(12)[:, None, None] // 4 == 1, 0, MOVIE)
    for given in (paths[lost - 1], tmp_path):
        movie = assert_holds(given, [MOVIE[4:], gap, MOVIE[:8]][lost])
        assert f"{paths[lost].name} is missing): 12 frames declared, 8 found" in said(movie)


def test_a_cut_off_ome_part_is_named(tmp_path):
    paths = write_ome_set(tmp_path, np.split(MOVIE, 3))
    cut_inside(paths[2], MOVIE[10])
    movie = assert_holds(paths[0], MOVIE[:10])
    assert "set_3.ome.tif is cut off): 12 frames declared, 10 found" in said(movie)


def test_a_set_of_a_file_per_frame_is_judged_by_size(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_gml.io.movies.tiff.movie._FILES_OPENED", 3)
    paths = write_ome_set(tmp_path, np.split(MOVIE, 12))
    pointer = f'<OME><BinaryOnly MetadataFile="{paths[0].name}" UUID="urn:uuid:0"/></OME>'
    for path, frame in zip(paths[1:], MOVIE[1:], strict=True):
        write_pages(path, [frame], descriptions=[pointer])
    paths[11].unlink()
    cut_inside(paths[10], MOVIE[10])
    for given in (tmp_path, paths[4]):
        assert "12 frames declared, 10 found" in said(assert_holds(given, MOVIE[:10]))


def test_a_renamed_ome_file_still_opens(tmp_path):
    (path,) = write_ome_set(tmp_path, [MOVIE])
    assert assert_holds(path.rename(tmp_path / "new.tif"), MOVIE).notes == ()


def test_a_gap_in_the_time_stamps_is_dropped_frames(tmp_path):
    times = [0.1 * n for n in range(15) if n not in (5, 6, 11)]
    with_gaps = np.insert(MOVIE, [5, 5, 9], 0, axis=0)
    movie = assert_holds(write_ome_set(tmp_path, [MOVIE], times)[0], with_gaps)
    assert movie.fps == pytest.approx(10)
    assert "3 dropped frames, the first after frame 5" in said(movie)


def micromanager_set(folder, frames=12):
    """Two positions in files of their own, the second of which is split in two."""
    summary = {"Frames": frames, "Positions": 2, "Interval_ms": 10, "Prefix": "run"}
    parts = {"Pos0": (0, range(12)), "Pos1": (1, range(7)), "Pos1_1": (1, range(7, 12))}
    for name, (position, times) in parts.items():
        images = [((0, 0, t, position), noise(seed=position)[t], 40 * t) for t in times]
        write_micromanager(folder / f"run_MMStack_{name}.ome.tif", summary, images)
    return sorted(folder.iterdir())


def test_micromanager_positions_and_parts(tmp_path):
    first, second, _ = micromanager_set(tmp_path)
    np.testing.assert_array_equal(tifffile.imread(first)[:, 1], noise(seed=1))
    with pytest.raises(ChoiceNeeded, match="2 stage positions"):
        open_movie(tmp_path)
    assert_holds(first, MOVIE)
    assert_holds(second, noise(seed=1))
    movie = assert_holds(tmp_path, noise(seed=1), stage_position=2)
    assert (movie.fps, movie.pixel_size) == pytest.approx((25, 0.8))
    assert "settings say 100 Hz but its time stamps give 25 Hz" in said(movie)


def test_micromanager_stopped_early_or_cut_off(tmp_path):
    first, *_ = micromanager_set(tmp_path, frames=100)
    assert "100 frames declared, 12 found" in said(assert_holds(first, MOVIE))
    cut_inside(first, MOVIE[9])
    assert "cut off: 100 frames declared, 9 found" in said(assert_holds(first, MOVIE[:9]))


def write_scanimage(path, pages, times, **state):
    state = {"hRoiManager.scanFrameRate": 30, "hStackManager.framesPerSlice": "Inf"} | state
    header = "\n".join(f"SI.{name} = {value}" for name, value in state.items())
    texts = [f"frameNumbers = 1\nframeTimestamps_sec = {time:.6f}\n" for time in times]
    write_pages(path, pages, descriptions=texts, software=header, bigtiff=True)


def test_scanimage_channels_averaging_and_parts(tmp_path):
    pages, times = noise(24, "int16"), np.arange(24) // 2 / 10
    state = {"hChannels.channelSave": "[1;2]", "hScan2D.logAverageFactor": 3}
    state["hScan2D.logFramesPerFile"] = 8
    write_scanimage(tmp_path / "a_00001_00001.tif", pages[:16], times[:16], **state)
    write_scanimage(tmp_path / "a_00001_00002.tif", pages[16:], times[16:], **state)
    for given in (tmp_path, tmp_path / "a_00001_00001.tif"):
        movie = assert_holds(given, pages[1::2], channel=2)
        assert (movie.fps, movie.notes) == (10, ())


def test_scanimage_volumes_with_a_flyback_frame(tmp_path):
    pages = noise(36, "int16")
    state = {"hFastZ.enable": "true", "hStackManager.numSlices": 2}
    state |= {"hFastZ.numDiscardFlybackFrames": 1, "hStackManager.framesPerSlice": 1}
    write_scanimage(tmp_path / "a.tif", pages, np.arange(36) / 30, **state)
    movie = assert_holds(tmp_path / "a.tif", pages[1::3], plane=2)
    assert (movie.fps, movie.notes) == (10, ())
