"""`mle`: the maximum-likelihood kinetic Ising model."""

from dataclasses import replace

import numpy as np

from napari_gml._utils.progress import Progress
from napari_gml.inference.methods import PAPER, TYPE_SETTINGS, Method
from napari_gml.inference.solver.design import Design, ising_parameters
from napari_gml.inference.solver.logistic import Penalty, Regression, regress
from napari_gml.inference.two_groups import from_estimates
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

# A source that never fired before its target has no finite estimate. This precision on the
# weights 4 J (scikit-learn's 1 / C) is a prior SD of 2.5 on J, far wider than any real coupling.
RIDGE = 0.01


def ridge_fit(design: Design, progress: Progress, ridge: float = RIDGE) -> Regression:
    precision = np.append(np.full(design.inputs.shape[1] - 1, ridge), 1e-9)
    return regress(design, Penalty(precision), progress=progress)


def fit_mle(activity: Activity, settings: InferenceSettings, progress: Progress) -> Network:
    fit = ridge_fit(Design.kinetic_ising(activity), progress)
    errors = np.sqrt(fit.variances[:, :-1]) / 4
    network = from_estimates(
        "mle", *ising_parameters(fit.weights), errors, settings, activity.given_types
    )
    return replace(network, converged=fit.converged)


METHOD = Method(
    fit_mle, f"by fitting a kinetic Ising model by maximum likelihood, as in {PAPER}", TYPE_SETTINGS
)
