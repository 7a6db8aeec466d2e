"""The two samples: simulated cultures, which are analysed as any movie would be."""

from dataclasses import dataclass, replace

import numpy as np

from napari_gml._utils.progress import Progress, silent
from napari_gml.model.recording import Movie, Spikes, Truth
from napari_gml.model.rois import RoiSet
from napari_gml.rois import grid_rois
from napari_gml.simulation.calcium import GCAMP6S, GCAMP8
from napari_gml.simulation.culture import Culture, grow_culture
from napari_gml.simulation.movie import render_movie
from napari_gml.simulation.spiking import simulate_spikes

_CELLS, _MINUTES, _FPS = 80, 20, 50.0
_GRID_CELLS, _GRID_MINUTES, _GRID_FPS, _STRIPES, _TILES = 320, 6, 33.0, 4, 20
_CONDUCTION_MM_S = 15.0  # slow, as axons wind; fronts then run at a few mm/s, as in real dishes
_GRID_NOISE = 2.1  # so low that the culture does little but burst
_ACROSS_STRIPES = 0.6  # the strength of a link between stripes: some bursts stay in their own


@dataclass(frozen=True, eq=False)
class DemoRecording:
    """A movie with its truth. The ROIs are the culture's cells, in their order, or a grid.

    Attributes
    ----------
    movie, rois
        The frames, which are drawn only when read, and the ROIs to analyse them with.
    culture, spikes
        The true wiring and types of the cells, and when each fired.
    description
        A sentence on what was simulated.
    """

    movie: Movie
    rois: RoiSet
    culture: Culture
    spikes: Spikes
    description: str = ""


def demo_recording(progress: Progress = silent) -> DemoRecording:
    """A culture on three stripes, as a good microscope would film it. The same at every call.

    Its cells differ in brightness and kinetics, their light is blurred into each other, and the
    camera has a rolling shutter.

    Parameters
    ----------
    progress
        Told while the cells fire. The movie's frames are drawn later, when they are read.
    """
    culture = grow_culture(_CELLS, stripes=3, aspect=4 / 3)
    spikes = simulate_spikes(culture, 60.0 * _MINUTES, progress=progress)
    movie, rois = render_movie(culture, spikes, _FPS, indicator=GCAMP8, blur_um=3.0, scan_s=0.01)
    description = (
        f"A simulated culture of {_CELLS} cells with a {GCAMP8.name}-like indicator, filmed for "
        f"{_MINUTES} minutes at {_FPS:g} Hz."
    )
    return DemoRecording(replace(movie, origin=description), rois, culture, spikes, description)


def grid_recording(progress: Progress = silent) -> DemoRecording:
    """A bursting culture on stripes, filmed with GCaMP6s under a grid. The same at every call.

    It is the kind of recording that shows bursts, fronts and the wiring between modules, but not
    single links. Each tile has its stripe as its module.

    Parameters
    ----------
    progress
        Told while the cells fire. The movie's frames are drawn later, when they are read.
    """
    culture = grow_culture(_GRID_CELLS, stripes=_STRIPES, seed=1)
    assert culture.modules is not None
    across = culture.modules[:, None] != culture.modules
    culture = replace(culture, weights=culture.weights * np.where(across, _ACROSS_STRIPES, 1))
    spikes = simulate_spikes(
        culture,
        60.0 * _GRID_MINUTES,
        noise=_GRID_NOISE,
        conduction_mm_s=_CONDUCTION_MM_S,
        progress=progress,
    )
    movie, _ = render_movie(culture, spikes, _GRID_FPS, indicator=GCAMP6S, pixel_size=6.0)
    shape = movie.frames.shape[1:]
    tiles = grid_rois(shape, _TILES, _TILES)
    centres = tiles.cells().positions_px
    assert centres is not None
    stripes = tuple(str(int(x * _STRIPES / shape[1]) + 1) for x in centres[:, 1])
    description = (
        f"A simulated culture of {_GRID_CELLS} cells on {_STRIPES} stripes, with a "
        f"{GCAMP6S.name}-like indicator, filmed for {_GRID_MINUTES} minutes at {_GRID_FPS:g} Hz."
    )
    movie, tiles = replace(movie, origin=description), replace(tiles, modules=stripes)
    return DemoRecording(movie, tiles, culture, spikes, description)


def demo_truth(recording: DemoRecording) -> Truth:
    """The true links (targets × sources) and types of the culture's cells.

    Parameters
    ----------
    recording
        From `demo_recording`. The tiles of `grid_recording` are not its cells, and have no truth.
    """
    culture = recording.culture
    return Truth((culture.weights != 0).astype(np.int8), culture.cell_types)
