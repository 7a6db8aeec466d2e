"""What a recording can and cannot tell, in plain words, from its time step and its controls."""

from dataclasses import dataclass

import numpy as np

from napari_gml.activity.bursts import burst_spans
from napari_gml.inference.chance import MAX_CHANCE_SHARE, longer_recording_advice
from napari_gml.inference.jitter import JITTER_S, timed_share
from napari_gml.inference.methods import method_named
from napari_gml.inference.spike_trains import has_spike_times
from napari_gml.model.activity import Activity
from napari_gml.model.counts import link_counts, type_counts, typical_events
from napari_gml.model.network import EXCITATORY, INHIBITORY, Network
from napari_gml.model.verdict import Verdict

# Where accuracy falls off on simulated cultures; see docs/benchmarks.md.
_MOSTLY_BURSTS = 0.8
_SLOWEST_FOR_DIRECTIONS_S = 0.04
_SLOWEST_FOR_TYPES_S = 0.02
MIN_QUIET_RATIO = 0.6  # synapses give 1 or more, and driven groups under a half
MIN_TIMED_SHARE = 0.5
_MAX_ADDITIVE_SHARE, _MIN_LINKS_FOR_DELAYS = 0.35, 20
MAX_SAME_BIN_SHARE = 0.12  # cultures with every cell recorded stay below it


@dataclass(frozen=True)
class _Control:
    finding: str
    failure: str = ""  # a short sentence, if it failed
    advice: str = ""


def judge(activity: Activity, network: Network) -> Verdict:
    noun = "tile" if activity.tiles else "cell"
    events, burst_share = typical_events(activity), burst_spans(activity).event_share
    tried = _chance(network), _jitter(activity, network), _hidden_drive(activity, network)
    controls = [control for control in tried if control is not None]
    failed = tuple(control.failure for control in controls if control.failure)
    directions, types, resolution = _resolution(activity, network)
    advice = [control.advice for control in controls if control.failure and control.advice]
    advice += _advice(activity, network, burst_share, directions, types)
    if (directions or types) and (failed or not network.links.any()):
        directions = types = False
        cause = "A control failed" if failed else "With no links"
        resolution = (
            f"{cause}{', so ' if failed else ', '}neither directions nor types are supported."
        )
    inferred, given = map(
        sum, zip(*(type_counts(network, k) for k in (EXCITATORY, INHIBITORY)), strict=True)
    )
    findings = (
        f"A typical {noun} has {events} events, and {burst_share:.0%} of all events fall in "
        "network bursts.",
        f"Found: {link_counts(network)}. {noun.capitalize()}s with an inferred type: "
        f"{inferred:,} of {activity.included_cells.sum() - given:,}"
        + (f"; {given:,} more had theirs given." if given else "."),
        *(control.finding for control in controls),
        resolution,
    )
    return Verdict(float(events), burst_share, directions, types, findings, tuple(advice), failed)


def _chance(network: Network) -> _Control | None:
    if network.chance is None:
        return None
    links = int(network.links.sum())
    if not links or network.chance.links <= MAX_CHANCE_SHARE * links:
        return _Control(network.chance_statement)
    share = min(network.chance.links / links, 1)
    return _Control(network.chance_statement, f"Chance alone would give {share:.0%} of the links.")


def _jitter(activity: Activity, network: Network) -> _Control | None:
    if not (has_spike_times(activity) and network.links.any()):
        return None
    share = timed_share(activity, network.links, network.couplings, network.delays_s)
    result = f"a jitter of ±{JITTER_S * 1000:g} ms would erase the trace of {share:.0%} of them"
    if share >= MIN_TIMED_SHARE:
        return _Control(f"The links rest on synaptic timing: {result}.")
    return _Control(
        f"Most links rest only on slower co-firing, which shared drive also gives: {result}.",
        "Most links survive a jitter of the spike times.",
        "Read the links as co-firing, not as synapses."
        + ("" if network.delays_s is not None else " The method gml-laplace tells the two apart."),
    )


