"""Modules, their arrows, lags and fronts as shapes and colours. Layers and figures both ask here.

Places are (y, x) and widths are in pixels of the image; colours are RGBA.
"""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from scipy.spatial import KDTree

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import counted
from napari_gml.errors import InputError
from napari_gml.figures.edges import Strokes
from napari_gml.figures.layout import cell_positions, cell_size, field_size
from napari_gml.figures.style import GREY, Color
from napari_gml.model.analysis import Analysis
from napari_gml.validation.findings import duration_text, has_fronts, module_links

UNTIMED_COLOR: Color = (*GREY[:3], 0.3)
_TIME_COLORS = ListedColormap(colormaps["viridis"](np.linspace(0.97, 0.1, 256)))  # early is bright
_ARROW_WIDTHS = 0.004, 0.018  # of the field, for passing on no burst and for passing on all
_BEND = 0.16  # of an arrow's length, so that opposite arrows, and those in one line, stay apart
_MAX_LABELLED = 8  # arrows; more labels would cover each other


@dataclass(frozen=True, eq=False)
class ModuleArrows:
    """One entry per line: the links, strongest first, then the pairs that only fire together."""

    sources: Ints  # into ``ModuleWiring.names``
    targets: Ints
    directed: Bools
    strokes: Strokes  # a directed path ends with tip, barb, barb, tip
    labels: list[str]  # the share passed on, and the delay
    middles: Floats  # where each label belongs

    @property
    def has_room_for_labels(self) -> bool:
        return bool(self.directed.sum() <= _MAX_LABELLED)


@dataclass(frozen=True, eq=False)
class TimeMap:
    """A time for each cell, as a colour."""

    times_ms: Floats  # NaN for a cell that has none
    colors: Floats
    scale: ScalarMappable  # for a colour bar
    label: str


def module_centres(analysis: Analysis) -> Floats:
    """Where each module is drawn: at the centre of its cells, or on a ring if those lie too close.

    Parameters
    ----------
    analysis
        With no ``module_wiring``, there are no rows.

    Returns
    -------
    ndarray
        Modules × (y, x) in pixels, in the order of the wiring's names.
    """
    wiring, positions = analysis.module_wiring, cell_positions(analysis)
    if wiring is None:
        return np.zeros((0, 2))
    members = (wiring.members == module for module in range(len(wiring.names)))
    centres = np.array([positions[of if of.any() else ...].mean(axis=0) for of in members])
    if len(centres) > 1 and _spacings(centres).min() < field_size(analysis) / 25:
        # Groups may be mingled in space. Their names then stand on a ring, where arrows fit.
        angles = 2 * np.pi * np.arange(len(centres)) / len(centres)
        ring = np.column_stack([-np.sin(angles), -np.cos(angles)])
        middle = (positions.min(axis=0) + positions.max(axis=0)) / 2
        return middle + 0.35 * np.ptp(positions, axis=0) * ring
    return centres.reshape(-1, 2)


def module_arrows(analysis: Analysis, color: Color = (1.0, 1.0, 1.0, 1.0)) -> ModuleArrows:
    """Curved arrows between the modules' centres, wider where more bursts are passed on.

    Parameters
    ----------
    analysis
        With no ``module_wiring``, there are no arrows.
    color
        RGBA, of all of them.

    Returns
    -------
    ModuleArrows
        Its paths and widths are in pixels.
    """
    wiring, field, centres = analysis.module_wiring, field_size(analysis), module_centres(analysis)
    ends, shares, labels, links = [], [], [], 0
    if wiring is not None:
        ends = module_links(wiring)
        links = len(ends)
        for source, target in ends:
            shares.append(wiring.passed_on[target, source])
            delay_s = wiring.delays_s[target, source]
            delay = f", {duration_text(delay_s)}" if np.isfinite(delay_s) else ""
            labels.append(f"{shares[-1]:.0%}{delay}")
        ends += [(int(a), int(b)) for a, b in np.argwhere(np.triu(wiring.together, 1))]
    sources, targets = np.array(ends, int).reshape(-1, 2).T
    directed, unordered = np.arange(len(ends)) < links, len(ends) - links
    widths = field * np.interp(np.nan_to_num([*shares, *[0.0] * unordered]), (0, 1), _ARROW_WIDTHS)
    paths = [
        _arc(centres[source], centres[target], field / 30, width if headed else None)
        for source, target, width, headed in zip(sources, targets, widths, directed, strict=True)
    ]
    way = (centres[targets] - centres[sources])[:, ::-1] * [-1, 1]
    beside = field / 14 * way / np.maximum(np.linalg.norm(way, axis=1, keepdims=True), 1e-9)
    middles = np.array([path[12] for path in paths]).reshape(-1, 2) + beside
    strokes = Strokes(paths, widths, np.tile(color, (len(paths), 1)))
    return ModuleArrows(sources, targets, directed, strokes, labels + [""] * unordered, middles)


