"""`gte`: generalized transfer entropy (Stetter et al. 2012), in bits. It has no signs or types."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse
from scipy.special import xlogy

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.progress import Progress, silent
from napari_gml.activity.bursts import burst_spans
from napari_gml.inference.methods import Method, one_frame_for_traces
from napari_gml.inference.solver.design import filtered
from napari_gml.inference.two_groups import from_scores
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_WINDOW_S = 0.05


def fit_gte(activity: Activity, settings: InferenceSettings, progress: Progress) -> Network:
    used = activity.with_valid_past(2) & ~_heights_of_bursts(activity)
    entropy = transfer_entropy(activity.events, used, progress)
    # Without a link, 2 n TE (in nats) is roughly chi-squared, and its root roughly normal.
    z = np.sqrt(2 * np.log(2) * used.sum() * entropy)
    return replace(from_scores("gte", entropy, z), same_bin=True)


def _heights_of_bursts(activity: Activity) -> Bools:
    """Per bin: in a burst, with activity 1 SD above its mean. A burst's edges still show links."""
    window = max(round(_WINDOW_S / (activity.bin_s or _WINDOW_S)), 1)
    level = ndimage.uniform_filter1d(activity.events.sum(axis=1), window)
    usual = level[activity.valid_bins]
    return burst_spans(activity).mask(len(level)) & (level > usual.mean() + usual.std())


def transfer_entropy(events: sparse.csr_array, used: Bools, progress: Progress = silent) -> Floats:
    """What a source's present and last bin add to a target's two last bins, over ``used`` bins."""
    bins, cells = np.flatnonzero(used), events.shape[1]
    target_states = filtered(events, (1, 2, 4), first_lag=0)[bins]
    source_states = filtered(events, (1, 2), first_lag=0)[bins]
    sources = [(source_states == state).astype(float) for state in (1, 2, 3)]

    def counts(target: sparse.csr_array) -> Floats:
        """Source states 1, 2, 3 and 0 × targets × sources."""
        some = np.array([(target.T @ source).toarray() for source in sources])
        return np.concatenate([some, [target.sum(axis=0)[:, None] - some.sum(axis=0)]])

    totals = [source.sum(axis=0) for source in sources]
    everything = np.array([*totals, len(bins) - sum(totals)])[:, None, :]
    nats = np.zeros((cells, cells))
    for past in range(4):
        progress("Transfer entropy", past / 4)
        fired = counts((target_states == 2 * past + 1).astype(float))
        if past:
            quiet = counts((target_states == 2 * past).astype(float))
        else:
            quiet = everything - counts((target_states > 0).astype(float))
        nats += _fit(fired, quiet).sum(axis=0) - _fit(fired.sum(axis=0), quiet.sum(axis=0))
    return np.maximum(nats, 0) / (np.log(2) * max(len(bins), 1))


def _fit(fired: Floats, quiet: Floats) -> Floats:
    """The log-likelihood of two counts at their own ratio."""
    return xlogy(fired, fired) + xlogy(quiet, quiet) - xlogy(fired + quiet, fired + quiet)


METHOD = Method(
    fit_gte,
    "by generalized transfer entropy, which gives neither signs nor cell types",
    bin_rule=one_frame_for_traces,
    strength_name="Transfer entropy",
    has_signs=False,
    has_types=False,
    generative_model=None,
)
