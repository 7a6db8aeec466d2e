"""A whole batch: what is left to do, and in which order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from napari_gml._utils.progress import Progress, silent
from napari_gml.batch.claims import claimed
from napari_gml.batch.cluster import run_on_cluster
from napari_gml.batch.jobs import Job, Outcome, job_for
from napari_gml.batch.receipt import RECEIPT, kept_outcome
from napari_gml.batch.recording import run_job
from napari_gml.batch.sheet import read_sheet
from napari_gml.batch.summary_table import write_summary
from napari_gml.errors import InputError
from napari_gml.io.atomic import require_writable
from napari_gml.io.atomic.replacement import Replacement, input_files
from napari_gml.report.folders import RESULT_FILES
from napari_gml.settings import Settings


def run_batch(
    inputs: Sequence[str | Path],
    out: str | Path,
    settings: Settings,
    *,
    sheet: str | Path | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    warn: Callable[[list[str]], None] = lambda notes: None,
) -> list[Outcome]:
    """Analyse each input and each row of the sheet into a folder of ``out``, in that order.

    Results that are whole and up to date are kept. summary.csv is rewritten after each recording.
    """
    out = Path(out).absolute()
    require_writable(out)
    with claimed(_jobs(inputs, sheet, settings), out) as jobs:
        return _run(jobs, out, _inputs_within(out, jobs, sheet), scheduler, progress, warn)


def _run(
    jobs: list[Job],
    out: Path,
    at_risk: list[Path],
    scheduler: str | None,
    progress: Progress,
    warn: Callable[[list[str]], None],
) -> list[Outcome]:
    outcomes: dict[str, Outcome] = {}
    for number, job in enumerate(jobs):
        progress("Looking for earlier results", number / len(jobs))
        folder = out / job.name
        if outcome := kept_outcome(job, folder) or _refusal(job, folder, at_risk):
            outcomes[job.name] = outcome
    warn(write_summary(out, jobs, outcomes, at_risk))
    left = [job for job in jobs if job.name not in outcomes]
    if scheduler and left:
        finished = run_on_cluster(left, out, scheduler, progress)
    else:
        finished = _run_here(left, out, progress)
    for outcome in finished:
        if outcome.status == "failed" and (out / outcome.name / "analysis.npz").exists():
            note = "Its folder still holds the results of an earlier run."
            outcome = replace(outcome, message=f"{outcome.message} {note}")
        outcomes[outcome.name] = outcome
        warn(write_summary(out, jobs, outcomes, at_risk))
    return [outcomes[job.name] for job in jobs]


def _jobs(inputs: Sequence[str | Path], sheet: str | Path | None, settings: Settings) -> list[Job]:
    jobs = [job_for(Path(path), settings) for path in inputs]
    if sheet is not None:
        jobs += read_sheet(Path(sheet), settings)
    if not jobs:
        raise InputError(
            "There are no recordings to run. Give files, or a --sheet that lists them."
        )
    return jobs


def _inputs_within(out: Path, jobs: list[Job], sheet: str | Path | None) -> list[Path]:
    """One recording's input may lie in the folder of another."""
    paths = {path for job in jobs for path in (job.path, *input_files(job.settings))}
    paths |= set() if sheet is None else {Path(sheet)}
    return [path for path in paths if path.resolve().is_relative_to(out.resolve())]


def _refusal(job: Job, folder: Path, inputs: list[Path]) -> Outcome | None:
    try:
        Replacement(folder, "results", inputs=inputs).require_room([*RESULT_FILES, RECEIPT])
    except InputError as error:
        return Outcome(job.name, "failed", str(error))
    return None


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
