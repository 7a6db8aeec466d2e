"""All checks of a network against the recording that it was fitted to."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.errors import InputError
from napari_gml.inference import fit_network
from napari_gml.inference.methods import method_named
from napari_gml.inference.planted import same_form, same_margin
from napari_gml.inference.surrogates import surrogate
from napari_gml.model.activity import Activity
from napari_gml.model.checks import CheckResult, Checks, ShiftControl
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings
from napari_gml.validation import controls, covariance
from napari_gml.validation.shuffle import Shuffle

# Memory grows with bins × cells, and the time of a fit with events × cells. The paper's
# recording (400 ROIs × 29,700 frames) is within both limits.
MAX_BIN_CELLS = 1e8
MAX_EVENT_CELLS = 2e8
_MIN_BINS = 100
_FRESH_SEEDS = 1000  # the fit has used the first few for copies of its own


def run_checks(
    activity: Activity,
    network: Network,
    settings: InferenceSettings,
    progress: Progress = silent,
    *,
    seed: int = 0,
) -> Checks:
    """Simulate a network, and fit each half of its recording and a surrogate copy anew.

    Parameters
    ----------
    activity, settings
        What ``network`` was fitted to, and how. Of a very large recording only the start is
        used.
    seed
        Of the simulation, the shuffles and the copy, so that a rerun gives the same result.
    """
    activity, notes = _bounded(activity)
    if activity.with_valid_past(1).sum() < _MIN_BINS:
        raise InputError(
            f"The checks need at least {_MIN_BINS} time bins. "
            "Record for longer, exclude less time, or choose a shorter bin with --bin-ms."
        )
    simulation, results = None, _all(covariance.NAMES, None, _no_model(network))
    if (kind := method_named(network.method).generative_model) is not None:
        simulation = covariance.monte_carlo(activity, network, seed, portion(progress, 0.0, 0.35))
        results = covariance.covariance_results(simulation)
    if kind == "ising" and any(result.passed is False for result in results):
        notes += (
            f"The method {network.method} is simulated as the paper's kinetic Ising model, which "
            "has no bursts, stimuli or interaction within a bin. Where the recording has them, "
            "judge the links by the other three checks.",
        )
    settings, rest = same_form(settings, network), portion(progress, 0.35, 1.0)
    refitted = _refitted(activity, network, settings, seed, rest)
    results += refitted.results
    return replace(refitted, results=results, monte_carlo=simulation, notes=notes)


def _bounded(activity: Activity) -> tuple[Activity, tuple[str, ...]]:
    """The start of a recording that is too large to refit quickly."""
    valid, cells = activity.valid_bins, activity.raster.shape[1]
    events = np.cumsum(activity.raster.sum(axis=1) * valid)
    within = (np.cumsum(valid) * cells <= MAX_BIN_CELLS) & (events * cells <= MAX_EVENT_CELLS)
    stop = int(within.sum())
    if stop == len(valid):
        return activity, ()
    note = (
        f"To bound their time, the checks used the first {valid[:stop].sum():,} of "
        f"{valid.sum():,} time bins."
    )
    return activity.cut(int(valid.argmax()), stop), (note,)


def _all(names: tuple[str, ...], passed: bool | None, why: str) -> tuple[CheckResult, ...]:
    return tuple(CheckResult(name, passed, why) for name in names)


def _no_model(network: Network) -> str:
    return f"The method {network.method} has no generative model."


def _same_strengths(settings: InferenceSettings, network: Network) -> InferenceSettings:
    """Left to itself, the fit of a copy takes far weaker couplings for links than these are."""
    learnt: dict[str, Any] = {k: v for k, v in network.hyperparameters.items() if "_log_" in k}
    return replace(settings, **learnt) if network.form else settings


def _refitted(
    activity: Activity, network: Network, settings: InferenceSettings, seed: int, progress: Progress
) -> Checks:
    """The three checks that fit again. They speak for ``network`` only if they find its links."""
    if not network.links.any():
        return Checks(_all(controls.NAMES, False, "There are no links to check."))
    parts = controls.halves_of(activity)
    try:
        # Each half is fitted alone, so that not even a hyperparameter comes from the other.
        first = fit_network(parts[0], settings, portion(progress, 0.0, 0.15))
        second = fit_network(parts[1], settings, portion(progress, 0.15, 0.3))
        copy = same_margin(surrogate(activity, seed + _FRESH_SEEDS), network)
        by_chance = fit_network(
            copy, _same_strengths(settings, network), portion(progress, 0.3, 0.55)
        )
    except InputError as error:
        why = f"Half of the recording cannot be fitted. {error}"
        return Checks(_all(controls.NAMES, None, why))
    found = first.link_probability + second.link_probability
    if not Shuffle(activity).against(network.links, found)[1]:
        why = "The halves of the recording support these links no more than shuffled ones."
        return Checks(_all(controls.NAMES, False, why))
    cells, halves = int(activity.included_cells.sum()), (first, second)
    shift = ShiftControl(int(network.links.sum()), int(by_chance.links.sum()), cells * (cells - 1))
    predicted = controls.predicted_recurrence(
        activity, network, halves, settings, portion(progress, 0.55, 0.7)
    )
    agreement = controls.agreement(first, second, activity, predicted)
    held_out, prediction = None, CheckResult(controls.HELD_OUT_NAME, None, _no_model(network))
    if method_named(network.method).generative_model is not None:
        held_out = controls.held_out(parts, halves, portion(progress, 0.7, 1.0))
        prediction = controls.held_out_result(held_out)
    results = (
        prediction,
        controls.halves_result(agreement),
        controls.shift_result(shift),
    )
    return Checks(results, None, held_out, agreement, shift)