def _arc(start: Floats, end: Floats, clearance: float, width: float | None) -> Floats:
    """25 points that bend to the left of the way, and a head for a line of that ``width``."""
    length = max(float(np.linalg.norm(end - start)), 1e-9)
    left = (end - start)[::-1] * [-1, 1]
    gap = min(clearance / length, 0.22)
    along = np.linspace(gap, 1 - gap, 25)[:, None]
    bend = 0.0 if width is None else _BEND
    path = start + along * (end - start) + 4 * bend * along * (1 - along) * left
    if width is None:
        return path
    heading = (path[-1] - path[-4]) / max(np.linalg.norm(path[-1] - path[-4]), 1e-9)
    head = min(0.6 * clearance + 1.5 * width, 0.3 * length)
    neck, barb = path[-1] - head * heading, 0.4 * head * heading[::-1] * [1, -1]
    return np.vstack([path, neck + barb, neck - barb, path[-1]])


def lag_map(analysis: Analysis) -> TimeMap:
    """Colour each cell by how many milliseconds after the typical cell it usually joins a burst.

    Parameters
    ----------
    analysis
        Its ``fronts`` hold the lags. A cell with none gets `UNTIMED_COLOR`.
    """
    unknown = np.full(len(analysis.cells), np.nan)
    lags_s = unknown if analysis.fronts is None else analysis.fronts.lag_s
    return _time_map(analysis, 1000 * lags_s, "Usual lag in a burst (ms)")


def lags_differ(analysis: Analysis) -> bool:
    """Whether a map of the lags shows anything: leaders, fronts, or a spread of half a frame.

    Parameters
    ----------
    analysis
        The spread is that of the middle 90% of the lags in its ``fronts``.
    """
    fronts = analysis.fronts
    if fronts is None or not (known := np.isfinite(fronts.lag_s)).any():
        return False
    spread_ms = 1000 * np.ptp(np.percentile(fronts.lag_s[known], [5, 95]))
    return bool(fronts.leaders.any() or has_fronts(analysis) or spread_ms > _frame_ms(analysis) / 2)


def rate_scale(analysis: Analysis) -> tuple[Floats, ScalarMappable]:
    """Each cell's events per minute, and a colour scale from 0 to their 98th percentile.

    Parameters
    ----------
    analysis
        Its ``event_rates_hz`` are used, so gaps in the traces do not lower a rate.
    """
    rates = 60 * analysis.event_rates_hz
    return rates, ScalarMappable(Normalize(0, float(np.percentile(rates, 98)) or 1), "plasma")


def front_map(analysis: Analysis, burst: int) -> TimeMap:
    """When each cell joined one burst, which is counted from 0.

    Parameters
    ----------
    burst
        An index into the analysis's bursts.

    Returns
    -------
    TimeMap
        Milliseconds after the burst's first cells.
    """
    count = 0 if analysis.fronts is None else len(analysis.fronts.onsets_s)
    if analysis.fronts is None or not 0 <= burst < count:
        raise InputError(
            f"There is no front of burst {burst + 1}: the analysis has {counted(count, 'front')}. "
            "Give the number of a row of bursts.csv, counted from 1."
        )
    onsets_s = analysis.fronts.onsets_s[burst]
    first_s = np.nanpercentile(onsets_s, 2) if np.isfinite(onsets_s).any() else 0.0
    return _time_map(analysis, 1000 * (onsets_s - first_s), f"Onset in burst {burst + 1} (ms)")


def clearest_front(analysis: Analysis) -> int | None:
    """The index of the burst whose speed is best known, preferring those with an origin.

    Parameters
    ----------
    analysis
        If none of its ``fronts`` has a speed, the result is None.
    """
    fronts = analysis.fronts
    if fronts is None or not np.isfinite(fronts.speed_px_s).any():
        return None
    doubt = np.nan_to_num(fronts.speed_high_px_s / fronts.speed_low_px_s, nan=np.inf, posinf=np.inf)
    return int(
        np.lexsort((doubt, np.isnan(fronts.origin_px[:, 0]), np.isnan(fronts.speed_px_s)))[0]
    )


def dot_size(analysis: Analysis) -> float:
    """The width in pixels at which coloured cells just touch, so that they read as a map.

    Parameters
    ----------
    analysis
        The width is the median distance from one of its cells to the nearest, kept between 1.2
        times `cell_size` and a twelfth of the field.
    """
    positions = cell_positions(analysis)
    spacing = np.median(_spacings(positions)) if len(positions) > 1 else 0.0
    return float(np.clip(spacing, 1.2 * cell_size(analysis), field_size(analysis) / 12))


def _frame_ms(analysis: Analysis) -> float:
    return 1000 / analysis.fps if analysis.fps and analysis.spikes is None else 1.0


def _spacings(points: Floats) -> Floats:
    return KDTree(points).query(points, 2)[0][:, 1]


def _time_map(analysis: Analysis, times_ms: Floats, label: str) -> TimeMap:
    """The scale spans at least one frame, so that colour does not blow up what is only noise."""
    known = np.isfinite(times_ms)
    low, high = np.percentile(times_ms[known], [3, 93]) if known.any() else (0.0, 1.0)
    scale = ScalarMappable(Normalize(low, max(high, low + _frame_ms(analysis))), _TIME_COLORS)
    colors = np.where(known[:, None], scale.to_rgba(np.nan_to_num(times_ms)), UNTIMED_COLOR)
    return TimeMap(times_ms, colors, scale, label)
