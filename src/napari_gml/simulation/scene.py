"""What a culture looks like under the microscope: the light of each cell, and the background."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.simulation.culture import Culture

_SOMA_RADIUS_UM = (8.0, 12.0)
_RING_SHARE = 0.35  # of cells, whose nucleus excludes the indicator
_DENDRITE_STEP_UM = 1.0
_VIGNETTING = 0.35  # of the light is lost in the corners
# Photons per µm² and frame. They leave a typical cell's dF/F with the noise of `fluorescence`.
_SOMA_LIGHT = 7.0
_HAZE_LIGHT = 1.6
_NEUROPIL_LIGHT = 0.5
_DENDRITE_SHARE = 0.9  # photons per µm of dendrite, in units of its soma's photons per µm²
_FAINTEST = 0.02  # of a cell's brightest pixel; less is not drawn


@dataclass(frozen=True, eq=False)
class Scene:
    """Photons per pixel and frame at rest. A frame is a weighted sum of these."""

    cells: sparse.csr_array  # cells × pixels: soma and dendrites, which follow the cell's dF/F
    neuropil: Floats  # axons and fine processes, which follow the mean dF/F
    haze: Floats  # out-of-focus light, which is steady
    somata: Ints  # a label image: the cell's index + 1


def compose_scene(
    culture: Culture, pixel_size: float, blur_um: float, rng: np.random.Generator
) -> Scene:
    """Draw the light of a culture's cells, neuropil and haze, at ``pixel_size`` µm per pixel."""
    height, width = (int(np.ceil(side / pixel_size)) + 1 for side in culture.size_um)
    shape = (height, width)
    lit = _illumination(shape) * pixel_size**2
    somata, depth = np.zeros(shape, np.int32), np.full(shape, 1.0)
    rows = []
    for index, centre in enumerate(culture.positions_um):
        radius = rng.uniform(*_SOMA_RADIUS_UM)
        distance = _soma_distance(shape, centre / pixel_size, radius / pixel_size, rng)
        somata[distance < depth] = index + 1
        depth = np.minimum(depth, distance)
        dendrites = _density(_dendrites(centre, radius, rng), shape, pixel_size)
        light = _soma_light(distance, rng) + _DENDRITE_SHARE * dendrites * (distance > 1)
        light = ndimage.gaussian_filter(light, blur_um / pixel_size)
        light[light < _FAINTEST * light.max()] = 0
        light *= _SOMA_LIGHT * rng.lognormal(0, 0.3) * lit
        rows.append(sparse.csr_array(light.reshape(1, -1), dtype=np.float32))
    haze = _HAZE_LIGHT * np.exp(0.12 * _clouds(shape, 60 / pixel_size, rng))
    neuropil = _NEUROPIL_LIGHT * _neuropil(culture, shape, pixel_size, blur_um, rng)
    return Scene(
        sparse.vstack(rows, format="csr"),
        (neuropil * lit).astype(np.float32),
        (haze * lit).astype(np.float32),
        somata,
    )


def _illumination(shape: tuple[int, int]) -> Floats:
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij", sparse=True)
    return 1 - _VIGNETTING * (y**2 + x**2) / 2


def _soma_distance(
    shape: tuple[int, int], centre: Floats, radius: float, rng: np.random.Generator
) -> Floats:
    """Distance from the centre, scaled to be 1 on an outline that is oval and a little uneven."""
    low = np.maximum(centre - 2 * radius, 0).astype(int)
    high = np.minimum(centre + 2 * radius + 2, shape).astype(int)
    y, x = np.ogrid[low[0] : high[0], low[1] : high[1]]
    angle = np.arctan2(y - centre[0], x - centre[1])
    oval, lobes = rng.uniform(0, 0.16), rng.uniform(0, 0.08)
    turns = rng.uniform(0, 2 * np.pi, 2)
    edge = radius * (1 + oval * np.cos(2 * angle + turns[0]) + lobes * np.cos(3 * angle + turns[1]))
    distance = np.full(shape, np.inf)
    distance[y, x] = np.hypot(y - centre[0], x - centre[1]) / edge
    return distance


def _soma_light(distance: Floats, rng: np.random.Generator) -> Floats:
    light = np.zeros(distance.shape)
    near = distance < 1.1
    inner = distance[near]
    nucleus = rng.uniform(0.6, 0.85) if rng.random() < _RING_SHARE else 0.0
    body = np.clip((1.1 - inner) / 0.2, 0, 1) * (1.15 - 0.3 * inner**2)
    light[near] = body * (1 - nucleus * np.exp(-((inner / 0.55) ** 4)))
    return light


def _dendrites(centre: Floats, radius: float, rng: np.random.Generator) -> Floats:
    """Points along a few winding dendrites, as rows of y, x and a length that tapers (µm)."""
    count = rng.integers(2, 6)
    branches = []
    for start in rng.uniform(0, 2 * np.pi) + np.arange(count) * 2 * np.pi / count:
        steps = int((radius + rng.uniform(30, 110)) / _DENDRITE_STEP_UM)
        heading = start + rng.normal(0, 0.4) + np.cumsum(rng.normal(0, 0.07, steps))
        path = _DENDRITE_STEP_UM * np.cumsum([np.sin(heading), np.cos(heading)], axis=1).T
        taper = np.linspace(1.5, 0.3, steps) * _DENDRITE_STEP_UM
        branches.append(np.column_stack([centre + path, taper]))
    return np.concatenate(branches)


def _neuropil(
    culture: Culture,
    shape: tuple[int, int],
    pixel_size: float,
    blur_um: float,
    rng: np.random.Generator,
) -> Floats:
    """The grown axons, on a mottled felt of processes too fine to resolve. About 1 on average."""
    felt = np.exp(0.3 * _clouds(shape, 5 / pixel_size, rng))
    if not culture.axons_um:
        return felt
    between = np.linspace(0, 1, 10, endpoint=False)[:, None, None]
    points = np.concatenate(
        [(axon[:-1] + between * np.diff(axon, axis=0)).reshape(-1, 2) for axon in culture.axons_um]
    )
    axons = _density(np.column_stack([points, np.ones(len(points))]), shape, pixel_size)
    axons = ndimage.gaussian_filter(axons, blur_um / pixel_size)
    return 0.6 * felt + 3.0 * np.tanh(1.5 * axons)  # bundles do not outshine cell bodies


def _density(points: Floats, shape: tuple[int, int], pixel_size: float) -> Floats:
    """Length per µm² in each pixel, from rows of y, x and length in µm."""
    borders = [(np.arange(size + 1) - 0.5) * pixel_size for size in shape]
    return np.histogramdd(points[:, :2], borders, weights=points[:, 2])[0] / pixel_size**2


def _clouds(shape: tuple[int, int], width: float, rng: np.random.Generator) -> Floats:
    """Smooth random texture with an SD of 1."""
    texture = ndimage.gaussian_filter(rng.standard_normal(shape), width)
    return (texture - texture.mean()) / texture.std()
