"""The coupling matrix, ordered and shaded by module."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from napari_gml._utils.arrays import Array, Bools, Floats
from napari_gml.figures.captions import failures
from napari_gml.figures.cell_axis import add_color_bar, label_cells
from napari_gml.figures.edges import network_of
from napari_gml.figures.layout import module_order, module_spans
from napari_gml.figures.paper import (
    COLUMN_MM,
    PT_PER_MM,
    draw_footer,
    fit_into,
    journal_style,
    new_figure,
    round_length,
    say_empty,
)
from napari_gml.figures.style import (
    SIGN_COLORS,
    has_signs,
    module_palette,
    strength_name,
)
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network
from napari_gml.model.recording import Cells

_MAX_CELLS_PER_MM = 3  # with more, an entry is too small to see
_LABELS_MM = 30.0  # of the width, for the labels and the colour bar
_NARROW_MM = 60.0  # below this, the colour bar goes above the matrix
_TINT = 0.14  # of a module's colour in its block; paler than the weakest link


@journal_style()
def matrix_figure(analysis: Analysis, width_mm: float = COLUMN_MM) -> Figure:
    """Every link, with targets in rows and sources in columns. Other pairs are left blank."""
    height_mm = width_mm + (12 if width_mm < _NARROW_MM else -16)
    figure = new_figure(width_mm, height_mm, arranged=False)
    footer_pt = draw_footer(figure, (), failures(analysis))
    figure.set_figheight(figure.get_figheight() + footer_pt / 72)
    draw_matrix(axes := figure.add_subplot(), analysis, width_mm)
    fit_into([axes], (0, footer_pt, PT_PER_MM * width_mm, PT_PER_MM * height_mm))
    return figure


def draw_matrix(axes: Axes, analysis: Analysis, width_mm: float) -> None:
    """``width_mm`` is the room for the axes with their labels and colour bar."""
    network, cells = network_of(analysis), analysis.cells
    picture, narrow = matrix_picture(analysis), width_mm < _NARROW_MM
    side_mm = width_mm - _LABELS_MM / (2 if narrow else 1)
    if network.links.any():
        if len(cells) > _MAX_CELLS_PER_MM * side_mm:
            _enlarge_links(axes, _in_order(network.links, cells), picture)
        scale = _color_scale(network)
        bar = add_color_bar(axes, scale, strength_name(network), cells, above=narrow)
        if narrow:
            top = round_length(0.9 * scale.get_clim()[1])
            bar.set_ticks([-top if has_signs(network) else 0, top])
    else:
        say_empty(axes, "No links were found", keep_ticks=True)
    end = len(cells) + 0.5
    axes.imshow(picture, interpolation="none", extent=(0.5, end, end, 0.5), gid="matrix")
    axes.spines[:].set_visible(True)
    label_cells(axes, "x", cells, f"Source {cells.noun}", side_mm)
    label_cells(axes, "y", cells, f"Target {cells.noun}", side_mm)


def matrix_picture(analysis: Analysis) -> Floats:
    """The links as an image, over the shading of the modules.

    Parameters
    ----------
    analysis
        With a network, whose couplings give the colours.

    Returns
    -------
    ndarray
        Targets × sources × RGBA from 0 to 1, with both axes in `module_order`.
    """
    network, cells = network_of(analysis), analysis.cells
    picture, links = _shading(cells), _in_order(network.links, cells)
    picture[links] = _color_scale(network).to_rgba(_in_order(network.couplings, cells)[links])
    return picture


def _in_order(matrix: Array, cells: Cells) -> Array:
    order = module_order(cells)
    return matrix[np.ix_(order, order)]


def _color_scale(network: Network) -> ScalarMappable:
    top, signed = np.abs(network.couplings[network.links]).max(initial=0) or 1.0, has_signs(network)
    return ScalarMappable(Normalize(-top if signed else 0, top), _colormap(signed))


def _enlarge_links(axes: Axes, links: Bools, picture: Floats) -> None:
    rows, columns = np.nonzero(links)
    area_pt = np.clip(1000 / len(rows), 0.4, 2.0)  # a few links have room to be larger
    dots = axes.scatter(columns + 1, rows + 1, area_pt, picture[links], marker="s", linewidths=0)
    dots.set_rasterized(True)


def _shading(cells: Cells) -> Floats:
    picture = np.ones((len(cells), len(cells), 4), np.float32)
    palette = module_palette(cells.modules)
    for name, start, stop in module_spans(cells):
        picture[start:stop, start:stop] = 1 - _TINT * (1 - np.array(palette[name]))
    return picture


def _colormap(signed: bool) -> Colormap:
    """Pale to dark for each sign, and never white, which means no link."""

    def ramp(sign: int) -> Floats:
        color = np.array(SIGN_COLORS[sign][:3])
        steps = LinearSegmentedColormap.from_list("", [0.5 + color / 2, color, 0.5 * color])
        return steps(np.linspace(0, 1, 128))

    colors = np.vstack([ramp(-1)[::-1], ramp(1)]) if signed else ramp(0)
    return LinearSegmentedColormap.from_list("couplings", colors, N=len(colors))
