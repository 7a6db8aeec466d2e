"""`gml`, the published nested EM.

The outer E-step moves J and H to the peak of their posterior. The outer M-step is an EM of its
own, between the posteriors of links and types and the hyperparameters.
"""

from dataclasses import replace

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.calls import network_of
from napari_gml.inference.methods import PAPER, PRIOR_SETTINGS, Method
from napari_gml.inference.methods.mle import RIDGE, ridge_fit
from napari_gml.inference.priors import SIGNS, LinkPrior, StrengthPrior, TypePrior
from napari_gml.inference.solver.design import Design, ising_parameters
from napari_gml.inference.solver.logistic import Penalty, regress
from napari_gml.inference.two_groups import FEWEST_PAIRS_FOR_NULL
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_FIRST_RIDGE = 1.0  # on 4 J: keeps pairs with no finite estimate from starting out as links
_INNER_ROUNDS = 50
PEAK_STEPS = 25
_TOLERANCE = 1e-3  # on each coupling
_TINY = 1e-6  # |J| is kept above this inside logarithms
_LEAST_FIELD_VARIANCE = 0.01  # at a peak estimate, v_H would otherwise collapse to 0
_MEDIAN_CHI_SQUARED = 0.455
_HELD_AT_ZERO = 1e9


def fit_gml(activity: Activity, settings: InferenceSettings, progress: Progress) -> Network:
    model = Model(activity, settings, portion(progress, 0.0, 0.1))
    converged = False
    for done in range(settings.max_iterations):
        model.learn()
        share = portion(progress, 1 - 0.9 * 0.9**done, 1 - 0.9 * 0.9 ** (done + 1))
        converged = model.climb(1, share)
        if converged:
            break
    model.learn()
    # The links are now decided, so ε can return to the exact zero that it stood in for.
    absent = model.links.pairs & (model.posterior.link_score <= 0)
    model.climb(PEAK_STEPS, portion(progress, 1.0, 1.0), absent)
    return model.network("gml", converged)


class Model:
    """J and H at their peak, the hyperparameters ρ, and the posterior of links and types."""

    def __init__(self, activity: Activity, settings: InferenceSettings, progress: Progress) -> None:
        self.settings = settings
        self.design = Design.kinetic_ising(activity)
        plain = ridge_fit(self.design, progress, _FIRST_RIDGE)
        self.weights = plain.weights
        self.estimates, self.errors = self.couplings, np.sqrt(plain.variances[:, :-1]) / 4
        self.links, self.types = (
            LinkPrior(activity, settings),
            TypePrior(settings, activity.given_types),
        )
        pairs = self.links.pairs
        self.null_variance = settings.null_variance or _null_variance(
            self.estimates[pairs], self.errors[pairs]
        )
        self.least = np.full(2, 2 * np.sqrt(self.null_variance))
        strong = np.quantile(np.abs(self.couplings[pairs]), 0.98)
        self.strengths = StrengthPrior(np.maximum(strong, self.least), settings)
        self.field_mean, self.field_variance = 0.0, 1.0
        self.weigh()

    @property
    def couplings(self) -> Floats:
        return self.weights[:, :-1] / 4

    def weigh(self) -> None:
        """The inner E-step."""
        deviations, variances = self._deviations(), self.strengths.variances[:, None, None]
        log_sizes = deviations + self.strengths.means[:, None, None]
        linked = -log_sizes - (deviations**2 / variances + np.log(variances)) / 2
        absent = -(self.couplings**2 / self.null_variance + np.log(self.null_variance)) / 2
        self.posterior = self.types.posterior(linked - absent, self.links.chances())

    def learn(self) -> None:
        """The outer M-step: the inner EM, to convergence."""
        fields = ising_parameters(self.weights)[1]
        fixed_mean, fixed_variance = self.settings.field_mean, self.settings.field_variance
        self.field_mean = float(fields.mean()) if fixed_mean is None else fixed_mean
        scatter = float(np.mean((fields - self.field_mean) ** 2))
        self.field_variance = fixed_variance or max(scatter, _LEAST_FIELD_VARIANCE)
        self.weigh()
        for _ in range(_INNER_ROUNDS):
            links, deviations = self.posterior.links, self._deviations()
            moments = np.array([(links * deviations**power).sum(axis=(1, 2)) for power in range(3)])
            self.strengths.update(moments, self.least)
            self.links.update(links.sum(axis=0))
            self.types.update(self.posterior)
            self.weigh()
            if np.abs(self.posterior.links - links).max() < 10 * _TOLERANCE:
                break

    def climb(self, steps: int, progress: Progress, absent: Bools | None = None) -> bool:
        """The outer E-step: Newton steps on the likelihood plus the expected log prior."""
        for _ in range(steps):
            before = self.couplings
            self.weights = regress(
                self.design,
                self._penalty(absent),
                start=self.weights,
                errors=False,
                most_steps=2,
                progress=progress,
            ).weights
            if absent is not None:
                self.weights[:, :-1][absent] = 0
            if np.abs(self.couplings - before).max() < _TOLERANCE:
                return True
        return False

    def prior_slope(self) -> tuple[Floats, Floats]:
        """The derivative of minus the expected log prior of J, and a positive curvature."""
        links, variances = self.posterior.links, self.strengths.variances[:, None, None]
        sizes = self._sizes()
        pull = 1 + self._deviations() / variances
        null_precision = np.exp(self.posterior.log_absent) / self.null_variance
        slope = (SIGNS[:, None, None] * links * pull / sizes).sum(axis=0)
        curvature = (links * (1 / variances + np.abs(pull)) / sizes**2).sum(axis=0)
        return slope + null_precision * self.couplings, curvature + null_precision

    def network(self, method: str, converged: bool) -> Network:
        network = network_of(
            method,
            self.couplings,
            self.posterior.link_score,
            fields=ising_parameters(self.weights)[1],
            estimates=self.estimates,
            standard_errors=self.errors,
            p_excitatory=self.posterior.p_excitatory,
            type_evidence=self.posterior.type_evidence,
        )
        learnt = self.links.described() | self.types.described() | self.strengths.described()
        learnt["null_variance"] = self.null_variance
        learnt |= {"field_mean": self.field_mean, "field_variance": self.field_variance}
        return replace(network, converged=converged, hyperparameters=learnt)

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

    def _sizes(self) -> Floats:
        """|J| for each sign, and next to nothing where J has the other sign."""
        return np.maximum(SIGNS[:, None, None] * self.couplings, _TINY)

    def _deviations(self) -> Floats:
        return np.log(self._sizes()) - self.strengths.means[:, None, None]


def _null_variance(estimates: Floats, errors: Floats) -> float:
    """ε: as wide as the data leave an absent link, and half as much again for the model's misfit.

    In a long recording the errors vanish and the misfit does not, so ε also covers the typical
    pair. Otherwise every pair would be called.
    """
    many = len(estimates) >= FEWEST_PAIRS_FOR_NULL
    typical = np.median(estimates**2) / _MEDIAN_CHI_SQUARED if many else 0.0
    return float(max(1.5 * np.mean(errors**2), typical))


METHOD = Method(
    fit_gml,
    "by fitting a kinetic Ising model with the generalized maximum likelihood (GML) method "
    f"of {PAPER}",
    PRIOR_SETTINGS | {"null_variance", "field_mean", "field_variance"},
)
