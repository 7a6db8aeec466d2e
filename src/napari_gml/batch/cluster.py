"""Jobs on the workers of a dask.distributed scheduler, which must see the same files."""

import logging
import os
import pickle
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from napari_gml._utils.progress import Progress
from napari_gml._utils.version import VERSION
from napari_gml.batch.jobs import Job, Outcome
from napari_gml.batch.receipt import holds_results
from napari_gml.batch.recording import run_job
from napari_gml.errors import InputError, import_extra

_CONNECT_S, _POLL_S = 10, 0.2
_APPEAR_S = 15  # a network disk can take a moment to show what another computer wrote


def run_on_cluster(
    jobs: list[Job], out: Path, address: str, progress: Progress
) -> Generator[Outcome, None, None]:
    """Outcomes as they come. The scheduler gives a lost worker's job to another."""
    with _connected(address) as client:  # closing it withdraws what has not started
        task = _for_version(VERSION)
        calls = {job.name: pickle.dumps((run_job, job, out / job.name)) for job in jobs}
        try:
            waiting = {name: client.submit(task, call, pure=False) for name, call in calls.items()}
        except Exception:
            _require_scheduler(client, address)
            raise
        unseen: dict[str, tuple[Outcome, float]] = {}
        while waiting or unseen:
            for name in [name for name, future in waiting.items() if future.done()]:
                outcome = _outcome(name, waiting.pop(name), client, address)
                unseen[name] = outcome, time.monotonic() + _APPEAR_S
            for name, (outcome, deadline) in list(unseen.items()):
                seen = outcome.status == "failed" or _is_here(outcome, out / name)
                if seen or time.monotonic() > deadline:
                    del unseen[name]
                    yield outcome if seen else _not_shared(name, out)
            if waiting:
                _require_scheduler(client, address)
            left = len(waiting) + len(unseen)
            progress(f"{left} left for the workers of {address}", 1 - left / len(jobs))
            time.sleep(_POLL_S)


def _for_version(wanted: str) -> Callable[[bytes], Outcome | str]:
    """A local function travels as code, so a worker with any napari-gml, or none, can run it."""

    def recording(call: bytes) -> "Outcome | str":
        try:
            __version__ = import_module("napari_gml").__version__
        except ImportError:
            return "no napari-gml"
        if __version__ != wanted:
            return f"napari-gml {__version__}"
        function, *arguments = pickle.loads(call)
        return function(*arguments)

    return recording


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """A client that logs nothing, as each of its faults is reported in one line of ours."""
    distributed = import_extra("distributed", "cluster", "Running on a scheduler")
    logger = logging.getLogger("distributed")
    loggers = {each: each.level for each in (logger, logger.getChild("client"))}
    try:
        for each in loggers:
            each.setLevel(logging.CRITICAL + 1)
        try:
            # A client that is given a malformed address fails again, slowly, at exit.
            distributed.comm.get_address_host_port(address)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No scheduler answers at {address} ({error}). Check the address that "
                "'dask scheduler' printed, or leave out --scheduler to run on this computer."
            ) from error
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close()
    finally:
        for each, level in loggers.items():
            each.setLevel(level)


def _require_scheduler(client: Any, address: str) -> None:
    if client.status != "running":
        raise _lost(address)


def _lost(address: str) -> InputError:
    return InputError(
        f"The scheduler at {address} was lost. Finished recordings are kept: start it again, and "
        "rerun this command."
    )


def _outcome(name: str, future: Any, client: Any, address: str) -> Outcome:
    try:
        result = future.result()
    except Exception as error:
        _require_scheduler(client, address)
        if str(getattr(error, "reason", "")).startswith("scheduler") or isinstance(error, OSError):
            raise _lost(address) from error
        return Outcome(
            name,
            "failed",
            f"The cluster could not run it ({type(error).__name__}: {error}). Check that the "
            "workers have enough memory and the same Python, and run the batch again.",
        )
    if isinstance(result, str):
        raise InputError(
            f"A worker has {result}, and this computer has {VERSION}. Install the same version on "
            "every worker, and rerun this command."
        )
    return result


def _is_here(outcome: Outcome, folder: Path) -> bool:
    with suppress(OSError):  # listing a folder makes a network disk look again
        for each in (folder.parent, folder):
            os.listdir(each)  # noqa: PTH208
    return holds_results(folder, outcome.made_from)


def _not_shared(name: str, out: Path) -> Outcome:
    return Outcome(
        name,
        "failed",
        f"A worker finished it, but its results are not in {out} on this computer: the workers do "
        "not share this folder. Give an --out on a disk that all of them see.",
    )
