from dataclasses import replace

import numpy as np
import pytest

from napari_gml.figures.edges import EdgeFilter, select_edges, shown_sentence
from napari_gml.figures.style import link_keys
from napari_gml.io.result_tables import edge_table, neuron_table
from napari_gml.model.activity import Activity
from napari_gml.model.counts import inputs_of, link_counts, outputs_of, type_counts, typical_events
from tests.export import examples


def test_counts_are_those_of_the_tables():
    analysis = examples.movie_analysis()
    network, links, cells = analysis.network, edge_table(analysis), neuron_table(analysis)
    assert str(link_counts(network)) == "6 links, 2 of unknown direction"
    assert (len(links), (~links.directed).sum()) == (6, 2)
    assert [len(inputs_of(network, cell)) for cell in range(5)] == cells.in_degree.tolist()
    assert [len(outputs_of(network, cell)) for cell in range(5)] == cells.out_degree.tolist()
    assert [(key.label, key.links) for key in link_keys(network)] == [
        ("Excitatory link", 2),
        ("Inhibitory link", 2),
        ("Positive, direction unknown", 2),
    ]


def test_a_cells_links_of_unknown_direction_count_and_are_named():
    inputs = inputs_of(examples.network(), 3)
    assert (inputs.cells.tolist(), inputs.couplings.tolist()) == ([4, 2], [0.3, -0.2])
    assert str(inputs) == "2, 1 of unknown direction"
    assert str(outputs_of(examples.network(), 3)) == "1, of unknown direction"


@pytest.mark.parametrize(
    ("wanted", "lines", "sentence"),
    [
        ({}, 5, "6 of 6 links shown."),
        ({"strongest": 5}, 4, "5 of 6 links shown (the strongest)."),
        ({"sign": 1, "strongest": 3}, 3, "3 of 6 links shown (positive; the strongest of these)."),
        ({"cell": 3}, 2, "3 of 6 links shown (to or from cell 007)."),
    ],
)
def test_a_filter_counts_links_and_not_lines(wanted, lines, sentence):
    analysis, wanted = examples.movie_analysis(), EdgeFilter(**wanted)
    edges = select_edges(analysis, wanted)
    assert (len(edges), shown_sentence(analysis, edges, wanted)) == (lines, sentence)


def test_given_types_are_counted_apart():
    network = replace(examples.network(), types_given=np.array([1, 0, 1, 0, 0], bool))
    assert [type_counts(network, code) for code in (1, -1, 0)] == [(2, 1), (0, 1), (1, 0)]


def test_typical_events_are_the_same_with_and_without_silent_and_excluded_cells():
    raster = np.arange(50)[:, None] < np.array([0, 0, 7, 8, 12, 40])
    activity = Activity(raster, included=np.arange(6) < 5)
    assert typical_events(activity) == typical_events(activity.of_cells(np.arange(2, 5))) == 8
