"""Events over time, coloured by module, and the curve that chose the time bin."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from matplotlib.transforms import offset_copy

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.text import short_label
from napari_gml.activity.raster import excluded_times
from napari_gml.errors import InputError
from napari_gml.figures.cell_axis import label_cells
from napari_gml.figures.layout import grouped_cells, module_order, set_noun
from napari_gml.figures.paper import (
    ALERT,
    COLUMN_MM,
    INK,
    MUTED,
    PAGE_MM,
    PT_PER_MM,
    figure_of,
    fit_into,
    journal_style,
    new_figure,
    say_empty,
)
from napari_gml.figures.style import BURST_COLOR, module_colors, module_names
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import BinCurve
from napari_gml.model.recording import Stimuli

_MAX_TICKS = 20_000  # more would run together, and make a vector file slow to edit
_MAX_ROWS = 400
_MAX_SHADED = 200  # stimuli of one kind; more would hide the events
_STIMULUS_COLORS = "#7b3294", "#008b8b", "#a6611a", "#4d4d4d"
_COLUMNS = 1200  # time steps of the population rate, and of a raster too dense for ticks


@journal_style()
def raster_figure(
    analysis: Analysis, width_mm: float = PAGE_MM, time_range_s: tuple[float, float] | None = None
) -> Figure:
    """A tick per event under the population's rate; where there are too many, their density."""
    height_mm = max(0.45 * width_mm, 65)
    figure = new_figure(width_mm, height_mm, arranged=False)
    panels = draw_raster(figure, analysis, (width_mm, height_mm), time_range_s)
    fit_into(panels, (0, 0, PT_PER_MM * width_mm, PT_PER_MM * height_mm))
    return figure


def draw_raster(
    figure: Figure,
    analysis: Analysis,
    size_mm: tuple[float, float],
    time_range_s: tuple[float, float] | None,
) -> list[Axes]:
    """The axes of the rate and of the events, for the caller to fit into that much room."""
    cells, span_s = grouped_cells(analysis), time_span(analysis, time_range_s)
    times_s, fired = analysis.event_times()
    within = (times_s >= span_s[0]) & (times_s <= span_s[1])
    order = module_order(cells)
    times_s, rows = times_s[within], np.argsort(order)[fired[within]]
    colors = module_colors(cells.modules, len(cells))[order]
    if not module_names(cells.modules):
        colors[:] = to_rgba(INK)
    above = figure.add_axes((0, 0.82, 1, 0.18))
    axes = figure.add_axes((0, 0, 1, 0.78), sharex=above)
    counts, steps_s = _counts(analysis, times_s, rows, span_s)
    rate = counts.sum(axis=0) / np.diff(steps_s) / len(cells)
    above.stairs(rate, steps_s, color=INK, linewidth=0.4)
    above.set(ylabel="Rate\n(Hz)", ylim=(0, None))
    above.tick_params(labelbottom=False)
    _mark_bursts(above, analysis, span_s)
    if not len(times_s):
        say_empty(axes, "No events", keep_ticks=True)
    elif len(times_s) <= _MAX_TICKS:
        _draw_ticks(axes, times_s, rows, colors)
    else:
        _draw_density(axes, counts, colors, steps_s)
    axes.set(xlim=span_s, ylim=(len(cells) + 0.5, 0.5), xlabel="Time (s)")
    mark_times(axes, above, analysis, size_mm[0])
    for panel in (above, axes):  # or the axis would hide the events of the first frame
        panel.spines["left"].set_position(("outward", 2))
    label_cells(axes, "y", cells, cells.noun.capitalize(), 0.65 * size_mm[1], set_noun(analysis))
    return [above, axes]


def _mark_bursts(axes: Axes, analysis: Analysis, span_s: tuple[float, float]) -> None:
    """A bar for each, in the gap under the rate, and wide enough to be seen."""
    if (bursts := analysis.bursts) is None:
        return
    starts_s, stops_s = np.clip([bursts.start_s, bursts.start_s + bursts.duration_s], *span_s)
    shown = stops_s > starts_s
    spans = list(zip(starts_s[shown], (stops_s - starts_s)[shown], strict=True))
    bars = axes.broken_barh(spans, (-0.19, 0.14), color=BURST_COLOR, linewidth=0.4, gid="bursts")
    bars.set(transform=axes.get_xaxis_transform(), clip_on=False, in_layout=False)
    axes.tick_params(bottom=False)


def time_span(analysis: Analysis, wanted_s: tuple[float, float] | None) -> tuple[float, float]:
    """The part of a stretch of time that lies within the recording."""
    start, stop = wanted_s or (0.0, np.inf)
    if start >= analysis.duration_s or stop <= 0:
        raise InputError(
            f"The figure's time, {start:g} to {stop:g} s, lies outside the recording. "
            f"Choose a stretch between 0 and {analysis.duration_s:g} s."
        )
    return max(start, 0.0), min(stop, analysis.duration_s)


def mark_times(axes: Axes, top: Axes, analysis: Analysis, width_mm: float) -> None:
    """Shade excluded time and stimuli on ``axes``, with marks and a legend above ``top``."""
    spans = excluded_times(analysis.settings.inference.exclude_times)
    shades = [axes.axvspan(*span, color=MUTED, alpha=0.25, linewidth=0) for span in spans]
    entries: list[tuple[Artist, str]] = [(s, "Left out") for s in shades[:1]]
    entries += _draw_artefacts(axes, analysis)
    if analysis.stimuli is not None:
        entries = _draw_stimuli(axes, top, analysis.stimuli) + entries
    if entries:
        widest_mm = 9 + 1.2 * max(len(label) for _, label in entries)
        columns = max(int((width_mm - 20) / widest_mm), 1)
        handles, labels = zip(*entries, strict=True)
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": columns}
        # The frame keeps a stimulus's key from passing for one more stimulus.
        look: dict[str, Any] = {
            "frameon": True,
            "fancybox": False,
            "handlelength": 0.9,
            "borderpad": 0.25,
        }
        legend = top.legend(handles, labels, borderaxespad=0.9, columnspacing=1, **place, **look)
        legend.get_frame().set_linewidth(0.4)


