"""A quick linear look at a recording: how long an input lasts, and whether it outlasts its bin.

It regresses each cell on the last few bins of all cells, and reads the clearest pairs.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.stats import median_abs_deviation

from napari_gml._utils.arrays import Floats
from napari_gml.activity.bursts import burst_spans
from napari_gml.inference.chance import MAX_CHANCE_SHARE, separate_events
from napari_gml.inference.methods.gml_regression.design import RegressionTerms, population_terms
from napari_gml.inference.solver.cholesky import symmetric_inverse
from napari_gml.inference.solver.design import delayed, filtered
from napari_gml.inference.surrogates import shifted_copy
from napari_gml.model.activity import Activity

MIN_POPULATION = 10  # cells; with fewer, "the population" is the links themselves
_BURSTY_SHARE, BURST_MAJORITY = 0.1, 0.5  # of all events
_MAX_CELLS = 160  # the most active ones; the cost grows with the cube of cells × lags
# The start of a long recording tells as much as the whole.
_MAX_BUSY_BINS, _MAX_EVENTS = 40_000, 60_000
_MAX_BINS = 500_000  # each lag takes memory for every bin, silent or not
_MAX_LAGS, _MIN_LAGS = 8, 3
_MAX_INPUT_S = 0.03  # axonal delay plus synaptic decay
_USUAL_INPUT_S = 0.01
_MIN_TRANSIENTS = 20  # of a typical cell: each spans frames, so a few make many delayed pairs
_OVERWHELMING = 50.0
_CLEAR_Z = 4.5  # beyond chance among 160² pairs and 8 lags
_MIN_WEIGHT = 0.02  # of the strongest lag
_LINK_GAIN = 30.0  # how many times a clear link raises its target's rate, at its peak


def busiest(activities: Sequence[Activity]) -> Activity:
    """The recording with the most events, which chooses the terms for all."""
    return max(activities, key=lambda activity: activity.events.nnz)


def opening(activity: Activity) -> Activity:
    """The start of a long recording; or all of it, if the start would be a large part."""
    busy = np.flatnonzero(np.diff(activity.events.indptr))
    return activity if len(busy) <= 3 * _MAX_BUSY_BINS else activity.cut(0, busy[_MAX_BUSY_BINS])


def regression_terms(activity: Activity) -> RegressionTerms:
    """The time course of the clearest links, and whether bursts need a term."""
    sample, share = _sample(activity), _burst_share(activity)
    lagged = _pair_scores(sample, share > _BURSTY_SHARE)[0]
    peaks = np.abs(lagged).max(axis=0)
    # Two pairs a cell: the clearest are direct links, while the next may only share an input.
    threshold = np.sort(peaks)[-min(2 * sample.raster.shape[1], len(peaks))]
    profiles, shared = lagged[:, peaks >= max(_CLEAR_Z, threshold)], 1.0
    if profiles.size:
        energies, shapes = np.linalg.eigh(profiles @ profiles.T)
        shape = shapes[:, -1] * np.sqrt(energies[-1])
        signal = np.maximum(energies - energies[0], 0)  # the weakest direction holds only noise
        shared = float(signal[-1] / (signal.sum() + 1e-9))
        if shared < 0.5:  # the links have delays of their own: cover them all
            shape = np.sqrt(shapes**2 @ signal)
        shape[np.abs(shape) < min(3, np.abs(shape).max())] = 0  # within its noise
    else:
        shape = np.exp(-np.arange(len(lagged)) * (activity.bin_s or 1) / _USUAL_INPUT_S)
    return RegressionTerms(_kernel(shape), share > _BURSTY_SHARE, shared)


def effects_are_delayed(activity: Activity) -> bool:
    """Whether cells act on each other across bins, more than within one.

    Frames are presumed slower than synapses, and short bins faster, until shown otherwise.
    """
    sample, share, count = _sample(activity), _burst_share(activity), activity.raster.shape[1]
    from_calcium, bursts = activity.transients is not None, share > _BURSTY_SHARE
    few = from_calcium and np.median(separate_events(sample)) < _MIN_TRANSIENTS
    if few or (from_calcium and share > BURST_MAJORITY):  # any delays are those of fronts
        return False
    lagged, same = _pair_scores(sample, bursts)
    peaks = np.abs(lagged).max(axis=0)
    within, across = (float(np.sum(z[z > _CLEAR_Z] ** 2)) for z in (same, peaks))
    if not from_calcium and (activity.bin_s or 0) <= _MAX_INPUT_S / 2:
        return within / 2 <= across + _CLEAR_Z**2
    if across <= _OVERWHELMING * within / 2 + _CLEAR_Z**2 * count / 2:
        return False
    if not from_calcium:
        return True
    clear = np.sum(peaks > _CLEAR_Z)
    by_chance = np.abs(_pair_scores(shifted_copy(sample, 0), bursts)[0]).max(axis=0)
    return bool(clear >= count / 4 and np.sum(by_chance > _CLEAR_Z) <= MAX_CHANCE_SHARE * clear)


def _burst_share(activity: Activity) -> float:
    return burst_spans(activity).event_share if activity.raster.shape[1] >= MIN_POPULATION else 0.0


def _sample(activity: Activity) -> Activity:
    counts = activity.events.sum(axis=0)
    if len(counts) > _MAX_CELLS:
        # A strict cut leaves out ties together, so the order of the cells does not matter.
        chosen = np.flatnonzero(counts > np.sort(counts)[-_MAX_CELLS - 1])
        activity = activity.of_cells(chosen) if len(chosen) >= 2 else activity
    start, first = opening(activity), int(np.argmax(activity.valid_bins))
    stop = min(int(np.searchsorted(start.events.indptr, _MAX_EVENTS)), first + _MAX_BINS)
    return start if stop >= len(start.raster) else start.cut(0, stop)


def _pair_scores(activity: Activity, bursts: bool) -> tuple[Floats, Floats]:
    """z-values: lags × pairs for the regression, and per pair for its same-bin residuals."""
    wanted = round(_MAX_INPUT_S / activity.bin_s) if activity.bin_s else _MAX_LAGS
    lags = int(np.clip(wanted, _MIN_LAGS, _MAX_LAGS))
    events, count = activity.events, activity.raster.shape[1]
    columns = [delayed(events, lag) for lag in range(1, lags + 1)]
    if bursts:
        columns.append(
            population_terms(events, [range(lag, lag + 1) for lag in range(1, lags + 1)])
        )
    columns.append(sparse.csr_array(np.ones((events.shape[0], 1))))
    inputs = sparse.hstack(columns, format="csr")
    recent = filtered(events, np.ones(lags)).sum(axis=1) * bursts
    weights = sparse.diags_array(activity.with_valid_past(lags) / (1 + recent))
    weighted = (weights @ inputs).T.tocsr()
    inverse = symmetric_inverse((weighted @ inputs).toarray() + np.eye(inputs.shape[1]))
    cross = (weighted @ events).toarray()
    slopes = inverse @ cross
    residual = (events.T @ weights @ events).toarray() - cross.T @ slopes + 1e-6 * np.eye(count)
    noise = np.sqrt(np.diag(residual) / max(weights.sum(), 1))
    lagged = (slopes / np.sqrt(np.diag(inverse))[:, None] / noise)[: lags * count]
    precision = np.linalg.inv(residual + np.eye(count))
    scale = np.sqrt(np.diag(precision))
    same = -precision / np.outer(scale, scale) * np.sqrt(weights.sum())
    # A z from a few coincidences is far from normal, and so counts for little.
    coincidences = np.array([(column.T @ events).toarray() for column in columns[:lags]])
    return (
        _standardised(lagged.reshape(lags, count, count), coincidences),
        _standardised(same[None], (events.T @ events).toarray()[None])[0],
    )


def _standardised(z: Floats, coincidences: Floats) -> Floats:
    """Without what a cell shares with all others, in the bulk's SDs; distinct pairs only."""
    pairs = ~np.eye(z.shape[1], dtype=bool)
    if z.shape[1] >= MIN_POPULATION:
        z = z - np.median(z, axis=1, keepdims=True)
        z = z - np.median(z, axis=2, keepdims=True)
        z = z / max(1.0, median_abs_deviation(z[:, pairs], axis=None, scale="normal"))
    return np.where((coincidences >= 5) | (z < 0), z, np.minimum(z, 2))[:, pairs]


def _kernel(shape: Floats) -> tuple[float, ...]:
    """From a rise in rate at each lag to a rise in log-odds, with a peak of 1."""
    shape = shape / shape[np.argmax(np.abs(shape))]
    shape = np.where(shape < _MIN_WEIGHT, 0, shape)
    shape = np.log1p(_LINK_GAIN * shape) / np.log1p(_LINK_GAIN)
    return tuple(np.trim_zeros(shape, "b").round(2).tolist())
