"""Activity to fit again from saved events: in one time bin, or for a range of time."""

from dataclasses import replace

import numpy as np

from napari_gml._utils.progress import Progress
from napari_gml.activity.raster import activity_of
from napari_gml.errors import InputError
from napari_gml.inference.time_bin import bin_curve_of, chosen_bin
from napari_gml.model.activity import Activity
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import UNDETERMINED, Network
from napari_gml.settings import InferenceSettings

_SAME_BIN = 0.01  # widths within this share of each other count as one, as for 29.97 and 30 Hz


def common_activities(
    analyses: list[Analysis], settings: InferenceSettings, progress: Progress
) -> tuple[list[Activity], tuple[str, ...]]:
    """Each recording's activity in one bin, and notes on that bin.

    It is the bin of ``settings``, or else the longest that any recording would choose, in whole
    frames of the slowest recording.
    """
    if any(analysis.events is None and analysis.spikes is None for analysis in analyses):
        raise InputError("A recording has no events yet. Detect events, or use napari-gml extract.")
    if settings.bin_ms:
        bin_s = settings.bin_ms / 1000
    else:
        bin_s = max(_own_bin(analysis, settings.method, progress) for analysis in analyses)
    rates = [a.fps for a in analyses if a.spikes is None and a.fps is not None]
    notes: tuple[str, ...] = ()
    if rates:
        bin_s = max(round(bin_s * min(rates)), 1) / min(rates)
        if max(rates) > min(rates) * (1 + _SAME_BIN):
            notes = (
                f"The frame rates differ ({min(rates):g} and {max(rates):g} Hz). Events are "
                "timed and detected differently at each, which can look like a change.",
            )
    return [_binned(analysis, bin_s) for analysis in analyses], notes


def between(activity: Activity, start_s: float, stop_s: float, duration_s: float) -> Activity:
    """The bins between two times. An end past the recording's is cut to it."""
    assert activity.bin_s is not None
    if not 0 <= start_s < min(stop_s, duration_s):
        raise InputError(
            f"The time range {start_s:g}-{stop_s:g} s holds nothing of the recording. "
            f"Give a start and a later end between 0 and {duration_s:g} s."
        )
    start, stop = (round(time / activity.bin_s) for time in (start_s, min(stop_s, duration_s)))
    return activity.cut(start, stop)


def without_links(like: Network, note: str) -> Network:
    """The network of a silent or excluded stretch, over the cells of another."""
    nothing, no_pair = np.zeros(like.couplings.shape), np.zeros(like.links.shape, bool)
    return Network(
        like.method,
        couplings=nothing,
        fields=np.zeros_like(like.fields),
        link_probability=nothing,
        link_score=nothing,
        links=no_pair,
        directed=no_pair,
        estimates=nothing,
        standard_errors=nothing,
        p_excitatory=np.full_like(like.p_excitatory, 0.5),
        cell_types=np.full_like(like.cell_types, UNDETERMINED),
        notes=(note,),
    )


def _own_bin(analysis: Analysis, method: str, progress: Progress) -> float:
    if analysis.bin_s and method == analysis.settings.inference.method:
        return analysis.bin_s
    analysis = replace(analysis, settings=analysis.settings.updated(method=method))
    return chosen_bin(analysis, analysis.bin_curve or bin_curve_of(analysis, progress))


def _binned(analysis: Analysis, bin_s: float) -> Activity:
    """Where the bin is no whole number of frames, a frame goes to the bin in which it starts."""
    if analysis.spikes is not None or analysis.fps is None:
        return activity_of(analysis, bin_s)
    per_bin = bin_s * analysis.fps
    whole = abs(round(per_bin) / per_bin - 1) <= _SAME_BIN
    return replace(
        activity_of(analysis, round(per_bin) / analysis.fps if whole else bin_s), bin_s=bin_s
    )
