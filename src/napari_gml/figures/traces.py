"""Stacked dF/F traces of a few cells, with their events."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.text import counted, quoted, short_label
from napari_gml.errors import InputError
from napari_gml.figures.paper import (
    FONT_PT,
    INK,
    MUTED,
    PT_PER_MM,
    draw_footer,
    fit_into,
    journal_style,
    new_figure,
    round_length,
)
from napari_gml.figures.raster import mark_times, time_span
from napari_gml.figures.style import cell_keys
from napari_gml.figures.view import OverlayView
from napari_gml.model.analysis import Analysis
from napari_gml.model.signals import Signals

MAX_TRACES = 50
_DEFAULT_TRACES = 10
_DEFAULT_SPAN_S = 300.0  # over longer, transients of a second shrink to ticks
_ROW_MM = 5.5
_MAX_POINTS = 4000  # of one line; more than print can show
_UNITS = {
    "dff": "ΔF/F",
    "mixed": "ΔF/F or ΔF",
    "subtracted": "ΔF (input units)",
    "deconvolved": "activity (input units)",
}


@journal_style()
def traces_figure(analysis: Analysis, view: OverlayView | None = None) -> Figure:
    """The view's ``trace_cells`` and stretch of time; by default the clearest, at the start."""
    view, signals = view or OverlayView(), analysis.signals
    if signals is None:
        raise InputError("This analysis has no dF/F traces to draw. Use the raster instead.")
    span_s = time_span(analysis, view.time_range_s or (0.0, _DEFAULT_SPAN_S))
    frames = np.arange(int(span_s[0] * signals.fps), len(signals.dff))
    frames = frames[frames <= span_s[1] * signals.fps]
    cells = _chosen(analysis, view.trace_cells) or _clearest(analysis, signals, frames)
    height_mm = 20 + _ROW_MM * max(len(cells), 3)
    figure = new_figure(view.width_mm, height_mm, arranged=False)
    footer_pt = draw_footer(figure, _caption(analysis, view, len(cells)))
    figure.set_figheight(figure.get_figheight() + footer_pt / 72)
    axes = figure.add_subplot(xlim=span_s, xlabel="Time (s)")
    _draw_traces(axes, analysis, signals, cells, frames)
    mark_times(axes, axes, analysis, view.width_mm)
    fit_into([axes], (0, footer_pt, PT_PER_MM * view.width_mm, PT_PER_MM * height_mm))
    return figure


def trace_unit(signals: Signals) -> str:
    """What ``signals.dff`` holds, for an axis or a scale bar."""
    return _UNITS[signals.scaling]


def _chosen(analysis: Analysis, ids: tuple[str, ...]) -> list[int]:
    if unknown := [name for name in ids if name not in analysis.ids]:
        raise InputError(
            f"There is no trace of {quoted(unknown)} to draw. "
            f"Give ids such as {quoted(analysis.ids[:1])}."
        )
    if len(ids) > MAX_TRACES:
        raise InputError(f"{len(ids):,} traces do not fit a page. Choose at most {MAX_TRACES}.")
    return [analysis.ids.index(name) for name in ids]


def _clearest(analysis: Analysis, signals: Signals, frames: Ints) -> list[int]:
    """The largest root mean square over the noise, listed in the order of the cells."""
    sample = np.nan_to_num(signals.dff[frames[:: len(frames) // 1000 + 1]])
    usable = (signals.noise > 0) & ~analysis.empty
    clarity = np.linalg.norm(sample, axis=0) / np.where(usable, signals.noise, np.inf)
    count = min(_DEFAULT_TRACES, int(usable.sum()) or _DEFAULT_TRACES)
    return sorted(np.argsort(-clarity, kind="stable")[:count].tolist())


def _caption(analysis: Analysis, view: OverlayView, count: int) -> list[str]:
    if not view.show_caption:
        return []
    cells = analysis.cells
    choice = "" if view.trace_cells or count == len(cells) else ": those clearest above the noise"
    dots = "" if analysis.events is None else "Dots mark events."
    return [f"{count:,} of {counted(len(cells), cells.noun)}{choice}.", dots]


def _draw_traces(
    axes: Axes, analysis: Analysis, signals: Signals, cells: list[int], frames: Ints
) -> None:
    """All on one scale. Each gets the room that it needs, and no less than its label does."""
    traces = signals.dff[:, cells][frames].T
    tops, bottoms = (f.reduce(traces, axis=1, initial=0) for f in (np.fmax, np.fmin))
    usual = float(np.mean(tops - bottoms)) or 1.0
    above = np.maximum(tops, 0.6 * usual) + 0.15 * usual
    below = 0.1 * usual - bottoms
    zeros = below - np.cumsum(above + below)
    for row, (cell, trace) in enumerate(zip(cells, traces, strict=True)):
        kept = _extremes(trace)
        times_s = frames / signals.fps
        axes.plot(times_s[kept], zeros[row] + trace[kept], color=INK, lw=0.4, gid=f"trace-{row}")
        if analysis.events is not None:
            events_s = times_s[analysis.events[frames, cell]]
            level = np.full(len(events_s), zeros[row] - below[row] + 0.03 * usual)
            axes.plot(events_s, level, "o", color=MUTED, ms=1.4, mew=0, gid=f"events-{row}")
    axes.set_ylim(zeros[-1] - below[-1] - 0.1 * usual, 0)
    axes.set_yticks(zeros, _labels(analysis, cells), size=FONT_PT - 1)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    axes.set_ylabel(analysis.cells.noun.capitalize())
    length, place = round_length(usual), axes.get_yaxis_transform()
    span = zeros[-1], zeros[-1] + length
    (bar,) = axes.plot([1.015, 1.015], span, color=INK, lw=1.5, transform=place, gid="scale-bar")
    bar.set(clip_on=False, solid_capstyle="butt")
    name = f"{length:g} {trace_unit(signals)}"
    axes.text(1.03, span[0], name, rotation=90, va="bottom", transform=place, gid="scale-label")


def _labels(analysis: Analysis, cells: list[int]) -> list[str]:
    marks = {
        "excitatory": " (E)",
        "inhibitory": " (I)",
        "excitatory-given": " (E, given)",
        "inhibitory-given": " (I, given)",
    }
    keys = cell_keys(analysis)
    return [
        short_label(analysis.ids[cell], 10)
        + "".join(marks.get(key.name, "") for key in keys if key.members[cell])
        for cell in cells
    ]


def _extremes(trace: Floats) -> Ints:
    """The frames to draw: of a long trace, the lowest and highest of each block, or its gap."""
    block = -(-2 * len(trace) // _MAX_POINTS)
    if block <= 2:
        return np.arange(len(trace))
    blocks = np.pad(trace, (0, -len(trace) % block), "edge").reshape(-1, block)
    places = np.array([blocks.argmin(axis=1), blocks.argmax(axis=1)])
    return np.unique(places + block * np.arange(len(blocks)))
