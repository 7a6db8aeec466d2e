"""The summary as plots: rates, degrees, and links by distance and by module."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.text import short_label
from napari_gml.figures.paper import (
    FONT_PT,
    INK,
    PAGE_MM,
    SLATE,
    figure_of,
    fitting_grid,
    journal_style,
)
from napari_gml.validation.measures import Summary
from napari_gml.validation.structure import DistanceProfile, ModuleLinks

_MAX_BARS = 20
_MAX_NUMBERED, _MAX_NAMED = 5, 12  # modules whose values, and whose names, fit the panel


@journal_style()
def summary_figure(summary: Summary, width_mm: float = PAGE_MM) -> Figure:
    """Plot event rates and, where known, degrees and links by distance and by module.

    Parameters
    ----------
    summary
        From `validation.measures.summarise`. Only its included cells are counted.
    width_mm
        The printed width, which decides how many panels share a row.
    """
    kept, noun = summary.included, summary.noun
    plots: list[Callable[[Axes], None]] = [
        partial(_rates, summary.event_rates[kept], noun),
    ]
    if summary.in_degree is not None and summary.out_degree is not None:
        plots.append(partial(_degrees, summary.in_degree[kept], summary.out_degree[kept], noun))
    if summary.distance is not None:
        plots.append(partial(_distance, summary.distance))
    if summary.modules is not None and len(summary.modules.names) > 1:
        plots.append(partial(_modules, summary.modules))
    panels = fitting_grid(len(plots), width_mm)
    for plot, axes in zip(plots, panels, strict=True):
        plot(axes)
    return figure_of(panels[0])


def _rates(rates: Floats, noun: str, axes: Axes) -> None:
    axes.hist(rates, _MAX_BARS, range=(0, rates.max() or 1), color=SLATE, rwidth=0.92)
    axes.set(xlabel="Event rate (per min)", ylabel=f"{noun.capitalize()}s")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _degrees(inputs: Ints, outputs: Ints, noun: str, axes: Axes) -> None:
    most = int(max(inputs.max(), outputs.max(), 3))
    step = most // _MAX_BARS + 1  # whole numbers, so that each bar covers as many degrees
    edges = np.arange(-0.5, most + step, step)
    axes.stairs(*np.histogram(inputs, edges), fill=True, color=SLATE, alpha=0.5, label="Inputs")
    axes.stairs(*np.histogram(outputs, edges), color=INK, linewidth=0.9, label="Outputs")
    axes.set(
        xlabel=f"Links of a {noun}",
        ylabel=f"{noun.capitalize()}s",
        ylim=(0, 1.15 * axes.get_ylim()[1]),
    )
    axes.legend(loc="upper right", borderaxespad=0, handlelength=1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))


def _distance(profile: DistanceProfile, axes: Axes) -> None:
    known = profile.pairs > 0
    percent = 100 * profile.probability[known]
    axes.plot(profile.centres[known], percent, "o-", color=SLATE, clip_on=False)
    axes.set(xlabel=f"Distance ({profile.unit})", ylabel="Pairs linked (%)")
    axes.set(xlim=(0, profile.edges[-1]), ylim=(0, 1.08 * percent.max() or 1))


def _modules(modules: ModuleLinks, axes: Axes) -> None:
    percent = 100 * modules.probability
    top = np.nan_to_num(percent).max() or 1
    image = axes.imshow(percent, cmap="bone_r", vmin=0, vmax=1.25 * top, interpolation="none")
    axes.set_title("Pairs linked (%)")
    named = range(0, len(modules.names), -(-len(modules.names) // _MAX_NAMED))
    names = [short_label(modules.names[index], 8) for index in named]
    axes.set_xticks(named, names, rotation=90 * (max(map(len, names)) > 2))
    axes.set_yticks(named, names)
    axes.set(xlabel="Source module", ylabel="Target module")
    axes.spines[:].set_visible(True)
    if len(modules.names) > _MAX_NUMBERED:
        figure_of(axes).colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
    else:
        for row, column in np.argwhere(np.isfinite(percent)):
            value = percent[row, column]
            look = {"ha": "center", "va": "center", "color": "white" if value > 0.6 * top else INK}
            axes.text(column, row, f"{value:.1f}", look, size=FONT_PT - 1)
