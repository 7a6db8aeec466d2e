"""Steps 3 and 4: live thresholds, and what goes out of date."""

from dataclasses import replace

import numpy as np
import pytest

from napari_gml.settings import PRESETS
from tests.gui import culture


class CountedFrames:
    shape, dtype, ndim, size = (300, *culture.SHAPE), np.dtype(np.uint16), 3, 300 * 40 * 72

    def __init__(self):
        self.reads = 0

    def __getitem__(self, key):
        self.reads += 1
        return culture.movie()[:300][key]


def test_thresholds_move_the_events_without_reading_the_movie(user, viewer, files):
    step, plots, frames = user.dock.traces, user.dock.plots, CountedFrames()
    viewer.add_image(frames, scale=(0.1, 1, 1), units=("s", "pixel", "pixel"))
    user.settle()
    assert user.field("fps").text() == "10"
    user.open_rois(files / "labels.tif")
    user.extract()
    reads, events, picture = (
        frames.reads,
        user.session.traces.events,
        user.reach(plots.raster).image.image,
    )
    assert events.any()

    assert user.reach(plots.trigger).box.width() > 500 and plots.trigger.box.height() > 100
    user.on_plot(plots.trigger, (10, 3), (10, 6), (10, 9))
    assert float(user.field("high_threshold").text()) == pytest.approx(9, abs=0.4)
    user.type("high_threshold", 900)
    assert plots.trigger.on_line.value() == 900
    assert not user.session.traces.events.any()
    assert picture[..., 3].any() and not user.reach(plots.raster).image.image[..., 3].any()
    user.click(user.dock.infer.run, fails=True)
    assert "events" in user.error and "--" not in user.error

    user.choose(step.preset, "NETCAL (the paper)")
    assert PRESETS["netcal"].items() <= user.session.traces.settings.values().items()
    user.type("fps", 20)
    assert user.session.traces.signals.fps == 20
    user.type("fps", 10)
    user.choose(step.preset, "default")
    assert np.array_equal(user.session.traces.events, events)
    assert frames.reads == reads


def test_earlier_changes_outdate_later_results_until_undone(analysed, viewer):
    dock = analysed.dock

    def outdated():
        steps = dock.traces, dock.infer, dock.results
        return [analysed.heading(step) == "out of date" for step in steps]

    for name, new, old, expected in (
        ("high_threshold", 9, 4, [False, True, True]),
        ("neuropil", 0.7, 0, [True, True, True]),
        ("pixel_size", 1, 2, [False, True, True]),
    ):
        analysed.type(name, new)
        assert outdated() == expected
        analysed.type(name, old)
        assert outdated() == [False] * 3

    viewer.layers["ROIs"].remove([0])
    analysed.settle()
    assert outdated() == [True] * 3
    assert "ROIs have changed" in dock.infer.run.tooltip
    assert dock.results.outdated.text().endswith("Extract the traces again in step 3.")
    analysed.extract()
    assert dock.results.outdated.text().endswith("Infer again in step 4.")
    assert outdated() == [False, True, True]
    analysed.infer()
    assert list(viewer.layers["Cells"].features["id"]) == culture.IDS[1:]


def test_amber_follows_where_a_note_comes_from_and_not_its_words(analysed):
    notes = {"input": ("A fault.",), "traces": ("Check that this is plain.",), "events": ("None.",)}
    analysed.session.set(traces=replace(analysed.session.traces, notes=notes, artefacts=()))
    analysed.settle()
    shown = analysed.dock.traces.notes
    assert shown.urgent.text() == "• A fault.\n• None."
    assert shown.plain.text() == "Check that this is plain."


def test_the_bin_curve_sets_the_bin_and_non_convergence_is_reported(analysed):
    step = analysed.dock.infer
    analysed.on_plot(step.curve, (np.log(200), 0.5))
    analysed.type("max_iterations", 1)
    analysed.infer()
    assert analysed.session.result.bin_s == pytest.approx(0.2)
    assert step.curve.marker.value() == pytest.approx(np.log(200))
    assert analysed.heading(step) == "did not converge"
    assert "converge" in step.warnings.urgent.text()
    assert analysed.session.result.verdict.lines[0] in analysed.dock.results.verdict.text()


def test_excluded_time_is_a_gap_until_it_is_taken_back(analysed):
    events = analysed.session.traces.events
    analysed.type("exclude_times", "0-100")
    assert not analysed.session.traces.events[:1000].any()
    analysed.type("exclude_times", "")
    assert np.array_equal(analysed.session.traces.events, events)
    assert not analysed.session.result_outdated()
