"""Spontaneous activity of Izhikevich cells with depressing synapses, in steps of 1 ms."""

import numpy as np
from scipy.spatial.distance import cdist

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml._utils.progress import Progress, silent
from napari_gml.errors import InputError
from napari_gml.model.recording import Spikes
from napari_gml.simulation.culture import Culture

_RECOVERY_RATE, _RECOVERY_GAIN, _RESET_MV, _RECOVERY_JUMP = 0.02, 0.2, -65.0, 6.5  # a, b, c, d
_PEAK_MV = 30.0
_SYNAPSE_DECAY_MS = 10.0  # τ_P
_REFILL_MS = 8000.0  # τ_R
_RESERVE_LEFT = 0.2  # after a spike
_SETTLING_MS = 20_000  # simulated and dropped, so that the reserves forget their start
_BLOCK_MS = 2000


def simulate_spikes(
    culture: Culture,
    duration_s: float,
    *,
    noise: float = 3.0,
    conduction_mm_s: float = np.inf,
    seed: int = 0,
    progress: Progress = silent,
) -> Spikes:
    """Spikes in order of time. ``noise`` is σ: the noise current has the SD √(2σ).

    At 3 about a fifth of the spikes fall between network bursts; at 2 almost none do. A spike
    takes the straight distance over ``conduction_mm_s`` to reach its target; by default, no time.
    """
    if not (0 < duration_s < np.inf and 0 <= noise < np.inf and conduction_mm_s > 0):
        raise InputError(
            "A simulation needs duration_s and conduction_mm_s above 0, and a noise of 0 or more."
        )
    rng = np.random.default_rng(seed)
    outputs = np.ascontiguousarray(culture.weights.T, float)
    state = np.repeat([[_RESET_MV], [_RECOVERY_GAIN * _RESET_MV], [0], [1]], len(culture), axis=1)
    delays = (cdist(culture.positions_um, culture.positions_um) / conduction_mm_s).astype(np.intp)
    travelling = np.zeros((_BLOCK_MS + delays.max(), len(culture))) if delays.any() else state[:0]
    steps = round(duration_s * 1000)
    found = []
    for start in range(-_SETTLING_MS, steps, _BLOCK_MS):
        progress("Simulating the culture", (start + _SETTLING_MS) / (steps + _SETTLING_MS))
        kicks = rng.standard_normal((_BLOCK_MS, len(culture)), np.float32)
        fired = np.zeros(kicks.shape, bool)
        _advance(state, outputs, delays, travelling, kicks, float(np.sqrt(2 * noise)), fired)
        travelling[:_BLOCK_MS] = 0
        travelling = np.roll(travelling, -_BLOCK_MS, axis=0)
        found.append(np.flatnonzero(fired) + start * len(culture))
    step, cell = np.divmod(np.concatenate(found), len(culture))
    kept = (step >= 0) & (step < steps)
    return Spikes(step[kept] / 1000, cell[kept], float(duration_s))


@kernel
def _advance(
    state: Floats,
    outputs: Floats,
    delays: Ints,
    travelling: Floats,
    kicks: Floats,
    noise_sd: float,
    fired: Bools,
) -> None:
    """Synapses share one time constant, so each cell needs only the sum of its inputs.

    ``travelling`` (steps × cells) holds the input that is on its way; it is empty with no delays.
    """
    voltage, recovery, current, reserve = state[0], state[1], state[2], state[3]
    cells = len(voltage)
    for step in range(len(kicks)):
        for i in range(cells):
            v = voltage[i]
            drive = 140.0 - recovery[i] + current[i] + noise_sd * kicks[step, i]
            recovery[i] += _RECOVERY_RATE * (_RECOVERY_GAIN * v - recovery[i])
            v += 0.5 * (0.04 * v * v + 5.0 * v + drive)  # two half steps, for stability
            voltage[i] = v + 0.5 * (0.04 * v * v + 5.0 * v + drive)
            left = current[i] * (1.0 - 1.0 / _SYNAPSE_DECAY_MS)
            current[i] = left if abs(left) > 1e-30 else 0.0  # subnormal numbers are slow
            reserve[i] += (1.0 - reserve[i]) / _REFILL_MS
        for source in range(cells):
            if voltage[source] > _PEAK_MV:
                fired[step, source] = True
                voltage[source] = _RESET_MV
                recovery[source] += _RECOVERY_JUMP
                if len(travelling):
                    for target in range(cells):
                        due = step + delays[source, target]
                        travelling[due, target] += outputs[source, target] * reserve[source]
                else:
                    for target in range(cells):
                        current[target] += outputs[source, target] * reserve[source]
                reserve[source] *= _RESERVE_LEFT
        if len(travelling):
            current += travelling[step]
