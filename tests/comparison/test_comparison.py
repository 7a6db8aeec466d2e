from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from napari_gml.comparison.recordings import compare, compare_ranges
from napari_gml.comparison.refitting import common_activities
from napari_gml.comparison.windows import sliding_windows, window_at
from napari_gml.errors import InputError
from napari_gml.figures.changes import changes_figure
from napari_gml.model.recording import Cells
from napari_gml.settings import InferenceSettings
from napari_gml.simulation import grow_culture, sample_ising, simulate_spikes
from tests.export.svg import Svg
from tests.validation.networks import network_of
from tests.validation.recordings import (
    RIGHT_CALLS,
    from_events,
    numbered_cells,
    recorded,
    rewired,
    thinned,
)

CELLS, STEPS = 20, 20_000
EDITS = {("1", "11"): "gained", ("3", "4"): "lost", ("6", "7"): "stronger", ("9", "10"): "weaker"}


def ring_events(edited, seed, resting=-3.0):
    """Each cell excites the next two."""
    couplings = 0.4 * (np.roll(np.eye(CELLS), 1, axis=0) + np.roll(np.eye(CELLS), 2, axis=0))
    couplings[9, 8] = 0.8
    if edited:
        couplings[[10, 3, 6, 9], [0, 2, 5, 8]] = 0.5, 0, 0.8, 0.4
    return sample_ising(couplings, resting / 2 + couplings.sum(axis=1), STEPS, seed)


@pytest.fixture(scope="module")
def before():
    return from_events(ring_events(False, 0), bin_ms=10.0)


@pytest.fixture(scope="module")
def after():
    return from_events(ring_events(True, 1), bin_ms=10.0)


@pytest.fixture(scope="module")
def joined(before, after):
    return from_events(np.vstack([before.events, after.events]), bin_ms=10.0)


@pytest.fixture(scope="module")
def culture():
    grown = grow_culture(80, stripes=2, seed=5)
    return grown, simulate_spikes(grown, 600, seed=5)


def changed(comparison):
    table = comparison.table().query("change not in ('unchanged', 'untestable')")
    return {(row.source, row.target): row.change for row in table.itertuples()}


@pytest.mark.parametrize("method", ["gml-laplace", "gml", "mle", "gte"])
def test_each_kind_of_change_is_named_with_its_direction(before, after, method):
    settings = InferenceSettings(method=method, bin_ms=10.0)
    comparison = compare(before, after, fdr=0.01, settings=settings)
    assert changed(comparison) == EDITS
    assert len(comparison.table()) == (comparison.before.links | comparison.after.links).sum()
    assert "false discovery rate of 1%: 1 gained, 1 lost, 1 stronger" in comparison.link_line
    assert any("gte has no couplings" in note for note in comparison.notes) == (method == "gte")


def test_two_ranges_of_one_recording(joined):
    assert changed(compare_ranges(joined, (0, 200), (200, 400), fdr=0.01)) == EDITS


def test_a_recording_does_not_differ_from_itself(before):
    assert changed(compare(before, before)) == {}


def test_cells_are_followed_through_a_new_order_and_the_unmatched_are_listed(before, after):
    order = np.random.default_rng(0).permutation(CELLS - 1)
    ids = (*(after.ids[index] for index in order), "=new")
    shuffled = replace(after, cells=Cells(ids), events=after.events[:, [*order, CELLS - 1]])
    comparison = compare(before, shuffled, fdr=0.01)
    assert changed(comparison) == EDITS
    assert (comparison.unmatched_before, comparison.unmatched_after) == (("20",), ("=new",))
    assert "Unmatched in the second recording (1): =new." in comparison.lines


def test_renumbered_cells_are_matched_by_position_across_pixel_sizes(before, after):
    rng = np.random.default_rng(0)
    positions, order = rng.uniform(0, 300, (CELLS, 2)), rng.permutation(CELLS)
    moved = numbered_cells(CELLS, 2 * positions[order] + 17)
    comparison = compare(
        from_events(before.events, cells=numbered_cells(CELLS, positions), pixel_size=1.0),
        from_events(after.events[:, order], cells=moved, pixel_size=0.5),
        fdr=0.01,
    )
    assert comparison.matched_by == "position" and changed(comparison) == EDITS
    assert comparison.after_ids == tuple(str(k + 1) for k in np.argsort(order))


@pytest.mark.parametrize("events_left", [0, 5])
def test_a_cell_that_falls_silent_has_not_lost_its_links(before, events_left):
    events = ring_events(False, 2)
    events[np.flatnonzero(events[:, 4])[events_left:], 4] = False
    comparison = compare(before, from_events(events, bin_ms=10.0), fdr=0.01)
    rows = comparison.table().query("source == '5' or target == '5'")
    assert len(rows) >= 4 and set(rows.change) == {"untestable"} and rows.q_value.isna().all()
    assert any("could not be tested" in note for note in comparison.notes)
    assert comparison.lines[1].startswith("Of 20 cells, 1 fell silent")
    assert comparison.cell_table().query("change == 'fell silent'").id.tolist() == ["5"]
    svg = Svg(changes_figure(comparison))
    assert len(svg.paths("untestable")) == len(rows) == comparison.counts["untestable"]
    assert {f"Untestable ({len(rows)})", "Fell silent (1)"} <= set(svg.texts)


