"""Where cells are drawn, how large, and in which order matrices and rasters list them."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.figures.style import module_names
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network
from napari_gml.model.recording import Cells

_LAYOUT_RADIUS = 250.0  # px; any size would do, as a graph layout has no scale
_LAYOUT_LINKS_PER_CELL = 5  # the strongest links shape the layout; more would only blur it
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_layouts: WeakKeyDictionary[Network, Floats] = WeakKeyDictionary()


def has_positions(cells: Cells) -> bool:
    """False where cells are drawn in a graph layout, in which distances mean nothing.

    Parameters
    ----------
    cells
        One known position is enough.
    """
    return cells.positions_px is not None and bool(np.isfinite(cells.positions_px).any())


def cell_positions(analysis: Analysis) -> Floats:
    """Where each cell is drawn.

    Parameters
    ----------
    analysis
        Its positions are used, with any unplaced cells in a row below. Without positions, each
        module is a disc on a ring; without modules too, the links give the layout.

    Returns
    -------
    ndarray
        Cells × (y, x) in pixels, with no NaN.
    """
    cells, network = analysis.cells, analysis.network
    if cells.positions_px is not None and has_positions(cells):
        return _with_unplaced_below(np.asarray(cells.positions_px, float))
    if (wiring := analysis.module_wiring) is not None and len(wiring.names) > 1:
        return _discs_on_a_ring(wiring.members)
    if network is None:
        return _even_disc(len(cells))
    if network not in _layouts:
        _layouts[network] = _graph_layout(network)
    return _layouts[network].copy()


def grouped_cells(analysis: Analysis) -> Cells:
    """The cells, with their groups in place of modules where no modules were given.

    Parameters
    ----------
    analysis
        With neither modules nor ``groups``, its cells are returned as they are.
    """
    if module_names(analysis.cells.modules) or not analysis.groups:
        return analysis.cells
    return replace(analysis.cells, modules=analysis.groups.cell_names)


def set_noun(analysis: Analysis) -> str:
    """What to call the sets of cells that `grouped_cells` gives.

    Parameters
    ----------
    analysis
        They are a "module" each if any of its cells was given one, and else a "group".
    """
    return "module" if module_names(analysis.cells.modules) else "group"


def image_shape(analysis: Analysis) -> tuple[int, int] | None:
    """Rows and columns of the image that the cells lie on, if there is one.

    Parameters
    ----------
    analysis
        It needs both summary images and positions, since a graph layout lies on no image.
    """
    if analysis.summary is None or not has_positions(analysis.cells):
        return None
    rows, columns = analysis.summary.mean.shape
    return rows, columns


def field_size(analysis: Analysis) -> float:
    """The longer side of what is drawn, in pixels. Symbols and arrows are sized by it.

    Parameters
    ----------
    analysis
        Its image or the spread of its `cell_positions` counts, whichever is larger.
    """
    spread = float(np.ptp(cell_positions(analysis), axis=0).max())
    return max(spread, *(image_shape(analysis) or (0,))) or _LAYOUT_RADIUS


def cell_size(analysis: Analysis) -> float:
    """Width of a cell's symbol in pixels: smaller among more cells, but never too small to read.

    Parameters
    ----------
    analysis
        The width is between 1/100 and 1/36 of its `field_size`.
    """
    spread = float(np.ptp(cell_positions(analysis), axis=0).max())
    field, count = field_size(analysis), len(analysis.cells)
    size = min(field / 16 / count**0.25, 0.4 * spread / count**0.5)  # the latter if they cluster
    return float(np.clip(size, field / 100, field / 36))


def module_order(cells: Cells) -> Ints:
    """Cell indices module by module, with the cells of no module last.

    Parameters
    ----------
    cells
        Their modules come in natural order, and within each the cells keep theirs.
    """
    rank = {name: i for i, name in enumerate([*module_names(cells.modules), ""])}
    return np.argsort([rank[name] for name in cells.modules or ("",) * len(cells)], kind="stable")


def module_spans(cells: Cells) -> list[tuple[str, int, int]]:
    """Where each module lies among the cells, once they are in `module_order`.

    Parameters
    ----------
    cells
        In their own order. Those in no module get no span.

    Returns
    -------
    list of tuple
        Per module, its name, its first row and the row after its last.
    """
    spans, start = [], 0
    for name in module_names(cells.modules):
        stop = start + (cells.modules or ()).count(name)
        spans.append((name, start, stop))
        start = stop
    return spans


def module_outlines(cells: Cells, margin: float) -> dict[str, Floats]:
    """Vertices × (y, x) of a convex outline ``margin`` outside each module's cells."""
    from scipy.spatial import ConvexHull

    if cells.positions_px is None:
        return {}
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = margin * np.column_stack([np.sin(angles), np.cos(angles)])
    placed, outlines = np.isfinite(cells.positions_px).all(axis=1), {}
    for name in module_names(cells.modules):
        if (members := placed & (np.array(cells.modules) == name)).any():
            points = (cells.positions_px[members, None] + ring).reshape(-1, 2)
            outlines[name] = points[ConvexHull(points).vertices]
    return outlines


