"""Take the light that cells share out of their traces, and find ROIs that are the same cell."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, ndimage, sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import serial_blas
from napari_gml._utils.progress import Progress
from napari_gml.traces.leak import Ratios, measure_ratios, quiet_events, shrunk_shares, steps_of
from napari_gml.traces.neighbourhoods import Neighbourhoods, neighbourhoods_of

MAX_CELLS = 6000  # matrices of all pairs are held and inverted
_ROUNDS = 3  # each sees the sources more purely than the last
_WHOLE_EVENT = 0.6  # a share as large as this may as well be a spike of the target
_OWN_SHARE = 0.1  # of its signal's variance: with less of its own, an ROI is a copy
_MIN_COPIED_EVENTS = 3  # fewer coincide by chance
_MAX_ROIS_PER_CELL = 4  # more that are all alike are cells that fire together
_ALIKE = 0.8  # of the likeness between a copy and its source
_SUDDEN_S = 0.06
_FRAMES_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class SharedLight:
    """One entry per cell."""

    shares: Floats  # of its signal, the part that came from others
    original: Ints  # the cell that it is a copy of, or −1
    noise: Floats  # after unmixing; 0 for a copy


def remove_shared_light(
    dff: Floats,
    noise: Floats,
    decay: float,
    fps: float,
    positions: Floats | None,
    progress: Progress,
) -> SharedLight:
    """Estimate how much of each ROI's light leaks into the others, and take it out of ``dff``.

    Parameters
    ----------
    dff
        Frames × cells. It is changed in place.
    noise
        Per cell, the SD of its noise in dF/F.
    decay
        The usual decay time, in frames.
    positions
        Cells × (y, x). With None, neighbours are found by how alike their traces are.
    """
    count, label = len(noise), "Removing shared light"
    steps, units, reach = steps_of(dff, noise, decay, fps)
    if count < 2 or len(steps) < 3:
        return SharedLight(np.zeros(count), np.full(count, -1), noise)
    progress(label, 0.1)
    near = neighbourhoods_of(steps, positions)
    original = _originals(dff, noise, steps, reach, near)
    if (original >= 0).any():
        noise, units = (np.where(original < 0, each, 0) for each in (noise, units))
        steps[:, original >= 0] = 0
    steps *= units.astype(np.float32)
    ceiling = _slope_limits(steps, units)
    ceiling = np.minimum(ceiling, _slope_limits(*_sudden_rises(dff, noise, decay, fps)))
    leak = np.zeros((count, count), np.float32)
    unmix = np.eye(count, dtype=np.float32)
    for done in range(_ROUNDS):
        progress(label, 0.2 + 0.7 * done / _ROUNDS)
        scale = np.sqrt(unmix**2 @ (units**2).astype(np.float32)) * (units > 0)
        unmixed = (steps @ unmix.T if done else steps) / np.where(
            scale > 0, scale, np.float32(np.inf)
        )
        left = measure_ratios(unmixed, scale, reach, near)
        total = leak + left.values + sparse.csr_array(leak) @ left.values
        ratios = Ratios(total / (1 + np.diag(total)), left.errors)
        before, leak = leak, np.minimum(_plausible(ratios, units, near), ceiling)
        leak *= _supported(steps, leak, units)[:, None]
        if not leak.any():
            return SharedLight(1.0 * (original >= 0), original, noise)
        # Numbers near zero would slow every product a hundredfold: hence the floor, and the cut.
        with serial_blas():  # so that rounding does not depend on the number of threads
            unmix = linalg.inv(leak + np.eye(count, dtype=np.float32) + np.float32(1e-9))
        unmix[np.abs(unmix) < 1e-5] = 0
        if np.abs(leak - before).sum() < 0.02 * count:
            break
    return SharedLight(
        _unmix(dff, unmix, original), original, np.sqrt(unmix**2 @ noise**2) * (noise > 0)
    )


def _plausible(ratios: Ratios, units: Floats, near: Neighbourhoods) -> Floats:
    """The shares that are light. Light is brightest at its source, and less than a whole event."""
    refused = (ratios.values >= _WHOLE_EVENT) & (
        ratios.values * units >= _WHOLE_EVENT * units[:, None]
    )
    refused |= (ratios.values >= 1) | (ratios.values * units >= 1.5 * units[:, None])
    shares = shrunk_shares(Ratios(ratios.values, np.where(refused, np.inf, ratios.errors)), near)
    return shares * np.outer(units > 0, units > 0)


def _slope_limits(steps: Floats, units: Floats) -> Floats:
    """The most that a share can be: links and shared drive only add to a slope over all times."""
    products = steps.T @ steps
    squares = np.diag(products).astype(float)
    signal = np.maximum(squares - len(steps) * units**2, squares / np.sqrt(len(steps))) + 1e-30
    products += (2 * np.sqrt(np.outer(squares, squares) / len(steps))).astype(np.float32)  # 2 SD
    return (1.3 * np.maximum(products, 0) / signal).astype(np.float32)


def _sudden_rises(dff: Floats, noise: Floats, decay: float, fps: float) -> tuple[Floats, Floats]:
    """The shortest steps, and their noise. Light arrives at once, and a link's effect later."""
    width = max(1, round(_SUDDEN_S * fps))
    kept, ends = np.exp(-width / decay), len(dff) // width * width
    means = np.nan_to_num(sum(dff[offset:ends:width] for offset in range(width)) / width)
    rises = means[1:] - np.float32(kept) * means[:-1]
    return rises - rises.mean(axis=0), noise * np.sqrt((1 + kept**2) / width)


