"""Compare two recordings of one field, or two time ranges of one."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.comparison.activity import SILENT_SHARE, activity_changes
from napari_gml.comparison.changes import Changes, find_changes
from napari_gml.comparison.matching import FieldOfView, Matching, match_cells
from napari_gml.comparison.pooled import pooled_changes
from napari_gml.comparison.refitting import between, common_activities, without_links
from napari_gml.comparison.result import Comparison
from napari_gml.errors import InputError
from napari_gml.inference import can_be_fitted, fit_networks
from napari_gml.inference.methods import method_named
from napari_gml.model.activity import Activity
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network
from napari_gml.model.recording import Cells
from napari_gml.settings import InferenceSettings

__all__ = ["Comparison", "compare", "compare_ranges"]

TimeRange = tuple[float, float]
_MIN_EVENTS = 10  # with fewer, an estimate is one coincidence and its error far from normal
_NOTABLE_RATIO = 1.2
_NOTABLE_SCATTER = 2.0
_MANY_SILENT = 0.2  # of the cells
_SILENCED_NOTE = (
    "Many cells fell silent. Bursts are harder to see in the rest, which can alter their measured "
    "rate and duration."
)


def compare(
    before: Analysis,
    after: Analysis,
    *,
    fdr: float = 0.05,
    match: str = "auto",
    settings: InferenceSettings | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Test the activity, the bursts and the wiring of two recordings of one field for changes.

    Parameters
    ----------
    before, after : Analysis
        With events; a network is not needed. Each keeps its own excluded time.
    fdr : float
        The false discovery rate of each family of tests.
    match : {"auto", "id", "position"}
        How the cells are paired.
    settings : InferenceSettings, optional
        For the fits of both sides; those of ``before`` if not given.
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
    """Compare two stretches of one recording, as `compare` does two recordings.

    Parameters
    ----------
    before_s, after_s
        Each is (start, stop) in seconds. They must not overlap.
    fdr
        The false discovery rate at which changes are called.
    settings
        For fitting both stretches; by default those of the analysis.
    """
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
    first, second = (_only(analysis, span) for span in (before_s, after_s))
    result = _compare(first, second, parts, matching, None, settings, fdr, progress)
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
    progress("Comparing the activity and the bursts", 0.1)
    activity, cell_changes = activity_changes(
        before, after, (matching.before, matching.after), sides[0].included_cells, fdr
    )
    first, second = _networks(sides, settings, portion(progress, 0.2, 0.85))
    rates = [_rates(side) for side in sides]
    # From calcium, a change of one link also shows in the link back and in its neighbours.
    calls = before.signals is None and after.signals is None and not first.same_bin
    testable = _testable([first, second], sides, rates[1] / rates[0])
    changes = find_changes(testable[0], testable[1], rates[1] / rates[0], fdr, listed, calls)
    notes = matching.notes + _firing_notes(rates, changes, calls) + first.notes + second.notes
    if np.mean(cell_changes.kinds == "fell silent") > _MANY_SILENT:
        notes += (_SILENCED_NOTE,)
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
        activity=activity,
        cell_changes=cell_changes,
        calls_links=calls,
        matching_notes=matching.notes,
    )


def _only(analysis: Analysis, span_s: TimeRange) -> Analysis:
    """With all other time excluded."""
    others = [(0.0, span_s[0]), (span_s[1], analysis.duration_s)]
    texts = [f"{start:f}-{stop:f}" for start, stop in others if stop - start > 1e-3]
    excluded = ",".join([analysis.settings.inference.exclude_times, *texts])
    return replace(analysis, settings=analysis.settings.updated(exclude_times=excluded))


def _networks(
    sides: list[Activity], settings: InferenceSettings, progress: Progress
) -> list[Network]:
    """A side that a treatment has silenced has no links. Any other fault is the fit's to name."""
    active = [
        int(np.count_nonzero(side.events.sum(axis=0) * side.included_cells)) for side in sides
    ]
    silent, busier = [count < 2 for count in active], sides[int(np.argmax(active))]
    if not any(silent) or not can_be_fitted(busier):
        return fit_networks(sides, settings, progress)
    (fitted,) = fit_networks([busier], settings, progress)
    when = "before" if silent[0] else "after"
    note = f"Fewer than two cells have events {when}, so that side has no network."
    return [without_links(fitted, note) if is_silent else fitted for is_silent in silent]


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


def _field(analysis: Analysis, scale: float) -> FieldOfView:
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
    return FieldOfView(
        analysis.ids, None if positions is None else positions * scale, image, radius
    )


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


def _testable(networks: list[Network], sides: list[Activity], rate_ratios: Floats) -> list[Network]:
    """Without the standard errors of cells that have too few events, or are silent on one side."""
    enough = np.all([side.events.sum(axis=0) >= _MIN_EVENTS for side in sides], axis=0)
    enough &= np.abs(np.log(rate_ratios)) <= -np.log(SILENT_SHARE)
    pairs = np.outer(enough, enough)
    return [replace(each, standard_errors=each.standard_errors * pairs) for each in networks]


def _rates(activity: Activity) -> Floats:
    """Events per bin; half an event keeps the ratio of two rates finite."""
    return (activity.events.sum(axis=0) + 0.5) / max(activity.valid_bins.sum(), 1)


def _firing_notes(rates: list[Floats], changes: Changes, calls: bool) -> tuple[str, ...]:
    notes = []
    ratio = rates[1].sum() / rates[0].sum()
    if np.abs(np.log([ratio, changes.common_gain])).max() > np.log(_NOTABLE_RATIO):
        notes.append(
            f"The event rate changed by a factor of {ratio:.2f}, and the links as a whole by a "
            f"factor of {changes.common_gain:.2f}. Links seem to change when firing does, so a "
            "change that all share is not counted for single links, and the intervals of pooled "
            "links are widened."
        )
    if calls and changes.scatter > _NOTABLE_SCATTER:
        notes.append(
            f"The usual link differs {changes.scatter:.1f} times as much as its errors predict, "
            "and only changes beyond that are called. Most links may have changed a little."
        )
    if calls and (untested := int(np.sum(changes.kinds == "untestable"))):
        notes.append(
            f"Links that could not be tested: {untested}. On one side, one of their cells is "
            f"excluded, has under {_MIN_EVENTS} events, or has under {SILENT_SHARE:.0%} of its "
            "rate on the other. They may or may not have changed."
        )
    return tuple(notes)


def _some_cells(cells: Cells, chosen: Ints) -> Cells:
    return Cells(
        tuple(cells.ids[index] for index in chosen),
        None if cells.positions_px is None else cells.positions_px[chosen],
        None if cells.modules is None else tuple(cells.modules[index] for index in chosen),
        tiles=cells.tiles,
    )


def _other_ids(analysis: Analysis, matched: Ints) -> tuple[str, ...]:
    return _some_cells(analysis.cells, np.setdiff1d(np.arange(len(analysis.cells)), matched)).ids
