"""The summary as plots: rates, bursts, degrees, and links by distance and by module."""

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
    journal_style,
    panel_grid,
    say_empty,
)
from napari_gml.report.measures import Bursts, Summary
from napari_gml.validation.structure import DistanceProfile, ModuleLinks

_MOST_BARS = 20
_MOST_NUMBERED, _MOST_NAMED = 6, 15  # modules whose values, and whose names, fit the panel


@journal_style()
def summary_figure(summary: Summary) -> Figure:
    """The panels that this analysis has the data for."""
    plots: list[Callable[[Axes], None]] = [
        partial(_rates, summary.event_rates),
        partial(_bursts, summary.bursts),
    ]
    if summary.in_degree is not None and summary.out_degree is not None:
        plots.append(partial(_degrees, summary.in_degree, summary.out_degree))
    if summary.distance is not None:
        plots.append(partial(_distance, summary.distance))
    if summary.modules is not None and len(summary.modules.names) > 1:
        plots.append(partial(_modules, summary.modules))
    columns = 4 if len(plots) == 4 else min(len(plots), 3)
    panels = panel_grid(len(plots), columns, PAGE_MM * min(columns, 3) / 3, shape=0.27 * columns)
    for plot, axes in zip(plots, panels, strict=True):
        plot(axes)
    return figure_of(panels[0])


def _rates(rates: Floats, axes: Axes) -> None:
    axes.hist(rates, _MOST_BARS, range=(0, rates.max() or 1), color=SLATE, rwidth=0.92)
    axes.set(xlabel="Event rate (per min)", ylabel="Cells")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _bursts(bursts: Bursts, axes: Axes) -> None:
    axes.set(xlabel="Burst duration (s)", ylabel="Burst size (% of cells)")
    if not len(bursts):
        say_empty(axes, "No network bursts")
        return
    axes.plot(bursts.duration_s, 100 * bursts.size, "o", color=SLATE, mew=0, alpha=0.6)
    axes.set(xlim=(0, 1.1 * bursts.duration_s.max()), ylim=(0, 105))


def _degrees(inputs: Ints, outputs: Ints, axes: Axes) -> None:
    most = int(max(inputs.max(), outputs.max(), 3))
    step = most // _MOST_BARS + 1  # whole numbers, so that each bar covers as many degrees
    edges = np.arange(-0.5, most + step, step)
    axes.stairs(*np.histogram(inputs, edges), fill=True, color=SLATE, alpha=0.5, label="Inputs")
    axes.stairs(*np.histogram(outputs, edges), color=INK, linewidth=0.9, label="Outputs")
    axes.set(xlabel="Links of a cell", ylabel="Cells", ylim=(0, 1.15 * axes.get_ylim()[1]))
    axes.legend(loc="upper right", ncols=2, borderaxespad=0)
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
    figure_of(axes).colorbar(
        image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label="Pairs linked (%)"
    )
    named = range(0, len(modules.names), -(-len(modules.names) // _MOST_NAMED))
    names = [short_label(modules.names[index], 8) for index in named]
    axes.set_xticks(named, names, rotation=90 * (max(map(len, names)) > 2))
    axes.set_yticks(named, names)
    axes.set(xlabel="Source module", ylabel="Target module")
    axes.spines[:].set_visible(True)
    if len(modules.names) <= _MOST_NUMBERED:
        for row, column in np.argwhere(np.isfinite(percent)):
            value = percent[row, column]
            look = {"ha": "center", "va": "center", "color": "white" if value > 0.6 * top else INK}
            axes.text(column, row, f"{value:.1f}", look, size=FONT_PT - 1)
