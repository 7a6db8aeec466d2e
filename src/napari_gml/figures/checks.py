"""A network against its own recording, and against known links and types."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from napari_gml._utils.arrays import Floats
from napari_gml.figures.paper import (
    ALERT,
    FONT_PT,
    INK,
    MIN_PANEL_MM,
    MUTED,
    PAGE_MM,
    SLATE,
    add_footer,
    figure_of,
    fitting_grid,
    journal_style,
    say_empty,
)
from napari_gml.model.checks import Checks, Covariances, Halves, HeldOut, MonteCarlo, ShiftControl
from napari_gml.validation import controls, covariance
from napari_gml.validation.truth import ClassScores, Scores

_MAX_VECTOR_POINTS = 2000  # a denser cloud is stored as an image, under vector axes and text
_PALE = "#b4b4b4"  # of a control
_BARS = "With\nlinks", "No\nlinks", "Links\nshuffled"
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_CHANCE = {"color": MUTED, "linewidth": 0.6, "linestyle": "--", "label": "Chance"}
_LIMITS = (-0.02, 1.02)


@journal_style()
def covariance_figure(simulation: MonteCarlo, width_mm: float = PAGE_MM) -> Figure:
    """Predicted against measured covariances, and how much of them the links explain.

    Parameters
    ----------
    simulation
        The model's own run, beside the recording. Each lag gets up to three panels.
    width_mm
        The printed width, which decides how many panels share a row.
    """
    lags = {"Equal-time": simulation.equal_time, "Delayed": simulation.delayed}
    plots = [_raw, draw_centred]
    if any(np.isfinite(pairs.explained_without_links) for pairs in lags.values()):
        plots.append(_against_controls)
    panels = fitting_grid(2 * len(plots), width_mm)
    parts = [(plot, lag) for lag in lags for plot in plots]
    if 2 * MIN_PANEL_MM <= width_mm < len(plots) * MIN_PANEL_MM:  # a column for each lag
        parts = [(plot, lag) for plot in plots for lag in lags]
    for axes, (plot, lag) in zip(panels, parts, strict=True):
        plot(axes, lags[lag], lag)
    figure = figure_of(panels[0])
    if simulation.state != "stable":
        failure = f"The simulation {simulation.state}: it does not describe the recording."
        add_footer(figure, (), [failure])
    return figure


def draw_centred(axes: Axes, pairs: Covariances, lag: str) -> None:
    """In a unit that keeps the ticks short, as sparse firing gives tiny covariances."""
    top = np.abs(np.concatenate([pairs.measured_centred, pairs.predicted_centred])).max(initial=0)
    power = 3 * int(np.ceil(-np.log10(top) / 3 - 0.5)) if 0 < top < 0.03 else 0
    note = f"r = {pairs.centred_correlation:.2f}"
    scatter(axes, pairs.measured_centred * 10**power, pairs.predicted_centred * 10**power, note)
    unit = f" (× 10⁻{str(power).translate(_SUPERSCRIPTS)})" if power else " covariance"
    axes.set(title=f"{lag}, centred", xlabel=f"Measured{unit}", ylabel=f"Model's{unit}")


@journal_style()
def checks_figure(checks: Checks, width_mm: float = PAGE_MM) -> Figure | None:
    """A panel for each check that has numbers, titled with its outcome; None if none has.

    Parameters
    ----------
    checks
        Drawn are the simulated rates, the prediction of unseen time, the halves and the surrogates.
    width_mm
        The printed width, which decides how many panels share a row.
    """
    parts: list[tuple[Callable[[Axes, Any], None], Any, str, str]] = [
        (_rates, checks.monte_carlo, "Simulation", covariance.NAMES[0]),
        (_held_out, checks.held_out, "Prediction", controls.HELD_OUT_NAME),
        (_halves, checks.halves, "Halves", controls.HALVES_NAME),
        (_shifted, checks.shift_control, "Time shift", controls.SHIFT_NAME),
    ]
    parts = [part for part in parts if part[1] is not None]
    if not parts:
        return None
    panels = fitting_grid(len(parts), width_mm)
    results = {result.name: result for result in checks.results if result.passed is not None}
    for axes, (draw, part, title, name) in zip(panels, parts, strict=True):
        draw(axes, part)
        if result := results.get(name):
            axes.set_title(f"{title}: {result.status}", color=INK if result.passed else ALERT)
        else:
            axes.set_title(title)
    return figure_of(panels[0])


@journal_style()
def roc_figure(scores: Scores, width_mm: float = PAGE_MM) -> Figure:
    """ROC and precision-recall curves of the links, and the ROC curve of the types.

    Parameters
    ----------
    scores
        Links or types that have no truth get no panel.
    width_mm
        The printed width, which decides how many panels share a row.
    """
    count = max(2 * (scores.links is not None) + (scores.types is not None), 1)
    panels = fitting_grid(count, width_mm)
    if scores.links is not None:
        _roc(panels[0], scores.links, "Links")
        _precision_recall(panels[1], scores.links)
    if scores.types is not None:
        _roc(panels[-1], scores.types, "Excitatory type")
    if scores.links is None and scores.types is None:
        say_empty(panels[0], "No link or type is known")
    return figure_of(panels[0])


def scatter(axes: Axes, x: Floats, y: Floats, note: str = "", color: Any = SLATE) -> None:
    """Points on equal scales, around the line on which the two agree."""
    if not len(x):
        say_empty(axes, "Nothing to compare")
        return
    dense = len(x) > _MAX_VECTOR_POINTS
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


def _raw(axes: Axes, pairs: Covariances, lag: str) -> None:
    scatter(axes, pairs.measured_raw, pairs.predicted_raw, f"r = {pairs.raw_correlation:.2f}")
    axes.set(title=f"{lag}, raw", xlabel="Measured covariance", ylabel="Model's covariance")


def _against_controls(axes: Axes, pairs: Covariances, lag: str) -> None:
    """Checks that were saved by release 0.1 have only the share explained."""
    values = pairs.pairwise, pairs.pairwise_without_links, pairs.pairwise_shuffled
    axes.set(title=f"{lag}, single pairs", ylabel="Match with the recording (r)")
    if np.isnan(pairs.explained):
        say_empty(axes, "None beyond noise")
        return
    top, form, mark = 1, "{:.2f}", covariance.pass_mark(pairs)
    if np.isnan(pairs.pairwise):
        top, form, mark = 100, "{:.0f}", 50
        values = pairs.explained, pairs.explained_without_links, pairs.explained_shuffled
        axes.set(title=f"{lag}, centred", ylabel="Explained (%)")
    axes.axhline(mark, color=INK, lw=0.5, ls="--", label="Pass mark")
    axes.legend(loc="upper right", borderaxespad=0, borderpad=0, handlelength=1.2)
    bars = axes.bar(_BARS, top * np.clip(values, 0, 1), 0.6, color=[SLATE, _PALE, _PALE])
    axes.bar_label(bars, fmt=form, padding=1)
    axes.set(ylim=(0, 1.25 * top), yticks=[0, top / 2, top])
    axes.tick_params(axis="x", labelsize=FONT_PT - 1)


def _rates(axes: Axes, simulation: MonteCarlo) -> None:
    note = "" if simulation.state == "stable" else simulation.state.capitalize()
    scatter(axes, 100 * simulation.measured_rates, 100 * simulation.predicted_rates, note)
    axes.set(xlabel="Measured firing (% of bins)", ylabel="Model's firing (% of bins)")


def _held_out(axes: Axes, held_out: HeldOut) -> None:
    """Each bar is the model that names it, so the tallest is the best. Independent cells are 0."""
    network = held_out.over_independent
    gains = network - np.array([0, held_out.over_population, held_out.over_shuffled])
    names = np.array([_BARS[0], "Population\nrate only", _BARS[2]])[np.isfinite(gains)]
    axes.bar(names, gains[np.isfinite(gains)], 0.6, color=[SLATE, _PALE, _PALE])
    axes.tick_params(axis="x", labelsize=FONT_PT - 1)
    errors = [held_out.over_population_error, held_out.over_shuffled_error]
    axes.errorbar([1, 2], gains[1:], errors, fmt="none", color=INK, capsize=2, lw=0.7)
    axes.axhline(0, color=INK, linewidth=0.5)
    axes.set(ylabel="Gain on unseen time\n(bits per event)", xlim=(-0.6, len(names) - 0.4))


def _halves(axes: Axes, halves: Halves) -> None:
    scatter(axes, halves.first, halves.second, f"κ = {halves.kappa:.2f}")
    axes.set(xlabel="Link strength, first half", ylabel="Link strength, second half")


def _shifted(axes: Axes, control: ShiftControl) -> None:
    counts = np.array([control.links, control.shifted_links])
    bars = axes.bar(["Real", "Surrogate\n(chance)"], counts, 0.6, color=[SLATE, _PALE])
    axes.bar_label(bars, fmt="{:,.0f}", padding=1)
    axes.set(ylabel="Links found", xlim=(-0.6, 1.6), ylim=(0, 1.12 * max(counts.max(), 1)))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _roc(axes: Axes, scores: ClassScores, title: str) -> None:
    axes.set(title=title, xlabel="False positive rate", ylabel="True positive rate")
    curves = scores.curves
    if _has_curves(axes, scores):
        name = f"AUROC {curves.auroc:.3f}"
        axes.plot(curves.false_positive_rate, curves.true_positive_rate, color=SLATE, label=name)
        if not scores.undetermined:  # otherwise the calls are not one threshold on this curve
            axes.plot(scores.fpr, scores.tpr, "o", color=INK, label="As called")
        axes.plot([0, 1], [0, 1])[0].set(**_CHANCE)
        axes.legend(loc="lower right")


def _precision_recall(axes: Axes, scores: ClassScores) -> None:
    axes.set(xlabel="Share of links found", ylabel="Precision")
    curves = scores.curves
    if _has_curves(axes, scores):
        axes.set_title("Links")
        axes.step(curves.true_positive_rate, curves.precision, color=SLATE)
        axes.text(0.03, 0.12, f"Average precision {curves.average_precision:.3f}")
        axes.plot(scores.tpr, scores.ppv, "o", color=INK)
        axes.axhline(scores.positive_share).set(**_CHANCE)


def _has_curves(axes: Axes, scores: ClassScores) -> bool:
    axes.set(xlim=_LIMITS, ylim=_LIMITS)
    if not len(scores.curves.precision):
        say_empty(axes, "A curve needs both\nclasses in the truth")
    return bool(len(scores.curves.precision))
