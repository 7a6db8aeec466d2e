"""What electrode labs share: plates, Eglen's HDF5, a file for each unit, and marker columns."""

from itertools import zip_longest

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from napari_gml.errors import InputError
from napari_gml.io.choices import DatasetNeeded
from napari_gml.io.opening import open_recording, read_wells
from napari_gml.io.tables import files_of
from napari_gml.io.tables.layout import columns
from napari_gml.settings import RecordingSettings, Settings
from tests.tables.samples import (
    CLEAN,
    SPIKES,
    TRAINS,
    assert_are_the_spikes,
    flipped,
    read,
    said,
    text_of,
    written,
)
from tests.tables.test_binary_formats import workbook
from tests.tables.test_spikes import axion

# Well B10 has the spikes of A1, a second later.
PLATE = {
    f"{well}_1{cell + 1}": train + late
    for well, late in (("A1", 0), ("B10", 1))
    for cell, train in enumerate(TRAINS)
}
LISTED = sorted((float(time), name) for name, train in PLATE.items() for time in train)
SAMPLES = [np.round(train * 20_000).astype(int) for train in TRAINS]


def in_columns(trains):
    return [list(trains), *zip_longest(*(list(t) for t in trains.values()), fillvalue="")]


def eglen(folder, trains, **more):
    with h5py.File(folder / "a.h5", "w") as file:
        file["spikes"] = np.concatenate(list(trains.values()))
        file["sCount"] = [len(train) for train in trains.values()]
        file["names"] = np.array(list(trains), "S")
        for name, value in more.items():
            file[name.replace("__", "/")] = value
    return folder / "a.h5"


def unit_files(folder, trains, text=lambda train: text_of(train[:, None]), suffix=".txt"):
    for name, train in trains.items():
        written(folder, text(train), name + suffix)
    return folder


def mat(folder, **variables):
    savemat(folder / "a.mat", variables)
    return folder / "a.mat"


def by_well(of_well):
    return {
        well: of_well({name: t for name, t in PLATE.items() if name.startswith(well + "_")})
        for well in ("A1", "B10")
    }


PLATES = {
    "axion": lambda f: written(f, axion([(*spike, 0.02) for spike in LISTED])),
    "list": lambda f: written(f, [("time_s", "unit"), *LISTED]),
    "well column": lambda f: written(
        f, [("time_s", "id", "Well"), *((t, name, name[:-3]) for t, name in LISTED)]
    ),
    "columns": lambda f: written(f, in_columns(PLATE)),
    "eglen": lambda f: eglen(f, PLATE, well=np.array([b"A1", b"B10"])),
    "variables": lambda f: mat(f, **PLATE),
    "structs": lambda f: mat(f, **by_well(dict)),
    "sheets": lambda f: workbook(f, **by_well(in_columns)),
    "files": lambda f: unit_files(f, PLATE),
}


@pytest.mark.parametrize("kind", PLATES)
def test_wells_are_never_pooled_and_can_be_read_at_once(tmp_path, kind):
    path = PLATES[kind](tmp_path)
    with pytest.raises(DatasetNeeded, match=r"'A1', 'B10'"):
        read(path)
    wells = read_wells(path, Settings())
    assert list(wells) == ["A1", "B10"]
    for late, (well, table) in enumerate(wells.items()):
        ids = tuple(f"{well}_1{cell}" for cell in "123")
        assert_are_the_spikes(table, ids, [train + late for train in TRAINS])
        assert said(table) == said(open_recording(path, Settings().updated(dataset=well)))
    assert read_wells(path, Settings().updated(dataset="A1")) == {}
    with pytest.raises(DatasetNeeded, match="C7"):
        read(path, dataset="C7")


def test_other_files_have_no_wells_and_a_silent_well_has_its_error(tmp_path):
    for content in (CLEAN, [("time_s", "unit"), *SPIKES], ""):
        assert read_wells(written(tmp_path, content), Settings()) == {}
    wells = read_wells(eglen(tmp_path, PLATE | {"C1_11": np.zeros(0)}), Settings())
    assert "no spikes" in str(wells["C1"])


def test_wells_may_be_given_for_each_unit_or_spike(tmp_path):
    trains = dict(zip("abcdef", PLATE.values(), strict=True))
    path = eglen(tmp_path, trains, well=np.array([b"left"] * 3 + [b"right"] * 3))
    assert_are_the_spikes(read(path, dataset="spikes/left"), tuple("abc"))
    times, cells = np.transpose(SPIKES + SPIKES)
    path = mat(tmp_path, spike_times=times, channel=cells + 1, well=np.repeat([4, 5], len(SPIKES)))
    assert_are_the_spikes(read(path, dataset="5"))