def test_a_dish_that_falls_wholly_silent_is_said_to(before):
    comparison = compare(before, from_events(np.zeros((STEPS, CELLS), bool), bin_ms=10.0))
    assert comparison.lines[0].startswith("Event rate: lower") and "20 fell" in comparison.lines[1]
    assert comparison.counts["untestable"] == len(comparison.changes) >= 40


def test_a_link_of_the_saved_network_keeps_its_row(before):
    couplings = np.zeros((CELLS, CELLS))
    couplings[2, 15] = 1
    table = compare(replace(before, network=network_of(couplings)), before).table()
    assert table.query("source == '16' and target == '3'").change.tolist() == ["unchanged"]


@pytest.mark.parametrize("fps", [None, 33.0])
def test_the_halves_of_an_unchanged_culture_agree(culture, fps):
    comparison = compare_ranges(recorded(*culture, fps), (0, 300), (300, 600))
    assert len(comparison.changes) > 50
    assert (comparison.counts["untestable"] == len(comparison.changes)) == (fps is not None)
    assert {each.kind for each in comparison.activity} <= {"unchanged", "untestable"}
    assert len(changed(comparison)) <= 0.03 * len(comparison.changes)


@pytest.mark.parametrize(("noise", "kept"), [(3.5, 1.0), (3.0, 0.5)])
def test_a_change_of_firing_rate_is_not_rewiring(culture, noise, kept):
    grown, spikes = culture
    later = thinned(simulate_spikes(grown, 600, noise=noise, seed=6), np.full(80, kept))
    comparison = compare(recorded(grown, spikes), recorded(grown, later))
    assert comparison.activity[0].kind == ("higher" if kept == 1 else "lower")
    assert len(changed(comparison)) <= 0.03 * len(comparison.changes)
    assert any("event rate changed" in note for note in comparison.notes)


def test_rewiring_is_found_from_spikes_within_the_false_discovery_rate(culture):
    grown = culture[0]
    spikes, (edited, masks) = simulate_spikes(grown, 1500, seed=5), rewired(grown, 10)
    later = recorded(edited, simulate_spikes(edited, 1500, seed=6))
    changes = compare(recorded(grown, spikes), later).changes
    true = sum(
        np.sum(mask[changes.targets, changes.sources] & np.isin(changes.kinds, RIGHT_CALLS[name]))
        for name, mask in masks.items()
    )
    calls = changes.called.sum()
    assert true >= 15
    assert calls - true <= binom.ppf(0.95, calls, 0.075)  # as far as so few calls can show it


def test_different_frame_rates_share_the_slower_recordings_bin():
    slow, fast = np.eye(600, 3, -20, dtype=bool), np.zeros((1500, 3), bool)
    fast[[51, 54, 56], [0, 1, 2]] = True  # within 2.0-2.1, 2.1-2.2 and 2.2-2.3 s
    analyses = [from_events(slow, 10.0), from_events(fast, 25.0)]
    activities, notes = common_activities(analyses, InferenceSettings(bin_ms=40.0), lambda *_: None)
    assert activities[0].bin_s == activities[1].bin_s == pytest.approx(0.1)
    np.testing.assert_array_equal(activities[1].raster, activities[0].raster)
    assert "10 and 25 Hz" in notes[0]


@pytest.mark.parametrize(
    ("ranges", "cause"),
    [
        ([(0, 120), (100, 200)], "overlap"),
        ([(0, 100), (300, 400)], "between 0 and 200 s"),
        ([(50, 20), (100, 200)], "later end"),
        ([(0, np.nan), (100, 200)], "later end"),
    ],
)
def test_bad_ranges_are_named(before, ranges, cause):
    with pytest.raises(InputError, match=cause):
        compare_ranges(before, *ranges)


def test_bad_comparisons_are_named(before):
    with pytest.raises(InputError, match="--fdr"):
        compare(before, before, fdr=5)
    with pytest.raises(InputError, match="Only 0 cells"):
        compare(before, replace(before, cells=Cells(tuple("abcdefghijklmnopqrst"))))
    with pytest.raises(InputError, match="no events yet"):
        compare(before, replace(before, events=None))


def test_sliding_windows_follow_a_link_in_time(joined):
    windows = sliding_windows(joined, 100, 100)
    assert [(w.start_s, w.stop_s) for w in windows] == [(k, k + 100) for k in (0, 100, 200, 300)]
    assert [w.network.links[10, 0] for w in windows] == [False, False, True, True]
    assert [window_at(windows, time) for time in (0, 99, 101, 1000)] == [0, 0, 1, 3]


def test_an_excluded_window_is_empty_and_does_not_stop_the_rest(before):
    windows = sliding_windows(
        from_events(before.events, bin_ms=10.0, exclude_times="0-100"), 100, 100
    )
    assert [w.network.links[1, 0] for w in windows] == [False, True]
    assert "too few events" in windows[0].network.notes[0]
    with pytest.raises(InputError, match="Too few frames"):
        sliding_windows(before, 0.1, 50)


@pytest.mark.parametrize(
    ("length", "step", "cause"), [(500, 10, "do not fit"), (50, 0, "do not fit"), (50, 0.1, "most")]
)
def test_bad_windows_are_named(before, length, step, cause):
    with pytest.raises(InputError, match=cause):
        sliding_windows(before, length, step)
