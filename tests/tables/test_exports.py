"""Tables of traces as Inscopix, the microscopes' programs, ImageJ and CellProfiler write them."""

import datetime
from pathlib import Path

import numpy as np
import pytest

from napari_gml.errors import InputError
from napari_gml.io.choices import DatasetNeeded
from napari_gml.io.opening import open_recording
from napari_gml.io.positions import with_positions
from napari_gml.io.tables import files_of
from napari_gml.settings import RecordingSettings, Settings
from tests.tables.samples import (
    CLEAN,
    IDS,
    TIMES,
    TRACES,
    assert_is_the_recording,
    read,
    rows_of,
    said,
    text_of,
    written,
)
from tests.tables.test_binary_formats import workbook

ISX = Path(__file__).parent / "written_by_isx"  # by Inscopix's own library
NUMBERED, REGIONS = ("1", "2", "3"), ("R1", "R2", "R3")
AREA = np.full(30, 81.5)
PROPERTIES = (
    "Name,Status,ColorR,ColorG,ColorB,CentroidX,CentroidY,NumComponents,Size,ActiveSegment0\n"
    "C0,accepted,255,255,255,17,30,1,36.2,1\nC1,undecided,255,255,255,147,28,1,10,1\n"
    "C2,rejected,255,255,255,5,6,1,10,1\n"
)


def measured(names, *measures):
    """A header and columns with each measurement of ROI 1, then of ROI 2 and so on."""
    header = [name.format(roi) for roi in NUMBERED for name in names]
    return header, [measure(trace) for trace in TRACES.T for measure in measures]


def same(trace):
    return trace


def test_a_cell_set_gives_accepted_cells_gaps_and_positions():
    table = read(ISX / "cells.isxd")
    expected = np.arange(20.0)[:, None] + [0, 100]
    expected[[4, 8, 9]] = np.nan
    np.testing.assert_array_equal(table.values, expected)
    assert (table.cells.ids, table.fps) == (("C0", "C1"), 20)
    assert table.cells.positions_px.tolist() == [[0, 2], [1, 3]]
    assert "'C2'" in said(table)


def test_a_real_cell_set_opens(shared_data):
    table = read(shared_data / "cameras" / "cells.isxd")
    assert (table.values.shape, table.fps) == ((100, 6), 10)


@pytest.mark.parametrize("name", ["events.isxd", "events.csv", "raster.csv"])
def test_inscopix_events_lie_on_their_frames(name):
    table = read(ISX / name)
    assert np.argwhere(table.values).tolist() == [[2, 0], [3, 1], [7, 0]]
    assert (table.values.dtype, table.fps) == (bool, 20)


def test_the_frames_of_rounded_event_times_are_found(tmp_path):
    frames = np.sort(np.random.default_rng(0).choice(30_000, 300, replace=False))
    rows = [[f"{frame * 0.049962:.3f}", "C00", 1.5] for frame in frames]
    table = read(written(tmp_path, text_of([["Time (s)", "Cell Name", "Value"], *rows], ", ")))
    assert np.flatnonzero(table.values).tolist() == frames.tolist()


def test_inscopix_traces_take_their_properties(tmp_path):
    top = [[" ", "C0", "C1", "C2"], ["Time(s)/Cell Status", "accepted", "undecided", "rejected"]]
    path = written(tmp_path, text_of(top + CLEAN[1:], ", "), "a.csv")
    properties = written(tmp_path, PROPERTIES, "a-props.csv")
    table = read(path)
    np.testing.assert_array_equal(table.values, TRACES[:, :2])
    assert table.cells.positions_px.tolist() == [[30, 17], [28, 147]]
    assert files_of(path, RecordingSettings()) == [path, properties]
    with pytest.raises(InputError, match="properties"):
        read(properties)
    placed = with_positions(read(ISX / "events.csv"), properties, RecordingSettings())
    assert placed.cells.ids == ("C0", "C1")


