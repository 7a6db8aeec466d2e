"""The paper's check: covariances of simulated activity against those of the recording."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import logit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.model.activity import Activity
from napari_gml.model.checks import CheckResult, Covariances, MonteCarlo
from napari_gml.model.network import Network
from napari_gml.validation.model import (
    OWN,
    POPULATION,
    Model,
    fit_baseline,
    fit_model,
    generative_model,
    timeline_of,
)
from napari_gml.validation.monte_carlo import simulate
from napari_gml.validation.shuffle import Shuffle
from napari_gml.validation.timeline import Timeline

NAMES = ("Simulation", "Equal-time covariances", "Delayed covariances")
_RATE_FACTOR = 3.0  # odds of firing this far from the recording's are another regime
_NEEDED_SHARE = 0.5  # the model must reproduce more than it misses
# In r, over the better control. Two shuffles differ by less, and by least where both are low.
_NEEDED_GAINS, _NEEDED_SD = (0.05, 0.1), 2.5
_CELLS_PER_MODE, _MAX_MODES, _MODE_ROUNDS = 15, 6, 10
_MAX_POINTS = 25_000  # pairs kept for a plot; the figures of merit use all
_BLOCKS = 32  # alternate blocks give two estimates, whose difference measures sampling noise
_CHUNK = 4096
# A simulation is twice as long as the recording, so that its own noise is the smaller one.
_MIN_BINS, _MAX_CELL_STEPS = 20_000, 1e8


def covariance_results(found: MonteCarlo) -> tuple[CheckResult, ...]:
    """The outcomes of the three checks of `NAMES`."""
    return (
        CheckResult(NAMES[0], found.state == "stable", _state_sentence(found)),
        _judge(found, NAMES[1], found.equal_time),
        _judge(found, NAMES[2], found.delayed),
    )


def pass_mark(pairs: Covariances) -> float:
    """The least `Covariances.pairwise` that beats both controls.

    Parameters
    ----------
    pairs
        With the correlations that the model reaches with shuffled links, and with none.
    """
    control = max(pairs.pairwise_without_links, pairs.pairwise_shuffled)
    noise = min(_NEEDED_SD * np.sqrt(2 / max(len(pairs.measured_raw), 1)), _NEEDED_GAINS[1])
    return float(control + max(np.clip(control / 2, *_NEEDED_GAINS), noise))


def _state_sentence(found: MonteCarlo) -> str:
    rates = (
        f"cells fire in {100 * found.predicted_rates.mean():.3g}% of its bins, against "
        f"{100 * found.measured_rates.mean():.3g}% in the recording"
    )
    if found.state == "stable":
        return f"The simulation is stable: {rates}."
    return (
        f"The simulation {found.state}: {rates}. The model lacks something that starts or "
        "ends this activity, such as outside drive or synaptic depression."
    )


def _judge(found: MonteCarlo, name: str, pairs: Covariances) -> CheckResult:
    if found.state != "stable":
        return CheckResult(name, False, f"Not reproduced, as the simulation {found.state}.")
    if np.isnan(pairs.explained):
        return CheckResult(name, None, "The recording has none beyond sampling noise.")
    sentence = (
        f"The model reproduces {np.clip(pairs.explained, 0, 1):.0%} of how covariances differ "
        f"between pairs ({_NEEDED_SHARE:.0%} needed). Bursts aside, it matches single pairs at "
        f"r = {pairs.pairwise:.2f}, against {pairs.pairwise_without_links:.2f} without links and "
        f"{pairs.pairwise_shuffled:.2f} with them shuffled ({pass_mark(pairs):.2f} needed)."
    )
    passed = pairs.explained >= _NEEDED_SHARE and pairs.pairwise >= pass_mark(pairs)
    return CheckResult(name, passed, sentence)


@dataclass(frozen=True, eq=False)
class _Moments:
    raw: Floats
    centred: Floats
    noise: Floats  # one draw of the sampling error of ``centred``


def monte_carlo(
    activity: Activity, network: Network, seed: int = 0, progress: Progress = silent
) -> MonteCarlo:
    """Simulate the model, then the same without links and with shuffled ones."""
    timeline = timeline_of(activity, network)
    recorded = Recorded(activity, timeline, seed)
    model = generative_model(timeline, network, portion(progress, 0.0, 0.2))
    result = recorded.against(model, portion(progress, 0.2, 0.4))
    if np.isnan(result.equal_time.explained) and np.isnan(result.delayed.explained):
        return result
    without = shuffled = result
    if model.weights.any():
        unlinked = fit_baseline(
            timeline, model.terms, (POPULATION, OWN), portion(progress, 0.4, 0.5)
        )
        without = recorded.against(unlinked, portion(progress, 0.5, 0.6))
        weights = Shuffle(activity).of(model.weights, seed)
        miswired = fit_model(timeline, model.terms, weights, portion(progress, 0.6, 0.8))
        shuffled = recorded.against(miswired, portion(progress, 0.8, 1.0))
    return replace(
        result,
        equal_time=_with_controls(result.equal_time, without.equal_time, shuffled.equal_time),
        delayed=_with_controls(result.delayed, without.delayed, shuffled.delayed),
    )


class Recorded:
    """What a model has to reproduce: the rates and covariances of the included cells."""

    def __init__(self, activity: Activity, timeline: Timeline, seed: int = 0) -> None:
        self._timeline, self._seed, valid = timeline, seed, activity.valid_bins
        events = activity.events[:, np.flatnonzero(timeline.included)]
        self._rates = events.sum(axis=0) / valid.sum()
        self._counts = events.sum(axis=1)[valid]
        self._moments = [_moments(events, activity.with_valid_past(lag), lag) for lag in (0, 1)]
        affordable = _MAX_CELL_STEPS / (len(timeline.included) * timeline.substeps)
        self._bins = int(max(min(2 * valid.sum(), affordable), _MIN_BINS))

    def against(self, model: Model, progress: Progress = silent) -> MonteCarlo:
        """Run ``model`` on its own, and compare."""
        simulated = Activity(simulate(model, self._timeline, self._bins, self._seed, progress))
        events = simulated.events[:, np.flatnonzero(self._timeline.included)]
        predicted = [_moments(events, simulated.with_valid_past(lag), lag) for lag in (0, 1)]
        equal_time, delayed = (
            _compared(self._moments[lag], predicted[lag], self._rates, self._seed) for lag in (0, 1)
        )
        cells = len(self._rates)
        state = _state(self._counts / cells, events.sum(axis=1) / cells)
        return MonteCarlo(state, self._rates, events.sum(axis=0) / self._bins, equal_time, delayed)


def _with_controls(pairs: Covariances, without: Covariances, shuffled: Covariances) -> Covariances:
    return replace(
        pairs,
        explained_without_links=without.explained,
        explained_shuffled=shuffled.explained,
        pairwise_without_links=without.pairwise,
        pairwise_shuffled=shuffled.pairwise,
    )


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's r, and 0 where either side is constant."""
    if len(first) < 2 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _state(recorded: Floats, simulated: Floats) -> str:
    """From the share of cells active in each bin. A run can tip over late, so its end counts."""
    tenths = [part.mean() for part in np.array_split(recorded, 10)]
    end = logit(simulated[-len(simulated) // 10 :].mean())
    excess = logit(simulated.mean()) - logit(recorded.mean())
    limit = np.log(_RATE_FACTOR)
    if excess > limit or end > logit(max(tenths)) + limit:
        return "ran away"
    if excess < -limit or end < logit(min(tenths)) - limit:
        return "fell silent"
    return "stable"


def _moments(events: sparse.csr_array, usable: Bools, lag: int) -> _Moments:
    cells = events.shape[1]
    together, now, before = np.zeros((2, cells, cells)), *np.zeros((2, 2, cells))
    counts = np.zeros(2)
    active = np.diff(events.indptr) > 0
    for index, block in enumerate(np.array_split(np.flatnonzero(usable), _BLOCKS)):
        side = index % 2
        counts[side] += len(block)
        now[side] += events[block].sum(axis=0)
        before[side] += events[block - lag].sum(axis=0)
        both = block[active[block] & active[block - lag]]
        for start in range(0, len(both), _CHUNK):
            rows = both[start : start + _CHUNK]
            present, past = (events[r].astype("f4").toarray() for r in (rows, rows - lag))
            together[side] += present.T @ past
    even, odd = (_centred(together[k], now[k], before[k], counts[k]) for k in (0, 1))
    total, all_now, all_before = counts.sum(), now.sum(axis=0), before.sum(axis=0)
    centred = _centred(together.sum(axis=0), all_now, all_before, total)
    raw = centred + np.outer(2 * all_now / total - 1, 2 * all_before / total - 1)
    return _Moments(raw, centred, (even - odd) / 2)


def _centred(together: Floats, now: Floats, before: Floats, count: float) -> Floats:
    """The covariance of ±1 spins, from counts of 0/1 events."""
    return 4 * (together / count - np.outer(now, before) / count**2)


def _compared(measured: _Moments, predicted: _Moments, rates: Floats, seed: int) -> Covariances:
    pairs = ~np.eye(len(rates), dtype=bool)
    values = [
        matrix[pairs]
        for matrix in (measured.raw, predicted.raw, measured.centred, predicted.centred)
    ]
    shown = np.random.default_rng(seed).permutation(len(values[0]))[:_MAX_POINTS]
    points = [value[shown].astype(np.float32) for value in values]
    return Covariances(
        points[0],
        points[1],
        points[2],
        points[3],
        raw_correlation=correlation(values[0], values[1]),
        centred_correlation=correlation(values[2], values[3]),
        explained=_explained(measured, predicted, rates),
        pairwise=_pairwise(measured.centred, predicted.centred, rates),
    )


def _pairwise(measured: Floats, predicted: Floats, rates: Floats) -> float:
    """The correlation of what is left of both covariances without the recording's main modes.

    Those modes are the bursts of the whole culture and of its parts, which say little of links.
    """
    spread, pairs = np.sqrt(rates * (1 - rates)) + 1e-12, ~np.eye(len(rates), dtype=bool)
    data, model = (matrix / np.outer(spread, spread) * pairs for matrix in (measured, predicted))
    count = min(len(rates) // _CELLS_PER_MODE, _MAX_MODES)
    modes = np.random.default_rng(0).normal(size=(len(rates), count))
    for _ in range(_MODE_ROUNDS):  # subspace iteration
        modes = np.linalg.qr((data + data.T) @ modes)[0]

    def rest(matrix: Floats) -> Floats:
        np.fill_diagonal(matrix, matrix.mean(axis=0))  # an empty diagonal is a pattern too
        matrix = matrix - modes @ (modes.T @ matrix)
        return (matrix - matrix @ modes @ modes.T)[pairs]

    return correlation(rest(data), rest(model))


def _explained(measured: _Moments, predicted: _Moments, rates: Floats) -> float:
    """1 − misfit / variance over pairs, both less their sampling noise.

    Pairs are scaled as correlation coefficients, so that the busiest cells do not decide alone.
    """
    spread = np.sqrt(np.outer(rates * (1 - rates), rates * (1 - rates)))
    pairs = (spread > 0) & ~np.eye(len(rates), dtype=bool)
    if not pairs.any():
        return np.nan
    data, model, data_noise, model_noise = (
        matrix[pairs] / spread[pairs]
        for matrix in (measured.centred, predicted.centred, measured.noise, predicted.noise)
    )
    signal = data.var() - data_noise.var()
    # Below this the pattern cannot be told from the error of its own noise estimate.
    if signal <= data_noise.var() * max(0.5, 10 / np.sqrt(len(data))):
        return np.nan
    misfit = np.var(model - data) - data_noise.var() - model_noise.var()
    return float(1 - misfit / signal)
