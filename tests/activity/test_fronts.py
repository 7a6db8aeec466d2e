from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from napari_gml import pipeline
from napari_gml.activity.fronts import find_fronts
from napari_gml.activity.fronts_fit import fit_front
from napari_gml.activity.onsets import burst_onsets, row_quantiles
from napari_gml.model.recording import Table
from napari_gml.settings import Settings
from napari_gml.simulation import GCAMP6S
from tests.activity.dishes import ensemble_dish, front_dish, front_errors

ZONES = [(500, 400), (1500, 1400)]
DISH = front_dish(50, duration_s=200, speeds_mm_s=(3, 25), zones_um=ZONES, period_s=6)


def analysed(table, **settings):
    return pipeline.run(table, Settings().updated(**settings), infer=False)


def as_events(dish, fps=33.0):
    events = np.zeros((round(dish.spikes.duration_s * fps), len(dish.positions_um)), bool)
    events[(dish.spikes.times_s * fps).astype(int), dish.spikes.cell_index] = True
    return Table(dish.table("spikes").cells, events, fps=fps, pixel_size=1.0)


def assert_true_fronts(analysis):
    misses, within, errors, held = front_errors(DISH, analysis).T
    assert np.isfinite(misses).mean() > 0.85 and np.isfinite(errors).mean() > 0.85
    assert np.nanmedian(misses) < 60 and np.nanmedian(errors) < 0.06
    assert within[np.isfinite(misses)].mean() > 0.85 and held[np.isfinite(errors)].mean() > 0.85


def test_the_fit_agrees_with_least_squares_and_its_intervals_hold():
    rng, held = np.random.default_rng(0), []
    for _ in range(100):
        positions, origin = rng.uniform(0, 2000, (80, 2)), rng.uniform(400, 1600, 2)
        times = np.linalg.norm(positions - origin, axis=1) / 10_000 + rng.normal(0, 0.005, 80)
        fit = fit_front(positions, times, 0.0)
        missed = np.linalg.norm(fit.origin - origin)
        held.append([missed <= fit.origin_error, fit.slowness[1] <= 1e-4 <= fit.slowness[2]])
    peer = least_squares(
        lambda p: p[3] + np.linalg.norm(positions - p[:2], axis=1) / p[2] - times,
        [1000, 1000, 5000, 0],
        x_scale="jac",
    ).x
    assert np.linalg.norm(fit.origin - peer[:2]) < 15
    assert 1 / fit.slowness[0] == pytest.approx(peer[2], rel=0.02)
    assert (np.mean(held, axis=0) >= 0.9).all()


@pytest.mark.parametrize("kind", ["spikes", "traces", "events"])
def test_origins_speeds_zones_and_leaders(kind):
    analysis = analysed(as_events(DISH) if kind == "events" else DISH.table(kind))
    assert_true_fronts(analysis)
    fronts = analysis.fronts
    assert np.abs(np.sort(fronts.zone_centres_px, axis=0) - ZONES).max() < 80
    to_zone = np.linalg.norm(DISH.positions_um[:, None] - ZONES, axis=2).min(axis=1)
    assert fronts.leaders.any() and to_zone[fronts.leaders].max() < 700


def test_light_from_the_whole_field_does_not_speed_fronts_up():
    analysis = analysed(DISH.table(leak=np.full((150, 150), 0.3 / 150)))
    assert burst_onsets(analysis, analysis.bursts).field_light == pytest.approx(0.23, abs=0.06)
    assert_true_fronts(analysis)


def test_a_rolling_shutter_is_no_front():
    dish = front_dish(51, duration_s=100, speeds_mm_s=(1e6, 1e6))
    table = dish.table(fps=10.0, delays_s=0.1 * dish.positions_um[:, 0] / 2000)
    lags = [analysed(table, scan_ms=scan_ms).fronts.lag_s for scan_ms in (None, 100)]
    slopes = [np.polyfit(dish.positions_um[:, 0] / 2000, lag, 1)[0] for lag in lags]
    assert slopes == pytest.approx([-0.1, 0], abs=0.02)


def test_a_front_from_outside_has_a_direction_and_a_speed_but_no_origin():
    dish = front_dish(52, duration_s=100, speeds_mm_s=(8, 8), zones_um=[(5000, 1000)])
    fronts = dish.analysed("spikes").fronts
    assert np.isnan(fronts.origin_px).all() and not len(fronts.zone_radii_px)
    assert fronts.direction_deg == pytest.approx(90, abs=5)  # from below the image, upwards
    assert fronts.speed_px_s == pytest.approx(8000, rel=0.05)


def test_scattered_origins_make_no_zone():
    anywhere = np.random.default_rng(0).uniform(100, 1900, (500, 2))
    fronts = front_dish(53, 80, 400, zones_um=anywhere).analysed("spikes").fronts
    assert np.isfinite(fronts.origin_px).mean() > 0.9 and (fronts.zone == -1).all()


def test_cells_that_fire_at_once_show_no_front_and_no_leader_whatever_their_rise():
    dish = front_dish(54, duration_s=300, speeds_mm_s=(1e6, 1e6))
    uneven = replace(GCAMP6S, rise_s=(0.02, 0.2), response_sd=0.6)
    fronts = dish.analysed(indicator=uneven).fronts
    assert np.isnan(fronts.speed_px_s).all() and np.isnan(fronts.origin_px).all()
    assert not fronts.leaders.any()


def test_frames_slower_than_the_front_give_no_speed():
    fronts = front_dish(55, duration_s=100, speeds_mm_s=(20, 25)).analysed(fps=5.0).fronts
    assert len(fronts.speed_px_s) > 8 and np.isnan(fronts.speed_px_s).all()


def test_without_positions_there_are_lags_and_leaders_only():
    dish = front_dish(56, duration_s=100, zones_um=ZONES[:1])
    fronts = dish.analysed("spikes", positions=False).fronts
    distances = np.linalg.norm(dish.positions_um - ZONES[0], axis=1)
    assert np.corrcoef(fronts.lag_s, distances)[0, 1] > 0.97
    assert fronts.leaders.any() and np.isnan(fronts.speed_px_s).all()


@pytest.mark.parametrize("kind", ["spikes", "traces"])
def test_excluded_cells_and_times_are_not_timed(kind):
    cut = DISH.starts_s[3] + 0.03  # within a burst
    analysis = analysed(DISH.table(kind), exclude_cells="1,2", exclude_times=f"0-{cut:.3f}")
    onsets = analysis.fronts.onsets_s
    assert np.isnan(onsets[:, :2]).all() and np.nanmin(onsets) > DISH.starts_s[4] - 0.5


@pytest.mark.parametrize("n_cells", [1, 3, 12])
def test_few_cells_and_cells_in_one_place(n_cells):
    dish = front_dish(57, n_cells, 60)
    fronts = replace(dish, positions_um=np.ones((n_cells, 2))).analysed("spikes").fronts
    assert fronts is None or np.isnan(fronts.origin_px).all()


def test_no_bursts_give_no_fronts():
    assert find_fronts(ensemble_dish(ensembles=0, duration_s=60).analysed("spikes")) is None


def test_row_quantiles_agree_with_numpy():
    rows = np.random.default_rng(0).random((20, 9))
    rows[rows < 0.3] = np.nan
    assert row_quantiles(rows, (0.1, 0.5)) == pytest.approx(np.nanquantile(rows, (0.1, 0.5), 1))
