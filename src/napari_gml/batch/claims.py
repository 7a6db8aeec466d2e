"""Names that running batches have taken, so that two at once never share a folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_gml.batch.jobs import Job, with_unique_names
from napari_gml.batch.receipt import holds_another_recording
from napari_gml.io.atomic import cannot_write
from napari_gml.io.atomic.swap import locked


@contextmanager
def claimed(jobs: list[Job], out: Path) -> Iterator[list[Job]]:
    """Give the jobs with the names of their folders in ``out``, and hold those until the end."""

    def is_taken(job: Job, name: str) -> bool:
        return _is_claimed_by_another(job, _claim(out, name)) or holds_another_recording(
            job, out / name
        )

    named: list[Job] = []
    try:
        try:
            with locked(out):
                named = with_unique_names(jobs, is_taken)
                for job in named:
                    _claim(out, job.name).write_bytes(os.fsencode(job.path))
        except OSError as error:
            raise cannot_write(out, error) from error
        yield named
    finally:
        for job in named:
            with suppress(OSError):
                _claim(out, job.name).unlink()


def _claim(out: Path, name: str) -> Path:
    return out / f".napari-gml.{name.casefold()}.claim"


def _is_claimed_by_another(job: Job, claim: Path) -> bool:
    """A claim that a killed batch left lapses when its recording is moved."""
    with suppress(OSError, ValueError):
        other = Path(os.fsdecode(claim.read_bytes()))
        return other.exists() and other.resolve() != job.path.resolve()
    return False
