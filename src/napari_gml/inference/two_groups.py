"""Link probabilities for methods that give only a score: the two-groups model of z-values."""

import numpy as np
from scipy.special import expit, logit
from scipy.stats import median_abs_deviation

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.inference.calls import network_of
from napari_gml.inference.priors import SIGNS, TypePrior
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_MIN_LINK_SD = 3.0  # of a link's z, so that links stay distinct from the null
_ROUNDS = 20
_MIN_LINKS_FOR_TYPE = 3  # sparse data give a cell one or two false links by chance
MIN_PAIRS_FOR_NULL = 30  # a median and spread from fewer would be those of the links


def two_groups(z: Floats) -> tuple[Floats, float]:
    """ln likelihood ratio of a link for each z, and the share of links.

    Without a link, z is normal with the bulk's spread, at least 1. With one, it is wider.
    """
    pairs = ~np.eye(len(z), dtype=bool)
    if pairs.sum() >= MIN_PAIRS_FOR_NULL:
        z = z / max(1.0, median_abs_deviation(z[pairs], scale="normal"))
    squares, share, width = z[pairs] ** 2, 0.05, 4 * _MIN_LINK_SD**2

    def log_ratio(squares: Floats) -> Floats:
        return (squares * (1 - 1 / width) - np.log(width)) / 2

    for _ in range(_ROUNDS):
        linked = expit(log_ratio(squares) + logit(share))
        share = min(0.5, (linked.sum() + 0.1) / (len(linked) + 2))
        width = max(_MIN_LINK_SD**2, linked @ squares / (linked.sum() + 1e-9))
    return log_ratio(z**2), share


def from_scores(method: str, couplings: Floats, z: Floats) -> Network:
    """A network with no types, from a one-sided score: only a high ``z`` is a link."""
    pairs = ~np.eye(len(z), dtype=bool)
    centre = np.median(z[pairs]) if pairs.sum() >= MIN_PAIRS_FOR_NULL else 0.0
    log_ratio, share = two_groups(z - centre)
    probability = expit(log_ratio + logit(share)) * (z > centre)
    return network_of(method, couplings * pairs, couplings, link_probability=probability)


def from_estimates(
    method: str,
    couplings: Floats,
    fields: Floats,
    errors: Floats,
    settings: InferenceSettings,
    given_types: Ints | None,
) -> Network:
    """A network from couplings and their standard errors; the signs of outputs give types."""
    log_ratio, share = two_groups(couplings / errors)
    by_sign = np.where(SIGNS[:, None, None] * couplings > 0, log_ratio, np.minimum(log_ratio, 0))
    types = TypePrior(settings, given_types).posterior(by_sign, np.full(couplings.shape, share))
    log_odds = log_ratio + logit(share)
    links = (log_odds > 0) & ~np.eye(len(couplings), dtype=bool)
    return network_of(
        method,
        couplings,
        log_odds,
        fields=fields,
        standard_errors=errors,
        p_excitatory=types.p_excitatory,
        type_evidence=types.type_evidence * (links.sum(axis=0) >= _MIN_LINKS_FOR_TYPE),
    )
