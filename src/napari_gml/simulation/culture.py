"""A culture grown in the computer: axons wander, and link to the dendrites that they meet."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.errors import InputError

_AREA_PER_CELL_UM2 = 1e4  # 100 cells/mm²
_MIN_SPACING_UM = 22.0  # cell bodies may touch, but do not lie on each other
_EXCITATORY_SHARE = 0.8
_AXON_SCALE_UM = 1000.0  # of a Rayleigh distribution
_SEGMENT_UM = 10.0
_TURN_PER_ROOT_UM = 0.1  # radians; the heading is a random walk
_DENDRITE_RADIUS_UM = (150.0, 20.0)  # mean and SD
_LINK_CHANCE = 0.5  # for an axon that meets a dendritic tree
_WEIGHTS = (6.0, -12.0)  # excitatory and inhibitory, each times N(1, 0.1)
_CLIMB_CHANCE = 0.1  # per attempt at a stripe's border; keeps about 88% of links in a stripe


@dataclass(frozen=True, eq=False)
class Culture:
    """Cells on a rectangle, and the links between them."""

    weights: Floats  # target × source; 0 for no link
    cell_types: Ints  # +1 excitatory, -1 inhibitory
    positions_um: Floats  # cells × (y, x)
    modules: Ints | None  # the stripe of each cell, from 0 at the left
    size_um: tuple[float, float]  # height and width
    axons_um: tuple[Floats, ...] = ()  # each cell's axon, points × (y, x)

    def __len__(self) -> int:
        return len(self.cell_types)


def grow_culture(
    n_cells: int = 156, *, stripes: int = 0, seed: int = 0, aspect: float = 1.0
) -> Culture:
    """Grow a culture at 100 cells/mm², on a rectangle ``aspect`` times as wide as high.

    ``stripes`` upright stripes hold back axons and dendrites at their borders; 0 is a flat dish.
    """
    if n_cells < 1 or stripes < 0 or not 0.01 <= aspect <= 100:
        raise InputError(
            "A culture needs n_cells of 1 or more, stripes of 0 or more, "
            "and an aspect between 0.01 and 100."
        )
    rng = np.random.default_rng(seed)
    height = float(np.sqrt(n_cells * _AREA_PER_CELL_UM2 / aspect))
    size = (height, height * aspect)
    borders = np.linspace(0, size[1], max(stripes, 1) + 1)[1:-1]
    positions = _scatter(n_cells, size, rng)
    axons = _grow_axons(positions, borders, rng)
    linked = _contacts(positions, axons, borders, rng) & (rng.random((n_cells,) * 2) < _LINK_CHANCE)
    types = draw_cell_types(n_cells, rng)
    weights = linked * np.where(types > 0, *_WEIGHTS) * rng.normal(1, 0.1, linked.shape)
    modules = np.searchsorted(borders, positions[:, 1]) if stripes else None
    return Culture(weights, types, positions, modules, size, axons)


def draw_cell_types(n_cells: int, rng: np.random.Generator) -> Ints:
    """80% excitatory (+1) and 20% inhibitory (-1), in random order."""
    return np.where(rng.permutation(n_cells) < round(_EXCITATORY_SHARE * n_cells), 1, -1)


def _scatter(n_cells: int, size: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Random positions, far enough from each other and from the edge for a whole cell body."""
    margin = min(_MIN_SPACING_UM, *size) / 2
    positions = np.empty((n_cells, 2))
    placed = 0
    while placed < n_cells:
        positions[placed] = rng.uniform(margin, np.array(size) - margin)
        distances = np.linalg.norm(positions[:placed] - positions[placed], axis=1)
        placed += bool((distances >= _MIN_SPACING_UM).all())
    return positions


def _grow_axons(positions: Floats, borders: Floats, rng: np.random.Generator) -> tuple[Floats, ...]:
    """Random walks. At a border, an axon either climbs over or turns to follow it."""
    count = len(positions)
    segments = np.ceil(rng.rayleigh(_AXON_SCALE_UM, count) / _SEGMENT_UM).astype(int)
    heading = rng.uniform(0, 2 * np.pi, count)
    tips = [positions]
    for _ in range(segments.max()):
        x = tips[-1][:, 1]
        ahead = x + _SEGMENT_UM * np.cos(heading)
        at_border = np.searchsorted(borders, x) != np.searchsorted(borders, ahead)
        glancing = np.abs(np.cos(heading)) < 0.5  # within 30° of the border
        turned = at_border & (glancing | (rng.random(count) > _CLIMB_CHANCE))
        heading = np.where(turned, np.copysign(np.pi / 2, np.sin(heading)), heading)
        tips.append(tips[-1] + _SEGMENT_UM * np.column_stack([np.sin(heading), np.cos(heading)]))
        heading += rng.normal(0, _TURN_PER_ROOT_UM * np.sqrt(_SEGMENT_UM), count)
    paths = np.stack(tips, axis=1)
    return tuple(path[: last + 1] for path, last in zip(paths, segments, strict=True))


def _contacts(
    positions: Floats, axons: tuple[Floats, ...], borders: Floats, rng: np.random.Generator
) -> Bools:
    """Target × source: whether the axon enters the dendritic tree, within the target's stripe."""
    radii = rng.normal(*_DENDRITE_RADIUS_UM, (len(positions), 1))
    stripe = np.searchsorted(borders, positions[:, 1:])
    contacts = np.zeros((len(positions),) * 2, bool)
    for source, axon in enumerate(axons):
        near = np.linalg.norm(positions[:, None] - axon, axis=2) < radii
        contacts[:, source] = (near & (np.searchsorted(borders, axon[:, 1]) == stripe)).any(axis=1)
    np.fill_diagonal(contacts, False)
    return contacts
