"""From calcium, only wiring is drawn: not chance, shared light, the indicator or a stimulus."""

import numpy as np
import pytest

from napari_gml._utils.progress import silent
from napari_gml.activity.raster import activity_of
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.rois import grid_rois
from napari_gml.simulation import GCAMP6, fluorescence, grow_culture
from napari_gml.traces.leak import quiet_events
from napari_gml.traces.neighbourhoods import neighbourhoods_of
from napari_gml.traces.sources import find_spots
from napari_gml.validation.truth import score
from tests.benchmarks import artefacts
from tests.inference import microscope
from tests.inference.cultures import analysed, grown, side_by_side
from tests.inference.microscope import filmed, precision, true_arrows, unwired

CELLS = 60
PAIRS = CELLS * (CELLS - 1)


@pytest.fixture(scope="module")
def known():
    return grown(CELLS, stripes=2, seed=7, duration_s=600.0)


@pytest.fixture(scope="module")
def clean(known):
    return filmed(known)


@pytest.mark.parametrize(("cells", "seconds"), [(3, 60), (6, 120), (60, 60), (120, 60)])
def test_few_large_transients_that_coincide_by_chance_are_no_links(cells, seconds):
    rng = np.random.default_rng(cells)
    starts, owners = rng.uniform(0, seconds - 1, 4 * cells), rng.integers(cells, size=4 * cells)
    counts = rng.geometric(0.3, len(starts))
    times = np.repeat(starts, counts) + rng.uniform(0, 0.4, counts.sum())
    spikes = Spikes(times, np.repeat(owners, counts), seconds)
    raw = fluorescence(spikes, cells, 7, indicator=GCAMP6, noise_sd=0.02)
    analysis = analysed(Table(Cells(tuple(map(str, range(cells)))), raw, fps=7))
    assert analysis.network.links.sum() <= cells // 20 and not analysis.network.cell_types.any()


@pytest.mark.parametrize("name", ["neurofinder, cells", "duque_imagej", "fino_striatum"])
def test_real_recordings_shifted_in_time_give_no_network(shared_data, name):
    analysis = artefacts.real(name)
    links, typed = artefacts.shifted_counts(analysis, 60, seed=11)
    assert links <= 10 and typed <= 0.02 * len(analysis.ids)


@pytest.mark.parametrize("seconds", [60, 300])
def test_cells_with_one_rhythm_and_their_own_phases_are_not_linked_by_delays(seconds):
    rng = np.random.default_rng(0)
    onsets = np.arange(0, seconds - 10, 10.0) + rng.uniform(0, 9, (80, 1))
    times = onsets[..., None] + np.arange(5) * 0.05
    spikes = Spikes(times.ravel(), np.repeat(np.arange(80), times[0].size), seconds)
    raw = fluorescence(spikes, 80, 15)
    network = analysed(Table(Cells(tuple(map(str, range(80)))), raw, fps=15)).network
    assert network.same_bin and network.links.sum() <= 10


@pytest.mark.parametrize(("leak", "placed"), [((0.15, 150), True), ((0.4, 50), False)])
def test_shared_light_gives_no_links_and_hides_none(known, clean, leak, placed):
    mixed = filmed(unwired(known), leak=leak, placed=placed)
    assert mixed.network.links.sum() <= 0.001 * PAIRS
    assert any("Shared light was removed" in note for note in mixed.warnings)
    wired = filmed(known, leak=leak, placed=placed)
    # With 25 events a cell between bursts, shares are less sure than in the benchmark.
    assert precision(wired, known.truth) > 0.85 * precision(clean, known.truth)


def test_shared_light_that_is_kept_gives_links(known):
    kept = filmed(unwired(known), leak=(0.4, 100), settings={"shared_light": "keep"})
    assert kept.network.links.sum() > 0.01 * PAIRS and kept.shared_light is None


def test_links_are_not_taken_for_light(clean):
    assert np.median(clean.shared_light) < 0.01 and not clean.empty.any()


def test_a_reliable_link_two_frames_later_is_not_taken_for_light():
    analysis = analysed(microscope.reliable_pair())
    assert analysis.shared_light.max() < 0.1 and analysis.network.links[1, 0]


def test_two_rois_on_one_cell_are_named_and_never_linked(known, clean):
    noise = np.random.default_rng(1).normal(0, 20, len(clean.raw_traces))
    quiet = fluorescence(known.spikes, CELLS, 33, noise_sd=0)[:, 5]
    raw = np.column_stack([clean.raw_traces, 0.6 * quiet + noise + 300, clean.raw_traces[:, 9]])
    analysis = analysed(Table(Cells((*clean.ids, "dim", "twin")), raw, fps=33))
    assert np.flatnonzero(analysis.empty).tolist() == [CELLS, CELLS + 1]
    assert any("dim (as 5), twin (as 9)" in note for note in analysis.warnings)
    assert not analysis.network.links[CELLS:].any() and not analysis.network.links[:, CELLS:].any()
    assert analysis.network.type_reasons[-1] == "It is the same cell as another."