@pytest.mark.parametrize("turn", [np.array, np.transpose], ids=["python", "R"])
def test_eglens_hdf5_gives_places_electrodes_and_length(tmp_path, turn):
    names = ("ch_12_unit_0", "ch_12_unit_1", "ch_34_unit_0")
    more = {"epos": turn([[200, 1400], [200, 1400], [600, 1000]]), "summary__duration": [90.0]}
    table = read(eglen(tmp_path, dict(zip(names, TRAINS, strict=True)), **more))
    assert_are_the_spikes(table, names)
    in_um = table.cells.positions_px * table.pixel_size
    assert in_um.tolist() == [[1400, 200], [1400, 200], [1000, 600]]
    first, second, third = table.cells.electrodes
    assert (first == second != third, table.spikes.duration_s, table.notes) == (True, 90, ())


@pytest.mark.parametrize("count", [1, 3])
def test_eglens_hdf5_needs_no_names_and_its_other_times_are_no_spikes(tmp_path, count):
    trains = dict(zip("abc", TRAINS[:count], strict=False))
    more = {"epos": np.ones((2, count)).cumsum(1), "array": [b"MCS_8x8_200um"], "meta__age": [9]}
    more |= {"summary__N": [count], "summary__frate": np.ones(count), "recordingtime": [0.0, 90]}
    with h5py.File(path := eglen(tmp_path, trains, **more), "a") as file:
        del file["names"]
    table = read(path)
    assert_are_the_spikes(table, tuple("123"[:count]), TRAINS[:count])
    assert table.notes == () and table.cells.positions_px.shape == (count, 2)


UNITS = dict(zip(("u1", "u2", "u10"), TRAINS, strict=True))


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        (lambda t: text_of(t[:, None]), ".txt"),
        (lambda t: text_of(t[:, None]).replace("\n", "\r"), ""),
        (lambda t: text_of([t.tolist()], " "), ".dat"),
        (lambda t: text_of([["time_ms"], *1000 * t[:, None]]), ".csv"),
        (lambda t: text_of([["", "0"], *enumerate(t)]), ".csv"),
        (lambda t: text_of([("time", "amplitude"), ("s", "uV"), *np.c_[t, -t]]), ".csv"),
        (lambda t: text_of([(60, 0), *np.c_[t, 20.5 + t]], "   "), ".txt"),
    ],
    ids=["column", "no suffix", "line", "ms", "pandas", "amplitudes", "length first"],
)
def test_a_folder_with_a_file_for_each_unit(tmp_path, text, suffix):
    unit_files(tmp_path, UNITS, text, suffix)
    written(tmp_path, "Day 14, by me.\nAll went well.\n", "README" + suffix)
    written(tmp_path, "", "u11" + suffix)
    table = read(tmp_path)
    assert_are_the_spikes(table, (*UNITS, "u11"), [*TRAINS, []])
    assert "README" in said(table)
    assert tmp_path / f"u2{suffix}" in files_of(tmp_path, RecordingSettings())


@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_the_files_may_be_binary_and_count_samples(tmp_path, suffix):
    for name, train in zip(UNITS, SAMPLES, strict=True):
        path = tmp_path / (name + suffix)
        np.save(path, train) if suffix == ".npy" else savemat(path, {"ts": train, "channel": 3})
    with pytest.raises(InputError, match="--fps"):
        read(tmp_path)
    assert_are_the_spikes(open_recording(tmp_path, Settings().updated(fps=20_000)), tuple(UNITS))


def test_files_with_dates_for_names_and_samples_written_as_decimals(tmp_path):
    names = tuple(f"2002.11.26 R2 {unit}" for unit in ("a4a", "b1a", "h8a"))
    trains = dict(zip(names, SAMPLES, strict=True))
    unit_files(tmp_path, trains, lambda train: "".join(f"{time:f}\r" for time in train), "")
    assert_are_the_spikes(read(tmp_path, fps=20_000), names)


def test_spycodes_sparse_trains(tmp_path):
    for name, samples in zip((*UNITS, "u11"), [*SAMPLES, np.zeros(0, int)], strict=True):
        peaks = csc_array((np.full(len(samples), 35.0), (samples - 1, 0 * samples)), (2 * 10**7, 1))
        savemat(tmp_path / f"{name}.mat", {"peak_train": peaks, "artifact": np.zeros((0, 0))})
    with pytest.raises(InputError, match="--fps"):
        open_recording(tmp_path, Settings())
    assert_are_the_spikes(read(tmp_path, fps=20_000), (*UNITS, "u11"), [*TRAINS, []])


def test_a_damaged_unit_is_not_left_out_silently(tmp_path):
    unit_files(tmp_path, UNITS | {"u4": TRAINS[0][::-1]})
    with pytest.raises(InputError, match=r"u4\.txt"):
        read(tmp_path)


@pytest.mark.parametrize("rows", [CLEAN, SPIKES, [("time_s", "unit"), *LISTED], LISTED])
def test_a_folder_of_recordings_is_not_one_of_units(tmp_path, rows):
    for name in "abc":
        written(tmp_path, rows, f"{name}.csv")
    with pytest.raises(InputError, match="batch"):
        read(tmp_path)


