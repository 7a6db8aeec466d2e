"""Where bursts start and how they spread: origins, speeds, starting zones, lags and leaders."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import bdtrc
from scipy.stats import false_discovery_control, rankdata

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity.fronts_fit import MIN_CELLS, FrontFit, fit_front
from napari_gml.activity.onsets import Onsets, burst_onsets, evenly, row_quantiles
from napari_gml.model.analysis import Analysis
from napari_gml.model.fronts import Fronts

_MOST_CELLS = 500  # in one fit; more add time, and no precision that a real front has
_MOST_ORIGINS = 1000  # that are tried as the centre of a zone
_WIDEST_ORIGIN = 0.25  # of the field's width: a wider interval locates nothing
_WIDEST_SPEEDS = 4.0  # the ratio of an interval's ends
_WIDEST_DIRECTION = np.pi / 3
_ZONE_RADIUS = 0.15  # of the field's width
_FIRST_SHARE = 0.2  # a burst's leaders are this first share of its cells
_MIN_TIMED = 3  # cells in a burst, and bursts in a zone
_MIN_LAGS = 5  # bursts, for a cell's usual lag
_FRAME_ERROR = 0.1  # of a frame
_FALSE_FRONTS = 0.005  # the false discovery rate among the bursts
_ALPHA = 0.05  # the chance of any false zone, and of any false leader
_COMPASS = np.array([f(np.arange(32) * np.pi / 16) for f in (np.sin, np.cos)])


def find_fronts(analysis: Analysis) -> Fronts | None:
    """The front of each burst, and what the fronts have in common.

    Parameters
    ----------
    analysis
        With ``bursts``, and the traces, events or spikes that they were found in.

    Returns
    -------
    Fronts or None
        None without bursts. Without positions it holds only onsets, lags and leaders.
    """
    if analysis.bursts is None or not len(analysis.bursts):
        return None
    onsets = burst_onsets(analysis, analysis.bursts)
    positions = _light_positions(analysis)
    placed = np.isfinite(positions).all(axis=1)
    field = positions[placed & np.isfinite(onsets.times_s).any(axis=0)]
    fronts = np.full((len(onsets.times_s), 8), np.nan)
    if len(field) >= MIN_CELLS:
        outline = (field @ _COMPASS).max(axis=0)
        for burst, fit in _clear_fronts(analysis, onsets, positions).items():
            fronts[burst] = _what_shows(fit, field, outline, _speed_error(fit, onsets))
    error, direction, direction_error, speed, low, high = fronts[:, 2:].T
    lags_s, leaders = _lags_and_leaders(onsets)
    return Fronts(
        onsets.times_s,
        fronts[:, :2],
        error,
        direction,
        direction_error,
        speed,
        low,
        high,
        *_zones(fronts[:, :2], field),
        lags_s,
        leaders,
        _steps(analysis, onsets.field_light, fitted=len(field) >= MIN_CELLS),
    )


def _light_positions(analysis: Analysis) -> Floats:
    """Where each trace's light comes from: for a tile, the middle of the spots that count in it."""
    positions, sources = analysis.cells.positions_px, analysis.sources
    if positions is None:
        return np.full((len(analysis.cells), 2), np.nan)
    if sources is None or analysis.settings.traces.shared_light != "remove":
        return positions
    spots = np.flatnonzero(sources.tiles >= 0)
    member = sparse.csr_array(
        (np.ones(len(spots)), (sources.tiles[spots], spots)), (len(positions), len(sources.tiles))
    )
    counts = member.sum(axis=1)[:, None]
    return np.where(counts > 0, member @ sources.positions_px / np.maximum(counts, 1), positions)


def _clear_fronts(analysis: Analysis, onsets: Onsets, positions: Floats) -> dict[int, FrontFit]:
    """By burst, the fronts that chance does not explain and that take at least a frame to cross."""
    # Events are rounded to their frame. A trace places its rise within a tenth of one at best.
    least_error = onsets.step_s * (_FRAME_ERROR if analysis.signals is not None else 12**-0.5)
    placed, fits = np.isfinite(positions).all(axis=1), {}
    for burst, times in enumerate(onsets.times_s):
        cells = np.flatnonzero(placed & np.isfinite(times))
        cells = cells[evenly(len(cells), _MOST_CELLS)]
        if fit := fit_front(positions[cells], times[cells], least_error):
            fits[burst] = fit
    q_values = false_discovery_control([fit.p_value for fit in fits.values()]) if fits else ()
    return {
        burst: fit
        for (burst, fit), q_value in zip(fits.items(), q_values, strict=True)
        if q_value < _FALSE_FRONTS and fit.crossing >= onsets.step_s
    }


def _speed_error(fit: FrontFit, onsets: Onsets) -> float:
    """Half of the 95% interval, as a share of the speed, from errors that all cells share.

    One comes from where in their frames the first and last onsets fall. The other is that of the
    field's light, whose share is known to about a third of itself.
    """
    light = onsets.field_light / 3 / (1 - onsets.field_light)
    return float(np.hypot(2 * _FRAME_ERROR * onsets.step_s / fit.crossing, light))


