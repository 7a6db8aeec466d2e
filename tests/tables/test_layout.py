"""Which way a table runs, which series is the time, and what the cells are called."""

import numpy as np
import pytest

from napari_gml.errors import InputError
from tests.tables.samples import (
    CLEAN,
    IDS,
    TIMES,
    TRACES,
    assert_is_the_recording,
    flipped,
    read,
    rows_of,
    written,
)

COUNT = np.arange(1, 31)
NUMBERED = ("1", "2", "3")
LAYOUTS = {
    "bare": (rows_of(*TRACES.T), NUMBERED, None),
    "bare with time": (rows_of(TIMES, *TRACES.T), NUMBERED, 20),
    "bare with a count": (rows_of(COUNT, *TRACES.T), NUMBERED, None),
    "names": (rows_of(*TRACES.T, header=IDS), IDS, None),
    "milliseconds": (rows_of(COUNT * 50, *TRACES.T, header=("Time [ms]", *IDS)), IDS, 20),
    "no unit": (rows_of(TIMES, *TRACES.T, header=("t", *IDS)), IDS, 20),
    "other language": (rows_of(TIMES, *TRACES.T, header=("Aika", *IDS)), IDS, 20),
    "a count named time": (rows_of(COUNT, *TRACES.T, header=("time", *IDS)), IDS, None),
    "whole seconds": (rows_of(COUNT, *TRACES.T, header=("time_s", *IDS)), IDS, 1),
    "every other frame": (rows_of(2 * COUNT, *TRACES.T, header=("Frame", *IDS)), IDS, None),
    "count and time": (rows_of(COUNT, TIMES, *TRACES.T, header=("frame", "time", *IDS)), IDS, 20),
    "time last": (rows_of(*TRACES.T, TIMES, header=(*IDS, "time_s")), IDS, 20),
    "pandas": (rows_of(COUNT - 1, *TRACES.T, header=("", *IDS)), IDS, None),
    "pandas numbered": (rows_of(COUNT - 1, *TRACES.T, header=("", 0, 1, 2)), tuple("012"), None),
    "numbers as names": (rows_of(*TRACES.T, header=(4, 9, 12)), ("4", "9", "12"), None),
    "time and numbers": (
        rows_of(TIMES, *TRACES.T, header=("time", 4, 9, 12)),
        ("4", "9", "12"),
        20,
    ),
    "frame labels": (rows_of([f"t{i}" for i in COUNT], *TRACES.T, header=("", *IDS)), IDS, None),
}


