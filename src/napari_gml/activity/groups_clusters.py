"""Clusters that a gap keeps apart. One cloud stays whole, however long or bent it is.

The points are cut into many small pieces, and neighbouring pieces are joined unless the line
between them shows a gap. The idea is that of ISO-SPLIT (Magland and Barnett 2015).
"""

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from scipy.spatial.distance import cdist
from scipy.special import bdtr

from napari_gml._utils.arrays import Floats, Ints

MIN_SIZE = 4
_MOST_PIECES = 60
_GAP_P = 0.002
_LEAST_DISTANCE = 0.25  # nearer clusters have a correlation above 0.97, and act as one
_WIDTHS = np.array([0.1, 0.2, 0.35, 0.5])  # of a cluster's core, as shares of the way to the other


def separated_clusters(points: Floats, gap: float) -> list[Ints]:
    """The rows of each cluster of ``points``, which have length 1. Strays are in none.

    Between two clusters the density is significantly below ``gap`` times that in each.
    """
    if len(points) < MIN_SIZE:
        return []
    labels = fcluster(ward(points), min(len(points) // MIN_SIZE + 1, _MOST_PIECES), "maxclust")
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    clusters = _joined(points, [each for each in clusters if len(each) >= MIN_SIZE - 1], gap)
    return _joined(points, _reassigned(points, clusters), gap)


def _joined(points: Floats, clusters: list[Ints], gap: float) -> list[Ints]:
    """Join the nearest two that no gap keeps apart, until there are no such two."""
    clusters = list(clusters)
    centres = np.reshape([points[each].mean(axis=0) for each in clusters], (-1, points.shape[1]))
    untried = cdist(centres, centres) + np.diag(np.full(len(centres), np.inf))
    while np.isfinite(untried).any():
        first, second = divmod(int(untried.argmin()), len(untried))
        near = untried[first, second] < _LEAST_DISTANCE
        untried[first, second] = untried[second, first] = np.inf
        if near or _gap_p(points[clusters[first]], points[clusters[second]], gap) > _GAP_P:
            clusters[first] = np.union1d(clusters[first], clusters[second])
            centres[first], centres[second] = points[clusters[first]].mean(axis=0), np.inf
            untried[first] = untried[:, first] = np.linalg.norm(centres - centres[first], axis=1)
            untried[second] = untried[:, second] = untried[first, first] = np.inf
    return [each for each, centre in zip(clusters, centres, strict=True) if np.isfinite(centre[0])]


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


def _reassigned(points: Floats, clusters: list[Ints]) -> list[Ints]:
    """Each point goes to the nearest cluster, unless it shares less than half with it."""
    if not clusters:
        return []
    centres = np.array([np.median(points[each], axis=0) for each in clusters])
    likeness = points @ centres.T / np.linalg.norm(centres, axis=1)
    labels = np.where(likeness.max(axis=1) ** 2 > 0.5, likeness.argmax(axis=1), -1)
    found = [np.flatnonzero(labels == label) for label in range(len(clusters))]
    return [each for each in found if len(each) >= MIN_SIZE]
