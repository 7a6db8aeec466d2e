"""The evidence procedure with each coupling integrated over its uncertainty.

An estimate is Gaussian about the true coupling (Laplace's approximation). Without a link, that
coupling is not quite zero, since the model is never exact: the null has a learnt centre and width.
"""

from dataclasses import dataclass, fields, replace
from typing import Protocol

import numpy as np
from scipy.special import logit

from napari_gml._utils.arrays import Floats
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.progress import Progress
from napari_gml.inference.calls import network_of
from napari_gml.inference.priors import (
    NODE_WIDTH,
    OUT_DEGREES,
    SIGNS,
    LinkPrior,
    Posterior,
    StrengthPrior,
    TypePrior,
)
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_TOLERANCE = 0.01  # summed change of link probabilities in a round, per link
# The log-normal is a sum of Gaussians at these many SDs of ln |J|, each NODE_WIDTH SDs wide.
_NODES = np.linspace(-2, 2, 5) * np.sqrt(1 - NODE_WIDTH**2)
_NODE_SHARES = np.exp(-(np.linspace(-2, 2, 5) ** 2) / 2.1)
_NODE_SHARES /= _NODE_SHARES.sum()
_MANY_CELLS = 300  # beyond, that change is mostly in the many pairs that are far from any call
_PAIRS_PER_TASK = 8000
_LABEL = "Inferring links and types"


@dataclass(frozen=True, eq=False)
class Slab:
    """The strength prior as Gaussians: each array is 2 signs × nodes."""

    means: Floats
    variances: Floats
    shares: Floats

    @classmethod
    def of(cls, strengths: StrengthPrior) -> "Slab":
        spreads = np.sqrt(strengths.variances)[:, None]
        means = SIGNS[:, None] * np.exp(strengths.means[:, None] + spreads * _NODES)
        return cls(means, (NODE_WIDTH * spreads * means) ** 2, np.tile(_NODE_SHARES, (2, 1)))


@dataclass(frozen=True, eq=False)
class Readings:
    """Each pair's estimate under alternatives that exclude each other, such as its delay.

    Arrays are alternatives × targets × sources. Estimates are relative to the null.
    """

    estimates: Floats
    variances: Floats
    log_shares: Floats  # ln of the chance of each alternative if there is no link
    by_sign: bool = False  # there are two: one for an excitatory link, one for an inhibitory


class Evidence(Protocol):
    """What the data say of each coupling."""

    def readings(self, targets: slice) -> Readings:
        """The estimates for the links into these cells."""

    def learn_null(self, absent: Floats) -> None:
        """Update the null from each pair's chance of having no link."""

    @property
    def min_strengths(self) -> Floats:
        """The floor on the median excitatory and inhibitory link, which keeps them off the null."""

    @property
    def strong(self) -> Floats:
        """A first guess at the strength of an excitatory and of an inhibitory link."""


@dataclass(frozen=True, eq=False)
class Mixture:
    posterior: Posterior
    couplings: Floats  # the posterior mean
    hyperparameters: dict[str, float]
    converged: bool
    slab: Slab


def fit_mixture(
    evidence: Evidence,
    activity: Activity,
    settings: InferenceSettings,
    progress: Progress,
    mixed_share: float = 0.0,
    similarity: Floats | None = None,
    min_evidence: float = -np.inf,
) -> Mixture:
    """EM over links, types and the priors' parameters.

    ``mixed_share`` is `TypePrior`'s. A link's prior grows with a learnt power of ``similarity``.
    Only pairs whose ln likelihood ratio exceeds ``min_evidence`` teach the priors of links.
    """
    links = LinkPrior(activity, settings, similarity)
    types = TypePrior(settings, activity.given_types, OUT_DEGREES, mixed_share)
    strengths = StrengthPrior(np.maximum(evidence.strong, evidence.min_strengths), settings)
    before = np.zeros(links.pairs.shape)
    converged, tolerance = False, _TOLERANCE * max(1.0, len(before) / _MANY_CELLS)
    for done in range(settings.max_iterations):
        progress(_LABEL, 1 - 0.9**done)
        slab = Slab.of(strengths)
        log_ratios, means, nodes, squares = _integrate_all(evidence, slab, len(before))
        posterior = _posterior(types, log_ratios, links.chances())
        signed = posterior.links
        linked = np.minimum(signed.sum(axis=0), 1)
        converged = bool(np.abs(linked - before).sum() < tolerance * (linked.sum() + 1))
        if converged:
            break
        before = linked
        progress(_LABEL, 1 - 0.9 ** (done + 0.5))
        spreads = np.sqrt(strengths.variances)
        terms = (1, nodes * spreads[:, None, None], squares * strengths.variances[:, None, None])
        evident = signed * (log_ratios > min_evidence)
        moments = np.array([(evident * term).sum(axis=(1, 2)) for term in terms])
        evidence.learn_null((1 - linked) * links.pairs)
        strengths.update(moments, evidence.min_strengths)
        links.update(np.minimum(evident.sum(axis=0), 1))
        types.update(posterior)
    learnt = links.described() | types.described() | strengths.described()
    if "common_partner_power" in learnt:
        learnt["similarity_power"] = learnt.pop("common_partner_power")
    return Mixture(posterior, (signed * means).sum(axis=0), learnt, converged, slab)


