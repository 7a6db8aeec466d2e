"""summary.csv: a row for each recording whose results are, or are to be, in the folder."""

import csv
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from napari_gml.batch.jobs import SUMMARY_NAME, Job, Outcome
from napari_gml.batch.receipt import RECEIPT
from napari_gml.io.atomic.replacement import Replacement
from napari_gml.io.csv_out import write_csv
from napari_gml.validation.measures import MEASURES

_FIRST = ["name", "file", "condition"]
_LAST = ["status", "fps", "bin_s", *MEASURES, "message"]


def write_summary(
    out: Path, jobs: list[Job], outcomes: dict[str, Outcome], inputs: Collection[Path]
) -> list[str]:
    """The table is the same whether results were kept or just made. Returns its warnings."""
    replacement = Replacement(out, "batch", inputs=inputs, is_rerun=any(out.glob(f"*/{RECEIPT}")))
    replacement.require_room([SUMMARY_NAME])
    with replacement.writing() as staged:
        rows = _rows_of_other_batches(out, jobs)
        table = pd.DataFrame(
            rows + [_row(job, outcomes.get(job.name)) for job in jobs], dtype=object
        )
        labels = [column for column in table.columns if column not in _FIRST + _LAST]
        write_csv(staged / SUMMARY_NAME, table.reindex(columns=_FIRST + labels + _LAST))
    return replacement.notes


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
