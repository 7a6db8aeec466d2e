"""One recording of a batch: what to run, where its results go, and how it ended."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, count
from pathlib import Path
from typing import Literal

from napari_gml._utils.text import natural_key
from napari_gml.errors import InputError
from napari_gml.io.atomic.replacement import PATH_SETTINGS
from napari_gml.io.opening import asks_for_rois, format_of
from napari_gml.model.recording import Table
from napari_gml.report.experiment import FIGURES, PAGE, TABLE
from napari_gml.settings import Settings

SUMMARY_NAME = "summary.csv"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
_LONGEST_NAME = 60  # characters; file systems allow 255 bytes


@dataclass(frozen=True)
class Job:
    """One recording to run."""

    name: str  # of its folder
    path: Path
    settings: Settings
    labels: dict[str, str] = field(default_factory=dict)  # such as the condition
    fault: str = ""  # why its row of the sheet cannot be run
    notes: tuple[str, ...] = ()  # warnings about the sheet
    named: bool = False  # whether the user chose the name
    table: Table | None = None  # a well's own part of its file, which is read only once


@dataclass(frozen=True)
class Outcome:
    """How one recording ended. It is "kept" if an earlier run's results still hold."""

    name: str
    status: Literal["done", "kept", "failed"]
    message: str = ""  # why it failed, or its warnings
    values: dict[str, float] = field(default_factory=dict)  # its row of the summary
    made_from: str = ""  # the fingerprint of its input and settings
    verdict: str = ""  # in one line, for the terminal


def job_for(path: Path, settings: Settings, folder: Path = Path()) -> Job:
    """A job whose paths mean the same in any process; relative ones start at ``folder``."""
    path = (folder / path).absolute()
    values = settings.values()
    files = {name: Path(values[name]).absolute() for name in PATH_SETTINGS if values[name]}
    name = Path(os.path.normpath(path)).name if path.is_dir() else path.stem
    return Job(re.sub(r"(?i)\.(ome\.)?zarr$|\.ome$", "", name), path, settings.updated(**files))


def recordings_in(folder: Path, settings: Settings) -> list[Path]:
    """The files and folders that may be recordings, in natural order (2 before 10).

    Parameters
    ----------
    folder
        Only its own entries are listed, less any results. Where it holds movies, its tables are
        taken to go with those, and are left out.
    settings
        They decide what a file is that can be read both as a movie and as a table.
    """
    movies, tables = [], []
    for path in sorted(folder.glob("[!.]*"), key=lambda path: natural_key(path.name)):
        if path.name in (SUMMARY_NAME, TABLE, "analysis.npz") or (path / "analysis.npz").exists():
            continue
        with suppress(InputError):
            found, is_movie = format_of(path, settings.recording, asks_for_rois(settings))
            if is_movie and path.name != FIGURES:
                movies.append(path)
            elif found.suffixes or path.is_dir() or path.suffix.lower() in _TABLE_SUFFIXES:
                tables.append(path)
    return movies or tables


def with_unique_names(
    jobs: list[Job], holds_another: Callable[[Job, str], bool] = lambda job, name: False
) -> list[Job]:
    """Tell equal names apart by the folder that the file is in, and then by a number.

    Letter case tells nothing apart, as on macOS and Windows. ``holds_another`` says whether the
    folder of a name has the results of another recording, from an earlier batch.
    """
    folders: dict[str, set[Path]] = {}
    for job in jobs:
        folders.setdefault(job.name.casefold(), set()).add(job.path.parent)
    taken, named = {SUMMARY_NAME, TABLE, PAGE, FIGURES}, []
    for job in jobs:
        longer = _safe(job.name if job.named else f"{job.path.parent.name}_{job.name}")
        wanted = longer if len(folders[job.name.casefold()]) > 1 else _safe(job.name)
        displaced = holds_another(job, wanted)
        stem = longer if displaced else wanted
        names = chain([stem], (f"{stem}_{number}" for number in count(2)))
        name = next(n for n in names if n.casefold() not in taken and not holds_another(job, n))
        note = (
            f"The folder {wanted} holds the results of another recording, so these are in {name}."
        )
        taken.add(name.casefold())
        named.append(replace(job, name=name, notes=job.notes + ((note,) if displaced else ())))
    return named


def _safe(name: str) -> str:
    """A name for one folder on any system, which cannot lead out of the results."""
    return re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name)[:_LONGEST_NAME].strip(". ") or "recording"