@pytest.mark.parametrize("turn", [list, flipped], ids=["columns", "rows"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_cells_may_be_in_columns_or_in_rows(tmp_path, layout, turn):
    rows, ids, fps = LAYOUTS[layout]
    assert_is_the_recording(read(written(tmp_path, turn(rows))), ids, fps)


@pytest.mark.parametrize("turn", [list, flipped], ids=["columns", "rows"])
@pytest.mark.parametrize("ids", [("=1+1", "<b>", "007"), ("007", "NA", "1e3"), ("S", "T", "U")])
def test_ids_stay_as_typed(tmp_path, ids, turn):
    assert_is_the_recording(read(written(tmp_path, turn([["time_s", *ids], *CLEAN[1:]]))), ids)


def test_r_writes_no_name_above_its_row_numbers(tmp_path):
    assert_is_the_recording(read(written(tmp_path, [IDS, *rows_of(COUNT, *TRACES.T)])), fps=None)


@pytest.mark.parametrize("form", ["00:00:{:06.3f}", "2024-03-01 10:00:{:06.3f}", "{} s"])
def test_times_may_be_written_out(tmp_path, form):
    rows = rows_of([form.format(time) for time in TIMES], *TRACES.T, header=("time", *IDS))
    assert_is_the_recording(read(written(tmp_path, rows)))


@pytest.mark.parametrize(("suffixes", "ids"), [("123", "123"), (("(x)", "(y)", "(z)"), "xyz")])
def test_imagej_gives_only_its_means(tmp_path, suffixes, ids):
    header = [" ", "Label"] + [m + s for s in suffixes for m in ("Area", "Mean", "Min", "Max")]
    measures = [c for trace in TRACES.T for c in (0 * trace + 52, trace, trace - 9, trace + 9)]
    rows = rows_of(COUNT, [f"movie.tif:{i}" for i in COUNT], *measures, header=header)
    assert_is_the_recording(read(written(tmp_path, rows)), tuple(ids), None)


def test_a_square_table_with_no_names_needs_the_setting(tmp_path):
    path = written(tmp_path, TRACES[:3])
    with pytest.raises(InputError, match="--cells-in"):
        read(path)
    np.testing.assert_array_equal(read(path, cells_in="rows").values, TRACES[:3].T)


def test_names_tell_the_way_when_cells_outnumber_frames(tmp_path):
    rows = [[f"n{i}" for i in COUNT], *TRACES.T.tolist()]
    for turn in (list, flipped):
        np.testing.assert_array_equal(read(written(tmp_path, turn(rows))).values, TRACES.T)


@pytest.mark.parametrize(("name", "times", "fps"), [("time_s", TIMES, 20), (" ", COUNT, None)])
def test_dropped_rows_become_gaps(tmp_path, name, times, fps):
    rows = rows_of(times, *TRACES.T, header=(name, *IDS))
    table = read(written(tmp_path, rows[:11] + rows[13:20] + rows[21:]))
    expected = TRACES.copy()
    expected[[10, 11, 19]] = np.nan
    np.testing.assert_array_equal(table.values, expected)
    assert table.fps == fps
    assert "skips 3 of 30 frames" in table.notes[0]


@pytest.mark.parametrize(("fps", "decimals"), [(33.3, 2), (7, 1), (60, 2)])
def test_rounded_times_are_no_gaps(tmp_path, fps, decimals):
    rows = rows_of((COUNT / fps).round(decimals), *TRACES.T, header=CLEAN[0])
    assert_is_the_recording(read(written(tmp_path, rows)), fps=pytest.approx(fps, rel=0.02))


def test_a_slow_time_with_no_unit_is_ambiguous(tmp_path):
    path = written(tmp_path, rows_of(COUNT * 50, *TRACES.T, header=("time", *IDS)))
    with pytest.raises(InputError, match="seconds or in milliseconds"):
        read(path)
    assert_is_the_recording(read(path, fps=20), fps=None)


def test_the_rate_of_the_times_is_kept_beside_a_typed_one(tmp_path):
    assert read(written(tmp_path, CLEAN), fps=10).fps == 20


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (CLEAN + CLEAN[1:], "1.45 is followed by 0"),
        ([*CLEAN, [1e12, 1, 2, 3]], "jumps from 1.45"),
        ([*CLEAN, ["", 1, 2, 3]], "no value in frame 31"),
    ],
)
def test_a_broken_time_is_named(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(written(tmp_path, rows))


@pytest.mark.parametrize("turn", [list, flipped], ids=["columns", "rows"])
@pytest.mark.parametrize("kind", [int, float, bool])
@pytest.mark.parametrize("header", [None, IDS, (0, 1, 2)])
def test_zeros_and_ones_are_events(tmp_path, kind, header, turn):
    events = TRACES > 1200
    table = read(written(tmp_path, turn(rows_of(*events.T.astype(kind), header=header))))
    assert table.values.dtype == bool
    np.testing.assert_array_equal(table.values, events)


@pytest.mark.parametrize(
    ("name", "unit_s"),
    [
        ("Acq time (min)", 60),
        ("Time (h)", 3600),
        ("time_in_ms", 1e-3),
        ("Aika [ms]", 1e-3),
        ("TimeStamp (µs)", 1e-6),
    ],
)
@pytest.mark.parametrize("order", [1, -1], ids=["first", "last"])
def test_the_unit_in_a_times_name_is_used(tmp_path, name, unit_s, order):
    columns, header = [[TIMES / unit_s], list(TRACES.T)][::order], [[name], list(IDS)][::order]
    rows = rows_of(*columns[0], *columns[1], header=header[0] + header[1])
    assert_is_the_recording(read(written(tmp_path, rows)), fps=pytest.approx(20))


@pytest.mark.parametrize(
    ("start", "form"), [(59, "{1}:{2:06.3f}"), (86399, "{0}:{1:02}:{2:06.3f}")]
)
def test_a_clock_may_pass_the_minute_or_midnight(tmp_path, start, form):
    times = [form.format(int(t // 3600 % 24), int(t // 60 % 60), t % 60) for t in TIMES + start]
    rows = rows_of(times, TRACES[:, 0], header=("Time [m:s.ms]", "a"))
    assert read(written(tmp_path, rows)).fps == pytest.approx(20)


def test_frames_that_are_stamped_late_leave_no_gap(tmp_path):
    times = TIMES.copy()
    times[10:13] = [0.6, 0.61, 0.62]
    assert_is_the_recording(read(written(tmp_path, rows_of(times, *TRACES.T, header=CLEAN[0]))))


@pytest.mark.parametrize("label", ["time_{}", "Frame {}", "V{}"])
def test_a_row_for_each_cell_is_no_long_table(tmp_path, label):
    rows = rows_of([label.format(i) for i in COUNT], *TRACES.T, header=("cell", *IDS))
    assert_is_the_recording(read(written(tmp_path, flipped(rows))), fps=None)
