"""A whole batch: what is left to do, and the summary table."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from napari_gml._utils.progress import Progress, silent
from napari_gml.batch.cluster import run_on_cluster
from napari_gml.batch.jobs import SUMMARY_NAME, Job, Outcome, job_for, with_unique_names
from napari_gml.batch.receipt import kept_outcome
from napari_gml.batch.recording import run_job
from napari_gml.batch.sheet import read_sheet
from napari_gml.errors import InputError
from napari_gml.io.csv_out import write_csv
from napari_gml.report.measures import MEASURES
from napari_gml.settings import Settings


def run_batch(
    inputs: Sequence[str | Path],
    out: str | Path,
    settings: Settings,
    *,
    sheet: str | Path | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> list[Outcome]:
    """Analyse each input and each row of the sheet into a folder of ``out``, in that order.

    Results that are whole and up to date are kept. summary.csv is rewritten after each recording.
    """
    out = Path(out).absolute()
    jobs = _jobs(inputs, sheet, settings)
    if sheet is not None and Path(sheet).resolve() == (out / SUMMARY_NAME).resolve():
        raise InputError(f"The sheet would be overwritten by {SUMMARY_NAME}. Rename it.")
    outcomes: dict[str, Outcome] = {}
    for number, job in enumerate(jobs):
        progress("Looking for earlier results", number / len(jobs))
        if kept := kept_outcome(job, out / job.name):
            outcomes[job.name] = kept
    _write_summary(out, jobs, outcomes)
    left = [job for job in jobs if job.name not in outcomes]
    if scheduler and left:
        finished = run_on_cluster(left, out, scheduler, progress)
    else:
        finished = _run_here(left, out, progress)
    for outcome in finished:
        outcomes[outcome.name] = outcome
        _write_summary(out, jobs, outcomes)
    return [outcomes[job.name] for job in jobs]


def _jobs(inputs: Sequence[str | Path], sheet: str | Path | None, settings: Settings) -> list[Job]:
    jobs = [job_for(Path(path), settings) for path in inputs]
    if sheet is not None:
        jobs += read_sheet(Path(sheet), settings)
    if not jobs:
        raise InputError(
            "There are no recordings to run. Give files, or a --sheet that lists them."
        )
    return with_unique_names(jobs)


def _run_here(jobs: list[Job], out: Path, progress: Progress) -> Iterator[Outcome]:
    """One at a time, as each already uses all cores.

    A recording during which an earlier run died goes last, in case it was the cause.
    """
    marks = {job.name: out / f".{job.name}.running" for job in jobs}
    for number, job in enumerate(sorted(jobs, key=lambda job: marks[job.name].exists())):
        title = f"{job.name} ({number + 1} of {len(jobs)})"

        def report(label: str, fraction: float, title: str = title) -> None:
            progress(f"{title}: {label}", fraction)

        report("Opening", 0.0)
        marks[job.name].touch()
        try:
            outcome = run_job(job, out / job.name, report)
        finally:
            marks[job.name].unlink(missing_ok=True)
        yield outcome


def _write_summary(out: Path, jobs: list[Job], outcomes: dict[str, Outcome]) -> None:
    """A row for each recording. It is the same whether results were kept or just made."""
    measures = ["fps", "bin_s", *MEASURES]
    rows = []
    for job in jobs:
        outcome = outcomes.get(job.name)
        status = "waiting" if outcome is None else outcome.status.replace("kept", "done")
        own = {"name": job.name, "file": str(job.path), "status": status}
        own["message"] = outcome.message if outcome else ""
        labels = {
            f"sheet_{header}" if header in own or header in measures else header: text
            for header, text in job.labels.items()
        }
        rows.append({"condition": ""} | labels | own | (outcome.values if outcome else {}))
    table = pd.DataFrame(rows)
    first, last = ["name", "file", "condition"], ["status", *measures, "message"]
    labelled = [column for column in table.columns if column not in first + last]
    write_csv(out / SUMMARY_NAME, table.reindex(columns=first + labelled + last))
