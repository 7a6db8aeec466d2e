"""A methods paragraph for a manuscript, which mentions only the steps that were really run."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from napari_gml._utils.options import options_of
from napari_gml._utils.text import counted, listed, some_of
from napari_gml.figures.edges import length_unit
from napari_gml.figures.style import has_types, module_names
from napari_gml.inference.methods import PAPER, method_named
from napari_gml.model.analysis import Analysis
from napari_gml.model.counts import excluded_cells, link_counts, type_counts
from napari_gml.model.network import EXCITATORY, INHIBITORY, UNDETERMINED, Network
from napari_gml.model.signals import Signals
from napari_gml.settings import InferenceSettings

CITATION = (
    "Po HF, Houben AM, Haeb A-C, Jenkins DR, Hill EJ, Parri HR, Soriano J, Saad D (2025). "
    "Inferring structure of cortical neuronal networks from activity data: A statistical physics "
    "approach. PNAS Nexus 4(1), pgae565."
)
_STATED_ELSEWHERE = "decay_length", "module_factor", "max_iterations"
_EVENT_RULES = {
    "onsets": "each onset counted as an event",
    "runs": "each frame in the on state counted as an event",
    "spikes": "each crossing gave one event for each spike's worth of calcium",
}


def methods_paragraph(analysis: Analysis) -> str:
    """All of `methods_sentences`, as one paragraph of plain text."""
    return " ".join(methods_sentences(analysis))


def methods_sentences(analysis: Analysis) -> Iterator[str]:
    """A setting is mentioned only where the results show that it took effect."""
    yield f"Data were analysed with napari-gml {analysis.version}, which builds on {PAPER}."
    yield from _recording(analysis)
    if analysis.signals is not None:
        yield from _traces(analysis, analysis.signals)
    yield from _exclusions(analysis)
    if analysis.spikes is not None and (
        kinds := [a.kind for a in analysis.artefacts if a.corrected]
    ):
        yield f"Spikes were removed as artefacts: {listed(sorted(set(kinds))).lower()}."
    for part in (
        analysis.transients,
        analysis.bursts,
        analysis.fronts,
        analysis.groups,
        analysis.synchrony,
        analysis.responses,
        analysis.module_wiring,
    ):
        yield from () if part is None else part.steps
    if (network := analysis.network) is not None:
        yield from _binning(analysis, network)
        yield from _inference(analysis, network)
        yield from _links(analysis, network)
        yield from _types(analysis, network)
        yield from _controls(analysis)


def _recording(analysis: Analysis) -> Iterator[str]:
    noun = analysis.cells.noun
    cells, length = counted(len(analysis.cells), noun), f"{analysis.duration_s:,.5g} s"
    if analysis.spikes is not None:
        yield f"The input was {len(analysis.spikes.times_s):,} spike times of {cells} in {length}."
    elif analysis.rois is None:
        kind = "events" if analysis.raw_traces is None else "fluorescence traces"
        yield f"The input was {kind} of {cells}, recorded for {length} at {analysis.fps:.4g} Hz."
    else:
        height, width = analysis.rois.shape
        scale = f", {analysis.pixel_size:.4g} µm per pixel" if analysis.pixel_size else ""
        yield (
            f"The input was a movie of {length} at {analysis.fps:.4g} Hz "
            f"({width} × {height} pixels{scale})."
        )
        yield from _extraction(analysis)
    if names := module_names(analysis.cells.modules):
        yield f"{noun.capitalize()}s were assigned to {counted(len(names), 'module')}."


def _extraction(analysis: Analysis) -> Iterator[str]:
    rois, extraction = analysis.settings.rois, analysis.settings.extraction
    if extraction.motion_correction:
        yield "Frames were corrected for rigid motion."
    regions = f"{counted(len(analysis.cells), 'region')} of interest"
    if analysis.cells.tiles or rois.grid is not None:
        grid = f"{rois.grid} grid" if rois.grid else "grid"
        regions = f"{counted(len(analysis.cells), 'tile')} of a {grid}, which need not be cells"
    elif rois.detect:
        regions += " found by automatic detection of cell bodies"
    yield f"Fluorescence was averaged over each of {regions}."
    if extraction.camera_offset:
        yield f"A camera offset of {extraction.camera_offset:g} counts was subtracted."
    if extraction.neuropil:
        yield f"The surrounding light was subtracted with a factor of {extraction.neuropil:g}."


def _traces(analysis: Analysis, signals: Signals) -> Iterator[str]:
    traces = analysis.settings.traces
    window = f"{traces.baseline_window_s:g} s"
    baseline = f"a smooth baseline (window {window})"
    if traces.baseline == "spline":
        baseline = f"a spline through the lowest 10% of each block of {window}"
    if traces.trace_kind == "deconvolved" or signals.scaling == "deconvolved":
        yield "Traces were taken as activity that had already been deconvolved."
    elif traces.trace_kind == "dff":
        yield f"Traces were taken as ΔF/F, and drift was removed by subtracting {baseline}."
    else:
        division = {
            "dff": ", and traces were divided by it to give ΔF/F",
            "mixed": ", and traces whose baseline lay well above zero were divided by it (ΔF/F)",
            "subtracted": "",
        }[signals.scaling]
        yield f"Drift was removed by subtracting {baseline}{division}."
    yield from signals.steps
    if analysis.cells.tiles and (empty := int(analysis.empty.sum())):
        yield f"Tiles with no activity of their own ({empty:,}) were left out."
    if analysis.events is not None:
        yield from _events(analysis, signals)


def _events(analysis: Analysis, signals: Signals) -> Iterator[str]:
    traces, events = analysis.settings.traces, analysis.settings.events
    if signals.scaling == "deconvolved":  # it has no noise, and is neither deconvolved nor smoothed
        yield (
            f"Events were found with a Schmitt trigger, and {_EVENT_RULES[events.event_mode]} "
            f"({analysis.event_counts.sum():,} in all)."
        )
        return
    if events.trigger_on == "deconvolved":
        decay = f"median estimated decay {np.median(signals.decay_s):.2g} s"
        decay = decay if traces.decay_s is None else f"decay fixed at {traces.decay_s:g} s"
        yield f"Traces were deconvolved with a non-negative AR(1) model ({decay})."
    elif traces.smoothing_frames > 1:
        yield f"Traces were smoothed by a trailing mean of {traces.smoothing_frames} frames."
    unit = "of the noise" if events.threshold_scale == "noise" else "above the signal's mean"
    yield (
        f"A Schmitt trigger switched on at {events.high_threshold:g} and off at "
        f"{events.low_threshold:g} standard deviations {unit}, and "
        f"{_EVENT_RULES[events.event_mode]} "
        f"({analysis.event_counts.sum():,} in all)."
    )


def _exclusions(analysis: Analysis) -> Iterator[str]:
    settings = analysis.settings.inference
    if analysis.network is None and analysis.bursts is None:
        return
    if excluded := [analysis.ids[cell] for cell in np.flatnonzero(excluded_cells(analysis))]:
        noun = analysis.cells.noun.capitalize()
        yield f"{noun}s left out: {some_of(excluded, 20)}."
    if settings.exclude_times.strip():
        yield f"Time left out: {settings.exclude_times} s."


def _binning(analysis: Analysis, network: Network) -> Iterator[str]:
    settings, bin_s, curve = analysis.settings.inference, analysis.bin_s, analysis.bin_curve
    if bin_s is None:
        return
    if settings.bin_ms is not None:
        reason = "a width set by hand"
    elif analysis.spikes is None and analysis.fps and np.isclose(bin_s * analysis.fps, 1):
        reason = "the length of one frame"
    elif curve is not None and bin_s == curve.best_s:
        reason = "the width at which successive bins share the most information"
    else:
        reason = "a width chosen by the method"
    timed = analysis.spikes is not None and network.delays_s is not None  # the links need no bins
    subject = "For the steps that need time bins, activity" if timed else "Activity"
    yield f"{subject} was binned at {1000 * bin_s:.4g} ms, {reason}."


def _inference(analysis: Analysis, network: Network) -> Iterator[str]:
    method = method_named(network.method)
    yield f"Effective connectivity was inferred {method.description}."
    yield from network.steps or _unrecorded_steps(network)
    if analysis.stimuli is not None and not method.uses("stimuli"):
        yield "Responses to the stimuli were not modelled, and may appear as links."
    if method.uses("link_rate"):
        yield from _link_prior(analysis, network)
    if fixed := _fixed_by_hand(analysis.settings.inference, network):
        yield f"These parameters were fixed by hand: {'; '.join(fixed)}."
    if not network.converged:
        yield "The fit did not converge."


def _unrecorded_steps(network: Network) -> Iterator[str]:
    """What the other fields show of a fit that lists no steps, as none saved by 0.1.0 does."""
    if network.method != "gml-laplace":
        return
    if network.same_bin:
        yield (
            "As cause and effect could share a bin, the model was linearised: couplings are "
            "partial correlations of the events, and directions rest on whose events began first."
        )
    elif len(network.input_kernel) > 1:
        yield f"Each cell's input was a weighted sum of the last {len(network.input_kernel)} bins."
    if "common_partner_power" in network.hyperparameters:
        yield "Pairs with common partners had a higher prior probability of a link."


def _link_prior(analysis: Analysis, network: Network) -> Iterator[str]:
    settings, values, causes = analysis.settings.inference, network.hyperparameters, []
    if np.isfinite(length := values.get("decay_length", np.inf)):
        origin = "learnt from the data" if settings.decay_length is None else "fixed by hand"
        causes.append(
            f"with distance (decay length {length:,.0f} {length_unit(analysis)}, {origin})"
        )
    fitted = (analysis.event_counts > 0) & ~excluded_cells(analysis) & ~analysis.empty
    modules = module_names(list(compress(analysis.cells.modules or (), fitted)))
    if len(modules) > 1 and (factor := values.get("module_factor", settings.module_factor)) < 1:
        causes.append(f"by a factor of {factor:.3g} for each module crossed")
    if causes:
        yield f"The prior probability of a link fell {listed(causes)}."
    if not np.isfinite(length):
        yield "The prior probability of a link did not depend on distance."


def _fixed_by_hand(settings: InferenceSettings, network: Network) -> list[str]:
    """The typed values that the method takes, and that its record of the fit confirms."""
    method, used, fixed = method_named(network.method), network.hyperparameters, []
    for option in options_of(InferenceSettings):
        value = getattr(settings, option.name)
        if not option.advanced or option.name in _STATED_ELSEWHERE or value == option.default:
            continue
        taken = method.uses(option.name) and isinstance(value, float | int)
        if taken and (not used or np.isclose(used.get(option.name, np.nan), value)):
            fixed.append(f"{option.label} {value:g} {option.unit}".strip())
    return fixed


def _links(analysis: Analysis, network: Network) -> Iterator[str]:
    fdr, rule = analysis.settings.inference.fdr, ""
    if fdr is not None:
        rule = f" at a false discovery rate of {100 * fdr:g}%"
    elif np.array_equal(network.links, network.link_probability > 0.5):
        rule = " at a probability above 0.5"
    yield f"Ordered pairs were called{rule}, which gave {link_counts(network)}."
    if network.links.any():
        yield network.false_links_statement
    if network.chance is not None:
        chance = round(network.chance.links)
        amount = f"about {counted(chance, 'link')}" if chance else "fewer than 1 link"
        copies = "copies that kept the bursts but no links"
        if analysis.version.startswith(("0.1.", "0.2.")):
            copies = f"copies with each {analysis.cells.noun} shifted in time by its own amount"
        yield f"As a control, the same method was run on {copies}, and gave {amount}."


def _types(analysis: Analysis, network: Network) -> Iterator[str]:
    if not has_types(network):
        return
    among, noun = ~excluded_cells(analysis) & ~analysis.empty, analysis.cells.noun
    codes = EXCITATORY, INHIBITORY, UNDETERMINED
    inferred, given = zip(*(type_counts(network, code, among) for code in codes), strict=True)
    calls = "{:,} excitatory, {:,} inhibitory and {:,} undetermined".format(*inferred)
    if not any(given):
        yield f"{noun.capitalize()} types were inferred from activity alone: {calls}."
        return
    yield (
        f"The type was given beforehand for {counted(sum(given), noun)} ({given[0]:,} excitatory, "
        f"{given[1]:,} inhibitory)."
    )
    if any(inferred):
        yield f"The other types were inferred: {calls}."


def _controls(analysis: Analysis) -> Iterator[str]:
    if analysis.verdict is not None:
        yield from analysis.verdict.failed_controls
    results = analysis.checks.results if analysis.checks else ()
    if outcomes := [f"{r.name.lower()} ({r.status})" for r in results if r.passed is not None]:
        yield f"The network was checked against the recording: {listed(outcomes)}."
