"""From probabilities to calls: which pairs are links, and which cells have a type."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.model.activity import Activity
from napari_gml.model.network import EXCITATORY, INHIBITORY, UNDETERMINED, Network

# Four cells in five are excitatory, so that call must be the surer one to say anything.
EXCITATORY_ABOVE, INHIBITORY_BELOW = 0.9, 0.25
_TYPE_ODDS = 3.0  # by which the data alone must favour a type


def called_links(link_probability: Floats, fdr: float | None = None) -> Bools:
    """Pairs above 0.5, or the most pairs whose expected share of false links is within ``fdr``.

    Sure links would leave room for pairs that are likely false, so no pair is taken whose own
    chance of being false is over four times ``fdr``: Efron's local rate of 0.2 for 0.05.
    """
    if fdr is None:
        return link_probability > 0.5
    floor = max(1 - 4 * fdr, 0.0)
    ranked = np.sort(link_probability[link_probability > floor])[::-1]
    false_share = np.cumsum(1 - ranked) / np.arange(1, len(ranked) + 1)
    refused = ranked[false_share > fdr]
    return link_probability > (refused[0] if len(refused) else floor)


def called_types(p_excitatory: Floats, evidence: Floats) -> Ints:
    """Per cell, the type that both the posterior and the data (a ln Bayes factor) support."""
    types = np.full(len(evidence), UNDETERMINED, np.int8)
    types[(p_excitatory > EXCITATORY_ABOVE) & (evidence > np.log(_TYPE_ODDS))] = EXCITATORY
    types[(p_excitatory < INHIBITORY_BELOW) & (evidence < -np.log(_TYPE_ODDS))] = INHIBITORY
    return types


def with_type_reasons(
    network: Network, activity: Activity, fitted: Ints, has_types: bool
) -> Network:
    """Put in the types that were given, and say why each other undetermined cell is."""
    types, p_excitatory = network.cell_types.copy(), network.p_excitatory.copy()
    reasons = np.full(len(types), "It has no events, or is always on.", object)
    linked = (network.links | network.links.T).any(axis=0)
    usual = np.where(
        linked, "Its links do not tell the two types apart.", "No link of it was found."
    )
    own = network.type_reasons or ("",) * len(fitted)
    reasons[fitted] = [reason or str(usual[cell]) for reason, cell in zip(own, fitted, strict=True)]
    reasons[~activity.included_cells] = "It was left out of the inference."
    given = None
    if not has_types:
        reasons[:] = f"The method {network.method} gives no types."
    elif activity.given_types is not None:
        given = activity.given_types != 0
        types[given], p_excitatory[given] = (
            activity.given_types[given],
            activity.given_types[given] > 0,
        )
    reasons[types != UNDETERMINED] = ""
    return replace(
        network,
        cell_types=types,
        p_excitatory=p_excitatory,
        types_given=given,
        type_reasons=tuple(reasons),
    )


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
    """Make a `Network` from a method's results, and call its links and cell types.

    Matrices are targets × sources. ``fields``, ``p_excitatory`` and ``type_evidence`` have one
    entry per cell. Without ``link_probability``, ``link_score`` is taken as the log-odds of a link.
    """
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