def _with_unplaced_below(positions: Floats) -> Floats:
    """Line up cells of unknown position under the others, so that their links still show."""
    unplaced = ~np.isfinite(positions).all(axis=1)
    if not unplaced.any() or unplaced.all():
        return np.nan_to_num(positions)
    low, high = positions[~unplaced].min(axis=0), positions[~unplaced].max(axis=0)
    spread = max(float((high - low).max()), 10.0)
    positions = positions.copy()
    positions[unplaced, 0] = high[0] + spread / 10
    positions[unplaced, 1] = low[1] + spread * np.linspace(0, 1, unplaced.sum())
    return positions


def _even_disc(count: int) -> Floats:
    """Evenly spread places in a disc, from the centre outwards."""
    index = np.arange(count)
    radius, angle = np.sqrt((index + 0.5) / count), index * _GOLDEN_ANGLE
    return _LAYOUT_RADIUS * (1 + radius[:, None] * np.column_stack([np.sin(angle), np.cos(angle)]))


def _discs_on_a_ring(members: Ints) -> Floats:
    """A disc of cells for each module, and one more for the cells in none (−1)."""
    modules, sizes = np.unique(members, return_counts=True)
    positions, room = np.zeros((len(members), 2)), 0.6 * np.sin(np.pi / max(len(modules), 2))
    for place, (module, size) in enumerate(zip(modules, sizes, strict=True)):
        angle = 2 * np.pi * place / len(modules)
        centre = _LAYOUT_RADIUS * (2 - np.array([np.sin(angle), np.cos(angle)]))
        disc = _even_disc(size) - _LAYOUT_RADIUS
        positions[members == module] = centre + room * np.sqrt(size / sizes.max()) * disc
    return positions


def _graph_layout(network: Network) -> Floats:
    """A spring layout, snapped to even places so that no cell hides another.

    Cells with no links take the outermost places.
    """
    import networkx as nx
    from scipy.optimize import linear_sum_assignment

    places = _even_disc(len(network.links))
    sources, targets = (ends[: _LAYOUT_LINKS_PER_CELL * len(places)] for ends in network.edges())
    linked = np.flatnonzero(network.links.any(axis=0) | network.links.any(axis=1))
    if not len(linked):
        return places
    graph = nx.Graph()
    graph.add_nodes_from(linked.tolist())
    graph.add_edges_from(zip(sources.tolist(), targets.tolist(), strict=True))
    sprung = np.array(list(nx.spring_layout(graph, seed=0).values()))
    _, nearest = linear_sum_assignment(sprung @ places[: len(linked)].T, maximize=True)
    positions = np.empty_like(places)
    positions[linked] = places[nearest]
    positions[np.setdiff1d(np.arange(len(places)), linked)] = places[len(linked) :]
    return positions