def zen(*channels):
    names = [
        f"Channel{n}_R{{0}}_{feature}::{channel}_R{{0}}_{feature}!!R"
        for n, channel in enumerate(channels, 1)
        for feature in ("Area", "IntensityMean", "IntensityMaximum")
    ]
    scaled = [(lambda t: AREA, lambda t, k=k: k * t, lambda t: t + 9) for k in (1, 2)]
    header, columns = measured(names, *sum(scaled[: len(channels)], ()))
    markers = ["Bleach" if frame == 4 else "" for frame in range(30)]
    rows = rows_of(TIMES * 1000, markers, *columns)
    return [["Time::Relative Time!!R", "Markers::Markers!!C", *header], ['"Ms"', "", "µm²"], *rows]


def test_zen_gives_its_mean_intensities(tmp_path):
    table = read(written(tmp_path, zen("GFP")))
    assert_is_the_recording(table, REGIONS)
    assert all(word in said(table) for word in ("ZEN", "GFP Area", "Markers"))


def test_one_of_zens_channels_is_chosen(tmp_path):
    path = written(tmp_path, zen("GFP", "RFP"))
    with pytest.raises(DatasetNeeded) as asked:
        read(path)
    assert asked.value.choices == ("GFP IntensityMean", "RFP IntensityMean")
    assert_is_the_recording(read(path, dataset="gfp"), REGIONS)
    np.testing.assert_array_equal(read(path, channel=2).values, 2 * TRACES)


def test_metafluor_gives_its_ratio_without_event_marks(tmp_path):
    names = ('"R{} W1 Avg"', '"R{} W2 Avg"', '"R{} R1"')
    header, columns = measured(names, lambda t: 2 * t, lambda t: AREA, same)
    rows = rows_of(TIMES, *columns)
    top = [['"File"', '"a.inf"'], ['"Region"', '"Location"', '"Area"'], [1, '"(3, 4)"', 80]]
    before = [['"Time (sec)"', *header], [55.1, *rows[0][1:]], [56, '"Clock reset to 0.0"']]
    path = written(
        tmp_path, text_of([*top, *before, *rows[:9], [0.42, '"KCl"'], *rows[9:]], ", "), "a.log"
    )
    table = read(path)
    assert_is_the_recording(table, REGIONS)
    assert all(word in said(table) for word in ("KCl", "reset", "W1 Avg"))
    np.testing.assert_array_equal(read(path, dataset="W1").values, 2 * TRACES)


@pytest.mark.parametrize(
    "times",
    [
        [f"0:{time:06.3f}" for time in TIMES],
        [datetime.timedelta(seconds=time) for time in TIMES],
        TIMES / 86400,
    ],
    ids=["text", "formatted", "days"],
)
def test_nis_gives_its_ratio_whichever_way_excel_keeps_the_time(tmp_path, times):
    header, columns = measured(("#{} (340)", "#{} (Ratio 340/380)"), lambda t: 2 * t, same)
    rows = rows_of(
        range(1, 31),
        times,
        [None] * 30,
        *columns,
        header=["Index", "Time [m:s]", "Events", *header],
    )
    assert_is_the_recording(read(workbook(tmp_path, data=rows)), NUMBERED, pytest.approx(20))


@pytest.mark.parametrize("beside", [False, True])
def test_las_x_gives_one_channel(tmp_path, beside):
    header = ("Axis [s]", "ROI1 []", "ROI2 []", "ROI3 []")
    one, two = (
        [[f"Channel.00{k}", "", "", ""], *rows_of(TIMES, *k * TRACES.T, header=header)]
        for k in (1, 2)
    )
    assert_is_the_recording(
        read(written(tmp_path, text_of(one).encode("utf-16"))), ("ROI1", "ROI2", "ROI3")
    )
    path = written(
        tmp_path, [a + b for a, b in zip(one, two, strict=True)] if beside else one + two
    )
    with pytest.raises(InputError, match=r"2 channels.*--channel"):
        read(path)
    np.testing.assert_array_equal(read(path, channel=1).values, TRACES)
    np.testing.assert_array_equal(read(path, dataset="Channel.002").values, 2 * TRACES)


