"""Which links are drawn, and their geometry in pixels. The layer and the figure both ask here."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import counted, short_label
from napari_gml.errors import InputError
from napari_gml.figures.layout import cell_positions, cell_size, field_size, has_positions
from napari_gml.figures.style import link_colors, link_signs
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network

DEFAULT_STRONGEST = 100  # about as many as the eye can follow from end to end

# In widths of a cell's symbol. The eye tells three widths apart where it cannot read a scale.
_LINE_WIDTHS = np.array([0.06, 0.15, 0.32])
_WIDTH_QUANTILES = 0.55, 0.88  # most lines are thin, so that the thick ones stand out
_CLEARANCE = 0.62  # from a cell's centre to the end of a line
_SIDESTEP = 0.24  # of each of two opposite arrows, to its own side
_HEAD_LENGTH = 0.5  # for a line of no width; it grows with the line
_MIN_LINE_SCALE = 1 / 64  # of the field: among tiny symbols, lines stay wide enough to print


@dataclass(frozen=True)
class EdgeFilter:
    """Which of a network's links to show. A link must pass every test.

    Attributes
    ----------
    min_probability, min_strength
        The least link probability, and the least coupling without its sign.
    sign
        1 for positive links only, −1 for negative ones only, and 0 for both.
    min_length, max_length
        In `length_unit`. A link of unknown length passes.
    module
        Only links with an end in the module of this name.
    within_modules
        True for links within a module only, and False for those between two.
    cell
        Only the inputs and outputs of the cell with this index.
    strongest
        How many of those that pass are shown; None for all.
    """

    min_probability: float = 0.0
    min_strength: float = 0.0
    sign: int = 0
    min_length: float = 0.0
    max_length: float = np.inf
    module: str | None = None
    within_modules: bool | None = None
    cell: int | None = None
    strongest: int | None = DEFAULT_STRONGEST


@dataclass(frozen=True, eq=False)
class Edges:
    """Lines to draw, strongest first. A pair of unknown direction has one, even for two links."""

    sources: Ints
    targets: Ints
    couplings: Floats
    probabilities: Floats
    signs: Ints  # 0 where the method gives none
    directed: Bools
    lengths: Floats  # in `length_unit`; NaN where a position is unknown
    shown: int  # the links that these lines stand for
    total: int  # the network's links
    top_strength: float  # the largest |coupling| with no filter
    breaks: Floats  # the |coupling| from which a line has the second width, and the third

    def __len__(self) -> int:
        return len(self.sources)


@dataclass(frozen=True, eq=False)
class Strokes:
    """One polyline for each edge, in the order of the edges."""

    paths: list[Floats]  # vertices × (y, x); see `arrow_paths`
    widths: Floats  # px
    colors: Floats  # RGBA


def select_edges(analysis: Analysis, wanted: EdgeFilter | None = None) -> Edges:
    """The links that pass a filter; by default, the strongest.

    Parameters
    ----------
    analysis
        With a network; otherwise `InputError` says how to get one.
    wanted
        None for `DEFAULT_STRONGEST` links.
    """
    network, wanted = network_of(analysis), wanted or EdgeFilter()
    sources, targets = network.edges()
    couplings = network.couplings[targets, sources]
    probabilities = network.link_probability[targets, sources]
    signs = link_signs(network, couplings)
    lengths = edge_lengths(analysis, sources, targets)

    keep = (probabilities >= wanted.min_probability) & (np.abs(couplings) >= wanted.min_strength)
    keep &= ~((lengths < wanted.min_length) | (lengths > wanted.max_length))
    keep &= _in_modules(analysis, sources, targets, wanted)
    if wanted.sign:
        keep &= signs == wanted.sign
    if wanted.cell is not None:
        keep &= (sources == wanted.cell) | (targets == wanted.cell)
    passed = np.flatnonzero(keep)[: wanted.strongest]
    directed = network.directed[targets, sources]
    shown = passed[drawn_once(sources[passed], targets[passed], directed[passed])]
    return Edges(
        sources[shown],
        targets[shown],
        couplings[shown],
        probabilities[shown],
        signs[shown],
        directed[shown],
        lengths[shown],
        shown=len(passed),
        total=len(sources),
        top_strength=float(np.abs(couplings).max(initial=0)),
        breaks=width_breaks(np.abs(couplings)),
    )


def edge_strokes(analysis: Analysis, edges: Edges, shrink: float = 1.0) -> Strokes:
    """The lines for links: colour shows the sign, width the strength, an arrowhead the direction.

    Parameters
    ----------
    shrink
        A factor on the widths of the lines and on the size of the cells at which they end.

    Returns
    -------
    Strokes
        A line for each of ``edges``, in pixels of the image.
    """
    widths = shrink * line_widths(analysis, np.abs(edges.couplings), edges.breaks)
    ends, size = (edges.sources, edges.targets), shrink * cell_size(analysis)
    paths = arrow_paths(cell_positions(analysis), *ends, edges.directed, widths, size)
    return Strokes(paths, widths, link_colors(edges.signs, edges.directed))


def width_breaks(strengths: Floats) -> Floats:
    """Round limits between the widths. They suit the links drawn by default, under any filter."""
    strongest = np.sort(strengths)[-DEFAULT_STRONGEST:] if len(strengths) else np.zeros(1)
    return np.array([float(f"{limit:.2g}") for limit in np.quantile(strongest, _WIDTH_QUANTILES)])


def line_widths(analysis: Analysis, strengths: Floats, breaks: Floats) -> Floats:
    """In pixels: one of three widths for each strength."""
    scale = max(cell_size(analysis), _MIN_LINE_SCALE * field_size(analysis))
    return scale * _LINE_WIDTHS[np.digitize(strengths, breaks)]


def arrow_paths(
    positions: Floats, sources: Ints, targets: Ints, directed: Bools, widths: Floats, size: float
) -> list[Floats]:
    """A path from each source's rim to its target's rim.

    A directed path is tail, tip, barb, barb, tip; an undirected one is only its two ends.

    Parameters
    ----------
    positions
        Cells × (y, x), in pixels.
    sources, targets, directed, widths
        For each line: its two cells, whether it has a head, and its width in pixels.
    size
        The width of a cell's symbol, in pixels.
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


