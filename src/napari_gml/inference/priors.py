"""The model's priors on links, cell types and strengths, and the posterior that they give.

`gml` and the forms of `gml-laplace` share these. Each passes in its own likelihood ratios.
In every stack of two, index 0 is excitatory and index 1 inhibitory.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_expit, logit

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.model.activity import Activity
from napari_gml.settings import InferenceSettings

SIGNS = np.array([1.0, -1.0])
USUAL_EXCITATORY_SHARE = 0.8  # of cortical neurons
# A cell has the usual chance of outputs, or next to none. Without that second kind, a cell
# whose targets are out of view would pass for inhibitory, since inhibition is the harder to see.
OUT_DEGREES = (0.1, 1.0)
_MAX_LINK_PRIOR = 0.9  # no prior may call a link by itself for certain
_USUAL_LINK_RATE = 0.05
_LOG_ZERO = -700.0  # finite, so that differences of logarithms stay defined
# Weak priors that matter only when there are too few cells to learn from.
_SHARE_PSEUDO_CELLS = 10.0
_STRENGTH_PSEUDO_LINKS = 2.0
_LINK_PRIOR_PRECISION = 0.5


class LinkPrior:
    """The chance of a link, rate · θ^(modules crossed) · exp(−distance / decay length).

    Given ``shared_neighbours``, a positive measure for each pair, the chance is also
    multiplied by a learnt power of it: neurons with common partners are more often linked.
    """

    _LIMITS = np.array([[-np.inf, 0.0, 0.0], [0.0, np.inf, 2.0]])  # of ln rate, decay and power
    _USUAL = np.array([np.log(_USUAL_LINK_RATE), 0.0, 0.0])

    def __init__(
        self,
        activity: Activity,
        settings: InferenceSettings,
        shared_neighbours: Floats | None = None,
    ) -> None:
        count = activity.raster.shape[1]
        self.pairs = ~np.eye(count, dtype=bool)
        self.module_term = np.ones((count, count))
        if activity.modules is not None:
            known = activity.modules >= 0
            crossed = np.abs(activity.modules[:, None] - activity.modules) * np.outer(known, known)
            self.module_term = settings.module_factor**crossed
        distances, self.mean_distance = _relative_distances(activity, count)
        one = np.ones((count, count))
        learns_power = shared_neighbours is not None
        neighbours = one if shared_neighbours is None else shared_neighbours
        self.terms = np.stack([one, -distances, np.log(neighbours)])
        learns_decay = settings.decay_length is None and self.mean_distance > 0
        self.learns = np.array([settings.link_rate is None, learns_decay, learns_power])
        decay = self.mean_distance / settings.decay_length if settings.decay_length else 0.0
        self.values = np.array([np.log(settings.link_rate or _USUAL_LINK_RATE), decay, 0.0])

    def chances(self) -> Floats:
        """Targets × sources."""
        chances = self.module_term * np.exp(np.tensordot(self.values, self.terms, 1))
        return np.clip(chances, 1e-12, _MAX_LINK_PRIOR)

    def update(self, link_probability: Floats, stretch: float = 1.0) -> None:
        """One Fisher-scoring step towards the expected links, lengthened by ``stretch``."""
        chances, terms = self.chances().ravel(), self.terms.reshape(3, -1)
        weights = self.pairs.ravel() / (1 - chances)
        gradient = terms @ (weights * (link_probability.ravel() - chances))
        gradient -= _LINK_PRIOR_PRECISION * (self.values - self._USUAL)
        information = (terms * (weights * chances)) @ terms.T + _LINK_PRIOR_PRECISION * np.eye(3)
        low, high = self._LIMITS
        free = self.learns & np.where(gradient > 0, self.values < high, self.values > low)
        step = stretch * np.linalg.solve(information[np.ix_(free, free)], gradient[free])
        self.values[free] += step / max(1.0, np.abs(step).max(initial=0))
        self.values = np.clip(self.values, low, high)

    def described(self) -> dict[str, float]:
        """Its parameters, under the names of the settings that fix them."""
        log_rate, decay, power = self.values.tolist()
        values = {"link_rate": float(np.exp(log_rate))}
        if decay > 0:
            values["decay_length"] = self.mean_distance / decay
        if power > 0:
            values["common_partner_power"] = power
        return values


def _relative_distances(activity: Activity, count: int) -> tuple[Floats, float]:
    """Distances in units of their mean, and that mean; an unknown distance counts as the mean."""
    if activity.positions_um is not None:
        distances = cdist(activity.positions_um, activity.positions_um)
        known = distances[np.isfinite(distances) & ~np.eye(count, dtype=bool)]
        if known.any():
            return np.nan_to_num(distances / known.mean(), nan=1.0), float(known.mean())
    return np.zeros((count, count)), 0.0


class StrengthPrior:
    """|J| of a link is log-normal, with a mean and variance of ln |J| for each type.

    The medians stay above ``min_medians``. Without that floor, and with no real links, the link
    component shrinks onto the null and then calls every pair.
    """

    _VARIANCE_LIMITS = (0.01, 0.36)
    _FIRST_VARIANCE = 0.15

    def __init__(self, medians: Floats, settings: InferenceSettings) -> None:
        fixed = [
            [settings.excitatory_log_mean, settings.inhibitory_log_mean],
            [settings.excitatory_log_variance, settings.inhibitory_log_variance],
        ]
        self.fixed_means, self.fixed_variances = np.array(fixed, float)  # NaN where learnt
        self.means = _unless(self.fixed_means, np.log(medians))
        self.first_means = self.means
        self.variances = _unless(self.fixed_variances, np.full(2, self._FIRST_VARIANCE))

    def update(self, moments: Floats, min_medians: Floats) -> None:
        """Take each type's expected count of links, and sums of ln |J| − mean and its square."""
        links, sums, squares = moments
        total = links + _STRENGTH_PSEUDO_LINKS
        means = (
            self.means + (sums + _STRENGTH_PSEUDO_LINKS * (self.first_means - self.means)) / total
        )
        means = _unless(self.fixed_means, np.maximum(means, np.log(min_medians)))
        shift = means - self.means
        scatter = squares - 2 * shift * sums + links * shift**2
        variances = (scatter + _STRENGTH_PSEUDO_LINKS * self._FIRST_VARIANCE) / total
        self.means = means
        self.variances = _unless(self.fixed_variances, np.clip(variances, *self._VARIANCE_LIMITS))

    def described(self) -> dict[str, float]:
        """Its parameters, under the names of the settings that fix them."""
        return {
            f"{kind}_log_{name}": float(values[index])
            for index, kind in enumerate(("excitatory", "inhibitory"))
            for name, values in (("mean", self.means), ("variance", self.variances))
        }


