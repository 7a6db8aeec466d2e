"""Checks by refitting: do links predict unseen time, recur in it, and vanish in a surrogate?"""

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.inference import can_be_fitted, fit_network
from napari_gml.inference.planted import plant, same_margin
from napari_gml.inference.verdict import MAX_SURROGATE_SHARE
from napari_gml.model.activity import Activity
from napari_gml.model.checks import CheckResult, Halves, HeldOut, ShiftControl
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings
from napari_gml.validation.covariance import correlation
from napari_gml.validation.model import (
    OWN,
    POPULATION,
    TERMS,
    Regressors,
    fit_baseline,
    fit_model,
    generative_model,
    timeline_of,
)
from napari_gml.validation.shuffle import Shuffle

NAMES = HELD_OUT_NAME, HALVES_NAME, SHIFT_NAME = (
    "Held-out prediction",
    "Agreement of the halves",
    "Time-shifted control",
)
_NEEDED_RECURRENCE = 0.5  # of the predicted one
_PLANTINGS, _MIN_PLANTED = 3, 10
_ALIKE = 0.4  # links are about as clear if ln(1 + log-odds) differs by this
_BLOCKS = 10  # per half; long enough to be nearly independent, for the standard errors


def held_out_result(found: HeldOut) -> CheckResult:
    """Passed if the network beats each of the three models by two standard errors."""
    gains = {
        "independent cells": (found.over_independent, found.over_independent_error),
        "population activity alone": (found.over_population, found.over_population_error),
        "its links shuffled": (found.over_shuffled, found.over_shuffled_error),
    }
    each = ", ".join(f"{a:+.3f} ± {b:.3f} over {name}" for name, (a, b) in gains.items())
    sentence = (
        f"On unseen time the network gains, in bits per event, {each} (each must be two standard "
        "errors above zero)."
    )
    return CheckResult(HELD_OUT_NAME, all(a > 2 * b for a, b in gains.values()), sentence)


def halves_result(found: Halves) -> CheckResult:
    """Passed if links recur more than shuffled ones, and at least half as often as predicted."""
    if not found.links_first + found.links_second:
        return CheckResult(HALVES_NAME, None, "Neither half has a link.")
    sentence = (
        f"The halves have {found.links_first} and {found.links_second} links. Pairs linked in "
        f"both: {found.pairs_both}, where shuffled links would give {found.pairs_shuffled:.1f}"
    )
    if not np.isnan(found.pairs_predicted):
        sentence += f", and the probabilities and planted links predict {found.pairs_predicted:.0f}"
    too_few = found.pairs_both < _NEEDED_RECURRENCE * found.pairs_predicted
    passed = found.beats_shuffled and not too_few
    return CheckResult(HALVES_NAME, passed, f"{sentence}. Cohen's κ is {found.kappa:.2f}.")


def shift_result(found: ShiftControl) -> CheckResult:
    """Passed if the surrogate gives at most half as many links."""
    allowed = MAX_SURROGATE_SHARE * found.links
    sentence = (
        f"With each cell's events moved in time, and any bursts kept, {found.shifted_links} links "
        f"are found, against {found.links} in the recording ({int(allowed)} allowed)."
    )
    return CheckResult(SHIFT_NAME, found.shifted_links <= allowed, sentence)


def halves_of(activity: Activity) -> tuple[Activity, Activity]:
    """The first and the second half of the valid time."""
    valid = np.flatnonzero(activity.valid_bins)
    middle = int(valid[len(valid) // 2])
    return activity.cut(0, middle), activity.cut(middle, len(activity.raster))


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
    return HeldOut(*np.column_stack([gain, error]).ravel().tolist())


def _gains(
    seen: Activity, network: Network, unseen: Activity, progress: Progress
) -> tuple[Floats, int]:
    """The gain in nats (baselines × blocks of time), and the number of events predicted."""
    training, testing = timeline_of(seen, network), timeline_of(unseen, network)
    model = generative_model(training, network, portion(progress, 0.0, 0.3))
    models = (
        model,
        fit_baseline(training, TERMS, (OWN,), portion(progress, 0.3, 0.4)),
        fit_baseline(training, TERMS, (POPULATION, OWN), portion(progress, 0.4, 0.55)),
        fit_model(
            training, model.terms, Shuffle(seen).of(model.weights), portion(progress, 0.55, 0.85)
        ),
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


def predicted_recurrence(
    activity: Activity,
    network: Network,
    halves: tuple[Network, Network],
    settings: InferenceSettings,
    progress: Progress = silent,
) -> float:
    """How many pairs both ``halves`` should link; NaN if few planted links are found in them.

    A link of one half is true with its probability. If so, it recurs as often as planted links
    that are as clear in one half do in the other.
    """
    clarity, recurs = [], []
    for seed in range(_PLANTINGS):
        planted = plant(activity, network, seed)
        if planted is None or not all(map(can_be_fitted, parts := halves_of(planted.activity))):
            continue
        share = portion(progress, seed / _PLANTINGS, (seed + 1) / _PLANTINGS)
        fits = (
            fit_network(same_margin(part, half), settings, portion(share, k / 2, (k + 1) / 2))
            for k, (part, half) in enumerate(zip(parts, halves, strict=True))
        )
        early, late = map(planted.scores, fits)
        for (found, scores), (again, _) in ((early, late), (late, early)):
            clarity += np.log1p(np.maximum(scores[found], 0)).tolist()
            recurs += again[found].tolist()
    if len(clarity) < _MIN_PLANTED:
        return np.nan
    total = 0.0
    for half in halves:
        pairs = np.triu(half.links | half.links.T)
        scores = np.maximum(half.link_score, half.link_score.T)[pairs]
        gaps = np.abs(np.log1p(np.maximum(scores, 0))[:, None] - clarity) / _ALIKE
        weights = np.exp(-(gaps**2 - gaps.min(axis=1, keepdims=True) ** 2) / 2)
        true = np.minimum(half.link_probability + half.link_probability.T, 1)[pairs]
        total += true @ (weights @ recurs / weights.sum(axis=1))
    return float(total / 2)


def agreement(first: Network, second: Network, activity: Activity, predicted: float) -> Halves:
    """Compare the fits of two halves of ``activity``, with their `predicted_recurrence`."""
    included = activity.included_cells
    shuffled, beats = Shuffle(activity).against(first.links, second.links)
    both = (first.links | first.links.T) & (second.links | second.links.T)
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
        pairs_both=int(both.sum()) // 2,
        pairs_predicted=predicted,
        pairs_shuffled=shuffled,
        beats_shuffled=beats,
    )
