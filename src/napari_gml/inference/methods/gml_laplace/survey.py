"""A quick linear look at a recording, which chooses the terms of the model.

It regresses each cell on the last few bins of all cells, and reads the strongest pairs: how long
an input lasts, whether each link has a delay of its own, and how much happens within one bin.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.stats import median_abs_deviation

from napari_gml._utils.arrays import Floats
from napari_gml.activity.bursts import burst_spans
from napari_gml.inference.chance import MAX_CHANCE_SHARE, separate_events, shifted_copy
from napari_gml.inference.methods.gml_laplace.regression.design import (
    RegressionForm,
    population_terms,
)
from napari_gml.inference.solver.design import delayed, filtered
from napari_gml.model.activity import Activity

_MAX_CELLS = 160  # the most active ones; the cost grows with the cube of cells × lags
_MAX_EVENTS = 200_000  # the start of a long recording tells as much as the whole
_MAX_LAGS, _MIN_LAGS = 8, 3
_MAX_INPUT_S = 0.03  # axonal delay plus synaptic decay
_USUAL_INPUT_S = 0.01
_MIN_POPULATION = 10  # cells; with fewer, "the population" is the links themselves
_BURSTY_SHARE, MOSTLY_BURSTS = 0.1, 0.5  # of all events
_MAX_DELAYED_INPUTS = 1600  # cells × lags, beyond which a delay per link takes too long
_SHARED_SHAPE = 0.7  # links share one time course if it explains this much of them
_MIN_TRANSIENTS = 20  # of a typical cell: each spans frames, so a few make many delayed pairs
_OVERWHELMING = 50.0
_CLEAR_Z = 4.5  # beyond chance among 160² pairs and 8 lags
_MIN_WEIGHT = 0.02  # of the strongest lag
_LINK_GAIN = 30.0  # how many times a clear link raises its target's rate, at its peak


def has_bursts(activity: Activity) -> bool:
    """Whether there is a population, and it fires together often enough to need a term."""
    enough = activity.raster.shape[1] >= _MIN_POPULATION
    return bool(enough and burst_spans(activity).event_share > _BURSTY_SHARE)


def survey(activity: Activity) -> tuple[RegressionForm, bool]:
    """The regression's terms, and whether most interaction is within one bin."""
    count, bursts = activity.raster.shape[1], has_bursts(activity)
    wanted = round(_MAX_INPUT_S / activity.bin_s) if activity.bin_s else _MAX_LAGS
    lags = int(np.clip(wanted, _MIN_LAGS, _MAX_LAGS))
    sample = _sample(activity)
    lagged, same = _pair_scores(sample, lags, bursts)
    peaks = np.abs(lagged).max(axis=0)
    same_bin = _mostly_within_bins(sample, _excess(same) / 2, _excess(peaks))
    if activity.transients is not None and not same_bin:
        same_bin = not _delays_are_real(activity, sample, peaks, lags, bursts)
    # Two pairs a cell: the clearest are direct links, while the next may only share an input.
    threshold = np.sort(peaks)[-min(2 * sample.raster.shape[1], len(peaks))]
    profiles = lagged[:, peaks >= max(_CLEAR_Z, threshold)]
    if profiles.size == 0:
        return RegressionForm(_usual_kernel(activity.bin_s, lags), False, bursts), same_bin
    energies, shapes = np.linalg.eigh(profiles @ profiles.T)
    signal = np.maximum(energies - energies[0], 0)  # the weakest direction holds only noise
    # A weight for each lag pays only where a cell has more events than it would have weights.
    affordable = count * lags < min(np.median(activity.events.sum(axis=0)), _MAX_DELAYED_INPUTS)
    own_delays = bool(affordable and signal[-1] < _SHARED_SHAPE * signal.sum())
    shape = np.sqrt(shapes**2 @ signal) if own_delays else shapes[:, -1] * np.sqrt(energies[-1])
    shape[np.abs(shape) < min(3, np.abs(shape).max())] = 0  # within its noise
    return RegressionForm(_kernel(shape), own_delays, bursts), same_bin


def _delays_are_real(
    activity: Activity, sample: Activity, peaks: Floats, lags: int, bursts: bool
) -> bool:
    """Whether the delayed pairs of a calcium recording are more than chance, or waves of bursts."""
    clear = np.sum(peaks > _CLEAR_Z)
    if clear < activity.raster.shape[1] / 4 or np.median(separate_events(sample)) < _MIN_TRANSIENTS:
        return False
    if bursts and burst_spans(activity).event_share > MOSTLY_BURSTS:
        return False
    by_chance = np.abs(_pair_scores(shifted_copy(sample, 0), lags, bursts)[0]).max(axis=0)
    return bool(np.sum(by_chance > _CLEAR_Z) <= MAX_CHANCE_SHARE * clear)


def _mostly_within_bins(activity: Activity, within: float, across: float) -> bool:
    """Frames are presumed slower than synapses, and short bins faster, until shown otherwise."""
    if activity.transients is not None or (activity.bin_s or 0) > _MAX_INPUT_S / 2:
        return across <= _OVERWHELMING * within + _CLEAR_Z**2 * activity.raster.shape[1] / 2
    return within > across + _CLEAR_Z**2


def _sample(activity: Activity) -> Activity:
    counts = activity.events.sum(axis=0)
    if len(counts) > _MAX_CELLS:
        # A strict cut leaves out ties together, so the order of the cells does not matter.
        chosen = np.flatnonzero(counts > np.sort(counts)[-_MAX_CELLS - 1])
        activity = activity.of_cells(chosen) if len(chosen) >= 2 else activity
    stop = int(np.searchsorted(activity.events.indptr, _MAX_EVENTS))
    return activity if stop >= len(activity.raster) else activity.cut(0, stop)


def _pair_scores(activity: Activity, lags: int, bursts: bool) -> tuple[Floats, Floats]:
    """z-values: lags × pairs for the regression, and per pair for its same-bin residuals."""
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
    inverse = linalg.inv((weighted @ inputs).toarray() + np.eye(inputs.shape[1]), assume_a="pos")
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
    if z.shape[1] >= _MIN_POPULATION:
        z = z - np.median(z, axis=1, keepdims=True)
        z = z - np.median(z, axis=2, keepdims=True)
        z = z / max(1.0, median_abs_deviation(z[:, pairs], axis=None, scale="normal"))
    return np.where((coincidences >= 5) | (z < 0), z, np.minimum(z, 2))[:, pairs]


def _excess(z: Floats) -> float:
    return float(np.sum(z[z > _CLEAR_Z] ** 2))


def _kernel(shape: Floats) -> tuple[float, ...]:
    """From a rise in rate at each lag to a rise in log-odds, with a peak of 1."""
    shape = shape / shape[np.argmax(np.abs(shape))]
    shape = np.where(shape < _MIN_WEIGHT, 0, shape)
    shape = np.log1p(_LINK_GAIN * shape) / np.log1p(_LINK_GAIN)
    return tuple(np.trim_zeros(shape, "b").round(2).tolist())


def _usual_kernel(bin_s: float | None, lags: int) -> tuple[float, ...]:
    return (1.0,) if bin_s is None else _kernel(np.exp(-np.arange(lags) * bin_s / _USUAL_INPUT_S))
