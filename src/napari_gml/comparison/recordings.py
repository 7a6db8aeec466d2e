"""Compare two recordings of one field, or two time ranges of one."""

from __future__ import annotations

import textwrap
from dataclasses import astuple, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.comparison.changes import CHANGE_KINDS, Changes, find_changes
from napari_gml.comparison.matching import Field, Matching, match_cells
from napari_gml.comparison.pooled import PooledChange, pooled_changes
from napari_gml.comparison.refitting import between, common_activities
from napari_gml.errors import InputError
from napari_gml.inference import fit_networks
from napari_gml.inference.methods import method_named
from napari_gml.model.activity import Activity
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network
from napari_gml.model.recording import Cells, SummaryImages
from napari_gml.settings import InferenceSettings

if TYPE_CHECKING:
    import pandas as pd

TimeRange = tuple[float, float]
_MIN_EVENTS = 10  # with fewer, an estimate is one coincidence and its error far from normal
_NOTABLE_RATIO = 1.2
_NOTABLE_SCATTER = 2.0
_SAME_BIN_NOTE = (
    "Cause and effect often share a time bin here, so a change of one link can also show in the "
    "link back. The false discovery rate is for pairs of cells, not for directions."
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two networks over the matched cells, and how their links differ."""

    cells: Cells  # with the ids and positions of the first recording
    after_ids: tuple[str, ...]  # the same cells' ids in the second
    unmatched_before: tuple[str, ...]
    unmatched_after: tuple[str, ...]
    before: Network
    after: Network
    changes: Changes
    fdr: float
    bin_s: float
    matched_by: str  # "id" or "position"
    summary: SummaryImages | None = None  # of the first recording, to draw on
    pixel_size: float | None = None
    notes: tuple[str, ...] = ()
    pooled: tuple[PooledChange, ...] = ()

    def __repr__(self) -> str:
        return "\n".join(textwrap.shorten(line, 300) for line in self.lines[:8])

    @property
    def counts(self) -> dict[str, int]:
        return {kind: int(np.sum(self.changes.kinds == kind)) for kind in CHANGE_KINDS}

    @property
    def lines(self) -> tuple[str, ...]:
        counts = ", ".join(f"{count} {kind}" for kind, count in self.counts.items())
        unmatched = {"first": self.unmatched_before, "second": self.unmatched_after}
        return (
            f"{len(self.cells)} cells matched by {self.matched_by}; both sides fitted by "
            f"{self.before.method} in bins of {1000 * self.bin_s:.4g} ms.",
            f"Of {len(self.changes)} links, at a false discovery rate of {100 * self.fdr:g}%: "
            f"{counts}.",
            *(each.line for each in self.pooled),
            *(
                f"Unmatched in the {side} recording ({len(ids)}): {', '.join(ids)}."
                for side, ids in unmatched.items()
                if ids
            ),
        )

    def table(self) -> pd.DataFrame:
        """The rows of changes.csv."""
        import pandas as pd

        changes = self.changes
        ids, after_ids = np.array(self.cells.ids, object), np.array(self.after_ids, object)
        pairs = changes.targets, changes.sources
        return pd.DataFrame(
            {
                "source": ids[changes.sources],
                "target": ids[changes.targets],
                "change": changes.kinds,
                "coupling_before": changes.before,
                "coupling_after": changes.after,
                "difference": changes.difference,
                "standard_error": changes.standard_error,
                "q_value": changes.q_value,
                "link_probability_before": self.before.link_probability[pairs],
                "link_probability_after": self.after.link_probability[pairs],
                "source_after": after_ids[changes.sources],
                "target_after": after_ids[changes.targets],
            }
        )

    def pooled_table(self) -> pd.DataFrame:
        """The rows of pooled_changes.csv."""
        import pandas as pd

        columns = ["group", "links", "relative_change", "low", "high", "q_value", "change"]
        return pd.DataFrame(map(astuple, self.pooled), columns=columns)


def compare(
    before: Analysis,
    after: Analysis,
    *,
    fdr: float = 0.05,
    match: str = "auto",
    settings: InferenceSettings | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Refit both recordings from their events, and test each link for a change.

    ``settings`` default to those of ``before``. Each recording keeps its own exclusions.
    """
    _require_rate(fdr)
    settings, method_notes = _with_couplings(settings or before.settings.inference)
    scale = after.pixel_size / before.pixel_size if after.pixel_size and before.pixel_size else 1.0
    matching = match_cells(_field(before, 1.0), _field(after, scale), match)
    if len(matching.before) < 2:
        raise InputError(
            f"Only {len(matching.before)} cells could be matched by {matching.by}, and a link "
            "needs two. Check that both recordings show one field, or try another --match."
        )
    activities, notes = common_activities([before, after], settings, portion(progress, 0.0, 0.1))
    listed = _saved_links(before, matching.before) | _saved_links(after, matching.after)
    result = _compare(before, after, activities, matching, listed, settings, fdr, progress)
    return replace(result, notes=method_notes + notes + result.notes)


def compare_ranges(
    analysis: Analysis,
    before_s: TimeRange,
    after_s: TimeRange,
    *,
    fdr: float = 0.05,
    settings: InferenceSettings | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Compare two stretches of one recording, each given as (start, stop) in seconds."""
    _require_rate(fdr)
    settings, notes = _with_couplings(settings or analysis.settings.inference)
    (activity,), _ = common_activities([analysis], settings, portion(progress, 0.0, 0.1))
    parts = [between(activity, *span, analysis.duration_s) for span in (before_s, after_s)]
    if max(before_s[0], after_s[0]) < min(before_s[1], after_s[1]):
        raise InputError(
            "The two time ranges overlap, so their errors are not independent. "
            "Let one end before the other starts."
        )
    cells = np.arange(len(analysis.cells))
    matching = Matching(cells, cells, "id")
    result = _compare(analysis, analysis, parts, matching, None, settings, fdr, progress)
    return replace(result, notes=notes + result.notes)


def _compare(
    before: Analysis,
    after: Analysis,
    activities: list[Activity],
    matching: Matching,
    listed: Bools | None,
    settings: InferenceSettings,
    fdr: float,
    progress: Progress,
) -> Comparison:
    sides = _alike(activities[0].of_cells(matching.before), activities[1].of_cells(matching.after))
    first, second = fit_networks(sides, settings, portion(progress, 0.1, 0.85))
    rates = [_rates(side) for side in sides]
    changes = find_changes(
        _testable(first, sides[0]), _testable(second, sides[1]), rates[1] / rates[0], fdr, listed
    )
    notes = matching.notes + _firing_notes(rates, changes) + first.notes + second.notes
    if first.same_bin:
        notes += (_SAME_BIN_NOTE,)
    assert sides[0].bin_s is not None
    cells = _some_cells(before.cells, matching.before)
    pooled = pooled_changes(sides, [first, second], cells.modules, fdr, portion(progress, 0.85, 1))
    return Comparison(
        cells=cells,
        after_ids=_some_cells(after.cells, matching.after).ids,
        unmatched_before=_other_ids(before, matching.before),
        unmatched_after=_other_ids(after, matching.after),
        before=first,
        after=second,
        changes=changes,
        fdr=fdr,
        bin_s=sides[0].bin_s,
        matched_by=matching.by,
        summary=before.summary,
        pixel_size=before.pixel_size,
        notes=tuple(dict.fromkeys(notes)),
        pooled=pooled,
    )


def _require_rate(fdr: float) -> None:
    if not 0 < fdr <= 0.5:
        raise InputError(
            f"A false discovery rate of {fdr:g} cannot be used. "
            "Give --fdr as a share above 0 and up to 0.5, such as 0.05."
        )


def _with_couplings(settings: InferenceSettings) -> tuple[InferenceSettings, tuple[str, ...]]:
    if method_named(settings.method).generative_model is not None:
        return settings, ()
    default = InferenceSettings().method
    note = f"The method {settings.method} has no couplings to test, so {default} was used."
    return replace(settings, method=default), (note,)


def _field(analysis: Analysis, scale: float) -> Field:
    """The cells and image of a recording, magnified by ``scale``."""
    positions = analysis.cells.positions_px
    image = None if analysis.summary is None else analysis.summary.mean
    if image is not None and scale != 1:
        alike = 1 / 4 <= scale <= 4  # beyond that, the images share too little detail to align
        image = ndimage.zoom(image.astype(float), scale, order=1) if alike else None
    radius = np.inf
    if analysis.rois is not None:
        area = np.median([len(pixels) for pixels in analysis.rois.pixels])
        radius = scale * max(np.sqrt(area / np.pi), 2.0)
    return Field(analysis.ids, None if positions is None else positions * scale, image, radius)


def _saved_links(analysis: Analysis, cells: Ints) -> Bools:
    if analysis.network is None:
        return np.zeros((len(cells), len(cells)), bool)
    return analysis.network.links[np.ix_(cells, cells)]


def _alike(first: Activity, second: Activity) -> list[Activity]:
    """The same cells, priors and kind of input on both sides."""
    included = first.included_cells & second.included_cells
    timed = first.transients is not None and second.transients is not None
    return [
        replace(
            side,
            transients=side.transients if timed else None,
            included=included,
            positions_um=first.positions_um,
            modules=first.modules,
        )
        for side in (first, second)
    ]


def _testable(network: Network, activity: Activity) -> Network:
    """Without the standard errors of cells that have too few events."""
    enough = activity.events.sum(axis=0) >= _MIN_EVENTS
    return replace(network, standard_errors=network.standard_errors * np.outer(enough, enough))


def _rates(activity: Activity) -> Floats:
    """Events per bin; half an event keeps the ratio of two rates finite."""
    return (activity.events.sum(axis=0) + 0.5) / activity.valid_bins.sum()


def _firing_notes(rates: list[Floats], changes: Changes) -> tuple[str, ...]:
    notes = []
    ratio = rates[1].sum() / rates[0].sum()
    if np.abs(np.log([ratio, changes.common_gain])).max() > np.log(_NOTABLE_RATIO):
        notes.append(
            f"The event rate changed by a factor of {ratio:.2f}, and the links as a whole by a "
            f"factor of {changes.common_gain:.2f}. For single links, a change that all share is "
            "not counted. Pooled intervals are widened as far as spontaneous firing changed."
        )
    if changes.scatter > _NOTABLE_SCATTER:
        notes.append(
            f"The usual link differs {changes.scatter:.1f} times as much as its errors predict, "
            "and only changes beyond that are called. Most links may have changed a little."
        )
    if untested := int(np.isnan(changes.q_value).sum()):
        notes.append(
            f"Links that could not be tested, as a cell is excluded or has under {_MIN_EVENTS} "
            f"events on one side: {untested}. They are listed as unchanged, with no q value."
        )
    return tuple(notes)


def _some_cells(cells: Cells, chosen: Ints) -> Cells:
    return Cells(
        tuple(cells.ids[index] for index in chosen),
        None if cells.positions_px is None else cells.positions_px[chosen],
        None if cells.modules is None else tuple(cells.modules[index] for index in chosen),
    )


def _other_ids(analysis: Analysis, matched: Ints) -> tuple[str, ...]:
    return _some_cells(analysis.cells, np.setdiff1d(np.arange(len(analysis.cells)), matched)).ids
