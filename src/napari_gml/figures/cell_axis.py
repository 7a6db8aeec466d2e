"""An axis that lists the cells module by module, for the matrix and the raster."""

from typing import Literal, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2DBase, ScaledTranslation, blended_transform_factory

from napari_gml._utils.text import short_label
from napari_gml.figures.layout import module_order, module_spans
from napari_gml.figures.paper import FONT_PT, figure_of, in_points
from napari_gml.figures.style import module_names, module_palette
from napari_gml.model.recording import Cells

_NAME_MM = 2.4  # along the axis, for each id or module that is named
_STRIP = 0.015  # thickness of the modules' strip, as a share of the axes


def label_cells(
    axes: Axes,
    side: Literal["x", "y"],
    cells: Cells,
    title: str,
    length_mm: float,
    by: str = "module",
) -> None:
    """Cells lie at 1, 2, ... in `module_order`. They are named if there is room, or counted.

    ``by`` is what to call their modules.
    """
    room = int(length_mm / _NAME_MM)
    axis = axes.xaxis if side == "x" else axes.yaxis
    if len(cells) <= room:
        names = [short_label(cells.ids[index], 12) for index in module_order(cells)]
        turned = side == "x" and max(map(len, names)) > 2
        axis.set_ticks(np.arange(len(cells)) + 1, names, rotation=90 * turned, size=FONT_PT - 1)
        axis.set_label_text(title)
    else:
        axis.set_major_locator(
            MaxNLocator(
                int(np.clip(room // 3, 2, 6)), integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]
            )
        )
        axis.set_label_text(title + (f", by {by}" if module_spans(cells) else ""))
    _mark_modules(axes, side, cells, room)


def _mark_modules(axes: Axes, side: Literal["x", "y"], cells: Cells, room: int) -> None:
    """A coloured strip with names, along the top or the right side."""
    palette = module_palette(cells.modules)
    along = axes.get_xaxis_transform() if side == "x" else axes.get_yaxis_transform()
    right, up = (0, 2 / 72) if side == "x" else (2 / 72, 0)
    beside = along + ScaledTranslation(right, up, axes.figure.dpi_scale_trans)
    for name, start, stop in module_spans(cells):
        first, count, middle = start + 0.5, stop - start, (start + stop + 1) / 2
        if side == "x":
            strip = Rectangle((first, 1), count, _STRIP)
            place, look = (middle, 1 + _STRIP), {"ha": "center", "va": "bottom"}
        else:
            strip = Rectangle((1, first), _STRIP, count)
            place, look = (1 + _STRIP, middle), {"ha": "left", "va": "center"}
        strip.set(color=palette[name], linewidth=0, transform=along, clip_on=False)
        axes.add_artist(strip)
        if count * room >= len(cells):
            letters = max(int(1.6 * room * count / len(cells)), 2) if side == "x" else 10
            axes.text(*place, short_label(name, letters), look, transform=beside)


def add_color_bar(
    axes: Axes, scale: ScalarMappable, label: str, cells: Cells, *, above: bool = False
) -> Colorbar:
    """Beyond the modules' names, at a distance that stays when the axes are scaled."""
    along = axes.transAxes
    beyond = in_points(figure_of(axes)) + ScaledTranslation(1, 1, cast(Affine2DBase, along))
    letters = min(max(map(len, module_names(cells.modules)), default=0), 10)
    if above:
        box = 0.1, 14.0 if letters else 4.0, 0.8, 4.0
        transform = blended_transform_factory(along, beyond)
    else:
        box = 9 + 0.6 * FONT_PT * letters, 0.2, 5, 0.6
        transform = blended_transform_factory(beyond, along)
    place = axes.inset_axes(box, transform=transform)
    bar = axes.figure.colorbar(scale, place, location="top" if above else "right", label=label)
    place.spines["outline"].set_linewidth(0.4)
    return bar
