"""Many small jobs side by side, in a process for each core.

A well is too small to keep several cores busy, and threads would wait for each other's Python.
The processes are started afresh, since `multiprocessing` would run a user's script again in each.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from napari_gml._utils.compute import thread_count
from napari_gml._utils.progress import Progress
from napari_gml.batch.jobs import Job, Outcome
from napari_gml.batch.recording import run_job

_JOBS_PER_PROCESS = 4  # fewer do not repay the seconds that a process takes to start
_MOST_PROCESSES = 8  # each holds about 0.4 GB
_POLL_S = 0.2


def run_in_processes(jobs: list[Job], out: Path, progress: Progress) -> Iterator[Outcome]:
    """Outcomes as they come. The caller runs the rest: all if they are few, or if processes die."""
    count = min(thread_count(), len(jobs) // _JOBS_PER_PROCESS, _MOST_PROCESSES)
    if count < 2:
        return
    waiting: SimpleQueue[tuple[Job, Path]] = SimpleQueue()
    finished: SimpleQueue[Outcome] = SimpleQueue()
    for job in jobs:
        waiting.put((job, out / job.name))
    with ExitStack() as processes, ThreadPoolExecutor(count) as threads, ExitStack() as ending:
        feeders, done = [], 0
        for _ in range(count):
            with suppress(OSError):
                process = _started()
                processes.callback(_close, process)
                ending.callback(process.kill)  # safe at any moment, as results are swapped in whole
                feeders.append(threads.submit(_feed, process, waiting, finished))
        while not (all(feeder.done() for feeder in feeders) and finished.empty()):
            progress(f"Analysing {len(jobs)} wells, {count} at a time", done / len(jobs))
            with suppress(Empty):
                yield finished.get(timeout=_POLL_S)
                done += 1


def _started() -> subprocess.Popen[bytes]:
    """With this process's modules, and none from the working folder."""
    paths = os.pathsep.join(filter(None, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": paths, "NAPARI_GML_THREADS": "1"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _close(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:  # its pipe may be broken
        pass
    process.wait()


def _feed(
    process: subprocess.Popen[bytes],
    waiting: SimpleQueue[tuple[Job, Path]],
    finished: SimpleQueue[Outcome],
) -> None:
    assert process.stdin is not None and process.stdout is not None
    with suppress(Empty, OSError, EOFError, pickle.UnpicklingError):
        while True:
            pickle.dump(waiting.get_nowait(), process.stdin)
            process.stdin.flush()
            finished.put(pickle.load(process.stdout))


def _serve() -> None:
    """Run jobs from standard input until it closes."""
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError):
        os.dup2(2, 1)  # nothing that a library prints may get among the answers
        while True:
            pickle.dump(run_job(*pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    _serve()
