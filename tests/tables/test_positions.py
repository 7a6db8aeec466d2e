import numpy as np
import pandas as pd
import pytest

from napari_gml.errors import InputError
from napari_gml.io.csv_out import write_csv
from napari_gml.io.positions import with_positions
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.settings import RecordingSettings
from tests.tables.samples import written

TWO = Table(Cells(("1", "2")), np.full((20, 2), 5.0))


def placed(folder, text, table=TWO, **settings):
    return with_positions(table, written(folder, text), RecordingSettings(**settings))


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y\n2,30,40\n1,10.5,20\n",
        "Field 3, day 14, left well\n\nY;ID;X\n20;1;10,5\n40;2;30\n",
        " \tLabel\tX\tY\n1\tmovie\t10.5\t20\n2\tmovie\t30\t40\n",
        "x,y\n10.5,20\n30,40\n",
        "id,x,y\n,px,px\n001,10.5,20\nMean2,30,40\nTotal,40.5,60\n",
        "id,x (µm),y (µm)\n1,21,40\n2,60,80\n",
    ],
)
def test_positions_are_y_and_x_in_the_order_of_the_cells(tmp_path, text):
    cells = placed(tmp_path, text, pixel_size=2).cells
    assert cells.ids == ("1", "2")
    assert cells.positions_px.tolist() == [[20, 10.5], [40, 30]]
    assert cells.modules is None


def test_modules_ignore_letter_case(tmp_path):
    assert (
        placed(tmp_path, "id,x,y,module\n1,0,0,Left\n2,0,0,LEFT\n").cells.modules == ("Left",) * 2
    )


def test_a_listed_neuron_that_never_fires_is_kept(tmp_path):
    text = "id,x,y\n10,3,0\n2,2,0\n1,1,0\n"
    spikes = Table(Cells(("1", "10")), spikes=Spikes(np.array([0.1, 0.2]), np.array([1, 0]), 1.0))
    table = placed(tmp_path, text, spikes)
    assert table.cells.ids == ("1", "2", "10")
    assert table.cells.positions_px[:, 1].tolist() == [1, 2, 3]
    assert table.spikes.cell_index.tolist() == [2, 0]

    events = placed(tmp_path, text, Table(TWO.cells, np.ones((20, 2), bool)))
    assert dict(zip(events.cells.ids, events.values.sum(0), strict=True)) == {
        "1": 20,
        "2": 20,
        "10": 0,
    }


def test_a_listed_cell_with_no_trace_is_noted(tmp_path):
    table = placed(tmp_path, "id,x,y\n1,0,0\n2,0,0\n3,0,0\n")
    assert table.cells.ids == ("1", "2")
    assert "'3'" in table.notes[0]


@pytest.mark.parametrize("known", [True, False])
def test_our_own_table_of_neurons_comes_back(tmp_path, known):
    ids = ("=1+1", "'=1+1", "<b>", "007", "7", "NA", "-3")
    y = np.arange(7.0) if known else np.nan
    write_csv(tmp_path / "n.csv", pd.DataFrame({"id": ids, "y_px": y, "x_px": y, "module": "@a"}))
    table = Table(Cells(ids[::-1]), np.zeros((20, 7)))

    cells = with_positions(table, tmp_path / "n.csv", RecordingSettings()).cells

    assert cells.modules == ("@a",) * 7
    assert cells.positions_px[::-1, 0].tolist() == list(y) if known else cells.positions_px is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,x,y\n3,0,0\n1,0,0\n", "no position for '2'"),
        ("id,x,y\n1,0,0\n1,0,0\n2,0,0\n", "'1' more than once"),
        ("id,x,y\n1,0,0\n2,,0\n", "line 3 has no value for 'x'"),
        ("id,x,y\n1,0,0\n2,left,0\n", "line 3, column 'x': 'left'"),
        ("id,x\n1,0\n", "no columns x and y"),
        ("x,y\n1,0\n", "no id column"),
        ("id,x_um,y_um\n1,0,0\n", "--pixel-size"),
        ("id,x,y\n", "no rows"),
    ],
)
def test_the_cause_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        placed(tmp_path, text)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere\.csv"):
        with_positions(TWO, tmp_path / "nowhere.csv", RecordingSettings())
