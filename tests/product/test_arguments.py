"""Whatever is passed to a public call, it gives a result or an InputError."""

import inspect
import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import napari_gml
from napari_gml import InputError, pipeline
from napari_gml.comparison import recordings
from napari_gml.report import folders

JUNK = [None, 3, -1.5, np.nan, "", "x", b"x", [], [[1, 0], [1]], (1,), {"a": 1}, object()]
JUNK += [np.ones((2, 3)), pd.DataFrame({"a": [1]})]


class Accepted(Exception):
    """The arguments were taken, and the slow part would begin."""


@pytest.fixture
def stopping_early(monkeypatch):
    def stop(*arguments, **named):
        raise Accepted

    monkeypatch.setattr(pipeline, "run", stop)
    monkeypatch.setattr(pipeline, "check_network", stop)
    monkeypatch.setattr(folders, "write_report", stop)
    monkeypatch.setattr(recordings, "compare", stop)
    monkeypatch.setattr("napari_gml.inference.fit_with_chance", stop)
    monkeypatch.setattr("napari_gml.simulation.experiment.grow_culture", stop)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name", ["analyze", "load", "infer", "compare", "report", "simulate", "batch"]
)
def test_junk_in_any_argument(name, folder, stopping_early):
    saved, raster = napari_gml.load("results"), np.random.default_rng(0).random((200, 3)) < 0.1
    sound = {
        "analyze": {
            "path": np.random.default_rng(0).random((200, 3)),
            "fps": 10,
            "rois": None,
            "positions": None,
        },
        "infer": {"raster": raster, "bin_ms": 10},
        "compare": {"before": saved, "after": saved},
        "report": {"analysis": saved, "out": "report"},
        "batch": {"inputs": ["missing.csv"], "out": "batch"},
    }.get(name, {})
    call = getattr(napari_gml, name)
    # A scheduler's address is tried with the batches, against one that they start.
    for argument in {*inspect.signature(call).parameters, *sound} - {"settings", "scheduler"}:
        for value in JUNK:
            with suppress(InputError, Accepted):
                call(**sound | {argument: value})
    with pytest.raises((InputError, Accepted)):
        call(**sound | {next(iter(inspect.signature(call).parameters)): object()})


def test_junk_in_the_methods_of_results(examples):
    saved, culture = napari_gml.load(examples / "results"), napari_gml.simulate(5, 5)
    for method in (saved.table, saved.figure, saved.add_to_viewer, culture.score):
        for value in JUNK:
            with pytest.raises(InputError):
                method(value)
    with pytest.raises(InputError, match="width_mm is 'x'"):
        saved.figure(width_mm="x")


def test_results_survive_pickling(examples):
    culture, saved = napari_gml.simulate(5, 5), napari_gml.load(examples / "results")
    labels = culture.labels
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(culture)).labels, labels)
    assert pickle.loads(pickle.dumps(saved)).edge_table().equals(saved.edge_table())
