"""The words on and under the figures."""

from napari_gml._utils.text import short_label
from napari_gml.figures.edges import EdgeFilter, Edges, network_of, shown_sentence, two_way_note
from napari_gml.figures.style import has_signs, has_types
from napari_gml.model.analysis import Analysis
from napari_gml.model.counts import link_counts, type_counts
from napari_gml.model.network import EXCITATORY, INHIBITORY, Network

TILES_NOTE = "The nodes are tiles of a grid, not single cells."

# For the report, by the stem of each figure's files.
CAPTIONS = {
    "network": "The result, at the scale that this recording supports. A link is effective, not "
    "anatomical: activity at one end helps to predict activity at the other.",
    "modules": "Sets of {noun}s, and which passes its bursts on to which.",
    "lags": "When each {noun} usually joins a burst, and where the bursts start.",
    "rates": "How active each {noun} is.",
    "front": "How one burst spreads. By default it is the one whose speed is best known.",
    "bursts": "The population's activity around the start of each burst, the intervals from one "
    "burst to the next, and the bursts' durations and sizes.",
    "coactivity": "How much each pair of {noun}s is active together. Co-activity is no link: two "
    "{noun}s that join the same bursts are co-active, whether or not they are connected.",
    "heat_map": "The ΔF/F of every {noun}, ordered by module or group.",
    "responses": "Each {noun}'s activity with the stimulus or drug, against that before it.",
    "links": "The links between single {noun}s, which are too few or too doubtful to lead with.",
    "matrix": "All links. A row holds a {noun}'s inputs and a column its outputs; blank pairs are "
    "not linked. Any shaded blocks are modules.",
    "traces": "Traces on one scale. E and I mark excitatory and inhibitory {noun}s.",
    "raster": "Events of each {noun}, coloured by module or group, under the mean rate of all "
    "{noun}s. Bars mark the bursts. Where events are too many to tell apart, "
    "darker means more.",
    "time_bin": "Mutual information between {noun}s in successive time bins, summed over pairs "
    "and time. The paper's methods use the bin at the peak; the others may use a narrower one.",
    "covariances": "Covariances of pairs of {noun}s in a simulation of the fitted model, against "
    "those measured. With sparse firing, raw covariances lie near 1 for any model; the centred "
    "ones are the real test. The dashed line is perfect agreement. The bars hold the links against "
    "shuffled ones, once bursts are taken out.",
    "checks": "The other checks. Prediction is the gain over independent {noun}s; each error bar "
    "is one standard error of that model's difference from the network. "
    "The halves are compared by the "
    "links of either half.",
    "composed": "The overlay, matrix, raster and any centred covariances, as one figure.",
    "roc": "The ranking of pairs and {noun}s against what is known of them.",
    "summary": "Distributions behind the summary. A method with priors on distance and modules "
    "favours short links within a module, so those panels are not independent evidence for them.",
}


def failures(analysis: Analysis) -> list[str]:
    """What speaks against a network, a sentence each. No option takes these off a figure.

    Parameters
    ----------
    analysis
        Its failed controls, its failed checks and a fit that did not converge count. With no
        network, there is nothing.
    """
    if analysis.network is None:
        return []
    sentences = list(analysis.verdict.failed_controls) if analysis.verdict else []
    # A network with no links fails its checks, but draws nothing to warn of.
    results = analysis.checks.results if analysis.checks and analysis.network.links.any() else ()
    if failed := [result.name.lower() for result in results if result.passed is False]:
        sentences.append(f"Failed check{'s' * (len(failed) > 1)}: {', '.join(failed)}.")
    if not analysis.network.converged:
        sentences.append("The fit did not converge.")
    return sentences


def network_caption(analysis: Analysis, edges: Edges | None, wanted: EdgeFilter) -> list[str]:
    """``edges`` is None where no links are drawn."""
    network = network_of(analysis)
    counts, sentences = link_counts(network), []
    if edges is not None and counts.total:
        sentences.append(shown_sentence(analysis, edges, wanted))
        if unknown := counts.unknown_direction:
            share = f"{unknown:,} of the {counts.total:,}" if unknown < counts.total else "all"
            sentences += [f"The direction is unknown for {share}.", *two_way_note(edges)]
    sentences += [
        network.false_links_statement,
        weak_types(analysis),
        TILES_NOTE * analysis.cells.tiles,
    ]
    return [*filter(None, sentences), _method_sentence(network)]


def weak_types(analysis: Analysis) -> str:
    """A warning where types are drawn although the verdict does not support them."""
    network, verdict = analysis.network, analysis.verdict
    if network is None or verdict is None or verdict.supports_types:
        return ""
    inferred = sum(type_counts(network, code)[0] for code in (EXCITATORY, INHIBITORY))
    return "Types are weak evidence in this recording." if inferred else ""


def _method_sentence(network: Network) -> str:
    method = f"Method: {short_label(network.method, 30)}"
    if not has_types(network):
        method += ", which gives no cell types" + ("" if has_signs(network) else " or signs")
    return method + "."
