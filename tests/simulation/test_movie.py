from dataclasses import replace

import numpy as np
import pytest

from napari_gml.inference.modules import infer_module_wiring
from napari_gml.model.recording import Spikes
from napari_gml.simulation import (
    GCAMP6S,
    demo_recording,
    fluorescence,
    grid_recording,
    grow_culture,
    render_movie,
    simulate_spikes,
    true_dff,
)
from tests.activity.dishes import Dish, links_between

ONE_SPIKE = Spikes(np.array([1.0]), np.array([1]), 300.0)


@pytest.fixture(scope="module")
def small():
    culture = grow_culture(12, stripes=2, aspect=2)
    return render_movie(culture, simulate_spikes(culture, 7), 10)[0].frames


def test_one_spike_gives_the_models_transient():
    raw = fluorescence(ONE_SPIKE, 2, 10, noise_sd=0)
    calcium = 50 * np.exp(-np.arange(100) / 50)
    expected = (calcium / (calcium + 300)).reshape(20, 5).mean(axis=1)
    assert raw.shape == (3000, 2)
    assert (raw[:, 0] == 1000).all() and (raw[:10] == 1000).all()
    np.testing.assert_allclose(raw[10:30, 1], 1000 * (1 + expected))


def test_a_slow_rise_peaks_later():
    # Time constants of 0.05 s and 1 s put the peak at ln(20) / 19 s.
    peak_s = true_dff(ONE_SPIKE, 2, 100, slow_rise=True)[:, 1].argmax() / 100 - 1
    assert peak_s == pytest.approx(np.log(20) / 19, abs=0.011)


@pytest.mark.parametrize(("slow_rise", "sd"), [(False, 30), (True, 20)])
def test_noise_has_the_stated_size(slow_rise, sd):
    raw = fluorescence(ONE_SPIKE, 2, 10, slow_rise=slow_rise)
    assert raw[:, 0].std() == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize(
    "key",
    [
        *(3, -1, np.s_[5:9], np.s_[::-7], np.s_[4:4], [8, 2], (), Ellipsis),
        *(np.s_[2, 3:9, ::2], np.s_[:, 4, 5], np.s_[..., 3], np.s_[1, ...], np.s_[1:3, :, :]),
    ],
    ids=str,
)
def test_frames_index_like_an_array(small, key):
    whole = np.stack([small[time] for time in range(len(small))])
    np.testing.assert_array_equal(small[key], whole[key], strict=True)


def test_noise_is_that_of_photons(small):
    frames = np.asarray(small, float)
    photons = (frames - 100) / 16
    noise = np.diff(photons, axis=0) / np.sqrt(2 * photons.mean(axis=0))
    assert noise.std() == pytest.approx(1, abs=0.03)
    assert abs((noise[:, 1:] * noise[:, :-1]).mean()) < 0.01


def test_the_demos_cells_lie_where_they_grew_and_show_their_own_activity():
    demo = demo_recording()
    movie, cells = demo.movie, demo.rois.cells()
    assert cells.ids == tuple(str(number) for number in range(1, 81))
    assert cells.modules == tuple(str(stripe + 1) for stripe in demo.culture.modules)
    positions = demo.culture.positions_um / movie.pixel_size
    np.testing.assert_allclose(cells.positions_px, positions, atol=1)
    assert "jGCaMP8s" in demo.description and f"{movie.fps:g} Hz" in demo.description

    times = np.arange(0, len(movie.frames), 20)
    frames = (movie.frames[time].ravel() for time in times)
    traces = np.array([[frame[own].mean() for own in demo.rois.pixels] for frame in frames])
    errors = []  # noise and light from other cells, in units of the cell's own dF/F
    for trace, dff in zip(traces.T, movie.frames.dff[times].T, strict=True):
        slope, rest = np.polyfit(dff, trace, 1)
        errors.append(np.std((trace - rest) / slope - dff))
    assert np.median(errors) == pytest.approx(0.03, abs=0.005)
    assert max(errors) < 0.1  # a quarter of a spike


def test_gcamp6s_follows_its_recipe():
    spikes = Spikes(np.full(4, 1.0), np.zeros(4, int), 5.0)
    plain = replace(GCAMP6S, rise_s=(0, 0), decay_s=(1.2, 1.2), response_sd=0)
    calcium = 4 * np.exp(-np.array([0.5, 1.5]) / 1.2)
    expected = 5 * calcium**1.3 / (calcium**1.3 + 25)
    assert true_dff(spikes, 1, 100, indicator=plain)[[150, 250], 0] == pytest.approx(expected, 0.01)


def test_the_grid_sample_has_its_stripes_as_modules_and_bursts_that_cross_them_slowly():
    sample = grid_recording()
    culture, tiles = sample.culture, sample.rois
    under = (
        tiles.label_image()[*np.round(culture.positions_um / sample.movie.pixel_size).astype(int).T]
        - 1
    )
    assert tiles.is_grid
    assert np.mean(np.array(tiles.modules, int)[under] == culture.modules + 1) > 0.97
    dish = Dish(sample.spikes, culture.positions_um, culture.size_um, modules=culture.modules)
    wiring = infer_module_wiring(dish.analysed("spikes"))
    assert wiring.links.sum() >= 4 and np.median(wiring.delays_s[wiring.links]) > 1 / 33
    assert not (wiring.links & ~links_between(culture.modules, culture.weights)).any()
