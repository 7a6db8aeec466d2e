import csv
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from napari_gml.io.csv_out import write_csv
from napari_gml.io.graphml import write_graphml
from napari_gml.model.recording import Cells
from napari_gml.report.folders import write_results
from napari_gml.settings import Settings
from tests.export import examples
from tests.export.examples import IDS, LINKS, POSITIONS

WRITTEN = ("'=1+1", *IDS[1:])


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return [row[name] for row in rows]


def test_results_of_a_movie(tmp_path):
    analysis = examples.movie_analysis()
    write_results(analysis, tmp_path / "new" / "folder")
    files = {path.name: path for path in (tmp_path / "new" / "folder").glob("[!.]*")}
    assert set(files) == {
        "analysis.npz",
        "settings.json",
        "neurons.csv",
        "edges.csv",
        "module_edges.csv",
        "network.png",
    }
    assert Settings.from_json(files["settings.json"].read_text()) == analysis.settings

    neurons = rows_of(files["neurons.csv"])
    assert list(neurons[0])[:7] == [
        "id",
        "y_px",
        "x_px",
        "module",
        "n_events",
        "type",
        "p_excitatory",
    ]
    assert column(neurons, "id") == list(WRITTEN)
    assert column(neurons, "n_events") == ["10", "8", "5", "4", "1"]
    assert column(neurons, "type")[1:4] == ["excitatory", "inhibitory", "undetermined"]
    expected = {"y_px": "5.0", "x_px": "46.0", "x_um": "115.0", "event_rate_hz": "2.0"}
    assert expected.items() <= neurons[1].items()
    assert (neurons[2]["in_degree"], neurons[2]["out_degree"]) == ("0", "2")

    edges = rows_of(files["edges.csv"])
    assert [tuple(row.values())[:4] for row in edges] == [
        (WRITTEN[source], WRITTEN[target], str(coupling), str(probability))
        for source, target, coupling, probability, _ in LINKS
    ]
    assert column(edges, "directed") == [str(link[4]) for link in LINKS]
    expected = {"standard_error": "0.09", "length_px": "40.0", "length_um": "100.0"}
    assert expected.items() <= edges[0].items()


def test_unknown_positions_are_empty(tmp_path):
    write_results(examples.spike_analysis(), tmp_path)
    neurons = rows_of(tmp_path / "neurons.csv")
    assert column(neurons, "y_px") == column(neurons, "module") == [""] * 5
    assert column(neurons, "n_events") == ["2", "1", "1", "0", "0"]
    assert column(rows_of(tmp_path / "edges.csv"), "length_px") == [""] * 6


def test_no_links_leave_a_header(tmp_path):
    write_results(replace(examples.movie_analysis(), network=examples.network(links=())), tmp_path)
    edges = pd.read_csv(tmp_path / "edges.csv")
    assert edges.empty and list(edges)[:4] == ["source", "target", "coupling", "link_probability"]


def test_extraction_leaves_no_network_of_an_earlier_run(tmp_path):
    write_results(examples.movie_analysis(), tmp_path)
    write_results(examples.extracted_analysis(), tmp_path)
    assert {p.name for p in tmp_path.glob("[!.]*")} == {
        "analysis.npz",
        "settings.json",
        "neurons.csv",
    }
    assert "type" not in rows_of(tmp_path / "neurons.csv")[0]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_are_guarded_and_numbers_are_not(tmp_path, dtype):
    formulas = ["=1+1", "+A1", "-1+2", "@SUM(A1)", "\tx", "\r=1", " =1", "'=1", "-inf", "-"]
    plain = ["-1", "-2.5e-3", "a=b", "it's", "'quoted'", "line\n=1", "007"]
    table = pd.DataFrame({"=name": pd.Series(formulas + plain, dtype=dtype), "value": -1.5})
    write_csv(tmp_path / "table.csv", table)
    rows = rows_of(tmp_path / "table.csv")
    assert column(rows, "'=name") == ["'" + text for text in formulas] + plain
    assert set(column(rows, "value")) == {"-1.5"}
    assert table["=name"][0] == "=1+1"


def test_graphml_gives_back_the_network(tmp_path):
    write_graphml(tmp_path / "network.graphml", examples.movie_analysis())
    graph = nx.read_graphml(tmp_path / "network.graphml")
    assert graph.is_directed() and tuple(graph) == IDS
    assert {(a, b): data for a, b, data in graph.edges(data="coupling")} == {
        (IDS[source], IDS[target]): coupling for source, target, coupling, *_ in LINKS
    }
    assert graph.edges["$x$", "=1+1"]["weight"] == 0.8
    assert graph.edges[IDS[3], IDS[4]]["directed"] is False
    cell = graph.nodes["$x$"]
    assert (cell["label"], cell["type"], cell["module"]) == ("$x$", "inhibitory", "<i>10")
    np.testing.assert_array_equal([cell["y_px"], cell["x_px"]], POSITIONS[2])


def test_graphml_stays_valid_with_no_positions_and_odd_names(tmp_path):
    analysis = replace(examples.spike_analysis(), cells=Cells((*IDS[:4], "bell\x07")))
    write_graphml(tmp_path / "network.graphml", analysis)
    assert "x" not in nx.read_graphml(tmp_path / "network.graphml").nodes["bell\\x07"]


def test_a_gap_in_the_traces_does_not_lower_the_event_rate(tmp_path):
    analysis = examples.extracted_analysis()
    analysis.signals.dff[20:], analysis.events[20:] = np.nan, False
    write_results(analysis, tmp_path)
    assert pd.read_csv(tmp_path / "neurons.csv").event_rate_hz[1] == 2