def network_from(
    mixture: Mixture, activity: Activity, couplings: Floats, estimates: Floats, errors: Floats
) -> Network:
    """The network, with the fields that give each cell its mean rate."""
    rates = activity.events.sum(axis=0) / activity.valid_bins.sum()
    network = network_of(
        "gml-laplace",
        couplings,
        mixture.posterior.link_score,
        fields=logit(rates) / 2 + couplings.sum(axis=1),
        estimates=estimates,
        standard_errors=errors,
        p_excitatory=mixture.posterior.p_excitatory,
        type_evidence=mixture.posterior.type_evidence,
    )
    return replace(network, converged=mixture.converged, hyperparameters=mixture.hyperparameters)


def _posterior(types: TypePrior, log_ratios: Floats, chances: Floats) -> Posterior:
    """`TypePrior.posterior`, a few sources at a time so that the work stays in cache."""
    step = max(1, _PAIRS_PER_TASK * 4 // len(chances))

    def part(first: int) -> Posterior:
        sources = slice(first, first + step)
        return types.posterior(log_ratios[..., sources], chances[:, sources], first)

    parts = parallel_map(part, range(0, len(chances), step))
    joined = (np.concatenate([getattr(p, f.name) for p in parts], -1) for f in fields(Posterior))
    return Posterior(*joined)


def _integrate_all(evidence: Evidence, slab: Slab, count: int) -> Floats:
    """`integrated` for every pair, a few targets at a time so that the work stays in cache."""
    step = max(1, _PAIRS_PER_TASK // count)
    parts = parallel_map(
        lambda start: integrated(evidence.readings(slice(start, start + step)), slab),
        range(0, count, step),
    )
    return np.concatenate(parts, axis=2)


def integrated(readings: Readings, slab: Slab) -> Floats:
    """ln likelihood ratio, and the posterior mean of J, of its node and of that squared.

    The result is those 4 × 2 signs × targets × sources.
    """
    out = np.empty((4, 2, *readings.estimates.shape[1:]))
    data = (readings.estimates, readings.variances, readings.log_shares)
    estimates, variances, log_shares = map(np.ascontiguousarray, data)
    _integrate(
        estimates,
        variances,
        log_shares,
        readings.by_sign,
        slab.means,
        slab.variances,
        slab.shares,
        out,
    )
    return out


@kernel
def _integrate(
    estimates: Floats,
    variances: Floats,
    log_shares: Floats,
    by_sign: bool,
    node_means: Floats,
    node_variances: Floats,
    node_shares: Floats,
    out: Floats,
) -> None:
    for target, source, sign in np.ndindex(out.shape[2], out.shape[3], 2):
        # Sums are kept relative to the largest exponent so far, so that none overflows.
        largest, total, mean, first, second = -np.inf, 0.0, 0.0, 0.0, 0.0
        for reading in range(sign, sign + 1) if by_sign else range(len(estimates)):
            estimate, noise = estimates[reading, target, source], variances[reading, target, source]
            null = estimate**2 / (2 * noise) + log_shares[reading, target, source]
            for node in range(len(_NODES)):
                centre, width = node_means[sign, node], node_variances[sign, node]
                precision = 1 / (noise + width)
                exponent = null - (estimate - centre) ** 2 * precision / 2
                if exponent < largest - 12:
                    continue
                if exponent > largest:
                    fade = np.exp(largest - exponent)
                    total, mean, first, second = (
                        total * fade,
                        mean * fade,
                        first * fade,
                        second * fade,
                    )
                    largest = exponent
                weight = (
                    np.exp(exponent - largest)
                    * node_shares[sign, node]
                    * np.sqrt(noise * precision)
                )
                total += weight
                mean += weight * (centre * noise + estimate * width) * precision
                first += weight * _NODES[node]
                second += weight * (_NODES[node] ** 2 + NODE_WIDTH**2)
        out[0, sign, target, source] = largest + np.log(total)
        out[1, sign, target, source] = mean / total
        out[2, sign, target, source] = first / total
        out[3, sign, target, source] = second / total
