"""MATLAB's structs and cell arrays, and the results of CaImAn and minian."""

from itertools import count

import h5py
import numpy as np
import pytest
import zarr
from scipy.io import savemat
from scipy.ndimage import gaussian_filter
from scipy.sparse import csc_array

from napari_gml.errors import InputError
from tests.tables.samples import (
    SPIKES,
    TRACES,
    TRAINS,
    assert_are_the_spikes,
    assert_is_the_recording,
    read,
    said,
)

NUMBERED = ("1", "2", "3")
TIMES, CELLS = np.transpose(SPIKES)


def mat5(path, variables):
    """A dict is a struct, and a list a cell array."""

    def stored(value):
        if isinstance(value, list):
            cells = np.empty(len(value), object)
            for index, item in enumerate(value):
                cells[index] = stored(item)
            return cells
        return {k: stored(v) for k, v in value.items()} if isinstance(value, dict) else value

    savemat(path, stored(variables))


def mat73(path, variables):
    numbers = count()

    def store(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, field in value.items():
                store(item, key, field)
        elif isinstance(value, list):
            parts = [store(file.require_group("#refs#"), str(next(numbers)), v).ref for v in value]
            item, kind = group.create_dataset(name, data=[parts], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            item, kind = (
                group.create_dataset(name, data=np.array([[*map(ord, value)]], "u2").T),
                "char",
            )
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)


@pytest.fixture(params=[mat5, mat73])
def mat(request, tmp_path):
    def saved(**variables):
        request.param(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return saved


@pytest.mark.parametrize(
    "variables",
    [
        {"data": {"imaging": {"dff": TRACES, "note": "day 14"}, "fps": 20.0}},
        {"traces": list(TRACES.T), "fps": 20.0},
        {"cells": [{"trace": trace, "size": 5.0} for trace in TRACES.T], "fps": 20.0},
        {"F": TRACES, "meanImg": np.ones((16, 24)), "pos": np.ones((3, 2)), "fps": 20.0},
        {"F": TRACES, "rois": np.ones((16, 24, 3)), "ref": np.ones((16, 24)), "fps": 20.0},
    ],
    ids=["struct", "cell array", "struct for each cell", "beside an image", "beside masks"],
)
def test_traces_are_found_in_matlab_files(mat, variables):
    assert_is_the_recording(read(mat(**variables)), NUMBERED)


def test_a_field_is_chosen_as_matlab_writes_it(mat):
    path = mat(day=[{"F": TRACES}, {"F": 2 * TRACES}], data={"dff": TRACES})
    with pytest.raises(InputError, match="'day/F/1', 'day/F/2'"):
        read(path)
    assert_is_the_recording(read(path, dataset="data.dff"), NUMBERED, None)


@pytest.mark.parametrize(
    ("variables", "ids"),
    [
        ({"spikes": TRAINS, "pos": np.ones((3, 2))}, NUMBERED),
        (
            {"s": {"times": TRAINS, "ts": [t * 2e4 for t in TRAINS], "names": [*"abc"]}},
            tuple("abc"),
        ),
        ({"units": [{"t": train, "id": i + 4.0} for i, train in enumerate(TRAINS)]}, tuple("456")),
        ({"spike_times": TIMES, "spike_clusters": CELLS}, tuple("012")),
        ({"spikes": np.concatenate(TRAINS), "sCount": np.array([30, 40, 50])}, NUMBERED),
        (dict(zip(("sig1a", "sig1b", "sig2a"), TRAINS, strict=True)), ("sig1a", "sig1b", "sig2a")),
        ({"firings": np.c_[TIMES, CELLS + 1]}, NUMBERED),
        ({"st": np.array([np.pad(t, (0, 50 - len(t))) for t in TRAINS])}, NUMBERED),
    ],
)
def test_spike_times_are_found_in_matlab_files(mat, variables, ids):
    assert_are_the_spikes(read(mat(**variables)), ids)


def test_what_is_left_out_or_all_that_there_is_gets_named(mat):
    assert "'pos'" in said(read(mat(spikes=TRAINS, pos=np.ones((3, 2)))))
    with pytest.raises(InputError, match=r"'meanImg' \(16 × 24\)"):
        read(mat(meanImg=np.ones((16, 24))))


def test_an_unnamed_matrix_that_is_unlike_traces_asks(tmp_path):
    noise = np.random.default_rng(0).normal(size=(60, 90))
    for smooth, cause in ((3, "like an image"), ((3, 0), "along the shorter side")):
        np.save(tmp_path / "a.npy", gaussian_filter(noise, smooth))
        with pytest.raises(InputError, match=cause):
            read(tmp_path / "a.npy")
    assert read(tmp_path / "a.npy", cells_in="columns").values.shape == (60, 90)


def test_fall_mat_reads_as_suite2ps_folder_does(mat):
    from napari_gml.io.tables import read_table
    from napari_gml.settings import RecordingSettings

    stat = [{"med": np.array([roi, 2.0 * roi]), "npix": 9.0} for roi in range(3)]
    ops = {"fs": 7.5, "meanImg": np.ones((4, 5))}
    marks = np.array([[1, 0.9], [0, 0.1], [1, 0.8]])
    path = mat(F=TRACES.T, Fneu=np.full((3, 30), 100.0), iscell=marks, stat=stat, ops=ops)
    table = read_table(path, RecordingSettings(), neuropil=0.7)
    np.testing.assert_allclose(table.values, TRACES[:, [0, 2]] - 70)
    assert (table.cells.ids, table.fps, table.summary.mean.shape) == (("0", "2"), 7.5, (4, 5))
    assert table.cells.positions_px.tolist() == [[0, 0], [2, 4]]


def test_cnmfe_gives_its_measured_traces(mat):
    path = mat(results={"C": 0 * TRACES.T, "C_raw": TRACES.T, "S": 0 * TRACES.T, "Fs": 20.0})
    assert_is_the_recording(read(path), NUMBERED)


@pytest.fixture
def caiman(tmp_path):
    footprints = np.zeros((4, 6, 3))
    footprints[[0, 1, 3], [5, 2, 1], [0, 1, 2]] = 1
    matrix = csc_array(footprints.reshape(24, 3, order="F"))
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["estimates/C"], file["estimates/YrA"] = TRACES.T - 1, np.ones((3, 30))
        file["estimates/F_dff"], file["estimates/idx_components"] = "NoneType", [0, 2]
        file["dims"], file["params/data/fr"] = (4, 6), 20
        for part in ("data", "indices", "indptr", "shape"):
            file[f"estimates/A/{part}"] = getattr(matrix, part)
    return tmp_path / "a.hdf5"


def test_caiman_gives_its_accepted_components(caiman):
    table = read(caiman)
    np.testing.assert_allclose(table.values, TRACES[:, [0, 2]])
    assert (table.cells.ids, table.fps) == (("0", "2"), 20)
    assert table.cells.positions_px.tolist() == [[0, 5], [3, 1]]
    np.testing.assert_array_equal(read(caiman, dataset="C").values, TRACES[:, [0, 2]] - 1)


def test_a_list_from_before_the_selection_is_not_applied_again(caiman):
    with h5py.File(caiman, "a") as file:
        file["estimates/idx_components_bad"] = [1, 4]
    assert read(caiman).cells.ids == ("0", "1", "2")


@pytest.mark.parametrize("name", ["", "C.zarr", "A.zarr"])
def test_minian_gives_ids_positions_and_gaps(tmp_path, name):
    frames, footprints = np.delete(np.arange(31), 5), np.zeros((3, 4, 6))
    footprints[[0, 1, 2], [0, 1, 3], [5, 2, 1]] = 1
    for store, arrays in {
        "C": {"C": TRACES.T, "unit_id": [0, 3, 7], "frame": frames},
        "A": {"A": footprints, "unit_id": [7, 3, 0]},
    }.items():
        zarr.save_group(tmp_path / f"{store}.zarr", **{k: np.array(v) for k, v in arrays.items()})
    table = read(tmp_path / name)
    np.testing.assert_array_equal(table.values, np.insert(TRACES, 5, np.nan, axis=0))
    assert table.cells.ids == ("0", "3", "7")
    assert table.cells.positions_px.tolist() == [[3, 1], [1, 2], [0, 5]]


def test_a_huge_array_that_was_never_written_is_named(tmp_path):
    shape = (200_000, 1000)
    for name, chunks in (("flat.h5", None), ("chunked.h5", (100, 100))):
        with h5py.File(tmp_path / name, "w") as file:
            data = file.create_dataset("dff", shape, "f8", chunks=chunks)
            if chunks:
                data[0, 0] = 1
    zarr.create_array(tmp_path / "a.zarr", shape=shape, dtype="f8")
    savemat(tmp_path / "sparse.mat", {"events": csc_array(shape)})
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"200,000 × 1,000 values.*never written"):
            read(path)
