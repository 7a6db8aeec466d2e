import numpy as np
import pytest
from sklearn import metrics

from napari_gml.errors import InputError
from napari_gml.model.recording import Truth
from napari_gml.validation.truth import score
from tests.validation.networks import network_of


@pytest.mark.parametrize("decimals", [0, 1, 8])  # few decimals make ties
def test_link_scores_equal_scikit_learns(decimals):
    rng = np.random.default_rng(decimals)
    truth = rng.choice(np.array([-1, 0, 1], np.int8), (40, 40), p=[0.1, 0.75, 0.15])
    ranks = np.round(rng.normal(size=truth.shape) + 1.5 * (truth == 1), decimals)
    network = network_of((ranks > 1).astype(float), link_score=ranks)
    known = (truth >= 0) & ~np.eye(40, dtype=bool)
    true, called = truth[known], network.links[known]

    links = score(network, Truth(links=truth)).links

    assert links.tpr == pytest.approx(metrics.recall_score(true, called))
    assert links.tnr == pytest.approx(metrics.recall_score(true, called, pos_label=0))
    assert links.ppv == pytest.approx(metrics.precision_score(true, called))
    assert links.npv == pytest.approx(metrics.precision_score(true, called, pos_label=0))
    assert links.curves.auroc == pytest.approx(metrics.roc_auc_score(true, ranks[known]))
    assert links.curves.average_precision == pytest.approx(
        metrics.average_precision_score(true, ranks[known])
    )
    fpr, tpr, _ = metrics.roc_curve(true, ranks[known], drop_intermediate=False)
    np.testing.assert_allclose(links.curves.false_positive_rate, fpr)
    np.testing.assert_allclose(links.curves.true_positive_rate, tpr)
    assert links.found_at_paper_rate == tpr[fpr <= 0.026].max()


def test_undetermined_cells_are_not_right_and_are_counted_apart():
    truth = np.array([1] * 8 + [-1] * 2 + [0])
    calls = np.array([1] * 5 + [0, 0, -1] + [-1, 1] + [1])
    scores = score(network_of(np.zeros((11, 11)), cell_types=calls), Truth(cell_types=truth))

    assert (scores.links, scores.types.known, scores.types.undetermined) == (None, 10, 2)
    assert scores.types.accuracy_of_calls == 6 / 8
    np.testing.assert_allclose(
        scores.table().set_index("Measure"),
        [[5 / 8, 5 / 6, 0.8], [1 / 2, 1 / 2, 0.2], [np.nan, 0.6, np.nan], [np.nan, 0.75, 0.625]],
    )
    assert scores.lines[0] == "Types: 8 of 10 cells typed; 75.0% right among those (chance 62.5%)."


def test_given_types_are_never_scored():
    truth, calls = np.array([1, 1, -1, 1, -1]), np.array([1, 1, -1, 1, 1])
    network = network_of(np.zeros((5, 5)), cell_types=calls, types_given=np.arange(5) < 3)
    scores = score(network, Truth(cell_types=truth))
    assert (scores.types.known, scores.types.accuracy) == (2, 0.5)
    assert scores.lines[-1] == "Cells whose type was given (3) are not scored."
    assert score(network, Truth(cell_types=truth * network.types_given)).types is None


def test_a_truth_of_one_class_has_no_curve_and_no_nan_in_its_text():
    scores = score(network_of(np.zeros((4, 4))), Truth(np.zeros((4, 4), int), np.ones(4, int)))
    assert np.isnan(scores.links.curves.auroc) and np.isnan(scores.links.found_at_paper_rate)
    assert "nan" not in " ".join(scores.lines)


def test_a_truth_for_other_cells_is_refused():
    with pytest.raises(InputError, match="4 cells"):
        score(network_of(np.zeros((4, 4))), Truth(cell_types=np.ones(5, int)))
