"""Pooled changes, where each event evokes others with a known chance and in a grown culture."""

from dataclasses import replace

import numpy as np
import pytest

from napari_gml.comparison.pooled import pooled_changes
from napari_gml.comparison.recordings import compare
from napari_gml.model.activity import Activity, TimedEvents
from napari_gml.model.recording import Stimuli
from napari_gml.simulation import grow_culture, simulate_spikes
from tests.validation.networks import network_of
from tests.validation.recordings import recorded, strengthened

CELLS, BINS = 12, 60_000
MODULES = ("a",) * 6 + ("b",) * 6
SOURCES, TARGETS = [0, 1, 2, 6, 7, 8], [3, 4, 5, 9, 10, 11]
NETWORK = network_of(np.zeros((CELLS, CELLS)), cell_types=np.isin(range(CELLS), SOURCES) * 1)


def firing(seed, chances=(0.3, 0.3), rate=0.003):
    """Each source makes its target fire a bin later, with its module's chance."""
    rng = np.random.default_rng(seed)
    raster = rng.random((BINS, CELLS)) < rate
    evoked = raster[:-1, SOURCES] & (rng.random((BINS - 1, 6)) < np.repeat(chances, 3))
    raster[1:, TARGETS] |= evoked
    return raster


def pooled(*rasters, network=NETWORK, **known):
    sides = []
    for raster in rasters:
        bins, cells = np.nonzero(raster)
        spikes = TimedEvents(bins + 0.5, cells, np.ones(len(bins)))
        sides.append(Activity(raster, 0.01, spikes=spikes, **known))
    return {row.group: row for row in pooled_changes(sides, [network] * 2, MODULES, 0.05)}


def test_intervals_cover_the_true_change_and_only_the_changed_module_is_named():
    runs = [pooled(firing(seed), firing(50 + seed, (0.45, 0.3))) for seed in range(10)]
    changed = [run["Within module a"] for run in runs]
    assert np.mean([row.change for row in changed]) == pytest.approx(0.5, abs=0.1)
    assert sum(row.low < 0.5 < row.high for row in changed) >= 9
    assert sum(row.kind == "stronger" for row in changed) >= 8
    assert sum(run["Within module b"].kind != "unchanged" for run in runs) <= 1
    assert np.isnan(runs[0]["Between modules"].change)


@pytest.mark.parametrize("kept", [1.0, 0.8, 0.5])
def test_a_change_of_rate_or_of_detection_is_not_called(kept):
    later = firing(1, rate=0.006 if kept == 1 else 0.003)
    later &= np.random.default_rng(2).random(later.shape) < kept
    assert {row.kind for row in pooled(firing(0), later).values()} - {"untestable"} == {"unchanged"}


def test_coupling_that_vanishes_or_appears_is_called():
    coupled, uncoupled = firing(0), firing(1, (0, 0))
    lost, gained = (
        pooled(*sides)["All links"] for sides in [(coupled, uncoupled), (uncoupled, coupled)]
    )
    assert (lost.kind, lost.low) == ("weaker", -1) and lost.high < -0.7
    assert (gained.kind, gained.high) == ("stronger", np.inf) and gained.low > 2
    assert "inf" not in gained.line


def test_inhibition_that_grows_is_stronger():
    def inhibited(seed, chance):
        rng = np.random.default_rng(seed)
        raster = rng.random((BINS, CELLS)) < 0.02
        raster[1:, 1:] &= ~(raster[:-1, :1] & (rng.random((BINS - 1, CELLS - 1)) < chance))
        return raster

    network = replace(NETWORK, cell_types=-np.eye(CELLS, dtype=int)[0])
    rows = pooled(inhibited(0, 0.2), inhibited(1, 1.0), network=network)
    assert rows["From inhibitory cells"].kind == "stronger"


def test_stronger_responses_to_given_stimuli_are_no_coupling():
    onsets, driven = np.arange(100, BINS - 100, 300), firing(1)
    for lag in range(2, 5):
        driven[onsets + lag] |= np.random.default_rng(lag).random((len(onsets), CELLS)) < 0.2
    stimuli = Stimuli(onsets / 100, np.zeros(len(onsets)), np.zeros(len(onsets), int), ("",))
    assert pooled(firing(0), driven)["All links"].kind == "stronger"
    assert pooled(firing(0), driven, stimuli=stimuli)["All links"].kind == "unchanged"


def test_a_module_raised_by_half_is_found_from_calcium():
    culture = grow_culture(60, stripes=2, seed=3)
    before, after = (
        recorded(culture, simulate_spikes(each, 900, seed=seed), 33.0, seed)
        for seed, each in enumerate([culture, strengthened(culture, 1)])
    )
    comparison = compare(before, after)
    kinds = comparison.pooled_table().set_index("group").change
    assert (kinds["Within module 1"], kinds["Within module 0"]) == ("stronger", "unchanged")
    assert any(line.startswith("Within module 1: stronger, +") for line in comparison.lines)
