"""From an analysis's events to what inference takes: binned, with the exclusions applied."""

import re

import numpy as np
from numpy.typing import ArrayLike

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import natural_key
from napari_gml.activity import binning
from napari_gml.activity.binning import MAX_CLOCK_STEP_S
from napari_gml.errors import InputError
from napari_gml.model.activity import Activity, TimedEvents
from napari_gml.model.analysis import Analysis
from napari_gml.traces.kinetics import kinetics_of
from napari_gml.traces.timing import transients_of

MAX_RASTER_VALUES = 2_000_000_000  # bins × cells, a byte each
_MIN_BUSY_BINS = 25  # with fewer, the pauses say nothing of what is usual
_TIME_RANGE = re.compile(r"(\d+\.?\d*|\.\d+)\s*[-–]\s*(\d+\.?\d*|\.\d+)")


def activity_of(analysis: Analysis, bin_s: float, *, timed: bool = True) -> Activity:
    """Bin an analysis's events, and gather all else that inference needs to know.

    Parameters
    ----------
    bin_s
        The width of a time bin in seconds.
    timed
        Also fit when each calcium event began, more finely than a frame. That takes time.

    Returns
    -------
    Activity
        Its raster is bins × cells and holds all events; masks mark the excluded cells and bins. Its
        positions are in µm, or in pixels where the pixel size is unknown.
    """
    check_size(analysis, bin_s)
    valid = valid_bins(analysis, bin_s, gap_times(analysis))
    times, cells = analysis.event_times()
    raster = np.zeros((len(valid), len(analysis.cells)), bool)
    bins = np.minimum(binning.bin_index(times, bin_s), len(valid) - 1)
    raster[bins, cells] = True
    spikes = None
    if analysis.spikes is not None and (clock_step(analysis) or 0) <= MAX_CLOCK_STEP_S:
        # The margin keeps a time on a bin's edge in the later bin, also once it is shifted.
        exact = np.clip(np.asarray(times, float) / bin_s + 1e-6, 0, len(valid) - 1e-6)
        spikes = TimedEvents(exact, cells, np.ones(len(cells)))
    positions = analysis.cells.positions_px
    kinetics = kinetics_of(analysis.signals) if analysis.signals else None
    return Activity(
        raster,
        bin_s,
        transients_of(analysis, bin_s, len(valid)) if timed else None,
        valid,
        included_cells(analysis),
        None if positions is None else positions * (analysis.pixel_size or 1.0),
        module_numbers(analysis.cells.modules),
        given_types=analysis.cells.given_types,
        electrodes=module_numbers(analysis.cells.electrodes),
        stimuli=analysis.stimuli,
        spikes=spikes,
        tiles=analysis.cells.tiles,
        onset_errors_s=kinetics.onset_error_s if kinetics else None,
        rates_only=kinetics.dense if kinetics else None,
    )


def activity_from_arrays(
    raster: ArrayLike,
    bin_s: float | None,
    positions_um: ArrayLike | None,
    modules: ArrayLike | None,
) -> Activity:
    """Check the arrays that a caller passed to `napari_gml.infer`, and make an `Activity`.

    Parameters
    ----------
    raster
        Bins × cells, of 0 and 1.
    bin_s
        The width of a time bin in seconds, if known.
    positions_um
        Cells × 2, in µm.
    modules
        Per cell, the name or number of its module.
    """
    events = np.asarray(raster)
    if events.ndim != 2:
        raise InputError(f"The raster has the shape {events.shape}; it must be bins × neurons.")
    if events.dtype != bool and not np.isin(events, (0, 1)).all():
        raise InputError(
            "The raster holds values other than 0 and 1 (such as NaN, counts or −1). "
            "Pass `raster > 0`, or give traces to analyze()."
        )
    count = events.shape[1]
    positions = None if positions_um is None else np.asarray(positions_um, float)
    if positions is not None and (positions.ndim != 2 or len(positions) != count):
        raise InputError(f"positions_um has the shape {positions.shape}; it must be ({count}, 2).")
    names = None if modules is None else np.asarray(modules)
    if names is not None and names.shape != (count,):
        raise InputError(f"modules has the shape {names.shape}; it must be ({count},).")
    valid = np.ones(len(events), bool)
    _drop_empty_ends(valid, np.flatnonzero(events.any(axis=1)))
    return Activity(
        events.astype(bool, copy=False),
        bin_s,
        valid=valid,
        positions_um=positions,
        modules=None if names is None else module_numbers(tuple(map(str, names))),
    )


def module_numbers(names: tuple[str, ...] | None) -> Ints | None:
    """Each cell's stripe: its name if all are whole numbers, else the name's rank. −1 for none."""
    distinct = sorted(set(names or ()) - {""}, key=natural_key)
    if names is None or not distinct:
        return None
    numbered = all(name.isdecimal() and len(name) < 4 for name in distinct)
    number = {name: int(name) if numbered else rank for rank, name in enumerate(distinct)}
    return np.array([number.get(name, -1) for name in names])


