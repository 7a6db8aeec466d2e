"""From a sheet or a plate to conditions.csv, the page and its figures."""

import numpy as np
import pandas as pd
import pytest

from napari_gml.batch import processes
from napari_gml.batch.jobs import recordings_in
from napari_gml.batch.plates import by_well, read_plate_map
from napari_gml.batch.running import run_batch
from napari_gml.batch.sheet import read_sheet
from napari_gml.errors import Cancelled, InputError
from napari_gml.figures.experiment import dot_pixels, recording_at
from napari_gml.io.archive import load_analysis
from napari_gml.io.opening import open_recording
from napari_gml.settings import Settings
from tests.batch.experiment import contents, statuses, summary, write_movie
from tests.comparison.dishes import write_plate

pytestmark = pytest.mark.usefixtures("few_figures")
SETTINGS = Settings().updated(method="mle", bin_ms=20)
DRUG = "=<b>drug</b>"


@pytest.fixture
def sheet(tmp_path):
    rates = [6, 6.5, 7, 20, 21, 22]
    files = [
        write_plate(tmp_path / f"dish{n}.csv", {"A1": rate}, 60, 8, n)
        for n, rate in enumerate(rates)
    ]
    return pd.DataFrame(
        {"File": files, "Condition": [DRUG] * 3 + ["Control", "Control", "control"]}
    )


def test_a_sheet_with_conditions_gives_a_table_a_page_and_figures(tmp_path, sheet):
    out = tmp_path / "out"
    done = run_batch([], out, SETTINGS, sheet=sheet)
    rates = summary(out)["event_rate_per_min"].astype(float)
    row = pd.read_csv(out / "conditions.csv").iloc[0]
    assert (row.measure, row.condition, row.reference) == (
        "event_rate_per_min",
        f"'{DRUG}",
        "Control",
    )
    assert row.low < row.difference == pytest.approx(rates[:3].mean() - rates[3:].mean())
    page = done.page.read_text(encoding="utf-8")
    assert "<b>" not in page and page.count("<img") == 2 and "&lt;b&gt;drug" in page
    assert "links between cells</h2>" in page and "Further measures" not in page
    assert {"links.svg", "links.pdf", "links.png"} < set(contents(out / "experiment_figures"))
    figure = done.figure("event_rate_per_min")
    dots = dot_pixels(figure)
    assert [recording_at(figure, *place) for place in dots.values()] == list(summary(out)["name"])
    heights = figure.axes[0].transData.inverted().transform(list(dots.values()))[:, 1]
    np.testing.assert_allclose(heights, rates)
    assert recording_at(figure, 0, 0) is None
    with pytest.raises(InputError, match="Choose from event_rate_per_min"):
        done.figure("rate")

    fewer = run_batch([], out, SETTINGS, sheet=sheet[1:], reference=DRUG)
    assert set(statuses(fewer)) == {"kept"} and fewer.conditions.reference[0] == DRUG
    assert "too few dishes" in fewer.notes[0] and "another batch: dish0" in fewer.notes[-1]
    assert run_batch(sheet["File"], out, SETTINGS).page is None
    assert set(contents(out)) == {"summary.csv"} and not contents(out / "experiment_figures")


def test_a_dish_that_fell_silent_still_counts(tmp_path):
    events = np.zeros((600, 3), int)
    events[100, 0] = 1
    pd.DataFrame(events, columns=list("abc")).to_csv(tmp_path / "ttx.csv", index=False)
    rows = pd.DataFrame({"file": [tmp_path / "ttx.csv"], "condition": "TTX", "fps": 10.0})
    done = run_batch([], tmp_path / "out", SETTINGS, sheet=rows)
    assert "no network" in done.outcomes[0].message
    assert done.summary["event_rate_per_min"][0] == pytest.approx(1 / 3)


def test_an_unknown_reference_is_refused_before_any_work(tmp_path):
    rows = pd.DataFrame({"file": ["a.csv"], "condition": "TTX"})
    with pytest.raises(InputError, match="No recording has the condition 'control'"):
        run_batch([], tmp_path / "out", SETTINGS, sheet=rows, reference="control")
    assert not (tmp_path / "out").exists()


