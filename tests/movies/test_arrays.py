"""Arrays in memory, NPY, HDF5, MAT and Zarr."""

import json
import sys
import tracemalloc

import dask.array as da
import h5py
import numpy as np
import pytest
import scipy.io
import zarr

from napari_gml.errors import InputError
from napari_gml.io.movies import ChoiceNeeded, as_movie, is_movie, open_movie
from napari_gml.settings import RecordingSettings
from tests.movies.fixtures import assert_holds, cut, cut_inside, noise, read, said

MOVIE = noise()


@pytest.mark.parametrize(
    "array",
    [
        MOVIE,
        MOVIE.astype(">u2"),
        MOVIE[None, :, None],
        MOVIE[..., None],
        np.stack([MOVIE] * 3 + [np.ones_like(MOVIE)], axis=-1),
        da.from_array(MOVIE, chunks=(5, 8, 8)),
        list(MOVIE),
    ],
    ids=["plain", "big-endian", "singletons", "one colour", "RGBA", "dask", "list"],
)
def test_any_layer_becomes_time_y_x(array):
    np.testing.assert_array_equal(as_movie(array).frames[:], MOVIE, strict=True)


@pytest.mark.parametrize(
    "key",
    [-1, np.s_[2:9:3], np.s_[::-1], np.s_[5:2], np.s_[3, 4:9, ::2], np.s_[..., 2], [7, 1], ()],
    ids=str,
)
def test_frames_index_like_numpy(key):
    np.testing.assert_array_equal(as_movie(MOVIE).frames[key], MOVIE[key], strict=True)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (MOVIE[0], "single image"),
        (MOVIE[:1], "single image"),
        (np.stack([MOVIE[0]] * 3, axis=-1), "single image"),
        (MOVIE[:0], "no frames"),
        (MOVIE[0, 0], "no movie"),
        (MOVIE.astype(complex), "not brightness"),
    ],
)
def test_what_is_no_movie_is_named(array, cause):
    with pytest.raises(InputError, match=cause):
        as_movie(array)


def test_an_unlabelled_short_axis_is_a_channel():
    stack = np.stack([noise(seed=1), MOVIE])
    with pytest.raises(ChoiceNeeded, match="2 channels"):
        as_movie(stack)
    np.testing.assert_array_equal(as_movie(stack, "", RecordingSettings(channel=2)).frames, MOVIE)


@pytest.mark.parametrize(
    "stored", [MOVIE, MOVIE.astype(">u2"), np.asfortranarray(MOVIE), MOVIE[:, None]]
)
def test_npy(tmp_path, stored):
    np.save(tmp_path / "a.npy", stored)
    assert is_movie(tmp_path / "a.npy")
    assert_holds(tmp_path / "a.npy", MOVIE)


def test_npy_faults(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, MOVIE[0])
    assert not is_movie(path)
    np.save(path, MOVIE)
    cut_inside(path, MOVIE[7])
    assert "12 frames declared, 7 found" in said(assert_holds(path, MOVIE[:7]))
    np.save(path, MOVIE.astype(object))
    with pytest.raises(InputError, match="not brightness"):
        open_movie(path)


@pytest.mark.parametrize("options", [{}, {"chunks": (5, 8, 8), "compression": "gzip"}])
def test_hdf5(tmp_path, options):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["mean"] = MOVIE[0]
        data = file.create_dataset("run/movie", data=MOVIE, **options)
        data.attrs.update(fps=20.0, element_size_um=[1, 0.5, 0.5])
    movie = assert_holds(tmp_path / "a.h5", MOVIE)
    assert (movie.fps, movie.pixel_size, movie.notes) == (20, 0.5, ())
    assert not is_movie(tmp_path / "a.h5", RecordingSettings(dataset="mean"))


def test_ilastiks_axis_tags(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = MOVIE.T[..., None]
        file["data"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "xytc"]})
    assert assert_holds(tmp_path / "a.h5", MOVIE).notes == ()


