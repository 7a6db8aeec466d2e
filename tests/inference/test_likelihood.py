"""The solver against scikit-learn and dense algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import napari_gml
from napari_gml.inference.methods.mle import RIDGE
from napari_gml.inference.solver import kernels
from napari_gml.inference.solver.cholesky import inverse_factor, symmetric_inverse
from napari_gml.inference.solver.design import Design, delayed
from napari_gml.inference.solver.kernels import BLOCK
from napari_gml.inference.solver.logistic import Penalty, regress
from napari_gml.inference.stimuli import response_basis
from napari_gml.model.activity import Activity
from napari_gml.model.recording import Stimuli
from napari_gml.simulation import random_ising, sample_ising
from napari_gml.validation.cell_fit import fit_cell


def ising_raster(resting, cells=20, steps=4000):
    couplings = random_ising(cells, 0.1, seed=1)[0] / 2
    return sample_ising(couplings, resting + couplings.sum(axis=1), steps, seed=1)


@pytest.mark.parametrize("resting", [-0.3, -2.0], ids=["dense", "sparse"])
def test_mle_is_scikit_learns_logistic_regression(resting):
    raster = ising_raster(resting)
    network = napari_gml.infer(raster, method="mle")
    for target in range(raster.shape[1]):
        peer = LogisticRegression(C=1 / RIDGE, solver="newton-cholesky", tol=1e-10)
        peer.fit(raster[:-1].astype(float), raster[1:, target])
        couplings = peer.coef_[0] / 4
        np.testing.assert_allclose(network.couplings[target], couplings, atol=1e-4)
        field = peer.intercept_[0] / 2 + couplings.sum()
        assert network.fields[target] == pytest.approx(field, abs=5e-4)


def test_mle_zeroes_the_gradient_of_the_likelihood_in_spins():
    raster = ising_raster(-0.3)
    network, spins = napari_gml.infer(raster, method="mle"), 2.0 * raster - 1
    residuals = spins[1:] - np.tanh(network.fields + spins[:-1] @ network.couplings.T)
    assert np.abs(residuals.T @ spins[:-1]).max() / len(raster) < 1e-4
    assert np.abs(residuals.mean(axis=0)).max() < 1e-4


def test_the_kernels_agree_with_dense_algebra():
    rng = np.random.default_rng(0)
    dense = rng.random((60, 7)) * (rng.random((60, 7)) < 0.4)
    matrix = Design(sparse.csr_array(dense), None, None, None).matrix
    trials = rng.integers(0, 4, (60, BLOCK)).astype(np.float32)
    weights, odds = rng.normal(size=(7, BLOCK)).astype(np.float32), np.empty_like(trials)
    kernels.log_odds(*matrix, weights, odds)
    chances, curvature = expit(dense @ weights), np.exp(odds)
    expected, diagonal = kernels.derivatives(*matrix, trials, curvature, 7)
    hessians = np.einsum("ra,rl,rb->abl", dense, trials * chances * (1 - chances), dense)
    np.testing.assert_allclose(expected, dense.T @ (trials * chances), rtol=1e-5)
    np.testing.assert_allclose(diagonal, hessians[range(7), range(7)], rtol=1e-5)
    product = kernels.hessian_product(*matrix, curvature, weights)
    np.testing.assert_allclose(product, np.einsum("abl,bl->al", hessians, weights), atol=1e-4)


def test_one_regression_with_responses_is_scikit_learns():
    rng = np.random.default_rng(0)
    stimuli = Stimuli(np.arange(1.0, 390, 3), np.zeros(130), np.arange(130) % 2, ("a", "b"))
    basis, features = response_basis(stimuli, 0.1, 4000), rng.normal(size=(3, 4000))
    inputs = np.column_stack([features.T, basis.toarray()])
    fired, ones = rng.random(4000) < expit(inputs @ rng.normal(size=inputs.shape[1])), np.ones(4000)
    precision = np.ones(inputs.shape[1])
    found = fit_cell(features, fired, ones, basis, 0 * precision, precision)
    peer = LogisticRegression(fit_intercept=False, tol=1e-10).fit(inputs, fired)
    np.testing.assert_allclose(found, peer.coef_[0], atol=0.01)


def test_the_response_basis_covers_each_response_once_and_pools_countless_kinds():
    onsets = np.arange(1.0, 600, 3)
    for kinds, most in ((np.arange(200) % 2, 60), (np.arange(200), 30)):
        basis = response_basis(Stimuli(onsets, 0 * onsets, kinds, ()), 0.02, 30_000)
        covered = basis.sum(axis=1)[50:].take(np.arange(199 * 150)).reshape(199, 150)
        np.testing.assert_allclose(covered[:, :50], 1, atol=1e-6)
        assert not covered[:, 70:145].any() and basis.shape[1] <= most


def test_invalid_bins_and_priors_against_a_dense_fit():
    raster = ising_raster(-1.2, cells=6, steps=1500)
    valid = np.ones(len(raster), bool)
    valid[400:450] = False
    activity = Activity(raster, valid=valid)
    design = Design.kinetic_ising(activity)
    tie = np.arange(7.0) / 7
    fit = regress(design, Penalty(np.full(7, 2.0), 0.1, tie, -1.0, 5.0))

    events = raster * valid[:, None]
    inputs = np.c_[np.roll(events, 1, 0), np.ones(len(raster))]
    for target, weights in enumerate(fit.weights):
        used = valid & np.roll(valid, 1) & (np.arange(1500) >= 1)
        x, chance = inputs[used], expit(inputs[used] @ weights)
        gradient = x.T @ (chance - raster[used, target]) + 2 * (weights - 0.1)
        assert np.abs(gradient + 5 * tie * (tie @ weights + 1)).max() < 1e-3
        hessian = (x.T * chance * (1 - chance)) @ x + 2 * np.eye(7) + 5 * np.outer(tie, tie)
        np.testing.assert_allclose(
            fit.variances[target], np.diag(np.linalg.inv(hessian)), rtol=1e-3
        )


@pytest.mark.parametrize("lag", [-30, -2, 0, 3, 30])
def test_delayed_shifts_rows_and_pads_with_silence(lag):
    dense = np.random.default_rng(0).random((20, 3)) < 0.4
    expected = np.pad(dense, ((30, 30), (0, 0)))[30 - lag : 50 - lag]
    np.testing.assert_array_equal(delayed(sparse.csr_array(dense), lag).toarray(), expected)


def test_the_inverse_factor_equals_numpys():
    values = np.random.default_rng(0).normal(size=(40, 9))
    matrix, added = values.T @ values, np.arange(9.0)
    packed = matrix[np.tril_indices(9)]
    expected = np.linalg.cholesky(matrix + np.diag(0.5 * np.diag(matrix) + added)).T
    assert inverse_factor(packed, added, 1.5) == pytest.approx(np.linalg.inv(expected), abs=1e-6)
    assert inverse_factor(-packed, 0 * added, 1) is None


def test_the_inverse_from_an_upper_triangle_is_numpys():
    matrix = np.cov(np.random.default_rng(0).random((6, 40)))
    np.testing.assert_allclose(symmetric_inverse(np.triu(matrix)), np.linalg.inv(matrix))
