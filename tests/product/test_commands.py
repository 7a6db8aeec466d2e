"""The command line and the Python interface, from files to files."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_gml
from napari_gml.report import folders

RESULTS = {"analysis.npz", "edges.csv", "network.png", "neurons.csv", "settings.json"}
RESULTS |= {"bursts.csv", "module_edges.csv"}


def python(code, **environment):
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_run_writes_the_fixed_names_and_agrees_with_the_api(folder, command):
    status, output, _ = command("run", "spikes.csv", "--positions", "positions.csv", "--out", "a")
    assert status == 0 and "expected to be false" in output
    assert {path.name for path in Path("a").glob("[!.]*")} == RESULTS
    neurons, edges = pd.read_csv("a/neurons.csv"), pd.read_csv("a/edges.csv")
    positions = pd.read_csv("positions.csv")
    np.testing.assert_allclose(neurons[["id", "x_px", "y_px"]], positions, atol=1e-2)
    counts = pd.read_csv("spikes.csv").neuron.value_counts().sort_index()
    assert neurons.n_events.tolist() == counts.tolist()
    true = set(pd.read_csv("true_links.csv").itertuples(index=False, name=None))
    found = list(zip(edges.source, edges.target, strict=True))
    assert len(found) > 20 and np.mean([link in true for link in found]) > 0.8
    with np.load("a/analysis.npz", allow_pickle=False) as file:
        couplings = file["couplings"]
    np.testing.assert_allclose(couplings[edges.target - 1, edges.source - 1], edges.coupling, 1e-4)
    same = napari_gml.analyze("spikes.csv", positions="positions.csv").network
    np.testing.assert_array_equal(same.couplings, couplings)


@pytest.mark.parametrize("saved", ["first/settings.json", "first/analysis.npz"])
def test_saved_settings_give_the_same_result_and_flags_override_them(folder, command, saved):
    command("run", "movie.tif", "--grid", "2x3", "--high-threshold", 4, "--out", "first")
    assert command("run", "movie.tif", "--settings", saved, "--out", "second")[0] == 0
    first, second = napari_gml.load("first"), napari_gml.load("second")
    assert second.settings == first.settings and second.settings.events.high_threshold == 4
    np.testing.assert_array_equal(second.network.link_score, first.network.link_score)
    command("extract", "movie.tif", "--settings", saved, "--rois", "labels.tif", "--out", "third")
    assert len(napari_gml.load("third").ids) == 20


def test_extract_needs_only_one_roi(folder, command):
    assert command("extract", "movie.tif", "--grid", "1x1", "--out", "one")[0] == 0
    analysis = napari_gml.load("one")
    np.testing.assert_allclose(analysis.raw_traces[:, 0], tifffile.imread("movie.tif").mean((1, 2)))
    assert (analysis.fps, analysis.pixel_size, analysis.network) == (10, 4, None)


def test_a_table_of_zeros_and_ones_is_taken_as_events(folder, command):
    events = np.random.default_rng(0).random((3000, 4)) < 0.05
    events[1:, 3] |= events[:-1, 1]
    pd.DataFrame(events * 1, columns=list("abcd")).to_csv("events.csv", index=False)
    assert command("run", "events.csv", "--fps", 20, "--out", "a")[0] == 0
    np.testing.assert_array_equal(napari_gml.load("a").events, events)
    assert pd.read_csv("a/edges.csv")[["source", "target"]].to_numpy().tolist() == [["b", "d"]]


def test_a_typed_frame_rate_that_contradicts_the_file_is_used_with_a_warning(folder, command):
    _, _, errors = command("extract", "traces.csv", "--fps", 20, "--out", "a")
    assert "the file states 10 Hz" in errors
    assert napari_gml.load("a").fps == 20


def test_the_fdr_cut_and_the_preset_reach_the_analysis(folder):
    network = napari_gml.analyze("spikes.csv", fdr=0.01).network
    assert 0 < np.mean(1 - network.link_probability[network.links]) <= 0.01
    analysis = napari_gml.analyze("traces.csv", preset="netcal", high_threshold=2)
    assert (analysis.settings.traces.baseline, analysis.settings.events.high_threshold) == (
        "spline",
        2,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run missing.tif --grid 2x2", "no file or folder missing.tif"),
        ("run labels.tif --grid 2x2 --fps 10", "single image"),
        ("run movie.tif", "--rois FILE, --grid 20x20 or --detect"),
        ("run movie.tif --grid 2x2 --detect", "one source of ROIs"),
        ("run movie.tif --grid 1x1", "at least 2 cells"),
        ("run movie.tif --grid 72x72", "at most 5,000"),
        ("run unstated.tif --grid 2x2", "Give it with --fps"),
        ("run traces.csv --fps -1", "(--fps) is -1.0"),
        ("run traces.csv --fps nan", "(--fps) is nan"),
        ("run traces.csv --high-threshold 900", "No events"),
        ("run traces.csv --method best", "one of gml-laplace"),
        ("run traces.csv --preset mine", "netcal"),
        ("run traces.csv --bands 2", "--positions"),
        ("run traces.csv --settings traces.csv", "not JSON"),
        ("run traces.csv --settings typo.json", "Did you mean 'fps'"),
        ("report traces.csv", "traces.csv"),
        ("report results --crop 1,2,x", "four numbers"),
        ("report results --links 0", "1 or more"),
        ("report results --time-range 9-3", "--time-range"),
        ("compare before after --before-range 0-9", "both --before-range and --after-range"),
        ("batch", "no recordings"),
    ],
)
def test_bad_input_gives_a_message_and_writes_nothing(folder, command, arguments, message):
    tifffile.imwrite("unstated.tif", np.ones((30, 8, 8), np.uint8))
    Path("typo.json").write_text(json.dumps({"fpss": 3}))
    status, _, errors = command(*arguments.split(), "--out", "out")
    assert status == 1 and message in errors
    assert not Path("out").exists()


def test_an_unusable_folder_is_refused_before_the_work(folder, command):
    status, _, errors = command("run", "traces.csv", "--out", "traces.csv/results")
    assert status == 1 and errors.startswith("Error: Cannot write")


def test_one_bad_file_in_a_batch_sets_the_status_and_stops_nothing(folder, command):
    status, output, errors = command("batch", "labels.tif", "spikes.csv", "--out", "all")
    assert status == 1 and "spikes: done" in output and "Error: labels" in errors
    assert pd.read_csv("all/summary.csv").status.tolist() == ["failed", "done"]


def test_the_reports_flags_reach_its_figures(folder, command, monkeypatch):
    views = []
    monkeypatch.setattr(folders, "write_report", lambda *given: views.append(given[2]) or ())
    flags = "--links 3 --no-caption --labels --module-outlines --crop 1,2,30,40 --traces 2,5"
    command("report", "results", *flags.split(), "--time-range=10-70", "--no-checks", "--out=r")
    (view,) = views
    assert (view.show_caption, view.show_ids, view.show_modules) == (False, True, True)
    assert (view.edges.strongest, view.crop) == (3, (1, 2, 30, 40))
    assert (view.trace_cells, view.time_range_s) == (("2", "5"), (10, 70))


def test_tiles_are_called_tiles_and_the_output_leads_with_the_findings(folder, command):
    for name in ("run", "batch", "batch"):
        _, output, _ = command(name, "movie.tif", "--grid", "2x2", "--out", name)
        saved = napari_gml.load("run")
        assert "tiles" in output and output.count(saved.findings.headline) == 1
        if name == "run":
            assert output.index(saved.findings.headline) < output.index(saved.verdict.lines[0])


def test_comparing_an_analysis_with_itself_finds_no_change(folder, command, only_svg):
    command("run", "spikes.csv", "--out", "a")
    assert command("compare", "a", "a/analysis.npz", "--out", "c")[0] == 0
    changes = pd.read_csv("c/changes.csv")
    assert len(changes) == len(pd.read_csv("a/edges.csv"))
    assert set(changes.change) == {"unchanged"}


def test_the_real_plate_gives_its_authors_traces(shared_data, tmp_path, command):
    plate = shared_data / "movies" / "cali_plate"
    movie, labels = plate / "spont_movie.tif", plate / "spont_labels.tif"
    status, _, errors = command("run", movie, "--rois", labels, "--fps", 10, "--out", tmp_path)
    assert status == 0 and "Too little data" in errors
    expected = pd.read_csv(plate / "spont_analysis_raw_data.csv", index_col=0).to_numpy().T
    np.testing.assert_allclose(napari_gml.load(tmp_path).raw_traces, expected, rtol=1e-12)


@pytest.mark.parametrize(("rois", "count"), [("--rois=labels_crop.tif", 96), ("--grid=10x10", 100)])
def test_the_real_two_photon_movie(shared_data, tmp_path, command, monkeypatch, rois, count):
    monkeypatch.chdir(shared_data / "movies" / "neurofinder")
    status, output, _ = command("run", "movie_crop.tif", rois, "--fps", 7, "--out", tmp_path)
    assert status == 0 and "too slow for most directions" in output
    neurons = pd.read_csv(tmp_path / "neurons.csv")
    assert len(neurons) == count and np.mean(neurons.type == "undetermined") > 0.9


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")
def test_with_no_display_the_demo_writes_its_results(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    status, _, errors = command()
    assert status == 1 and "no display" in errors
    status, output, _ = command("demo")
    assert status == 0 and "Against the simulated truth" in output
    assert float(output.split("average precision ")[1][:4]) > 0.6
    assert {path.name for path in Path("napari-gml-demo").glob("[!.]*")} == {
        *RESULTS,
        "transients.csv",
    }


def test_an_analysis_loads_no_qt_and_needs_no_writable_cache(examples):
    code = (
        "import sys, numba.core.caching as caching\n"
        "caching.CacheImpl._locator_classes = []\n"
        "import napari_gml, napari_gml.cli\n"
        f"analysis = napari_gml.analyze({str(examples / 'spikes.csv')!r}, method='nmf')\n"
        "loaded = {'qtpy', 'PyQt6', 'PySide6', 'napari'} & set(sys.modules)\n"
        "print(len(analysis.ids), loaded)"
    )
    assert python(code).split() == ["20", "set()"]


def test_a_refusal_also_says_that_the_movie_was_cut_off(folder, command):
    whole = Path("movie.tif").read_bytes()
    Path("cut.tif").write_bytes(whole[: len(whole) // 100])
    status, _, errors = command("run", "cut.tif", "--grid", "2x2", "--out", "out")
    assert status == 1 and "Too few frames" in errors and "1500 frames declared, 15 found" in errors