def _draw_artefacts(axes: Axes, analysis: Analysis) -> list[tuple[Artist, str]]:
    """A shade at the times of each finding that has any."""
    entries: list[tuple[Artist, str]] = []
    for found in analysis.artefacts:
        if 0 < len(found.starts_s) <= _MAX_SHADED:
            lengths_s = np.subtract(found.stops_s, found.starts_s)
            shades = axes.broken_barh(list(zip(found.starts_s, lengths_s, strict=True)), (0, 1))
            shades.set(color=ALERT, alpha=0.2, linewidth=0.6, gid="artefact")
            shades.set_transform(axes.get_xaxis_transform())
            name = found.kind + ", corrected" * found.corrected
            entries.append((Patch(color=ALERT, alpha=0.3, linewidth=0), name))
    return entries


def _draw_stimuli(axes: Axes, top: Axes, stimuli: Stimuli) -> list[tuple[Artist, str]]:
    """A mark at each onset, and a shade for as long as it lasts. Many kinds share one colour."""
    start, stop = axes.get_xlim()
    names, kinds = stimuli.names, stimuli.kinds
    if len(names) > len(_STIMULUS_COLORS):
        names, kinds = (f"{len(names)} kinds",), np.zeros_like(kinds)
    above = offset_copy(top.get_xaxis_transform(), figure_of(top), y=2.5, units="points")
    entries: list[tuple[Artist, str]] = []
    for kind, (name, color) in enumerate(zip(names, _STIMULUS_COLORS, strict=False)):
        times_s, lengths_s = stimuli.times_s[kinds == kind], stimuli.durations_s[kinds == kind]
        onsets_s = times_s[(times_s >= start) & (times_s <= stop)]
        (marks,) = top.plot(onsets_s, np.ones(len(onsets_s)), "v", gid=f"stimuli-{kind}")
        marks.set(color=color, mew=0, ms=3.5, transform=above, clip_on=False, in_layout=False)
        if len(onsets_s) <= _MAX_SHADED:
            shades = axes.broken_barh(list(zip(times_s, lengths_s, strict=True)), (0, 1))
            shades.set(color=color, alpha=0.2, linewidth=0.4, transform=axes.get_xaxis_transform())
        named = name and name.casefold() != "stimulus"
        entries.append((marks, f"Stimulus: {short_label(name, 12)}" if named else "Stimulus"))
    return entries


@journal_style()
def bin_curve_figure(curve: BinCurve, bin_s: float | None, width_mm: float = COLUMN_MM) -> Figure:
    """Mutual information against the width of the time bin, with the width that was used."""
    figure = new_figure(width_mm, max(0.5 * width_mm, 55))
    axes = figure.add_subplot(
        xscale="log", xlabel="Time bin (ms)", ylabel="Lagged information (nats)"
    )
    axes.plot(1000 * curve.bins_s, curve.information, "o-", color=INK)
    if bin_s is not None:
        used = f"Used: {1000 * bin_s:.4g} ms"
        axes.axvline(1000 * bin_s, color=MUTED, linestyle="--", linewidth=0.8, label=used)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    narrow = curve.bins_s.max(initial=0) < 10 * curve.bins_s.min(initial=np.inf)
    axes.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 3, 4, 6) if narrow and width_mm > 60 else (1, 2, 5))
    )
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    return figure


def _counts(
    analysis: Analysis, times_s: Floats, rows: Ints, span_s: tuple[float, float]
) -> tuple[Ints, Floats]:
    """Events per row and time step, and the steps' edges. Steps hold whole frames, or they beat."""
    start_s, stop_s = span_s
    step_s = (stop_s - start_s) / _COLUMNS
    if analysis.spikes is None and analysis.fps:
        step_s = np.ceil(step_s * analysis.fps) / analysis.fps
    steps = max(int(np.ceil((stop_s - start_s) / step_s - 1e-6)), 1)
    columns = np.clip(((times_s - start_s) / step_s + 1e-6).astype(np.intp), 0, steps - 1)
    counts = np.bincount(rows * steps + columns, minlength=len(analysis.cells) * steps)
    return counts.reshape(-1, steps), start_s + np.arange(steps + 1) * step_s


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


def _draw_density(axes: Axes, counts: Ints, colors: Floats, steps_s: Floats) -> None:
    """Where cells outnumber the rows that print can show, neighbours share a row."""
    firsts = np.linspace(0, len(counts), min(len(counts), _MAX_ROWS), endpoint=False).astype(int)
    means = np.add.reduceat(counts, firsts) / np.diff(firsts, append=len(counts))[:, None]
    density = np.sqrt(np.minimum(means / np.percentile(means[means > 0], 95), 1))
    picture = 1 - density[..., None] * (1 - colors[firsts, None, :3])
    extent = (steps_s[0], steps_s[-1], len(counts) + 0.5, 0.5)
    axes.imshow(picture, aspect="auto", interpolation="none", extent=extent, gid="events")
