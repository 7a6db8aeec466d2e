"""Tiny, silent, constant and gap-ridden recordings give measures that agree with themselves."""

from dataclasses import replace

import numpy as np
import pytest

from napari_gml.activity.bursts import burst_measures, find_bursts
from napari_gml.activity.responses import find_responses
from napari_gml.activity.synchrony import measure_synchrony
from napari_gml.activity.transients import find_transients
from napari_gml.errors import InputError
from napari_gml.model.recording import Stimuli
from tests.activity.treated import analysed, spikes_of


def odd_recording(rng):
    n_cells, frames = int(rng.choice([1, 2, 3, 9])), int(rng.choice([1, 4, 12, 60, 400]))
    fps = float(rng.choice([0.2, 5, 200]))
    duration_s = frames / fps
    events = rng.random((frames, n_cells)) < rng.choice([0, 0.02, 0.5, 1])
    events[rng.random(frames) < rng.choice([0, 0.05])] = True
    settings = {
        "exclude_times": f"0-{duration_s * rng.choice([0.4, 1]):f}" if rng.random() < 0.3 else "",
        "exclude_cells": "1" if rng.random() < 0.3 else "",
        "drug_times": f"{duration_s / 2:f}-{duration_s:f}" if frames > 4 else "",
        "modules": np.arange(n_cells) % 2 if rng.random() < 0.5 else None,
    }
    kind = rng.integers(3)
    if kind == 0:
        return analysed(events, fps=fps, **settings)
    if kind == 1:
        steps, cells = events.nonzero()
        return analysed(spikes_of(steps / fps, cells, duration_s), n_cells, **settings)
    traces = 100 + 30.0 * events + rng.normal(0, rng.choice([0, 1]), events.shape)
    traces[rng.random(events.shape) < rng.choice([0, 0.1, 0.7])] = np.nan
    return analysed(traces, fps=fps, **settings)


@pytest.mark.filterwarnings("error::RuntimeWarning:napari_gml.activity")
def test_odd_recordings():
    measured = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        try:
            analysis = odd_recording(rng)
        except InputError:  # no trace has any values
            continue
        onsets = np.sort(rng.uniform(-0.2, 1.2, 4)) * analysis.duration_s
        stimuli = Stimuli(onsets, rng.choice([0, 0.5], 4), np.array([0, 1, 0, 0]), ("a", "b"))
        analysis = replace(analysis, stimuli=stimuli)
        bursts = find_bursts(analysis, analysis.settings.activity)
        stops = bursts.start_s + bursts.duration_s
        assert (bursts.duration_s > 0).all() and (stops <= analysis.duration_s + 1e-9).all()
        assert (bursts.start_s[1:] >= stops[:-1] - 1e-9).all()
        assert burst_measures(bursts)["bursts"] == len(bursts)
        if (synchrony := measure_synchrony(analysis)) is not None:
            assert abs(synchrony.mean) <= 1 and np.isfinite(synchrony.shifted_mean)
        if (transients := find_transients(analysis)) is not None:
            assert (transients.amplitude_dff > 0).all() and (transients.rise_s >= 0).all()
            assert np.array_equal(np.isfinite(transients.rate_per_min), transients.rated)
        responses = find_responses(analysis, analysis.settings.activity)
        assert np.isfinite(responses.change[responses.responds]).all()
        measured += 1
    assert measured > 160
