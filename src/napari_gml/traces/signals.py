"""From raw traces to the signals that the trigger acts on: dF/F and its deconvolution."""

from collections.abc import Sequence

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.model.recording import Sources
from napari_gml.model.signals import Kinetics, Signals
from napari_gml.settings import TraceSettings
from napari_gml.traces.deconvolution import (
    deconvolve,
    discount_edges,
    pool_decays,
    rise_error,
)
from napari_gml.traces.dff import MIN_FRAMES, named, to_dff
from napari_gml.traces.kinetics import estimate_kinetics, trigger_memory
from napari_gml.traces.unmixing import own_light

_SLOWEST_INDICATOR_S = 10.0


def condition(
    raw: Floats,
    fps: float,
    settings: TraceSettings,
    ids: Sequence[str],
    progress: Progress = silent,
    positions: Floats | None = None,
    sources: Sources | None = None,
) -> Signals:
    """Scale ``raw`` (frames × cells) to dF/F, remove the light that cells share, and deconvolve.

    For a grid, ``sources`` stand in for the tiles' means.
    """
    if len(raw) < MIN_FRAMES:
        return _too_short(raw.shape, fps)
    sources = sources if settings.shared_light == "remove" else None
    names = (
        ids
        if sources is None
        else [ids[tile] if tile >= 0 else "the margin" for tile in sources.tiles]
    )
    mixed = to_dff(
        raw if sources is None else sources.traces,
        fps,
        settings,
        names,
        portion(progress, 0.0, 0.45),
    )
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
    return Signals(dff, np.zeros_like(dff), noise, np.ones_like(noise), noise, fps, (note,))


def trailing_mean(trace: Floats, frames: int) -> Floats:
    """The mean of each frame and those before it, so that no onset moves earlier."""
    if frames == 1:
        return trace
    known = np.isfinite(trace)
    sums = np.convolve(np.where(known, trace, 0), np.ones(frames))[: len(trace)]
    counts = np.convolve(known, np.ones(frames))[: len(trace)]
    return np.where(known, sums / np.maximum(counts, 1), np.nan)