def test_a_profile_in_space_is_no_recording(tmp_path):
    with pytest.raises(InputError, match="not time"):
        read(written(tmp_path, [["Axis [µm]", *IDS], *CLEAN[1:]]))


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        (("ROI {} Area", "ROI {} Mean"), ("ROI 1", "ROI 2", "ROI 3")),
        (("cell{}_340", "cell{}_ratio"), ("cell1", "cell2", "cell3")),
        (("n{}_neuropil", "n{}_F"), ("n1", "n2", "n3")),
        (("Background {}", "Intensity {}"), ("Intensity 1", "Intensity 2", "Intensity 3")),
    ],
)
def test_each_roi_is_read_once_whoever_wrote_the_table(tmp_path, names, ids):
    header, columns = measured(names, lambda t: 2 * t, same)
    assert_is_the_recording(
        read(written(tmp_path, rows_of(TIMES, *columns, header=["t", *header]))), ids
    )


@pytest.mark.parametrize(
    "names", [("Exc{}", "Inh{}"), ("A_{}", "B_{}"), ("dish1_cell{}", "dish2_cell{}")]
)
def test_groups_of_cells_are_no_measurements(tmp_path, names):
    header, columns = measured(names, lambda t: 2 * t, same)
    assert read(written(tmp_path, rows_of(*columns, header=header))).cells.ids == tuple(header)


@pytest.mark.parametrize(
    "name", ["Background", "BG", "Mean(bkg)", "Area", "speed", "stimulus", "x"]
)
def test_a_column_that_is_no_cell_is_named_and_left_out(tmp_path, name):
    table = read(written(tmp_path, rows_of(TIMES, *TRACES.T, AREA, header=("time", *IDS, name))))
    assert_is_the_recording(table)
    assert f"'{name}'" in table.notes[0]


@pytest.mark.parametrize("names", [("x", "y"), ("pos_x", "pos_y"), ("X (cm)", "Y (cm)")])
def test_an_animals_position_is_no_recording(tmp_path, names):
    with pytest.raises(InputError, match="no brightness"):
        read(written(tmp_path, rows_of(TIMES, *TRACES.T[:2], header=("time", *names))))


CELLPROFILER = [
    "ImageNumber",
    "ObjectNumber",
    "Intensity_MaxIntensity_GFP",
    "Intensity_MeanIntensity_GFP",
    "Intensity_MeanIntensityEdge_GFP",
    "Location_Center_X",
    "Location_Center_Y",
]
OBJECTS = [[t + 1, c + 1, 9, TRACES[t, c], 8, 10 * c, 5] for t, c in np.ndindex(30, 3)]


def test_cellprofilers_objects_become_traces_with_positions(tmp_path):
    table = read(written(tmp_path, [CELLPROFILER, *OBJECTS]))
    assert_is_the_recording(table, NUMBERED, None)
    assert table.cells.positions_px.tolist() == [[5, 0], [5, 10], [5, 20]]


