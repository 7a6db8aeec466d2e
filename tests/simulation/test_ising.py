import numpy as np
import pytest

from napari_gml.simulation import random_ising, sample_ising


def test_the_synthetic_network_is_the_papers():
    couplings, _, types, positions = random_ising(seed=3)
    assert (couplings != 0).sum() == 147 and not couplings.diagonal().any()
    assert (types > 0).sum() == 40 and (couplings * types >= 0).all()
    assert couplings[couplings > 0].mean() == pytest.approx(1, abs=0.05)
    assert couplings[couplings < 0].mean() == pytest.approx(-1.35, abs=0.08)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    assert distances[couplings != 0].mean() < 0.75 * distances.mean()


def test_transitions_have_the_models_probabilities():
    couplings, fields = np.array([[-0.3, 0.0], [0.8, 0.1]]), np.array([-0.2, 0.3])
    raster = sample_ising(couplings, fields, 100_001, seed=1)
    assert raster.shape == (100_001, 2)
    spins = 2.0 * raster - 1
    for state in np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]):
        following = spins[1:][(spins[:-1] == state).all(axis=1)]
        expected = np.tanh(fields + couplings @ state)
        np.testing.assert_allclose(following.mean(axis=0), expected, atol=0.025)
