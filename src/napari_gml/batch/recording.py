"""The run of one recording, the same here and on a cluster's worker."""

import math
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gml import pipeline
from napari_gml._utils.progress import Progress, silent
from napari_gml.batch.jobs import Job, Outcome
from napari_gml.batch.receipt import fingerprint, write_receipt
from napari_gml.errors import Cancelled, InputError
from napari_gml.model.analysis import Analysis
from napari_gml.report.folders import results_and_more
from napari_gml.validation.findings import findings_of
from napari_gml.validation.measures import summarise

_SILENT = "Fewer than two cells have events, so there is no network. Its activity still counts."
_drawing = threading.Lock()  # a worker may have several threads, and matplotlib's style is global


def run_job(job: Job, folder: Path, progress: Progress = silent) -> Outcome:
    """Analyse one recording. Whatever goes wrong is its outcome, and stops no other."""
    try:
        return _analysed(job, folder, progress)
    except Cancelled:
        raise
    except InputError as error:
        return Outcome(job.name, "failed", " ".join((str(error), *job.notes)))
    except Exception as error:
        return Outcome(job.name, "failed", f"Unexpected {type(error).__name__}: {error}")


def _analysed(job: Job, folder: Path, progress: Progress) -> Outcome:
    if job.fault:
        raise InputError(job.fault)
    made_from = fingerprint(job)  # first, so that a file which changes meanwhile is redone
    analysis = _run(job, progress)
    values = {"fps": analysis.fps, "bin_s": analysis.bin_s, **summarise(analysis).values}
    known = {name: float(v) for name, v in values.items() if v is not None and math.isfinite(v)}
    warnings = " ".join(job.notes + analysis.warnings)
    outcome = Outcome(job.name, "done", warnings, known, made_from, findings_of(analysis).headline)
    with _drawing, results_and_more(analysis, folder) as (staged, notes):
        write_receipt(staged, job, outcome)
    return replace(outcome, message=" ".join([outcome.message, *notes]).strip())


def _run(job: Job, progress: Progress) -> Analysis:
    """A dish that a treatment has silenced has no network, but must count in its condition."""
    source = job.path if job.table is None else job.table
    try:
        return pipeline.run(source, job.settings, progress)
    except InputError:
        if not (job.labels.get("condition") or job.labels.get("well")):
            raise
        analysis = pipeline.run(source, job.settings, progress, infer=False)
        if np.count_nonzero(analysis.event_counts) >= 2:
            raise
        return replace(analysis, notes=analysis.notes | {"inference": (_SILENT,)})
