"""The mixture that all forms share, on estimates drawn from its own model."""

import numpy as np
import pytest
from scipy.special import expit

from napari_gml._utils.progress import silent
from napari_gml.inference.mixture import Estimates, Evidence, Mixture
from napari_gml.model.activity import Activity
from napari_gml.settings import InferenceSettings

SHAPE = (150, 150)


class Drawn(Evidence):
    first_strengths, min_strengths, tolerance = np.ones(2), np.full(2, 0.3), 0.001

    def __init__(self, couplings, error, efficacy):
        values = couplings + np.random.default_rng(1).normal(0, error, SHAPE)
        self.drawn = Estimates(values[None], np.full((1, *SHAPE), error**2), np.zeros((1, *SHAPE)))
        self.activity, self.efficacy = Activity(np.zeros((1, SHAPE[0]), bool)), efficacy

    def estimates(self, sources, mixture):
        return self.drawn.of_sources(sources)

    def efficacies(self, couplings):
        return np.full(SHAPE, self.efficacy)


def network(unseen_share):
    rng, distinct = np.random.default_rng(0), ~np.eye(SHAPE[0], dtype=bool)
    linked = (rng.random(SHAPE) < 0.05) & distinct
    unseen = (rng.random(SHAPE) < unseen_share) * rng.lognormal(np.log(0.3), 0.55, SHAPE)
    return linked, np.where(linked, rng.lognormal(0, 0.35, SHAPE), unseen * distinct)


def false_and_stated(mixture, linked):
    listed = mixture.link_score > 0
    return np.sum(listed & ~linked), np.sum(expit(-mixture.link_score[listed]))


@pytest.mark.parametrize("share", [0.0, 0.1])
def test_unseen_cells_are_counted_and_the_stated_false_links_hold(share):
    linked, couplings = network(share)
    mixture = Mixture(Drawn(couplings, 0.1, 0.3), InferenceSettings()).fit(silent)
    assert mixture.hyperparameters["unseen_share"] == pytest.approx(share, abs=0.01)
    false, stated = false_and_stated(mixture, linked)
    assert false == pytest.approx(stated, abs=0.03 * linked.sum())
    assert np.mean(mixture.link_score[linked] > 0) > 0.75


def test_without_that_term_the_same_links_would_be_too_sure():
    linked, couplings = network(0.1)
    mixture = Mixture(Drawn(couplings, 0.1, 0.0), InferenceSettings()).fit(silent)
    false, stated = false_and_stated(mixture, linked)
    assert false > 3 * stated


def test_evidence_that_says_nothing_leaves_the_spread_of_strengths_as_it_was():
    evidence = Drawn(np.zeros(SHAPE), 1e3, 0.0)
    evidence.tolerance = 0.0
    learnt = Mixture(evidence, InferenceSettings(max_iterations=30)).fit(silent).hyperparameters
    assert learnt["excitatory_log_variance"] == pytest.approx(0.15, rel=0.01)
