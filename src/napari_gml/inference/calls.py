"""From probabilities to calls: which pairs are links, and which cells have a type."""

import numpy as np
from scipy.special import expit

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.model.network import EXCITATORY, INHIBITORY, UNDETERMINED, Network

# A type is called when the data alone favour it 3 to 1, and so does the posterior.
_TYPE_ODDS = 3.0


def called_links(link_probability: Floats, fdr: float | None = None) -> Bools:
    """Pairs above 0.5, or the most pairs whose expected share of false links is within ``fdr``."""
    if fdr is None:
        return link_probability > 0.5
    ranked = np.sort(link_probability, axis=None)[::-1]
    false_share = np.cumsum(1 - ranked) / np.arange(1, len(ranked) + 1)
    refused = ranked[false_share > fdr]
    return link_probability > (refused[0] if len(refused) else 0)


def called_types(p_excitatory: Floats, evidence: Floats) -> Ints:
    """Types that both the posterior and the data (``evidence``, ln Bayes factor) support."""
    sure, supported = _TYPE_ODDS / (1 + _TYPE_ODDS), np.log(_TYPE_ODDS)
    types = np.full(len(evidence), UNDETERMINED, np.int8)
    types[(p_excitatory > sure) & (evidence > supported)] = EXCITATORY
    types[(p_excitatory < 1 - sure) & (evidence < -supported)] = INHIBITORY
    return types


def network_of(
    method: str,
    couplings: Floats,
    link_score: Floats,
    *,
    link_probability: Floats | None = None,
    fields: Floats | None = None,
    estimates: Floats | None = None,
    standard_errors: Floats | None = None,
    p_excitatory: Floats | None = None,
    type_evidence: Floats | None = None,
) -> Network:
    """A network with its calls made. By default the score is the log-odds of a link."""
    count = len(couplings)
    pairs = ~np.eye(count, dtype=bool)
    probability = (expit(link_score) if link_probability is None else link_probability) * pairs
    p_excitatory = np.full(count, 0.5) if p_excitatory is None else p_excitatory
    evidence = np.zeros(count) if type_evidence is None else type_evidence
    return Network(
        method,
        couplings,
        np.zeros(count) if fields is None else fields,
        probability,
        np.where(pairs, link_score, link_score[pairs].min() - 1),
        called_links(probability),
        np.ones((count, count), bool),
        couplings if estimates is None else estimates,
        np.zeros((count, count)) if standard_errors is None else standard_errors,
        p_excitatory,
        called_types(p_excitatory, evidence),
    )
