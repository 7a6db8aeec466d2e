"""What the recording shows of one pair of cells: as plain data for the dock, and as a figure."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft, special

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.text import counted, short_label
from napari_gml.activity.raster import excluded_times
from napari_gml.figures.paper import INK, MUTED, SLATE, journal_style, new_figure, say_empty
from napari_gml.figures.traces import trace_unit
from napari_gml.figures.view import OverlayView
from napari_gml.inference.methods import method_named
from napari_gml.model.analysis import Analysis

_TAIL = 0.005  # of chance's values at one lag, on each side of the band
_BEFORE_S, _AFTER_S = 1.0, 2.0  # around a calcium event: a baseline, the rise and most of the decay
_MIN_LAGS = 5  # on each side, however slow the frames
_CORRELOGRAM_S, _CORRELOGRAM_BIN_S = 0.05, 0.001
_MIN_PAIRS_PER_BIN, _MAX_BIN_S = 3, 0.004  # sparse spikes get wider bins
_MAX_TICKS = 400
_MIN_INTERVALS = 10  # that many do not fall on a grid by chance
_JITTER_S = 0.025  # keeps slow co-firing, and destroys synaptic timing


@dataclass(frozen=True, eq=False)
class Response:
    """The target's activity around the source's events. Arrays have one value per lag."""

    lags_s: Floats  # positive: after the source's event
    values: Floats
    low: Floats  # chance stays within these at 99 lags in 100
    high: Floats
    label: str  # of the values, with their unit
    chance_label: str
    others: Floats | None = None  # the same average around the events of all other cells
    is_histogram: bool = False  # a correlogram of spike times, to be drawn as bars
    trigger: str = "event"  # what the lags are counted from


@dataclass(frozen=True, eq=False)
class LinkEvidence:
    """What a recording shows of one pair of cells.

    Each tuple holds the source first. Texts hold the user's ids, and are plain text.
    """

    title: str  # what the fit says of the pair
    explanation: str  # how to read the response
    names: tuple[str, str]
    events_s: tuple[Floats, Floats]
    times_s: Floats | None  # of the frames; None, like the traces, where the input had none
    traces: tuple[Floats, Floats] | None  # dF/F, NaN in gaps
    response: Response | None  # None where the source has no events


def link_evidence(analysis: Analysis, source: int, target: int) -> LinkEvidence:
    """Gather what the recording shows of one pair of cells, whether or not they are linked.

    Parameters
    ----------
    source, target
        Indices of cells.

    Returns
    -------
    LinkEvidence
        Both cells' event times in seconds and any dF/F traces, and the target's response: a
        cross-correlogram for spike times, and else an event-triggered average. Events of the source
        in excluded time count in neither.
    """
    events_s = _event_times(analysis, source), _event_times(analysis, target)
    times_s, traces = None, None
    if analysis.signals is not None:
        dff = analysis.signals.dff
        times_s = np.arange(len(dff)) / analysis.signals.fps
        traces = dff[:, source], dff[:, target]
    triggers_s = events_s[0][_is_included(analysis, events_s[0])]
    if not len(triggers_s):
        response, explanation = None, "The source has no events to average around."
    elif analysis.spikes is not None:
        delays_s = analysis.network.delays_s if analysis.network else None
        delay_s = np.inf if delays_s is None else delays_s[target, source] or np.inf
        # A bin wider than the delay would put a synapse's peak at 0, where it has no direction.
        response = _correlogram(triggers_s, events_s[1], min(delay_s, _MAX_BIN_S))
        explanation = (
            f"The target's firing around {counted(len(triggers_s), 'spike')} of the source. A "
            "synapse shows as a peak or a trough that leaves the band just after 0; co-firing "
            "that is slower than the jitter stays within it."
        )
    else:
        response = _triggered_average(analysis, source, target)
        explanation = (
            f"The target's average around {counted(len(triggers_s), 'event')} of the source. A "
            "link leaves the band from 0 on, and further than the average around other cells' "
            "events, which shows what bursts and shared drive do alone."
        )
    names = short_label(analysis.ids[source]), short_label(analysis.ids[target])
    title = _title(analysis, source, target, names)
    return LinkEvidence(title, explanation, names, events_s, times_s, traces, response)


@journal_style()
def evidence_figure(evidence: LinkEvidence, width_mm: float = OverlayView.width_mm) -> Figure:
    """Both cells over time, above the target's response against chance.

    Parameters
    ----------
    evidence
        From `link_evidence`. With no response, its explanation is written in that panel.
    width_mm
        The printed width. The height is 0.7 of it, and at least 75 mm.
    """
    figure = new_figure(width_mm, max(0.7 * width_mm, 75))
    above, below = figure.subplots(2, height_ratios=[1, 1.5])
    figure.suptitle(evidence.title, size="medium", wrap=True)
    _draw_activity(above, evidence)
    if evidence.response is None:
        say_empty(below, evidence.explanation)
    else:
        _draw_response(below, evidence.response)
        figure.legend(loc="outside lower center", ncols=1 if width_mm < 170 else 3)
    return figure


def _title(analysis: Analysis, source: int, target: int, names: tuple[str, str]) -> str:
    network, pair = analysis.network, (target, source)
    if network is None:
        return " → ".join(names)
    parts = [f"link probability {network.link_probability[pair]:.2f}"]
    if not network.links[pair]:
        return f"{' → '.join(names)}: no link, {parts[0]}"
    parts.insert(0, f"{method_named(network.method).strength_name} {network.couplings[pair]:.2g}")
    if network.delays_s is not None and network.delays_s[pair] > 0:
        parts.append(f"delay {1000 * network.delays_s[pair]:.3g} ms")
    if not network.directed[pair]:
        parts.append("direction unknown")
    return f"{(' → ' if network.directed[pair] else ' – ').join(names)}: {', '.join(parts).lower()}"


def _event_times(analysis: Analysis, cell: int) -> Floats:
    if analysis.spikes is not None:
        return np.sort(analysis.spikes.times_s[analysis.spikes.cell_index == cell])
    if analysis.events is None or analysis.fps is None:
        return np.zeros(0)
    return np.flatnonzero(analysis.events[:, cell]) / analysis.fps


def _is_included(analysis: Analysis, times_s: Floats) -> Bools:
    included = np.ones(len(times_s), bool)
    for start, stop in excluded_times(analysis.settings.inference.exclude_times):
        included &= (times_s < start) | (times_s >= stop)
    return included


def _triggered_average(analysis: Analysis, source: int, target: int) -> Response:
    """Chance is the same average with the source's events rotated in time, by every amount."""
    events, fps = analysis.events, analysis.fps
    assert events is not None and fps is not None
    frames = len(events)
    if analysis.signals is None:
        trace, label = events[:, target] * fps, "Target's events (Hz)"
    else:
        trace, label = (
            analysis.signals.dff[:, target].astype(float),
            f"Target's {trace_unit(analysis.signals)}",
        )
    included = _is_included(analysis, np.arange(frames) / fps)
    known = np.isfinite(trace) & included
    spectra = fft.rfft([np.where(known, trace, 0.0), known.astype(float)])

    def average_at_every_lag(triggers: Floats) -> Floats:
        sums, counts = fft.irfft(spectra * fft.rfft(triggers * included).conj(), frames)
        return np.divide(sums, counts, out=np.full(frames, np.nan), where=counts > 0.5)

    before, after = (
        min(max(round(span_s * fps), _MIN_LAGS), frames // 4) for span_s in (_BEFORE_S, _AFTER_S)
    )
    lags = np.arange(-before, after + 1)
    averages = average_at_every_lag(events[:, source].astype(float))
    shifted = np.delete(averages, lags)
    shifted = shifted[np.isfinite(shifted)]
    band = np.quantile(shifted, [_TAIL, 1 - _TAIL]) if len(shifted) else np.full(2, np.nan)
    low, high = np.repeat(band[:, None], len(lags), axis=1)
    rest = events.sum(axis=1, dtype=np.int32) - events[:, source] - events[:, target]
    others = average_at_every_lag(rest.astype(float))[lags] if rest.any() else None
    chance = "Chance (99%): events shifted in time"
    return Response(lags / fps, averages[lags], low, high, label, chance, others)


def _correlogram(source_s: Floats, target_s: Floats, max_bin_s: float) -> Response:
    """Chance is the Poisson range around the correlogram of jittered spikes."""
    tick_s = _clock_tick(np.concatenate([source_s, target_s])) or _CORRELOGRAM_BIN_S
    pairs_per_s = len(_lags_between(source_s, target_s, -_JITTER_S, _JITTER_S)) / (2 * _JITTER_S)
    wanted_s = _CORRELOGRAM_BIN_S
    while 2 * wanted_s <= max_bin_s and wanted_s * pairs_per_s < _MIN_PAIRS_PER_BIN:
        wanted_s *= 2
    bin_s = tick_s * np.ceil(wanted_s / tick_s - 1e-3)  # whole ticks, or the bins beat
    shown = max(round(_CORRELOGRAM_S / bin_s), _MIN_LAGS)
    jitter = max(round(_JITTER_S / bin_s), _MIN_LAGS // 2)
    # Off the middle by a little, so that no lag of whole ticks lies on an edge.
    edges_s = (np.arange(-shown - jitter, shown + jitter + 2) - 0.501) * bin_s
    counts = np.histogram(_lags_between(source_s, target_s, edges_s[0], edges_s[-1]), edges_s)[0]
    expected = np.convolve(counts, np.full(2 * jitter + 1, 1 / (2 * jitter + 1)), "valid")
    low, high = (np.ceil(special.pdtrik(q, expected)) for q in (_TAIL, 1 - _TAIL))
    values, low, high = np.array([counts[jitter:-jitter], low, high]) / (len(source_s) * bin_s)
    chance = f"Chance (99%): spikes jittered by ±{1000 * jitter * bin_s:.3g} ms"
    lags_s = np.arange(-shown, shown + 1) * bin_s
    return Response(lags_s, values, low, high, "Target's rate (Hz)", chance, is_histogram=True)


def _clock_tick(times_s: Floats) -> float | None:
    """The step that spike times were rounded to, where the short intervals show one."""
    gaps = np.diff(np.unique(times_s))
    gaps = np.sort(gaps[gaps > 1e-6])
    if len(gaps) < _MIN_INTERVALS:
        return None
    tick_s = float(gaps[gaps < 1.5 * gaps[0]].mean())
    ticks = gaps[gaps < 20.5 * tick_s] / tick_s
    rounded = len(ticks) >= _MIN_INTERVALS and np.abs(ticks - ticks.round()).max() < 0.2
    return tick_s if rounded else None


def _lags_between(source_s: Floats, target_s: Floats, start_s: float, stop_s: float) -> Floats:
    """Every target time less a source time that falls in a range. Both trains are sorted."""
    first, last = np.searchsorted(target_s, [source_s + start_s, source_s + stop_s])
    counts = last - first
    places = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    return target_s[places] - np.repeat(source_s, counts)


def _draw_activity(axes: Axes, evidence: LinkEvidence) -> None:
    """Traces under their events. Spikes that would run together are drawn as a rate."""
    for index, (base, color) in enumerate(((1.15, INK), (0.0, SLATE))):
        events_s, span = evidence.events_s[index], (base, base + 1)
        if evidence.traces is not None and evidence.times_s is not None:
            trace = evidence.traces[index]
            known = trace[np.isfinite(trace)]
            if len(known):
                scaled = 0.85 * (trace - known.min()) / (np.ptp(known) or 1)
                axes.plot(evidence.times_s, base + scaled, color=color, linewidth=0.4)
            span = base + 0.9, base + 1
        elif len(events_s) > _MAX_TICKS:
            counts, edges_s = np.histogram(events_s, _MAX_TICKS)
            axes.stairs(base + counts / counts.max(), edges_s, baseline=base, fill=True, fc=color)
            continue
        axes.vlines(events_s, *span, color=color, linewidth=0.3)
    axes.locator_params(axis="x", nbins=5)
    axes.set_yticks([1.65, 0.5], [f"Source\n{evidence.names[0]}", f"Target\n{evidence.names[1]}"])
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    axes.margins(x=0)
    axes.set_xlabel("Time (s)")


def _draw_response(axes: Axes, response: Response) -> None:
    lags, unit = (1000 * response.lags_s, "ms") if response.is_histogram else (response.lags_s, "s")
    if response.is_histogram:
        axes.bar(lags, response.values, lags[1] - lags[0], color=INK, label="Recorded")
    else:
        axes.plot(lags, response.values, color=INK, label="Around the source's events")
    if response.others is not None:
        axes.plot(lags, response.others, "--", color=SLATE, label="Around other cells' events")
    band = axes.fill_between(lags, response.low, response.high, label=response.chance_label)
    band.set(color="#b4b4b4", alpha=0.55, linewidth=0, zorder=1.5)
    axes.axvline(0, color=MUTED, linewidth=0.5)
    axes.set(xlim=lags[[0, -1]], ylabel=response.label)
    axes.set_xlabel(f"Time from the source's {response.trigger} ({unit})")
