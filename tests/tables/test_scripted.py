"""Tables as a lab's script writes them, with the defaults of pandas, numpy and scipy."""

import numpy as np
import pandas as pd
import pytest

from napari_gml.io.positions import with_positions
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import RecordingSettings
from tests.tables.samples import read, written

RAW = np.random.default_rng(0).normal(1000, 20, (40, 3))
KINDS = {"floats": RAW, "counts": RAW.astype(int), "events": (RAW > 1020).astype(int)}


def saved(folder, frame, **options):
    return written(folder, frame.to_csv(lineterminator="\n", **options))


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("ids", [(0, 1, 2), (3, 7, 12)])
@pytest.mark.parametrize("kind", KINDS)
def test_numbered_columns_are_no_frame(tmp_path, kind, ids, index):
    table = read(saved(tmp_path, pd.DataFrame(KINDS[kind], columns=ids), index=index))
    assert table.cells.ids == tuple(map(str, ids))
    np.testing.assert_array_equal(table.values, KINDS[kind])


@pytest.mark.parametrize("values", [RAW[:, :1], KINDS["counts"][:, :2]])
def test_the_default_names_of_one_or_two_columns_are_no_frame(tmp_path, values):
    table = read(saved(tmp_path, pd.DataFrame(values), index=False))
    np.testing.assert_array_equal(table.values, values)


def test_a_first_frame_that_rises_from_cell_to_cell_is_no_header(tmp_path):
    values = KINDS["counts"] + [0, 500, 1000]
    table = read(saved(tmp_path, pd.DataFrame(values), index=False, header=False))
    np.testing.assert_array_equal(table.values, values)
    np.savetxt(tmp_path / "timed.csv", np.c_[np.arange(40) / 10, values], "%g", ",")
    np.testing.assert_array_equal(read(tmp_path / "timed.csv").values, values)


def test_a_time_column_settles_a_table_with_more_cells_than_frames(tmp_path):
    values = np.tile(RAW, 30)
    table = read(saved(tmp_path, pd.DataFrame(values).assign(time_s=np.arange(40) / 10)))
    assert table.fps == 10
    np.testing.assert_array_equal(table.values, values)


def test_a_frame_of_nan_is_a_gap_with_times_and_a_warning_without(tmp_path):
    frame = pd.DataFrame(RAW.copy(), columns=list("abc"))
    frame.loc[5] = np.nan
    assert "first after line 6" in read(saved(tmp_path, frame, index=False)).notes[0]
    timed = read(saved(tmp_path, frame.assign(time_s=np.arange(40) / 10), index=False))
    np.testing.assert_array_equal(timed.values, frame)


@pytest.mark.parametrize("style", ["%.1f", "%.18e"])
def test_ids_and_modules_written_as_floats_are_whole_numbers(tmp_path, style):
    spikes = pd.DataFrame({"time_s": [0.5, 0.7, 0.9], "neuron": [10.0, 0.0, 10.0]})
    table = read(saved(tmp_path, spikes, float_format=style))
    cells = pd.DataFrame({"id": [10.0, 0, 2], "x": [1, 2, 3], "y": 4, "module": [1, 2, np.nan]})
    path = saved(tmp_path, cells, float_format=style)
    placed = with_positions(table, path, RecordingSettings()).cells
    assert (placed.ids, placed.modules) == (("0", "2", "10"), ("2", "", "1"))


def test_a_table_of_only_modules_keeps_the_positions(tmp_path):
    table = Table(Cells(("1", "2", "3"), RAW[:3, :2]), RAW)
    path = saved(tmp_path, pd.DataFrame({"id": [1, 2, 3], "module": ["left", "Left.", "ｌｅｆｔ"]}))
    cells = with_positions(table, path, RecordingSettings()).cells
    assert cells.modules == ("left",) * 3
    np.testing.assert_array_equal(cells.positions_px, RAW[:3, :2])


def test_positions_counted_from_zero_fit_unnamed_traces(tmp_path):
    table = read(saved(tmp_path, pd.DataFrame(RAW), index=False, header=False))
    path = saved(tmp_path, pd.DataFrame({"id": [2, 0, 1], "x": [30, 10, 20], "y": 5}))
    placed = with_positions(table, path, RecordingSettings())
    assert placed.cells.positions_px[:, 1].tolist() == [10, 20, 30]
    assert "counts cells from 0" in placed.notes[0]
