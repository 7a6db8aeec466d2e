"""A made-up result of any size, for drawing."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network
from napari_gml.model.recording import Cells, SummaryImages
from napari_gml.model.signals import Signals
from napari_gml.rois import point_rois
from napari_gml.settings import Settings


def large_analysis(cells, links, frames=1000):
    rng = np.random.default_rng(0)
    linked = np.zeros((cells, cells), bool)
    linked.flat[rng.choice(np.flatnonzero(~np.eye(cells, dtype=bool)), links, replace=False)] = True
    types = np.where(rng.random(cells) < 0.8, 1, -1)
    couplings = linked * rng.lognormal(-1, 0.5, linked.shape) * types
    probability = linked * rng.uniform(0.5, 1, linked.shape)
    network = Network(
        method="gml",
        couplings=couplings,
        fields=np.zeros(cells),
        link_probability=probability,
        link_score=probability,
        links=linked,
        directed=np.ones_like(linked),
        estimates=couplings,
        standard_errors=np.full(linked.shape, 0.1),
        p_excitatory=(types + 1) / 2,
        cell_types=types,
    )
    positions, image = rng.uniform(0, 1023, (cells, 2)), rng.random((1024, 1024))
    modules = tuple(str(int(x // 256) + 1) for x in positions[:, 1])
    return Analysis(
        Settings().updated(fps=33.0, pixel_size=2.0),
        Cells(tuple(map(str, range(cells))), positions, modules),
        summary=SummaryImages(image, image),
        events=rng.random((frames, cells), np.float32) < 0.01,
        network=network,
    )


def with_rois_and_traces(analysis):
    rng, (frames, cells) = np.random.default_rng(1), analysis.events.shape
    rois = point_rois((1024, 1024), analysis.cells.positions_px, 6, analysis.ids)
    rises = np.asfortranarray(analysis.events, np.float32)
    dff = lfilter([1], [1, -0.95], rises, axis=0) + rng.normal(0, 0.1, (frames, cells))
    dff, noise = np.asfortranarray(dff, np.float32), np.full(cells, 0.1)
    signals = Signals(dff, rises, noise, np.ones(cells), noise, analysis.fps)
    return replace(analysis, rois=rois, raw_traces=dff, signals=signals)