@pytest.mark.parametrize(("seed", "noise"), [(11, 1.9), (601, 2.3)])
def test_a_culture_that_only_bursts_gives_no_false_network(seed, noise):
    known = grown(100, seed=seed, noise=noise)
    analysis = filmed(known, 10)
    assert analysis.network.same_bin and not analysis.verdict.supports_types
    true = known.truth.links[analysis.network.links]
    assert np.sum(true == 0) <= 5 + true.sum() / 2
    assert any("between bursts" in line for line in analysis.verdict.advice)


def test_cultures_side_by_side_give_links_as_true_as_one_alone(known):
    three = side_by_side(known, 3)
    alone, together = filmed(known, 10).network.links, filmed(three, 10).network.links
    # At 10 Hz a link is drawn with no arrow, so it says only that the pair is linked.
    one, all_three = ((each.truth.links + each.truth.links.T) > 0 for each in (known, three))
    assert all_three[together].mean() > one[alone].mean() - 0.08
    assert together.sum() > 2 * alone.sum()
    assert together[:CELLS, CELLS:].sum() + together[CELLS:, :CELLS].sum() <= 2


def test_a_burst_in_one_part_of_a_large_field_is_no_quiet_event():
    steps = np.random.default_rng(0).normal(size=(400, 1000)).astype(np.float32)
    steps[100, :60] = steps[200, 30] = steps[100, 900] = 20
    near = neighbourhoods_of(steps, np.column_stack([np.arange(1000.0), np.zeros(1000)]))
    events, _ = quiet_events(steps, 2, near)
    assert events[30].tolist() == [200] and events[900].tolist() == [100]


def test_a_cell_much_wider_than_a_tile_is_one_source():
    rng, (down, across) = np.random.default_rng(0), np.indices((120, 120))
    centres = np.array([[28, 30], [30, 88], [86, 26], [90, 90]])
    radii = np.hypot(down - centres[:, :1, None], across - centres[:, 1:, None])
    times, cells = rng.uniform(0, 60, 40), np.arange(40) % 4
    traces = fluorescence(Spikes(times, cells, 60.0), 4, 10, noise_sd=0) / 5
    frames = rng.poisson(20 + np.tensordot(traces, (radii > 7) & (radii < 19), 1))
    spots = find_spots(frames, grid_rois((120, 120), 20, 20), 10, None, silent)
    assert len(spots.centres) == 4
    assert np.linalg.norm(spots.centres[:, None] - centres, axis=2).min(axis=0).max() < 6


def test_a_grid_counts_each_cell_in_one_tile(known, clean):
    culture, optics = grow_culture(CELLS, stripes=2, seed=7), {"blur_um": 6, "pixel_size": 6}
    none, _ = microscope.through_a_movie(culture, unwired(known).spikes, grid=12, fps=10, **optics)
    assert none.network.links.sum() <= 5 and not none.network.cell_types.any()
    tiles, truth = microscope.through_a_movie(culture, known.spikes, grid=12, **optics)
    assert tiles.cells.tiles and tiles.raw_traces.shape[1] == 144
    assert np.sum(tiles.empty != (truth.cell_types == 0)) <= 8
    assert not tiles.events[:, tiles.empty].any()
    assert precision(tiles, truth) > 0.75 * precision(clean, known.truth)
    assert true_arrows(tiles.network, truth).mean() > 0.75
    assert any("tiles, not cells" in note for note in tiles.warnings)


def test_arrows_and_types_follow_the_wiring_and_not_the_indicator(known):
    network = filmed(known, indicator=GCAMP6, noise_sd=0.01).network
    types, arrows = score(network, known.truth).types, true_arrows(network, known.truth)
    assert types.curves.auroc > 0.87 and types.accuracy_of_calls >= 0.9
    assert np.mean(network.cell_types != 0) >= 0.25
    assert len(arrows) > 20 and arrows.mean() >= 0.8


def test_a_scan_from_top_to_bottom_is_allowed_for():
    times = np.arange(2, 200, 2) + np.random.default_rng(0).random(99)
    spikes = Spikes(np.tile(times, 2), np.repeat([0, 1], 99), 202.0)
    raw = fluorescence(spikes, 2, 30, noise_sd=0.01, delays_s=np.array([0, 0.03]))
    table = Table(Cells(("top", "bottom"), np.array([[0.0, 5], [511, 5]])), raw, fps=30)

    def gap_s(**settings):
        events = analysed(table, infer=False, shared_light="keep", **settings)
        timed = activity_of(events, 1 / 30).transients
        top, bottom = (timed.times[(timed.cells == cell) & (timed.sizes > 0.5)] for cell in (0, 1))
        return np.median(top - bottom) / 30

    assert gap_s() == pytest.approx(0.03, abs=0.004)
    assert gap_s(scan_ms=30) == pytest.approx(0, abs=0.004)


def test_responses_to_stimuli_are_modelled_or_else_said_to_be_drive():
    spikes, stimuli = microscope.stimulated(80, 600.0, seed=0)
    given, hidden = microscope.with_and_without(stimuli, spikes, 80, 33)
    assert given.network.links.sum() <= 6 and not given.network.cell_types.any()
    assert hidden.verdict.failed_controls and not hidden.network.cell_types.any()
    assert any("--stimuli" in line for line in hidden.verdict.advice)
