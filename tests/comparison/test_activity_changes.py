"""Changes of bursts and of module wiring, where the truth is known."""

import numpy as np
import pytest

from napari_gml.comparison.activity import activity_changes
from napari_gml.comparison.recordings import compare_ranges
from napari_gml.figures.changes import activity_figure
from napari_gml.settings import InferenceSettings
from tests.comparison.dishes import two_modules

LINK = "Bursts passed on, module A → B"


def changes(before, after):
    cells = np.arange(24)
    found, of_cells = activity_changes(before, after, (cells, cells), cells >= 0, 0.05)
    return {each.measure: each for each in found}, of_cells


def test_a_weakened_link_between_modules_is_found_with_its_size():
    found, cells = changes(two_modules(0), two_modules(1, passed_on=0.3))
    link = found[LINK]
    assert link.kind == "lower" and link.low < -50 < link.high
    assert (link.before, link.after) == pytest.approx((80, 30), abs=12)
    assert [found[f"Burst rate of module {name}"].kind for name in "AB"] == ["unchanged", "lower"]
    assert set(cells.kinds[12:]) == {"less active"}


def test_more_bursts_are_no_change_of_wiring():
    before, after = two_modules(2), two_modules(3, per_min=14)
    found, _ = changes(before, after)
    assert (found["Burst rate"].kind, found[LINK].kind) == ("higher", "unchanged")
    rate = found["Burst rate of module A"]
    assert rate.low < 6 < rate.high
    assert found["Event rate"].before == pytest.approx(len(before.spikes.times_s) / 240, rel=0.01)


def test_two_ranges_each_count_their_own_time():
    analysis = two_modules(4)
    settings = InferenceSettings(method="mle", bin_ms=50.0)
    found = compare_ranges(analysis, (0, 120), (300, 900), settings=settings)
    times_s = analysis.spikes.times_s
    expected = np.sum(times_s < 120) / 2 / 24, np.sum(times_s >= 300) / 5 / 24
    assert (found.activity[0].before, found.activity[0].after) == pytest.approx(expected, rel=0.01)
    bars = activity_figure(found).axes[0].patches
    assert [bar.get_height() for bar in bars] == pytest.approx(expected, rel=0.01)
