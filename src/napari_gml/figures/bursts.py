"""The bursts of a recording: their shape, their intervals and their sizes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from napari_gml._utils.text import counted
from napari_gml.figures.paper import (
    INK,
    PAGE_MM,
    SLATE,
    figure_of,
    fitting_grid,
    journal_style,
    say_empty,
)
from napari_gml.model.analysis import Analysis
from napari_gml.model.bursts import Bursts

_MAX_DRAWN = 40  # single bursts behind their mean


@journal_style()
def bursts_figure(analysis: Analysis, width_mm: float = PAGE_MM) -> Figure:
    """For an analysis with at least one burst."""
    assert analysis.bursts is not None
    profile, intervals, sizes = fitting_grid(3, width_mm, 39)
    draw_burst_profile(profile, analysis)
    _draw_intervals(intervals, analysis.bursts)
    draw_burst_sizes(sizes, analysis)
    return figure_of(profile)


def draw_burst_profile(axes: Axes, analysis: Analysis) -> None:
    """The population's activity around the start of each burst, and its mean."""
    bursts = analysis.bursts
    assert bursts is not None
    span = max(round(1.3 * np.quantile(bursts.duration_s, 0.75) / bursts.step_s), 6)
    lags = np.arange(-(span // 3), span + 1)
    steps = np.round(bursts.start_s / bursts.step_s).astype(int)[:, None] + lags
    rows = np.ma.masked_invalid(bursts.population.take(steps, mode="clip"))
    rows[(steps < 0) | (steps >= len(bursts.population))] = np.ma.masked
    rows = rows / (rows.mean(axis=0).max() or 1)
    some = rows[:: -(-len(rows) // _MAX_DRAWN)]
    axes.plot(lags * bursts.step_s, some.T, color=SLATE, linewidth=0.4, alpha=0.35)
    axes.plot(lags * bursts.step_s, rows.mean(axis=0), color=INK, gid="mean-burst")
    axes.set(xlabel="Time from start (s)", ylabel="Population activity\n(1: the mean peak)")
    axes.set_title(counted(len(bursts), "burst"))
    axes.margins(x=0)


def draw_burst_sizes(axes: Axes, analysis: Analysis) -> None:
    bursts = analysis.bursts
    assert bursts is not None
    axes.plot(bursts.duration_s, 100 * bursts.size, "o", color=SLATE, mew=0, alpha=0.6)
    axes.set(xlabel="Burst duration (s)", ylabel=f"Burst size (% of {analysis.cells.noun}s)")
    axes.set(xlim=(0, 1.1 * bursts.duration_s.max()), ylim=(0, 105))


def _draw_intervals(axes: Axes, bursts: Bursts) -> None:
    axes.set(xlabel="Interval (s)", ylabel="Intervals")
    intervals_s = bursts.intervals_s[np.isfinite(bursts.intervals_s)]
    if not len(intervals_s):
        say_empty(axes, "Only one burst")
        return
    bars = int(np.clip(2 * np.sqrt(len(intervals_s)), 8, 25))
    axes.hist(intervals_s, bars, range=(0, 1.05 * intervals_s.max()), color=SLATE, rwidth=0.92)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
