from itertools import zip_longest

import numpy as np
import pytest

from napari_gml.errors import InputError
from napari_gml.io.positions import with_positions
from napari_gml.settings import RecordingSettings
from tests.tables.samples import SPIKES, TRAINS, assert_are_the_spikes, flipped, read, said, written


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


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        (("Time (s)", "Electrode"), 1),
        (("Timestamp [µs]", "Channel Label"), 1e6),
        (("spike_times", "spike_clusters"), 1),
        (("time_ms", "sender"), 1e3),
        (("SpikeTime", "UnitID"), 1),
        (("t (min)", "cluster_id"), 1 / 60),
        (("Peak timestamp [ms]", "Channel ID"), 1e3),
        (("Zeitpunkt", "Zelle"), 1),
        (None, 1),
    ],
)
@pytest.mark.parametrize("order", [1, -1], ids=["time first", "id first"])
def test_any_usual_header_or_none(tmp_path, header, scale, order):
    rows = [header] * bool(header) + [(time * scale, cell + 1) for time, cell in SPIKES]
    assert_are_the_spikes(read(written(tmp_path, [row[::order] for row in rows])))


@pytest.mark.parametrize("name", ["time", "sample"])
def test_whole_numbers_with_no_unit_need_their_rate(tmp_path, name):
    path = written(tmp_path, [(name, "unit"), *((round(t * 20_000), c + 1) for t, c in SPIKES)])
    with pytest.raises(InputError, match="--fps"):
        read(path)
    assert_are_the_spikes(read(path, fps=20_000))


def test_a_list_of_frames_is_a_raster(tmp_path):
    table = read(written(tmp_path, "frame,cell\n3,a\n0,b\n7,a\n"), fps=10)
    assert np.argwhere(table.values).tolist() == [[0, 1], [3, 0], [7, 0]]


@pytest.mark.parametrize("filler", ["", "NaN", 0])
@pytest.mark.parametrize("turn", [list, flipped], ids=["columns", "rows"])
@pytest.mark.parametrize("ids", [("a", "b", "c"), ("1", "2", "3"), None])
def test_a_column_or_a_row_for_each_unit(tmp_path, ids, turn, filler):
    rows = [ids] * bool(ids) + list(zip_longest(*(t.tolist() for t in TRAINS), fillvalue=filler))
    assert_are_the_spikes(read(written(tmp_path, turn(rows))), ids or ("1", "2", "3"))


def test_rows_of_unequal_length_need_no_filler(tmp_path):
    assert_are_the_spikes(read(written(tmp_path, [train.tolist() for train in TRAINS])))


def test_a_trace_of_counts_beside_a_clock_is_no_spike_list(tmp_path):
    counts = np.random.default_rng(0).integers(100, 105, 200)
    table = read(written(tmp_path, np.c_[np.arange(200) / 10, counts].tolist()))
    np.testing.assert_array_equal(table.values[:, 0], counts)


def test_units_keep_their_channels(tmp_path):
    rows = [("time_s", "unit", "channel"), *((t, c + 1, (7, 7, 9)[c]) for t, c in SPIKES)]
    table = read(written(tmp_path, rows))
    assert_are_the_spikes(table)
    assert table.cells.electrodes == ("7", "7", "9")
    places = written(tmp_path, "id,x,y\n0,0,0\n1,1,1\n2,2,2\n3,3,3\n", "places.csv")
    assert with_positions(table, places, RecordingSettings()).cells.electrodes == (
        "",
        "7",
        "7",
        "9",
    )


def test_units_that_are_numbered_within_channels_are_told_apart(tmp_path):
    rows = [("Channel", "Unit", "Timestamp"), *(((7, 7, 9)[c], (1, 2, 1)[c], t) for t, c in SPIKES)]
    assert_are_the_spikes(read(written(tmp_path, rows)), ("7.1", "7.2", "9.1"))