def test_a_folder_lists_its_movies_or_else_its_tables(tmp_path):
    for name in ("dish10.csv", "dish9.csv", "._dish9.csv", "summary.csv", "notes.docx"):
        (tmp_path / name).write_text("a,b\n1,2\n")
    assert [path.name for path in recordings_in(tmp_path, SETTINGS)] == ["dish9.csv", "dish10.csv"]
    movie = write_movie(tmp_path / "movie.tif", 0)
    assert recordings_in(tmp_path, SETTINGS) == [movie]


@pytest.fixture
def plate(tmp_path):
    return write_plate(tmp_path / "plate.csv", {"A1": 6, "A2": 12, "B1": 18}, 60, 8)


def test_a_plate_runs_as_a_recording_for_each_well(tmp_path, plate):
    (tmp_path / "map.csv").write_text(",1,2\nA,control,drug\nB,,drug\n")
    done = run_batch(plate, tmp_path / "out", SETTINGS, plate_map=tmp_path / "map.csv")
    rows = done.summary[["name", "condition", "dish"]].to_numpy().tolist()
    assert rows == [["plate_A1", "control", "A1"], ["plate_A2", "drug", "A2"]]
    assert "left out: B1" in str(done.notes) and "holds nothing of B2" in str(done.notes)
    saved = load_analysis(tmp_path / "out" / "plate_A2")
    alone = open_recording(plate, saved.settings)
    np.testing.assert_array_equal(saved.spikes.times_s, alone.spikes.times_s)
    assert len(alone.spikes.times_s) == (pd.read_csv(plate).well == "A2").sum()
    assert statuses(run_batch(plate, tmp_path / "out", SETTINGS)) == ["kept", "kept", "done"]


def test_wells_are_labelled_by_a_sheet_or_by_a_list(plate):
    def labels(rows, plate_map=None):
        jobs = read_sheet(pd.DataFrame(rows).assign(file=plate), SETTINGS)
        jobs, _ = by_well(jobs, plate_map and read_plate_map(pd.DataFrame(plate_map), SETTINGS)[0])
        return [
            (it.settings.recording.dataset, it.labels["dish"], it.labels["condition"])
            for it in jobs
        ]

    assert labels({"well": ["b01"], "condition": "TTX", "plate": 2}) == [("B1", "2 B1", "TTX")]
    listed = {"Well": ["A01"], "Condition": ["KO"]}
    assert labels({"condition": ["before", "after"], "dish": "p"}, listed) == [
        ("A1", "p A1", "KO, before"),
        ("A1", "p A1", "KO, after"),
    ]
    for bad, cause in [
        ({"well": ["H12"], "condition": ["KO"]}, "No recording has a well"),
        ({"well": ["A1", "a1"], "condition": "KO"}, "A1 twice"),
        ({"place": ["A1"], "drug": ["KO"]}, "not a plate map"),
    ]:
        with pytest.raises(InputError, match=cause):
            labels({"day": [1]}, bad)


def test_wells_run_side_by_side_or_here_if_that_fails(tmp_path, plate, monkeypatch):
    monkeypatch.setenv("NAPARI_GML_THREADS", "2")
    monkeypatch.setattr(processes, "_JOBS_PER_PROCESS", 1)
    started, start, labels = [], processes._started, set()
    monkeypatch.setattr(processes, "_started", lambda: started.append(start()) or started[-1])
    apart = run_batch(plate, tmp_path / "a", SETTINGS, progress=lambda text, _: labels.add(text))
    assert len(started) == 2 and not any("Opening" in label for label in labels)

    def kill(label, fraction):
        for process in started:
            process.kill()

    here = run_batch(plate, tmp_path / "b", SETTINGS, progress=kill)
    assert statuses(here) == ["done"] * 3
    pd.testing.assert_frame_equal(here.summary, apart.summary)

    def cancel(label, fraction):
        if "at a time" in label:
            raise Cancelled

    with pytest.raises(Cancelled):
        run_batch(plate, tmp_path / "c", SETTINGS, progress=cancel)
    assert len(started) == 6 and all(process.returncode is not None for process in started)
