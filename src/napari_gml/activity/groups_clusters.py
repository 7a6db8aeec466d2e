"""Clusters that a gap keeps apart. One cloud stays whole, however long or bent it is.

The points are cut into many small pieces, and neighbouring pieces are joined unless the line
between them shows a gap. The idea is that of ISO-SPLIT (Magland and Barnett 2015).
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from scipy.spatial.distance import cdist
from scipy.special import bdtr

from napari_gml._utils.arrays import Floats, Ints

MIN_SIZE = 4
_PIECES = np.array([2, 3, 4, 6, 8, 11, 16, 24, 40])
_LEAST_MOMENTS = 10
_FAR = 0.5
_GAP_P = 0.002
_LEAST_DISTANCE = 0.25  # nearer clusters have a correlation above 0.97, and act as one
_WIDTHS = np.array([0.1, 0.2, 0.35, 0.5])  # of a cluster's core, as shares of the way to the other


@dataclass(frozen=True)
class Gap:
    """What it takes to keep two clusters apart."""

    density: float  # between them it must be below this share of that in each
    far_p: float = _GAP_P  # the p-value that suffices if they share little of their activity


def separated_clusters(points: Floats, courses: Floats, gap: Gap) -> list[Ints]:
    """The rows of each cluster of ``points``, which have length 1. Strays are in none.

    Large pieces may straddle a gap, and small ones cannot show it. So several sizes are tried.
    """
    best = [np.arange(len(points))]
    if len(points) < 2 * MIN_SIZE:
        return best if len(points) >= MIN_SIZE else []
    tree = ward(points)
    for count in _PIECES[_PIECES <= len(points) // MIN_SIZE]:
        labels = fcluster(tree, count, "maxclust")
        pieces = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        found = _joined(points, courses, _reassigned(points, _reassigned(points, pieces)), gap)
        if len(found) > len(best):
            found = _joined(points, courses, _reassigned(points, found), gap)
            best = found if len(found) > len(best) else best
    return _reassigned(points, best, least=0.5)


def _joined(points: Floats, courses: Floats, clusters: list[Ints], gap: Gap) -> list[Ints]:
    """Join the nearest two that no gap keeps apart, until there are no such two."""
    clusters = list(clusters)
    centres = np.reshape([points[each].mean(axis=0) for each in clusters], (-1, points.shape[1]))
    untried = cdist(centres, centres) + np.diag(np.full(len(centres), np.inf))
    while np.isfinite(untried).any():
        first, second = divmod(int(untried.argmin()), len(untried))
        distance = untried[first, second]
        untried[first, second] = untried[second, first] = np.inf
        pair = points[clusters[first]], points[clusters[second]]
        enough = gap.far_p if distance > _FAR else _GAP_P
        if distance < _LEAST_DISTANCE or _gap_p(*pair, gap.density) > enough or _moments(courses @ (centres[first] - centres[second])) < _LEAST_MOMENTS:
            clusters[first] = np.union1d(clusters[first], clusters[second])
            centres[first], centres[second] = points[clusters[first]].mean(axis=0), np.inf
            untried[first] = untried[:, first] = np.linalg.norm(centres - centres[first], axis=1)
            untried[second] = untried[:, second] = untried[first, first] = np.inf
    return [each for each, centre in zip(clusters, centres, strict=True) if np.isfinite(centre[0])]


def _moments(difference: Floats) -> float:
    """In how many samples, in effect, two clusters differ."""
    squares = difference**2
    return float(squares.sum() ** 2 / (squares @ squares + 1e-300))


def _gap_p(first: Floats, second: Floats, gap: float) -> float:
    """The chance of so few points between two clusters' cores, if there were no gap."""
    places = []
    for own, other in (first, second), (second, first):
        # A point is left out of the line that it is placed on, which it would pull towards itself.
        starts = (own.sum(axis=0) - own) / (len(own) - 1)
        lines = other.mean(axis=0) - starts
        places.append(((own - starts) * lines).sum(axis=1) / ((lines**2).sum(axis=1) + 1e-30))
    low, high = np.median(places[0]), 1 - np.median(places[1])
    line = (np.r_[places[0], 1 - places[1]][:, None] - low) / max(high - low, 1e-9)
    cores = np.minimum(*((np.abs(line - end) <= _WIDTHS / 2).sum(axis=0) for end in (0, 1)))
    between = (np.abs(line - 0.5) < (1 - _WIDTHS) / 2).sum(axis=0)
    expected = gap * (1 - _WIDTHS)
    return float(bdtr(between, between + cores, expected / (expected + _WIDTHS)).min())


def _reassigned(points: Floats, clusters: list[Ints], least: float = -np.inf) -> list[Ints]:
    """Each point goes to the nearest cluster, if it shares more than ``least`` with it."""
    centres = np.array([np.median(points[each], axis=0) for each in clusters])
    likeness = points @ centres.T / (np.linalg.norm(centres, axis=1) + 1e-30)
    sizes = np.bincount(likeness.argmax(axis=1), minlength=len(clusters))
    likeness[:, sizes < min(MIN_SIZE, sizes.max())] = -1
    best = likeness.max(axis=1)
    labels = np.where(best * np.abs(best) > least, likeness.argmax(axis=1), -1)
    found = [np.flatnonzero(labels == label) for label in range(len(clusters))]
    return [each for each in found if len(each) >= MIN_SIZE]
