"""`nmf`: naive mean field, J = A⁻¹ D C⁻¹ with A = diag(1 − m²). Good only for weak couplings."""

import numpy as np

from napari_gml._utils.progress import Progress
from napari_gml.inference.methods import PAPER, TYPE_SETTINGS, Method
from napari_gml.inference.solver.design import delayed
from napari_gml.inference.two_groups import from_estimates
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings


def fit_nmf(activity: Activity, settings: InferenceSettings, progress: Progress) -> Network:
    progress("Measuring covariances", 0.0)
    bins = np.flatnonzero(activity.with_valid_past(1))
    now, before = activity.events[bins], delayed(activity.events, 1)[bins]
    rates = np.clip(now.mean(axis=0), 0.5 / len(bins), 1 - 0.5 / len(bins))
    past_rates = before.mean(axis=0)
    # Spins are 2 x − 1, so their covariances are four times those of the events.
    equal_time = 4 * ((before.T @ before).toarray() / len(bins) - np.outer(past_rates, past_rates))
    lagged = 4 * ((now.T @ before).toarray() / len(bins) - np.outer(rates, past_rates))
    inverse = np.linalg.inv(
        equal_time + 1e-3 / len(bins) * np.eye(len(rates))
    )  # twins are singular
    spread = 4 * rates * (1 - rates)
    couplings = lagged @ inverse / spread[:, None]
    fields = np.arctanh(2 * rates - 1) - couplings @ (2 * past_rates - 1)
    errors = np.sqrt(np.diag(inverse) / (len(bins) * spread[:, None]))
    return from_estimates("nmf", couplings, fields, errors, settings, activity.given_types)


METHOD = Method(
    fit_nmf,
    f"by fitting a kinetic Ising model in the naive mean-field approximation, as in {PAPER}",
    TYPE_SETTINGS,
)
