"""What a batch writes beside its recordings' folders: summary.csv, and the experiment's files."""

import csv
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from napari_gml._utils.progress import Progress
from napari_gml._utils.text import some_of
from napari_gml.batch.jobs import SUMMARY_NAME, Job, Outcome
from napari_gml.batch.receipt import RECEIPT
from napari_gml.batch.result import Batch
from napari_gml.comparison.conditions import compare_conditions
from napari_gml.io.atomic import write_text
from napari_gml.io.atomic.replacement import Replacement
from napari_gml.io.csv_out import write_csv
from napari_gml.report.experiment import FIGURES, PAGE, TABLE, experiment_html, write_figures
from napari_gml.validation.measures import MEASURES

_FIRST = ["name", "file", "condition"]
_NUMBERS = ["fps", "bin_s", *MEASURES]
_LAST = ["status", *_NUMBERS, "message"]


@dataclass(frozen=True)
class Tables:
    """The writer of one batch. What it writes is the same for results kept and just made."""

    out: Path
    jobs: list[Job]
    inputs: Collection[Path]  # files within ``out`` that were read, and must stay

    def require_room(self) -> None:
        """Refuse a folder before long work is done for it."""
        has_conditions = any(job.labels.get("condition") for job in self.jobs)
        self._replacement().require_room([SUMMARY_NAME, *(TABLE, PAGE) * has_conditions])
        if has_conditions:
            Replacement(self.out / FIGURES, "batch").require_room([])

    def write_so_far(self, outcomes: dict[str, Outcome]) -> list[str]:
        """Write summary.csv, and remove the page of an earlier experiment. Gives the warnings."""
        replacement = self._replacement()
        with replacement.writing() as staged:
            self._write_summary(staged, outcomes)
        return replacement.notes

    def finish(
        self,
        outcomes: dict[str, Outcome],
        reference: str | None,
        notes: list[str],
        progress: Progress,
    ) -> Batch:
        """Compare the conditions of this batch's recordings, and write the experiment's files."""
        summary = _table([_row(job, outcomes[job.name]) for job in self.jobs])
        summary = summary.astype(dict.fromkeys(_NUMBERS, float))
        done, labelled = summary["status"] == "done", summary["condition"] != ""
        used = done & labelled if labelled.any() else done
        if reference not in set(summary["condition"][used]):  # all of its recordings failed
            reference = None
        experiment = compare_conditions(summary[used], MEASURES, reference)
        ordered, is_experiment = [outcomes[job.name] for job in self.jobs], (done & labelled).any()
        svgs, warnings = write_figures(experiment if is_experiment else None, self.out, progress)
        if not is_experiment:
            return Batch(self.out, ordered, summary, experiment, None, (*notes, *warnings))
        left_out = {
            "they failed": summary["name"][~done].tolist(),
            "they have no condition": summary["name"][done & ~labelled].tolist(),
            "they are of another batch": [
                row["name"] for row in _rows_of_other_batches(self.out, self.jobs)
            ],
        }
        notes = [*experiment.notes, *notes] + [
            f"Recordings left out of the experiment, as {why}: {some_of(names)}."
            for why, names in left_out.items()
            if names
        ]
        replacement = self._replacement()
        with replacement.writing() as staged:
            self._write_summary(staged, outcomes)
            write_csv(staged / TABLE, experiment.table())
            write_text(staged / PAGE, experiment_html(experiment, svgs, notes))
        every = (*notes, *warnings, *replacement.notes)
        return Batch(self.out, ordered, summary, experiment, self.out / PAGE, every)

    def _replacement(self) -> Replacement:
        is_rerun = any(self.out.glob(f"*/{RECEIPT}"))
        return Replacement(self.out, "batch", inputs=self.inputs, is_rerun=is_rerun)

    def _write_summary(self, staged: Path, outcomes: dict[str, Outcome]) -> None:
        rows = _rows_of_other_batches(self.out, self.jobs)
        rows += [_row(job, outcomes.get(job.name)) for job in self.jobs]
        write_csv(staged / SUMMARY_NAME, _table(rows))


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, dtype=object)
    labels = [column for column in table.columns if column not in _FIRST + _LAST]
    return table.reindex(columns=_FIRST + labels + _LAST)


def _row(job: Job, outcome: Outcome | None) -> dict[str, Any]:
    status = "waiting" if outcome is None else outcome.status.replace("kept", "done")
    own = {"name": job.name, "file": str(job.path), "status": status}
    own["message"] = outcome.message if outcome else ""
    labels = {
        f"sheet_{header}" if header in own or header in _LAST else header: text
        for header, text in job.labels.items()
    }
    return {"condition": ""} | labels | own | (outcome.values if outcome else {})


def _rows_of_other_batches(out: Path, jobs: list[Job]) -> list[dict[str, Any]]:
    """Their finished recordings stay listed for as long as their folders do."""
    rows = []
    with (
        suppress(OSError, ValueError, csv.Error),
        (out / SUMMARY_NAME).open(encoding="utf-8-sig", newline="") as file,
    ):
        rows = [
            {
                _unguarded(header): _unguarded(text)
                for header, text in row.items()
                if header and text
            }
            for row in csv.DictReader(file)
        ]
    names = {job.name.casefold() for job in jobs}
    files = {str(job.path) for job in jobs if not job.named}  # also under an earlier name
    return [
        row
        for row in rows
        if row.get("status") == "done"
        and row.get("name", "").casefold() not in names
        and row.get("file") not in files
        and (out / row.get("name", "") / "analysis.npz").exists()
    ]


def _unguarded(text: str) -> str:
    """Without the apostrophe that `write_csv` puts before a formula, and will put there again."""
    rest = text.lstrip("'")
    formula = rest.lstrip().startswith(tuple("=+-@")) or rest.startswith(tuple("\t\r\n"))
    return text.removeprefix("'") if formula else text
