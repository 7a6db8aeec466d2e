from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from napari_gml.errors import InputError
from napari_gml.figures import style
from napari_gml.figures.edges import EdgeFilter, edge_strokes, select_edges
from napari_gml.figures.layout import cell_positions, cell_size, module_order, module_spans
from napari_gml.model.recording import Cells
from tests.export import examples
from tests.export.examples import IDS, POSITIONS


def pairs(edges):
    return list(zip(edges.sources.tolist(), edges.targets.tolist(), strict=True))


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ({}, [(0, 1), (2, 0), (1, 0), (3, 4), (2, 3)]),
        ({"strongest": 2}, [(0, 1), (2, 0)]),
        ({"strongest": 0}, []),
        ({"min_probability": 0.95}, [(0, 1), (2, 0)]),
        ({"min_strength": 0.5}, [(0, 1), (2, 0), (1, 0)]),
        ({"sign": -1}, [(2, 0), (2, 3)]),
        ({"sign": -1, "strongest": 1}, [(2, 0)]),
        ({"min_length": 100}, [(0, 1), (1, 0)]),  # 40 px of 2.5 µm
        ({"max_length": 50}, [(2, 0), (3, 4)]),
        ({"module": "<i>2"}, [(0, 1), (1, 0), (3, 4), (2, 3)]),
        ({"within_modules": True}, [(2, 0)]),
        ({"within_modules": False}, [(0, 1), (1, 0), (2, 3)]),
        ({"cell": 3}, [(3, 4), (2, 3)]),
    ],
)
def test_filters(wanted, expected):
    edges = select_edges(examples.movie_analysis(), EdgeFilter(**wanted))
    assert pairs(edges) == expected
    assert (edges.total, edges.top_strength) == (6, 0.9)


def test_the_strongest_show_by_default():
    analysis = examples.large_analysis()
    edges = select_edges(analysis)
    strengths = np.sort(np.abs(analysis.network.couplings[analysis.network.links]))
    assert edges.total == 20_000
    np.testing.assert_array_equal(np.abs(edges.couplings), strengths[::-1][:100])


def test_a_length_filter_hides_nothing_in_a_graph_layout():
    assert len(select_edges(examples.spike_analysis(), EdgeFilter(min_length=5))) == 5


def test_no_network_is_named():
    with pytest.raises(InputError, match="no network"):
        select_edges(examples.extracted_analysis())


def test_strokes_show_direction_sign_and_strength():
    analysis = examples.movie_analysis()
    edges, size = select_edges(analysis), cell_size(analysis)
    strokes = edge_strokes(analysis, edges)
    for path, source, target in zip(strokes.paths, edges.sources, edges.targets, strict=True):
        assert np.linalg.norm(path[0] - POSITIONS[source]) < size
        assert np.linalg.norm(path[-1] - POSITIONS[target]) < size
        assert (np.linalg.norm(path[1:] - POSITIONS[target], axis=1) < 2 * size).all()
    assert [len(path) for path in strokes.paths] == [5, 5, 5, 2, 5]
    expected = [style.RED, style.BLUE, style.RED, style.UNDIRECTED_COLORS[1], style.BLUE]
    np.testing.assert_array_equal(strokes.colors, expected)
    np.testing.assert_allclose(strokes.widths / size, [0.32, 0.15, 0.15, 0.06, 0.06])


def test_a_filter_does_not_change_the_width_of_a_link():
    analysis = examples.movie_analysis()
    every = edge_strokes(analysis, select_edges(analysis))
    some = edge_strokes(analysis, select_edges(analysis, EdgeFilter(sign=-1)))
    np.testing.assert_array_equal(some.widths, every.widths[[1, 4]])


def test_opposite_arrows_lie_side_by_side():
    analysis = examples.movie_analysis()
    strokes = edge_strokes(analysis, select_edges(analysis))
    there, back = strokes.paths[0], strokes.paths[2]  # both level, between cells 0 and 1
    assert abs(there[0, 0] - back[0, 0]) > strokes.widths[0] + strokes.widths[2]


def test_cells_at_one_place_still_get_a_path():
    analysis = replace(examples.spike_analysis(), cells=Cells(IDS, np.zeros((5, 2))))
    for path in edge_strokes(analysis, select_edges(analysis)).paths:
        assert np.linalg.norm(path[1] - path[0]) > 0


def test_transfer_entropy_has_no_sign():
    analysis = replace(examples.movie_analysis(), network=examples.network(method="gte"))
    edges = select_edges(analysis)
    assert (edge_strokes(analysis, edges).colors[edges.directed] == style.GREEN).all()


def test_types_differ_in_symbol_and_for_readers_blind_to_red_and_green():
    looks = style.cell_looks(examples.movie_analysis())
    assert len(set(looks.symbols[1:4])) == 3
    red, green, blue = looks.faces[1:4, :3].T
    assert pdist(np.column_stack([(red + green) / 2, blue])).min() > 0.4


def test_a_graph_layout_keeps_linked_cells_together_and_hides_none():
    groups = range(8), range(8, 16)
    links = [(a, b, 0.5, 0.9, True) for cells in groups for a in cells for b in cells if a != b]
    analysis = replace(
        examples.spike_analysis(),
        cells=Cells(tuple("abcdefghijklmnopqr")),
        network=examples.network(18, links, types=np.ones(18, int)),
    )
    positions = cell_positions(analysis)
    assert pdist(positions).min() > 2 * cell_size(analysis)
    assert pdist(positions[:8]).mean() < 0.8 * cdist(positions[:8], positions[8:16]).mean()
    again = replace(analysis, network=replace(analysis.network))
    np.testing.assert_array_equal(cell_positions(again), positions)


def test_a_cell_of_unknown_position_goes_below_the_others():
    given = POSITIONS.copy()
    given[1] = np.nan
    positions = cell_positions(replace(examples.spike_analysis(), cells=Cells(IDS, given)))
    np.testing.assert_array_equal(np.delete(positions, 1, 0), np.delete(POSITIONS, 1, 0))
    assert positions[1, 0] > POSITIONS[:, 0].max()


def test_modules_are_in_counting_order_with_unassigned_cells_last():
    cells = examples.movie_analysis().cells
    assert module_order(cells).tolist() == [1, 3, 0, 2, 4]
    assert module_spans(cells) == [("<i>2", 0, 2), ("<i>10", 2, 4)]
