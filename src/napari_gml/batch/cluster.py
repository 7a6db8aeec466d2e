"""Jobs on the workers of a dask.distributed scheduler, which must see the same files."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from napari_gml._utils.progress import Progress
from napari_gml.batch.jobs import Job, Outcome
from napari_gml.batch.recording import run_job
from napari_gml.errors import InputError, import_extra

_CONNECT_S, _POLL_S = 10, 0.2


def run_on_cluster(
    jobs: list[Job], out: Path, address: str, progress: Progress
) -> Iterator[Outcome]:
    """Outcomes as they come. The scheduler gives a lost worker's job to another."""
    with _connect(address) as client:  # closing it withdraws what has not started
        waiting = {
            job.name: client.submit(run_job, job, out / job.name, pure=False) for job in jobs
        }
        while waiting:
            for name in [name for name, future in waiting.items() if future.done()]:
                yield _outcome(name, waiting.pop(name))
            progress(
                f"{len(waiting)} left for the workers of {address}", 1 - len(waiting) / len(jobs)
            )
            time.sleep(_POLL_S)


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", "cluster", "Running on a scheduler")
    try:
        return distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No scheduler answers at {address} ({error}). Check the address that "
            "'dask scheduler' printed, or leave out --scheduler to run on this computer."
        ) from error


def _outcome(name: str, future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return Outcome(
            name,
            "failed",
            f"The cluster could not run it ({type(error).__name__}: {error}). Check that the "
            "workers have this version of napari-gml and enough memory, and run the batch again.",
        )
