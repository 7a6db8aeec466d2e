"""Events over time, coloured by module, and the curve that chose the time bin."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.figures.cell_axis import label_cells
from napari_gml.figures.layout import module_order
from napari_gml.figures.paper import (
    COLUMN_MM,
    INK,
    MUTED,
    PAGE_MM,
    journal_style,
    new_figure,
    say_empty,
)
from napari_gml.figures.style import module_colors, module_names
from napari_gml.inference.binning import BinCurve
from napari_gml.inference.raster import excluded_times
from napari_gml.model.analysis import Analysis

_MOST_TICKS = 20_000  # more would run together, and make a vector file slow to edit
_MOST_ROWS = 400
_COLUMNS = 1200  # time steps of the population rate, and of a raster too dense for ticks


@journal_style()
def raster_figure(analysis: Analysis, width_mm: float = PAGE_MM) -> Figure:
    """A tick per event under the population's rate; where there are too many, their density."""
    cells, duration_s = analysis.cells, analysis.duration_s
    times_s, fired = analysis.event_times()
    order = module_order(cells)
    rows = np.argsort(order)[fired]
    colors = module_colors(cells.modules, len(cells))[order]
    if not module_names(cells.modules):
        colors[:] = to_rgba(INK)
    figure = new_figure(width_mm, max(0.45 * width_mm, 65))
    above, axes = figure.subplots(2, sharex=True, height_ratios=[1, 4.5])
    counts, steps_s = _counts(analysis, times_s, rows)
    rate = counts.sum(axis=0) / np.diff(steps_s) / len(cells)
    above.stairs(rate, steps_s, color=INK, linewidth=0.4)
    above.set(ylabel="Rate (Hz)", ylim=(0, None))
    if not len(times_s):
        say_empty(axes, "No events", keep_ticks=True)
    elif len(times_s) <= _MOST_TICKS:
        _draw_ticks(axes, times_s, rows, colors)
    else:
        _draw_density(axes, counts, colors, steps_s[-1])
    _shade_excluded(axes, analysis)
    axes.set(xlim=(0, duration_s), ylim=(len(cells) + 0.5, 0.5), xlabel="Time (s)")
    for panel in (above, axes):  # or the axis would hide the events of the first frame
        panel.spines["left"].set_position(("outward", 2))
    label_cells(axes, "y", cells, "Cell")
    figure.align_ylabels()
    return figure


@journal_style()
def bin_curve_figure(curve: BinCurve, bin_s: float | None) -> Figure:
    """Mutual information against the width of the time bin, with the width that was used."""
    figure = new_figure(COLUMN_MM, 55)
    axes = figure.add_subplot(
        xscale="log", xlabel="Time bin (ms)", ylabel="Lagged information (nats)"
    )
    axes.plot(1000 * curve.bins_s, curve.information, "o-", color=INK)
    if bin_s is not None:
        used = f"Used: {1000 * bin_s:.4g} ms"
        axes.axvline(1000 * bin_s, color=MUTED, linestyle="--", linewidth=0.8, label=used)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    narrow = curve.bins_s.max(initial=0) < 10 * curve.bins_s.min(initial=np.inf)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 4, 6) if narrow else (1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    return figure


def _counts(analysis: Analysis, times_s: Floats, rows: Ints) -> tuple[Ints, Floats]:
    """Events per row and time step, and the steps' edges. Steps hold whole frames, or they beat."""
    step_s = analysis.duration_s / _COLUMNS
    if analysis.spikes is None and analysis.fps:
        step_s = np.ceil(step_s * analysis.fps) / analysis.fps
    steps = int(np.ceil(analysis.duration_s / step_s - 1e-6))
    columns = np.clip((times_s / step_s + 1e-6).astype(np.intp), 0, steps - 1)
    counts = np.bincount(rows * steps + columns, minlength=len(analysis.cells) * steps)
    return counts.reshape(-1, steps), np.arange(steps + 1) * step_s


def _shade_excluded(axes: Axes, analysis: Analysis) -> None:
    spans = excluded_times(analysis.settings.inference.exclude_times) if analysis.network else []
    shades = [axes.axvspan(*span, color=MUTED, alpha=0.25, linewidth=0) for span in spans]
    if shades:
        axes.figure.legend(shades[:1], ["Left out of the inference"], loc="outside upper right")


def _draw_ticks(axes: Axes, times_s: Floats, rows: Ints, colors: Floats) -> None:
    """One broken line per cell keeps the file small."""
    ticks = np.full((len(rows), 3, 2), np.nan)
    ticks[:, :2, 0] = times_s[:, None]
    ticks[:, :2, 1] = rows[:, None] + 1 + np.array([-0.45, 0.45])
    active = np.unique(rows)
    lines = [ticks[rows == row].reshape(-1, 2) for row in active]
    events = LineCollection(lines, colors=colors[active], linewidths=0.5, gid="events")
    events.set(snap=False, clip_on=False, in_layout=False, capstyle="projecting")
    axes.add_collection(events)


def _draw_density(axes: Axes, counts: Ints, colors: Floats, end_s: float) -> None:
    """Where cells outnumber the rows that print can show, neighbours share a row."""
    firsts = np.linspace(0, len(counts), min(len(counts), _MOST_ROWS), endpoint=False).astype(int)
    means = np.add.reduceat(counts, firsts) / np.diff(firsts, append=len(counts))[:, None]
    density = np.sqrt(np.minimum(means / np.percentile(means[means > 0], 95), 1))
    picture = 1 - density[..., None] * (1 - colors[firsts, None, :3])
    extent = (0, end_s, len(counts) + 0.5, 0.5)
    axes.imshow(picture, aspect="auto", interpolation="none", extent=extent, gid="events")
