"""The files of an experiment: conditions.csv, experiment.html, and a folder of its figures."""

import base64
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from napari_gml._utils.progress import Progress
from napari_gml._utils.text import counted, listed
from napari_gml._utils.version import VERSION
from napari_gml.comparison.conditions import FDR, LINK_MEASURES, MAIN_MEASURES, Experiment
from napari_gml.figures.experiment import measure_figure
from napari_gml.figures.paper import FORMATS, save_figure
from napari_gml.io.atomic.manifest import MANIFEST
from napari_gml.io.atomic.replacement import Replacement
from napari_gml.report.templates import template

TABLE, PAGE, FIGURES = "conditions.csv", "experiment.html", "experiment_figures"


def write_figures(
    experiment: Experiment | None, out: Path, progress: Progress
) -> tuple[dict[str, bytes], list[str]]:
    """Draw each measure of an experiment, in place of the figures that ``out`` holds.

    Parameters
    ----------
    experiment
        None only removes the figures of an earlier batch.

    Returns
    -------
    svgs : dict
        The content of each measure's SVG file, by the measure's name.
    warnings : list of str
        About the files that were in the folder.
    """
    replacement, svgs = Replacement(out / FIGURES, "batch"), {}
    if experiment is not None or (replacement.folder / MANIFEST).exists():
        with replacement.writing() as staged:
            for number, measure in enumerate(experiment.measures if experiment else ()):
                assert experiment is not None
                progress("Drawing the experiment", number / len(experiment.measures))
                figure = measure_figure(experiment, measure)
                for kind in FORMATS:
                    save_figure(figure, staged / f"{measure}.{kind}")
                svgs[measure] = (staged / f"{measure}.svg").read_bytes()
    return svgs, replacement.notes


def experiment_html(experiment: Experiment, svgs: Mapping[str, bytes], notes: Sequence[str]) -> str:
    """The text of experiment.html: one page that needs no other file.

    Parameters
    ----------
    svgs
        The figure of each measure, by its name, from `write_figures`.
    notes
        The warnings to show, as plain text. The experiment's own are not added to them.
    """
    page = template("experiment", q=lambda value: "–" if math.isnan(value) else f"{value:.2g}")
    return page.render(
        experiment=experiment,
        notes=notes,
        figures={name: base64.b64encode(svg).decode() for name, svg in svgs.items()},
        main=MAIN_MEASURES,
        of_links=LINK_MEASURES,
        fdr=FDR,
        folder=FIGURES,
        methods=_methods(experiment),
    )


def _methods(experiment: Experiment) -> str:
    tested = [each for each in experiment.differences if not math.isnan(each.q_value)]
    sentences = [
        f"Recordings were analysed with napari-gml {VERSION}.",
        f"The experiment had {experiment.design}",
        "Each measure was averaged over a dish's recordings of one day, and then over its days.",
    ]
    if tested:
        main = [
            experiment.measures[m][0].lower().split(",")[0]
            for m in MAIN_MEASURES
            if m in experiment.measures
        ]
        sentences += [
            f"Each condition was compared with {experiment.conditions[0]} by a t test in a linear "
            f"model ({'; '.join(sorted({each.effect.test for each in tested}))}), allowing for "
            "unequal variances.",
            f"The false discovery rate was held at {FDR:.0%} over {counted(len(tested), 'test')} "
            "by the weighted Benjamini-Hochberg procedure, with half of the weight on these "
            f"measures: {listed(main)}. Intervals are not corrected.",
        ]
    if experiment.trends:
        sentences.append(
            "Change with age was tested by a t test of the dishes' least-squares slopes (of the "
            "logarithm, for measures that were always positive), with the "
            f"same correction over {counted(len(experiment.trends), 'measure')}."
        )
    return " ".join(sentences)
