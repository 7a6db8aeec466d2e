"""All checks of a network against the recording that it was fitted to."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.errors import InputError
from napari_gml.inference import fit_network
from napari_gml.inference.bursts import burst_spans
from napari_gml.inference.methods import method_named
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings
from napari_gml.validation import controls, covariance, prediction
from napari_gml.validation.controls import Halves, ShiftControl
from napari_gml.validation.covariance import MonteCarlo
from napari_gml.validation.outcome import CheckResult
from napari_gml.validation.prediction import HeldOut

# Memory grows with bins × cells, and the time of a fit with events × cells. The paper's
# recording (400 ROIs × 29,700 frames) is within both limits.
MOST_BIN_CELLS = 1e8
MOST_EVENT_CELLS = 2e8
_LEAST_BINS = 100
_BURSTY_SHARE = 0.25  # of events
_LEAST_STEPS = 20_000  # of the simulation, so that its own noise is small for a short recording


@dataclass(frozen=True, eq=False)
class Checks:
    """A result per check, and the numbers behind each that applies."""

    results: tuple[CheckResult, ...]
    monte_carlo: MonteCarlo | None = None
    held_out: HeldOut | None = None
    halves: Halves | None = None
    shift_control: ShiftControl | None = None
    notes: tuple[str, ...] = ()

    @property
    def lines(self) -> tuple[str, ...]:
        return tuple(f"{r.name}: {r.status}. {r.sentence}" for r in self.results) + self.notes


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
    if activity.with_valid_past(1).sum() < _LEAST_BINS:
        raise InputError(
            f"The checks need at least {_LEAST_BINS} time bins. "
            "Record for longer, exclude less time, or choose a shorter bin with --bin-ms."
        )
    simulation, simulated = _simulate(activity, network, seed, portion(progress, 0.0, 0.15))
    held_out, agreement, split = _split(activity, settings, portion(progress, 0.15, 0.7))
    control, shifted = _shift(activity, network, settings, seed, portion(progress, 0.7, 1.0))
    if any(result.passed is False for result in simulated):
        notes += _limits_of_the_model(activity, network)
    return Checks((*simulated, *split, shifted), simulation, held_out, agreement, control, notes)


def _bounded(activity: Activity) -> tuple[Activity, tuple[str, ...]]:
    """The start of a recording that is too large to refit quickly."""
    valid, cells = activity.valid_bins, activity.raster.shape[1]
    events = np.cumsum(activity.raster.sum(axis=1) * valid)
    within = (np.cumsum(valid) * cells <= MOST_BIN_CELLS) & (events * cells <= MOST_EVENT_CELLS)
    stop = int(within.sum())
    if stop == len(valid):
        return activity, ()
    note = (
        f"To bound their time, the checks used the first {valid[:stop].sum():,} of "
        f"{valid.sum():,} time bins."
    )
    return activity.cut(int(valid.argmax()), stop), (note,)


def _limits_of_the_model(activity: Activity, network: Network) -> tuple[str, ...]:
    """Why a simulation can fail although the links are sound."""
    notes = []
    if (share := burst_spans(activity).event_share) > _BURSTY_SHARE:
        notes.append(
            f"Network bursts hold {share:.0%} of the events and dominate the covariances. A model "
            "with no synaptic depression seldom reproduces them, even where its links are right: "
            "judge the links by the other three checks."
        )
    if network.same_bin:
        notes.append(
            "Cause and effect often share a time bin here. The simulation uses earlier bins "
            "only, so it is expected to miss much of the covariance."
        )
    return tuple(notes)


def _no_model(name: str, method: str) -> CheckResult:
    return CheckResult(name, None, f"The method {method} has no generative model.")


def _simulate(
    activity: Activity, network: Network, seed: int, progress: Progress
) -> tuple[MonteCarlo | None, tuple[CheckResult, ...]]:
    if method_named(network.method).generative_model is None:
        return None, tuple(_no_model(name, network.method) for name in covariance.NAMES)
    steps = max(int(activity.valid_bins.sum()), _LEAST_STEPS)
    simulation = covariance.monte_carlo(activity, network, steps, seed, progress)
    return simulation, simulation.results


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
        names = prediction.NAME, controls.HALVES_NAME
        return None, None, tuple(CheckResult(name, None, reason) for name in names)
    agreement = controls.agreement(first, second, activity.included_cells)
    if method_named(settings.method).generative_model is None:
        return None, agreement, (_no_model(prediction.NAME, settings.method), agreement.result)
    held_out = prediction.held_out(parts, (first, second), portion(progress, 0.7, 1.0))
    return held_out, agreement, (held_out.result, agreement.result)


def _shift(
    activity: Activity, network: Network, settings: InferenceSettings, seed: int, progress: Progress
) -> tuple[ShiftControl | None, CheckResult]:
    try:
        shifted = fit_network(controls.time_shifted(activity, seed), settings, progress)
    except InputError as error:
        reason = f"The shifted activity cannot be fitted. {error}"
        return None, CheckResult(controls.SHIFT_NAME, None, reason)
    cells = int(activity.included_cells.sum())
    control = ShiftControl(int(network.links.sum()), int(shifted.links.sum()), cells * (cells - 1))
    return control, control.result
