import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from napari_gml.model.activity import Activity
from napari_gml.simulation import random_ising, sample_ising
from napari_gml.validation.model import LaggedModel, fit_logistic, generative_model
from napari_gml.validation.monte_carlo import simulate
from napari_gml.validation.regressors import BIAS, OWN, POPULATION, TERMS, Regressors
from tests.validation.networks import network_of


def test_the_logistic_fit_equals_scikit_learns():
    rng = np.random.default_rng(0)
    features = rng.exponential(size=(3, 4000))
    fired = rng.random(4000) < expit(np.array([1.5, -0.5, 0]) @ features - 2)
    repeats = rng.uniform(1, 3, 4000)
    reference = LogisticRegression(C=10, tol=1e-10, max_iter=1000).fit(features.T, fired, repeats)
    fitted = fit_logistic(np.vstack([np.ones(4000), features]), fired, repeats)
    np.testing.assert_allclose(fitted, [*reference.intercept_, *reference.coef_[0]], atol=2e-3)


@pytest.mark.parametrize(("steps", "tolerance"), [(500, 1e-9), (100_000, 0.02)])  # all; a sample
def test_the_likelihood_is_the_papers_transition_probability_on_valid_bins(steps, tolerance):
    rng = np.random.default_rng(0)
    couplings, fields = rng.normal(0, 0.2, (5, 5)), rng.normal(-1.5, 0.2, 5)
    raster = sample_ising(couplings, fields, steps)
    valid = (np.arange(steps) < 200) | (np.arange(steps) >= 250)
    activity = Activity(raster, valid=valid)
    model = generative_model(activity, network_of(couplings, fields))

    spins, bins = 2.0 * raster - 1, np.r_[6:200, 256:steps]
    local = fields + spins[bins - 1] @ couplings.T
    expected = (local * spins[bins] - np.log(2 * np.cosh(local))).sum(axis=0)
    regressors = Regressors(activity)
    found = [model.log_likelihood(regressors, cell)[1].sum() for cell in range(5)]
    np.testing.assert_allclose(found, expected, rtol=tolerance)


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
    terms = np.zeros((8, TERMS))
    terms[:, BIAS], terms[:, OWN], terms[:, POPULATION] = -3, [-1, -0.5, 0, 0.2], [0.5, 0, -0.3, 0]
    weights = 2.0 * np.roll(np.eye(8), 1, axis=0)
    raster = simulate(LaggedModel(terms, weights, (1.0, 0.5)), np.ones(8, bool), 60_000, seed=0)
    network = network_of(weights / 10, method="gml-laplace", input_kernel=(1.0, 0.5))

    model = generative_model(Activity(raster), network)

    np.testing.assert_allclose(model.weights, weights, atol=0.15)
    assert model.terms.mean(axis=0) == pytest.approx(terms[0], abs=0.08)