def test_trials_on_clocks_of_their_own_are_not_overlaid(tmp_path):
    rows = [(trial, time, cell + 1) for trial in (1, 2) for time, cell in SPIKES]
    path = written(tmp_path, [("trial", "time_s", "neuron"), *rows])
    with pytest.raises(InputError, match=r"trial.*--dataset"):
        read(path)
    assert_are_the_spikes(read(path, dataset="2"))
    rows = [(int(time // 10), time, cell + 1) for time, cell in SPIKES]
    assert_are_the_spikes(read(written(tmp_path, [("trial", "time_s", "neuron"), *rows])))


def axion(spikes, *more):
    settings = [["Recording Name", "a"], ["Description", '"day 14, dish 2"'], ["", ""]]
    settings += [[f"   Setting {i}", "1.5 Hz"] for i in range(40)]
    rows = [
        (s or ["", ""]) + (list(p) if p else [""] * 3) for s, p in zip_longest(settings, spikes)
    ]
    wells = [["Well Information"], ["Well", "A1", "A2", "B1"], ["Concentration", 1, 2, 3, 4, 5]]
    return [
        ["Investigator", "", "Time (s)", "Electrode", "Amplitude(mV)", *more],
        *rows,
        [],
        *wells,
    ]


def test_axions_wells_are_separate_networks(tmp_path):
    spikes = [(t, f"{well}_1{c + 1}", 0.02) for t, c in SPIKES for well in ("A1", "B12")]
    path = written(tmp_path, axion(spikes))
    with pytest.raises(InputError, match=r"'A1', 'B12'.*--dataset"):
        read(path)
    table = read(path, dataset="b12")
    assert_are_the_spikes(table, ("B12_11", "B12_12", "B12_13"))
    assert np.diff(table.cells.positions_px, axis=0).tolist() == [[-1, 0], [-1, 0]]
    assert len(read(written(tmp_path, axion(spikes[:6:2]))).spikes.times_s) == 3
    with pytest.raises(InputError, match="bursts"):
        read(written(tmp_path, axion(spikes, "Size (spikes)", "Duration (s)")))


def test_a_stray_spike_is_named(tmp_path):
    rows = [("time_s", "neuron"), *((time, cell + 1) for time, cell in SPIKES), (600_000, 1)]
    with pytest.raises(InputError, match="line 122: a lone spike at 600,000 s"):
        read(written(tmp_path, rows))
    np.save(tmp_path / "a.npy", rows[1:])
    table = read(tmp_path / "a.npy")
    assert_are_the_spikes(table)
    assert "600,000 s" in said(table)


@pytest.fixture
def phy(tmp_path):
    times, cells = np.transpose(SPIKES)
    np.save(tmp_path / "spike_times.npy", np.round(times * 30_000).astype("u8")[:, None])
    np.save(tmp_path / "spike_templates.npy", cells.astype("u4"))
    np.save(tmp_path / "spike_clusters.npy", np.array([5, 8, 11], "i4")[cells.astype(int)])
    templates = np.zeros((3, 20, 4), "f4")
    templates[[0, 1, 2], 9, [0, 0, 3]] = -1
    np.save(tmp_path / "templates.npy", templates)
    np.save(tmp_path / "channel_map.npy", [2, 4, 6, 8])
    np.save(tmp_path / "channel_positions.npy", [[0, 0], [16, 20], [0, 40], [16, 60]])
    written(tmp_path, "dat_path = open('ran', 'w')\nsample_rate = 30000.\n", "params.py")
    return tmp_path


@pytest.mark.parametrize("name", ["", "params.py", "spike_times.npy"])
def test_phy_gives_units_with_their_channels_and_places(phy, name):
    table = read(phy / name)
    assert_are_the_spikes(table, ("5", "8", "11"))
    assert table.cells.electrodes == ("2", "2", "8")
    assert (table.cells.positions_px * table.pixel_size).tolist() == [[60, 0], [60, 0], [0, 16]]


def test_phys_labels_choose_the_units(phy):
    written(phy, "cluster_id\tKSLabel\n5\tmua\n8\tgood\n11\tgood\n", "cluster_KSLabel.tsv")
    assert read(phy).cells.ids == ("8", "11")
    written(phy, "cluster_id\tgroup\n5\tgood\n8\tmua\n11\tnoise\n", "cluster_group.tsv")
    assert "1 'mua' and 1 'noise'" in said(read(phy))
    assert_are_the_spikes(read(phy, dataset="all"), ("5", "8"), TRAINS[:2])


def test_kilosort_without_its_rate_asks_for_it(phy):
    (phy / "params.py").unlink()
    with pytest.raises(InputError, match="--fps"):
        read(phy)
    assert_are_the_spikes(read(phy, fps=30_000), ("5", "8", "11"))


def test_times_that_would_span_days_need_their_unit(tmp_path):
    path = written(tmp_path, [("time", "unit"), *((t * 9000.5, c + 1) for t, c in SPIKES)])
    with pytest.raises(InputError, match="span days"):
        read(path)
    assert_are_the_spikes(read(path, fps=9000.5))
