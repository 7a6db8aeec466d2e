"""What a recording supports, in plain words: links between cells, between modules, or bursts."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.text import counted, listed, short_label, some_of
from napari_gml.activity.bursts import burst_measures
from napari_gml.model.analysis import Analysis
from napari_gml.model.counts import link_counts
from napari_gml.model.modules import ModuleWiring

Scale = Literal["cells", "modules", "bursts", "activity"]

_MIN_PARTNERS = 1.0  # of a mean active cell; with fewer, a graph falls apart into single pairs
_BURST_MAJORITY = 0.5  # of the events
_MIN_TIMED_SHARE = 0.1  # of the bursts: twice what intervals of 95% let through
_MAX_LISTED = 6


@dataclass(frozen=True)
class Findings:
    """The result at the finest scale that the recording supports."""

    scale: Scale
    headline: str  # one or two sentences
    wiring: tuple[str, ...]  # between modules
    activity: tuple[str, ...]  # the bursts, fronts, groups and responses

    @property
    def details(self) -> tuple[str, ...]:
        return self.wiring + self.activity

    @property
    def lines(self) -> tuple[str, ...]:
        return (self.headline, *self.details)

    def __repr__(self) -> str:
        return "\n".join(self.lines)


def findings_of(analysis: Analysis) -> Findings:
    """What the terminal, the dock, the main figure and the report lead with.

    Parameters
    ----------
    analysis
        With its activity described. Without a network, only the activity is spoken of.
    """
    scale = scale_of(analysis)
    parts = _bursts, _fronts, _groups, _responses, _synchrony
    activity = tuple(line for part in parts for line in part(analysis))
    return Findings(scale, _headline(analysis, scale), tuple(_wiring(analysis)), activity)


def scale_of(analysis: Analysis) -> Scale:
    """Sound links between cells come first, unless they are few in a culture that bursts.

    Against arrows between modules only arrows count, as those too say who drives whom.

    Parameters
    ----------
    analysis
        With or without a network and a wiring of modules.
    """
    wiring, bursts = analysis.module_wiring, analysis.bursts
    wired = wiring is not None and bool(wiring.links.any() or wiring.together.any())
    bursting = bursts is not None and len(bursts) > 0
    if _partners(analysis):
        partners = _partners(analysis, directed=wiring is not None and bool(wiring.links.any()))
        mostly_bursts = bursts is not None and bursts.event_share > _BURST_MAJORITY
        if partners >= _MIN_PARTNERS or not (wired or mostly_bursts):
            return "cells"
    return "modules" if wired else "bursts" if bursting else "activity"


def has_fronts(analysis: Analysis) -> bool:
    """Whether enough bursts were timed as fronts to speak of the recording, and not of chance.

    Parameters
    ----------
    analysis
        A burst counts as timed if it has a speed in ``analysis.fronts``.
    """
    speeds = np.zeros(0) if analysis.fronts is None else analysis.fronts.speed_px_s
    return bool(_known(speeds).sum() > _MIN_TIMED_SHARE * len(speeds))


def module_links(wiring: ModuleWiring) -> list[tuple[int, int]]:
    """Source and target of each listed link, from the one that passes on most bursts.

    Parameters
    ----------
    wiring
        The result holds indices into its ``names``.
    """
    targets, sources = np.nonzero(wiring.links)
    order = np.argsort(-np.nan_to_num(wiring.passed_on[targets, sources]), kind="stable")
    return list(zip(sources[order].tolist(), targets[order].tolist(), strict=True))


def module_noun(wiring: ModuleWiring) -> str:
    """What to call the nodes of this wiring.

    Parameters
    ----------
    wiring
        "group" if its nodes were found from the activity, and "module" if they were given.
    """
    return "group" if wiring.from_groups else "module"


def module_link_sentence(wiring: ModuleWiring, source: int, target: int) -> str:
    """Such as "Module A → B: passes on 80% of its bursts, after 120 ms (probability 0.99).".

    Parameters
    ----------
    source, target
        Indices into ``wiring.names``.
    """
    pair, names = (target, source), [short_label(wiring.names[end]) for end in (source, target)]
    delay_s, probability = wiring.delays_s[pair], wiring.link_probability[pair]
    after = f", after {duration_text(delay_s)}" if np.isfinite(delay_s) else ""
    sure = "above 0.99" if probability > 0.99 else f"{probability:.2f}"
    return (
        f"{module_noun(wiring).capitalize()} {names[0]} → {names[1]}: passes on "
        f"{wiring.passed_on[pair]:.0%} of its bursts{after} (probability {sure})."
    )


def duration_text(seconds: float) -> str:
    """Two significant digits, in the unit that suits.

    Parameters
    ----------
    seconds
        Shown in ms below 1 s.
    """
    rounded = float(f"{seconds:.2g}")
    return f"{1000 * rounded:g} ms" if abs(rounded) < 1 else f"{rounded:g} s"


def speed_text(analysis: Analysis, speed_px_s: float) -> str:
    """A speed with its unit: mm/s, or px/s where the pixel size is unknown.

    Parameters
    ----------
    analysis
        Gives the pixel size.
    speed_px_s
        In pixels a second, as `Fronts` holds it.
    """
    scale, unit = (analysis.pixel_size / 1000, "mm/s") if analysis.pixel_size else (1.0, "px/s")
    return f"{float(f'{speed_px_s * scale:.2g}'):,g} {unit}"


def _partners(analysis: Analysis, *, directed: bool = False) -> float:
    """How many cells an active cell is linked with; 0 if a control speaks against the links."""
    network, verdict = analysis.network, analysis.verdict
    if network is None or (verdict is not None and verdict.failed_controls):
        return 0.0
    links = network.links & network.directed if directed else network.links
    return float((links | links.T).sum() / max(np.count_nonzero(analysis.event_counts), 1))


def _headline(analysis: Analysis, scale: Scale) -> str:
    network, wiring, noun = analysis.network, analysis.module_wiring, analysis.cells.noun
    if scale == "cells" and network is not None:
        checks = analysis.checks.results if analysis.checks else ()
        if any(check.passed is False for check in checks):
            return f"The wiring between {noun}s failed a check: {link_counts(network)}."
        if _partners(analysis) < _MIN_PARTNERS:
            return f"This recording links only single pairs of {noun}s: {link_counts(network)}."
        return f"This recording supports wiring between {noun}s: {link_counts(network)}."
    if scale == "modules" and wiring is not None:
        modules = counted(len(wiring.names), module_noun(wiring))
        if links := int(wiring.links.sum()):
            claim = (
                f"wiring between {module_noun(wiring)}s: {counted(links, 'link')} among {modules}"
            )
        else:
            claim = f"bursts that its {modules} share, in no order that can be told"
    elif scale == "bursts" and analysis.bursts is not None:
        claim = counted(len(analysis.bursts), "network burst")
    else:
        active = (
            f"{np.count_nonzero(analysis.event_counts):,} of {counted(len(analysis.cells), noun)}"
        )
        unburst = "" if analysis.bursts is None else ", with no network bursts"
        claim = f"activity in {active}{unburst}"
    verb = (
        "supports" if scale == "modules" and wiring is not None and wiring.links.any() else "shows"
    )
    return f"This recording {verb} {claim}.{_on_single_links(analysis)}"


def _on_single_links(analysis: Analysis) -> str:
    network, noun = analysis.network, analysis.cells.noun
    if network is None:
        return ""
    if not network.links.any():
        return f" No link between single {noun}s could be told from chance."
    if not _partners(analysis):
        return f" Links between single {noun}s are not supported."
    return f" Between single {noun}s it gives {link_counts(network)}."


def _wiring(analysis: Analysis) -> list[str]:
    wiring = analysis.module_wiring
    if wiring is None or len(wiring.names) < 2:
        return []
    links, noun = module_links(wiring), module_noun(wiring)
    lines = [module_link_sentence(wiring, *ends) for ends in links[:_MAX_LISTED]]
    if len(links) > _MAX_LISTED:
        lines.append(f"module_edges.csv lists all {len(links)} links between {noun}s.")
    names = [short_label(name) for name in wiring.names]
    if pairs := [f"{names[a]} and {names[b]}" for a, b in np.argwhere(np.triu(wiring.together, 1))]:
        lines.append(
            f"{noun.capitalize()}s that fire together, with neither seen to lead: "
            f"{some_of(pairs, _MAX_LISTED)}."
        )
    if not lines and len(wiring.onsets_s):
        lines.append(f"None of the {len(names)} {noun}s was seen to pass its bursts to another.")
    return lines


def _bursts(analysis: Analysis) -> list[str]:
    bursts = analysis.bursts
    if bursts is None or not len(bursts):
        return []
    minutes, lit = bursts.analysed_s / 60, "active " * bool(analysis.empty.any())
    line = (
        f"{counted(len(bursts), 'network burst')}, {len(bursts) / minutes:.3g} a minute. A typical "
        f"one lasts {duration_text(float(np.median(bursts.duration_s)))} and involves "
        f"{np.median(bursts.size):.0%} of the {lit}{analysis.cells.noun}s."
    )
    measures = burst_measures(bursts)
    if np.isfinite(variation := measures["burst_interval_cv"]):
        interval = duration_text(measures["burst_interval_s"])
        line += f" They come every {interval} on average (CV {variation:.2f})."
    return [line]


def _fronts(analysis: Analysis) -> list[str]:
    fronts, lines = analysis.fronts, []
    if fronts is None or not len(fronts.speed_px_s):
        return []
    count, timed = len(fronts.speed_px_s), _known(fronts.speed_px_s)
    if has_fronts(analysis):
        speed = speed_text(analysis, float(np.median(fronts.speed_px_s[timed])))
        line = f"{timed.sum():,} of the {count:,} bursts spread as a front, typically at {speed}."
        if placed := int(_known(fronts.origin_px[:, 0]).sum()):
            zones = len(fronts.zone_radii_px)
            within = f", {(fronts.zone >= 0).sum():,} of them in {counted(zones, 'zone')}"
            line += f" An origin was found for {placed:,}{within if zones else ''}."
        lines.append(line)
    elif analysis.cells.positions_px is not None:
        few = f"Only {timed.sum():,} of the {count:,} bursts" if timed.any() else "No burst"
        lines.append(f"{few} could be timed as a front that crosses the field.")
    if leaders := [short_label(analysis.ids[cell]) for cell in np.flatnonzero(fronts.leaders)]:
        many, names = counted(len(leaders), analysis.cells.noun), some_of(leaders)
        lines.append(f"Reliably early in bursts: {many}, namely {names}.")
    return lines


def _groups(analysis: Analysis) -> list[str]:
    groups = analysis.groups
    if groups is None or not len(groups):
        return []
    sizes = np.bincount(groups.labels[groups.labels >= 0])
    each = listed(list(map(str, sizes))) if len(sizes) <= 4 else f"{sizes.min()} to {sizes.max()}"
    return [f"{counted(len(groups), 'group')} of {each} {analysis.cells.noun}s that act together."]


def _synchrony(analysis: Analysis) -> list[str]:
    """Only where there are no bursts, which say the same more plainly."""
    found = analysis.synchrony
    if found is None or analysis.bursts or not np.isfinite(found.mean):
        return []
    more = "more" if found.p_value < 0.05 else "no more"
    return [
        f"{analysis.cells.noun.capitalize()}s are active together {more} than by chance: their "
        f"synchrony is {found.mean:z.3f}, against {found.shifted_mean:z.3f} when shifted in time."
    ]


def _responses(analysis: Analysis) -> list[str]:
    responses, lines = analysis.responses, []
    if responses is None:
        return []
    for name, responds, change, q_values in zip(
        responses.names, responses.responds, responses.change, responses.q_value, strict=True
    ):
        tested = counted(int(_known(q_values).sum()), analysis.cells.noun)
        up, down = (int((responds & (sign * change > 0)).sum()) for sign in (1, -1))
        lines.append(
            f"Response to {short_label(name, 30) or 'the stimulus'}: {up:,} of {tested} rise, and "
            f"{down:,} fall."
        )
    return lines[:_MAX_LISTED]


def _known(values: Floats) -> Bools:
    return np.isfinite(values)
