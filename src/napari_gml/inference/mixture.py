"""The one mixture model behind all forms of `gml-laplace`: no link, or a link of either sign.

A form measures the recording and offers it as `Evidence`: for each pair, a Gaussian likelihood of
its coupling (Laplace's approximation) relative to that form's null. `Mixture` integrates the
coupling over the prior on strengths, weighs it against the effect of an `unseen` cell, and learns
the priors by EM.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.priors import OUT_DEGREES, LinkPrior, StrengthPrior, TypePrior
from napari_gml.inference.unseen import EXTRA_LOG_VARIANCE, UnseenCells, unseen_size
from napari_gml.model.activity import Activity
from napari_gml.settings import InferenceSettings

# The log-normal of strengths is a sum of Gaussians: their width and centres, in SDs of ln |J|.
_NODE_WIDTH = 0.5
_NODES = np.linspace(-2, 2, 5) * np.sqrt(1 - _NODE_WIDTH**2)
NODE_SHARES = np.array([1, 4, 6, 4, 1]) / 16  # a variance of just 1, or EM would shrink it
_MANY_CELLS = 300  # beyond, EM's change is mostly in the many pairs that are far from any call
_FIXED_ROUNDS, _WARM_ROUNDS = 4, 8  # with priors from another fit: as they are, or to start from
_OVER_RELAXATION = 1.7  # EM's steps are too short on weak evidence; under 2 it still converges
_PAIRS_PER_TASK = 16_000


@dataclass(frozen=True, eq=False)
class Slab:
    """The prior on a coupling as a sum of Gaussians, each with its part of `NODE_SHARES`.

    Arrays are kinds × nodes: an excitatory link, an inhibitory one, and an unseen cell's effect.
    """

    means: Floats
    variances: Floats

    @classmethod
    def of(cls, strengths: StrengthPrior, unseen: UnseenCells) -> "Slab":
        medians = np.exp(strengths.means[[0, 1, 0]]) * [1, -1, unseen.size]
        spreads = np.sqrt(strengths.variances[[0, 1, 0]] + [0, 0, EXTRA_LOG_VARIANCE])[:, None]
        means = medians[:, None] * np.exp(spreads * _NODES)
        return cls(means, (_NODE_WIDTH * spreads * means) ** 2)


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each pair's coupling under hypotheses that exclude each other, such as a link back or none.

    Arrays are hypotheses × targets × sources. Values are relative to the centre of the null.
    """

    values: Floats
    variances: Floats
    log_weights: Floats  # ln of each hypothesis's posterior probability if there is no link

    def of_sources(self, sources: slice) -> "Estimates":
        """Only the links out of these cells."""
        return Estimates(*(each[..., sources] for each in vars(self).values()))


class Evidence:
    """What a form has measured of each pair in ``activity``. Each form has a subclass."""

    activity: Activity
    first_strengths: Floats  # a guess at the median excitatory and inhibitory link
    min_strengths: Floats  # the floor on those, which keeps the links from shrinking onto the null
    withheld: Bools | None = None  # cells × cells: pairs that may never be called links
    direct: Bools | None = None  # cells × cells: effects too sharp to have passed two synapses
    tolerance = 0.01  # EM ends once link probabilities change by less in a round, summed per link
    mixed_share = 0.0  # of `TypePrior`
    min_log_ratio = -np.inf  # pairs with less evidence do not teach the priors

    def estimates(self, sources: slice, mixture: "Mixture") -> Estimates:
        """The likelihood of the links out of these cells."""
        raise NotImplementedError

    def efficacies(self, couplings: Floats) -> Floats:
        """Targets × sources: the chance that a source fires its target, for couplings from 0 up."""
        raise NotImplementedError

    def shared_neighbours(self) -> Floats | None:
        """The measure of that name which `LinkPrior` takes, if this form has one."""
        return None

    def before_e_step(self, mixture: "Mixture") -> None:
        """Take from the posterior so far whatever `estimates` needs."""

    def learn_null(self, absent: Floats) -> None:
        """The M-step of the null, from each pair's probability of having no link."""


