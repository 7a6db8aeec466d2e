import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from napari_gml.inference.network import Activity
from napari_gml.simulation import random_ising, sample_ising
from napari_gml.validation.model import (
    BIAS,
    OWN,
    POPULATION,
    LaggedModel,
    Regressors,
    fit_logistic,
    generative_model,
    log_likelihoods,
)
from napari_gml.validation.monte_carlo import simulate
from tests.validation.networks import network_of


def test_the_logistic_fit_equals_scikit_learns_with_quiet_bins_spelt_out():
    rng = np.random.default_rng(0)
    features = rng.exponential(size=(3, 4000))
    fired = rng.random(4000) < expit(np.array([1.5, -0.5, 0]) @ features - 2)
    reference = LogisticRegression(C=10, tol=1e-10, max_iter=1000).fit(
        np.vstack([features.T, np.zeros((1000, 3))]), np.append(fired, np.zeros(1000))
    )
    fitted = fit_logistic(np.vstack([np.ones(4000), features]), fired, quiet=1000)
    np.testing.assert_allclose(fitted, [*reference.intercept_, *reference.coef_[0]], atol=2e-3)


def test_the_likelihood_is_the_papers_transition_probability_on_valid_bins():
    rng = np.random.default_rng(0)
    couplings, fields = rng.normal(0, 0.2, (5, 5)), rng.normal(-1.5, 0.2, 5)
    raster = sample_ising(couplings, fields, 500)
    valid = (np.arange(500) < 200) | (np.arange(500) >= 250)
    activity = Activity(raster, valid=valid)
    model = generative_model(activity, network_of(couplings, fields))

    spins, bins = 2.0 * raster - 1, np.r_[3:200, 253:500]
    local = fields + spins[bins - 1] @ couplings.T
    expected = (local * spins[bins] - np.log(2 * np.cosh(local))).sum(axis=1)
    regressors = Regressors(activity)
    assert len(regressors.quiet) and len(regressors.busy)
    np.testing.assert_allclose(log_likelihoods(model, regressors, np.ones(5, bool)), expected)


def test_the_simulation_is_the_kinetic_ising_model():
    couplings, fields, _, _ = random_ising(12, 0.15, seed=1)
    couplings = couplings / 2 - 0.3 * np.eye(12)
    reference = sample_ising(couplings, fields, 40_000, seed=1)
    model = generative_model(Activity(reference), network_of(couplings, fields))
    ours = simulate(model, np.ones(12, bool), 40_000, seed=2)

    def delayed(raster):
        return raster[1:].T.astype(float) @ raster[:-1] / len(raster)

    np.testing.assert_allclose(delayed(ours), delayed(reference), atol=0.02)


def test_refitting_recovers_the_gain_and_the_terms_that_a_network_does_not_keep():
    terms = np.zeros((8, 7))
    terms[:, BIAS], terms[:, OWN], terms[:, POPULATION] = -3, [-1, -0.5, 0], [0.5, 0, -0.3]
    weights = 2.0 * np.roll(np.eye(8), 1, axis=0)
    raster = simulate(LaggedModel(terms, weights, (1.0, 0.5)), np.ones(8, bool), 60_000, seed=0)
    network = network_of(weights / 10, method="gml-laplace", input_kernel=(1.0, 0.5))

    model = generative_model(Activity(raster), network)

    np.testing.assert_allclose(model.weights, weights, atol=0.15)
    assert model.terms.mean(axis=0) == pytest.approx(terms[0], abs=0.08)
