"""A network in numbers: its types, and where its links lie by distance, module and as a graph.

The measures describe the links that were found. Reciprocity and the share of excitatory links are
not given: no recording tells how many of the links back, or of the inhibitory ones, it missed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import natural_key
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import EXCITATORY, INHIBITORY, Network

_DISTANCE_BINS = 12
_MAX_LINKS = 100_000  # beyond this, clustering and communities take networkx minutes
_RIGHT_CALLS = 0.9  # of types, allowed for in the range of the excitatory share
_MIN_TYPED = 0.9  # of the cells; inhibitory ones are the last to be typed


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
        """The middle of each bin, in `unit`."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def probability(self) -> Floats:
        """Links over pairs; NaN where there are no pairs."""
        return _ratio(self.links, self.pairs)


@dataclass(frozen=True, eq=False)
class ModuleLinks:
    """Ordered pairs of cells and the links among them, as [target module, source module]."""

    names: tuple[str, ...]
    pairs: Ints
    links: Ints

    @property
    def probability(self) -> Floats:
        """Links over pairs; NaN where there are no pairs."""
        return _ratio(self.links, self.pairs)


@dataclass(frozen=True, eq=False)
class Structure:
    """The measures of one network."""

    values: dict[str, float]  # by their names in summary.csv; those with no meaning are left out
    distance: DistanceProfile | None
    modules: ModuleLinks | None


def structure_of(analysis: Analysis, included: Bools) -> Structure:
    """Measure the analysis's network among the ``included`` cells."""
    network, cells, pixel_size = analysis.network, analysis.cells, analysis.pixel_size
    assert network is not None
    links = network.links[np.ix_(included, included)]
    values, distance, modules = _type_shares(network, included) | graph_measures(links), None, None
    if cells.positions_px is not None:
        positions = cells.positions_px[included] * (pixel_size or 1.0)
        distance = _distance_profile(links, positions, "µm" if pixel_size else "px")
    if distance is not None and pixel_size:
        values["link_length_um"] = distance.mean_length
    if cells.modules is not None:
        modules = _module_links(links, np.array(cells.modules)[included].tolist())
    if modules is not None:
        values |= _module_shares(modules)
    values["expected_false_links"] = network.expected_false_links
    if analysis.verdict is not None and analysis.verdict.detectable_strength is not None:
        values["detectable_strength"] = analysis.verdict.detectable_strength
    return Structure(values, distance, modules)


def _type_shares(network: Network, included: Bools) -> dict[str, float]:
    """Undetermined cells may be of either type, so the excitatory share is a range."""
    given = network.types_given
    types = network.cell_types[included if given is None else included & ~given]
    if not len(types):
        return {}
    excitatory, inhibitory = (float(np.mean(types == kind)) for kind in (EXCITATORY, INHIBITORY))
    shares = {"undetermined_share": 1 - excitatory - inhibitory}
    if excitatory + inhibitory:
        shares["excitatory_share_low"] = _RIGHT_CALLS * excitatory
        shares["excitatory_share_high"] = 1 - _RIGHT_CALLS * inhibitory
    if excitatory + inhibitory >= _MIN_TYPED:
        shares["excitatory_share"] = excitatory / (excitatory + inhibitory)
    return shares


def _module_shares(modules: ModuleLinks) -> dict[str, float]:
    within = np.eye(len(modules.names), dtype=bool)
    links, pairs = modules.links, modules.pairs
    shares = {
        "within_module_share": (links[within], links),
        "within_module_probability": (links[within], pairs[within]),
        "between_module_probability": (links[~within], pairs[~within]),
    }
    return {name: float(a.sum() / b.sum()) for name, (a, b) in shares.items() if b.any()}


def _distance_profile(links: Bools, positions: Floats, unit: str) -> DistanceProfile | None:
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


def _module_links(links: Bools, modules: list[str]) -> ModuleLinks | None:
    """None where no cell is in a module."""
    names = tuple(sorted(set(modules) - {""}, key=natural_key))
    if not names:
        return None
    member = np.array([[module == name for module in modules] for name in names], float)
    sizes = member.sum(axis=1).astype(int)
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    return ModuleLinks(names, pairs, (member @ links @ member.T).astype(int))


def graph_measures(links: Bools) -> dict[str, float]:
    """Measures of the unweighted graph. Those that have no meaning for it are left out."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(links)))
    graph.add_edges_from(np.argwhere(links.T).tolist())
    measures = {
        "links": int(links.sum()),
        "density": float(nx.density(graph)),
        "mean_degree": float(links.sum() / max(len(links), 1)),
        "max_in_degree": int(links.sum(axis=1).max(initial=0)),
        "max_out_degree": int(links.sum(axis=0).max(initial=0)),
    }
    if not links.any():
        return measures
    largest = max(map(len, nx.weakly_connected_components(graph)))
    measures |= _path_measures(links) | {"largest_component": largest / len(links)}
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
