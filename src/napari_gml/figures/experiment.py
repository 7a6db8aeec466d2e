"""One measure of an experiment: a dot for each dish, beside the differences and their intervals."""

import math
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import listed, short_label
from napari_gml.comparison.conditions import FDR, Difference, Experiment
from napari_gml.figures.paper import (
    COLUMN_MM,
    DEFAULT_DPI,
    FONT_PT,
    INK,
    MUTED,
    PT_PER_MM,
    SLATE,
    draw_footer,
    journal_style,
    new_figure,
    wrapped,
)

_DOT = "recording:"  # starts the gid of a dot, before its recording's name
_COLORS = ("#d98c00", "#009e73", "#cc79a7", "#56b4e9", "#785fbf", "#a6761d", "#b8ad1a")
_MARKERS = "os^Dv<>"  # by preparation
_PLOT_MM, _LEFT_MM, _BETWEEN_MM = 38.0, 14.0, 14.0
_Q_MM = 12.5  # the room that a q value needs
_REACH_PT = 6.0  # of a click


@journal_style()
def measure_figure(experiment: Experiment, measure: str, width_mm: float | None = None) -> Figure:
    """Plot one measure of an experiment: the dishes by condition, or over several days.

    The axes are placed by hand, as a batch draws some dozens of these figures.

    Parameters
    ----------
    measure
        A key of ``experiment.measures``.
    width_mm
        By default it grows with the number of conditions.
    """
    differences = [each for each in experiment.differences if each.measure == measure]
    width_mm = width_mm or min(max(COLUMN_MM, 20 + 27 * len(experiment.conditions)), 180)
    dots, over_days = _dots(experiment, measure), experiment.recordings["day"].nunique() > 1
    figure = new_figure(width_mm, _PLOT_MM, arranged=False)
    footer_mm = draw_footer(figure, _caption(experiment, differences, dots)) / PT_PER_MM
    room_mm = width_mm - _LEFT_MM - 3 - _BETWEEN_MM * bool(differences)
    right_mm = (
        room_mm * len(differences) / (len(differences) + len(experiment.conditions) + over_days)
    )
    longest = max(len(short_label(name)) for name in experiment.conditions)
    turned = len(experiment.conditions) > 2 and 1.3 * longest > right_mm / max(len(differences), 1)
    bottom_mm = footer_mm + (max(5 + longest, 10) if turned else 10)
    legend_rows = math.ceil(len(experiment.conditions) / _legend_columns(experiment, width_mm))
    height_mm = bottom_mm + _PLOT_MM + 4 + 3.5 * legend_rows * over_days
    figure.set_figheight(height_mm / 25.4)

    def axes_at(left_mm: float, wide_mm: float) -> Axes:
        box = left_mm / width_mm, bottom_mm / height_mm, wide_mm / width_mm, _PLOT_MM / height_mm
        axes = figure.add_axes(box)
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        return axes

    axes = axes_at(_LEFT_MM, room_mm - right_mm)
    label, unit = experiment.measures[measure]
    axes.set_ylabel(wrapped(f"{label} ({unit})" if unit else label, (_PLOT_MM + 4) * PT_PER_MM))
    if over_days:
        _draw_days(axes, experiment, dots)
        if any(experiment.conditions):
            columns = _legend_columns(experiment, width_mm)
            means = axes.get_lines()[: len(experiment.conditions)]
            names = map(short_label, experiment.conditions)
            figure.legend(means, names, loc="upper center", ncols=columns, borderaxespad=0.2)
    else:
        _draw_conditions(axes, experiment, dots, turned)
    if dots["value"].min() >= 0:
        axes.set_ylim(0, 1.08 * dots["value"].max() or 1)
    if differences:
        right = axes_at(width_mm - 3 - right_mm, right_mm)
        _draw_differences(right, experiment, differences, turned)
    return figure


def dot_pixels(figure: Figure) -> dict[str, tuple[float, float]]:
    """Each dot's place as a mouse event gives it, by the name of its (first) recording."""
    return {
        gid.removeprefix(_DOT): tuple(line.get_transform().transform(line.get_xydata())[0])
        for line in figure.axes[0].get_lines()
        if (gid := line.get_gid() or "").startswith(_DOT)
    }


def recording_at(figure: Figure, x: float, y: float) -> str | None:
    """The name of the recording whose dot lies under a mouse event, if any does.

    Parameters
    ----------
    figure
        From `measure_figure`.
    x, y
        In matplotlib's display coordinates: pixels from the bottom left.
    """
    apart = {name: math.dist(place, (x, y)) for name, place in dot_pixels(figure).items()}
    nearest = min(apart, key=apart.__getitem__, default=None)
    return nearest if nearest and apart[nearest] <= _REACH_PT * figure.dpi / 72 else None


def _dots(experiment: Experiment, measure: str) -> pd.DataFrame:
    """A row for each dish, condition and day, with the mean of its recordings."""
    rows = experiment.recordings
    markers = dict(zip(rows["preparation"].unique(), cycle(_MARKERS)))
    rows = rows.assign(value=rows[measure] * experiment.scale(measure)).dropna(subset="value")
    firsts = dict.fromkeys(["name", "preparation", "day_number"], "first") | {"value": "mean"}
    dots = rows.groupby(["condition", "dish", "day"], sort=False).agg(firsts).reset_index()
    return dots.assign(marker=dots["preparation"].map(markers))


def _colors(experiment: Experiment) -> dict[str, str]:
    reference, *others = experiment.conditions
    return {reference: SLATE} | dict(zip(others, cycle(_COLORS)))


