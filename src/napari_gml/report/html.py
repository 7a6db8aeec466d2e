"""One HTML page that needs no other file and no network."""

import base64
import math
from collections import Counter
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from napari_gml._utils.text import counted, some_of
from napari_gml._utils.version import VERSION
from napari_gml.figures.captions import CAPTIONS, TILES_NOTE, failures
from napari_gml.figures.style import cell_keys, has_types, link_keys
from napari_gml.inference.methods import method_named
from napari_gml.io.result_tables import module_edge_table
from napari_gml.model.analysis import Analysis
from napari_gml.model.counts import link_counts
from napari_gml.report.methods_paragraph import CITATION, methods_paragraph
from napari_gml.report.templates import template
from napari_gml.settings import all_options
from napari_gml.validation.findings import findings_of
from napari_gml.validation.measures import Summary
from napari_gml.validation.truth import Scores

_GROUP_TITLES = {"rois": "ROIs"}
_MAX_REASONS = 12


def report_html(
    analysis: Analysis,
    svgs: Mapping[str, bytes],
    summary: Summary | None = None,
    scores: Scores | None = None,
) -> str:
    """``svgs`` holds the file of each panel, by its name."""
    page = template("report", percent=lambda share: "–" if math.isnan(share) else f"{share:.1%}")
    return page.render(
        analysis=analysis,
        name=PureWindowsPath(analysis.source).name,  # splits at either kind of slash
        figures={name: base64.b64encode(svg).decode() for name, svg in svgs.items()},
        captions={name: text.format(noun=analysis.cells.noun) for name, text in CAPTIONS.items()},
        size=counted(len(analysis.cells), analysis.cells.noun),
        tiles_note=TILES_NOTE * analysis.cells.tiles,
        findings=findings_of(analysis),
        failures=failures(analysis),
        module_links=_module_links(analysis),
        links=analysis.network and link_counts(analysis.network),
        link_kinds=link_keys(analysis.network) if analysis.network else [],
        cell_kinds=_cell_kinds(analysis),
        reasons=_type_reasons(analysis),
        delays=_delay_sentence(analysis),
        shared_light=_shared_light_sentence(analysis),
        summary=summary,
        scores=scores,
        settings=_settings(analysis),
        methods=methods_paragraph(analysis),
        citation=CITATION,
        running_version=VERSION,
    )


def _module_links(analysis: Analysis) -> list[tuple[str, ...]]:
    return [
        (
            f"{row.source} → {row.target}",
            f"{row.link_probability:.3f}",
            "–" if math.isnan(row.delay_ms) else f"{row.delay_ms:,.0f} ms",
            f"{row.passed_on:.0%} of {row.source_bursts:,}",
        )
        for row in module_edge_table(analysis).itertuples()
    ]


def _cell_kinds(analysis: Analysis) -> list[tuple[str, str]]:
    """Each entry of the figure's legend, with its first few ids."""
    ids = np.array(analysis.ids, object)
    return [(key.label, some_of(ids[key.members].tolist())) for key in cell_keys(analysis)]


def _type_reasons(analysis: Analysis) -> list[tuple[str, int, str]]:
    """Why cells are undetermined, the commonest reason first: with how many, and which."""
    network = analysis.network
    if network is None or not has_types(network) or not network.type_reasons:
        return []
    (members,) = (key.members for key in cell_keys(analysis) if key.name == "undetermined")
    ids, reasons = np.array(analysis.ids, object)[members], np.array(network.type_reasons)[members]
    common = Counter(filter(None, reasons.tolist())).most_common(_MAX_REASONS)
    rows = [(reason, reasons == reason) for reason, _ in common]
    rows.append(("Other reasons", ~np.isin(reasons, [reason for reason, _ in common])))
    return [(why, int(of.sum()), some_of(ids[of].tolist())) for why, of in rows if of.any()]


def _delay_sentence(analysis: Analysis) -> str:
    network = analysis.network
    if network is None or network.delays_s is None:
        return ""
    delays_ms = 1000 * network.delays_s[network.links & (network.delays_s > 0)]
    if not len(delays_ms):
        return ""
    low, median, high = np.percentile(delays_ms, [25, 50, 75])
    return (
        f"A delay was measured for {len(delays_ms):,} of "
        f"{counted(link_counts(network).total, 'link')}: the median is {median:.3g} ms, and the "
        f"middle half lie from {low:.3g} to {high:.3g} ms."
    )


def _shared_light_sentence(analysis: Analysis) -> str:
    shares, noun = analysis.shared_light, analysis.cells.noun
    if shares is None:
        return ""
    measured = np.flatnonzero(np.isfinite(shares) & ~analysis.empty)
    if not len(measured):
        return ""
    worst = measured[shares[measured].argmax()]
    if shares[worst] < 0.005:
        return f"No light was found to be shared between {noun}s."
    removed = analysis.settings.traces.shared_light == "remove"
    return (
        f"Light from other {noun}s made up {np.median(shares[measured]):.0%} of a typical {noun}'s "
        f"signal, and at most {shares[worst]:.0%} ({noun} {analysis.ids[worst]}). "
        + ("It was removed." if removed else "It was kept, and can look like links.")
    )


def _settings(analysis: Analysis) -> list[dict[str, Any]]:
    """Each group of settings, with whether its step was run, and which the method ignores."""
    values = analysis.settings.values()
    used = {
        "extraction": analysis.rois is not None,
        "traces": analysis.signals is not None,
        "events": analysis.signals is not None and analysis.events is not None,
        "activity": analysis.bursts is not None,
        "inference": analysis.network is not None,
    }
    method = None if analysis.network is None else method_named(analysis.network.method)
    return [
        {
            "title": _GROUP_TITLES.get(group, group.capitalize()),
            "used": used.get(group, True),
            "rows": [
                (
                    option,
                    _shown(values[option.name], option.unit),
                    values[option.name],
                    group == "inference" and method is not None and not method.uses(option.name),
                )
                for option in options
            ],
        }
        for group, options in all_options().items()
    ]


def _shown(value: Any, unit: str) -> str:
    if value is None or value == "":
        return "not set"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g} {unit}".strip() if isinstance(value, float) else f"{value} {unit}".strip()
