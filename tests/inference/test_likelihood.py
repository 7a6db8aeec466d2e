"""The solver against scikit-learn, finite differences and dense algebra."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import napari_gml
from napari_gml.inference.methods.mle import RIDGE
from napari_gml.inference.solver import kernels, lanes
from napari_gml.inference.solver.cholesky import inverse_factor
from napari_gml.inference.solver.design import Design, delayed
from napari_gml.inference.solver.lanes import LANES
from napari_gml.inference.solver.logistic import Penalty, regress
from napari_gml.model.activity import Activity
from napari_gml.simulation import random_ising, sample_ising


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


def test_gradient_and_hessian_agree_with_finite_differences():
    rng = np.random.default_rng(0)
    inputs = sparse.random_array((60, 7), density=0.4, rng=rng, format="csr")
    inputs.sort_indices()
    design = Design(inputs, None, None)
    matrix = design.matrix
    trials, variances = rng.integers(0, 4, 60).astype(float), np.empty((60, LANES))
    weights = rng.normal(size=(7, LANES))

    def at(weights):
        return kernels.likelihood(*matrix, trials, weights, variances)

    nudges = 1e-5 * np.eye(7)[:, :, None]
    slopes = np.array([(at(weights + n)[0] - at(weights - n)[0]) / 2e-5 for n in nudges])
    curvatures = np.array([(at(weights + n)[1] - at(weights - n)[1]) / 2e-5 for n in nudges])
    loss, gradient, diagonal = at(weights)
    log_odds = inputs @ weights
    np.testing.assert_allclose(loss, trials @ np.logaddexp(0, log_odds), rtol=1e-11)
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    np.testing.assert_allclose(diagonal, curvatures[range(7), range(7)], atol=1e-6)
    packed = kernels.hessian(*matrix, design.by_column, variances, 7)
    np.testing.assert_allclose(packed, curvatures[np.tril_indices(7)], atol=1e-6)
    product = kernels.hessian_product(*matrix, variances, weights)
    np.testing.assert_allclose(product, np.einsum("abl,bl->al", curvatures, weights), atol=1e-5)


def test_invalid_bins_and_priors_against_a_dense_fit():
    raster = ising_raster(-1.2, cells=6, steps=1500)
    valid = np.ones(len(raster), bool)
    valid[400:450] = False
    activity = Activity(raster, valid=valid)
    design = Design.kinetic_ising(activity)
    tie = np.arange(7.0) / 7
    fit = regress(design, Penalty(np.full(7, 2.0), 0.1, tie, -1.0, 5.0), tolerance=1e-12)

    events = raster * valid[:, None]
    inputs = np.c_[np.roll(events, 1, 0), np.ones(len(raster))]
    for target, weights in enumerate(fit.weights):
        used = valid & np.roll(valid, 1) & (np.arange(1500) >= 1)
        x, chance = inputs[used], expit(inputs[used] @ weights)
        gradient = x.T @ (chance - raster[used, target]) + 2 * (weights - 0.1)
        assert np.abs(gradient + 5 * tie * (tie @ weights + 1)).max() < 1e-6
        hessian = (x.T * chance * (1 - chance)) @ x + 2 * np.eye(7) + 5 * np.outer(tie, tie)
        np.testing.assert_allclose(fit.variances[target], np.diag(np.linalg.inv(hessian)))


@pytest.mark.parametrize("lag", [-30, -2, 0, 3, 30])
def test_delayed_shifts_rows_and_pads_with_silence(lag):
    dense = np.random.default_rng(0).random((20, 3)) < 0.4
    expected = np.pad(dense, ((30, 30), (0, 0)))[30 - lag : 50 - lag]
    np.testing.assert_array_equal(delayed(sparse.csr_array(dense), lag).toarray(), expected)


_WITHOUT_INTERNALS = """
import numba.extending
numba.njit(lambda: 0)()  # numba loads the parts of itself that it needs
numba.extending.intrinsic = lambda function: None  # so lanes imports, but fails to compile
from napari_gml.inference.solver import lanes
from tests.inference import test_likelihood
assert not lanes.VECTORISED
test_likelihood.test_gradient_and_hessian_agree_with_finite_differences()
"""


def test_plain_loops_stand_in_where_numbas_internals_fail(tmp_path, pytestconfig):
    assert lanes.VECTORISED, "this numba needs the slower fallback"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "0"}
    command = [sys.executable, "-c", _WITHOUT_INTERNALS]
    subprocess.run(command, env=environment, cwd=pytestconfig.rootpath, check=True)


def test_the_inverse_factor_equals_numpys():
    values = np.random.default_rng(0).normal(size=(40, 9))
    matrix, added = values.T @ values, np.arange(9.0)
    packed = matrix[np.tril_indices(9)]
    expected = np.linalg.cholesky(matrix + np.diag(0.5 * np.diag(matrix) + added)).T
    assert inverse_factor(packed, added, 1.5) == pytest.approx(np.linalg.inv(expected), abs=1e-6)
    assert inverse_factor(-packed, 0 * added, 1) is None
