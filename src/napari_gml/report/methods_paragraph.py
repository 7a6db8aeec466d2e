"""A methods paragraph for a manuscript, which mentions only the steps that were really run."""

from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

from napari_gml._utils.options import options_of
from napari_gml._utils.text import counted, listed
from napari_gml.figures.layout import has_positions
from napari_gml.figures.style import has_types, module_names
from napari_gml.inference.methods import PAPER, method_named
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import EXCITATORY, INHIBITORY, UNDETERMINED, Network
from napari_gml.settings import InferenceSettings
from napari_gml.traces.signals import Signals

CITATION = (
    "Po HF, Houben AM, Haeb A-C, Jenkins DR, Hill EJ, Parri HR, Soriano J, Saad D (2025). "
    "Inferring structure of cortical neuronal networks from activity data: A statistical physics "
    "approach. PNAS Nexus 4(1), pgae565."
)
_LINEAR = (
    f"with a linearised variant of the generalized maximum likelihood (GML) method of {PAPER}, "
    "in which each coupling is integrated over its uncertainty"
)


def methods_paragraph(analysis: Analysis) -> str:
    sentences = [
        f"Data were analysed with napari-gml {version('napari-gml')}, which builds on {PAPER}.",
        *_recording(analysis),
    ]
    if analysis.signals is not None:
        sentences += _traces(analysis, analysis.signals)
    if analysis.network is not None:
        sentences += [*_binning(analysis), *_inference(analysis, analysis.network)]
    if analysis.checks is not None:
        outcomes = [f"{r.name.lower()} ({r.status})" for r in analysis.checks.results]
        sentences.append(f"The network was checked against the recording: {listed(outcomes)}.")
    return " ".join(sentences)


def _recording(analysis: Analysis) -> Iterator[str]:
    cells, length = counted(len(analysis.cells), "cell"), f"{analysis.duration_s:,.5g} s"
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
        yield f"Cells were assigned to {counted(len(names), 'module')}."


def _extraction(analysis: Analysis) -> Iterator[str]:
    rois, extraction = analysis.settings.rois, analysis.settings.extraction
    if extraction.motion_correction:
        yield "Frames were corrected for rigid motion."
    origin = " found by automatic detection of cell bodies" if rois.detect else ""
    if rois.grid is not None:
        origin = f" from a {rois.grid} grid, whose tiles need not be single cells"
    count = counted(len(analysis.cells), "region")
    yield f"Fluorescence was averaged over each of {count} of interest{origin}."
    if extraction.camera_offset:
        yield f"A camera offset of {extraction.camera_offset:g} counts was subtracted."
    if extraction.neuropil:
        yield f"The surrounding light was subtracted with a factor of {extraction.neuropil:g}."


def _traces(analysis: Analysis, signals: Signals) -> Iterator[str]:
    traces, events = analysis.settings.traces, analysis.settings.events
    window = f"{traces.baseline_window_s:g} s"
    baseline = f"a smooth baseline (window {window})"
    if traces.baseline == "spline":
        baseline = f"a spline through the lowest 10% of each block of {window}"
    if traces.trace_kind == "dff":
        yield f"Traces were taken as ΔF/F, and drift was removed by subtracting {baseline}."
    else:
        yield (
            f"Drift was removed by subtracting {baseline}, and traces whose baseline lay well "
            "above zero were divided by it to give ΔF/F."
        )
    if analysis.events is None:
        return
    if events.trigger_on == "deconvolved":
        decay = f"median estimated decay {np.median(signals.decay_s):.2g} s"
        decay = decay if traces.decay_s is None else f"decay fixed at {traces.decay_s:g} s"
        yield f"Traces were deconvolved with a non-negative AR(1) model ({decay})."
    elif traces.smoothing_frames > 1:
        yield f"Traces were smoothed by a trailing mean of {traces.smoothing_frames} frames."
    unit = "of the noise" if events.threshold_scale == "noise" else "above the signal's mean"
    event = "each onset" if events.event_mode == "onsets" else "each frame in the on state"
    yield (
        f"A Schmitt trigger switched on at {events.high_threshold:g} and off at "
        f"{events.low_threshold:g} standard deviations {unit}, and {event} counted as an event "
        f"({analysis.event_counts.sum():,} in all)."
    )


def _binning(analysis: Analysis) -> Iterator[str]:
    settings = analysis.settings.inference
    if settings.exclude_cells.strip():
        yield f"Cells left out of the inference: {settings.exclude_cells}."
    if settings.exclude_times.strip():
        yield f"Time left out of the inference: {settings.exclude_times} s."
    if analysis.bin_s is not None:
        chosen = "chosen from the data" if settings.bin_ms is None else "set by hand"
        curve = analysis.bin_curve
        if settings.bin_ms is None and curve is not None and analysis.bin_s == curve.best_s:
            chosen = "at which successive bins share the most information"
        yield f"Activity was binned at {1000 * analysis.bin_s:.4g} ms, a width {chosen}."


def _inference(analysis: Analysis, network: Network) -> Iterator[str]:
    settings = analysis.settings.inference
    method = method_named(network.method)
    linear = method.choose_form is not None and network.same_bin
    how = _LINEAR if linear else method.description
    yield f"Effective connectivity was inferred {how}."
    if method.uses("link_rate"):
        yield from _priors(analysis)
    if has_types(network) and len(network.input_kernel) > 1:
        yield f"Each cell's input was a weighted sum of the last {len(network.input_kernel)} bins."
    if linear:
        yield (
            "As cause and effect could share a bin, couplings are partial correlations of the "
            "events, and directions rest on which cell's events began first. Pairs with common "
            "partners were allowed both more chance co-firing and a higher prior of a link."
        )
    if changed := _changed_priors(settings):
        yield f"These settings were fixed by hand: {'; '.join(changed)}."
    if not network.converged:
        yield "The fit did not converge."
    yield from _calls(settings, network)


def _priors(analysis: Analysis) -> Iterator[str]:
    factor, causes = analysis.settings.inference.module_factor, []
    if has_positions(analysis.cells):
        causes.append("with distance")
    if len(module_names(analysis.cells.modules)) > 1 and factor < 1:
        causes.append(f"by a factor of {factor:g} for each module crossed")
    if causes:
        yield f"The prior probability of a link fell {listed(causes)}."


def _calls(settings: InferenceSettings, network: Network) -> Iterator[str]:
    rule = "a probability above 0.5"
    if settings.fdr is not None:
        rule = f"a false discovery rate of {100 * settings.fdr:g}%"
    links = counted(int(network.links.sum()), "link")
    unsettled = int((network.links & ~network.directed).sum())
    direction = f", {unsettled:,} of them of unsettled direction" if unsettled else ""
    yield f"Ordered pairs were called at {rule}, which gave {links}{direction}."
    if has_types(network):
        counts = [np.sum(network.cell_types == t) for t in (EXCITATORY, INHIBITORY, UNDETERMINED)]
        yield (
            "Cell types were inferred from activity alone: "
            "{:,} excitatory, {:,} inhibitory and {:,} undetermined.".format(*counts)
        )


def _changed_priors(settings: InferenceSettings) -> list[str]:
    return [
        f"{option.label} {getattr(settings, option.name)} {option.unit}".strip()
        for option in options_of(InferenceSettings)
        if option.advanced and getattr(settings, option.name) != option.default
    ]