def _draw_conditions(axes: Axes, experiment: Experiment, dots: pd.DataFrame, turned: bool) -> None:
    names = experiment.conditions
    dots = dots.assign(x=dots["condition"].map(names.index) + _offsets(dots, ["condition"], 0.26))
    for place, name in enumerate(names):
        mean = dots["value"][dots["condition"] == name].mean()
        axes.plot([place - 0.34, place + 0.34], [mean, mean], color=INK)
    axes.add_collection(LineCollection(list(_paths(dots, ["dish"])), colors="#c8c8c8", lw=0.5))
    _draw_dots(axes, experiment, dots)
    _name_places(axes, list(names), turned)


def _draw_days(axes: Axes, experiment: Experiment, dots: pd.DataFrame) -> None:
    """Days that are no numbers are spread evenly, in the order of the sheet."""
    days = experiment.recordings.drop_duplicates("day").set_index("day")["day_number"]
    if numbered := days.notna().all():
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if days.nunique() <= 7:
            axes.set_xticks(days.unique())
    else:
        days[:] = range(len(days))
        axes.set_xticks(days, [short_label(day, 8) for day in days.index])
    axes.set_xlabel("Day" if numbered else "")
    step = np.ptp(days) / max(days.nunique() - 1, 1) or 1
    dots = dots.assign(day_number=dots["day"].map(days))
    ranked = dots.sort_values("condition", key=lambda it: it.map(experiment.conditions.index))
    dots = dots.assign(x=dots["day_number"] + _offsets(ranked, ["day"], 0.16 * step))
    for name, color in _colors(experiment).items():
        own = dots[dots["condition"] == name]
        means = own.groupby("day_number")[["x", "value"]].mean()
        axes.plot(means["x"], means["value"], color=color, lw=1.5)
        axes.add_collection(
            LineCollection(list(_paths(own, ["dish"])), colors=color, lw=0.4, alpha=0.5)
        )
    _draw_dots(axes, experiment, dots)


def _offsets(dots: pd.DataFrame, within: list[str], most: float) -> pd.Series:
    """Side by side, so that dots of equal value do not hide each other."""
    groups = dots.groupby(within)["value"]
    sizes = groups.transform("size")
    return (groups.cumcount() - (sizes - 1) / 2) * 2 * most / np.maximum(sizes - 1, 3)


def _paths(dots: pd.DataFrame, within: list[str]) -> Iterator[Floats]:
    for _, path in dots.sort_values("x").groupby(within):
        if len(path) > 1:
            yield path[["x", "value"]].to_numpy()


def _draw_dots(axes: Axes, experiment: Experiment, dots: pd.DataFrame) -> None:
    colors, size = _colors(experiment), 4.2 if len(dots) <= 30 else 3.2
    for dot in dots.itertuples():
        (line,) = axes.plot(dot.x, dot.value, dot.marker, color=colors[dot.condition], ms=size)
        line.set(mec="white", mew=0.4, clip_on=False, zorder=3, gid=f"{_DOT}{dot.name}")


def _draw_differences(
    axes: Axes, experiment: Experiment, differences: list[Difference], turned: bool
) -> None:
    colors, scale = _colors(experiment), experiment.scale(differences[0].measure)
    axes.axhline(0, color=INK, linewidth=0.5, linestyle="--")
    for place, each in enumerate(differences):
        effect, color = each.effect, colors[each.condition]
        axes.plot([place, place], [scale * effect.low, scale * effect.high], color=color, lw=1.3)
        face = color if each.is_shown else "white"
        axes.plot(place, scale * effect.difference, "o", ms=4.5, color=color, mfc=face)
        if axes.bbox.width * 25.4 / DEFAULT_DPI >= _Q_MM * len(differences):
            label = axes.text(place, 1.01, each.q_text, transform=axes.get_xaxis_transform())
            label.set(
                ha="center", va="bottom", size=FONT_PT - 1, color=INK if each.is_shown else MUTED
            )
    axes.set_ylabel(f"Difference from {short_label(experiment.conditions[0], 14)}")
    axes.margins(y=0.12)
    _name_places(axes, [each.condition for each in differences], turned)


def _name_places(axes: Axes, names: list[str], turned: bool) -> None:
    axes.set_xlim(-0.6, len(names) - 0.4)
    labels = [short_label(name) if turned else wrapped(short_label(name), 48) for name in names]
    slant: dict[str, Any] = (
        {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if turned else {}
    )
    axes.set_xticks(range(len(names)), labels, **slant)


def _legend_columns(experiment: Experiment, width_mm: float) -> int:
    longest = max(len(short_label(name)) for name in experiment.conditions)
    return max(int(width_mm // (10 + 1.4 * longest)), 1)


def _caption(
    experiment: Experiment, differences: list[Difference], dots: pd.DataFrame
) -> list[str]:
    counts = (
        dots.groupby("condition")["dish"].nunique().reindex(experiment.conditions, fill_value=0)
    )
    shapes = ", and its shape the preparation" * (
        1 < dots["preparation"].nunique() <= len(_MARKERS)
    )
    sentences = [
        f"Each dot is a dish{shapes} (n = {listed(list(map(str, counts)))}). Thick lines are means."
    ]
    tests, reasons = (
        sorted({it.effect.test for it in differences if math.isnan(it.q_value) == untested})
        for untested in (False, True)
    )
    if tests:
        sentences.append(
            f"Right: differences ({'; '.join(tests)}) with 95% intervals. A filled dot is "
            f"significant at a false discovery rate of {FDR:.0%}."
        )
    if reasons:
        sentences.append(f"No test: {'; '.join(reasons)}.")
    return sentences
