"""One HTML page that needs no other file and no network."""

import base64
import math
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import PureWindowsPath
from typing import Any

import jinja2

from napari_gml.figures.panels import CAPTIONS
from napari_gml.model.analysis import Analysis
from napari_gml.report.measures import Summary
from napari_gml.report.methods_paragraph import CITATION, methods_paragraph
from napari_gml.settings import all_options
from napari_gml.validation.truth import Scores

_GROUP_TITLES = {"rois": "ROIs"}


def report_html(
    analysis: Analysis,
    svgs: Mapping[str, bytes],
    summary: Summary | None = None,
    scores: Scores | None = None,
) -> str:
    """``svgs`` holds the file of each panel, by its name."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("napari_gml.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = lambda share: "–" if math.isnan(share) else f"{share:.1%}"
    return environment.get_template("report.html.jinja").render(
        analysis=analysis,
        name=PureWindowsPath(analysis.source).name,  # splits at either kind of slash
        figures={name: base64.b64encode(svg).decode() for name, svg in svgs.items()},
        captions=CAPTIONS,
        summary=summary,
        scores=scores,
        settings=_settings(analysis),
        methods=methods_paragraph(analysis),
        citation=CITATION,
        version=version("napari-gml"),
    )


def _settings(analysis: Analysis) -> list[dict[str, Any]]:
    """Each group of settings, with whether its step was run on this input."""
    values = analysis.settings.values()
    used = {
        "extraction": analysis.rois is not None,
        "traces": analysis.signals is not None,
        "events": analysis.signals is not None and analysis.events is not None,
        "inference": analysis.network is not None,
    }
    return [
        {
            "title": _GROUP_TITLES.get(group, group.capitalize()),
            "used": used.get(group, True),
            "rows": [
                (option, _shown(values[option.name], option.unit), values[option.name])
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
