"""An axis that lists the cells module by module, for the matrix and the raster."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from napari_gml._utils.text import short_label
from napari_gml.figures.layout import module_order, module_spans
from napari_gml.figures.paper import FONT_PT
from napari_gml.figures.style import module_palette
from napari_gml.model.recording import Cells

_NAME_MM = 2.4  # along the axis, for each id or module that is named
_STRIP = 0.015  # thickness of the modules' strip, as a share of the axes


def label_cells(
    axes: Axes, side: Literal["x", "y"], cells: Cells, title: str, length_mm: float
) -> None:
    """Cells lie at 1, 2, ... in `module_order`. They are named if there is room, or counted."""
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
        axis.set_label_text(title + (", by module" if module_spans(cells) else ", in order"))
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
