"""The colours and symbols of cells, edges and modules, on screen and on paper.

Colours are RGBA from 0 to 1. They show on a dark image and on white paper, and no pair that must
be told apart differs only along red–green.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import natural_key
from napari_gml.inference.methods import method_named
from napari_gml.model.analysis import Analysis
from napari_gml.model.counts import excluded_cells
from napari_gml.model.network import EXCITATORY, INHIBITORY, TYPE_NAMES, UNDETERMINED, Network

Color = tuple[float, float, float, float]

RED: Color = (0.92, 0.24, 0.14, 1.0)
BLUE: Color = (0.16, 0.48, 0.95, 1.0)
GREY: Color = (0.62, 0.62, 0.62, 1.0)
GREEN: Color = (0.0, 0.66, 0.50, 1.0)
BURST_COLOR: Color = (0.90, 0.10, 0.55, 1.0)  # also of origins; no lag or module has it
CELL_BORDER: Color = (1.0, 1.0, 1.0, 1.0)
_CLEAR: Color = (0.0, 0.0, 0.0, 0.0)

TYPE_COLORS = {EXCITATORY: RED, INHIBITORY: BLUE, UNDETERMINED: GREY}
TYPE_SYMBOLS = {EXCITATORY: "triangle_up", INHIBITORY: "disc", UNDETERMINED: "square"}  # napari's
SIGN_COLORS = {1: RED, -1: BLUE, 0: GREEN}  # 0: the method gives no sign
# A missing arrowhead is too small to see at a glance, and napari cannot dash a line.
UNDIRECTED_COLORS: dict[int, Color] = {
    1: (0.95, 0.66, 0.0, 1.0),
    -1: (0.36, 0.80, 0.92, 1.0),
    0: (0.55, 0.80, 0.45, 1.0),
}

# Warm for more and cool for less; dark for a link that came or went, pale for one that stayed.
CHANGE_COLORS: dict[str, Color] = {
    "gained": (0.84, 0.33, 0.0, 1.0),
    "stronger": (0.98, 0.72, 0.15, 1.0),
    "lost": (0.52, 0.34, 0.90, 1.0),
    "weaker": (0.34, 0.74, 0.93, 1.0),
    "unchanged": (0.72, 0.72, 0.72, 1.0),
    "untestable": (0.45, 0.45, 0.45, 1.0),
}

# Okabe and Ito's palette, without the red and the blue that mean a sign, and three more.
_MODULE_COLORS: tuple[Color, ...] = (
    (0.90, 0.62, 0.0, 1.0),
    (0.0, 0.62, 0.45, 1.0),
    (0.80, 0.47, 0.65, 1.0),
    (0.34, 0.71, 0.91, 1.0),
    (0.72, 0.68, 0.10, 1.0),
    (0.47, 0.37, 0.75, 1.0),
    (0.60, 0.40, 0.22, 1.0),
    (0.62, 0.85, 0.55, 1.0),
)


class LinkKey(NamedTuple):
    label: str
    color: Color
    sign: int
    directed: bool  # drawn with an arrowhead
    links: int


class CellKey(NamedTuple):
    """One kind of cell, and how it is drawn.

    Attributes
    ----------
    name
        A type, that followed by "-given", "excluded" or "empty".
    label
        For the legend, with the number of its cells.
    members
        Per cell: whether it is of this kind.
    symbol
        The shape, by napari's name.
    face, border, border_width
        RGBA from 0 to 1, and a share of the symbol's width.
    """

    name: str
    label: str
    members: Bools
    symbol: str
    face: Color
    border: Color = CELL_BORDER
    border_width: float = 0.08


class CellLooks(NamedTuple):
    """One entry per cell."""

    symbols: list[str]
    faces: Floats  # RGBA
    borders: Floats
    border_widths: Floats


def cell_keys(analysis: Analysis, among: Bools | None = None) -> list[CellKey]:
    """The legend's entries for the cells, by type. Each cell is a member of exactly one.

    Parameters
    ----------
    among
        Boolean, per cell: the only cells to list and count. By default, all.
    """
    network, noun = analysis.network, analysis.cells.noun.capitalize()
    empty = analysis.empty
    excluded = excluded_cells(analysis) & ~empty & (network is not None)
    rest = ~empty & ~excluded
    keys = [CellKey("undetermined", f"{noun}s", rest, TYPE_SYMBOLS[UNDETERMINED], GREY)]
    if network is not None and has_types(network):
        keys = _type_keys(network, rest, " tiles" * analysis.cells.tiles)
    empty_label = "Empty tiles" if analysis.cells.tiles else "Empty or duplicate"
    keys += [
        key
        for key in (
            CellKey("excluded", "Excluded", excluded, "x", GREY, GREY),
            CellKey("empty", empty_label, empty, "square", _CLEAR, GREY),
        )
        if key.members.any()
    ]
    if among is not None and not among.all():
        keys = [key._replace(members=m) for key in keys if (m := key.members & among).any()]
    return [key._replace(label=f"{key.label} ({key.members.sum():,})") for key in keys]


def _type_keys(network: Network, among: Bools, suffix: str) -> list[CellKey]:
    """A given type keeps its symbol, but is white inside."""
    given = np.zeros(len(among), bool) if network.types_given is None else network.types_given
    keys = []
    for code in (EXCITATORY, INHIBITORY, UNDETERMINED):
        name, symbol, color = TYPE_NAMES[code], TYPE_SYMBOLS[code], TYPE_COLORS[code]
        members, label = among & (network.cell_types == code), name.capitalize() + suffix
        keys.append(CellKey(name, label, members & ~given, symbol, color))
        if (members & given).any():
            look = symbol, CELL_BORDER, color, 0.22
            keys.append(CellKey(f"{name}-given", f"{label}, given", members & given, *look))
    return keys


def cell_looks(analysis: Analysis) -> CellLooks:
    """Per cell, the symbol and colours of its entry in `cell_keys`, for a napari Points layer.

    Parameters
    ----------
    analysis
        Its types, exclusions and empty tiles decide the entry.

    Returns
    -------
    CellLooks
        The colours are cells × RGBA, from 0 to 1.
    """
    keys = cell_keys(analysis)
    of_cell = [keys[index] for index in np.argmax([key.members for key in keys], axis=0)]
    return CellLooks(
        [key.symbol for key in of_cell],
        np.array([key.face for key in of_cell]),
        np.array([key.border for key in of_cell]),
        np.array([key.border_width for key in of_cell]),
    )


def link_colors(signs: Ints, directed: Bools) -> Floats:
    """Edges × RGBA."""
    table = [[colors[sign] for sign in (-1, 0, 1)] for colors in (UNDIRECTED_COLORS, SIGN_COLORS)]
    return np.array(table)[directed.astype(int), signs + 1]


def link_keys(network: Network) -> list[LinkKey]:
    """The kinds of link that a network has, for a legend. Their counts add up to its links.

    Parameters
    ----------
    network
        Its method decides the words: excitatory and inhibitory, positive and negative, or unsigned.
    """
    plain = {1: "Positive", -1: "Negative"} if has_signs(network) else {0: "Unsigned"}
    # To call a link excitatory takes a method that knows types, and a known source.
    names = {1: "Excitatory", -1: "Inhibitory"} if has_types(network) else plain
    kinds = [(f"{name} link", SIGN_COLORS[sign], sign, True) for sign, name in names.items()]
    kinds += [
        (f"{name}, direction unknown", UNDIRECTED_COLORS[sign], sign, False)
        for sign, name in plain.items()
    ]
    signs = link_signs(network, network.couplings[network.links])
    directed = network.directed[network.links]
    return [
        LinkKey(label, color, sign, headed, count)
        for label, color, sign, headed in kinds
        if (count := int(((signs == sign) & (directed == headed)).sum()))
    ]


def link_signs(network: Network, couplings: Floats) -> Ints:
    """+1 or −1, and 0 where the method gives no sign."""
    return np.where(couplings < 0, -1, 1) * has_signs(network)


def module_names(modules: Sequence[str] | None) -> list[str]:
    """The distinct names of the modules, in natural order (2 before 10).

    Parameters
    ----------
    modules
        Per cell, as in `Cells`. The name "" stands for no module, and is left out.
    """
    return sorted(set(modules or ()) - {""}, key=lambda name: (natural_key(name), name))


def module_palette(modules: Sequence[str] | None) -> dict[str, Color]:
    """An RGBA colour for each module by its name, repeating after eight.

    Parameters
    ----------
    modules
        Per cell, as in `Cells`. The name "" stands for no module, and is always there, in grey.
    """
    names = module_names(modules)
    colors = {name: _MODULE_COLORS[i % len(_MODULE_COLORS)] for i, name in enumerate(names)}
    return colors | {"": GREY}


def module_colors(modules: Sequence[str] | None, n_cells: int) -> Floats:
    """The colour of each cell's module, as cells × RGBA from 0 to 1.

    Parameters
    ----------
    modules
        Per cell, its module's name. A cell with "" is grey, and with None all ``n_cells`` are.
    """
    palette = module_palette(modules)
    return np.array([palette[name] for name in modules or ("",) * n_cells]).reshape(-1, 4)


def has_types(network: Network) -> bool:
    """Whether the method says anything about cell types.

    Parameters
    ----------
    network
        Only its ``method`` counts, and not whether any cell got a type.
    """
    return method_named(network.method).has_types


def has_signs(network: Network) -> bool:
    """Whether the method tells excitation from inhibition; transfer entropy does not.

    Parameters
    ----------
    network
        Only its ``method`` counts, and not whether any coupling is negative.
    """
    return method_named(network.method).has_signs


def strength_name(network: Network) -> str:
    """What the numbers in ``network.couplings`` are."""
    return method_named(network.method).strength_name
