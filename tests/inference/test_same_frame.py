"""The numerics of the same-frame form, against plain references."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import multivariate_normal, norm

from napari_gml._utils.progress import silent
from napari_gml.activity.raster import activity_of
from napari_gml.inference import fit_network
from napari_gml.inference.methods.gml_same_frame import cofiring, fit
from napari_gml.inference.methods.gml_same_frame.evidence import SameFrameEvidence
from napari_gml.inference.methods.gml_same_frame.null import LEAD_PER_STEP, PairNull, PairStatistics
from napari_gml.inference.methods.gml_same_frame.order import shows_order
from napari_gml.inference.methods.gml_same_frame.series import Series
from napari_gml.inference.mixture import NODE_SHARES, Slab, integrated
from napari_gml.inference.priors import StrengthPrior
from napari_gml.inference.unseen import UnseenCells
from napari_gml.model.activity import Activity
from napari_gml.settings import InferenceSettings
from napari_gml.validation.truth import score
from tests.inference.cultures import analysed, grown


@pytest.mark.parametrize("lead", [0.03, 0.0, -0.03])
def test_a_pairs_likelihood_ratio_is_the_integral_over_both_couplings(lead):
    ratio, odds, spreads, ones = 0.3, np.array([0.2, 0.05]), np.array([1, 1.2]), np.ones((2, 2))
    noise = np.diag([0.03, 0.02]) ** 2
    leads = lead * np.array([[0, -1], [1, 0]])
    measured = cofiring.CoFiring(
        0.13 * ones, noise[0, 0] * ones, leads, noise[1, 1] * ones, spreads, 0
    )
    pairs = PairStatistics(measured, 0 * ones, ones, np.zeros(2), tuple(np.diag(noise)))
    evidence = SameFrameEvidence(None, pairs, PairNull(ratio, ratio))
    slab = Slab.of(StrengthPrior(np.array([0.1, 0.03]), InferenceSettings()), UnseenCells())
    state = SimpleNamespace(couplings=0 * ones, odds=odds[:, None, None] * ones, slab=slab)
    evidence.before_e_step(state)
    found = integrated(evidence.estimates(slice(None), state), slab)[:, 0, 1, 0]

    x = np.linspace(-0.15, 0.45, 301)
    densities = norm.pdf(x[:, None, None], slab.means[:2], np.sqrt(slab.variances[:2]))
    priors = 0.002 * (densities * NODE_SHARES).sum(axis=2)
    back = priors @ odds + (np.abs(x) < 1e-9)
    noise[1, 1] += (0.4 * ratio) ** 2 * (0.13**2 - noise[0, 0])  # for the spread of delays
    means = 1.2 * x[:, None, None] * [1, ratio] + x[:, None] / 1.2 * [1, -ratio]
    likelihood = multivariate_normal.pdf([0.13, lead] - means, cov=noise) @ back
    posterior = priors[:, 0] * likelihood
    assert found[0] == pytest.approx(np.log(posterior.sum() / likelihood[75]), abs=0.1)
    assert found[1] == pytest.approx(posterior @ x / posterior.sum(), rel=0.03)


@pytest.mark.parametrize("synapses", [False, True])
def test_only_leads_that_no_clocks_explain_show_an_order(synapses):
    rng, shape = np.random.default_rng(0), (50, 50)
    linked = np.triu(rng.random(shape) < 0.2, 1) * 0.1
    noise, signs = np.triu(rng.normal(0, 0.01, shape), 1), rng.choice([-1, 1], shape)
    together, clocks = linked + linked.T, rng.normal(0, 0.5, 50)
    lead = noise + 0.2 * synapses * signs * linked
    lead = lead - lead.T + LEAD_PER_STEP * together * (clocks[:, None] - clocks)
    variances = np.full(shape, 1e-4)
    measured = cofiring.CoFiring(together, variances, lead, variances, *np.ones((2, 50)))
    pairs = PairStatistics.of(measured, np.ones(shape), np.zeros(50))
    assert shows_order(pairs, PairNull(0.2, 0.2), np.ones(50, bool)) == synapses


@pytest.mark.parametrize("tiles", [False, True])
def test_traces_with_no_single_transients_are_not_linked_to_each_other(tiles):
    raster = np.random.default_rng(0).random((2000, 4)) < 0.02
    activity = Activity(raster, 0.1, rates_only=np.array([True, True, False, False]), tiles=tiles)
    pairs, reasons = fit.withheld_pairs(activity, np.full(4, 40.0))
    assert pairs[0, 1] and not pairs[2, 3]
    assert pairs[0, 2] == tiles == ("neuropil" in reasons[0])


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
    monkeypatch.setattr(fit, "_MAX_LEARNING_CELLS", 50)
    network = fit_network(activity_of(analysis, analysis.bin_s), analysis.settings.inference)
    found, whole = (score(n, known.truth).links.curves for n in (network, analysis.network))
    assert found.average_precision == pytest.approx(whole.average_precision, rel=0.1)
    assert not np.array_equal(network.link_score, analysis.network.link_score)
