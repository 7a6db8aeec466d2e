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
from napari_gml.model.network import EXCITATORY, INHIBITORY, UNDETERMINED, Network

Color = tuple[float, float, float, float]

RED: Color = (0.92, 0.24, 0.14, 1.0)
BLUE: Color = (0.16, 0.48, 0.95, 1.0)
GREY: Color = (0.62, 0.62, 0.62, 1.0)
GREEN: Color = (0.0, 0.66, 0.50, 1.0)
CELL_BORDER: Color = (1.0, 1.0, 1.0, 1.0)

TYPE_COLORS = {EXCITATORY: RED, INHIBITORY: BLUE, UNDETERMINED: GREY}
TYPE_SYMBOLS = {EXCITATORY: "triangle_up", INHIBITORY: "disc", UNDETERMINED: "square"}  # napari's
SIGN_COLORS = {1: RED, -1: BLUE, 0: GREEN}  # 0: the method gives no sign
# A missing arrowhead is too small to see at a glance, and napari cannot dash a line.
UNDIRECTED_COLORS: dict[int, Color] = {
    1: (0.98, 0.72, 0.15, 1.0),
    -1: (0.45, 0.83, 0.96, 1.0),
    0: (0.60, 0.85, 0.70, 1.0),
}

# Warm for more and cool for less; dark for a link that came or went, pale for one that stayed.
CHANGE_COLORS: dict[str, Color] = {
    "gained": (0.84, 0.33, 0.0, 1.0),
    "stronger": (0.98, 0.72, 0.15, 1.0),
    "lost": (0.52, 0.34, 0.90, 1.0),
    "weaker": (0.34, 0.74, 0.93, 1.0),
    "unchanged": (0.72, 0.72, 0.72, 1.0),
}

# Okabe and Ito's palette, without the red and the blue that mean a sign.
_MODULE_COLORS: tuple[Color, ...] = (
    (0.90, 0.62, 0.0, 1.0),
    (0.0, 0.62, 0.45, 1.0),
    (0.80, 0.47, 0.65, 1.0),
    (0.34, 0.71, 0.91, 1.0),
    (0.72, 0.68, 0.10, 1.0),
    (0.47, 0.37, 0.75, 1.0),
)


class LinkKey(NamedTuple):
    label: str
    color: Color
    sign: int
    directed: bool  # drawn with an arrowhead
    links: int


def cell_colors(cell_types: Ints) -> Floats:
    """Cells × RGBA."""
    return np.array([TYPE_COLORS[int(code)] for code in cell_types]).reshape(-1, 4)


def cell_symbols(cell_types: Ints) -> list[str]:
    return [TYPE_SYMBOLS[int(code)] for code in cell_types]


def link_colors(signs: Ints, directed: Bools) -> Floats:
    """Edges × RGBA."""
    table = [[colors[sign] for sign in (-1, 0, 1)] for colors in (UNDIRECTED_COLORS, SIGN_COLORS)]
    return np.array(table)[directed.astype(int), signs + 1]


def link_keys(network: Network) -> list[LinkKey]:
    """The kinds of link that a network has, for a legend. Their counts add up to its links."""
    names = {1: "Excitatory", -1: "Inhibitory"}
    if not has_types(network):  # only a method that knows types calls a link excitatory
        names = {1: "Positive", -1: "Negative"} if has_signs(network) else {0: "Link"}
    signs = link_signs(network, network.couplings[network.links])
    directed = network.directed[network.links]
    return [
        LinkKey(name + suffix, colors[sign], sign, headed, count)
        for headed, colors, suffix in (
            (True, SIGN_COLORS, ""),
            (False, UNDIRECTED_COLORS, ", direction unknown"),
        )
        for sign, name in names.items()
        if (count := int(((signs == sign) & (directed == headed)).sum()))
    ]


def link_signs(network: Network, couplings: Floats) -> Ints:
    """+1 or −1, and 0 where the method gives no sign."""
    return np.where(couplings < 0, -1, 1) * has_signs(network)


def module_names(modules: Sequence[str] | None) -> list[str]:
    """The distinct modules, in the order that people count them."""
    return sorted(set(modules or ()) - {""}, key=lambda name: (natural_key(name), name))


def module_palette(modules: Sequence[str] | None) -> dict[str, Color]:
    """A colour for each module, repeating after six, and grey for "", which is no module."""
    names = module_names(modules)
    colors = {name: _MODULE_COLORS[i % len(_MODULE_COLORS)] for i, name in enumerate(names)}
    return colors | {"": GREY}


def module_colors(modules: Sequence[str] | None, n_cells: int) -> Floats:
    """Cells × RGBA."""
    palette = module_palette(modules)
    return np.array([palette[name] for name in modules or ("",) * n_cells]).reshape(-1, 4)


def has_types(network: Network) -> bool:
    """Whether the method says anything about cell types."""
    return method_named(network.method).has_types


def has_signs(network: Network) -> bool:
    """Whether the method tells excitation from inhibition; transfer entropy does not."""
    return method_named(network.method).has_signs


def strength_name(network: Network) -> str:
    """What the numbers in ``network.couplings`` are."""
    return method_named(network.method).strength_name