def _supported(steps: Floats, leak: Floats, units: Floats) -> Floats:
    """Per target, how much of its leak can be taken away without leaving dips in its trace."""
    steps = steps[:: len(steps) // 4000 + 1]
    removed, factors = steps @ (leak - leak @ leak / 2).T, np.zeros(len(leak), np.float32)
    allowed = 1.5 * np.mean(np.minimum(steps, 0) ** 2, axis=0) + (leak**2 @ units**2 + units**2) / 2
    for factor in (0.25, 0.5, 0.75, 1.0):
        factors[np.mean(np.minimum(steps - factor * removed, 0) ** 2, axis=0) <= allowed] = factor
    return factors


def _originals(dff: Floats, noise: Floats, steps: Floats, reach: int, near: Neighbourhoods) -> Ints:
    """For each ROI that shows nothing but another's events, that other, which shows them better.

    All cells look alike in bursts, and so do those of an ensemble. So a copy must repeat events
    outside bursts, and few other ROIs may do so too.
    """
    events, quiet = quiet_events(steps, reach, near)
    calm = steps * (quiet | ~quiet.any(axis=1, keepdims=True))[near.group_of].T
    products = calm.T @ calm
    power = np.diag(products).astype(float) + 1e-30
    step_of_frame = np.arange(len(dff)) * len(steps) // len(dff)
    original, order = np.full(len(noise), -1), np.argsort(-power, kind="stable")
    for rank, copy in enumerate(order):
        better = order[:rank][original[order[:rank]] < 0]
        likeness = products[copy, better] / np.sqrt(power[copy] * power[better])
        if not rank or noise[copy] == 0 or likeness.max() < 0.2:
            continue
        source = better[np.argmax(likeness)]
        traces = dff[:, [copy, source]] / noise[[copy, source]]
        others = products[source] / np.sqrt(power[source] * power)
        if np.sum(others >= _ALIKE * likeness.max()) > _MAX_ROIS_PER_CELL:
            continue
        identical = np.allclose(traces[:, 0], traces[:, 1], atol=0.01, equal_nan=True)
        around = np.zeros(len(steps), bool)
        around[np.append(events[copy], events[source])] = True
        around = ndimage.maximum_filter1d(around, 4 * reach + 1) & quiet[near.group_of[copy]]
        is_active = len(events[copy]) >= _MIN_COPIED_EVENTS
        if identical or (is_active and _is_copy(traces, around[step_of_frame])):
            original[copy] = source
    return original


def _is_copy(traces: Floats, quiet: Bools) -> bool:
    """Whether the second trace explains the first's changes but for noise, and at one scale.

    That must hold for quick and slow changes, in the ``quiet`` frames and in all. Each change is
    paired with the one a frame later, with which it shares no noise.
    """
    slopes = []
    for lag, frames in product((2, 8), (quiet, np.ones_like(quiet))):
        changes = np.nan_to_num(traces[lag:] - traces[:-lag]) * frames[lag:, None]
        products = changes[1:].T @ changes[:-1]
        (total, shared), (_, source) = (products + products.T) / 2
        chance = 4 * np.sqrt(frames.sum())  # 2 SD
        if min(shared, source) <= 0 or total - shared**2 / source > _OWN_SHARE * total + chance:
            return False
        if lag == 8 and frames is quiet and total < 4 * chance:
            return False
        slopes.append(shared / source)
    return bool(abs(np.log(slopes[-1] / slopes[-2])) < np.log(1.25))


def _unmix(dff: Floats, unmix: Floats, original: Ints) -> Floats:
    """Apply ``unmix`` in place, and give the share of each cell's signal that was removed."""
    squares = np.zeros((2, len(unmix)))
    for start in range(0, len(dff), _FRAMES_AT_ONCE):
        part = dff[start : start + _FRAMES_AT_ONCE]
        gaps = np.isnan(part)
        mixed = np.where(gaps, 0, part)
        unmixed = mixed @ unmix.T
        squares += [np.sum(unmixed**2, axis=0), np.sum((mixed - unmixed) ** 2, axis=0)]
        part[:] = np.where(gaps, np.nan, unmixed)
    own, removed = np.sqrt(squares)
    return np.where(original >= 0, 1.0, removed / (own + removed + 1e-300))
