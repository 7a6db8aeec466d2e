"""`partial-correlation`, after the winner of the ChaLearn challenge. It has no directions."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Floats
from napari_gml._utils.progress import Progress
from napari_gml.inference.methods import Method, one_frame_for_traces
from napari_gml.inference.solver.design import filtered
from napari_gml.inference.two_groups import from_scores
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_SUMMED_BINS = 3
_EVENT_DFF = 0.15  # the recipe's "1 + total" is in dF/F, of which one spike gives about this


def fit_partial_correlation(
    activity: Activity, settings: InferenceSettings, progress: Progress
) -> Network:
    progress("Partial correlation", 0.0)
    rises = activity.events
    if (timed := activity.transients) is not None:
        rises = sparse.csr_array((timed.sizes, (timed.times.astype(int), timed.cells)), rises.shape)
    bins = np.flatnonzero(activity.with_valid_past(_SUMMED_BINS - 1))
    correlation = partial_correlation(
        filtered(rises, np.full(_SUMMED_BINS, _EVENT_DFF), first_lag=0)[bins]
    )
    z = correlation * np.sqrt(len(bins) / _SUMMED_BINS)
    network = from_scores("partial-correlation", correlation, z)
    return replace(network, directed=np.zeros_like(network.directed), same_bin=True)


def partial_correlation(rises: sparse.csr_array) -> Floats:
    """The negative normalised precision matrix, each bin divided by 1 + its total."""
    scaled = sparse.diags_array(1 / (1 + rises.sum(axis=1))) @ rises
    means = scaled.mean(axis=0)
    covariance = (scaled.T @ scaled).toarray() / rises.shape[0] - np.outer(means, means)
    ridge = 1e-6 * np.mean(np.diag(covariance)) + 1e-30  # twins are singular
    precision = np.linalg.inv(covariance + ridge * np.eye(len(means)))
    scale = np.sqrt(np.diag(precision))
    return -(precision + precision.T) / 2 / np.outer(scale, scale)


METHOD = Method(
    fit_partial_correlation,
    "by partial correlation, which gives neither directions nor cell types",
    bin_rule=one_frame_for_traces,
    strength_name="Partial correlation",
    has_directions=False,
    has_types=False,
    generative_model=None,
)
