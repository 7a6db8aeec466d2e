"""The basis in which every model of the package writes a cell's response to stimuli."""

import numpy as np
from scipy import sparse

from napari_gml.model.recording import Stimuli

RESPONSE_S = 1.0  # for how long after its onset, and after its end, a stimulus may act
_LEAD_STEPS = 3  # blurred events reach this far before their cause
_WIDENING = 1 / 6  # a tent's half-width, as a share of the time since the stimulus
_MIN_TENTS = 3


def response_basis(
    stimuli: Stimuli | None, step_s: float | None, steps: int, max_terms: int = 400
) -> sparse.csr_array:
    """Regressors for the response to stimuli: tent functions of the time since each began or ended.

    Tents start one step wide and widen, as responses become less precise with time. The terms
    depend only on the stimuli and ``step_s``, so all stretches of a recording share them.

    Parameters
    ----------
    step_s
        The length of a time step in seconds.
    steps
        The number of time steps.
    max_terms
        Each kind of stimulus has its own terms, unless there are too many kinds for this number;
        then they are pooled.

    Returns
    -------
    csr_array
        Steps × terms, from 0 to 1. With no stimuli or no ``step_s`` there are no terms.
    """
    if stimuli is None or step_s is None or not len(stimuli.times_s):
        return sparse.csr_array((steps, 0), dtype=np.float32)
    kinds = stimuli.kinds * (2 * _MIN_TENTS * len(np.unique(stimuli.kinds)) <= max_terms)
    edges = []
    for kind in np.unique(kinds):
        onsets, durations = stimuli.times_s[kinds == kind], stimuli.durations_s[kinds == kind]
        edges.append((onsets, max(RESPONSE_S, float(durations.max()))))
        if durations.max() > 2 * step_s:
            edges.append((onsets + durations, RESPONSE_S))
    terms = []
    for times_s, span_s in edges:
        knots = [-float(_LEAD_STEPS)]
        while knots[-1] < span_s / step_s + 1:
            knots.append(knots[-1] + max(1.0, knots[-1] * _WIDENING))
        count = max(_MIN_TENTS, min(len(knots), max_terms // len(edges)))
        chosen = np.array(knots)[np.linspace(0, len(knots) - 1, count).round().astype(int)]
        starts = times_s[:, None] / step_s
        rows = np.floor(starts).astype(np.int64) + np.arange(-_LEAD_STEPS, int(knots[-1]) + 2)
        place = np.interp(rows - starts, chosen, np.arange(count), np.nan, np.nan)
        kept = (rows >= 0) & (rows < steps) & (place < count - 1)
        rows, (above, below) = rows[kept], np.modf(place[kept])
        values = np.append(1 - above, above).astype(np.float32)
        columns = np.append(below, below + 1).astype(int)
        terms.append(sparse.csr_array((values, (np.tile(rows, 2), columns)), (steps, count)))
    return sparse.hstack(terms, format="csr")
