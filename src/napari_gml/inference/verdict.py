"""What a recording can and cannot tell of single links, from its controls and planted links."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_gml._utils.progress import Progress, silent
from napari_gml._utils.text import listed
from napari_gml.activity.bursts import burst_spans
from napari_gml.inference.drive import cofiring_of
from napari_gml.inference.jitter import JITTER_S, timed_share
from napari_gml.inference.methods import method_named
from napari_gml.inference.planted import detectable_strength
from napari_gml.inference.spike_trains import has_spike_times
from napari_gml.model.activity import Activity
from napari_gml.model.artefacts import Artefact
from napari_gml.model.counts import link_counts, type_counts, typical_events
from napari_gml.model.network import EXCITATORY, INHIBITORY, UNDETERMINED, Network
from napari_gml.model.verdict import Verdict
from napari_gml.settings import InferenceSettings

# Where accuracy falls off on simulated cultures; see docs/benchmarks.md.
_LITTLE_BUT_BURSTS = 0.8
_SLOWEST_FOR_DIRECTIONS_S = 0.04
_SLOWEST_FOR_TYPES_S = 0.02
# Of the links. A weak or slow synapse seldom shows its timing alone, so true links give from a
# quarter up. Links of jittered spikes give an eighth at most.
_MIN_TIMED_SHARE = 0.2
_MAX_SUSPECT_SHARE = 0.1
# Of the links. True wiring shapes the bursts, so copies that keep those give up to a third as many
# links as a wired culture does, and about as many as an unwired one.
MAX_SURROGATE_SHARE = 0.5
_WITHHELD = "A control failed, so types are withheld."


@dataclass(frozen=True)
class _Control:
    name: str
    passed: bool | None  # None: it could not be measured
    finding: str = ""
    failure: str = ""  # a short sentence, for if it failed
    advice: str = ""


def judge(
    activity: Activity,
    network: Network,
    settings: InferenceSettings | None = None,
    artefacts: Sequence[Artefact] = (),
    progress: Progress = silent,
) -> Verdict:
    """Put a network to its controls, and plant links to see what could have been found.

    Parameters
    ----------
    activity, settings
        What ``network`` was fitted to, and how. By default, its method's usual settings.
    artefacts
        Those found in the recording. One that can fake the links fails a control.
    """
    noun, controls = "tile" if activity.tiles else "cell", _controls(activity, network, artefacts)
    failed = [control for control in controls if control.passed is False]
    unmeasured = [control.name for control in controls if control.passed is None]
    strength = detectable_strength(activity, network, settings or InferenceSettings(), progress)
    directions, types, resolution = _resolution(activity, network)
    burst_share = burst_spans(activity).event_share
    advice = [control.advice for control in failed]
    advice += _advice(activity, network, burst_share, directions)
    findings = [network.false_links_statement, _planted(strength, noun)]
    if network.links.any():
        findings += [_geometry(network, noun), *(control.finding for control in controls)]
        findings += [f"Not measured: the control for {listed(unmeasured)}."] if unmeasured else []
        findings += (
            ["A control failed, so arrows and types are withheld."]
            if failed
            else [f"{resolution} {_found(activity, network, noun)}"]
        )
    sound = bool(network.links.any()) and not failed
    return Verdict(
        float(typical_events(activity)),
        burst_share,
        directions and sound,
        types and sound,
        tuple(filter(None, findings)),
        tuple(filter(None, advice)),
        tuple(control.failure for control in failed),
        tuple(unmeasured),
        strength,
    )


def withhold(network: Network, verdict: Verdict) -> Network:
    """``network`` without its arrows and inferred types if a control failed, and else as it is.

    Parameters
    ----------
    network
        Its links and probabilities stay, and so do types that were given.
    verdict
        What `judge` said of this network.
    """
    if not verdict.failed_controls:
        return network
    inferred = network.cell_types != UNDETERMINED
    if network.types_given is not None:
        inferred &= ~network.types_given
    reasons = zip(inferred, network.type_reasons or ("",) * len(inferred), strict=True)
    return replace(
        network,
        directed=np.zeros_like(network.directed),
        cell_types=np.where(inferred, UNDETERMINED, network.cell_types).astype(np.int8),
        type_reasons=tuple(_WITHHELD if lost else reason for lost, reason in reasons),
    )


def _controls(
    activity: Activity, network: Network, artefacts: Sequence[Artefact]
) -> list[_Control]:
    if not network.links.any():
        return []
    controls = [_hidden_drive(activity, network)]
    if has_spike_times(activity):
        controls.append(_jitter(activity, network, controls[0].passed is True))
    # Links that are sharply timed, and show between bursts too, do not come from the bursts.
    beyond_bursts = len(controls) > 1 and all(control.passed for control in controls)
    controls.insert(0, _chance(network, 1.0 if beyond_bursts else MAX_SURROGATE_SHARE))
    return controls + [_artefact(each, network) for each in artefacts if each.fakes_links]


def _chance(network: Network, max_share: float) -> _Control:
    if network.chance is None:
        return _Control("chance", None)
    links, chance = int(network.links.sum()), network.chance.links
    return _Control(
        "chance",
        bool(chance <= max_share * links),
        network.chance_statement,
        f"Chance alone would give {min(chance / links, 1):.0%} of the links.",
    )


def _hidden_drive(activity: Activity, network: Network) -> _Control:
    cofiring = cofiring_of(activity, network)
    if cofiring is None or cofiring.is_drive is None:
        return _Control("shared drive", None)
    if not cofiring.is_drive:
        return _Control(
            "shared drive", True, "The links also show while the other cells are quiet."
        )
    return _Control(
        "shared drive",
        False,
        "Linked cells seldom fire together unless others do too, as if they were driven together.",
        "Linked cells share a drive that the model does not explain.",
        "" if activity.stimuli else "If the cells were stimulated, give the times with --stimuli.",
    )


def _jitter(activity: Activity, network: Network, no_drive: bool) -> _Control:
    """Slow co-firing is suspect because shared drive gives it, unless that was ruled out."""
    share = timed_share(activity, network.links, network.couplings, network.delays_s)
    result = (
        f"moving each spike by up to {JITTER_S * 1000:g} ms would clearly erase {share:.0%} of them"
    )
    if share >= _MIN_TIMED_SHARE:
        return _Control("timing", True, f"The links rest on synaptic timing: {result}.")
    if no_drive:
        return _Control("timing", True, f"The links are weak or slow: {result}.")
    return _Control(
        "timing",
        False,
        f"Most links rest only on slower co-firing, which shared drive also gives: {result}.",
        "Most links survive a jitter of the spike times.",
        "Read the links as co-firing, not as synapses."
        + ("" if network.delays_s is not None else " The method gml-laplace tells the two apart."),
    )


def _artefact(artefact: Artefact, network: Network) -> _Control:
    """One that concerns some cells only fails if they have more than a few of the links."""
    suspect = np.isin(np.arange(len(network.links)), artefact.cells) | (not artefact.cells)
    count, links = int(network.links[suspect[:, None] | suspect].sum()), int(network.links.sum())
    amount = "The links" if count == links else f"{count:,} of the links"
    sentence = f"{amount} may come from an artefact: {artefact.kind.lower()}."
    return _Control(
        artefact.kind, count <= _MAX_SUSPECT_SHARE * links, sentence * (count > 0), sentence
    )


def _planted(strength: float | None, noun: str) -> str:
    if strength is None:
        return "How strong a link must be to be found was not measured."
    if strength >= 1:
        return (
            "Links that were planted in this recording were mostly missed, however strong. A "
            "missing link means nothing."
        )
    percent = float(f"{100 * strength:.2g}")
    return (
        f"To be found here, a link must make its target fire after about {percent:g}% of a "
        f"{noun}'s events: half of such links were found when planted. Weaker ones are missed."
    )


def _geometry(network: Network, noun: str) -> str:
    if network.gain_over_distance is None:
        return ""
    return (
        f"{network.gain_over_distance:.0%} of what the link probabilities say comes from the "
        f"recording, and the rest from where the {noun}s lie."
    )


def _found(activity: Activity, network: Network, noun: str) -> str:
    counts = link_counts(network)
    arrows = f"{counts.total - counts.unknown_direction:,} of {counts.total:,}"
    inferred, given = map(
        sum, zip(*(type_counts(network, k) for k in (EXCITATORY, INHIBITORY)), strict=True)
    )
    return (
        f"Links with a direction: {arrows}. {noun.capitalize()}s with an inferred type: "
        f"{inferred:,} of {activity.included_cells.sum() - given:,}"
        + (f"; {given:,} more had theirs given." if given else ".")
    )


def _advice(
    activity: Activity, network: Network, burst_share: float, directions: bool
) -> list[str]:
    advice, noun = [], "tile" if activity.tiles else "cell"
    if burst_share > _LITTLE_BUT_BURSTS:
        advice.append(
            f"For single links, activity between bursts would help most: when all {noun}s fire "
            "together, who drove whom is hard to see."
        )
    if not directions and method_named(network.method).has_directions:
        advice.append(
            "Use a shorter --bin-ms to tell more directions."
            if activity.spikes is not None
            else "Image at 30 Hz or faster, with a fast indicator, to tell more directions."
        )
    if activity.transients is not None and network.cell_types.any():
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