def shown_sentence(analysis: Analysis, edges: Edges, wanted: EdgeFilter) -> str:
    """How many of the links are drawn, and each reason that the others are not.

    Parameters
    ----------
    edges, wanted
        What `select_edges` gave for this analysis, and the filter that it was given.
    """
    if not edges.total:
        return "No links were found."
    terms = _filter_terms(analysis, wanted)
    if edges.shown == wanted.strongest != edges.total:
        terms.append("the strongest of these" if terms else "the strongest")
    detail = f" ({'; '.join(terms)})" if terms else ""
    return f"{edges.shown:,} of {counted(edges.total, 'link')} shown{detail}."


def two_way_note(edges: Edges) -> list[str]:
    """Why there are fewer lines than links shown: one sentence for a caption, or none.

    Parameters
    ----------
    edges
        From `select_edges`.
    """
    note = "Where a pair of unknown direction has a link each way, one line stands for both."
    return [note] if edges.shown > len(edges) else []


def network_of(analysis: Analysis) -> Network:
    """The analysis's network, or an error that says how to get one.

    Parameters
    ----------
    analysis
        One from ``extract`` has no network, and raises `InputError`.
    """
    if analysis.network is None:
        raise InputError(
            "This analysis stops before inference, so it has no network. "
            "Use napari-gml run in place of extract, or press Infer."
        )
    return analysis.network


def edge_lengths(analysis: Analysis, sources: Ints, targets: Ints) -> Floats:
    """Distances between cells in `length_unit`; NaN where a position is unknown."""
    positions = analysis.cells.positions_px
    if positions is None:
        return np.full(len(sources), np.nan)
    steps = positions[targets] - positions[sources]
    return np.linalg.norm(steps, axis=1) * (analysis.pixel_size or 1.0)


def length_unit(analysis: Analysis) -> str:
    """The unit of the lengths of links.

    Parameters
    ----------
    analysis
        With a pixel size it is "µm", and without one "px".
    """
    return "µm" if analysis.pixel_size else "px"


def drawn_once(sources: Ints, targets: Ints, directed: Bools) -> Bools:
    """False for the later half of each pair that is linked both ways with no direction."""
    unsettled = np.flatnonzero(~directed)
    low, high = np.sort([sources[unsettled], targets[unsettled]], axis=0)
    _, first = np.unique(low * (high.max(initial=0) + 1) + high, return_index=True)
    keep = directed.copy()
    keep[unsettled[first]] = True
    return keep


def _in_modules(analysis: Analysis, sources: Ints, targets: Ints, wanted: EdgeFilter) -> Bools:
    keep = np.ones(len(sources), bool)
    modules = np.array(analysis.cells.modules or ("",) * len(analysis.cells))
    start, end = modules[sources], modules[targets]
    if wanted.module is not None:
        keep &= (start == wanted.module) | (end == wanted.module)
    if wanted.within_modules is not None:
        keep &= (start != "") & (end != "") & ((start == end) == wanted.within_modules)
    return keep


def _filter_terms(analysis: Analysis, wanted: EdgeFilter) -> list[str]:
    unit, placed = length_unit(analysis), has_positions(analysis.cells)
    cell = "" if wanted.cell is None else short_label(analysis.ids[wanted.cell])
    terms = (
        (wanted.cell is not None, f"to or from {analysis.cells.noun} {cell}"),
        (wanted.min_probability > 0, f"probability ≥ {wanted.min_probability:g}"),
        (wanted.min_strength > 0, f"strength ≥ {wanted.min_strength:.3g}"),
        (wanted.sign != 0, "positive" if wanted.sign > 0 else "negative"),
        (placed and wanted.min_length > 0, f"length ≥ {wanted.min_length:.4g} {unit}"),
        (placed and wanted.max_length < np.inf, f"length ≤ {wanted.max_length:.4g} {unit}"),
        (wanted.module is not None, f"to or from module {short_label(wanted.module or '')}"),
        (wanted.within_modules is True, "within modules"),
        (wanted.within_modules is False, "between modules"),
    )
    return [term for applies, term in terms if applies]