@pytest.mark.parametrize("save", [lambda f, t: written(f, in_columns(t)), lambda f, t: mat(f, **t)])
@pytest.mark.parametrize(
    "others",
    [
        {"Sweep_Start": [0.0, 30.5], "Sweep_Stop": [30.0, 60.0]},
        {"StimTimes": np.sort(TRAINS[0] / 2), "Ref": TRAINS[1][:9]},
        {"where": [3, 9, 40, 41, 77, 100]},
        {"everything": np.sort(np.concatenate(TRAINS))},
    ],
    ids=["sweeps", "markers", "indices", "all spikes"],
)
def test_markers_and_indices_are_no_units(tmp_path, save, others):
    table = read(save(tmp_path, UNITS | others))
    assert_are_the_spikes(table, tuple(UNITS))
    assert all(name in said(table) for name in others)


def test_a_cell_array_with_a_row_of_names(tmp_path):
    cells = np.array(in_columns(UNITS), object)
    for place in np.argwhere(cells == ""):
        cells[tuple(place)] = np.zeros((0, 0))
    bursts = {f"burst_{end}": np.arange(1, 30) ** 2 for end in ("first", "last")}
    path = mat(tmp_path, well={"byElectrode": cells, "all": np.transpose(SPIKES)[0], **bursts})
    assert_are_the_spikes(read(path), tuple(UNITS))


@pytest.mark.parametrize("turn", [list, flipped], ids=["columns", "rows"])
@pytest.mark.parametrize("names", [("1", "2", "3"), ("12", "x", "14")])
def test_numbered_units_above_whole_numbers(tmp_path, names, turn):
    path = written(tmp_path, turn(in_columns(dict(zip(names, SAMPLES, strict=True)))))
    assert_are_the_spikes(read(path, fps=20_000), names)


def test_a_table_that_lost_its_line_breaks(tmp_path):
    line = text_of(in_columns(UNITS), "\t").replace("\n", "\t")
    assert_are_the_spikes(read(written(tmp_path, line)), tuple(UNITS))


def test_frame_numbers_of_an_amplifier_stay_spikes(tmp_path):
    frames, channels = (np.transpose(SPIKES) * [[20_000], [1]] + [[0], [1]]).round().astype(int)
    path = mat(tmp_path, frameno=frames, channel=channels, amplitude=-np.sqrt(frames))
    assert_are_the_spikes(read(path, fps=20_000))
    path = written(tmp_path, [("frameno", "channel"), *np.c_[frames, channels]])
    assert_are_the_spikes(read(path, fps=20_000))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("MC_DataTool ASCII\n\nt\tSpikes 1 12\tUnit\n[ms]\t[µV]\n6.9\t-20\t0\n", "MC_DataTool"),
        ("Measurement,A1_11\nNumber of Spikes,20\nMean Firing Rate (Hz),0.2\n", "spike list"),
        ("Well,Number of Bursts,Mean Firing Rate (Hz)\nA1,3,0.2\nA2,4,0.1\n", "metrics"),
    ],
)
def test_exports_with_no_spike_list_are_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(written(tmp_path, text))


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (", ", "."), (";", ","), (" ", ".")])
@pytest.mark.parametrize("rare", ["7", "a_name_that_is_longer_than_any_in_the_sample", "ñ"])
def test_a_long_list_is_read_as_a_short_one_is(tmp_path, monkeypatch, delimiter, mark, rare):
    rng = np.random.default_rng(0)
    names = rng.choice(["007", "1e3", "NA", '"x y"', "electrode_1", "electrode_2"], 2500).tolist()
    names[1201] = rare
    rows = [("time_ms", "neuron"), *zip(rng.random(2500).round(5) * 64, names, strict=True)]
    path = written(tmp_path, text_of([*rows, rows[0], rows[5]], delimiter).replace(".", mark))
    quick = read(path)
    monkeypatch.setattr(columns, "_MANY_ROWS", 10**9)
    slow = read(path)
    assert quick.cells.ids == slow.cells.ids and {"007", "x y", rare} < set(quick.cells.ids)
    np.testing.assert_allclose(quick.spikes.times_s, slow.spikes.times_s, rtol=1e-14)
    np.testing.assert_array_equal(quick.spikes.cell_index, slow.spikes.cell_index)


@pytest.mark.parametrize(
    ("row", "cause"),
    [("x,1", "'x' is not"), (",1", "no value"), ("1.5,", "no value"), ("1,5,1", "more than the 2")],
)
def test_a_fault_deep_in_a_long_list_is_named_with_its_line(tmp_path, row, cause):
    rows = ["0.5,1\n"] * 60_000
    rows[58_000] = row + "\n"
    with pytest.raises(InputError, match=f"line 58002.*{cause}"):
        read(written(tmp_path, "time_s,neuron\n" + "".join(rows)))


def test_such_words_do_not_hide_a_recording(tmp_path):
    title = [["Spike count", 4], ["Burst duration", 2]]
    assert read(written(tmp_path, title + CLEAN)).values.shape == (30, 3)
    names = ("burst_cell1", "tonic_cell1", "tonic_cell2")
    table = read(written(tmp_path, in_columns(dict(zip(names, TRAINS, strict=True)))))
    assert_are_the_spikes(table, names)
