"""The Python interface: arrays in, and tables, graphs, figures and layers out."""

import ast
import doctest
import inspect
import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

import dask.array
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import tifffile
from matplotlib.figure import Figure

import napari_gml
from napari_gml import InputError
from napari_gml.api.simulation import SimulationResult
from napari_gml.model.analysis import Analysis
from napari_gml.simulation.experiment import Simulation

PUBLIC = [getattr(napari_gml, name) for name in napari_gml.__all__ if name != "InputError"]
QUICK = {"method": "nmf"}


@pytest.fixture(scope="module")
def saved(examples):
    return napari_gml.load(examples / "results")


@pytest.fixture(scope="module")
def culture():
    return napari_gml.simulate(12, 120, fps=10)


@pytest.mark.parametrize("item", [*PUBLIC, SimulationResult], ids=lambda item: item.__name__)
def test_the_docstring_names_every_argument_and_its_example_runs(item, folder, only_svg):
    if inspect.isfunction(item):
        described = item.__doc__.split("Parameters\n")[1].split("Returns\n")[0]
        assert all(name in described for name in inspect.signature(item).parameters)
    example = doctest.DocTestParser().get_doctest(item.__doc__, {}, item.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_results_are_of_the_public_classes_also_after_pickling(saved, culture):
    for analysis in (saved, pickle.loads(pickle.dumps(saved))):
        assert type(analysis) is napari_gml.Analysis and isinstance(analysis, Analysis)
        assert type(analysis.network) is napari_gml.Network
    assert isinstance(pickle.loads(pickle.dumps(culture)), Simulation)


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in Path(napari_gml.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("first", ["import napari_gml.report", "from napari_gml import report"])
def test_report_is_the_function_after_any_import(first):
    assert inspect.isfunction(napari_gml.report)  # here, with all of the subpackage imported
    code = (
        f"{first}\nimport importlib, inspect, napari_gml\n"
        "importlib.import_module('napari_gml.report')\n"
        "assert inspect.isfunction(napari_gml.report)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_help_loads_no_numerical_library():
    code = (
        "import sys, contextlib, napari_gml.cli\n"
        "with contextlib.suppress(SystemExit): napari_gml.cli.main(['run', '--help'])\n"
        "assert not {'numpy', 'pandas', 'qtpy', 'napari', 'filelock'} & set(sys.modules)"
    )
    assert b"fps" in subprocess.check_output([sys.executable, "-c", code])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_movie_in_memory_gives_what_its_file_does(examples, saved, lazy):
    movie, labels = (tifffile.imread(examples / name) for name in ("movie.tif", "labels.tif"))
    movie = dask.array.from_array(movie, (500, -1, -1)) if lazy else movie
    analysis = napari_gml.analyze(movie, rois=labels, fps=10, **QUICK)
    assert analysis.ids == saved.ids
    np.testing.assert_array_equal(analysis.raw_traces, saved.raw_traces)


def test_traces_in_memory_give_what_their_file_does(examples):
    expected = napari_gml.analyze(examples / "traces.csv", **QUICK)
    frame = pd.read_csv(examples / "traces.csv")
    matrix = frame.drop(columns="time_s").to_numpy()
    untouched = matrix.copy()
    forms = [frame, frame.set_index("time_s"), matrix, matrix.T, list(matrix.T), expected.events]
    for form in forms:
        rate = {} if isinstance(form, pd.DataFrame) else {"fps": 10}
        analysis = napari_gml.analyze(form, **rate, **QUICK)
        assert analysis.ids == expected.ids and analysis.fps == pytest.approx(10)
        np.testing.assert_array_equal(analysis.events, expected.events)
    np.testing.assert_array_equal(matrix, untouched)


def test_spike_times_in_memory_give_what_their_file_does(examples):
    expected = napari_gml.analyze(examples / "spikes.csv", **QUICK)
    frame = pd.read_csv(examples / "spikes.csv").sample(frac=1, random_state=0)
    trains = {name: rows.time_s.to_numpy() for name, rows in frame.groupby("neuron")}
    for form in (frame, trains, list(trains.values()), (frame.time_s, frame.neuron.astype(float))):
        analysis = napari_gml.analyze(form, **QUICK)
        assert analysis.ids == expected.ids
        np.testing.assert_allclose(analysis.network.couplings, expected.network.couplings, 1e-6)


RANDOM = np.random.default_rng(0).random((300, 3))
LONG = pd.DataFrame({"time_s": np.repeat(np.arange(50), 2), "cell": ["a", "b"] * 50, "f": 1})


@pytest.mark.parametrize(
    ("recording", "settings", "cause"),
    [
        (RANDOM, {}, "frame rate"),
        (RANDOM[:, 0], {"fps": 10}, r"shape \(300,\)"),
        (None, {}, "no recording"),
        (RANDOM.astype(str).astype(object) + "x", {"fps": 10}, "no plain numbers"),
        (np.c_[np.sort(RANDOM[:, 0]), np.arange(300) % 4], {}, "as a pair"),
        (dict(zip("abc", RANDOM.T, strict=True)), {}, "as traces do"),
        (LONG, {}, "traces and not spikes"),
        ({"a": [-1.0, 2.0], "b": [1.0]}, {}, "cell a"),
        ({}, {}, "no spikes"),
        (RANDOM, {"fps": 10, "positions": np.zeros((2, 2))}, "each of the 3 cells"),
        (RANDOM, {"fps": 10, "rois": np.ones((4, 4), int)}, "need a movie"),
        (np.ones((50, 8, 8)), {"fps": 10, "rois": np.ones((4, 4), int)}, "labels of this movie"),
    ],
)
def test_an_array_that_cannot_be_used_is_named(recording, settings, cause):
    with pytest.raises(InputError, match=cause):
        napari_gml.analyze(recording, **settings)


def test_progress_is_shown_or_reported_only_when_asked(culture, capsys):
    steps = []
    napari_gml.analyze(culture, progress=lambda *step: steps.append(step), **QUICK)
    assert capsys.readouterr() == ("", "") and all(0 <= fraction <= 1 for _, fraction in steps)
    napari_gml.analyze(culture, progress=True, **QUICK)
    assert steps[0][0] in capsys.readouterr().err


def test_tables_and_graphs_hold_the_saved_links(examples, saved):
    edges = pd.read_csv(examples / "results" / "edges.csv", dtype={"source": str, "target": str})
    assert len(edges) and list(saved.edge_table().columns) == list(edges.columns)
    assert saved.neuron_table().id.tolist() == list(saved.ids)
    graph = saved.to_networkx()
    assert set(graph.edges) == set(zip(edges.source, edges.target, strict=True))
    couplings = saved.network.couplings * saved.network.links
    for each in (graph, saved.network.to_networkx()):
        np.testing.assert_allclose(nx.to_numpy_array(each, weight="coupling").T, couplings)


def test_a_figure_has_its_width_and_shows_in_a_notebook(saved):
    figure = saved.figure(width_mm=88)
    assert isinstance(figure, Figure) and figure.get_figwidth() * 25.4 == pytest.approx(88)
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"Give one of: network, .*matrix"):
        saved.figure("netwrok")


def test_reprs_are_a_few_lines(saved, culture):
    links = f"{saved.network.links.sum()} links"
    assert "20 cells" in repr(saved) and links in repr(saved) and links in repr(saved.network)
    assert all(len(repr(each)) < 500 for each in (saved, saved.network, culture))


def test_a_simulations_movie_traces_and_truth_agree(culture):
    analysis = napari_gml.analyze(culture.movie, rois=culture.labels, fps=culture.fps, **QUICK)
    similar = np.corrcoef(analysis.raw_traces.T, culture.traces.T)[:12, 12:]
    assert np.mean(similar.argmax(axis=1) == np.arange(12)) > 0.8  # two cells can fire alike
    np.testing.assert_allclose(analysis.cells.positions_px, culture.positions, atol=1.5)
    assert culture.score(analysis).links.positives == culture.links.sum()
    np.testing.assert_array_equal(napari_gml.simulate(12, 120, fps=10).traces, culture.traces)
    with pytest.raises(InputError, match="n_cells is 1;"):
        napari_gml.simulate(1)


def test_a_report_scores_against_a_simulation_and_is_a_path(culture, tmp_path, only_svg):
    analysis = napari_gml.analyze(culture, out=tmp_path)
    written = napari_gml.report(analysis, tmp_path, truth=culture, checks=False, dpi=50)
    assert written.lines == culture.score(analysis).lines
    assert Path(written).is_file() and (tmp_path / "roc.svg").exists()
