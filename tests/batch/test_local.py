"""Batches on this computer: results, faults, sheets and resuming."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_gml import pipeline
from napari_gml.batch import receipt
from napari_gml.batch.jobs import job_for, with_unique_names
from napari_gml.batch.receipt import holds_another_recording
from napari_gml.batch.running import run_batch
from napari_gml.batch.sheet import read_sheet
from napari_gml.errors import Cancelled, InputError
from napari_gml.io.archive import load_analysis, save_analysis
from tests.batch.experiment import SETTINGS, contents, movie, statuses, summary, write_movie
from tests.export import examples

LABELS = np.uint8([[1, 2], [3, 4]]).repeat(4, axis=0).repeat(4, axis=1)


pytestmark = pytest.mark.usefixtures("few_figures")


def test_a_bad_file_stops_nothing_and_results_equal_a_single_run(tmp_path):
    (tmp_path / "bad.tif").write_text("not a movie")
    inputs = [tmp_path / "bad.tif", write_movie(tmp_path / "a.tif", 0), tmp_path / "gone.tif"]
    outcomes = run_batch(inputs, tmp_path / "out", SETTINGS)
    assert statuses(outcomes) == ["failed", "done", "failed"]
    alone = pipeline.run(inputs[1], SETTINGS)
    with np.load(tmp_path / "out" / "a" / "analysis.npz") as saved:
        np.testing.assert_array_equal(saved["couplings"], alone.network.couplings)
    table = summary(tmp_path / "out")
    assert table["name"].tolist() == ["bad", "a", "gone"]
    assert "not a TIFF" in table["message"][0] and "no file" in table["message"][2]
    assert (float(table["cells"][1]), float(table["fps"][1])) == (4, 10)
    assert float(table["links"][1]) == alone.network.links.sum()


def test_a_stopped_run_resumes_with_what_is_missing(tmp_path):
    inputs = [write_movie(tmp_path / f"{name}.tif", seed) for seed, name in enumerate("ab")]
    out = tmp_path / "out"

    def stop_in_b(label, fraction):
        if label.startswith("b ") and not label.endswith("Opening"):
            raise Cancelled

    with pytest.raises(Cancelled):
        run_batch(inputs, out, SETTINGS, progress=stop_in_b)
    assert summary(out)["status"].tolist() == ["done", "waiting"]
    written = (out / "a" / "analysis.npz").stat().st_mtime_ns
    assert statuses(run_batch(inputs, out, SETTINGS)) == ["kept", "done"]
    assert (out / "a" / "analysis.npz").stat().st_mtime_ns == written
    table = (out / "summary.csv").read_bytes()
    inputs[0].touch()
    assert statuses(run_batch(inputs, out, SETTINGS)) == ["kept", "kept"]
    assert (out / "summary.csv").read_bytes() == table


DIES_IN_B = """
import json
import os
from napari_gml.batch.running import run_batch
from tests.batch.experiment import SETTINGS

def die(label, fraction):
    if label.startswith("b ") and not label.endswith("Opening"):
        os._exit(9)

