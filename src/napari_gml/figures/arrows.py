"""The geometry of edges, in image pixels. The napari layer and the figure draw the same lines."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.figures.edges import Edges
from napari_gml.figures.layout import cell_positions, cell_size
from napari_gml.figures.style import link_colors
from napari_gml.model.analysis import Analysis

# In widths of a cell's symbol.
_THINNEST, _THICKEST = 0.07, 0.24
_CLEARANCE = 0.62  # from a cell's centre to the end of a line
_SIDESTEP = 0.24  # of each of two opposite arrows, to its own side
_HEAD_LENGTH = 0.45  # for a line of no width; it grows with the line


@dataclass(frozen=True, eq=False)
class Strokes:
    """One polyline for each edge, in the order of the edges."""

    paths: list[Floats]  # vertices × (y, x); see `arrow_paths`
    widths: Floats  # px
    colors: Floats  # RGBA


def edge_strokes(analysis: Analysis, edges: Edges) -> Strokes:
    """Colour shows the sign, width the strength and an arrowhead the direction."""
    size = cell_size(analysis)
    widths = line_widths(np.abs(edges.couplings), edges.top_strength, size)
    paths = arrow_paths(
        cell_positions(analysis), edges.sources, edges.targets, edges.directed, widths, size
    )
    return Strokes(paths, widths, link_colors(edges.signs, edges.directed))


def line_widths(strengths: Floats, top_strength: float, size: float) -> Floats:
    """Widths that grow linearly with strength, for cells drawn ``size`` pixels wide."""
    return size * (_THINNEST + (_THICKEST - _THINNEST) * strengths / (top_strength or 1.0))


def arrow_paths(
    positions: Floats, sources: Ints, targets: Ints, directed: Bools, widths: Floats, size: float
) -> list[Floats]:
    """A path from each source's rim to its target's rim.

    A directed path is tail, tip, barb, barb, tip; an undirected one is only its two ends.
    """
    start, end = positions[sources], positions[targets]
    distance = np.linalg.norm(end - start, axis=1, keepdims=True)
    coincident = distance < 1e-3 * size  # napari refuses a path of no length
    end = np.where(coincident, start + np.array([0.0, size]), end)
    distance = np.where(coincident, size, distance)
    along = (end - start) / distance
    across = along[:, ::-1] * [1, -1]

    sidestep = across * _SIDESTEP * size * _is_reciprocal(sources, targets)[:, None]
    clearance = np.minimum(_CLEARANCE * size, distance / 4)
    tail, tip = start + along * clearance + sidestep, end - along * clearance + sidestep
    head = np.minimum(_HEAD_LENGTH * size + 1.2 * widths[:, None], distance - 2 * clearance)
    neck, barb = tip - along * head, across * 0.28 * head
    arrows = np.stack([tail, tip, neck + barb, neck - barb, tip], axis=1)
    return [path if headed else path[:2] for path, headed in zip(arrows, directed, strict=True)]


def _is_reciprocal(sources: Ints, targets: Ints) -> Bools:
    count = max(sources.max(initial=0), targets.max(initial=0)) + 1
    return np.isin(sources * count + targets, targets * count + sources)
