"""From spike times to a network, by way of the correlograms of all pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from napari_gml._utils.arrays import Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml._utils.text import counted
from napari_gml.inference.methods.gml_laplace.correlogram.counts import MAX_LAG_S, lags_of
from napari_gml.inference.methods.gml_laplace.correlogram.evidence import (
    CorrelogramEvidence,
    Pairs,
    PairTerms,
)
from napari_gml.inference.methods.gml_laplace.mixture import fit_mixture, network_from
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_MIXED_UNITS = 0.02  # the share of sorted units that merge an excitatory and an inhibitory cell
# In nats. Lagged drive gives thousands of pairs a little evidence each, which would otherwise
# teach the priors that weak links are everywhere.
_MIN_EVIDENCE = 2.0
_SHARP_LINK_RATE = 0.01  # the prior for a millisecond synapse among slow ones


@dataclass(frozen=True, eq=False)
class CorrelogramForm:
    """What recordings must share for their estimates to be compared."""

    lag_s: float
    terms: PairTerms | None = None  # from all of them pooled, if they have the same cells
    kernel: int | None = None  # otherwise one kernel for every pair


def correlogram_form(
    activities: Sequence[Activity], largest: Pairs, progress: Progress
) -> CorrelogramForm:
    """A shape chosen in each recording would make noise look like change, so all share one."""
    if len(activities) == 1:
        return CorrelogramForm(largest.lag_s)
    if len({activity.raster.shape[1] for activity in activities}) == 1:
        pooled = Pairs(list(activities), largest.lag_s, portion(progress, 0.0, 0.2))
        evidence = CorrelogramEvidence(pooled, portion(progress, 0.2, 1.0))
        return CorrelogramForm(largest.lag_s, evidence.terms())
    shares = largest.learn_shares(progress)
    return CorrelogramForm(largest.lag_s, kernel=int(np.argmax(shares.link_rates @ shares.kernels)))


def fit_correlograms(
    pairs: Pairs, settings: InferenceSettings, progress: Progress, form: CorrelogramForm
) -> Network:
    activity, evidence = pairs.activity, CorrelogramEvidence(pairs, portion(progress, 0.0, 0.7))
    fits = form.terms is not None and len(form.terms.baselines) == len(pairs.first)
    terms = form.terms if form.terms is not None and fits else evidence.terms()
    if form.kernel is not None:
        terms = replace(terms, kernels=np.full_like(terms.kernels, form.kernel))
    estimates, errors = evidence.estimates(terms, portion(progress, 0.7, 0.8))
    mixture = fit_mixture(
        evidence,
        activity,
        settings,
        portion(progress, 0.8, 1.0),
        _MIXED_UNITS,
        pairs.cofiring(),
        _MIN_EVIDENCE,
    )
    return replace(
        network_from(mixture, activity, mixture.couplings, estimates, errors),
        delays_s=evidence.delays_s(mixture.posterior.links),
        input_kernel=_in_bins(evidence, activity.bin_s or form.lag_s),
        steps=_steps(evidence),
    )


def with_sharp_peaks(network: Network, pairs: Pairs, progress: Progress) -> Network:
    """Add the millisecond synapses that a regression on slow inputs blurs away."""
    factors, couplings, delays = CorrelogramEvidence(pairs, progress).sharp_peaks()
    scores = factors + np.log(_SHARP_LINK_RATE * network.p_excitatory + 1e-300)
    added = (scores > np.maximum(network.link_score, 0)) & (network.p_excitatory > 0.5)
    if network.delays_s is None or not added.any():
        return network
    new = added & ~network.links
    return replace(
        network,
        link_score=np.where(added, scores, network.link_score),
        link_probability=np.where(added, expit(scores), network.link_probability),
        links=network.links | added,
        couplings=np.where(new, couplings, network.couplings),
        delays_s=np.where(added, delays, network.delays_s),
        steps=(*network.steps, "Sharp one-sided peaks in the correlograms were added as links."),
    )


def _in_bins(evidence: CorrelogramEvidence, bin_s: float) -> tuple[float, ...]:
    """The mean time course of a link, as weights on the raster's bins at lags 1, 2, ..."""
    shares, lag_s = evidence.shares, evidence.pairs.lag_s
    mean: Floats = shares.link_rates @ shares.kernels @ evidence.pairs.kernels.values
    bins = np.arange(1, np.ceil(MAX_LAG_S / bin_s) + 1)
    weights = np.maximum(1 - np.abs(lags_of(lag_s) / bin_s - bins[:, None]), 0) @ mean
    weights /= weights.max()
    return tuple(weights[: np.flatnonzero(weights >= 0.2)[-1] + 1].round(2).tolist())


def _steps(evidence: CorrelogramEvidence) -> tuple[str, ...]:
    pairs = evidence.pairs
    steps = [
        f"Each pair's cross-correlogram (lags of {pairs.lag_s * 1000:.2g} ms, up to "
        f"±{MAX_LAG_S * 1000:g} ms, from the spike times themselves) was modelled as a smooth "
        "baseline for shared drive and synchrony, plus a one-sided kernel for a link in each "
        "direction, whose delay and width were integrated out."
    ]
    steps.append("A link's prior could grow with the pair's co-firing at the longest lags.")
    if pairs.evoked is not None:
        steps.append("Responses to the stimuli were subtracted with a shift predictor.")
    if pairs.indirect is not None:
        steps.append("Peaks that other links predict, by chains or common inputs, were subtracted.")
    if dead := int(evidence.one_electrode.sum()):
        steps.append(f"A spike sorter's dead time was left out for {counted(dead, 'pair')}.")
    return tuple(steps)