def write_mat_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("write", [scipy.io.savemat, write_mat_73])
def test_a_mat_file_has_time_last(tmp_path, write):
    path, stack = tmp_path / "a.mat", MOVIE.transpose(1, 2, 0)
    write(path, {"Y": stack, "meanImg": MOVIE[0], "fs": 30.0})
    movie = assert_holds(path, MOVIE)
    assert movie.fps == 30 and "Y of a.mat" in movie.origin and "out: meanImg" in movie.origin
    write(path, {"Y": np.stack([stack[::-1], stack], axis=2), "fs": 30_000.0})
    assert assert_holds(path, MOVIE, channel=2).fps is None
    write(path, {"Y": noise(200)})
    assert "--axes TYX" in said(read(path)[0])
    assert assert_holds(path, noise(200), axes="TYX").notes == ()
    write(path, {"traces": MOVIE[0], "photo": MOVIE[..., :3]})
    assert not is_movie(path)


def test_a_movie_in_a_struct(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"movie": MOVIE.transpose(1, 2, 0), "fps": 8}})
    assert assert_holds(tmp_path / "a.mat", MOVIE, dataset="s.movie").fps == 8


def test_time_that_looks_last_is_reported_and_true_movies_are_not():
    random = np.random.default_rng(0)

    def movie(count, height, width):
        return random.poisson(random.uniform(50, 500, (height, width)), (count, height, width))

    for shape in [(300, 32, 32), (50, 32, 32), (20, 32, 32), (100, 24, 40), (20, 48, 96)]:
        assert "--axes YXT" in said(as_movie(movie(*shape).transpose(1, 2, 0))), shape
    for shape in [(300, 32, 32), (32, 32, 48), (30, 32, 64), (400, 16, 128), (10, 64, 256)]:
        assert as_movie(movie(*shape)).notes == (), shape


@pytest.mark.parametrize(
    ("axes", "cause"),
    [("TCYX", "names 4 axes.*12 × 20 × 30"), ("TYY", "not an order"), ("TAB", "not an order")],
)
def test_axes_that_do_not_fit_are_refused(axes, cause):
    with pytest.raises(InputError, match=cause):
        as_movie(MOVIE, "", RecordingSettings(axes=axes))


def test_interleaved_planes_beside_real_channels():
    stack = np.stack([noise(seed=1), MOVIE], axis=1)
    with pytest.raises(ChoiceNeeded, match="3 channels"):
        as_movie(MOVIE, "", RecordingSettings(interleaved=3))
    for array, picks in ((MOVIE, {}), (stack, {"channel": 2})):
        movie = as_movie(array, "", RecordingSettings(interleaved=3, plane=3, **picks), fps=30)
        np.testing.assert_array_equal(movie.frames, MOVIE[2::3])
        assert movie.fps == 10


