"""Evidence for couplings when frames are slower than synapses.

Cause and effect then often share a frame, and the model is taken in its linear form. With x the
coupling of a link and x' that of the reverse link, a pair's `CoFiring` statistics are

    together = x + x' + noise,        lead = lead_ratio · (x − x') + noise.

Unlinked cells with common partners also fire together, because noisy events cannot regress those
partners out in full. So the null's centre and width grow with the pair's common partners.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import lsq_linear
from scipy.special import expit, logit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.inference.methods.gml_laplace.mixture import Readings, Slab
from napari_gml.inference.methods.gml_laplace.same_frame.cofiring import CoFiring
from napari_gml.inference.priors import Posterior, log_sum

_OWN_VARIANCE = 0.4  # near Cressie and Read's 1/3, which makes the z of a small count normal
_PAIRS_TO_TRUST = 100  # with fewer, a learnt null would be the links themselves
# Common partners explain about 1 to 2 times their own co-firing in simulated cultures. Without
# these limits on the null's centre and variance, it swallows the links of a dense network.
_MOST_INDIRECT, _MOST_INDIRECT_VARIANCE = 3.0, 0.04
_LEAST_KINSHIP = 0.2  # of the mean, so that a pair with no common partner can still be linked
_MOST_GAIN = 1.5
_SYNAPTIC_LEAD_S = 0.004  # the least by which a cause precedes its effect
_ONE_WAY_SHARE = 0.7  # of linked pairs, in cortex and in cultures
_INHIBITORY_START = 0.3  # inhibition can only remove events that were rare anyway
_CLEAR_LEAD = 1.645  # one-sided 5%
_LONE_LEAD = 3.0  # where the links as a whole show no order in time
# An inhibitory cell's inputs pass for excitatory outputs. In simulated cultures this shifts all
# cells' type evidence by this share of its median, up to this many nats.
_TYPE_BIAS, _MOST_TYPE_BIAS = 0.7, 3.0


class SameFrameEvidence:
    converged = True

    def __init__(self, measured: CoFiring) -> None:
        self.measured = measured
        self.pairs = ~np.eye(len(measured.together), dtype=bool)
        self.trust = self.pairs.sum() / (self.pairs.sum() + _PAIRS_TO_TRUST)
        self.noise = self._steadied(measured.together_variance)
        self.lead_noise = self._steadied(measured.lead_variance)
        self.offset = self.trust * _mode(measured.together[self.pairs])
        clear = np.maximum(measured.together - self.offset - np.sqrt(self.noise), 0) * self.pairs
        self.partners = clear @ clear
        lengths = np.sqrt(np.diag(self.partners)) + 1e-30
        overlap = self.partners / np.outer(lengths, lengths) * self.pairs
        relative = overlap / (overlap[self.pairs].mean() + 1e-30)
        self.shared_neighbours = (relative + _LEAST_KINSHIP) / (1 + _LEAST_KINSHIP)
        # A link weighs more in a target that fires more, as a coupling in the Ising model does.
        ratios = measured.spreads[:, None] / measured.spreads
        self.gain = np.clip(ratios, 1 / _MOST_GAIN, _MOST_GAIN)
        self.least_lead_ratio = _SYNAPTIC_LEAD_S / (measured.blur_s or 0.04)
        self.lead_ratio = self.least_lead_ratio
        self.centre = np.full(self.pairs.shape, self.offset)
        self.variance, self.lead_variance = self.noise, self.lead_noise
        for _ in range(3):
            self.learn_null(1.0 * (self.excess < 2.5 * np.sqrt(self.variance)) * self.pairs)
        self.strong = np.quantile(self.excess[self.pairs], 0.95) * np.array([1, _INHIBITORY_START])

    @property
    def excess(self) -> Floats:
        return self.measured.together - self.centre

    @property
    def resolution(self) -> float:
        return float(np.sqrt(np.median(self.variance[self.pairs])))

    def learn_null(self, absent: Floats) -> None:
        unlinked = absent * absent.T + 1e-9
        (self.offset, _), centre = self._regressed(
            self.measured.together,
            [np.ones(self.pairs.shape), self.partners],
            unlinked / self.variance,
            ([-1, 0], [1, _MOST_INDIRECT]),
        )
        self.centre = self.trust * centre
        _, indirect = self._regressed(
            self.excess**2 - self.noise,
            [self.partners],
            unlinked / self.variance**2,
            (0, _MOST_INDIRECT_VARIANCE),
        )
        self.variance = self.noise + self.trust * indirect
        self._learn_lead(unlinked / self.lead_variance**2)

    def _learn_lead(self, weights: Floats) -> None:
        lead, own_noise = self.measured.lead, self.measured.lead_variance
        terms = [np.full(lead.shape, self.lead_noise.mean()), self.partners]
        _, variance = self._regressed(lead**2, [*terms, own_noise], weights, ([0.02, 0, 0], np.inf))
        self.lead_variance = self.trust * variance + (1 - self.trust) * self.lead_noise
        # Linked pairs lead by more than their noise, and than the order within bursts, explains.
        _, unlinked = self._regressed(lead**2 - own_noise, terms, weights, (0, np.inf))
        linked = self.pairs * (self.excess > 2 * np.sqrt(self.variance)) / self.lead_variance
        surplus = np.sum(linked * (lead**2 - own_noise - self.trust * unlinked))
        self.timed = bool(surplus > 3 * np.sqrt(2 * np.count_nonzero(linked)))  # 3 SD of chance
        square = surplus / (_ONE_WAY_SHARE * np.sum(linked * self.excess**2) + 1e-300)
        self.lead_ratio = float(np.sqrt(np.clip(square, self.least_lead_ratio**2, 1)))

    def readings(self, targets: slice, slab: Slab, prior_odds: Floats) -> Readings:
        """Each link's estimate, for each state that its reverse link may be in."""
        inhibitory = slab.shares[1] @ slab.means[1]
        spread = slab.shares[1] @ (slab.variances[1] + slab.means[1] ** 2) - inhibitory**2
        means = np.array([0, *slab.means[0], inhibitory])[:, None, None]
        widths = np.array([0, *slab.variances[0], spread])[:, None, None]
        excited, inhibited = np.log(prior_odds[:, :, targets].transpose(0, 2, 1) + 1e-300)
        logs = np.array([0 * excited, *(excited + np.log(s) for s in slab.shares[0]), inhibited])
        gain = self.gain[targets]  # the reverse link's is its inverse
        estimates, variances, fit = self._given(targets, means / gain, widths / gain**2)
        logs += fit
        logs -= log_sum(logs, 0)
        return Readings(estimates / gain, variances / gain**2, logs)

    def _given(self, targets: slice, mean: Floats, width: Floats) -> tuple[Floats, Floats, Floats]:
        """With a Gaussian reverse link: x's estimate, its variance, and ln p(data | x = 0)."""
        ratio = self.lead_ratio
        together = self.measured.together[targets] - self.centre[targets] - mean
        lead = self.measured.lead[targets] + ratio * mean
        # The covariance of those two, with the reverse link's uncertainty in it.
        first, cross = self.variance[targets] + width, -ratio * width
        second = self.lead_variance[targets] + ratio**2 * width
        determinant = first * second - cross**2
        by_together, by_lead = second - ratio * cross, ratio * first - cross
        information = by_together + ratio * by_lead
        estimate = (by_together * together + by_lead * lead) / information
        misfit = (
            second * together**2 - 2 * cross * together * lead + first * lead**2
        ) / determinant
        return estimate, determinant / information, -(misfit + np.log(determinant)) / 2

    def estimates(self) -> tuple[Floats, Floats]:
        """Each coupling as if there were no reverse link, and its standard error."""
        ratio = self.least_lead_ratio  # the same in recordings that are compared
        values = self.measured.together - self.trust * self.offset + ratio * self.measured.lead
        errors = np.sqrt(self.noise + ratio**2 * self.lead_noise)
        return values * self.pairs / (1 + ratio**2), errors * self.pairs / (1 + ratio**2)

    def couplings(self, posterior_means: Floats) -> Floats:
        return posterior_means * self.gain

    def directed(self, signs: Floats) -> Bools:
        """Only timing settles a direction, whatever the priors suggest."""
        least = _CLEAR_LEAD if self.timed else _LONE_LEAD
        return signs * self.measured.lead > least * np.sqrt(self.lead_variance)

    def types(self, posterior: Posterior, share: float) -> tuple[Floats, Floats]:
        """Each cell's chance of being excitatory, and the evidence on which to call it.

        ``share`` is the prior, since these data cannot teach it. A type is called only if
        the cell fires before its partners, or after: shared light, too, makes cells co-fire.
        """
        evidence = posterior.type_evidence
        bias = np.clip(_TYPE_BIAS * np.median(evidence), 0, _MOST_TYPE_BIAS)
        linked = posterior.links[0] + posterior.links[0].T
        weights = linked / self.lead_variance
        lead = (weights * self.measured.lead).sum(axis=0)
        least = 0 if self.timed else _LONE_LEAD * np.sqrt((weights * linked).sum(axis=0))
        excitatory = np.maximum(evidence - bias, 0) * (lead > least)
        inhibitory = np.minimum(evidence, 0) * (lead < -least)
        supported = excitatory + inhibitory
        return expit(logit(share) + evidence - bias), supported

    def _steadied(self, variances: Floats) -> Floats:
        usual = variances[self.pairs].mean()
        return _OWN_VARIANCE * variances + (1 - _OWN_VARIANCE) * usual + 1e-12

    def _regressed(
        self,
        values: Floats,
        terms: Sequence[Floats],
        weights: Floats,
        bounds: tuple[ArrayLike, ArrayLike],
    ) -> tuple[Floats, Floats]:
        """Bounded weighted least squares over the pairs: the coefficients, and the fit."""
        columns = np.reshape(terms, (len(terms), -1))
        weighted = columns * (weights * self.pairs).ravel()
        gram = weighted @ columns.T
        scale = np.sqrt(np.diag(gram)) + 1e-150
        root = np.linalg.cholesky(gram / np.outer(scale, scale) + 1e-9 * np.eye(len(terms)))
        target = np.linalg.solve(root, weighted @ values.ravel() / scale)
        limits = (scale * np.asarray(bounds[0]), scale * np.asarray(bounds[1]))
        coefficients = lsq_linear(root.T, target, limits, method="bvls").x / scale
        return coefficients, (coefficients @ columns).reshape(values.shape)


def _mode(values: Floats) -> float:
    """The middle of the shortest half, which many links do not move."""
    ranked, half = np.sort(values), len(values) // 2
    start = int(np.argmin(ranked[half:] - ranked[: len(ranked) - half]))
    return float(ranked[start] + ranked[start + half]) / 2
