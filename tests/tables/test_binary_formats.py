"""Workbooks, MAT, HDF5 and NPY."""

import re
import struct
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import xlwt
from scipy.io import savemat
from scipy.sparse import csc_array

from napari_gml.errors import InputError
from tests.tables.samples import (
    CLEAN,
    TIMES,
    TRACES,
    assert_is_the_recording,
    flipped,
    read,
    written,
)

NUMBERED = ("1", "2", "3")


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def with_dimension(path, dimension):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, re.sub(rb'(?<=<dimension ref=")[^"]*', dimension, data))
    return path


def mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")


def mat5(path, **variables):
    savemat(path, variables, do_compression=True)


@pytest.mark.parametrize("rows", [CLEAN, flipped(CLEAN)], ids=["columns", "rows"])
def test_a_workbooks_only_sheet_of_numbers_is_read(tmp_path, rows):
    path = workbook(tmp_path, notes=[["day", 14]], data=[["A title"], [], *rows])
    assert_is_the_recording(read(path))


def test_one_of_several_sheets_is_chosen_by_name(tmp_path):
    path = workbook(tmp_path, first=CLEAN[:9], second=CLEAN)
    with pytest.raises(InputError, match=r"'first', 'second'.*--dataset"):
        read(path)
    assert_is_the_recording(read(path, dataset="Second"))


def test_ids_in_a_workbook_stay_as_typed(tmp_path):
    ids = ("=1+1", "007", 'a\t"b"')
    assert_is_the_recording(read(workbook(tmp_path, data=[["time_s", *ids], *CLEAN[1:]])), ids)


@pytest.mark.parametrize("size", [b"A1:B2", b"A1:XFD1048576"])
def test_a_sheet_that_misstates_its_size_is_read_whole(tmp_path, size):
    assert_is_the_recording(read(with_dimension(workbook(tmp_path, data=CLEAN), size)))


@pytest.mark.parametrize("save", [mat5, mat73])
@pytest.mark.parametrize("matrix", [TRACES, TRACES.T], ids=["columns", "rows"])
@pytest.mark.parametrize("beside", [{"fps": 20.0}, {"time": TIMES}, {"time_ms": TIMES * 1000}])
def test_mat_files_give_their_matrix_and_rate(tmp_path, save, matrix, beside):
    save(tmp_path / "a.mat", dff=matrix, **beside)
    assert_is_the_recording(read(tmp_path / "a.mat"), NUMBERED)


@pytest.mark.parametrize("save", [mat5, mat73])
def test_one_of_several_variables_is_chosen_as_matlab_shows_it(tmp_path, save):
    save(tmp_path / "a.mat", dff=TRACES, raw=2 * TRACES)
    with pytest.raises(InputError, match=r"'dff', 'raw'.*--dataset"):
        read(tmp_path / "a.mat")
    table = read(tmp_path / "a.mat", dataset="dff", cells_in="columns")
    assert_is_the_recording(table, NUMBERED, None)


def test_a_sparse_matrix_of_events_is_read(tmp_path):
    mat5(tmp_path / "a.mat", raster=csc_array((TRACES > 1200).astype(float)))
    np.testing.assert_array_equal(read(tmp_path / "a.mat").values, TRACES > 1200)


def test_nwb_states_the_rate_beside_the_data(tmp_path):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file["ophys/dff/data"], file["ophys/dff/starting_time"] = TRACES, 0.0
        file["ophys/dff/starting_time"].attrs["rate"] = 20.0
    assert_is_the_recording(read(tmp_path / "a.nwb"), NUMBERED)


@pytest.mark.parametrize("matrix", [TRACES, TRACES.T, TRACES.astype(">f8")])
def test_npy_is_read_in_any_order(tmp_path, matrix):
    np.save(tmp_path / "a.npy", matrix)
    assert_is_the_recording(read(tmp_path / "a.npy"), NUMBERED, None)


def test_a_pickled_npy_is_not_read(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize(("shape", "cause"), [((10**9, 10**3), "too large"), ((99, 9), "cut off")])
def test_an_npy_header_that_claims_too_much_is_refused(tmp_path, shape, cause):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.npy")


def test_other_headers_that_claim_too_much_are_refused(tmp_path):
    with h5py.File(tmp_path / "new.mat", "w") as file:
        file.create_dataset("dff", (10**7, 10**4), "f8", chunks=(10, 10))
    savemat(tmp_path / "old.mat", {"dff": TRACES})
    old = (tmp_path / "old.mat").read_bytes()
    written(
        tmp_path, old.replace(struct.pack("2i", 30, 3), struct.pack("2i", 10**7, 10**4)), "old.mat"
    )
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.filelist[0].file_size = 2 * 10**9
    for name in ("new.mat", "old.mat", "packed.xlsx"):
        with pytest.raises(InputError, match="too large"):
            read(tmp_path / name)


def test_cut_off_files_get_a_message(tmp_path):
    mat5(tmp_path / "old.mat", dff=TRACES)
    mat73(tmp_path / "new.mat", dff=TRACES)
    np.save(tmp_path / "a.npy", TRACES)
    workbook(tmp_path, data=CLEAN)
    for path in sorted(tmp_path.iterdir()):
        whole = path.read_bytes()
        for length in np.random.default_rng(0).integers(0, len(whole) - 10, 20):
            with pytest.raises(InputError, match=path.name):
                read(written(tmp_path, whole[:length], path.name))


def test_an_old_workbook_is_read(tmp_path):
    book, clock = xlwt.Workbook(), xlwt.easyxf(num_format_str="mm:ss.000")
    book.add_sheet("notes").write(0, 0, "day 14")
    sheet = book.add_sheet("data")
    for row, column in np.ndindex(len(CLEAN), 4):
        value = CLEAN[row][column]
        sheet.write(row, column, *((value / 86400, clock) if row and not column else (value,)))
    book.save(tmp_path / "a.xls")
    assert_is_the_recording(read(tmp_path / "a.xls"), fps=pytest.approx(20))