@pytest.mark.parametrize("kind", ["contiguous", "chunked", "both ends", "zarr", "npy", "mat"])
def test_a_tiny_file_that_declares_a_huge_array_is_named_in_little_memory(tmp_path, kind):
    shape, path = (150_000, 2048, 2048), tmp_path / "a.h5"
    if kind == "zarr":
        zarr.create_array(path := tmp_path / "a.zarr", shape=shape, dtype="u2", chunks=(1, 64, 64))
    elif kind == "npy":
        with (path := tmp_path / "a.npy").open("wb") as file:
            header = {"descr": "<u2", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
    elif kind == "mat":
        scipy.io.savemat(path := tmp_path / "a.mat", {"Y": MOVIE})
        small, huge = (np.array(sizes, "i4").tobytes() for sizes in (MOVIE.shape, shape[::-1]))
        path.write_bytes(path.read_bytes().replace(small, huge))
    else:
        with h5py.File(path, "w") as file:
            chunks = None if kind == "contiguous" else (1, 64, 64)
            data = file.create_dataset("d", shape, "u2", chunks=chunks)
            if kind == "both ends":
                data[0, 0, 0] = data[-1, 0, 0] = 1
    tracemalloc.start()
    with pytest.raises(InputError, match=r"150,?000"):
        open_movie(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_hdf5_faults(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file.create_dataset("huge", (10**9, 20, 30), "u2", chunks=(1, 20, 30))[0] = 1
        file.create_dataset("short", MOVIE.shape, "u2", chunks=(2, 8, 8), fillvalue=9)[:8] = MOVIE[
            :8
        ]
    assert "12 frames declared, 8 found" in said(assert_holds(path, MOVIE[:8], dataset="short"))
    with pytest.raises(InputError, match="over the limit"):
        open_movie(path, RecordingSettings(dataset="huge"))
    cut(path, 5000)
    with pytest.raises(InputError, match=r"cut off: \d+ bytes declared, 5000 found"):
        open_movie(path)


@pytest.mark.parametrize(
    "options", [{"zarr_format": 2}, {"zarr_format": 3}, {"shards": (4, 32, 32)}], ids=str
)
def test_zarr(tmp_path, options):
    zarr.create_array(tmp_path / "store", data=MOVIE, chunks=(2, 16, 16), **options)
    assert is_movie(tmp_path / "store")
    assert assert_holds(tmp_path / "store", MOVIE).notes == ()


def test_an_absent_zarr_chunk_is_zeros_and_a_frame_without_chunks_is_a_gap(tmp_path):
    stored = MOVIE.copy()
    stored[4:6, 16:, :16] = stored[8:10] = 0
    zarr.create_array(tmp_path / "a.zarr", data=stored, chunks=(2, 16, 16), zarr_format=2)
    assert not (tmp_path / "a.zarr" / "2.1.0").exists()
    text = said(assert_holds(tmp_path / "a.zarr", stored))
    assert "A part of frame 5, 6 is not stored" in text and "12 frames declared, 10 found" in text


def test_nwb_stored_as_zarr(tmp_path):
    root = zarr.create_group(tmp_path / "a.nwb.zarr", attributes={"nwb_version": "2.7.0"})
    series = root.create_group("acquisition").create_group("cells")
    series.create_array("data", data=MOVIE, attributes={"conversion": 2.0, "offset": -5.0})
    series.create_array("starting_time", data=np.zeros(1), attributes={"rate": 7.0})
    assert assert_holds(tmp_path / "a.nwb.zarr", MOVIE.astype("f4") * 2 - 5).fps == 7


def test_ome_zarr(tmp_path):
    group = zarr.create_group(tmp_path / "a.ome.zarr")
    stack = np.stack([noise(seed=1), MOVIE], axis=1)
    group.create_array("0", data=stack)
    group.create_array("1", data=stack[..., ::2, ::2].copy())
    units = {"when": "millisecond", "c": None, "y": "micrometer", "x": "micrometer"}
    axes = [{"name": name} | ({"unit": unit} if unit else {}) for name, unit in units.items()]
    axes[0]["type"] = "time"
    scale = [{"type": "scale", "scale": [50, 1, 0.4, 0.4]}]
    levels = [{"path": "0", "coordinateTransformations": scale}, {"path": "1"}]
    group.attrs["ome"] = {"multiscales": [{"axes": axes, "datasets": levels}]}
    movie = assert_holds(tmp_path / "a.ome.zarr", MOVIE, channel=2)
    assert (movie.fps, movie.pixel_size) == pytest.approx((20, 0.4))


@pytest.mark.parametrize(
    ("module", "suffix", "extra"),
    [
        ("h5py", "h5", "hdf5"),
        ("zarr", "zarr", "zarr"),
        ("nd2", "nd2", "nd2"),
        ("av", "avi", "video"),
        ("liffile", "lif", "lif"),
        ("czifile", "czi", "czi"),
    ],
)
def test_a_missing_extra_gives_the_install_line(tmp_path, monkeypatch, module, suffix, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / f"a.{suffix}").touch()
    with pytest.raises(InputError, match=rf"pip install .*\[{extra}\]"):
        open_movie(tmp_path / f"a.{suffix}")
