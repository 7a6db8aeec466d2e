"""Checks by refitting: do links predict unseen time, recur in it, and vanish when shifted?"""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.validation import CheckResult
from napari_gml.validation.covariance import correlation
from napari_gml.validation.model import (
    OWN,
    POPULATION,
    TERMS,
    Regressors,
    fit_baseline,
    generative_model,
    timeline_of,
)

HELD_OUT_NAME = "Held-out prediction"
HALVES_NAME, SHIFT_NAME = "Agreement of the halves", "Time-shifted control"
_NEEDED_KAPPA = 0.4  # where "moderate" agreement conventionally begins
_MAX_SHIFTED = 0.1  # of the real number of links: an estimate of the share that is chance
_BLOCKS = 10  # per half; long enough to be nearly independent, for the standard errors


@dataclass(frozen=True)
class HeldOut:
    """The network's gain in log-likelihood over each baseline, in bits per event."""

    over_independent: float
    over_independent_error: float
    over_population: float
    over_population_error: float

    @property
    def result(self) -> CheckResult:
        passed = (
            self.over_independent > 2 * self.over_independent_error
            and self.over_population > 2 * self.over_population_error
        )
        sentence = (
            f"On unseen time the network scores {self.over_independent:+.3f} ± "
            f"{self.over_independent_error:.3f} bits per event against independent cells, and "
            f"{self.over_population:+.3f} ± {self.over_population_error:.3f} against a model of "
            "population activity alone (both must be two standard errors above zero)."
        )
        return CheckResult(HELD_OUT_NAME, passed, sentence)


@dataclass(frozen=True, eq=False)
class Halves:
    """Separate fits of the first and second half."""

    first: Floats  # the coupling of each pair that is a link in either half
    second: Floats
    links_first: int
    links_second: int
    links_both: int  # with the same sign
    kappa: float  # Cohen's: 0 is agreement by chance, 1 is full agreement
    correlation: float  # of the couplings of all pairs

    @property
    def result(self) -> CheckResult:
        if not self.links_first + self.links_second:
            return CheckResult(HALVES_NAME, None, "Neither half has a link.")
        sentence = (
            f"The halves have {self.links_first} and {self.links_second} links, "
            f"{self.links_both} of them in common: κ = {self.kappa:.2f} ({_NEEDED_KAPPA} needed); "
            f"their couplings correlate at r = {self.correlation:.2f}."
        )
        return CheckResult(HALVES_NAME, self.kappa >= _NEEDED_KAPPA, sentence)


@dataclass(frozen=True)
class ShiftControl:
    """Links found after each cell was shifted in time by its own amount."""

    links: int  # in the real network
    shifted_links: int
    pairs: int

    @property
    def result(self) -> CheckResult:
        if not self.links + self.shifted_links:
            return CheckResult(SHIFT_NAME, None, "There are no links, with or without the shift.")
        sentence = (
            f"With each cell shifted in time, {self.shifted_links} links are found "
            f"({self.shifted_links / self.pairs:.2%} of pairs), against {self.links} in the "
            f"recording (at most {_MAX_SHIFTED:.0%} as many allowed)."
        )
        return CheckResult(SHIFT_NAME, self.shifted_links <= _MAX_SHIFTED * self.links, sentence)


def held_out(
    halves: tuple[Activity, Activity],
    networks: tuple[Network, Network],
    progress: Progress = silent,
) -> HeldOut:
    """Let the network of each half, and baselines fitted to that half, predict the other."""
    forward, late = _gains(halves[0], networks[0], halves[1], portion(progress, 0.0, 0.5))
    backward, early = _gains(halves[1], networks[1], halves[0], portion(progress, 0.5, 1.0))
    blocks = np.hstack([forward, backward]) / (np.log(2) * max(early + late, 1))
    gain, error = blocks.sum(axis=1), blocks.std(axis=1, ddof=1) * np.sqrt(blocks.shape[1])
    return HeldOut(float(gain[0]), float(error[0]), float(gain[1]), float(error[1]))


def _gains(
    seen: Activity, network: Network, unseen: Activity, progress: Progress
) -> tuple[Floats, int]:
    """The gain in nats (baselines × blocks of time), and the number of events predicted."""
    training, testing = timeline_of(seen, network), timeline_of(unseen, network)
    models = (
        generative_model(training, network, portion(progress, 0.0, 0.45)),
        fit_baseline(training, TERMS, (OWN,), portion(progress, 0.45, 0.6)),
        fit_baseline(training, TERMS, (POPULATION, OWN), portion(progress, 0.6, 0.85)),
    )
    candidates = [Regressors(testing, model) for model in models]
    block_of_step = np.cumsum(testing.usable) * _BLOCKS // (testing.usable.sum() + 1)

    def scored(cell: int) -> tuple[Floats, int]:
        sample = testing.sample(cell)
        blocks = block_of_step[sample.steps]
        nats = [candidate.log_likelihood(cell, sample) for candidate in candidates]
        return np.array([np.bincount(blocks, n, _BLOCKS) for n in nats]), int(sample.fired.sum())

    # A cell that never fired has no fitted rate, so its later events would test only a prior.
    cells = np.flatnonzero(seen.included_cells & (seen.events.sum(axis=0) > 0)).tolist()
    by_cell = parallel_map(scored, cells, portion(progress, 0.85, 1.0), "Predicting unseen time")
    scores = np.sum([nats for nats, _ in by_cell], axis=0)
    return scores[0] - scores[1:], sum(events for _, events in by_cell)


def agreement(first: Network, second: Network, included: Bools) -> Halves:
    pairs = np.outer(included, included) & ~np.eye(len(included), dtype=bool)
    couplings = first.couplings[pairs], second.couplings[pairs]
    early = np.sign(couplings[0]) * first.links[pairs]
    late = np.sign(couplings[1]) * second.links[pairs]
    chance = sum(np.mean(early == call) * np.mean(late == call) for call in (-1, 0, 1))
    either = (early != 0) | (late != 0)
    return Halves(
        first=couplings[0][either],
        second=couplings[1][either],
        links_first=int(np.count_nonzero(early)),
        links_second=int(np.count_nonzero(late)),
        links_both=int(np.sum(early * late > 0)),
        kappa=float((np.mean(early == late) - chance) / (1 - chance)) if chance < 1 else 1.0,
        correlation=correlation(*couplings),
    )
