"""`gml`, the published nested EM. The names in brackets are the equations of docs/method.md.

The outer E-step moves J and H to the peak of their posterior. The outer M-step is an EM of its
own, between the posteriors of links and types and the hyperparameters.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.calls import network_of
from napari_gml.inference.methods import PAPER, PRIOR_SETTINGS, Method
from napari_gml.inference.methods.mle import RIDGE, ridge_fit
from napari_gml.inference.priors import SIGNS, LinkPrior, Posterior, StrengthPrior, TypePrior
from napari_gml.inference.solver.design import Design, ising_parameters
from napari_gml.inference.solver.logistic import Penalty, regress
from napari_gml.inference.two_groups import MIN_PAIRS_FOR_NULL
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_FIRST_RIDGE = 1.0  # on 4 J: keeps pairs with no finite estimate from starting out as links
_MAX_INNER_ROUNDS = 50
PEAK_STEPS = 25
_TOLERANCE = 1e-3  # on each coupling
_SMALL_GAIN = 3e-4  # nats an input; a Newton step that gains less needs no second one
_TINY = 1e-6  # |J| is kept above this inside logarithms
_MAX_LOG_RATIO = 200.0  # keeps odds within the range of a float
_MIN_FIELD_VARIANCE = 0.01  # at a peak estimate, v_H would otherwise collapse to 0
_MEDIAN_CHI_SQUARED = 0.455
_HELD_AT_ZERO = 1e9


def fit_gml(activity: Activity, settings: InferenceSettings, progress: Progress) -> Network:
    model = NestedEM(activity, settings, portion(progress, 0.0, 0.1))
    converged = False
    for done in range(settings.max_iterations):
        model.m_step()
        share = portion(progress, 1 - 0.9 * 0.9**done, 1 - 0.9 * 0.9 ** (done + 1))
        converged = model.e_step(1, share)
        if converged:
            break
    model.m_step()
    posterior = model.posterior()
    # The links are now decided, so ε can return to the exact zero that it stood in for.
    absent = model.links.pairs & (posterior.link_score <= 0)
    model.e_step(PEAK_STEPS, portion(progress, 1.0, 1.0), absent)
    return model.network("gml", posterior, converged)


class NestedEM:
    """J and H at their peak, the hyperparameters ρ, and the posterior of links and types."""

    def __init__(self, activity: Activity, settings: InferenceSettings, progress: Progress) -> None:
        self.settings = settings
        self.design = Design.kinetic_ising(activity)
        plain = ridge_fit(self.design, progress, _FIRST_RIDGE)
        self._move_to(plain.weights)
        self.estimates, self.errors = self.couplings, np.sqrt(plain.variances[:, :-1]) / 4
        self.links = LinkPrior(activity, settings)
        self.types = TypePrior(settings, activity.given_types)
        pairs = self.links.pairs
        self.null_variance = settings.null_variance or _null_variance(
            self.estimates[pairs], self.errors[pairs]
        )
        self.min_medians = np.full(2, 2 * np.sqrt(self.null_variance))
        strong = np.quantile(np.abs(self.couplings[pairs]), 0.98)
        self.strengths = StrengthPrior(np.maximum(strong, self.min_medians), settings)
        self.field_mean, self.field_variance = 0.0, 1.0
        self.inner_e_step()

    def e_step(self, steps: int, progress: Progress, absent: Bools | None = None) -> bool:
        """Newton steps towards the peak of J and H [expected log posterior]."""
        for _ in range(steps):
            before = self.couplings
            weights = regress(
                self.design,
                self._penalty(absent),
                start=self.weights,
                errors=False,
                max_steps=2,
                tolerance=_SMALL_GAIN,
                progress=progress,
            ).weights
            if absent is not None:
                weights[:, :-1][absent] = 0
            self._move_to(weights)
            if np.abs(self.couplings - before).max() < _TOLERANCE:
                return True
        return False

    def m_step(self) -> None:
        """The prior of H, and the inner EM to convergence."""
        fields = ising_parameters(self.weights)[1]
        fixed_mean, fixed_variance = self.settings.field_mean, self.settings.field_variance
        self.field_mean = float(fields.mean()) if fixed_mean is None else fixed_mean
        scatter = float(np.mean((fields - self.field_mean) ** 2))
        self.field_variance = fixed_variance or max(scatter, _MIN_FIELD_VARIANCE)
        self.inner_e_step()
        for _ in range(_MAX_INNER_ROUNDS):
            before = self.p_link
            self.inner_m_step()
            self.inner_e_step()
            if np.abs(self.p_link - before).max() < 10 * _TOLERANCE:
                break

    def inner_e_step(self) -> None:
        """[link odds], [type posterior] and [link posterior], given J and ρ.

        A link can only have the sign that its J has, so this is quicker than `posterior`.
        """
        chances = self.links.chances()
        log_ratios = self._log_ratios(self.log_sizes, self.side) * self.links.pairs
        bounded = np.clip(log_ratios, -_MAX_LOG_RATIO, _MAX_LOG_RATIO)
        odds = np.exp(bounded) * chances / (1 - chances) * self.links.pairs
        support = np.log(1 + odds) + np.maximum(log_ratios - bounded, 0)
        evidence = np.sum(SIGNS[self.side] * support, axis=0)
        self.p_excitatory = expit(evidence + logit(self.types.share))
        if (given := self.types.given_types) is not None:
            self.p_excitatory = np.where(given == 0, self.p_excitatory, given > 0)
        of_its_type = np.where(self.side, 1 - self.p_excitatory, self.p_excitatory)
        self.p_link, self._link_sides = of_its_type * odds / (1 + odds), self.side

    def inner_m_step(self) -> None:
        """ρ, given the posterior of links and types [hyperparameters]."""
        deviations = (self.log_sizes - self.strengths.means[self.side]).ravel()
        inhibitory = (self.p_link * self.side).ravel()
        by_sign = np.array([self.p_link.ravel() - inhibitory, inhibitory])
        moments = [by_sign.sum(axis=1), by_sign @ deviations, by_sign @ deviations**2]
        self.strengths.update(np.array(moments), self.min_medians)
        self.links.update(self.p_link)
        self.types.update(np.array([[self.p_excitatory], [1 - self.p_excitatory]]))

    def posterior(self) -> Posterior:
        """What `inner_e_step` finds, in logarithms, which rank even the surest pairs."""
        sizes = np.log(np.maximum(SIGNS[:, None, None] * self.couplings, _TINY))
        ratios = [self._log_ratios(sizes[side], np.array(side)) for side in (0, 1)]
        return self.types.posterior(np.array(ratios), self.links.chances())

    def prior_slope(self) -> tuple[Floats, Floats]:
        """The derivative of minus the [expected log prior] of J, and a positive curvature."""
        side = self._link_sides
        variances, sizes = self.strengths.variances[side], SIGNS[side] * self.couplings
        sizes = np.maximum(sizes, _TINY)
        pull = 1 + (np.log(sizes) - self.strengths.means[side]) / variances
        null_precision = (1 - self.p_link) / self.null_variance
        slope = SIGNS[side] * self.p_link * pull / sizes
        curvature = self.p_link * (1 / variances + np.abs(pull)) / sizes**2
        return slope + null_precision * self.couplings, curvature + null_precision

    def network(self, method: str, posterior: Posterior, converged: bool) -> Network:
        network = network_of(
            method,
            self.couplings,
            posterior.link_score,
            fields=ising_parameters(self.weights)[1],
            estimates=self.estimates,
            standard_errors=self.errors,
            p_excitatory=posterior.p_excitatory,
            type_evidence=posterior.type_evidence,
        )
        learnt = self.links.described() | self.types.described() | self.strengths.described()
        learnt["null_variance"] = self.null_variance
        learnt |= {"field_mean": self.field_mean, "field_variance": self.field_variance}
        return replace(network, converged=converged, hyperparameters=learnt)

    def _move_to(self, weights: Floats) -> None:
        self.weights, self.couplings = weights, weights[:, :-1] / 4
        self.side = (self.couplings < 0).astype(np.intp)  # an index into SIGNS
        self.log_sizes = np.log(np.maximum(np.abs(self.couplings), _TINY))

    def _log_ratios(self, log_sizes: Floats, side: Ints) -> Floats:
        """ln of J's density as a link of this sign, over that as no link [strength prior]."""
        means, variances = self.strengths.means[side], self.strengths.variances
        linked = (log_sizes - means) ** 2 / variances[side] + np.log(variances)[side]
        absent = self.couplings**2 / self.null_variance + np.log(self.null_variance)
        return (absent - linked) / 2 - log_sizes

    def _penalty(self, absent: Bools | None) -> Penalty:
        """A Gaussian with the expected log prior's slope at the present J; both peak alike."""
        slope, curvature = self.prior_slope()
        mean = self.couplings - slope / curvature
        np.fill_diagonal(curvature, 16 * RIDGE)  # a cell's effect on itself is no link
        np.fill_diagonal(mean, 0)
        if absent is not None:
            curvature[absent], mean[absent] = _HELD_AT_ZERO, 0
        free = np.zeros((len(mean), 1))
        return Penalty(
            np.hstack([curvature / 16, free]),
            np.hstack([4 * mean, free]),
            sum_weights=np.append(np.full(len(mean), 0.25), 0.5),  # H from the weights
            sum_mean=self.field_mean,
            sum_precision=1 / self.field_variance,
        )


def _null_variance(estimates: Floats, errors: Floats) -> float:
    """ε: as wide as the data leave an absent link, and half as much again for the model's misfit.

    In a long recording the errors vanish and the misfit does not, so ε also covers the typical
    pair. Otherwise every pair would be called.
    """
    many = len(estimates) >= MIN_PAIRS_FOR_NULL
    typical = np.median(estimates**2) / _MEDIAN_CHI_SQUARED if many else 0.0
    return float(max(1.5 * np.mean(errors**2), typical))


METHOD = Method(
    fit_gml,
    "by fitting a kinetic Ising model with the generalized maximum likelihood (GML) method "
    f"of {PAPER}",
    PRIOR_SETTINGS | {"null_variance", "field_mean", "field_variance"},
)