def test_objects_that_are_numbered_anew_need_tracking(tmp_path):
    rows = [
        row if row[0] != 7 else [7, row[1] - 1, *row[2:]] for row in OBJECTS if row[:2] != [7, 1]
    ]
    with pytest.raises(InputError, match="TrackObjects"):
        read(written(tmp_path, [CELLPROFILER, *rows]))
    tracked = [[*row, row[5] // 10 + 1] for row in rows]
    table = read(written(tmp_path, [[*CELLPROFILER, "TrackObjects_Label_50"], *tracked]))
    assert np.argwhere(table.values != TRACES).tolist() == [[6, 0]]


@pytest.mark.parametrize("by_cell", [False, True])
def test_a_tidy_table_becomes_traces(tmp_path, by_cell):
    rows = [[IDS[c], TIMES[t], TRACES[t, c]] for t, c in np.ndindex(30, 3)]
    rows = [["cell", "time_s", "value"], *(sorted(rows) if by_cell else rows)]
    table = read(written(tmp_path, rows))
    np.testing.assert_array_equal(table.values[:, [table.cells.ids.index(i) for i in IDS]], TRACES)
    assert table.fps == 20
    with pytest.raises(InputError, match="a second time"):
        read(written(tmp_path, [*rows, rows[5]]))


@pytest.mark.parametrize("title", [[], [["Dish 3"]]])
@pytest.mark.parametrize("label", ["a.tif", "a.tif:{c}:{t}"])
def test_imagej_without_one_row_per_slice(tmp_path, label, title):
    areas = (52, 60, 52)
    rows = [
        [3 * t + c + 1, label.format(c=c + 1, t=t + 1), areas[c], TRACES[t, c]]
        for t, c in np.ndindex(30, 3)
    ]
    assert_is_the_recording(
        read(written(tmp_path, [*title, [" ", "Label", "Area", "Mean"], *rows])), NUMBERED, None
    )


def test_imagejs_row_for_each_roi_is_no_trace(tmp_path):
    rows = rows_of(range(1, 31), TRACES[:, 0], TRACES[:, 1], header=(" ", "Area", "Mean"))
    with pytest.raises(InputError, match="One row per slice"):
        read(written(tmp_path, rows))


@pytest.mark.parametrize("name", ["Ch1", "Channel"])
def test_rows_that_take_turns_between_channels_are_split(tmp_path, name):
    rows = [[2 * t + c + 1, c + 1, *(2 - c) * TRACES[t]] for t, c in np.ndindex(30, 2)]
    path = written(tmp_path, [[" ", name, "Mean1", "Mean2", "Mean3"], *rows])
    with pytest.raises(InputError, match="2 channels"):
        read(path)
    assert_is_the_recording(read(path, channel=2), NUMBERED, None)


def test_a_column_added_to_inscopixs_table_does_not_hide_the_statuses(tmp_path):
    top = [[" ", *IDS, "note"], ["Time(s)/Cell Status", *["accepted"] * 3, "seen"]]
    assert_is_the_recording(read(written(tmp_path, top + [[*row, "ok"] for row in CLEAN[1:]])))


@pytest.mark.parametrize(
    ("header", "ids", "cause"),
    [
        (("id", "size", "rate"), range(30), "describe cells"),
        (("cell", "rise time (s)", "rate"), range(30), "one row for each cell"),
        (("cell_id", "F", "Fneu"), [1, 2, 3] * 10, "no time or frame|describe cells"),
    ],
)
def test_a_table_about_cells_is_no_recording(tmp_path, header, ids, cause):
    with pytest.raises(InputError, match=cause):
        read(written(tmp_path, rows_of(list(ids), *TRACES.T[:2], header=header)))


@pytest.mark.parametrize(
    "name",
    ["ROI {} (Average)", "ROI_dff_{}", "Cell {} mean", "Channel_{}_mean", "soma raw {}", "F_{}0"],
)
def test_names_that_differ_only_in_their_number_are_cells(tmp_path, name):
    ids = tuple(name.format(roi) for roi in NUMBERED)
    assert_is_the_recording(read(written(tmp_path, [["time_s", *ids], *CLEAN[1:]])), ids)


@pytest.mark.parametrize(
    "names",
    [
        ("Trace {} (area)", "Trace {} (mean)"),
        ("ROI_area_{}", "ROI_dff_{}"),
        ("Ch1_obj{}_area", "Ch1_obj{}_mean"),
    ],
)
def test_such_names_may_still_have_several_measurements(tmp_path, names):
    header, columns = measured(names, lambda t: AREA, same)
    table = read(written(tmp_path, rows_of(*columns, header=header)))
    np.testing.assert_array_equal(table.values, TRACES)


def metafluor(regions, header=True, listed=True, wavelengths=2):
    """A log of 30 frames, and the ratios or brightness in it."""
    first = np.tile(TRACES, regions)[:, :regions]
    values = np.stack([first, 0 * first + 500, (first / 500).round(2)], axis=2)
    names = ("W1 Avg", "W2 Avg", "R1")[: 3 if wavelengths == 2 else 1]
    top = [['"File: C:\\a.LOG"'], ['"Date: Mon Jan 1 2024 9:00:00.000"']]
    for region in range(1, regions * listed + 1):
        top.append([f'"Region {region}: [Location: (10, 50), Size: (8, 8), Area: 50]"'])
    if header:
        top.append(['"Time (sec)"', *(f'"R{r + 1} {n}"' for r in range(regions) for n in names)])
    frames = np.c_[TIMES, values[..., : len(names)].reshape(30, -1)].tolist()
    return top + frames, values[..., len(names) - 1]


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("wavelengths", [1, 2])
@pytest.mark.parametrize("regions", [3, 45, 400])
def test_metafluor_may_list_any_number_of_regions(tmp_path, regions, wavelengths, header):
    rows, expected = metafluor(regions, header, wavelengths=wavelengths)
    table = read(written(tmp_path, text_of(rows, ", "), "a.LOG"))
    np.testing.assert_array_equal(table.values, expected)
    assert (table.fps, table.cells.ids[-1]) == (20, f"R{regions}")


def test_a_log_whose_columns_nothing_explains_asks(tmp_path):
    path = written(tmp_path, metafluor(3, False, False, 1)[0], "a.LOG")
    with pytest.raises(InputError, match=r"no header.*--cells-in"):
        read(path)
    assert_is_the_recording(read(path, cells_in="columns"), NUMBERED)


@pytest.mark.parametrize("rows", [CLEAN[1:3] + CLEAN[1:], sorted(2 * CLEAN[1:])])
def test_frames_that_are_logged_twice_count_once(tmp_path, rows):
    table = read(written(tmp_path, [CLEAN[0], *rows]))
    assert_is_the_recording(table)
    assert "copies" in said(table)
    with pytest.raises(InputError, match="must rise"):
        read(written(tmp_path, [*CLEAN[:2], [0, 1, 2, 3], *CLEAN[2:]]))


@pytest.mark.parametrize("first", ["00:00.-50", "-00:00.050", datetime.timedelta(seconds=-0.05)])
def test_the_first_time_may_be_negative(tmp_path, first):
    times = [first, *(f"00:{time:06.3f}" for time in TIMES[:-1])]
    rows = [["Time [m:s]", *IDS], *([t, *row] for t, row in zip(times, TRACES, strict=True))]
    assert_is_the_recording(read(workbook(tmp_path, data=rows)))


def test_inscopixs_zeros_may_have_decimals(tmp_path):
    amounts = np.where(TRACES > 1700, TRACES, 0)
    rows = rows_of(TIMES, *amounts.T, header=("Time (s)", "C00", "C01", "C02"))
    np.testing.assert_array_equal(read(written(tmp_path, rows)).values, amounts > 0)


@pytest.mark.parametrize(
    ("name", "clock", "fps"),
    [
        (" ", np.arange(1, 61), None),
        ("time_s", np.arange(60) / 40, 20),
        ("time_s", np.repeat(TIMES, 2), 20),
    ],
)
@pytest.mark.parametrize("setting", ["channel", "plane"])
def test_interleaved_rows_are_split_on_request(tmp_path, name, clock, fps, setting):
    values = np.stack([TRACES + 900, TRACES], axis=1).reshape(60, 3)
    path = written(tmp_path, rows_of(clock, *values.T, header=(name, *IDS)))
    with pytest.raises(InputError, match="2 channels"):
        read(path, interleaved=2)
    table = open_recording(path, Settings().updated(interleaved=2, **{setting: 2}))
    assert_is_the_recording(table, fps=fps)
    assert table.notes == ()
    np.savez(tmp_path / "a.npz", F=values, fps=40)
    assert_is_the_recording(read(tmp_path / "a.npz", interleaved=2, **{setting: 2}), NUMBERED)


@pytest.mark.parametrize(("name", "values"), [("Stim TTL", TIMES > 1), ("", np.arange(30))])
def test_markers_and_row_numbers_among_traces_are_no_cells(tmp_path, name, values):
    rows = rows_of(TIMES, *TRACES.T, 1 * values, header=("time_s", *REGIONS, name))
    assert_is_the_recording(read(written(tmp_path, rows)), REGIONS)


def test_a_log_that_went_through_excel_keeps_its_quotation_marks(tmp_path):
    rows, expected = metafluor(3, listed=False)
    rows = [["Time (sec)", *(f" {name}" for name in rows[2][1:])], *rows[3:]]
    np.testing.assert_array_equal(read(workbook(tmp_path, data=rows)).values, expected)
