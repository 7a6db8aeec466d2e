"""ND2, LIF, CZI, ISXD, HIS and DCIMG, and damage to a file of any format."""

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from napari_gml.errors import InputError
from napari_gml.io.movies import MOVIE_SUFFIXES, ChoiceNeeded, open_movie
from napari_gml.io.movies.nikon import scan_time_in
from tests.movies import writers
from tests.movies.fixtures import assert_holds, cut, cut_inside, noise, read, said

MOVIE, BYTES = noise(), noise(dtype="uint8")


def test_nd2(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_gml.io.movies.nikon._MAPPED_BYTES", 5000)
    writers.write_nd2(tmp_path / "a.nd2", np.stack([noise(seed=1), MOVIE], -1), pixel_size=0.65)
    movie = assert_holds(tmp_path / "a.nd2", MOVIE, channel=2)
    assert (movie.fps, movie.pixel_size, movie.notes) == (20, 0.65, ())


def test_a_colour_of_nd2_and_lif_keeps_its_frames_and_times(tmp_path):
    colours = np.stack([noise(seed=1), MOVIE, noise(seed=2)], -1)
    writers.write_nd2(tmp_path / "a.nd2", colours, colours=3)
    writers.write_lif(tmp_path / "a.lif", {"run": ("TYXS", colours, np.arange(12) / 20)})
    for path in (tmp_path / "a.nd2", tmp_path / "a.lif"):
        with pytest.raises(ChoiceNeeded, match="in colour"):
            open_movie(path)
        assert assert_holds(path, MOVIE, channel=2).fps == pytest.approx(20)


def test_nd2_stopped_early_and_uncalibrated(tmp_path):
    writers.write_nd2(tmp_path / "a.nd2", MOVIE[..., None], declared=20)
    movie = assert_holds(tmp_path / "a.nd2", MOVIE)
    assert movie.pixel_size is None and "20 frames declared, 12 found" in said(movie)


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


@pytest.mark.parametrize(("footer", "version"), [(16, 1), (16, 2), (32, 2)])
def test_dcimg_states_the_size_of_its_footer(tmp_path, footer, version):
    path = tmp_path / "a.dcimg"
    writers.write_dcimg(path, MOVIE, np.arange(12) / 20, old=False, footer=footer, version=version)
    assert assert_holds(path, MOVIE).fps == 20


@pytest.mark.parametrize(
    ("settings", "scan_s"),
    [
        ("{Scan Speed}: 30\r\n{Line Average Mode}: None\r\nStim1\t{Scan Speed}: 1", 1 / 30),
        ("{Scan Speed}: 1/2\n{Line Average Mode}: Average\n{Line Average/Integrate Count}: 4", 8),
        ("{Scan Speed}: 2\n{Channel Series Mode}: Custom", None),
        ("Exposure: 500 ms", None),
    ],
)
def test_a_nikon_confocals_scan_time(settings, scan_s):
    assert scan_time_in(settings) == pytest.approx(scan_s)


def test_lif_reads_its_only_time_series_with_its_stamps_and_scan(tmp_path):
    times = [0.1 * n for n in range(13) if n != 4]
    images = {"snap": ("YX", MOVIE[0], [0]), "run": ("TYX", MOVIE, times)}
    scan = 'ScanSpeed="1000" LineAverage="4" ScanDirectionXName="Bidirectional"'
    writers.write_lif(tmp_path / "a.lif", images, scan)
    movie = assert_holds(tmp_path / "a.lif", np.insert(MOVIE, 4, 0, axis=0))
    assert (movie.fps, movie.pixel_size, movie.scan_s) == pytest.approx((10, 0.5, 19 * 0.002))
    assert movie.origin.endswith("from run of a.lif. Left out: snap.")


def test_lif_with_several_series_or_none(tmp_path):
    path, stack = tmp_path / "a.lif", noise(72).reshape(2, 12, 3, 20, 30)
    writers.write_lif(path, {"before": ("TYX", MOVIE, []), "after": ("MTZYX", stack, [])})
    with pytest.raises(ChoiceNeeded, match="1 before, 2 after"):
        open_movie(path)
    assert_holds(path, MOVIE, stage_position=1)
    assert_holds(path, stack[1, :, 2], dataset="after", stage_position=2, plane=3)
    writers.write_lif(path, {"depth": ("ZYX", MOVIE, [])})
    with pytest.raises(InputError, match=r"no time series, only depth \(12 Z"):
        open_movie(path)
    writers.write_lif(path, {"line": ("TX", MOVIE[0], [])})
    with pytest.raises(InputError, match="line scan"):
        open_movie(path)


@pytest.mark.parametrize("zstd", [False, True])
def test_czi_scenes_stamps_and_scan(tmp_path, zstd):
    images = [
        ({"S": scene, "T": time, "C": 0}, noise(seed=scene)[time], 0.25 * time + 0.1 * scene)
        for time in range(12)
        for scene in range(2)
        if (scene, time) != (1, 3)
    ]
    metadata = (
        '<Scaling><Items><Distance Id="X"><Value>4E-07</Value></Distance></Items></Scaling>'
        "<Information><Image><Dimensions><Channels><Channel><LaserScanInfo><FrameTime>0.2"
        "</FrameTime></LaserScanInfo></Channel></Channels></Dimensions></Image></Information>"
    )
    writers.write_czi(tmp_path / "a.czi", images, metadata, zstd)
    with pytest.raises(ChoiceNeeded, match="2 stage positions"):
        open_movie(tmp_path / "a.czi")
    movie = assert_holds(tmp_path / "a.czi", MOVIE, stage_position=1)
    assert (movie.fps, movie.pixel_size, movie.scan_s) == pytest.approx((4, 0.4, 0.19), rel=1e-5)
    second = noise(seed=1)
    second[3] = 0
    assert "11 found" in said(assert_holds(tmp_path / "a.czi", second, stage_position=2))


def test_a_czi_stack_of_planes_is_time_only_if_the_user_says_so(tmp_path):
    writers.write_czi(tmp_path / "a.czi", [({"Z": z}, image, 0) for z, image in enumerate(MOVIE)])
    with pytest.raises(InputError, match="12 planes at one time"):
        open_movie(tmp_path / "a.czi")
    assert_holds(tmp_path / "a.czi", MOVIE, axes="TYX")


def test_isxd_keeps_the_place_of_dropped_and_trimmed_frames(tmp_path):
    frames = noise(dtype="float32")
    writers.write_isxd(tmp_path / "a.isxd", frames, 16, dropped=[2], cropped=["7 - 9"])
    movie = assert_holds(tmp_path / "a.isxd", np.insert(frames, [2, 6, 6, 6], 0, axis=0))
    assert (movie.fps, movie.pixel_size) == (20, None) and "16 frames declared" in said(movie)


def test_a_raw_isxd_has_the_sensors_rows_and_clock(tmp_path):
    writers.write_isxd(tmp_path / "a.isxd", MOVIE, 13, raw=True, step_us=49_900, dropped=[5])
    movie = assert_holds(tmp_path / "a.isxd", np.insert(MOVIE, 5, 0, axis=0))
    assert movie.fps == pytest.approx(1 / 0.0499)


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
    "a.lif": lambda path: writers.write_lif(path, {"run": ("TYX", MOVIE, [])}),
    "a.isxd": lambda path: writers.write_isxd(path, MOVIE, 12),
    "a.mat": lambda path: scipy.io.savemat(path, {"Y": MOVIE.transpose(1, 2, 0)}),
    "a.czi": lambda path: writers.write_czi(path, [({"T": t}, MOVIE[t], t) for t in range(12)]),
    "a.avi": lambda path: writers.write_video(path, MOVIE, "ffv1", "gray16le"),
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


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_takes_stated_axes_and_interleaving(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    stored = MOVIE.transpose(1, 2, 0) if name == "a.mat" else MOVIE
    for axes in ("TYX", "TXY", "yxt"):
        expected = stored.transpose([axes.upper().index(axis) for axis in "TYX"])
        np.testing.assert_array_equal(read(path, axes=axes)[1], expected)
    plain, (movie, frames) = read(path)[0], read(path, interleaved=3, channel=2)
    np.testing.assert_array_equal(frames, MOVIE[1::3])
    assert movie.fps == pytest.approx(plain.fps and plain.fps / 3)
    assert "Read 4 frames of 20 × 30" in movie.origin and "channel 2 of 3" in movie.origin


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


def test_lif_series_of_one_name_are_both_offered(tmp_path):
    path, other = tmp_path / "a.lif", noise(seed=1)
    writers.write_lif(path, {"run": ("TYX", MOVIE, []), "run ": ("TYX", other, [])})
    with pytest.raises(ChoiceNeeded, match=r"1 run, 2 run \(2\)"):
        read(path)
    assert_holds(path, MOVIE, dataset="run")
    assert_holds(path, other, dataset="run (2)")


@pytest.mark.parametrize(("restart_s", "lost"), [(0, 0), (14 / 50, 2)])
def test_the_clocks_of_numbered_files_are_joined(tmp_path, restart_s, lost):
    for number, start_s in enumerate((0, restart_s), 1):
        times = start_s + np.arange(12) / 50
        writers.write_dcimg(tmp_path / f"a_{number}.dcimg", MOVIE, times, old=False)
    expected = np.concatenate([MOVIE, 0 * MOVIE[:lost], MOVIE])
    assert assert_holds(tmp_path, expected).fps == pytest.approx(50, rel=1e-4)