def _width(field: Floats) -> float:
    """The side of the square that evenly spread cells would fill."""
    return float(np.sqrt(6 * field.var(axis=0).sum()))


def _what_shows(fit: FrontFit, field: Floats, outline: Floats, speed_error: float) -> Floats:
    """A row of `Fronts`, from the origin to the highest speed, with NaN for what is too vague."""
    row, width = np.full(8, np.nan), _width(field)
    half_spacing = width / np.sqrt(len(field)) / 2
    in_view = (fit.origin @ _COMPASS <= outline + half_spacing).all()
    if in_view and fit.origin_error <= _WIDEST_ORIGIN * width:
        row[:3] = *fit.origin, fit.origin_error
    central = np.linalg.norm(fit.origin - field.mean(axis=0)) < 0.1 * width  # it runs every way
    if fit.direction_error <= _WIDEST_DIRECTION and not central:
        row[3:5] = np.degrees(fit.direction) % 360, np.degrees(fit.direction_error)
    slowness, least, most = fit.slowness
    least = slowness - np.hypot(slowness - least, speed_error * slowness)
    most = slowness + np.hypot(most - slowness, speed_error * slowness)
    if most <= _WIDEST_SPEEDS * least:
        row[5:] = 1 / slowness, 1 / most, 1 / least
    return row


def _zones(origins: Floats, field: Floats) -> tuple[Ints, Floats, Floats]:
    """Each burst's zone, and the zones' centres and radii, the busiest first.

    A zone is a disc that holds more origins than it would if they were spread over the field.
    """
    zone, radii = np.full(len(origins), -1), []
    centres: list[Floats] = []
    left = np.flatnonzero(np.isfinite(origins[:, 0]))
    while len(left) >= _MIN_TIMED:
        points, reach = origins[left], _ZONE_RADIUS * _width(field)
        tried = points[evenly(len(points), _MOST_ORIGINS)]
        centre = tried[np.exp(-2 * (cdist(tried, tried) / reach) ** 2).sum(axis=1).argmax()]
        for _ in range(3):
            centre = points[np.linalg.norm(points - centre, axis=1) <= reach].mean(axis=0)
        distances = np.linalg.norm(points - centre, axis=1)
        inside = distances <= reach
        share = np.mean(np.linalg.norm(field - centre, axis=1) <= reach)
        chance = bdtrc(inside.sum() - 2, len(points) - 1, max(share, np.pi * _ZONE_RADIUS**2))
        if inside.sum() < _MIN_TIMED or chance * len(tried) > _ALPHA:
            break
        zone[left[inside]] = len(centres)
        centres.append(centre)
        radii.append(np.quantile(distances[inside], 0.9))
        left = left[distances > 1.5 * reach]  # its fringe is no zone of its own
    return zone, np.reshape(centres, (-1, 2)), np.array(radii, float)


def _lags_and_leaders(onsets: Onsets) -> tuple[Floats, Bools]:
    """Per cell, its mean lag without the extremes, and whether it leads.

    A cell leads a burst if it is among the first, and further ahead of the typical cell than a
    quick indicator could put it. A leader does so twice as often as chance, and significantly.
    """
    times = onsets.times_s[np.isfinite(onsets.times_s).sum(axis=1) >= _MIN_TIMED]
    joined = np.isfinite(times).sum(axis=0)
    known = joined >= _MIN_LAGS
    lags_s = np.full(len(joined), np.nan)
    if not known.any():
        return lags_s, known
    typical = row_quantiles(times, (0.5,)).T
    lags = (times - typical).T[known]
    lags_s[known] = np.nanmean(np.clip(lags, *row_quantiles(lags, (0.1, 0.9))[:, :, None]), axis=1)
    # Cells in the same frame share the first places.
    below, upto = (
        rankdata(np.nan_to_num(times, nan=np.inf), tie, axis=1) for tie in ("min", "max")
    )
    places = _FIRST_SHARE * np.isfinite(times).sum(axis=1, keepdims=True)
    first = np.clip((places - below + 1) / (upto - below + 1), 0, 1)
    led = np.sum(first * (times < typical - onsets.head_start_s), axis=0).astype(int)
    reliable = bdtrc(led - 1, joined, _FIRST_SHARE) * known.sum() < _ALPHA
    return lags_s, known & reliable & (led >= 2 * _FIRST_SHARE * joined)


def _steps(analysis: Analysis, field_light: float, *, fitted: bool) -> tuple[str, ...]:
    noun = analysis.cells.noun
    timed_at = "the foot of its rise" if analysis.signals is not None else "its first event"
    if field_light:
        timed_at += f", after {field_light:.0%} of the mean trace was taken out as scattered light"
    front = (
        "A circular front of constant speed was fitted to these times by robust regression, with "
        f"95% profile-likelihood intervals that allow for errors shared by neighbouring {noun}s."
    )
    return (
        f"In every burst, each {noun} was timed at {timed_at}.",
        *([front] if fitted else []),
        f"A {noun} was called a leader if it was among the first fifth in at least 40% of its "
        "bursts (binomial test, Bonferroni-corrected p < 0.05), and by more than differences in "
        "rise time could explain.",
    )