class Mixture:
    """The priors, and the posterior of every link and type. Matrices are targets × sources.

    The priors start as those of ``start``, if that is given. They stay so unless ``learns``.
    """

    def __init__(
        self,
        evidence: Evidence,
        settings: InferenceSettings,
        start: "Mixture | None" = None,
        learns: bool = True,
    ) -> None:
        self.evidence, self.settings, self.learns = evidence, settings, learns
        activity = evidence.activity
        links = LinkPrior(activity, settings, evidence.shared_neighbours())
        if start is None:
            self.types: TypePrior = TypePrior(
                settings, activity.given_types, OUT_DEGREES, evidence.mixed_share
            )
            first = np.maximum(evidence.first_strengths, evidence.min_strengths)
            self.strengths: StrengthPrior = StrengthPrior(first, settings)
        else:
            self.types, self.strengths = copy.copy(start.types), copy.copy(start.strengths)
            self.types.given_types = activity.given_types
            stretch = links.mean_distance / (start.links.mean_distance or 1.0)
            links.values = start.links.values * [1, stretch, 1]
        # That of a large field holds several matrices, which only learning needs.
        self.links: LinkPrior = links if learns or start is None else start.links
        self.unseen: UnseenCells = UnseenCells() if start is None else start.unseen
        self._set_chances(links)
        count, share = len(self.chances), self.types.share
        self.link_score, self.couplings, self.excitatory, self._teaching, self._unseen_ratios = (
            np.zeros((5, count, count), np.float32)
        )
        # 2 signs × targets × sources: the odds of each link, from all but its own pair.
        self.odds = np.array([share, 1 - share], np.float32)[:, None, None] * self.chances
        self.classes, self.type_evidence = np.zeros((2, len(OUT_DEGREES), count)), np.zeros(count)
        self._max_rounds = settings.max_iterations
        if start is not None:
            self._max_rounds = min(self._max_rounds, _WARM_ROUNDS if learns else _FIXED_ROUNDS)
        self.converged: bool = True if start is None else start.converged

    @property
    def slab(self) -> Slab:
        return Slab.of(self.strengths, self.unseen)

    @property
    def hyperparameters(self) -> dict[str, float]:
        learnt = self.links.described() | self.types.described() | self.strengths.described()
        share = self.unseen.share(self._link_rate)
        return learnt | {"unseen_share": share, "unseen_size": self.unseen.size}

    def fit(self, progress: Progress) -> "Mixture":
        """Run EM until the link probabilities settle."""
        rounds = self._max_rounds
        tolerance = self.evidence.tolerance * max(1.0, len(self.chances) / _MANY_CELLS)
        before: Floats | float = 0.0
        for done in range(rounds):
            moments = self._e_step(portion(progress, 1 - 0.8**done, 1 - 0.8 ** (done + 1)))
            linked = expit(self.link_score)
            change = np.abs(linked - before)
            settled = change.sum() < tolerance * (linked.sum() + 1) or change.max() < tolerance / 2
            if self.learns:
                self.converged = bool(settled)
            if settled or done == rounds - 1:
                break
            before = linked
            self.evidence.learn_null(1 - linked)
            if self.learns:
                self._m_step(moments, linked, 1.0 if done < 2 else _OVER_RELAXATION)
        return self

    def _set_chances(self, links: LinkPrior) -> None:
        self.chances = links.chances().astype(np.float32)
        self._link_rate = float(self.chances[links.pairs].mean())

    def _m_step(self, moments: Floats, linked: Floats, stretch: float) -> None:
        pairs, size = self.links.pairs, self.evidence.activity.unseen_size
        if size is None:
            couplings = np.maximum(self.couplings, 0.0, dtype=float)
            size = unseen_size(self.evidence.efficacies(couplings)[pairs])
        self.unseen = replace(self.unseen, size=size).refitted(
            self._unseen_ratios[pairs], 1 - linked[pairs], self._link_rate
        )
        self.strengths.update(moments, self.evidence.min_strengths)
        self.links.update(self._teaching, stretch)
        self.types.update(self.classes)
        self._set_chances(self.links)

    def _e_step(self, progress: Progress) -> Floats:
        """Renew the posterior; gives the moments that `StrengthPrior.update` takes."""
        self.evidence.before_e_step(self)
        count, slab = len(self.chances), self.slab
        step = max(1, _PAIRS_PER_TASK // count)  # so that the work stays in the cache
        moments = parallel_map(
            lambda start: self._update(slice(start, start + step), slab),
            range(0, count, step),
            progress,
            "Inferring links and types",
        )
        return np.sum(moments, axis=0) * self.strengths.variances ** (np.arange(3)[:, None] / 2)

    def _update(self, sources: slice, slab: Slab) -> Floats:
        part = np.s_[:, sources]
        found = integrated(self.evidence.estimates(sources, self), slab)
        (log_ratios, means, first, second), unseen = found[:, :2], found[0, 2]
        if self.evidence.direct is not None:
            unseen[self.evidence.direct[part]] = -np.inf
        self._unseen_ratios[part], share = unseen, self.unseen.share(self._link_rate)
        log_ratios -= np.logaddexp(np.log1p(-share), np.log(share) + unseen)
        posterior = self.types.posterior(
            log_ratios, self.chances[part].astype(float), sources.start
        )
        links = posterior.links
        self.link_score[part], self.excitatory[part] = posterior.link_score, links[0]
        self.couplings[part] = (links * means).sum(axis=0)
        cavity = np.exp(np.minimum(posterior.log_links - posterior.log_absent - log_ratios, 20))
        # Damped, since both links of a pair are updated at once.
        self.odds[:, :, sources] = (self.odds[:, :, sources] + cavity) / 2
        self.classes[:, :, sources] = posterior.classes
        self.type_evidence[sources] = posterior.type_evidence
        links *= log_ratios > self.evidence.min_log_ratio
        self._teaching[part] = np.minimum(links.sum(axis=0), 1)
        return np.array([(links * term).sum(axis=(1, 2)) for term in (1, first, second)])


def integrated(estimates: Estimates, slab: Slab) -> Floats:
    """4 × kinds × targets × sources: what integrating each coupling over the slab gives.

    The four are the ln likelihood ratio against no link, and the posterior means of the coupling,
    of its logarithm in SDs from the prior's mean, and of the square of that.
    """
    out = np.empty((4, len(slab.means), *estimates.values.shape[1:]))
    values, variances, log_weights = (
        np.ascontiguousarray(each, float)
        for each in (estimates.values, estimates.variances, estimates.log_weights)
    )
    _integrate(values, variances, log_weights, slab.means, slab.variances, out)
    return out


@kernel
def _integrate(
    values: Floats,
    variances: Floats,
    log_weights: Floats,
    node_means: Floats,
    node_variances: Floats,
    out: Floats,
) -> None:
    for target, source, kind in np.ndindex(out.shape[2], out.shape[3], len(node_means)):
        # Sums are kept relative to the largest exponent so far, so that none overflows.
        largest, total, mean, first, second = -np.inf, 0.0, 0.0, 0.0, 0.0
        for case in range(len(values)):
            value, noise = values[case, target, source], variances[case, target, source]
            null = value**2 / (2 * noise) + log_weights[case, target, source]
            if null < largest - 6:  # even a perfect fit would add next to nothing
                continue
            for node in range(len(_NODES)):
                centre, width = node_means[kind, node], node_variances[kind, node]
                precision = 1 / (noise + width)
                exponent = null - (value - centre) ** 2 * precision / 2
                if exponent < largest - 9:
                    continue
                weight = NODE_SHARES[node] * np.sqrt(noise * precision)
                if exponent > largest:
                    fade, largest = np.exp(largest - exponent), exponent
                    total, mean = total * fade, mean * fade
                    first, second = first * fade, second * fade
                else:
                    weight *= np.exp(exponent - largest)
                total += weight
                mean += weight * (centre * noise + value * width) * precision
                first += weight * _NODES[node]
                second += weight * (_NODES[node] ** 2 + _NODE_WIDTH**2)
        out[0, kind, target, source] = largest + np.log(total)
        out[1, kind, target, source] = mean / total
        out[2, kind, target, source] = first / total
        out[3, kind, target, source] = second / total
