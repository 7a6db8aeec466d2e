"""Fluorescence with known spikes, written apart from the package's own simulator."""

import numpy as np
from scipy.signal import lfilter

STEPS_PER_FRAME = 5


def model_dff(spike_times_s, duration_s, fps, *, rise_s=0.0):
    """Noise-free dF/F: calcium steps by 50, decays in 1 s and saturates the dye at 300."""
    rate = STEPS_PER_FRAME * fps
    steps = round(duration_s * fps) * STEPS_PER_FRAME
    counts = np.bincount((np.asarray(spike_times_s) * rate).astype(int), minlength=steps)
    calcium = lfilter([50.0], [1, -np.exp(-1 / rate)], counts[:steps])
    if rise_s:
        kept = np.exp(-1 / (rate * rise_s))
        calcium = lfilter([1 - kept], [1, -kept], calcium)
    return (calcium / (calcium + 300)).reshape(-1, STEPS_PER_FRAME).mean(axis=1)


def sparse_spikes(duration_s, rng):
    """A spike about every five seconds, at any phase of a frame."""
    slots = np.arange(3, duration_s - 4, 5.0)
    return slots + rng.uniform(0, 2, len(slots))


def noisy_raw(dff, rng, noise=0.03):
    return 1000 * (1 + dff + rng.normal(0, noise, np.shape(dff)))


def found_and_false(events, spike_times_s, fps):
    """Spikes with an event within 0.15 s, and events beyond one for each of those."""
    near = np.abs(np.flatnonzero(events)[:, None] / fps - spike_times_s) <= 0.15
    found = int(near.any(axis=0).sum())
    return found, int(events.sum()) - found
