"""Clusters of cells that a gap keeps apart. One cloud stays whole, however long or bent it is.

The cells are cut into pieces, and neighbouring pieces are joined unless the line between them
shows a gap. The idea is that of ISO-SPLIT (Magland and Barnett 2015).
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import bdtr

from napari_gml._utils.arrays import Floats, Ints

MIN_SIZE = 4
_PIECES = np.array([2, 3, 4, 6, 8, 12, 18, 27, 40])
_WIDTHS = np.array([0.1, 0.2, 0.35, 0.5])  # of a cluster's core, as shares of the way to the other
# The p-values of a dip that suffice: by itself or with a step; with a clean border; in a dish that
# is known to have groups, without positions and with a clean border.
_GAP_P, _BORDER_P, _LIKELY_P, _FAINT_P = 0.001, 0.01, 0.05, 0.25
_NEAR = 0.15  # nearer clusters have a correlation above 0.99, and act as one
_FAR = 0.5  # further ones have a correlation below 0.87
_UNRELATED = 0.6  # no cell of the one is as correlated as this with any of the other
_BORDER_SIZE = 10  # smaller clusters lie side by side too easily by chance
_NEIGHBOURS = 4
_LEAST_EVENTS = 3  # in effect, in which two clusters differ
# The change across a border, as a share of the whole difference: with a clear dip, and a faint one.
_STEP, _SHEER_STEP = 0.6, 0.7
_CLEAN_BORDER = 0.4  # of the neighbours that would lie across it if the clusters were mixed


@dataclass(frozen=True, eq=False)
class Cloud:
    """Cells as points, near those whose activity they share."""

    points: Floats  # cells × modes, rows of length 1
    samples: Floats  # samples × cells: what the points were made from
    positions: Floats | None  # cells × (y, x) in the dish
    gap_density: float  # a gap is significantly emptier than this share of either cluster


def separated_clusters(cloud: Cloud, *, lenient: bool) -> list[Ints]:
    """The cells of each cluster. ``lenient`` is for a dish that is known to have groups.

    Large pieces may straddle a gap, and small ones cannot show it. So several sizes are tried,
    and the one that leaves the most clusters is kept.
    """
    points = cloud.points
    best: list[Ints] = [np.arange(len(points))]
    if len(points) < 2 * MIN_SIZE:
        return best
    tree = ward(points)
    for count in _PIECES[len(points) // MIN_SIZE >= _PIECES]:
        labels = fcluster(tree, count, "maxclust")
        pieces: list[Ints] = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        found = _joined(cloud, _reassigned(points, _reassigned(points, pieces)), lenient)
        if len(found) > len(best):
            best = max(best, _joined(cloud, _reassigned(points, found), lenient), key=len)
    return best


def _reassigned(points: Floats, clusters: list[Ints]) -> list[Ints]:
    """Every point goes to the nearest cluster that is large enough: dropping one may open a gap."""
    centres = np.array([np.median(points[each], axis=0) for each in clusters])
    likeness = points @ centres.T / (np.linalg.norm(centres, axis=1) + 1e-30)
    sizes = np.bincount(likeness.argmax(axis=1), minlength=len(clusters))
    labels = likeness[:, sizes >= min(MIN_SIZE, sizes.max())].argmax(axis=1)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _joined(cloud: Cloud, clusters: list[Ints], lenient: bool) -> list[Ints]:
    """Join the nearest two that nothing keeps apart, until there are no such two."""
    clusters = list(clusters)
    centres = np.array([cloud.points[each].mean(axis=0) for each in clusters])
    untried = cdist(centres, centres) + np.diag(np.full(len(centres), np.inf))
    while np.isfinite(untried).any():
        first, second = divmod(int(untried.argmin()), len(untried))
        untried[first, second] = untried[second, first] = np.inf
        if not _apart(cloud, clusters[first], clusters[second], lenient):
            clusters[first] = np.union1d(clusters[first], clusters[second])
            centres[first], centres[second] = cloud.points[clusters[first]].mean(axis=0), np.inf
            untried[first] = untried[:, first] = np.linalg.norm(centres - centres[first], axis=1)
            untried[second] = untried[:, second] = untried[first, first] = np.inf
    return [each for each, centre in zip(clusters, centres, strict=True) if np.isfinite(centre[0])]


def _apart(cloud: Cloud, first: Ints, second: Ints, lenient: bool) -> bool:
    """Whether a gap or a border lies between two clusters, and not through one event alone."""
    if not _divided(cloud, first, second, lenient):
        return False
    means = [cloud.samples[:, each].sum(axis=1, dtype=float) for each in (first, second)]
    ones, others = (mean / (np.linalg.norm(mean) + 1e-30) for mean in means)
    squares = (ones - others) ** 2
    return bool(squares.sum() ** 2 >= _LEAST_EVENTS * (squares @ squares))


def _divided(cloud: Cloud, first: Ints, second: Ints, lenient: bool) -> bool:
    """A wide gap is enough. The lesser the gap, the plainer must be the border in the dish."""
    ones, others = cloud.points[first], cloud.points[second]
    distance = np.linalg.norm(ones.mean(axis=0) - others.mean(axis=0))
    if distance < _NEAR:
        return False
    places = _places(ones, others)
    wide = _gap_p(places, len(first), cloud.gap_density) < _GAP_P
    if wide or (ones @ others.T).max() < _UNRELATED:
        return True
    dip_p = _gap_p(places, len(first), 1.0)
    if cloud.positions is None:
        return bool(lenient and distance > _FAR and dip_p < _LIKELY_P)
    if dip_p > (_FAINT_P if lenient else _BORDER_P):
        return False
    step, mixing = _border(places, len(first), cloud.positions[np.r_[first, second]])
    clean = min(len(first), len(second)) >= _BORDER_SIZE and mixing < _CLEAN_BORDER
    return step > _STEP if dip_p < _GAP_P else clean and step > _SHEER_STEP


def _places(first: Floats, second: Floats) -> Floats:
    """The points of both, on the line from the first's mean (0) to the second's (1).

    Each is left out of the line that it is placed on, which it would pull towards itself.
    """
    places = []
    for own, other in (first, second), (second, first):
        starts = (own.sum(axis=0) - own) / (len(own) - 1)
        lines = other.mean(axis=0) - starts
        places.append(((own - starts) * lines).sum(axis=1) / ((lines**2).sum(axis=1) + 1e-30))
    return np.concatenate([places[0], 1 - places[1]])


def _gap_p(places: Floats, count: int, density: float) -> float:
    """The chance of so few points between the cores of the first ``count`` and of the rest."""
    low, high = np.median(places[:count]), np.median(places[count:])
    line = (places[:, None] - low) / max(float(high - low), 1e-9)
    cores = np.minimum(*((np.abs(line - end) <= _WIDTHS / 2).sum(axis=0) for end in (0, 1)))
    between = (np.abs(line - 0.5) < (1 - _WIDTHS) / 2).sum(axis=0)
    expected = density * (1 - _WIDTHS)
    return float(bdtr(between, between + cores, expected / (expected + _WIDTHS)).min())


def _border(places: Floats, count: int, positions: Floats) -> tuple[float, float]:
    """Where two clusters touch in the dish: how far apart neighbours act, and how mixed they lie.

    The step is 1 between true modules, and small where activity changes gradually, as under
    fronts. It is also 1 if the clusters do not touch. The mixing is 1 if they lie at random.
    """
    neighbours = KDTree(positions).query(positions, _NEIGHBOURS + 1)[1]
    second = np.arange(len(places)) >= count
    crossings = second[neighbours].astype(int) - second[:, None]
    across = np.count_nonzero(crossings)
    mixing = across / (2 * _NEIGHBOURS * count * second.mean())
    smoothed = second[neighbours].mean(axis=1) > 0.5  # a few strays make no border
    if np.count_nonzero(smoothed[neighbours] != smoothed[:, None]) < _NEIGHBOURS or not across:
        return 1.0, float(mixing)
    return float(np.sum(crossings * (places[neighbours] - places[:, None])) / across), float(mixing)
