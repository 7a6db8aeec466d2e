"""From six dishes to the figure of their conditions, by clicks."""

import numpy as np
import pandas as pd
import pytest
from qtpy.QtCore import QPointF

from napari_gml.batch import tables
from napari_gml.figures.experiment import dot_pixels
from napari_gml.validation.measures import MEASURES
from tests.activity.dishes import front_dish
from tests.comparison.dishes import write_plate
from tests.gui.driver import answering, drag, wait_for

FEW = "event_rate_per_min", "burst_rate_per_min"  # since drawing all measures takes seconds


@pytest.fixture
def step(user, monkeypatch):
    compare, few = tables.compare_conditions, {name: MEASURES[name] for name in FEW}
    monkeypatch.setattr(tables, "compare_conditions", lambda rows, _, to: compare(rows, few, to))
    step = user.dock.experiment
    yield step
    step.sheet.selectAll()  # an experiment outlives the recording, and so the test
    step.sheet.remove_selected()
    step.batch = None


def test_a_plate_map_gives_each_well_its_condition(user, step, tmp_path):
    rates = {"A1": 4, "A2": 4, "A3": 4, "B1": 16, "B2": 16, "B3": 16, "C1": 4}
    plate, out = write_plate(tmp_path / "plate.csv", rates, 90, 8), tmp_path / "results"
    (tmp_path / "map.csv").write_text(",1,2,3\nA,WT,WT,WT\nB,KO,KO,KO\n")
    (tmp_path / "wrong.csv").write_text("place,drug\nA1,TTX\n")
    user.choose("method", "nmf")
    user.click(step.add_files, plate)
    user.click(step.plate_map, tmp_path / "wrong.csv", fails=True)
    assert "not a plate map" in user.error and step.plate_name.text() == "none"
    user.click(step.plate_map, tmp_path / "map.csv")
    user.click(step.plate_map, "")  # Cancel
    assert step.plate_name.text() == "map.csv"

    user.choose(step.reference, "KO")
    user.click(step.run, out)
    wells = pd.read_csv(out / "summary.csv").set_index("dish")["condition"].to_dict()
    assert wells == {"A1": "WT", "A2": "WT", "A3": "WT", "B1": "KO", "B2": "KO", "B3": "KO"}
    found = pd.read_csv(out / "conditions.csv").set_index("measure").loc["burst_rate_per_min"]
    assert found["reference"] == "KO" and found["high"] < 0
    assert "left out: C1" in step.notes.urgent.text()

    user.fill(step.sheet, 0, 0, "washed")
    assert list(step.reference.choices) == [None, "WT, washed", "KO, washed"]
    user.click(step.clear_map)
    assert step.plate_name.text() == "none" and list(step.reference.choices) == [None, "washed"]


def test_six_dishes_become_a_figure_whose_dots_open_them(user, step, tmp_path):
    out = tmp_path / "results"
    (tmp_path / "dishes").mkdir()
    for number, period_s in enumerate((12, 12, 12, 4, 4, 4)):
        spikes = front_dish(number, 12, 120.0, (20.0, 25.0), period_s=period_s).spikes
        table = pd.DataFrame({"time_s": spikes.times_s, "neuron": spikes.cell_index + 1})
        table.to_csv(tmp_path / "dishes" / f"dish{number}.csv", index=False)
    user.choose("method", "nmf")
    user.click(step.add_folder, tmp_path / "dishes")
    user.fill(step.sheet, 0, 2, "control")
    user.fill(step.sheet, 3, 5, "bicuculline")

    with answering(out):
        user.press(step.run)
    wait_for(lambda: user.dock.status.bar.value() > 0)
    user.click(user.dock.status.cancel)
    assert user.news == "Cancelled." and step.batch is None
    user.click(step.run, out)
    rates = pd.read_csv(out / "conditions.csv").set_index("measure").loc["burst_rate_per_min"]
    assert (rates["condition"], rates["reference"]) == ("bicuculline", "control")
    assert 0 < rates["low"] < rates["difference"] < rates["high"]

    user.choose(step.measure, step.batch.measures["burst_rate_per_min"])
    user.click(step.save, tmp_path / "rate.svg")
    assert "bicuculline" in (tmp_path / "rate.svg").read_text(encoding="utf-8")
    picture = user.reach(step.figure)
    dots, place = dot_pixels(picture.figure), picture.place()
    x, y = np.array(dots["dish4"]) * place.width() / picture.figure.bbox.width
    drag(picture, QPointF(place.left() + x, place.bottom() - y))
    user.settle()
    assert len(dots) == 6 and user.heading(user.dock.load) == "dish4.csv"
    assert len(user.session.result.bursts) > 20 and user.heading(step) == "6 recordings"
