"""Where a network's links lie: by distance, by module, and as a graph."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import natural_key

_DISTANCE_BINS = 12
_MAX_LINKS = 100_000  # beyond this, clustering and communities take networkx minutes


@dataclass(frozen=True, eq=False)
class DistanceProfile:
    """Ordered pairs of cells and the links among them, in bins of distance."""

    edges: Floats  # one more than there are bins
    pairs: Ints
    links: Ints
    mean_length: float  # of a link
    unit: str  # "µm", or "px" where the pixel size is unknown

    @property
    def centres(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def probability(self) -> Floats:
        return _ratio(self.links, self.pairs)


@dataclass(frozen=True, eq=False)
class ModuleLinks:
    """Ordered pairs of cells and the links among them, as [target module, source module]."""

    names: tuple[str, ...]
    pairs: Ints
    links: Ints

    @property
    def probability(self) -> Floats:
        return _ratio(self.links, self.pairs)


def distance_profile(links: Bools, positions: Floats, unit: str) -> DistanceProfile | None:
    """None where no two cells have different known positions."""
    distances = cdist(positions, positions)
    pairs = np.isfinite(distances) & ~np.eye(len(links), dtype=bool)
    if not distances[pairs].any():
        return None
    edges = np.linspace(0, distances[pairs].max(), _DISTANCE_BINS + 1)
    lengths = distances[pairs & links]
    return DistanceProfile(
        edges,
        np.histogram(distances[pairs], edges)[0],
        np.histogram(lengths, edges)[0],
        float(lengths.mean()) if lengths.size else np.nan,
        unit,
    )


def module_links(links: Bools, modules: list[str]) -> ModuleLinks | None:
    """None where no cell is in a module."""
    names = tuple(sorted(set(modules) - {""}, key=natural_key))
    if not names:
        return None
    member = np.array([[module == name for module in modules] for name in names], float)
    sizes = member.sum(axis=1).astype(int)
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    return ModuleLinks(names, pairs, (member @ links @ member.T).astype(int))


def graph_measures(links: Bools, directed: Bools) -> dict[str, float]:
    """Measures of the unweighted graph. Those that have no meaning for it are left out."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(links)))
    graph.add_edges_from(np.argwhere(links.T).tolist())
    measures = {"density": float(nx.density(graph))}
    if not links.any():
        return measures
    largest = max(map(len, nx.weakly_connected_components(graph)))
    measures |= _path_measures(links) | {"largest_component": largest / len(links)}
    if (settled := links & directed).any():
        measures["reciprocity"] = float((settled & settled.T).sum() / settled.sum())
    if links.sum() <= _MAX_LINKS:
        plain = nx.Graph(graph)
        communities = nx.community.louvain_communities(plain, seed=0)
        measures |= {
            "clustering": nx.average_clustering(plain),
            "modularity": nx.community.modularity(plain, communities),
            "communities": sum(len(community) > 1 for community in communities),
        }
    return measures


def _path_measures(links: Bools) -> dict[str, float]:
    """Along the links' directions; by scipy, whose search of all pairs is compiled."""
    steps = shortest_path(sparse.csr_array(links), method="D", unweighted=True)
    steps = steps[~np.eye(len(links), dtype=bool)]
    return {
        "path_length": float(steps[np.isfinite(steps)].mean()),
        "efficiency": float(np.mean(1 / steps)),
    }


def _ratio(links: Ints, pairs: Ints) -> Floats:
    return np.divide(links, pairs, out=np.full(pairs.shape, np.nan), where=pairs > 0)
