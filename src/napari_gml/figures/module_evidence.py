"""What the recording shows of one pair of modules, in the form of a link's evidence."""

import numpy as np
from scipy import stats

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import counted, short_label
from napari_gml.figures.evidence import LinkEvidence, Response
from napari_gml.inference.modules import LagHistogram, lag_histogram
from napari_gml.model.analysis import Analysis
from napari_gml.validation.findings import module_link_sentence, module_noun

_TAIL = 0.005  # of chance's counts in one bin, on each side of the band


def module_evidence(analysis: Analysis, source: int, target: int) -> LinkEvidence:
    """The bursts of two modules, and when the target's start around the source's.

    Parameters
    ----------
    source, target
        Indices into the names of ``analysis.module_wiring``.
    """
    wiring, signals = analysis.module_wiring, analysis.signals
    assert wiring is not None
    ends, noun = (source, target), module_noun(wiring)
    first, second = (np.sort(wiring.onsets_s[wiring.onset_modules == end]) for end in ends)
    names = short_label(wiring.names[source]), short_label(wiring.names[target])
    title = f"{noun.capitalize()}s {names[0]} and {names[1]} fire together, in no order that shows."
    if wiring.links[target, source]:
        title = module_link_sentence(wiring, source, target)
    times_s, traces = None, None
    if signals is not None:
        times_s = np.arange(len(signals.dff)) / signals.fps
        one, other = (_mean(signals.dff[:, (wiring.members == e) & ~analysis.empty]) for e in ends)
        traces = one, other
    explanation = (
        f"When the target's bursts start, around {counted(len(first), 'burst')} of the source. "
        "Bursts that are passed on gather after 0; those that came the other way, before it."
    )
    response = _as_response(lag_histogram(wiring, source, target)) if len(first) else None
    return LinkEvidence(title, explanation, names, (first, second), times_s, traces, response)


def _mean(dff: Floats) -> Floats:
    counts = np.isfinite(dff).sum(axis=1)
    return np.nansum(dff, axis=1) / np.where(counts, counts, np.nan)


def _as_response(histogram: LagHistogram) -> Response:
    """Chance is the Poisson range of as many bursts of the target, placed at random."""
    lags_s = (histogram.edges_s[1:] + histogram.edges_s[:-1]) / 2
    band = stats.poisson.ppf([_TAIL, 1 - _TAIL], histogram.chance)
    low, high = np.repeat(band[:, None], len(lags_s), axis=1)
    chance = "Chance (99%): the target's bursts at random times"
    counts = histogram.counts.astype(float)
    return Response(
        lags_s, counts, low, high, "Target's bursts", chance, is_histogram=True, trigger="burst"
    )
