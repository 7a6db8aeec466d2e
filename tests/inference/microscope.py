"""Cultures as a microscope shows them: with shared light, unequal cells, grids and stimuli."""

from dataclasses import replace

import numpy as np

from napari_gml import pipeline
from napari_gml.model.recording import Cells, Spikes, Stimuli, Table, Truth
from napari_gml.rois import grid_rois
from napari_gml.settings import Settings
from napari_gml.simulation import fluorescence, light_leak, render_movie
from napari_gml.validation.truth import score
from tests.inference.cultures import analysed


def unwired(known, seed=0, *, waves=False):
    """The same cells and firing, with each cell's spikes rotated in time by its own amount.

    With ``waves``, the rates of a third of the cells rise and fall together every minute.
    """
    spikes = known.spikes
    shifts = np.random.default_rng(seed).uniform(0, spikes.duration_s, len(known.cells))
    times = (spikes.times_s + shifts[spikes.cell_index]) % spikes.duration_s
    if waves:
        times += (
            (spikes.cell_index % 3 == 0) * 0.95 * np.sin(2 * np.pi * times / 60) * 60 / (2 * np.pi)
        )
    return replace(known, spikes=replace(spikes, times_s=times))


def filmed(known, fps=33, *, leak=None, placed=True, settings=(), **effects):
    """The analysis of a culture's traces. ``leak`` is a share and a width in µm."""
    if leak is not None:
        effects["leak"] = light_leak(known.cells.positions_px, *leak, scatter=0.25)
    raw = fluorescence(known.spikes, len(known.cells), fps, **effects)
    cells = known.cells if placed else Cells(known.cells.ids)
    return analysed(Table(cells, raw, fps=fps, pixel_size=1.0), **dict(settings))


def reliable_pair():
    """Two cells with no shared light. One follows the other by two frames, nine times in ten."""
    rng = np.random.default_rng(0)
    first, own = rng.uniform(0, 299, (2, 150))
    spikes = Spikes(
        np.r_[first, first[:135] + 0.2, own], np.repeat([0, 1, 1], [150, 135, 150]), 300.0
    )
    raw = fluorescence(spikes, 2, 10, noise_sd=0.005) * [1, 0.4] + [0, 600]
    return Table(Cells(("a", "b")), raw, fps=10)


def precision(analysis, truth):
    return score(analysis.network, truth).links.curves.average_precision


def true_arrows(network, truth):
    """Whether each link with a direction is a true link."""
    return truth.links[network.links & network.directed] > 0


def through_a_movie(culture, spikes, *, grid=None, fps=33, **optics):
    """The analysis of a movie, by its true ROIs or by a grid, and the truth between its nodes."""
    movie, rois = render_movie(culture, spikes, fps, **optics)
    links, types = (culture.weights != 0).astype(int), culture.cell_types
    if grid is not None:
        rois = grid_rois(rois.shape, grid, grid)
        centres = np.round(culture.positions_um / movie.pixel_size).astype(int)
        inside = np.eye(len(rois), dtype=int)[rois.label_image()[*centres.T] - 1]
        links, types = inside.T @ links @ inside, np.sign(inside.T @ np.where(types > 0, 3, -1))
    settings = Settings()
    analysis = pipeline.finish(pipeline.extract_traces(movie, rois, settings), settings)
    return analysis, Truth((links > 0).astype(np.int8), types)


def stimulated(cells, duration_s, seed, *, reliability=0.9, fixed_latencies=True):
    """Unwired cells. Every 3 s one of 8 stimuli drives its own 15% of them, 20 to 80 ms later."""
    rng = np.random.default_rng(seed)
    onsets = np.arange(2, duration_s - 2, 3.0)
    kinds, groups = rng.integers(8, size=len(onsets)), rng.random((8, cells)) < 0.15
    trial, cell = np.nonzero(groups[kinds] & (rng.random((len(onsets), cells)) < reliability))
    latencies = rng.uniform(0.02, 0.08, len(trial))
    if fixed_latencies:
        usual = rng.uniform(0.02, 0.08, groups.shape)
        latencies = rng.normal(usual[kinds[trial], cell], 0.005)
    own = int(0.1 * duration_s * cells)
    times = np.append(onsets[trial] + latencies, rng.uniform(0, duration_s, own))
    spikes = Spikes(times, np.append(cell, rng.integers(cells, size=own)), duration_s)
    return spikes, Stimuli(onsets, 0 * onsets, kinds, tuple("abcdefgh"))


def with_and_without(stimuli, spikes, cells, fps):
    """Two analyses of the calcium of ``spikes``: with the stimuli given, and without."""
    table = Table(Cells(tuple(map(str, range(cells)))), fluorescence(spikes, cells, fps), fps=fps)
    events = analysed(table, infer=False)
    return [
        pipeline.infer_network(replace(events, stimuli=given), events.settings)
        for given in (stimuli, None)
    ]
