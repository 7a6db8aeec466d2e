"""The default method: accuracy, honesty, and the terms that it picks."""

from dataclasses import replace

import numpy as np
import pytest

import napari_gml
from napari_gml.io.tables import read_table
from napari_gml.model.network import INHIBITORY, UNDETERMINED
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.settings import RecordingSettings
from napari_gml.simulation import fluorescence
from napari_gml.validation.truth import score
from tests.inference import peers
from tests.inference.cultures import analysed, grown, public, time_shifted


@pytest.fixture(scope="module")
def culture():
    return grown(80, stripes=2, seed=11)


@pytest.fixture(scope="module")
def from_calcium(culture):
    return analysed(culture.table(33))


def test_spike_times_of_a_fresh_culture(culture):
    analysis = analysed(culture.table())
    scores = score(analysis.network, culture.truth)
    assert scores.links.found_at_paper_rate >= 0.88
    assert scores.links.fpr <= 0.026
    assert scores.types.accuracy >= 0.9
    assert not analysis.network.same_bin
    assert len(analysis.network.input_kernel) > 1
    assert analysis.verdict.supports_directions and analysis.verdict.supports_types
    assert np.abs(analysis.network.estimates).max() < 10


def test_spike_times_of_the_public_cultures(shared_data):
    names = ("culture_striped", "culture_flat", "culture_flat_bursty")
    scores = [public(shared_data, name).scores() for name in names]
    assert np.mean([each.links.found_at_paper_rate for each in scores]) >= 0.88
    assert np.mean([each.links.fpr for each in scores]) <= 0.026
    assert np.mean([each.types.accuracy for each in scores]) >= 0.97
    assert np.mean([each.types.tnr for each in scores]) >= 0.88


def test_calcium_beats_the_tuned_peers(culture, from_calcium):
    ours = score(from_calcium.network, culture.truth).links.curves.average_precision
    for peer in (peers.tuned_partial_correlation, peers.tuned_transfer_entropy):
        assert ours >= 1.2 * peer(culture, from_calcium.raw_traces).average_precision


def test_confident_calls_from_calcium_are_true(culture, from_calcium):
    network = from_calcium.network
    sure = network.link_probability > 0.9
    assert sure.sum() >= 20
    assert culture.truth.links[sure].mean() >= 0.85
    typed = network.cell_types != UNDETERMINED
    assert typed.sum() >= 10
    assert (network.cell_types == culture.truth.cell_types)[typed].mean() >= 0.85


def test_only_settled_directions_are_marked_and_they_point_the_right_way(culture, from_calcium):
    network, links = from_calcium.network, culture.truth.links > 0
    assert network.same_bin
    assert (network.links & ~network.directed).any()
    arrows = network.links & network.directed & (links != links.T)
    assert arrows.sum() >= 20
    assert links[arrows].mean() >= 0.85


def test_slow_frames_are_said_not_to_support_directions_or_types(culture):
    verdict = analysed(culture.first(300).table(5)).verdict
    assert not verdict.supports_directions and not verdict.supports_types
    assert any("30 Hz or faster" in line for line in verdict.advice)


def test_an_all_excitatory_network_is_not_called_inhibitory(shared_data):
    known = public(shared_data, "chalearn_cc03")
    analysis = analysed(known.table(50))
    ours = score(analysis.network, known.truth).links.curves.average_precision
    assert ours >= peers.tuned_partial_correlation(known, analysis.raw_traces).average_precision
    assert np.mean(analysis.network.cell_types == INHIBITORY) <= 0.05


@pytest.mark.parametrize("seed", range(3))
def test_real_traces_shifted_in_time_give_no_network(shared_data, seed):
    (path,) = shared_data.glob("traces/cagraph_dg/*.csv")
    network = analysed(time_shifted(read_table(path, RecordingSettings()), seed)).network
    assert network.links.sum() <= 0.002 * 137 * 136
    assert np.mean(network.cell_types != UNDETERMINED) <= 0.05


