from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from napari_gml.errors import InputError
from napari_gml.simulation import Culture, grow_culture, simulate_spikes


def activity(times_s, cells, duration_s, n_cells=156):
    """The rate per cell, and the share of spikes in 50 ms bins where a tenth of the cells fire."""
    bins = (times_s / 0.05).astype(int)
    firing = np.bincount(np.unique(bins * n_cells + cells) // n_cells)
    return len(times_s) / n_cells / duration_s, (firing >= n_cells / 10)[bins].mean()


def test_a_culture_has_the_stated_density_types_and_weights():
    culture = grow_culture(150, aspect=1.5)
    assert culture.size_um == pytest.approx((1000, 1500))
    assert ((culture.positions_um > 0) & (culture.positions_um < culture.size_um)).all()
    assert pdist(culture.positions_um).min() >= 22
    assert (culture.cell_types > 0).sum() == 120
    assert not culture.weights.diagonal().any() and culture.modules is None
    for sign, mean in ((1, 6), (-1, -12)):
        outputs = culture.weights[:, culture.cell_types == sign]
        assert (outputs * sign >= 0).all()
        assert outputs[outputs != 0].mean() == pytest.approx(mean, rel=0.03)


def test_stripes_hold_most_links():
    shares = []
    for seed in range(6):
        culture = grow_culture(stripes=4, seed=seed)
        stripe = culture.positions_um[:, 1] // (culture.size_um[1] / 4)
        np.testing.assert_array_equal(culture.modules, stripe)
        shares.append((stripe[:, None] == stripe)[culture.weights != 0].mean())
    assert np.mean(shares) == pytest.approx(0.88, abs=0.025)


@pytest.mark.parametrize(
    ("name", "stripes", "noise"),
    [("striped", 4, 3), ("flat", 0, 3), ("flat_bursty", 0, 2.5), ("scarce", 4, 2)],
)
def test_growth_and_activity_match_houbens_simulator(name, stripes, noise, shared_data):
    with np.load(shared_data / "networks" / f"culture_{name}.npz") as file:
        weights = file["W"]
        rate, in_bursts = activity(file["times_s"], file["ids"], file["duration_s"])
    culture = grow_culture(stripes=stripes)
    assert (culture.weights != 0).mean() == pytest.approx((weights != 0).mean(), rel=0.2)
    spikes = simulate_spikes(replace(culture, weights=weights), 300, noise=noise)
    ours = activity(spikes.times_s, spikes.cell_index, 300)
    assert ours[0] == pytest.approx(rate, abs=0.025)
    assert ours[1] == pytest.approx(in_bursts, abs=0.04)


def test_a_link_drives_its_target_and_not_its_source():
    culture = replace(grow_culture(2), weights=np.array([[0, 0], [30.0, 0]]))
    spikes = simulate_spikes(culture, 600)
    source, target = (spikes.times_s[spikes.cell_index == cell] for cell in (0, 1))
    lags = target[:, None] - source
    assert ((lags > 0) & (lags < 0.015)).any(axis=0).mean() > 0.8
    assert ((lags < 0) & (lags > -0.015)).any(axis=0).mean() < 0.05


def test_spikes_are_repeatable_sorted_and_on_whole_milliseconds():
    first, again, other = (simulate_spikes(grow_culture(30), 30.5, seed=s) for s in (1, 1, 2))
    np.testing.assert_equal(vars(first), vars(again))
    assert not np.array_equal(first.times_s, other.times_s)
    assert (np.diff(first.times_s) >= 0).all() and 0 <= first.times_s[0] < first.times_s[-1] < 30.5
    np.testing.assert_allclose(first.times_s * 1000, np.round(first.times_s * 1000))


def test_impossible_requests_are_refused():
    with pytest.raises(InputError, match="n_cells"):
        grow_culture(0)
    with pytest.raises(InputError, match="duration_s"):
        simulate_spikes(grow_culture(2), -1)


def test_a_spike_takes_the_distance_over_the_conduction_speed_to_arrive():
    positions = np.array([[0.0, 0.0], [0.0, 600.0]])
    pair = Culture(np.array([[0, 0], [200.0, 0]]), np.ones(2, int), positions, None, (600, 600))
    lags = []
    for speed in np.inf, 15.0:
        spikes = simulate_spikes(pair, 300, conduction_mm_s=speed)
        first, second = (spikes.times_s[spikes.cell_index == cell] for cell in (0, 1))
        lags.append(np.median(second[np.searchsorted(second, first[:-1])] - first[:-1]))
    assert lags[1] - lags[0] == pytest.approx(0.04, abs=0.002)
