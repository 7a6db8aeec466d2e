"""GML's EM for pairs whose cause and effect may share a frame.

With x the coupling of a link and x' that of the reverse link, a pair's statistics are

    together = x + x' + noise,        lead = lead_ratio · (x − x') + noise.

So both directions are weighed at once, and each coupling is integrated over its prior.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.methods.gml_laplace.same_frame.null import LEAD_PER_STEP, Null, Pairs
from napari_gml.inference.priors import (
    NODE_WIDTH,
    OUT_DEGREES,
    LinkPrior,
    Posterior,
    StrengthPrior,
    TypePrior,
)
from napari_gml.model.activity import Activity
from napari_gml.settings import InferenceSettings

_MIN_STRENGTHS = np.array([2.0, 1.0])  # median excitatory and inhibitory link, in null SDs
_INHIBITORY_START = 0.3  # inhibition can only remove events that were rare anyway
_MAX_GAIN = 1.5
_TOLERANCE = 5e-3  # change of link probabilities in a round: summed per link, or at most
_MAX_LEARNING_CELLS = 600  # their pairs teach the dozen hyperparameters as well as all would
_FIXED_ROUNDS = 4
_NEGLIGIBLE = 0.02  # the posterior odds of a reverse link, at most, below which it is left out
_PAIRS_PER_TASK = 16_000
# A coupling is 0, or one of these Gaussians, which add up to each sign's log-normal.
# Nodes are in SDs of ln |J|.
_NODE_SIGNS = np.array([0, 0, 0, 0, 1, 1])
_NODES = np.array([-1.65, -0.55, 0.55, 1.65, -1, 1]) * np.sqrt(1 - NODE_WIDTH**2)
_NODE_SHARES = np.array([0.145, 0.355, 0.355, 0.145, 0.5, 0.5])


@dataclass(frozen=True, eq=False)
class Priors:
    links: LinkPrior
    types: TypePrior
    strengths: StrengthPrior

    def described(self) -> dict[str, float]:
        return self.links.described() | self.types.described() | self.strengths.described()


class Beliefs:
    """The posterior of every link and type, which each E-step renews."""

    def __init__(self, pairs: Pairs, null: Null, priors: Priors) -> None:
        self.pairs, self.null, self.priors = pairs, null, priors
        count, share = len(pairs), priors.types.share
        self.chances = priors.links.chances().astype(np.float32)
        # Each link's odds from all but its own pair; 2 signs × targets × sources.
        self.odds = np.array([share, 1 - share], np.float32)[:, None, None] * self.chances
        self.link_score, self.couplings, self.excitatory = np.zeros((3, count, count), np.float32)
        self.classes, self.type_evidence = np.zeros((2, len(OUT_DEGREES), count)), np.zeros(count)
        self.moments = np.zeros((3, 2))  # for `StrengthPrior.update`
        self.converged = True

    def e_step(self, progress: Progress) -> None:
        count, strengths = len(self.pairs), self.priors.strengths
        deviations = np.sqrt(strengths.variances)[_NODE_SIGNS]
        means = (1 - 2 * _NODE_SIGNS) * np.exp(strengths.means[_NODE_SIGNS] + deviations * _NODES)
        nodes = np.append(0, means), np.append(0, (NODE_WIDTH * deviations * means) ** 2)
        reverse, inflation = self.odds.copy(), self._lead_inflation()
        step = max(1, _PAIRS_PER_TASK // count)
        moments = parallel_map(
            lambda start: self._update(slice(start, start + step), nodes, reverse, inflation),
            range(0, count, step),
            progress,
            "Inferring links and types",
        )
        self.moments = np.sum(moments, axis=0) * strengths.variances ** (np.arange(3)[:, None] / 2)

    def _lead_inflation(self) -> Floats:
        """Per cell, the design effect of an error in its rise time, which all its pairs share."""
        slopes = LEAD_PER_STEP * (self.couplings + self.couplings.T)
        information = (slopes**2 / self.null.lead_variance(self.pairs)).sum(axis=0)
        return information * self.pairs.onset_variances

    def _update(
        self, sources: slice, nodes: tuple[Floats, Floats], reverse: Floats, inflation: Floats
    ) -> Floats:
        pairs, null, part = self.pairs, self.null, np.s_[:, sources]
        # A link weighs more in a target that fires more, as a coupling in the Ising model does.
        ratios = pairs.measured.spreads[:, None] / pairs.measured.spreads[sources]
        gain = np.clip(ratios, 1 / _MAX_GAIN, _MAX_GAIN)
        data = np.array(
            [
                null.excess(pairs, part),
                null.variance(pairs, part),
                pairs.measured.lead[part],
                null.lead_variance(pairs, part) * (1 + inflation[:, None] + inflation[sources]),
                gain,
                *reverse[:, sources].transpose(0, 2, 1),
            ]
        )
        log_ratios, means, first, second = integrate(data, null.lead_ratio, *nodes)
        posterior = self.priors.types.posterior(
            log_ratios, self.chances[part].astype(float), sources.start
        )
        links = posterior.links
        self.link_score[part], self.excitatory[part] = posterior.link_score, links[0]
        self.couplings[part] = (links * means).sum(axis=0) * gain
        cavity = np.exp(np.minimum(posterior.log_links - posterior.log_absent - log_ratios, 20))
        # Damped, since both links of a pair are updated at once.
        self.odds[:, :, sources] = (self.odds[:, :, sources] + cavity) / 2
        self.classes[:, :, sources] = posterior.classes
        self.type_evidence[sources] = posterior.type_evidence
        return np.array([(links * term).sum(axis=(1, 2)) for term in (1, first, second)])

    def m_step(self, linked: Floats) -> None:
        self.null = self.null.refitted(self.pairs, 1 - linked)
        self.priors.strengths.update(
            self.moments, _MIN_STRENGTHS * self.null.resolution(self.pairs)
        )
        self.priors.links.update(linked)
        unused = np.zeros(0)
        self.priors.types.update(Posterior(unused, unused, self.classes, self.type_evidence))
        self.chances = self.priors.links.chances().astype(np.float32)


def fit_beliefs(
    pairs: Pairs,
    step_s: float | None,
    activity: Activity,
    settings: InferenceSettings,
    progress: Progress,
) -> Beliefs:
    """Learn the null and the priors, and infer every link and type under them."""
    cells = even_sample(pairs, _MAX_LEARNING_CELLS)
    few, sample = pairs.among(cells), activity.of_cells(cells)
    null = Null.first(few, step_s)
    strong = np.quantile(null.excess(few), 0.95) * np.array([1, _INHIBITORY_START])
    priors = Priors(
        LinkPrior(sample, settings, pairs.shared_neighbours()[np.ix_(cells, cells)]),
        TypePrior(settings, sample.given_types, OUT_DEGREES),
        StrengthPrior(np.maximum(strong, _MIN_STRENGTHS * null.resolution(few)), settings),
    )
    beliefs, before, whole = Beliefs(few, null, priors), 0.0, len(few) == len(pairs)
    learning = progress if whole else portion(progress, 0.0, 0.4)
    for done in range(settings.max_iterations):
        beliefs.e_step(portion(learning, 1 - 0.9**done, 1 - 0.9 ** (done + 1)))
        linked = expit(beliefs.link_score.astype(float))
        change = np.abs(linked - before)
        beliefs.converged = bool(
            change.sum() < _TOLERANCE * (linked.sum() + 1) or change.max() < _TOLERANCE
        )
        if beliefs.converged:
            break
        before = linked
        beliefs.m_step(linked)
    if whole:
        return beliefs
    everyone = beliefs_under(
        priors, pairs, beliefs.null, activity, settings, portion(progress, 0.4, 1.0)
    )
    everyone.converged = beliefs.converged
    return everyone


def beliefs_under(
    priors: Priors,
    pairs: Pairs,
    null: Null,
    activity: Activity,
    settings: InferenceSettings,
    progress: Progress,
) -> Beliefs:
    """Infer links and types under priors that were learnt elsewhere."""
    links, types = LinkPrior(activity, settings, pairs.shared_neighbours()), copy.copy(priors.types)
    stretch = links.mean_distance / (priors.links.mean_distance or 1.0)
    links.values, types.given_types = priors.links.values * [1, stretch, 1], activity.given_types
    beliefs = Beliefs(pairs, null, Priors(links, types, priors.strengths))
    beliefs.priors = Priors(priors.links, types, priors.strengths)  # frees the large one
    del links
    for done in range(_FIXED_ROUNDS):
        beliefs.e_step(portion(progress, done / _FIXED_ROUNDS, (done + 1) / _FIXED_ROUNDS))
    return beliefs


def null_of(pairs: Pairs, step_s: float | None) -> Null:
    return Null.first(pairs.among(even_sample(pairs, _MAX_LEARNING_CELLS)), step_s)


def even_sample(pairs: Pairs, most: int) -> Ints:
    """Cells of every level of activity, whatever their order."""
    count = min(len(pairs), most)
    return np.sort(np.argsort(pairs.measured.spreads)[np.arange(count) * len(pairs) // count])


@kernel
def integrate(data: Floats, ratio: float, means: Floats, widths: Floats) -> Floats:
    """ln likelihood ratio of each link, and the posterior means of x, its node and that squared.

    ``data`` stacks, each as targets × sources: together and its variance, lead and its variance,
    the gain on x (that on x' is its inverse), and the odds of an excitatory and of an inhibitory
    reverse link. ``means`` and ``widths`` are those of no link and of each node.
    The result is 4 × 2 signs × targets × sources.
    """
    count = len(means)
    out = np.zeros((4, 2, data.shape[1], data.shape[2]))
    logs, heights, pulls = (
        np.empty((count, count)),
        np.empty((count, count)),
        np.empty((count, count)),
    )
    shares = np.ones(count)
    for target, source in np.ndindex(data.shape[1], data.shape[2]):
        together, variance = data[0, target, source], data[1, target, source]
        lead, lead_variance = data[2, target, source], data[3, target, source]
        gain = data[4, target, source]
        for node in range(1, count):
            shares[node] = _NODE_SHARES[node - 1] * data[5 + _NODE_SIGNS[node - 1], target, source]
        # No reverse link can explain the pair better than perfectly, so most are ruled out at once.
        best_fit = (together**2 / variance + lead**2 / lead_variance) / 2
        odds = data[5, target, source] + data[6, target, source]
        backs = 1 if odds * np.exp(min(best_fit, 50)) < _NEGLIGIBLE else count
        largest = -np.inf
        for own in range(count):
            mean, width = means[own] * gain, widths[own] * gain**2
            for back in range(backs):
                back_mean, back_width = means[back] / gain, widths[back] / gain**2
                first, cross = variance + width + back_width, ratio * (width - back_width)
                second = lead_variance + ratio**2 * (width + back_width)
                inverse = 1 / (first * second - cross**2)
                miss, lead_miss = together - mean - back_mean, lead - ratio * (mean - back_mean)
                pull = (second * miss - cross * lead_miss) * inverse
                lead_pull = (first * lead_miss - cross * miss) * inverse
                logs[own, back] = -(pull * miss + lead_pull * lead_miss) / 2
                heights[own, back], pulls[own, back] = inverse, pull + ratio * lead_pull
                largest = max(largest, logs[own, back])
        absent = 0.0
        for own in range(count):
            total = pulled = 0.0
            for back in range(backs):
                exponent = logs[own, back] - largest
                if exponent > -12 or own == 0 or back == 0:
                    weight = (
                        shares[back] * np.sqrt(heights[own, back]) * np.exp(max(exponent, -600))
                    )
                    total += weight
                    pulled += weight * pulls[own, back]
            if own == 0:
                absent = total
                continue
            sign, share, node = _NODE_SIGNS[own - 1], _NODE_SHARES[own - 1], _NODES[own - 1]
            out[0, sign, target, source] += share * total
            out[1, sign, target, source] += share * (
                total * means[own] + pulled * widths[own] * gain
            )
            out[2, sign, target, source] += share * total * node
            out[3, sign, target, source] += share * total * (node**2 + NODE_WIDTH**2)
        for sign in range(2):
            total = out[0, sign, target, source]
            out[0, sign, target, source] = np.log(total / absent)
            for moment in range(1, 4):
                out[moment, sign, target, source] /= total
    return out