run_batch(["a.tif", "b.tif", "c.tif"], "out", SETTINGS, progress=die)
"""


def test_after_a_kill_the_recording_that_was_running_goes_last(tmp_path):
    inputs = [write_movie(tmp_path / f"{name}.tif", seed) for seed, name in enumerate("abc")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    died = subprocess.run([sys.executable, "-c", DIES_IN_B], cwd=tmp_path, env=environment)
    assert died.returncode == 9
    labels = []
    outcomes = run_batch(
        inputs, tmp_path / "out", SETTINGS, progress=lambda label, _: labels.append(label)
    )
    assert statuses(outcomes) == ["kept", "done", "done"]
    assert [label[0] for label in labels if label.endswith("Opening")] == ["c", "b"]
    assert not list((tmp_path / "out").glob(".*.running"))


def test_any_change_of_input_settings_or_results_is_redone(tmp_path):
    folder, out = tmp_path / "series", tmp_path / "out"
    folder.mkdir()
    for number in (1, 2):
        tifffile.imwrite(folder / f"part{number}.tif", movie(number))
    tifffile.imwrite(tmp_path / "labels.tif", LABELS)
    settings = SETTINGS.updated(grid=None, rois=tmp_path / "labels.tif", fps=10)
    changes = [
        lambda: None,
        lambda: tifffile.imwrite(folder / "part2.tif", movie(3)),
        lambda: tifffile.imwrite(tmp_path / "labels.tif", LABELS.T),
        lambda: (out / "series" / "edges.csv").unlink(),
    ]
    for change in changes:
        change()
        assert statuses(run_batch([folder], out, settings)) == ["done"]
        assert statuses(run_batch([folder], out, settings)) == ["kept"]
    assert statuses(run_batch([folder], out, settings.updated(high_threshold=4))) == ["done"]


def test_results_of_another_version_are_redone(tmp_path, monkeypatch):
    inputs = [write_movie(tmp_path / "a.tif", 0)]
    with monkeypatch.context() as older:
        older.setattr(receipt, "VERSION", "0.0.1")
        run_batch(inputs, tmp_path, SETTINGS)
        assert statuses(run_batch(inputs, tmp_path, SETTINGS)) == ["kept"]
    assert statuses(run_batch(inputs, tmp_path, SETTINGS)) == ["done"]


def test_finished_results_stay_when_their_input_is_unreachable(tmp_path):
    inputs = [write_movie(tmp_path / "a.tif", 0)]
    run_batch(inputs, tmp_path, SETTINGS)
    finished = contents(tmp_path / "a")
    inputs[0].rename(tmp_path / "away.tif")
    (outcome,) = run_batch(inputs, tmp_path, SETTINGS)
    assert outcome.status == "failed" and "results of an earlier run" in outcome.message
    assert contents(tmp_path / "a") == finished
    (tmp_path / "away.tif").rename(inputs[0])
    assert statuses(run_batch(inputs, tmp_path, SETTINGS)) == ["kept"]


def test_a_later_recording_of_the_same_name_gets_its_own_folder_and_row(tmp_path):
    first, second = (write_movie(tmp_path / f"day{n}" / "well.tif", n) for n in (1, 2))
    out, sheet = tmp_path / "out", tmp_path / "sheet.csv"
    sheet.write_text("file,condition\nday1/well.tif,=TTX")
    run_batch([], out, SETTINGS, sheet=sheet)
    finished, row = contents(out / "well"), summary(out).iloc[0]
    (outcome,) = run_batch([second], out, SETTINGS)
    assert outcome.name == "day2_well" and "another recording" in outcome.message
    assert statuses(run_batch([second], out, SETTINGS)) == ["kept"]
    assert contents(out / "well") == finished and summary(out).iloc[0].equals(row)
    assert summary(out)["name"].tolist() == ["well", "day2_well"]
    moved = first.parent.rename(tmp_path / "archive") / "well.tif"
    assert [(o.name, o.status) for o in run_batch([moved], out, SETTINGS)] == [("well", "kept")]


def test_two_batches_at_once_keep_both_recordings_of_one_name(tmp_path):
    first, second = (write_movie(tmp_path / f"day{n}" / "well.tif", n) for n in (1, 2))
    out, started = tmp_path / "out", []

    def start_another(label, fraction):
        if label.endswith("Opening") and not started:
            started.append(run_batch([second], out, SETTINGS))

    run_batch([first], out, SETTINGS, progress=start_another)
    rows = summary(out).set_index("name")
    assert rows["file"].to_dict() == {"well": str(first), "day2_well": str(second)}
    assert [load_analysis(out / name).source for name in rows.index] == rows["file"].tolist()
    assert not list(out.glob(".*.claim"))


def test_a_batch_that_was_copied_without_hidden_files_resumes(tmp_path):
    inputs = [write_movie(tmp_path / "a.tif", 0)]
    run_batch(inputs, tmp_path / "out", SETTINGS)
    copy = shutil.copytree(tmp_path / "out", tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))
    edited = (copy / "summary.csv").read_bytes() + b"my own row"
    (copy / "summary.csv").write_bytes(edited)
    assert statuses(run_batch(inputs, copy, SETTINGS)) == ["kept"]
    assert (copy / "summary.kept.csv").read_bytes() == edited


def test_a_sheet_gives_each_row_its_own_files_settings_and_labels(tmp_path, monkeypatch):
    write_movie(tmp_path / "lab" / "day1" / "well.tif", 0)
    tifffile.imwrite(tmp_path / "lab" / "labels.tif", np.minimum(LABELS, 3))
    sheet = tmp_path / "lab" / "sheet.csv"
    rows = ["File;ROIs;Frame rate (Hz);Condition;Animal", "day1\\well.tif;labels.tif;12,5;=TTX;m1"]
    rows += ["day1/well.tif;;fast;control;m2", ";;;control;m3"]
    sheet.write_text("\n".join(rows))
    monkeypatch.chdir(tmp_path)
    outcomes = run_batch([], Path("out"), SETTINGS, sheet=Path("lab/sheet.csv")).outcomes
    assert statuses(outcomes) == ["done", "failed", "failed"]
    assert outcomes[0].message.count("12.5") == 1 and "states 10 Hz" in outcomes[0].message
    assert "fast" in outcomes[1].message and "names no file" in outcomes[2].message
    first = summary(tmp_path / "out").iloc[0]
    assert (first["condition"], first["animal"], float(first["cells"])) == ("'=TTX", "m1", 3)
    sheet.write_text(sheet.read_text().replace("=TTX", "wash"))
    assert run_batch([], Path("out"), SETTINGS, sheet=sheet).outcomes[0].status == "kept"
    assert summary(tmp_path / "out")["condition"][0] == "wash"


def test_any_setting_is_a_column(tmp_path):
    sheet = tmp_path / "sheet.csv"
    sheet.write_text(
        "file,name,rois,channel,motion-correction,Method\na.tif,../up,detect,2,yes,GML\nb.tif,,3x4"
    )
    first, second = with_unique_names(read_sheet(sheet, SETTINGS))
    assert first.name == "_up"
    assert first.settings == SETTINGS.updated(
        grid=None, detect=True, channel=2, motion_correction=True, method="gml"
    )
    assert second.settings == SETTINGS.updated(grid="3x4")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("well,fps\na,10", "no column 'file'"),
        ("file,neuropill\na.tif,1", "Name it 'neuropil'"),
        ("file,pixel size (nm)\na.tif,650", "in µm"),
    ],
)
def test_a_bad_header_is_named(tmp_path, text, cause):
    (tmp_path / "sheet.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        run_batch([], tmp_path / "out", SETTINGS, sheet=tmp_path / "sheet.csv")


def test_equal_names_get_folders_of_their_own():
    paths = ["d1/a.tif", "d2/A.ome.tif", "d1/b.tif", "d1/b.csv", "d1/summary.csv.tif"]
    jobs = with_unique_names([job_for(Path(path), SETTINGS) for path in paths])
    assert [job.name for job in jobs] == ["d1_a", "d2_A", "b", "b_2", "summary.csv_2"]


def test_a_sheet_is_read_in_the_given_code_page_or_with_a_warning(tmp_path):
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("file,condition\nabsent.tif,контроль\n", encoding="cp1251")
    assert (
        "--encoding" in run_batch([], tmp_path / "out", SETTINGS, sheet=sheet).outcomes[0].message
    )
    run_batch([], tmp_path / "out", SETTINGS.updated(encoding="cp1251"), sheet=sheet)
    assert summary(tmp_path / "out")["condition"].tolist() == ["контроль"]


@pytest.mark.parametrize(("content", "another"), [(b"a,b\n", False), (b"c,d\n", True)])
def test_a_folder_of_version_0_1_knows_its_recording_after_a_move(tmp_path, content, another):
    save_analysis(tmp_path / "analysis.npz", examples.spike_analysis())
    (tmp_path / "settings.json").write_text('{"fps": 10.0, "rois": null, "positions": null}')
    noted = "655c6f18352eb4e30dd8cb3315013fcd9c0f94adfd164be9d9114fe23304978d"  # by 0.1, for a,b
    (tmp_path / "batch.json").write_text(json.dumps({"input": noted}))
    (tmp_path / "well.csv").write_bytes(content)
    assert holds_another_recording(job_for(tmp_path / "well.csv", SETTINGS), tmp_path) == another
