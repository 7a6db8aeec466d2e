"""All checks of a network against the recording that it was fitted to."""

import numpy as np

from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.errors import InputError
from napari_gml.inference import fit_network
from napari_gml.inference.chance import shifted_copy
from napari_gml.inference.methods import method_named
from napari_gml.model.activity import Activity
from napari_gml.model.checks import CheckResult, Checks, Halves, HeldOut, MonteCarlo, ShiftControl
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings
from napari_gml.validation import controls, covariance

# Memory grows with bins × cells, and the time of a fit with events × cells. The paper's
# recording (400 ROIs × 29,700 frames) is within both limits.
MAX_BIN_CELLS = 1e8
MAX_EVENT_CELLS = 2e8
_MIN_BINS = 100


def run_checks(
    activity: Activity,
    network: Network,
    settings: InferenceSettings,
    progress: Progress = silent,
    *,
    seed: int = 0,
) -> Checks:
    """Simulate the network, and refit it to each half and to time-shifted activity."""
    activity, notes = _bounded(activity)
    if activity.with_valid_past(1).sum() < _MIN_BINS:
        raise InputError(
            f"The checks need at least {_MIN_BINS} time bins. "
            "Record for longer, exclude less time, or choose a shorter bin with --bin-ms."
        )
    simulation, simulated = _simulate(activity, network, seed, portion(progress, 0.0, 0.35))
    held_out, agreement, split = _split(activity, settings, portion(progress, 0.35, 0.8))
    control, shifted = _shift(activity, network, settings, seed, portion(progress, 0.8, 1.0))
    if any(result.passed is False for result in simulated):
        notes += _limits_of_the_model(network)
    return Checks((*simulated, *split, shifted), simulation, held_out, agreement, control, notes)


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


def _limits_of_the_model(network: Network) -> tuple[str, ...]:
    """Why a simulation can fail although the links are sound."""
    if method_named(network.method).generative_model != "ising":
        return ()
    return (
        f"The method {network.method} is simulated as the paper's kinetic Ising model, which has "
        "no bursts, stimuli or interaction within a bin. Where the recording has them, judge the "
        "links by the other three checks.",
    )


def _no_model(name: str, method: str) -> CheckResult:
    return CheckResult(name, None, f"The method {method} has no generative model.")


def _simulate(
    activity: Activity, network: Network, seed: int, progress: Progress
) -> tuple[MonteCarlo | None, tuple[CheckResult, ...]]:
    if method_named(network.method).generative_model is None:
        return None, tuple(_no_model(name, network.method) for name in covariance.NAMES)
    simulation = covariance.monte_carlo(activity, network, seed, progress)
    return simulation, covariance.covariance_results(simulation)


def _split(
    activity: Activity, settings: InferenceSettings, progress: Progress
) -> tuple[HeldOut | None, Halves | None, tuple[CheckResult, ...]]:
    """Each half is fitted alone, so that not even a hyperparameter comes from the other."""
    valid = np.flatnonzero(activity.valid_bins)
    middle = int(valid[len(valid) // 2])
    parts = activity.cut(0, middle), activity.cut(middle, len(activity.raster))
    try:
        first = fit_network(parts[0], settings, portion(progress, 0.0, 0.35))
        second = fit_network(parts[1], settings, portion(progress, 0.35, 0.7))
    except InputError as error:
        reason = f"Half of the recording cannot be fitted. {error}"
        names = controls.HELD_OUT_NAME, controls.HALVES_NAME
        return None, None, tuple(CheckResult(name, None, reason) for name in names)
    agreement = controls.agreement(first, second, activity.included_cells)
    if method_named(settings.method).generative_model is None:
        return (
            None,
            agreement,
            (_no_model(controls.HELD_OUT_NAME, settings.method), controls.halves_result(agreement)),
        )
    held_out = controls.held_out(parts, (first, second), portion(progress, 0.7, 1.0))
    return (
        held_out,
        agreement,
        (controls.held_out_result(held_out), controls.halves_result(agreement)),
    )


def _shift(
    activity: Activity, network: Network, settings: InferenceSettings, seed: int, progress: Progress
) -> tuple[ShiftControl | None, CheckResult]:
    try:
        # A copy of its own: the fit has already held its links against the first few.
        shifted = fit_network(shifted_copy(activity, seed + 1000), settings, progress)
    except InputError as error:
        reason = f"The shifted activity cannot be fitted. {error}"
        return None, CheckResult(controls.SHIFT_NAME, None, reason)
    cells = int(activity.included_cells.sum())
    control = ShiftControl(int(network.links.sum()), int(shifted.links.sum()), cells * (cells - 1))
    return control, controls.shift_result(control)
