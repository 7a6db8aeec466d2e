"""Checks by refitting: do links predict unseen time, recur in it, and vanish when shifted?"""

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.model.activity import Activity
from napari_gml.model.checks import CheckResult, Halves, HeldOut, ShiftControl
from napari_gml.model.network import Network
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


def held_out_result(found: HeldOut) -> CheckResult:
    passed = (
        found.over_independent > 2 * found.over_independent_error
        and found.over_population > 2 * found.over_population_error
    )
    sentence = (
        f"On unseen time the network scores {found.over_independent:+.3f} ± "
        f"{found.over_independent_error:.3f} bits per event against independent cells, and "
        f"{found.over_population:+.3f} ± {found.over_population_error:.3f} against a model of "
        "population activity alone (both must be two standard errors above zero)."
    )
    return CheckResult(HELD_OUT_NAME, passed, sentence)


def halves_result(found: Halves) -> CheckResult:
    if not found.links_first + found.links_second:
        return CheckResult(HALVES_NAME, None, "Neither half has a link.")
    sentence = (
        f"The halves have {found.links_first} and {found.links_second} links, "
        f"{found.links_both} of them in common: κ = {found.kappa:.2f} ({_NEEDED_KAPPA} needed); "
        f"their couplings correlate at r = {found.correlation:.2f}."
    )
    return CheckResult(HALVES_NAME, found.kappa >= _NEEDED_KAPPA, sentence)


def shift_result(found: ShiftControl) -> CheckResult:
    if not found.links + found.shifted_links:
        return CheckResult(SHIFT_NAME, None, "There are no links, with or without the shift.")
    sentence = (
        f"With each cell shifted in time, {found.shifted_links} links are found "
        f"({found.shifted_links / found.pairs:.2%} of pairs), against {found.links} in the "
        f"recording (at most {_MAX_SHIFTED:.0%} as many allowed)."
    )
    return CheckResult(SHIFT_NAME, found.shifted_links <= _MAX_SHIFTED * found.links, sentence)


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
