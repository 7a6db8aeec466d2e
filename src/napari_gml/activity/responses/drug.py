"""Responses to a drug: blocks of time under it are ranked among blocks of the time before."""

import re

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity.raster import excluded_times, time_range
from napari_gml.activity.responses.windows import CellActivity, Effect, window_means
from napari_gml.errors import InputError

_BLOCKS = 12  # in the shorter period: enough for a small p-value, and as long as can be
_MOST_BLOCKS = 240  # before the drug
_FEWEST_BLOCKS = 3
_REFERENCE_S = 30.0  # before the drug; it sets the baseline that a plateau is measured from
_PLATEAU_SD = 3.0  # of the noise; a baseline that rises by less has only drifted
_DRIFT_SE = 2.0  # a trend before the drug that is this clear might have gone on
_POOLED_BLOCKS = 20  # with this many, a cell's own autocorrelation counts as much as all cells'

DRUG_STEP = (
    "A cell's activity under the drug was compared with that before it in blocks of equal length "
    "(two-sided rank-sum test, allowing for the correlation of successive blocks and for any "
    "trend before the drug)."
)


def drug_effects(activity: CellActivity, text: str) -> list[Effect]:
    """An effect for each stretch in ``text``, such as ``300-600``, against the time before all."""
    parts = [part for part in re.split("[,;]", text) if part.strip()]
    stretches = sorted({time_range(part, "--drug-times") for part in parts})
    duration_s = activity.analysis.duration_s
    first = int(activity.ticks(stretches[0][0]))
    if stretches[-1][0] >= duration_s or first < _FEWEST_BLOCKS:
        raise InputError(
            f"The drug's time ({text.strip()} s) must start within the recording's "
            f"{duration_s:g} s, and leave some time before it to compare with. Give --drug-times "
            "in seconds."
        )
    return [
        Effect(
            "drug" if len(stretches) == 1 else f"drug {start:g}-{stop:g} s",
            _effect(activity, first, *activity.ticks(np.minimum([start, stop], duration_s))),
        )
        for start, stop in stretches
    ]


