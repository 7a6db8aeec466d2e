import pytest

from napari_gml.errors import InputError
from tests.tables.samples import read, written


@pytest.mark.parametrize(
    "text",
    [
        "time_s,neuron\n0.5,n10\n0.25,n2\n1.5,n10\n",
        "Day 14\n\nNeuron;Time (s)\nn10;0,5\nn2;0,25\n;\nn10;1,5\n",
        "unit,time_ms,amplitude\nn10,500,3\nn2,250,3\nn10,1500,4\n",
        "time,neuron\nms,\n500,n10\n250,n2\n1500,n10\n",
    ],
)
def test_spikes_are_in_seconds_and_cells_in_natural_order(tmp_path, text):
    table = read(written(tmp_path, text))
    assert table.cells.ids == ("n2", "n10")
    assert table.spikes.times_s.tolist() == [0.25, 0.5, 1.5]
    assert table.spikes.cell_index.tolist() == [0, 1, 1]
    assert 1.5 < table.spikes.duration_s < 1.51
    assert table.notes == ()


def test_ids_stay_as_typed(tmp_path):
    ids = ["007", "7", "NA", "=1+1", "<b>", "1.1"]
    table = read(written(tmp_path, [["time_s", "neuron"], *enumerate(ids)]))
    assert [table.cells.ids[index] for index in table.spikes.cell_index] == ids


def test_the_trace_of_one_cell_is_not_taken_for_spikes(tmp_path):
    table = read(written(tmp_path, "time_s,cell\n0,1.5\n0.1,1.25\n0.2,1.75\n"))
    assert table.values.tolist() == [[1.5], [1.25], [1.75]]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([], "no spikes"),
        ([[0.5, 1, 0], ["", 1, 0]], "line 3 has no value for 'time_s'"),
        ([[0.5, "", 0]], "line 2 has no value for 'neuron'"),
        ([[-1, 1, 0]], "line 2: a spike at -1 s"),
        ([[1.7e9, 1, 0]], "start of the recording"),
    ],
)
def test_the_cause_is_named(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(written(tmp_path, [["time_s", "neuron", "value"], *rows]))
