"""The paper's check: covariances of simulated activity against those of the recording."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.validation.model import generative_model
from napari_gml.validation.monte_carlo import simulate
from napari_gml.validation.outcome import CheckResult

NAMES = ("Simulation", "Equal-time covariances", "Delayed covariances")
_RATE_FACTOR = 3.0  # odds of firing this far from the recording's are another regime
_NEEDED_SHARE = 0.5  # the model must reproduce more than it misses
_MOST_POINTS = 25_000  # pairs kept for a plot; the figures of merit use all
_BLOCKS = 32  # alternate blocks give two estimates, whose difference measures sampling noise
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Covariances:
    """One value per pair of different cells, for spins s = ±1."""

    measured_raw: Floats  # ⟨s_i s_j⟩, the paper's covariance
    predicted_raw: Floats
    measured_centred: Floats  # ⟨s_i s_j⟩ − ⟨s_i⟩⟨s_j⟩
    predicted_centred: Floats
    raw_correlation: float
    centred_correlation: float
    explained: float  # share of the centred pattern beyond noise; NaN where there is none
    explained_without_links: float = np.nan  # by the same model, fitted without links
    explained_shuffled: float = np.nan  # and fitted on links between the wrong cells


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """The fitted model run on its own."""

    state: str  # "stable", "ran away" or "fell silent"
    measured_rates: Floats  # events per bin, of each cell that takes part
    predicted_rates: Floats
    equal_time: Covariances
    delayed: Covariances

    @property
    def results(self) -> tuple[CheckResult, ...]:
        return (
            CheckResult(NAMES[0], self.state == "stable", self._state_sentence()),
            self._judge(NAMES[1], self.equal_time),
            self._judge(NAMES[2], self.delayed),
        )

    def _state_sentence(self) -> str:
        rates = (
            f"cells fire in {100 * self.predicted_rates.mean():.3g}% of its bins, against "
            f"{100 * self.measured_rates.mean():.3g}% in the recording"
        )
        if self.state == "stable":
            return f"The simulation is stable: {rates}."
        return (
            f"The simulation {self.state}: {rates}. The model lacks something that starts or "
            "ends this activity, such as outside drive or synaptic depression."
        )

    def _judge(self, name: str, pairs: Covariances) -> CheckResult:
        if self.state != "stable":
            return CheckResult(name, False, f"Not reproduced, as the simulation {self.state}.")
        if np.isnan(pairs.explained):
            return CheckResult(name, None, "The recording has none beyond sampling noise.")
        sentence = (
            f"The model reproduces {np.clip(pairs.explained, 0, 1):.0%} of how centred "
            f"covariances differ between pairs ({_NEEDED_SHARE:.0%} needed); "
            f"r = {pairs.centred_correlation:.2f} centred, {pairs.raw_correlation:.2f} raw."
        )
        passed = pairs.explained >= _NEEDED_SHARE
        measured, predicted = pairs.measured_centred.mean(), pairs.predicted_centred.mean()
        if not passed and measured > 2 * abs(predicted):
            sentence += " The recording is more synchronous than the simulation."
        return CheckResult(name, passed, sentence)


@dataclass(frozen=True, eq=False)
class _Moments:
    raw: Floats
    centred: Floats
    noise: Floats  # one draw of the sampling error of ``centred``


def monte_carlo(
    activity: Activity, network: Network, steps: int, seed: int, progress: Progress
) -> MonteCarlo:
    """Simulate ``steps`` bins and compare them with the recording."""
    included, valid = activity.included_cells, activity.valid_bins
    model = generative_model(activity, network, portion(progress, 0.0, 0.5))
    simulated = simulate(model, included, steps, seed, portion(progress, 0.5, 0.8))[:, included]
    recorded = activity.of_cells(np.flatnonzero(included))
    rates = recorded.raster[valid].mean(axis=0)
    by_lag = []
    for lag in (0, 1):
        progress("Comparing covariances", 0.8 + 0.1 * lag)
        measured = _moments(recorded, lag)
        predicted = _moments(Activity(simulated), lag)
        by_lag.append(_compared(measured, predicted, rates, seed))
    state = _state(recorded.raster[valid], simulated)
    return MonteCarlo(state, rates, simulated.mean(axis=0), *by_lag)


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's r, and 0 where either side is constant."""
    if len(first) < 2 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _state(recorded: Bools, simulated: Bools) -> str:
    """Judged on the whole run, and on its last tenth, as a run can tip over late."""
    tenths = [part.mean() for part in np.array_split(recorded, 10)]
    end = logit(simulated[-len(simulated) // 10 :].mean())
    excess = logit(simulated.mean()) - logit(recorded.mean())
    limit = np.log(_RATE_FACTOR)
    if excess > limit or end > logit(max(tenths)) + limit:
        return "ran away"
    if excess < -limit or end < logit(min(tenths)) - limit:
        return "fell silent"
    return "stable"


def _moments(activity: Activity, lag: int) -> _Moments:
    raster, bins = activity.raster, np.flatnonzero(activity.with_valid_past(lag))
    cells = raster.shape[1]
    together, now, before = np.zeros((2, cells, cells)), *np.zeros((2, 2, cells))
    counts = np.zeros(2)
    active = np.asarray(raster.any(axis=1))
    for index, block in enumerate(np.array_split(bins, _BLOCKS)):
        side = index % 2
        counts[side] += len(block)
        now[side] += raster[block].sum(axis=0)
        before[side] += raster[block - lag].sum(axis=0)
        both = block[active[block] & active[block - lag]]
        for start in range(0, len(both), _CHUNK):
            rows = both[start : start + _CHUNK]
            together[side] += raster[rows].T.astype("f4") @ raster[rows - lag].astype("f4")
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
    shown = np.random.default_rng(seed).permutation(len(values[0]))[:_MOST_POINTS]
    points = [value[shown].astype(np.float32) for value in values]
    return Covariances(
        points[0],
        points[1],
        points[2],
        points[3],
        raw_correlation=correlation(values[0], values[1]),
        centred_correlation=correlation(values[2], values[3]),
        explained=_explained(measured, predicted, rates),
    )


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
