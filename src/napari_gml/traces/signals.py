"""From raw traces to the signals that the trigger acts on: dF/F and its deconvolution."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.errors import InputError
from napari_gml.model.analysis import Analysis
from napari_gml.model.artefacts import Artefact
from napari_gml.model.recording import Sources
from napari_gml.model.signals import Kinetics, Signals
from napari_gml.settings import TraceSettings
from napari_gml.traces.artefacts import check_traces
from napari_gml.traces.deconvolution import (
    deconvolve,
    discount_edges,
    estimate_noise,
    pool_decays,
    rise_error,
)
from napari_gml.traces.deconvolved_input import deconvolved_signals
from napari_gml.traces.dff import MIN_FRAMES, named, to_dff
from napari_gml.traces.kinetics import estimate_kinetics, trigger_memory
from napari_gml.traces.unmixing import own_light

_SLOWEST_INDICATOR_S = 10.0


def checked_signals(
    analysis: Analysis,
    settings: TraceSettings,
    excluded_s: Sequence[tuple[float, float]] = (),
    progress: Progress = silent,
) -> tuple[Signals, tuple[Artefact, ...]]:
    """Check an analysis's raw traces for artefacts, correct those, and `condition` the traces.

    Parameters
    ----------
    analysis
        With raw traces and a frame rate. For a grid, its sources stand in for the tiles' means.
    settings
        How to treat the traces.
    excluded_s
        The start and stop of each stretch to leave out, in seconds. These become gaps before
        anything is estimated.
    progress
        Told of each stage.

    Returns
    -------
    The signals, and a record of each artefact that was found.
    """
    raw, fps, ids = analysis.raw_traces, analysis.fps, analysis.ids
    assert raw is not None and fps is not None
    if len(raw) < MIN_FRAMES:
        return _too_short(raw.shape, fps), ()
    sources = analysis.sources if settings.shared_light == "remove" else None
    traces = raw if sources is None else sources.traces
    gaps = _gaps(traces, _names(ids, sources))
    progress("Checking for artefacts", 0.0)
    checked = check_traces(_without(traces, excluded_s, fps), fps, settings)
    if checked.deconvolved:
        signals = deconvolved_signals(_without(raw, excluded_s, fps), fps)
    else:
        signals = condition(
            checked.values,
            fps,
            settings,
            ids,
            portion(progress, 0.1, 1.0),
            analysis.cells.positions_px,
            None if sources is None else replace(sources, traces=checked.values),
            checked.smoothing.noise,
        )
    notes, steps = signals.notes + gaps, (*checked.steps, *signals.steps)
    return replace(signals, notes=notes, steps=steps), tuple(checked.artefacts)


def _without(traces: Floats, excluded_s: Sequence[tuple[float, float]], fps: float) -> Floats:
    if not excluded_s:
        return traces
    traces = np.array(traces, np.result_type(traces, np.float32))
    kept = np.ones(len(traces), bool)
    for start, stop in excluded_s:
        end = len(traces) / fps
        kept[int(min(start, end) * fps + 1e-6) : int(np.ceil(min(stop, end) * fps - 1e-6))] = False
    if kept.sum() < MIN_FRAMES:
        raise InputError(
            f"--exclude-times leaves {kept.sum()} of {len(kept):,} frames. Exclude less time."
        )
    traces[~kept] = np.nan
    return traces


def _gaps(traces: Floats, names: Sequence[str]) -> tuple[str, ...]:
    known = np.isfinite(traces).sum(axis=0)
    gaps = (known >= MIN_FRAMES) & (known < len(traces))
    note = f"Frames with no value (NaN) are left as gaps, with no events, in: {named(gaps, names)}."
    return (note,) if gaps.any() else ()


def _names(ids: Sequence[str], sources: Sources | None) -> Sequence[str]:
    if sources is None:
        return ids
    return [ids[tile] if tile >= 0 else "the margin" for tile in sources.tiles]


def condition(
    raw: Floats,
    fps: float,
    settings: TraceSettings,
    ids: Sequence[str],
    progress: Progress = silent,
    positions: Floats | None = None,
    sources: Sources | None = None,
    noise_of: Callable[[Floats], float] = estimate_noise,
) -> Signals:
    """Scale traces to dF/F, remove the light that cells share, and deconvolve.

    Parameters
    ----------
    raw
        Frames × cells, in any unit; NaN in gaps.
    fps
        Frames per second.
    settings
        How to treat the traces.
    ids
        The cells' names, for the warnings.
    progress
        Told of each stage.
    positions
        Cells × (y, x), in any unit. They help to find shared light.
    sources
        For a grid, the spots of light, which stand in for ``raw``.
    noise_of
        Gives the SD of one trace's noise.
    """
    if len(raw) < MIN_FRAMES:
        return _too_short(raw.shape, fps)
    sources = sources if settings.shared_light == "remove" else None
    traces, names = raw if sources is None else sources.traces, _names(ids, sources)
    mixed = to_dff(traces, fps, settings, names, portion(progress, 0.0, 0.45), noise_of)
    own = own_light(mixed, fps, settings, ids, positions, sources, portion(progress, 0.45, 0.7))
    dff, noise, deconvolved = own.dff.values, own.dff.noise, np.zeros_like(own.dff.values)
    decay_s = pool_decays(*own.dff.decays.T)
    if settings.decay_s is not None:
        decay_s[:] = settings.decay_s
    retention = np.exp(-1 / (decay_s * fps))

    def deconvolve_cell(cell: int) -> None:
        trace = dff[:, cell].astype(float)
        rises = deconvolve(trace, retention[cell])
        discount_edges(rises, trace, retention[cell])
        deconvolved[:, cell] = rises

    usable = np.flatnonzero(noise).tolist()
    parallel_map(deconvolve_cell, usable, portion(progress, 0.7, 0.8), "Deconvolving")
    kinetics = estimate_kinetics(dff, deconvolved, noise, decay_s, fps, portion(progress, 0.8, 1.0))
    memory = trigger_memory(kinetics, decay_s, fps)
    rise_noise = noise * np.sqrt(1 - retention**2)
    for cell in usable:
        if not kinetics.dense[cell]:
            rise_noise[cell] = rise_error(dff[:, cell], noise[cell], retention[cell], memory[cell])
        dff[:, cell] = trailing_mean(dff[:, cell], settings.smoothing_frames)
    return Signals(
        dff,
        deconvolved,
        noise / np.sqrt(settings.smoothing_frames),
        decay_s,
        rise_noise,
        fps,
        own.dff.notes + _slow_decays(decay_s * (noise > 0), ids, settings) + _dense(kinetics, ids),
        kinetics,
        own.shares,
        own.empty,
        own.steps,
        own.dff.scaling,
    )


def _dense(kinetics: Kinetics, ids: Sequence[str]) -> tuple[str, ...]:
    if not kinetics.dense.any():
        return ()
    return (
        "Some traces wander but show no single transients, as with fast-firing cells or neuropil. "
        f"Their events follow a rate, not single spikes: {named(kinetics.dense, ids)}.",
    )


def _slow_decays(decay_s: Floats, ids: Sequence[str], settings: TraceSettings) -> tuple[str, ...]:
    slow = decay_s > _SLOWEST_INDICATOR_S
    if settings.decay_s is not None or not slow.any():
        return ()
    return (
        "Transients fall more slowly than any indicator, as in long plateaus, so events "
        f"within them may be missed; give --decay-s if you know it. Seen in: {named(slow, ids)}.",
    )


def _too_short(shape: tuple[int, ...], fps: float) -> Signals:
    """No error, so that the raw traces and the warnings about a cut-off file are still given."""
    note = (
        f"Too few frames: the recording has {shape[0]}, and dF/F and events need at least "
        f"{MIN_FRAMES}, so there are only raw traces. Give a longer recording, or check "
        "--cells-in for a table."
    )
    dff, noise = np.full(shape, np.nan, np.float32), np.zeros(shape[1])
    decay_s = np.ones_like(noise)
    return Signals(dff, np.zeros_like(dff), noise, decay_s, noise, fps, (note,), scaling="dff")


def trailing_mean(trace: Floats, frames: int) -> Floats:
    """The mean of each frame and those before it, so that no onset moves earlier."""
    if frames == 1:
        return trace
    known = np.isfinite(trace)
    sums = np.convolve(np.where(known, trace, 0), np.ones(frames))[: len(trace)]
    counts = np.convolve(known, np.ones(frames))[: len(trace)]
    return np.where(known, sums / np.maximum(counts, 1), np.nan)
