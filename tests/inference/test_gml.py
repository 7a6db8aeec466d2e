"""The published algorithm, and the priors that it shares with gml-laplace."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

import napari_gml
from napari_gml._utils.progress import silent
from napari_gml.inference import mixture
from napari_gml.inference.methods import gml
from napari_gml.inference.priors import LinkPrior, StrengthPrior, TypePrior
from napari_gml.model.activity import Activity
from napari_gml.settings import InferenceSettings
from napari_gml.simulation import random_ising, sample_ising
from tests.inference.cultures import public


@pytest.fixture(scope="module")
def synthetic():
    couplings, fields, _, positions = random_ising(seed=0)
    return sample_ising(couplings, fields, 3000), positions


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_synthetic_case(seed):
    couplings, fields, _, positions = random_ising(seed=seed)
    raster, pairs = sample_ising(couplings, fields, 3000, seed), ~np.eye(50, dtype=bool)
    fits = {
        method: napari_gml.infer(raster, positions_um=positions, method=method)
        for method in ("gml", "map", "mle", "nmf", "gml-laplace")
    }
    errors = {name: np.std((fit.couplings - couplings)[pairs]) for name, fit in fits.items()}
    assert errors["gml"] < errors["map"] < errors["mle"] < errors["nmf"]
    for name in ("gml", "gml-laplace"):
        calls = np.sign(fits[name].couplings) * fits[name].links
        assert (calls == np.sign(couplings))[pairs].mean() >= 0.998
        assert fits[name].converged
    assert np.abs(fits["gml"].fields - fields).mean() < 0.05


def test_gml_meets_the_published_figures(shared_data):
    scores = public(shared_data, "culture_striped").scores(method="gml")
    assert scores.links.tpr >= 0.54
    assert scores.links.fpr <= 0.026
    assert scores.types.accuracy >= 0.87


def test_fixed_hyperparameters_stay_fixed(synthetic):
    fixed = {
        "null_variance": 0.004,
        "decay_length": 300.0,
        "link_rate": 0.3,
        "excitatory_share": 0.7,
        "excitatory_log_mean": 0.1,
        "excitatory_log_variance": 0.05,
        "inhibitory_log_mean": 0.2,
        "inhibitory_log_variance": 0.07,
        "field_mean": 0.5,
        "field_variance": 2.0,
    }
    raster, positions = synthetic
    network = napari_gml.infer(raster, positions_um=positions, method="gml", **fixed)
    assert network.hyperparameters == pytest.approx(fixed)


def test_hyperparameters_are_learnt(synthetic):
    raster, positions = synthetic
    learnt = napari_gml.infer(raster, positions_um=positions, method="gml").hyperparameters
    assert learnt["decay_length"] == pytest.approx(250, rel=0.3)
    assert np.exp(learnt["excitatory_log_mean"]) == pytest.approx(1, rel=0.05)
    assert np.exp(learnt["inhibitory_log_mean"]) == pytest.approx(1.35, rel=0.1)


@pytest.mark.parametrize("method", ["gml", "gml-laplace"])
def test_non_convergence_is_reported(synthetic, method):
    network = napari_gml.infer(synthetic[0], method=method, max_iterations=1)
    assert not network.converged
    assert any("--max-iterations" in note for note in network.notes)


def test_the_priors_slope_agrees_with_finite_differences(synthetic):
    model = gml.NestedEM(Activity(synthetic[0]), InferenceSettings(), silent)
    posterior = model.posterior()
    links, absent = posterior.links, np.exp(posterior.log_absent)
    spreads, medians = np.sqrt(model.strengths.variances), np.exp(model.strengths.means)

    def expected_log_prior(couplings):
        sign = (couplings < 0).astype(int)
        linked = stats.lognorm.logpdf(np.abs(couplings), spreads[sign], scale=medians[sign])
        null = stats.norm.logpdf(couplings, scale=np.sqrt(model.null_variance))
        return np.choose(sign, links) * linked + absent * null

    up, down = (expected_log_prior(model.couplings + step) for step in (1e-7, -1e-7))
    np.testing.assert_allclose(model.prior_slope()[0], (down - up) / 2e-7, atol=1e-4)


def test_the_quick_inner_e_step_equals_the_full_posterior_and_keeps_given_types(synthetic):
    given = np.r_[1, -1, 1, -1, np.zeros(46, int)]
    model = gml.NestedEM(
        Activity(synthetic[0][:400], given_types=given), InferenceSettings(), silent
    )
    posterior = model.posterior()
    np.testing.assert_allclose(model.p_link, posterior.links.sum(axis=0), atol=1e-9)
    np.testing.assert_allclose(model.p_excitatory, posterior.p_excitatory, atol=1e-9)
    assert model.p_excitatory[:4].tolist() == [1, 0, 1, 0]


def test_the_link_prior_falls_with_distance_and_halves_for_each_stripe():
    activity = Activity(
        np.zeros((1, 4), bool),
        positions_um=np.array([[0, 0], [0, 100], [0, 100], [0, 100.0]]),
        modules=np.array([0, 0, 2, -1]),
    )
    prior = LinkPrior(activity, InferenceSettings(link_rate=0.8, decay_length=50))
    np.testing.assert_allclose(prior.chances()[0, 1:], 0.8 * np.exp(-2) * np.array([1, 0.25, 1]))


def test_the_posterior_agrees_with_enumeration():
    rng = np.random.default_rng(0)
    ratios, chances = rng.lognormal(0, 2, (2, 4, 4)), rng.uniform(0.05, 0.5, (4, 4))
    posterior = TypePrior(InferenceSettings(excitatory_share=0.7)).posterior(
        np.log(ratios), chances
    )
    total, excitatory, linked = 0, 0, np.zeros(3)
    for kind, links in product((0, 1), product((0, 1), repeat=3)):  # the outputs of cell 0
        terms = np.where(links, chances[1:, 0] * ratios[kind, 1:, 0], 1 - chances[1:, 0])
        weight = (0.7, 0.3)[kind] * terms.prod()
        total, excitatory = total + weight, excitatory + weight * (kind == 0)
        linked += weight * np.array(links)
    assert posterior.p_excitatory[0] == pytest.approx(excitatory / total)
    np.testing.assert_allclose(posterior.links.sum(axis=0)[1:, 0], linked / total)


@pytest.mark.parametrize("estimate", [-0.6, 0.0, 0.3, 0.8])
def test_integrating_a_coupling_agrees_with_quadrature(estimate):
    strengths = StrengthPrior(np.array([0.5, 0.5]), InferenceSettings())
    one = np.ones((1, 1, 1))
    estimates = mixture.Estimates(estimate * one, 0.04 * one, 0 * one)
    slab = mixture.Slab.of(strengths, mixture.UnseenCells())
    log_ratio, mean = mixture.integrated(estimates, slab)[:2, :, 0, 0]
    side = int(estimate < 0)

    def moment(power):
        prior = stats.lognorm(np.sqrt(strengths.variances[0]), scale=0.5)
        likelihood = stats.norm(abs(estimate), 0.2)
        return integrate.quad(lambda j: j**power * prior.pdf(j) * likelihood.pdf(j), 0, 5)[0]

    expected = np.log(moment(0) / stats.norm.pdf(estimate, 0, 0.2))
    assert log_ratio[side] == pytest.approx(expected, abs=0.1)
    assert abs(mean[side]) == pytest.approx(moment(1) / moment(0), rel=0.05)


def test_a_drive_that_all_cells_share_does_not_link_every_pair():
    rng = np.random.default_rng(0)
    drive = np.repeat(rng.choice([0.02, 0.15], 4000), 25)
    raster = rng.random((len(drive), 20)) < drive[:, None]
    assert napari_gml.infer(raster, method="gml").links.mean() < 0.05
    forced = napari_gml.infer(raster, method="gml", null_variance=1e-4)
    assert any("Most pairs are called links" in note for note in forced.notes)
