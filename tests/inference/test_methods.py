"""What all methods share, and the simple ones against their definitions."""

from collections import Counter

import numpy as np
import pytest
from scipy import sparse

import napari_gml
from napari_gml.errors import Cancelled, InputError
from napari_gml.inference import fit_network
from napari_gml.inference.calls import called_links
from napari_gml.inference.methods.gte import transfer_entropy
from napari_gml.inference.methods.partial_correlation import partial_correlation
from napari_gml.model.activity import Activity
from napari_gml.model.network import UNDETERMINED
from napari_gml.settings import METHODS, InferenceSettings


@pytest.fixture(scope="module")
def driven():
    """Twelve cells, of which 2 drives 5."""
    rng = np.random.default_rng(0)
    raster = rng.random((5000, 12)) < 0.05
    raster[1:, 5] |= raster[:-1, 2] & (rng.random(4999) < 0.6)
    return raster


@pytest.mark.parametrize("method", METHODS)
def test_the_row_is_the_target_and_idle_cells_stay_listed(driven, method):
    raster = driven.copy()
    raster[:, 0], raster[:, 11] = False, True
    network = napari_gml.infer(raster, method=method)
    assert network.link_score[5, 2] == network.link_score.max()
    assert network.links[5, 2] and network.couplings[5, 2] > 0
    assert network.directed[5, 2] == (method != "partial-correlation")
    if method != "gml-same-frame":  # which cannot rule out a link back for so long a delay
        assert network.links[2, 5] != network.directed[5, 2]
    assert (network.method == "gml-laplace") == (method in ("gml-laplace", "gml-correlogram"))
    assert not network.links.diagonal().any()
    assert not network.links[[0, 11]].any() and not network.links[:, [0, 11]].any()
    assert list(network.cell_types[[0, 11]]) == [UNDETERMINED] * 2
    assert any("silent or always on (2)" in note for note in network.notes)


@pytest.mark.parametrize("method", METHODS)
def test_tiny_and_degenerate_rasters_give_finite_results(method):
    rng = np.random.default_rng(0)
    for trial in range(12):
        shape = (rng.integers(25, 200), rng.integers(2, 14))
        raster = rng.random(shape) < rng.choice([0.005, 0.1, 0.95])
        raster[rng.choice([0, 7, -1]), :2], raster[9, :2] = True, False
        if trial % 3 == 0:
            raster[:] = raster[:, :1]  # twins
        positions = rng.integers(0, 2, (shape[1], 2)) * (trial % 2)
        bin_ms = [None, 3, 100][trial % 3 - trial // 6]
        network = napari_gml.infer(raster, positions_um=positions, method=method, bin_ms=bin_ms)
        for name in ("couplings", "fields", "link_score", "estimates", "standard_errors"):
            assert np.isfinite(getattr(network, name)).all(), (trial, name)
        for chances in (network.link_probability, network.p_excitatory):
            assert ((chances >= 0) & (chances <= 1)).all()


@pytest.mark.parametrize("method", METHODS)
def test_cancelling_stops_every_method(driven, method):
    def cancel(label, fraction):
        if label != "Choosing the model's terms":
            raise Cancelled

    with pytest.raises(Cancelled):
        fit_network(Activity(driven), InferenceSettings(method=method), cancel)


def test_nmf_is_the_mean_field_formula(driven):
    spins = 2.0 * driven - 1
    now, before = spins[1:] - spins[1:].mean(axis=0), spins[:-1] - spins[:-1].mean(axis=0)
    expected = np.linalg.lstsq(before, now)[0].T / (1 - spins[1:].mean(axis=0) ** 2)[:, None]
    np.testing.assert_allclose(
        napari_gml.infer(driven, method="nmf").couplings, expected, atol=1e-5
    )


def test_transfer_entropy_agrees_with_counting(driven):
    used = np.random.default_rng(1).random(len(driven)) < 0.7
    used[:2] = False
    entropy = transfer_entropy(sparse.csr_array(driven).astype(float), used)
    for target, source in [(5, 2), (2, 5), (1, 3)]:
        y, x = driven[:, target], driven[:, source]
        rows = [(y[t], (y[t - 1], y[t - 2]), (x[t], x[t - 1])) for t in np.flatnonzero(used)]

        def bits(*columns, rows=rows):
            counts = Counter(tuple(row[c] for c in columns) for row in rows)
            shares = np.array(list(counts.values())) / len(rows)
            return -shares @ np.log2(shares)

        expected = bits(0, 1) - bits(1) - bits(0, 1, 2) + bits(1, 2)
        assert entropy[target, source] == pytest.approx(expected, abs=1e-10)


def test_partial_correlation_is_the_correlation_of_residuals(driven):
    rises = driven[1:] + 1.0 * driven[:-1]
    scaled = rises / (1 + rises.sum(axis=1, keepdims=True))
    others = np.c_[np.delete(scaled, [2, 5], axis=1), np.ones(len(scaled))]
    residuals = scaled[:, [2, 5]] - others @ np.linalg.lstsq(others, scaled[:, [2, 5]])[0]
    found = partial_correlation(sparse.csr_array(rises))[5, 2]
    assert found == pytest.approx(np.corrcoef(residuals.T)[0, 1], abs=1e-5)


def test_the_fdr_cut_keeps_the_expected_share_of_false_links():
    probability = np.array([[0, 0.99, 0.6], [0.97, 0, 0.1], [0.9, 0.2, 0]])
    for fdr, count in [(0.005, 0), (0.03, 2), (0.05, 3), (0.2, 4), (0.3, 5)]:
        assert called_links(probability, fdr).sum() == count


def test_too_little_data_gives_a_warning(driven):
    assert any("Too little data" in note for note in napari_gml.infer(driven[:100]).notes)
    assert not any("Too little data" in note for note in napari_gml.infer(driven).notes)


@pytest.mark.parametrize(
    ("raster", "options", "message"),
    [
        (np.zeros((100, 5), bool), {}, "No events"),
        (np.ones((100, 5), bool), {}, "always on"),
        (np.eye(5, dtype=bool), {}, "Too few frames"),
        (np.ones((100, 1), bool), {}, "at least 2 cells"),
        (np.zeros((30, 5001), bool), {}, "at most 5,000"),
        (np.zeros(100), {}, "bins × neurons"),
        (np.full((100, 3), np.nan), {}, "NaN"),
        (np.eye(50), {"positions_um": np.zeros((3, 2))}, r"must be \(50, 2\)"),
        (np.eye(50), {"modules": [1, 2]}, r"must be \(50,\)"),
        (np.eye(50), {"method": "gmll"}, "one of gml-laplace"),
        (np.eye(50), {"fdrr": 0.1}, "Did you mean 'fdr'"),
        (np.eye(50), {"fps": 10}, "fps cannot apply"),
    ],
)
def test_bad_input_names_its_cause(raster, options, message):
    with pytest.raises(InputError, match=message):
        napari_gml.infer(raster, **options)
