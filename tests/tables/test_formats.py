"""Which reader a path goes to, and what is said of settings and formats that are not used."""

import numpy as np
import pytest
import tifffile

from napari_gml.errors import InputError
from napari_gml.io import movies, tables
from napari_gml.io.opening import open_recording
from napari_gml.settings import Settings
from tests.tables.samples import CLEAN, TRACES, written

SPIKES = "time_s,neuron\n0.5,a\n0.7,b\n"


def notes(path, **settings):
    recording = open_recording(path, Settings().updated(**settings))
    getattr(recording, "close", list)()
    return " ".join(recording.notes)


def test_records_name_only_settings_that_exist():
    for record in (*tables.EXPORTS, *tables.TABLES, *tables.SHEETS, *movies.FORMATS):
        assert set(record.settings) <= set(Settings().values()), record.name


def test_a_clean_table_says_what_was_read_and_warns_of_nothing(tmp_path):
    table = open_recording(written(tmp_path, CLEAN), Settings())
    assert "3 cells in 30 frames at 20 Hz from table.csv" in table.origin
    assert table.notes == ()


@pytest.mark.parametrize(
    ("content", "setting", "value"),
    [
        (CLEAN, "grid", "2x2"),
        (CLEAN, "neuropil", 0.7),
        (CLEAN, "motion_correction", True),
        (CLEAN, "dataset", "F"),
        (CLEAN, "channel", 2),
        (CLEAN, "plane", 2),
        (SPIKES, "fps", 10),
        (SPIKES, "dataset", "A1"),
        (SPIKES, "cells_in", "rows"),
        (SPIKES, "high_threshold", 4),
        ((TRACES > 1200).astype(int), "baseline", "spline"),
    ],
)
def test_a_setting_with_no_effect_says_so_once(tmp_path, content, setting, value):
    said = notes(written(tmp_path, content), **{setting: value})
    assert said.count(f"--{setting.replace('_', '-')} has no effect") == 1


def test_a_movie_has_no_use_for_the_settings_of_tables(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((9, 8, 8), "u2"))
    assert "--decimal has no effect" in notes(tmp_path / "a.tif", decimal="comma", grid="2x2")
    assert "no effect" not in notes(tmp_path / "a.tif", decimal="comma", positions="p.csv")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.oir", b"OLYMPUSRAWFORMAT\0\0", r"Olympus.*not read.*TIFF"),
        ("a.plx", b"PLEX\0\0", r"Plexon.*not read.*NWB"),
        ("a.ods", b"PK\x03\x04", r"spreadsheet.*not read.*CSV"),
        ("a.tif", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.csv", b"\n<!DOCTYPE html><html>", "web page"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        notes(written(tmp_path, content, name))


def test_suite2ps_results_come_before_the_movie_beside_them_unless_rois_are_given(tmp_path):
    (tmp_path / "suite2p" / "plane0").mkdir(parents=True)
    np.save(tmp_path / "suite2p" / "plane0" / "F.npy", TRACES.T)
    tifffile.imwrite(tmp_path / "a.tif", np.ones((9, 8, 8), "u2"))
    assert "TIFF files" in notes(tmp_path)
    movie = open_recording(tmp_path, Settings().updated(grid="2x2"))
    assert movie.frames.shape == (9, 8, 8)
    movie.close()


def test_a_table_is_read_whatever_its_name(tmp_path):
    assert notes(written(tmp_path, CLEAN, "a.spk")) == ""
