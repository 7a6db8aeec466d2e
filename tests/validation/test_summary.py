from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from napari_gml.errors import InputError
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Spikes
from napari_gml.settings import Settings
from napari_gml.validation.measures import MEASURES, summarise
from napari_gml.validation.structure import graph_measures
from tests.validation.networks import network_of
from tests.validation.recordings import from_events, numbered_cells


@pytest.fixture
def bursting():
    """60 s at 10 Hz: three bursts of 0.3 s in which 15 of 20 cells fire once."""
    events = np.zeros((600, 20), bool)
    for start in (100, 300, 500):
        events[start + np.arange(15) // 5, np.arange(15)] = True
    return events


@pytest.fixture
def chain():
    """Four cells in a row, 20 µm apart: 1 → 2 ⇄ 3, and 3 → 4, with cell 3 inhibitory."""
    couplings = np.zeros((4, 4))
    couplings[[1, 2, 1, 3], [0, 1, 2, 2]] = 1, 1, -1, -1
    cells = numbered_cells(4, np.array([[0, 10.0 * k] for k in range(4)]), ("b", "b", "b", "a"))
    analysis = from_events(np.eye(600, 4, dtype=bool), 10.0, cells, pixel_size=2.0)
    return replace(analysis, network=network_of(couplings))


def test_bursts_and_rates_need_no_network(bursting):
    summary = summarise(from_events(bursting, 10.0))
    assert (summary.values["bursts"], summary.values["burst_interval_s"]) == (3, 20)
    np.testing.assert_allclose(summary.event_rates, [3] * 15 + [0] * 5)
    assert summary.values["burst_rate_per_min"] == pytest.approx(3)
    assert ("Burst duration, mean", "0.3", "s") in summary.rows()
    assert ("Burst size, mean", "75", "% of cells") in summary.rows()
    assert list(summary.values) == list(MEASURES) and np.isnan(summary.values["links"])


def test_excluded_time_and_cells_are_left_out(bursting):
    analysis = from_events(bursting, 10.0, exclude_times="25-55", exclude_cells="1, 2, 3, 4, 5")
    values = summarise(analysis).values
    assert (values["cells"], values["bursts"]) == (15, 1)
    assert values["duration_s"] == pytest.approx(30, abs=0.11)
    assert values["event_rate_per_min"] == pytest.approx(2 * 10 / 15, rel=0.01)


@pytest.mark.parametrize("chance", [0, 0.002, 0.05, 0.3])
def test_independent_cells_do_not_burst(chance):
    events = np.random.default_rng(0).random((6000, 40)) < chance
    assert summarise(from_events(events, 10.0)).values["bursts"] == 0


def test_spikes_that_share_a_bin_all_count():
    spikes = Spikes(np.array([1.0, 1.001, 1.002, 29.99]), np.array([0, 0, 0, 1]), 30.0)
    summary = summarise(Analysis(Settings(), numbered_cells(2), spikes=spikes))
    np.testing.assert_allclose(summary.event_rates, [6, 2])


def test_a_small_network_worked_out_on_paper(chain):
    summary = summarise(chain)
    expected = {
        "links": 4,
        "excitatory_share_low": 0.9 * 2 / 4,
        "excitatory_share_high": 1 - 0.9 / 4,
        "undetermined_share": 1 / 4,
        "density": 4 / 12,
        "link_length_um": 20,
        "within_module_share": 3 / 4,
        "within_module_probability": 3 / 6,
        "between_module_probability": 1 / 6,
    }
    assert {name: summary.values[name] for name in expected} == pytest.approx(expected)
    assert summary.in_degree.tolist() == [0, 2, 1, 1]
    assert summary.out_degree.tolist() == [1, 1, 2, 0]
    assert summary.modules.names == ("a", "b")
    assert summary.modules.links.tolist() == [[0, 1], [0, 3]]
    np.testing.assert_allclose(
        summary.distance.probability[summary.distance.pairs > 0], [4 / 6, 0, 0]
    )


def test_no_links_give_zeros_and_no_made_up_measures(chain):
    summary = summarise(replace(chain, network=network_of(np.zeros((4, 4)))))
    assert summary.values["links"] == summary.values["density"] == 0
    assert np.isnan(summary.values["path_length"]) and np.isnan(summary.values["excitatory_share"])
    assert not any("nan" in value for _, value, _ in summary.rows())


def test_limits_of_the_method_are_not_given_as_biology(chain):
    values = summarise(chain).values
    assert np.isnan([values[k] for k in ("reciprocity", "excitatory_link_share")]).all()
    assert np.isnan(values["excitatory_share"])  # a quarter of the cells has no type
    typed = replace(chain.network, cell_types=np.array([1, 1, -1, 1], np.int8))
    assert summarise(replace(chain, network=typed)).values["excitatory_share"] == 3 / 4


def test_path_measures_equal_networkxs():
    graph = nx.gnp_random_graph(40, 0.2, seed=0, directed=True)
    links = nx.to_numpy_array(graph, dtype=bool).T
    measures = graph_measures(links)
    assert measures["path_length"] == pytest.approx(nx.average_shortest_path_length(graph))
    both = links | links.T
    unsettled = graph_measures(both)
    assert unsettled["efficiency"] == pytest.approx(nx.global_efficiency(graph.to_undirected()))


def test_an_analysis_without_events_is_refused():
    with pytest.raises(InputError, match="Detect events"):
        summarise(Analysis(Settings(), numbered_cells(2)))