@pytest.mark.parametrize("method", ["gml-laplace", "gml"])
@pytest.mark.parametrize("rate", [0.003, 0.05, 0.5])
def test_independent_cells_give_no_network(method, rate):
    raster = np.random.default_rng(0).random((6000, 40)) < rate
    network = napari_gml.infer(raster, method=method)
    assert network.links.sum() <= 3
    assert np.count_nonzero(network.cell_types) <= 2


def test_shared_light_gives_neither_arrows_nor_types():
    rng = np.random.default_rng(0)
    spikes = Spikes(rng.uniform(0, 600, 6000), rng.integers(0, 40, 6000), 600.0)
    raw = fluorescence(spikes, 40, 20)
    mixed = raw + 0.8 * np.roll(raw, 1, axis=1)
    network = analysed(Table(Cells(tuple(map(str, range(40)))), mixed, fps=20)).network
    assert network.links.sum() >= 30  # it does look like links
    assert (network.links & network.directed).sum() <= 0.15 * network.links.sum()
    assert np.count_nonzero(network.cell_types) <= 4


def test_each_link_may_have_its_own_delay():
    rng = np.random.default_rng(0)
    raster = rng.random((60_000, 16)) < 0.02
    delays = {(target, target - 8): 1 + target % 4 * 2 for target in range(8, 16)}
    for (target, source), delay in delays.items():
        raster[:, target] |= np.roll(raster[:, source], delay) & (rng.random(len(raster)) < 0.15)
    network = napari_gml.infer(raster, bin_ms=3)
    assert set(zip(*np.nonzero(network.links), strict=True)) == set(delays)


def test_a_chain_of_three_cells_in_a_slow_movie_keeps_its_directions():
    rng = np.random.default_rng(0)
    raster = rng.random((4000, 3)) < 0.02
    for cell in (1, 2):
        raster[1:, cell] |= raster[:-1, cell - 1] & (rng.random(3999) < 0.7)
    frames, cells = np.nonzero(raster)
    raw = fluorescence(Spikes(frames / 10, cells, 400.0), 3, 10, noise_sd=0.01)
    network = analysed(Table(Cells(("a", "b", "c")), raw, fps=10)).network
    assert (network.links & network.directed).tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize("fps", [None, 20])
def test_threads_and_the_order_of_cells_do_not_matter(fps, monkeypatch):
    table = grown(40, stripes=2, seed=3, duration_s=300).table(fps)
    monkeypatch.setenv("NAPARI_GML_THREADS", "1")
    first = analysed(table).network
    monkeypatch.setenv("NAPARI_GML_THREADS", "5")
    np.testing.assert_array_equal(analysed(table).network.link_score, first.link_score)

    order = np.random.default_rng(0).permutation(40)
    cells = table.cells
    modules = tuple(np.array(cells.modules)[order])
    table = replace(table, cells=Cells(cells.ids, cells.positions_px[order], modules))
    if fps is None:
        moved = np.argsort(order)[table.spikes.cell_index]
        table = replace(table, spikes=replace(table.spikes, cell_index=moved))
    else:
        table = replace(table, values=table.values[:, order])
    second, pairs = analysed(table).network, np.ix_(order, order)
    np.testing.assert_allclose(second.link_probability, first.link_probability[pairs], atol=2e-5)
    np.testing.assert_allclose(second.couplings, first.couplings[pairs], atol=1e-4)
    np.testing.assert_allclose(second.p_excitatory, first.p_excitatory[order], atol=1e-4)


@pytest.mark.parametrize(("cells", "seconds", "seed"), [(20, 300.0, 1), (30, 200.0, 2)])
def test_a_small_dense_culture_with_few_spikes_keeps_its_links(cells, seconds, seed):
    links = grown(cells, seed=seed, duration_s=seconds).without_places().scores().links
    assert links.tpr > 0.35 and links.ppv > 0.8
