"""A whole batch: what is left to do, and in which order."""

import os
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.batch.claims import claimed
from napari_gml.batch.cluster import run_on_cluster
from napari_gml.batch.jobs import Job, Outcome, job_for
from napari_gml.batch.plates import by_well, read_plate_map
from napari_gml.batch.processes import run_in_processes
from napari_gml.batch.receipt import RECEIPT, kept_outcome
from napari_gml.batch.recording import run_job
from napari_gml.batch.result import Batch
from napari_gml.batch.sheet import Rows, read_sheet
from napari_gml.batch.tables import Tables
from napari_gml.comparison.conditions import reference_of
from napari_gml.errors import InputError
from napari_gml.io.atomic import require_writable
from napari_gml.io.atomic.replacement import Replacement, input_files
from napari_gml.io.tables.records import as_labels
from napari_gml.report.folders import RESULT_FILES
from napari_gml.settings import Settings

_DESIGN = ("condition", "dish", "preparation", "day")
_RECORDINGS_SHARE = 0.9  # of the progress bar


def run_batch(
    inputs: str | Path | Iterable[str | Path],
    out: str | Path,
    settings: Settings,
    *,
    sheet: Rows | None = None,
    plate_map: Rows | None = None,
    reference: str | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    warn: Callable[[list[str]], None] = lambda notes: None,
) -> Batch:
    """Analyse each input and each row of the sheet into a folder of ``out``, and compare them.

    Results that are whole and up to date are kept. summary.csv is rewritten after each recording.

    Parameters
    ----------
    inputs : path or list of paths
        Recordings. A multi-well file gives one for each well.
    out : path
        The folder of the batch.
    settings : Settings
        For every recording, unless its row of the sheet says otherwise.
    sheet, plate_map : path or DataFrame, optional
        A row for each file, with its labels and settings; the labels of each well.
    reference : str, optional
        The condition that the others are compared with.
    scheduler : str, optional
        The address of a dask scheduler to run on.
    progress : callable
        Gets a label and the fraction of the whole batch. It cancels by raising `Cancelled`.
    warn : callable
        Gets the warnings about files that were kept, as soon as they arise.
    """
    out = Path(out).absolute()
    require_writable(out)
    progress("Listing the recordings", 0.0)
    jobs, notes = _jobs(inputs, sheet, plate_map, settings)
    if reference is not None:
        conditions = dict.fromkeys(job.labels.get("condition", "") for job in jobs)
        reference = reference_of(list(filter(None, conditions)), reference)
    with claimed(jobs, out) as jobs:
        tables = Tables(out, jobs, _inputs_within(out, jobs, [sheet, plate_map]))
        tables.require_room()
        outcomes: dict[str, Outcome] = {}
        for job in jobs:
            progress("Looking for earlier results", 0.0)
            folder = out / job.name
            if outcome := kept_outcome(job, folder) or _refusal(job, folder, tables.inputs):
                outcomes[job.name] = outcome
        warn(tables.write_so_far(outcomes))
        left = [job for job in jobs if job.name not in outcomes]
        running = portion(progress, 0.0, _RECORDINGS_SHARE)
        if scheduler and left:
            finished = run_on_cluster(left, out, scheduler, running)
        else:
            finished = _run_here(left, out, running)
        with closing(finished):  # which ends the workers, whatever stops this loop
            for outcome in finished:
                if outcome.status == "failed" and (out / outcome.name / "analysis.npz").exists():
                    note = "Its folder still holds the results of an earlier run."
                    outcome = replace(outcome, message=f"{outcome.message} {note}")
                outcomes[outcome.name] = outcome
                warn(tables.write_so_far(outcomes))
        return tables.finish(outcomes, reference, notes, portion(progress, _RECORDINGS_SHARE, 1.0))


def _jobs(
    inputs: str | Path | Iterable[str | Path],
    sheet: Rows | None,
    plate_map: Rows | None,
    settings: Settings,
) -> tuple[list[Job], list[str]]:
    """The recordings, and warnings about wells that are left out."""
    paths = list(inputs) if isinstance(inputs, Iterable) and not _is_path(inputs) else [inputs]
    if not all(map(_is_path, paths)):
        raise InputError("A batch runs files. Give their paths, or a table as sheet=.")
    jobs = [job_for(Path(str(path)), settings) for path in paths]
    if sheet is not None:
        jobs += read_sheet(sheet, settings)
    if not jobs:
        raise InputError(
            "There are no recordings to run. Give files, or a --sheet that lists them."
        )
    wells, map_notes = (None, ()) if plate_map is None else read_plate_map(plate_map, settings)
    jobs, notes = by_well(jobs, wells)
    for header in _DESIGN:  # "Control" and "control" are one condition
        spelt = as_labels([job.labels.get(header, "") for job in jobs])
        jobs = [
            replace(job, labels=job.labels | {header: text}) if text else job
            for job, text in zip(jobs, spelt, strict=True)
        ]
    return jobs, [*map_notes, *notes]


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _inputs_within(out: Path, jobs: list[Job], tables: list[Rows | None]) -> list[Path]:
    """One recording's input may lie in the folder of another."""
    paths = {path for job in jobs for path in (job.path, *input_files(job.settings))}
    paths |= {Path(table) for table in tables if isinstance(table, str | os.PathLike)}
    return [path for path in paths if path.resolve().is_relative_to(out.resolve())]


def _refusal(job: Job, folder: Path, inputs: Iterable[Path]) -> Outcome | None:
    try:
        Replacement(folder, "results", inputs=list(inputs)).require_room([*RESULT_FILES, RECEIPT])
    except InputError as error:
        return Outcome(job.name, "failed", str(error))
    return None


def _run_here(jobs: list[Job], out: Path, progress: Progress) -> Generator[Outcome, None, None]:
    """The wells of plates side by side, and then all else in turn."""
    wells, done = [job for job in jobs if job.table is not None], set()
    for outcome in run_in_processes(
        wells, out, portion(progress, 0, len(wells) / (len(jobs) or 1))
    ):
        done.add(outcome.name)
        yield outcome
    left = [job for job in jobs if job.name not in done]
    yield from _run_in_turn(left, out, portion(progress, len(done) / (len(jobs) or 1), 1))


def _run_in_turn(jobs: list[Job], out: Path, progress: Progress) -> Generator[Outcome, None, None]:
    """One at a time, as each already uses all cores.

    A recording during which an earlier run died goes last, in case it was the cause.
    """
    marks = {job.name: out / f".{job.name}.running" for job in jobs}
    for number, job in enumerate(sorted(jobs, key=lambda job: marks[job.name].exists())):
        title = f"{job.name} ({number + 1} of {len(jobs)})"

        def report(label: str, fraction: float, title: str = title, done: int = number) -> None:
            progress(f"{title}: {label}", (done + fraction) / len(jobs))

        report("Opening", 0.0)
        marks[job.name].touch()
        try:
            outcome = run_job(job, out / job.name, report)
        finally:
            marks[job.name].unlink(missing_ok=True)
        yield outcome
