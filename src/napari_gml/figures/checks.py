"""A network against its own recording: covariances, prediction, halves and the shifted control."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from napari_gml._utils.arrays import Floats
from napari_gml.figures.paper import (
    INK,
    MUTED,
    PAGE_MM,
    SLATE,
    figure_of,
    journal_style,
    panel_grid,
    say_empty,
)
from napari_gml.validation.checks import Checks
from napari_gml.validation.controls import Halves, ShiftControl
from napari_gml.validation.covariance import MonteCarlo
from napari_gml.validation.prediction import HeldOut

_MOST_VECTOR_POINTS = 2000  # a denser cloud is stored as an image, under vector axes and text
_LEAST_PANEL_MM = 42.0


@journal_style()
def covariance_figure(simulation: MonteCarlo, width_mm: float = PAGE_MM) -> Figure:
    """Predicted against measured covariances: equal-time and delayed, raw and centred."""
    columns = 4 if width_mm >= 4 * _LEAST_PANEL_MM else 2
    panels = panel_grid(4, columns, width_mm, shape=1.04)
    lags = {"Equal-time": simulation.equal_time, "Delayed": simulation.delayed}
    for (lag, pairs), raw, centred in zip(lags.items(), panels[::2], panels[1::2], strict=True):
        scatter(raw, pairs.measured_raw, pairs.predicted_raw, f"r = {pairs.raw_correlation:.2f}")
        note = f"r = {pairs.centred_correlation:.2f}"
        scatter(centred, pairs.measured_centred, pairs.predicted_centred, note)
        raw.set(title=f"{lag}, raw", xlabel="Measured", ylabel="Predicted")
        centred.set(title=f"{lag}, centred", xlabel="Measured", ylabel="Predicted")
    figure = figure_of(panels[0])
    if simulation.state != "stable":
        figure.suptitle(f"The simulation {simulation.state}: it does not describe the recording.")
    return figure


@journal_style()
def checks_figure(checks: Checks) -> Figure | None:
    """A panel for each check that has numbers; None if none has."""
    parts: list[tuple[Callable[[Axes, Any], None], Any]] = [
        (_rates, checks.monte_carlo),
        (_held_out, checks.held_out),
        (_halves, checks.halves),
        (_shifted, checks.shift_control),
    ]
    parts = [(draw, part) for draw, part in parts if part is not None]
    if not parts:
        return None
    panels = panel_grid(len(parts), len(parts), PAGE_MM * len(parts) / 4, shape=1.04)
    for axes, (draw, part) in zip(panels, parts, strict=True):
        draw(axes, part)
    return figure_of(panels[0])


def scatter(axes: Axes, x: Floats, y: Floats, note: str = "", color: Any = SLATE) -> None:
    """Points on equal scales, around the line on which the two agree."""
    if not len(x):
        say_empty(axes, "Nothing to compare")
        return
    dense = len(x) > _MOST_VECTOR_POINTS
    size, alpha = (1.3, 0.35) if dense else (2.2, 0.7)
    axes.plot(x, y, "o", color=color, ms=size, mew=0, alpha=alpha, rasterized=dense, gid="points")
    low, high = float(min(x.min(), y.min())), float(max(x.max(), y.max()))
    margin = 0.05 * (high - low) or 0.01
    limits = low - margin, high + margin
    axes.plot(limits, limits, color=INK, linewidth=0.5, linestyle="--")
    axes.set(xlim=limits, ylim=limits)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.text(0.04, 0.98, note, va="top", transform=axes.transAxes)


def _rates(axes: Axes, simulation: MonteCarlo) -> None:
    note = "" if simulation.state == "stable" else simulation.state.capitalize()
    scatter(axes, 100 * simulation.measured_rates, 100 * simulation.predicted_rates, note)
    axes.set(title="Firing of each cell", xlabel="Measured (% of bins)")
    axes.set(ylabel="Simulated (% of bins)")


def _held_out(axes: Axes, held_out: HeldOut) -> None:
    gains = held_out.over_independent, held_out.over_population
    errors = held_out.over_independent_error, held_out.over_population_error
    names = ["Independent\ncells", "Population\nonly"]
    axes.bar(names, gains, 0.6, yerr=errors, color=SLATE, capsize=2, error_kw={"lw": 0.7})
    axes.axhline(0, color=INK, linewidth=0.5)
    axes.set(title="Held-out prediction", ylabel="Gain (bits per event)", xlim=(-0.6, 1.6))


def _halves(axes: Axes, halves: Halves) -> None:
    scatter(axes, halves.first, halves.second, f"κ = {halves.kappa:.2f}")
    axes.set(title="Links of either half", xlabel="First half", ylabel="Second half")


def _shifted(axes: Axes, control: ShiftControl) -> None:
    counts = np.array([control.links, control.shifted_links])
    bars = axes.bar(["Recorded", "Shifted"], counts, 0.6, color=[SLATE, MUTED])
    axes.bar_label(bars, fmt="{:,.0f}", padding=1)
    axes.set(title="Time-shifted control", ylabel="Links", xlim=(-0.6, 1.6))
    axes.set_ylim(0, 1.12 * max(counts.max(), 1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
