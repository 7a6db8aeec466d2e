"""Which cells respond to a stimulus or a drug, and by how much."""

import numpy as np
from matplotlib.figure import Figure

from napari_gml._utils.text import short_label
from napari_gml.figures.paper import (
    INK,
    MUTED,
    PAGE_MM,
    figure_of,
    fitting_grid,
    journal_style,
)
from napari_gml.model.analysis import Analysis

_MAX_PANELS = 12


@journal_style()
def responses_figure(analysis: Analysis, width_mm: float = PAGE_MM) -> Figure:
    """A panel for each treatment, with a dot for each cell: filled if it responds."""
    found = analysis.responses
    assert found is not None
    panels = fitting_grid(min(len(found.names), _MAX_PANELS), width_mm)
    for row, axes in enumerate(panels):
        before, responds = found.baseline[row], found.responds[row]
        during = before + found.change[row]
        axes.plot(before[~responds], during[~responds], "o", mfc="none", mec=MUTED, mew=0.5)
        axes.plot(before[responds], during[responds], "o", color=INK, mew=0, gid="responders")
        axes.axline((0, 0), slope=1, color=MUTED, linewidth=0.5, linestyle="--")
        axes.set(xlabel=f"Before ({found.unit})", ylabel=f"During ({found.unit})", box_aspect=1)
        name, tested = short_label(found.names[row]) or "Stimulus", np.isfinite(during).sum()
        axes.set_title(f"{name}\n{responds.sum():,} of {tested:,} respond (filled)")
    return figure_of(panels[0])
