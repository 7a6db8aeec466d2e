"""AVI, MKV and MP4, and a miniscope's folder of them."""

import json

import av
import numpy as np
import pytest

from napari_gml.io.movies import ChoiceNeeded, open_movie
from tests.movies import writers
from tests.movies.fixtures import assert_holds, cut, cut_inside, noise, read, said

BYTES = noise(dtype="uint8", shape=(20, 32))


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
    writers.write_video(tmp_path / "a.avi", frames, codec, stored_as)
    movie = assert_holds(tmp_path / "a.avi", frames)
    assert movie.fps is None and "playback speed of 25" in said(movie)


def test_lossy_avi_is_reported_and_seeks_to_the_right_frame(tmp_path):
    levels = np.arange(30, 230, 4, dtype=np.uint8)
    writers.write_video(
        tmp_path / "a.avi", np.tile(levels[:, None, None], (32, 32)), "mpeg4", "yuv420p"
    )
    movie, frames = read(tmp_path / "a.avi")
    assert "compressed with mpeg4" in said(movie)
    np.testing.assert_allclose(frames.mean(axis=(1, 2)), levels, atol=6)
    assert_holds(tmp_path / "a.avi", frames)


def test_avi_cut_off_or_with_a_dropped_frame(tmp_path):
    path = tmp_path / "a.avi"
    writers.write_video(path, BYTES, "rawvideo", "gray", [*range(5), *range(6, 13)])
    movie = assert_holds(path, np.insert(BYTES, 5, 0, axis=0))
    assert "dropped frames: 13 frames declared, 12 found" in said(movie)
    writers.write_video(path, BYTES, "rawvideo", "gray")
    cut_inside(path, BYTES[7])
    assert "cut off: 12 frames declared, 7 found" in said(assert_holds(path, BYTES[:7]))


def test_an_avi_that_fills_every_second_slot_has_dropped_only_what_is_missing_there(tmp_path):
    writers.write_video(tmp_path / "a.avi", BYTES, "ffv1", "gray", range(0, 24, 2))
    assert "dropped" not in said(assert_holds(tmp_path / "a.avi", BYTES))
    writers.write_video(tmp_path / "a.avi", BYTES, "ffv1", "gray", [0, *range(4, 26, 2)])
    assert_holds(tmp_path / "a.avi", np.insert(BYTES, 1, 0, axis=0))


def test_mkv_with_a_dropped_frame_or_cut_off(tmp_path):
    path, frames = tmp_path / "a.mkv", noise(40)
    writers.write_video(path, frames, "ffv1", "gray16le", [*range(5), *range(7, 42)])
    movie = assert_holds(path, np.insert(frames, [5, 5], 0, axis=0))
    assert movie.fps is None and "42 frames declared, 40 found" in said(movie)
    writers.write_video(path, frames, "ffv1", "gray16le")
    cut(path, path.stat().st_size // 2)
    movie, found = read(path)
    np.testing.assert_array_equal(found, frames[: len(found)])
    assert f"cut off: 40 frames declared, {len(found)} found" in said(movie)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.mov", "a.avi"])
def test_frames_that_the_codec_reorders_come_in_the_order_shown(tmp_path, name):
    levels = np.arange(30, 230, 4, dtype=np.uint8)
    frames = np.tile(levels[:, None, None], (32, 32))
    writers.write_video(tmp_path / name, frames, "mpeg4", "yuv420p", bf="2", g="7")
    with av.open(str(tmp_path / name)) as file:
        played = np.array([frame.to_ndarray(format="gray") for frame in file.decode(video=0)])
    np.testing.assert_allclose(played.mean(axis=(1, 2)), levels, atol=6)
    assert "declared" not in said(assert_holds(tmp_path / name, played))


def test_a_codecs_tint_is_grey_and_true_colour_is_not(tmp_path):
    grey = np.full((12, 32, 32, 3), 100, np.uint8)
    writers.write_video(tmp_path / "a.avi", grey + np.uint8([0, 3, 0]), "mjpeg", "yuvj420p")
    assert read(tmp_path / "a.avi")[1].mean() == pytest.approx(102, abs=1)
    writers.write_video(tmp_path / "a.avi", grey + np.uint8([0, 60, 0]), "mjpeg", "yuvj420p")
    with pytest.raises(ChoiceNeeded, match="in colour"):
        open_movie(tmp_path / "a.avi")
    assert read(tmp_path / "a.avi", channel=2)[1].mean() == pytest.approx(160, abs=2)


TIMES_MS = [50 * n for n in range(14) if n not in (6, 7)]
WITH_GAP = np.insert(BYTES, [6, 6], 0, axis=0)


def test_a_miniscopes_time_stamps_give_the_rate_and_the_gaps(tmp_path):
    for number, part in enumerate(np.split(BYTES, 3)):
        writers.write_video(tmp_path / f"{number}.avi", part, "ffv1", "gray")
    rows = "".join(f"{number},{time},0\n" for number, time in enumerate(TIMES_MS))
    (tmp_path / "timeStamps.csv").write_text("Frame Number,Time Stamp (ms),Buffer Index\n" + rows)
    (tmp_path / "metaData.json").write_text(json.dumps({"frameRate": "20FPS", "framesPerFile": 4}))
    movie = assert_holds(tmp_path, WITH_GAP)
    assert movie.fps == 20 and "timeStamps.csv" in movie.origin
    assert "2 dropped frames, the first after frame 6" in said(movie) and len(movie.notes) == 1
    assert "one of 3 parts" in said(assert_holds(tmp_path / "1.avi", WITH_GAP[4:10]))


def test_an_older_miniscopes_stamps_are_told_from_the_other_cameras(tmp_path):
    writers.write_video(tmp_path / "msCam1.avi", BYTES, "rawvideo", "gray")
    writers.write_video(tmp_path / "behavCam1.avi", BYTES[:, :10], "rawvideo", "gray")
    rows = [(0, n + 1, 33 * n) for n in range(20)]
    rows += [(1, n + 1, time or 987_654_321) for n, time in enumerate(TIMES_MS)]
    lines = ["camNum\tframeNum\tsysClock\tbuffer", *("{}\t{}\t{}\t1".format(*row) for row in rows)]
    (tmp_path / "timestamp.dat").write_text("\n".join(lines))
    movie = assert_holds(tmp_path, WITH_GAP)
    assert movie.fps == 20 and "Left out: behavCam1.avi" in movie.origin


def test_tags_that_are_not_utf8_do_no_harm(tmp_path):
    path = tmp_path / "a.avi"
    writers.write_video(path, BYTES, "ffv1", "gray")
    assert b"Lavf" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"L\xe4\xfff"))
    assert_holds(path, BYTES)
