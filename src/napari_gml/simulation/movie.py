"""A fluorescence movie of a simulated culture, whose frames are drawn when asked for."""

from dataclasses import dataclass, replace

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml.errors import InputError
from napari_gml.model.frames import Frames
from napari_gml.model.recording import Movie, Spikes
from napari_gml.model.rois import RoiSet
from napari_gml.rois import label_rois
from napari_gml.simulation.calcium import DYE, Indicator, true_dff
from napari_gml.simulation.culture import Culture
from napari_gml.simulation.scene import Scene, compose_scene

_COUNTS_PER_PHOTON = np.float32(16)
_DARK_COUNTS = np.float32(100)
# Fresh random numbers would take ten times as long as the rest of a frame, so each row of each
# frame reads its shot noise from a random place in one long table.
_NOISE_TABLE_SIZE = 1 << 18


@dataclass(frozen=True, eq=False, kw_only=True)
class RenderedFrames(Frames):
    dff: Floats  # frames × cells: the noise-free activity that is drawn


def render_movie(
    culture: Culture,
    spikes: Spikes,
    fps: float,
    *,
    seed: int = 0,
    pixel_size: float = 2.5,
    slow_rise: bool = False,
    indicator: Indicator = DYE,
    blur_um: float = 1.8,
    scan_s: float = 0.0,
) -> tuple[Movie, RoiSet]:
    """The movie, and the true cell bodies as ROIs "1", "2", ... with their stripes as modules.

    ``movie.frames.dff`` holds the traces that it is drawn from. A cell at ``positions_um`` lies
    at ``positions_um / pixel_size`` in the image. ``blur_um`` is the SD of the optics' blur, and
    ``scan_s`` how much later the last row is read than the first.
    """
    if not 0.5 <= pixel_size <= 8:
        raise InputError("Cell bodies can be drawn at a pixel_size from 0.5 to 8 µm. Choose one.")
    rng = np.random.default_rng(seed)
    scene = compose_scene(culture, pixel_size, blur_um, rng)
    delays_s = scan_s * culture.positions_um[:, 0] / pixel_size / (len(scene.somata) - 1)
    dff = true_dff(
        spikes,
        len(culture),
        fps,
        slow_rise=slow_rise,
        indicator=indicator,
        seed=seed,
        delays_s=delays_s,
    )
    frames = _rendered(scene, dff, rng)
    rois = label_rois(scene.somata)
    if culture.modules is not None:
        rois = replace(rois, modules=tuple(str(stripe + 1) for stripe in culture.modules))
    return Movie(frames, "simulated culture", fps, pixel_size, scan_s=scan_s or None), rois


def _rendered(scene: Scene, dff: Floats, rng: np.random.Generator) -> RenderedFrames:
    """A frame is the same at every reading."""
    cells, (height, width) = scene.cells, scene.somata.shape
    noise = rng.standard_normal(_NOISE_TABLE_SIZE + width, np.float32)
    noise_starts = rng.integers(_NOISE_TABLE_SIZE, size=(len(dff), height), dtype=np.int32)

    def draw(start: int, out: Array) -> None:
        light = np.empty((height, width), np.float32)
        for time, frame in enumerate(out, start):
            glow = (1 + dff[time]).astype(np.float32)
            _shine(light, scene.haze, scene.neuropil, cells.indptr, cells.indices, cells.data, glow)
            _expose(frame, light, noise, noise_starts[time])

    return RenderedFrames((len(dff), height, width), np.dtype(np.uint16), draw, dff=dff)


@kernel
def _shine(
    light: Floats,
    haze: Floats,
    neuropil: Floats,
    starts: Ints,
    pixels: Ints,
    photons: Floats,
    glow: Floats,
) -> None:
    """The expected photons in each pixel, with each cell ``glow`` times as bright as at rest."""
    mean_glow = np.float32(0)
    for cell in range(len(glow)):
        mean_glow += glow[cell] / np.float32(len(glow))
    for y in range(light.shape[0]):
        for x in range(light.shape[1]):
            light[y, x] = haze[y, x] + mean_glow * neuropil[y, x]
    flat = light.reshape(-1)
    for cell in range(len(glow)):
        for entry in range(np.uint64(starts[cell]), np.uint64(starts[cell + 1])):
            flat[np.uint32(pixels[entry])] += glow[cell] * photons[entry]


@kernel
def _expose(frame: Array, light: Floats, noise: Floats, noise_starts: Ints) -> None:
    """Camera counts, with shot noise in its Gaussian approximation."""
    for y in range(light.shape[0]):
        row_noise = noise[noise_starts[y] :]
        for x in range(light.shape[1]):
            photons = light[y, x] + np.sqrt(light[y, x]) * row_noise[x]
            counts = _DARK_COUNTS + _COUNTS_PER_PHOTON * photons
            frame[y, x] = np.int32(min(max(counts, np.float32(0)), np.float32(65_535)))