def _effect(activity: CellActivity, first: int, start: int, stop: int) -> Floats:
    """Cells × (baseline, change, p-value) of these ticks, against those before ``first``."""
    analysis = activity.analysis
    activity = CellActivity(analysis, activity.analysed, _valid_with(activity, start, stop))
    size = max(1, min(first, stop - start) // _BLOCKS)
    before = np.arange(first - size, -1, -size)[:_MOST_BLOCKS][::-1]
    starts = np.r_[before, np.arange(start, max(stop - size, start) + 1, size)]
    blocks = np.full((len(activity.analysed), len(starts)), np.nan)
    for cell in np.flatnonzero(activity.analysed).tolist():
        if analysis.signals is None:
            blocks[cell] = activity.rate(cell, starts, starts + size)
        else:
            blocks[cell] = _block_dff(activity, cell, starts, size, len(before))
    return _compared(blocks, starts, len(before))


def _valid_with(activity: CellActivity, start: int, stop: int) -> Bools:
    """The drug's time counts even if its plateau made a gap, or its silence seemed unrecorded.

    So does excluded time, if it is most of the drug's: that was excluded because of the drug.
    """
    kept = np.ones(len(activity.valid), bool)
    for stretch in excluded_times(activity.analysis.settings.inference.exclude_times):
        kept[slice(*activity.ticks(np.array(stretch)))] = False
    valid = activity.valid.copy()
    valid[start:stop] = kept[start:stop] | (2 * kept[start:stop].sum() < stop - start)
    return valid


def _block_dff(activity: CellActivity, cell: int, starts: Ints, size: int, before: int) -> Floats:
    """The mean dF/F of each block; the first ``before`` of them precede the drug.

    The running baseline removes bleaching, but also a plateau. Where it has risen under the drug,
    dF/F is therefore measured from the baseline that held just before.
    """
    analysis, dff = activity.analysis, activity.dff(cell)
    means = window_means(dff, starts, starts + size)
    if analysis.raw_traces is None or analysis.signals is None:
        return means
    raw = np.where(activity.valid, analysis.raw_traces[:, cell], np.nan).astype(float)
    end = starts[before - 1] + size
    last = np.flatnonzero(np.isfinite((dff + raw)[:end]))[-round(_REFERENCE_S / activity.tick_s) :]
    if len(last) < _FEWEST_BLOCKS or not np.ptp(raw[last]):
        return means
    raw -= raw[last].mean()
    slope = raw[last] @ dff[last] / (raw[last] @ raw[last])  # 1 / F0, with the indicator's sign
    held = dff[last].mean() + slope * window_means(raw, starts, starts + size)
    risen = held - means
    drift = np.nanmax(np.abs(risen[:before]), initial=_PLATEAU_SD * analysis.signals.noise[cell])
    plateau = ~(risen <= drift) & (np.arange(len(starts)) >= before)
    # With no dF/F to go by, a fall counts only as far as the earlier bleaching cannot explain it.
    unseen, early = plateau & np.isnan(means) & ~np.isnan(held), ~np.isnan(risen[:before])
    if unseen.any() and early.sum() >= _FEWEST_BLOCKS:
        bleaching = min(np.polyfit(starts[:before][early], risen[:before][early], 1)[0], 0)
        fall = held[unseen].mean() - means[:before][early].mean()
        held[unseen] -= np.clip(fall, 2 * bleaching * (starts[unseen].mean() - last.mean()), 0)
    return np.where(plateau, held, means)


def _compared(blocks: Floats, starts: Ints, before: int) -> Floats:
    """Cells × (baseline, change, p-value), from cells × blocks with NaN for a missing one."""
    from scipy.stats import norm, rankdata  # slow to import, and seldom needed

    values = np.full((len(blocks), 3), np.nan)
    scores, memories, counts = np.full((3, len(blocks)), np.nan)
    for cell, row in enumerate(blocks):
        early, late = (part[~np.isnan(part)] for part in np.split(row, [before]))
        if len(early) and len(late):
            values[cell, :2] = early.mean(), late.mean() - early.mean()
        if min(len(early), len(late)) < _FEWEST_BLOCKS:
            continue
        known = ~np.isnan(row)
        scores[cell] = _score_beyond_drift(row[known], starts[known], len(early))
        ranks = rankdata(early) - (len(early) + 1) / 2
        counts[cell] = len(early)
        if ranks.any():  # the estimate is too low by about 1 / n
            memories[cell] = ranks[1:] @ ranks[:-1] / (ranks @ ranks) + 1 / len(early)
    # Blocks that resemble their neighbours are fewer pieces of evidence than they seem.
    common = np.nanmean(memories) if np.isfinite(memories).any() else 0.0
    own = np.nan_to_num(memories - common) * counts / (counts + _POOLED_BLOCKS)
    memory = np.clip(common + own, 0, 0.95)
    values[:, 2] = 2 * norm.sf(scores * np.sqrt((1 - memory) / (1 + memory)))
    return values


def _score_beyond_drift(values: Floats, times: Ints, before: int) -> float:
    """The rank sum in SDs, or less if a trend in the first ``before`` values explains some."""
    from scipy.stats import linregress, rankdata

    def score(values: Floats) -> float:
        ranks = rankdata(values) - (len(values) + 1) / 2
        variance = before * (len(values) - before) / len(values) * ranks.var(ddof=1)
        return float(ranks[before:].sum() / np.sqrt(variance)) if variance else 0.0

    plain = score(values)
    trend = linregress(times[:before], values[:before])
    if not abs(trend.slope) > _DRIFT_SE * trend.stderr:
        return abs(plain)
    return float(np.clip(np.sign(plain) * score(values - trend.slope * times), 0, abs(plain)))
