"""What rests on who fires first: arrows and types."""

import numpy as np
from scipy import linalg

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.inference.methods.gml_same_frame.evidence import SameFrameEvidence
from napari_gml.inference.methods.gml_same_frame.null import (
    LEAD_PER_STEP,
    PairNull,
    PairStatistics,
    onset_lead_variance,
)
from napari_gml.model.network import Network

_CLEAR_ORDER = 2.33  # one-sided 1%
_MIN_SPARE_PAIRS = 10  # beyond those that the offsets use up; fewer may share one artefact
_CLEAR_LEAD = 1.645  # one-sided 5%
_UNTIMED_LEAD = 3.0  # where the links as a whole show no order in time
_OFFSET_PRECISION = 0.1  # per step²: a cell may seem early or late by about three steps


def shows_order(pairs: PairStatistics, null: PairNull, usable: Bools) -> bool:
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


def directed(evidence: SameFrameEvidence, couplings: Floats, timed: bool) -> Bools:
    """Targets × sources: the leads that settle a direction. Priors alone never do."""
    pairs, null = evidence.pairs, evidence.null
    error = np.sqrt(null.lead_variance(pairs) + onset_lead_variance(pairs))
    least = _CLEAR_LEAD if timed else _UNTIMED_LEAD
    return np.sign(couplings) * pairs.measured.lead > least * error


def types_in_order(
    evidence: SameFrameEvidence, excitatory: Floats, network: Network, timed: bool
) -> Ints:
    """The network's types, for the cells whose place in time bears them out.

    An inhibitory cell co-fires with the cells that excite it, so co-firing alone cannot tell it
    from an excitatory one. It only ever follows them, while an excitatory cell also leads.
    ``excitatory`` is the probability of each excitatory link.
    """
    pairs, linked, links = evidence.pairs, excitatory + excitatory.T, network.links
    weights = linked / evidence.null.lead_variance(pairs)
    lead = (weights * pairs.measured.lead).sum(axis=0)
    shared = (weights * pairs.measured.together).sum(axis=0) ** 2 * pairs.onset_variances
    error = np.sqrt((weights * linked).sum(axis=0) + shared)
    types = network.cell_types
    has_link = np.where(types > 0, links.any(axis=0), (links | links.T).any(axis=0))
    return types * (has_link & (types * lead > (0 if timed else _UNTIMED_LEAD) * error))
