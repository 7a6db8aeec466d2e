"""What rests on who fires first: arrows and types."""

import numpy as np
from scipy import linalg
from scipy.special import expit, logit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.inference.methods.gml_laplace.same_frame.em import Beliefs
from napari_gml.inference.methods.gml_laplace.same_frame.null import (
    LEAD_PER_STEP,
    Null,
    Pairs,
    onset_lead_variance,
)

_CLEAR_ORDER = 2.33  # one-sided 1%
_MIN_SPARE_PAIRS = 10  # beyond those that the offsets use up; fewer may share one artefact
_CLEAR_LEAD = 1.645  # one-sided 5%
_LONE_LEAD = 3.0  # where the links as a whole show no order in time
_OFFSET_PRECISION = 0.1  # per step²: a cell may seem early or late by about three steps
# An inhibitory cell's inputs pass for excitatory outputs. In simulated cultures this shifts all
# cells' type evidence by about this share of its median, up to this many nats.
_TYPE_BIAS, _MAX_TYPE_BIAS = 0.3, 3.0


def shows_order(pairs: Pairs, null: Null, usable: Bools) -> bool:
    """Whether co-firing pairs have leads that no offset of each cell's own clock explains.

    An indicator's rise or a scan's delay moves all events of a cell alike. Synapses do not.
    Only the ``usable`` cells count.
    """
    excess, variance, lead = null.excess(pairs), null.lead_variance(pairs), pairs.measured.lead
    chosen = np.outer(usable, usable) & (excess > np.sqrt(null.variance(pairs)))
    np.fill_diagonal(chosen, False)
    slopes = np.float32(LEAD_PER_STEP) * pairs.measured.together * chosen
    information = slopes**2 / variance
    laplacian = np.diag(information.sum(axis=1, dtype=float) + _OFFSET_PRECISION) - information
    covariance = linalg.inv(laplacian, overwrite_a=True)
    offsets, own = covariance @ (slopes * lead / variance).sum(axis=1), np.diag(covariance)
    first, second = part = np.nonzero(np.triu(chosen))
    residual = lead[part] - slopes[part] * (offsets[first] - offsets[second])
    kept = 1 - information[part] * (own[first] + own[second] - 2 * covariance[part])
    noise = kept * variance[part]
    weights = kept * (excess[part] / variance[part]) ** 2  # a lead grows with its coupling
    error = np.sqrt(2 * np.sum((weights * noise) ** 2))
    return bool(
        kept.sum() >= _MIN_SPARE_PAIRS and weights @ (residual**2 - noise) > _CLEAR_ORDER * error
    )


def directed(beliefs: Beliefs, timed: bool) -> Bools:
    """Only timing settles a direction, whatever the priors suggest."""
    pairs, null = beliefs.pairs, beliefs.null
    error = np.sqrt(null.lead_variance(pairs) + onset_lead_variance(pairs))
    least = _CLEAR_LEAD if timed else _LONE_LEAD
    return np.sign(beliefs.couplings) * pairs.measured.lead > least * error


def types_of(
    beliefs: Beliefs, timed: bool, links: Bools, share: float
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Each cell's chance of being excitatory, the evidence on which to call it, and why not.

    ``share`` is the prior, since these data cannot teach it. A type is called only if the cell
    fires before its partners, or after: shared light, too, makes cells co-fire.
    """
    pairs, null, evidence = beliefs.pairs, beliefs.null, beliefs.type_evidence
    bias = np.clip(_TYPE_BIAS * np.median(evidence), 0, _MAX_TYPE_BIAS)
    linked = beliefs.excitatory + beliefs.excitatory.T
    weights = linked / null.lead_variance(pairs)
    lead = (weights * pairs.measured.lead).sum(axis=0)
    shared = (weights * pairs.measured.together).sum(axis=0) ** 2 * pairs.onset_variances
    least = 0 if timed else _LONE_LEAD * np.sqrt((weights * linked).sum(axis=0) + shared)
    excitatory = np.maximum(evidence - bias, 0) * (lead > least) * links.any(axis=0)
    inhibitory = np.minimum(evidence, 0) * (lead < -least) * (links | links.T).any(axis=0)
    untimed = "" if timed else "The frames are too slow or too noisy to show who fires first."
    reasons = tuple(untimed if has else "" for has in np.count_nonzero(links | links.T, axis=0))
    return expit(logit(share) + evidence - bias), excitatory + inhibitory, reasons