def _unless(fixed: Floats, learnt: Floats) -> Floats:
    return np.where(np.isnan(fixed), learnt, fixed)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior of each link and of each cell's type."""

    log_links: Floats  # 2 × targets × sources: ln P(a link of this sign)
    log_absent: Floats  # targets × sources: ln P(no link)
    classes: Floats  # 2 × out-degree classes × cells: P(this type and class)
    type_evidence: Floats  # per cell: ln Bayes factor of excitatory over inhibitory

    @property
    def links(self) -> Floats:
        return np.exp(self.log_links)

    @property
    def link_score(self) -> Floats:
        return np.logaddexp(*self.log_links) - self.log_absent

    @property
    def p_excitatory(self) -> Floats:
        return np.clip(self.classes[0].sum(axis=0), 0, 1)


class TypePrior:
    """A cell is excitatory with the chance γ, and all its links have its sign.

    ``given_types`` (+1, −1, or 0 for unknown) fixes the signs of cells that are known beforehand.
    With several ``out_degrees``, each cell also has one of these factors on its chance of outputs.
    A ``mixed_share`` of sorted units merge cells of both types, and have links of both signs.
    """

    def __init__(
        self,
        settings: InferenceSettings,
        given_types: Ints | None = None,
        out_degrees: tuple[float, ...] = (1.0,),
        mixed_share: float = 0.0,
    ) -> None:
        self.given_types, self.mixed_share = given_types, mixed_share
        self.learns = settings.excitatory_share is None
        self.share = settings.excitatory_share or USUAL_EXCITATORY_SHARE
        self.out_degrees = np.array(out_degrees)
        self.degree_shares = np.full(len(out_degrees), 1 / len(out_degrees))

    def posterior(self, log_ratios: Floats, chances: Floats, first_source: int = 0) -> Posterior:
        """Combine the priors with ln p(data | link of each sign) / p(data | no link).

        The columns may be a part of the sources, from ``first_source`` on.
        """
        chances = np.minimum(self.out_degrees[:, None, None] * chances, _MAX_LINK_PRIOR)
        log_chance, log_none = np.log(chances), np.log1p(-chances)
        columns = np.arange(log_ratios.shape[2])
        sources = first_source + columns
        log_chance[:, sources, columns], log_none[:, sources, columns] = _LOG_ZERO, 0.0
        totals = np.logaddexp(log_none, log_chance + log_ratios[:, None])
        evidence = totals.sum(axis=2) + np.log(self.degree_shares)[:, None]
        classes = evidence + np.log([self.share, 1 - self.share])[:, None, None]
        if self.given_types is not None:
            # The wrong sign must lose by more than any evidence could make up.
            ruled_out = SIGNS[:, None, None] * self.given_types[sources] < 0
            classes = np.where(ruled_out, classes.min(axis=(0, 1)) + _LOG_ZERO, classes)
        marginal = log_sum(classes.reshape(-1, len(columns)), 0)
        classes -= marginal
        given = classes[:, :, None, :] - totals
        by_type = log_sum(evidence, 1)
        pure = Posterior(
            log_sum(given + log_chance, 1) + log_ratios,
            log_sum((given + log_none).reshape(-1, *log_ratios.shape[1:]), 0),
            np.exp(classes),
            by_type[0] - by_type[1],
        )
        if not self.mixed_share:
            return pure
        log_signed = log_chance[-1] + log_ratios - np.log(2)
        mixed_totals = np.logaddexp(log_none[-1], np.logaddexp(*log_signed))
        mixed = mixed_totals.sum(axis=0) + logit(self.mixed_share)
        if self.given_types is not None:
            mixed = np.where(self.given_types[sources] == 0, mixed, marginal + _LOG_ZERO)
        log_mixed, log_pure = log_expit(mixed - marginal), log_expit(marginal - mixed)
        prior = np.outer([self.share, 1 - self.share], self.degree_shares)[:, :, None]
        return Posterior(
            np.logaddexp(log_pure + pure.log_links, log_mixed + log_signed - mixed_totals),
            np.logaddexp(log_pure + pure.log_absent, log_mixed + log_none[-1] - mixed_totals),
            np.exp(log_pure) * pure.classes + np.exp(log_mixed) * prior,
            np.subtract(*np.logaddexp(by_type, mixed)),
        )

    def update(self, classes: Floats) -> None:
        """The M-step, from `Posterior.classes`."""
        counts = classes.sum(axis=2)
        self.degree_shares = (counts.sum(axis=0) + 1) / (counts.sum() + len(self.out_degrees))
        if self.learns:
            if self.given_types is not None:  # a marker picks one type, so these are no sample
                counts = classes[:, :, self.given_types == 0].sum(axis=2)
            usual = _SHARE_PSEUDO_CELLS * USUAL_EXCITATORY_SHARE
            self.share = float((counts[0].sum() + usual) / (counts.sum() + _SHARE_PSEUDO_CELLS))

    def described(self) -> dict[str, float]:
        """Its parameters, under the names of the settings that fix them."""
        return {"excitatory_share": self.share}


def log_sum(logs: Floats, axis: int) -> Floats:
    """ln Σ exp(``logs``) along an axis: scipy's logsumexp for finite values, but quicker."""
    largest = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - largest).sum(axis=axis)) + largest.squeeze(axis)
