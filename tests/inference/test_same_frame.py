"""The numerics of the same-frame form, against plain references."""

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import multivariate_normal

from napari_gml._utils.progress import silent
from napari_gml.activity.raster import activity_of
from napari_gml.inference import fit_network
from napari_gml.inference.methods.gml_laplace.same_frame import cofiring, em
from napari_gml.inference.methods.gml_laplace.same_frame.series import Series
from napari_gml.validation.truth import score
from tests.inference.cultures import analysed, grown


def test_a_pairs_integral_equals_the_sum_over_its_gaussians():
    means = np.array([0, 0.05, 0.08, 0.12, 0.2, -0.02, -0.05])
    widths, ratio, gain, odds = (means / 4) ** 2, 0.3, 1.2, np.array([0.2, 0.05])
    observed, noise = np.array([0.13, 0.02]), np.diag([0.03, 0.02]) ** 2
    own, back = gain * np.array([1, ratio]), np.array([1, -ratio]) / gain
    reverse = np.append(1, em._NODE_SHARES * odds[em._NODE_SIGNS])

    def likelihood(mean, width):
        return sum(
            share
            * multivariate_normal.pdf(
                observed,
                mean * own + other * back,
                noise + width * np.outer(own, own) + spread * np.outer(back, back),
            )
            for share, other, spread in zip(reverse, means, widths, strict=True)
        )

    x = np.linspace(-0.05, 0.45, 201)
    prior = sum(
        share * multivariate_normal.pdf(x, mean, width)
        for share, mean, width in zip(em._NODE_SHARES[:4], means[1:], widths[1:], strict=False)
    )
    posterior = prior * [likelihood(value, 0) for value in x] * (x[1] - x[0])
    data = np.array([observed[0], noise[0, 0], observed[1], noise[1, 1], gain, *odds])
    found = em.integrate(data[:, None, None], ratio, means, widths)[:, 0, 0, 0]
    assert found[0] == pytest.approx(np.log(posterior.sum() / likelihood(0, 0)), abs=1e-3)
    assert found[1] == pytest.approx(posterior @ x / posterior.sum(), rel=1e-3)


def test_cofiring_is_the_weighted_partial_correlation_in_bands_of_any_size(monkeypatch):
    rng = np.random.default_rng(0)
    events = (rng.random((1280, 7)) < 0.05).astype(np.float32)
    events[1:, 1] += events[:-1, 0]
    events[:, 3] += events[:, 2]
    series = Series(
        sparse.csr_array(events), sparse.csr_array((1280, 0)), np.ones(1280, bool), 0.02
    )
    weights = 1 / (1 + events.sum() / 1280 + events.sum(axis=1))
    scatter = np.eye(7)
    for part, weight in zip(np.split(events, 10), np.split(weights, 10), strict=True):
        scatter += np.cov(part.T, aweights=weight, ddof=0) * weight.sum()
    precision = np.linalg.inv(scatter)
    expected = np.eye(7) - precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))

    whole = cofiring.measure_cofiring(series, silent)
    monkeypatch.setattr(cofiring, "_ROWS_PER_TASK", 3)
    banded = cofiring.measure_cofiring(series, silent)

    np.testing.assert_allclose(whole.together, expected, atol=1e-5)
    assert whole.lead[1, 0] == -whole.lead[0, 1] > 5 * np.sqrt(whole.lead_variance[1, 0])
    for name, values in vars(whole).items():
        np.testing.assert_allclose(getattr(banded, name), values, atol=1e-5)


def test_priors_learnt_on_a_sample_of_the_cells_serve_all_of_them(monkeypatch):
    known = grown(80, seed=3, duration_s=300.0)
    analysis = analysed(known.table(33))
    monkeypatch.setattr(em, "_MAX_LEARNING_CELLS", 50)
    network = fit_network(activity_of(analysis, analysis.bin_s), analysis.settings.inference)
    found, whole = (score(n, known.truth).links.curves for n in (network, analysis.network))
    assert found.average_precision == pytest.approx(whole.average_precision, rel=0.1)
    assert not np.array_equal(network.link_score, analysis.network.link_score)