def _hidden_drive(activity: Activity, network: Network) -> _Control | None:
    if not network.links.any():
        return None
    if network.hyperparameters.get("same_bin_share", 0.0) > MAX_SAME_BIN_SHARE:
        sign = "Linked cells also fire within one time bin more often than their links explain"
    elif network.hyperparameters.get("quiet_ratio", 1.0) < MIN_QUIET_RATIO:
        sign = "Linked cells seldom fire together unless many others do too"
    elif _additive_delays(network) > _MAX_ADDITIVE_SHARE:
        sign = "The links' delays add up, as the latencies of responses to one input do"
    else:
        return None
    return _Control(
        f"{sign}. Groups of cells fire as if driven together, and some links will be that "
        "shared drive.",
        "Linked cells share a drive that the model does not explain.",
        "" if activity.stimuli else "If the cells were stimulated, give the times with --stimuli.",
    )


def _additive_delays(network: Network) -> float:
    """The share of links a → c for which most paths a → b → c take just as long."""
    if network.delays_s is None or network.links.sum() < _MIN_LINKS_FOR_DELAYS:
        return 0.0
    links, delays, additive = network.links, network.delays_s, 0
    for target, inputs in enumerate(map(np.flatnonzero, links)):
        among, direct = np.ix_(inputs, inputs), delays[target, inputs]
        alike = np.abs(direct[:, None] + delays[among] - direct) < direct / 4
        additive += np.sum((alike & links[among]).sum(axis=0) > links[among].sum(axis=0) / 2)
    return float(additive / links.sum())


def _advice(
    activity: Activity,
    network: Network,
    burst_share: float,
    directions: bool,
    types: bool,
) -> list[str]:
    advice, noun = [], "tile" if activity.tiles else "cell"
    if longer := longer_recording_advice(activity):
        advice.append(longer)
    if burst_share > _MOSTLY_BURSTS:
        advice.append(
            f"Activity between bursts would help most: when all {noun}s fire together, "
            "who drove whom is hard to see."
        )
    if not directions and method_named(network.method).has_directions:
        advice.append(
            "Use a shorter --bin-ms to tell more directions."
            if activity.spikes is not None
            else "Image at 30 Hz or faster, with a fast indicator, to tell more directions."
        )
    if not types:
        advice.append("Confirm cell types by staining, or from recorded spikes.")
    if activity.positions_um is None:
        advice.append(f"Give the {noun}s' positions: distance helps to tell links from chance.")
    return advice


def _resolution(activity: Activity, network: Network) -> tuple[bool, bool, str]:
    """Whether time is resolved finely enough for directions and for types, and a sentence."""
    method = method_named(network.method)
    if not method.has_directions:
        return False, False, f"{method.strength_name} gives neither directions nor types."
    if activity.bin_s is None:
        resolved = not network.same_bin
        directions, types, subject = resolved, resolved, "The raster's time bin"
    else:
        lagged = method.learns_lags and not network.same_bin  # seen in the data
        from_spikes = activity.transients is None and not network.same_bin
        directions = lagged or activity.bin_s <= _SLOWEST_FOR_DIRECTIONS_S
        types = lagged or (from_spikes and activity.bin_s <= _SLOWEST_FOR_TYPES_S)
        subject = f"The time step of {activity.bin_s * 1000:.3g} ms ({1 / activity.bin_s:.3g} Hz)"
        if lagged and activity.spikes is not None:
            subject = "The timing of the spikes"
    if not method.has_types:
        support = "supports" if directions else "is too slow for"
        sentence = f"{subject} {support} directions. {method.strength_name} gives no types."
        return directions, False, sentence
    if types:
        return directions, True, f"{subject} supports directions and types."
    if directions:
        sentence = (
            f"{subject} supports the directions of strong links, but is too slow to show most "
            "inhibition: types are weak evidence."
        )
        return True, False, sentence
    sentence = (
        f"{subject} is too slow for most directions and types: cause and effect share a frame."
    )
    return False, False, sentence