def clock_step(analysis: Analysis) -> float | None:
    """The recording's time resolution in seconds: a frame, or the step of its spike times.

    Parameters
    ----------
    analysis
        With spike times, or with a frame rate.

    Returns
    -------
    float or None
        None for spike times that lie on no grid of 1.5 ms or coarser, or are too few to tell.
    """
    if analysis.spikes is not None:
        return binning.time_step(analysis.spikes.times_s)
    assert analysis.fps is not None
    return 1 / analysis.fps


def check_size(analysis: Analysis, bin_s: float) -> None:
    """Refuse a raster that would not fit into memory.

    Parameters
    ----------
    analysis, bin_s
        The raster would have the recording's whole length and all its cells, in bins of this width.
        It may hold `MAX_RASTER_VALUES`.
    """
    if analysis.duration_s / bin_s * len(analysis.cells) > MAX_RASTER_VALUES:
        raise InputError(
            f"{analysis.duration_s:,.0f} s of {len(analysis.cells)} cells in bins of "
            f"{bin_s * 1000:g} ms is more than {MAX_RASTER_VALUES:,} values. Check that times are "
            "in seconds, or use a longer --bin-ms or a shorter recording."
        )


def included_cells(analysis: Analysis) -> Bools:
    """Per cell: False where the settings exclude it.

    Parameters
    ----------
    analysis
        Its own setting ``exclude_cells`` is read. An id there that no cell has raises `InputError`.
    """
    text = analysis.settings.inference.exclude_cells
    names = {name.strip() for name in text.split(",")} - {""}
    if unknown := names - set(analysis.ids):
        raise InputError(
            f"There is no cell {', '.join(sorted(unknown, key=natural_key))} to exclude. "
            f"Give --exclude-cells ids such as {analysis.ids[0]}, separated by commas."
        )
    return np.array([name not in names for name in analysis.ids])


def gap_times(analysis: Analysis) -> Floats:
    """The start, in seconds, of each frame in which most traces have no value.

    Silence in such a gap is no evidence.

    Parameters
    ----------
    analysis
        Its dF/F is searched, so excluded time counts too; or else its raw traces. With neither,
        there are no gaps.
    """
    if analysis.raw_traces is None or analysis.fps is None:
        return np.zeros(0)
    signals = analysis.signals
    missing = np.isnan(analysis.raw_traces if signals is None else signals.dff)
    recorded = ~missing.all(axis=0) & (True if signals is None else signals.noise > 0)
    absent = np.count_nonzero(missing & recorded, axis=1)
    return np.flatnonzero(absent > recorded.sum() / 2) / analysis.fps


def valid_bins(analysis: Analysis, bin_s: float, gaps_s: Floats) -> Bools:
    """Mark the time bins that may be analysed.

    Parameters
    ----------
    bin_s
        The width of a bin in seconds.
    gaps_s
        The times of missing frames in seconds, from `gap_times`.

    Returns
    -------
    ndarray
        Boolean, per bin. False in excluded time, in gaps, and in a silence before the first spike
        or after the last that is longer than any pause, and so was not recorded.
    """
    valid = np.ones(binning.bin_count(analysis.duration_s, bin_s), bool)
    valid[np.minimum(binning.bin_index(gaps_s, bin_s), len(valid) - 1)] = False
    if analysis.spikes is not None:
        _drop_empty_ends(valid, binning.bin_index(analysis.spikes.times_s, bin_s))
    for start, stop in excluded_times(analysis.settings.inference.exclude_times):
        if start >= analysis.duration_s:
            raise InputError(
                f"The excluded time {start:g}-{stop:g} s lies after the recording's end at "
                f"{analysis.duration_s:g} s. Give --exclude-times in seconds."
            )
        valid[int(start / bin_s + 1e-6) : binning.bin_count(stop, bin_s)] = False
    return valid


def _drop_empty_ends(valid: Bools, bins: Ints) -> None:
    """Time before the first spike or after the last was not recorded, if no pause is as long.

    Taken as silence, it would make all cells seem to fire together.
    """
    busy = np.unique(bins)
    if len(busy) > _MIN_BUSY_BINS:
        longest_pause = np.diff(busy).max()
        if busy[0] > longest_pause:
            valid[: busy[0]] = False
        if len(valid) - busy[-1] > longest_pause:
            valid[busy[-1] + 1 :] = False


def excluded_times(text: str) -> list[tuple[float, float]]:
    """Read the setting ``exclude_times`` as a list of (start, stop) in seconds.

    Parameters
    ----------
    text
        Such as ``0-10, 95.5-120``, or empty. The stretches are neither sorted nor merged.
    """
    return [time_range(part, "--exclude-times") for part in re.split("[,;]", text) if part.strip()]


def time_range(text: str, flag: str) -> tuple[float, float]:
    """Read one stretch of time as (start, stop) in seconds.

    Parameters
    ----------
    text
        Such as ``95.5-120``. The start must come before the stop.
    flag
        What an error calls the setting, such as ``--time-range``.
    """
    match = _TIME_RANGE.fullmatch(text.strip())
    if match is None or float(match[1]) >= float(match[2]):
        raise InputError(
            f"'{text.strip()}' is no stretch of time. Give {flag} as start-end in seconds, "
            "such as 95.5-120."
        )
    return float(match[1]), float(match[2])
