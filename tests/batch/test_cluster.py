"""A real scheduler and two worker processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from distributed import Client

from napari_gml.batch import run_batch
from napari_gml.errors import InputError
from tests.batch.experiment import SETTINGS, statuses, summary, write_movie

PATIENCE_S = 300
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the workers' processes by name."""
    processes = {}

    def start(name, program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *LOOPBACK, *arguments]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        with (tmp_path / f"{name}.log").open("wb") as log:
            processes[name] = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

    try:
        note = tmp_path / "scheduler.json"
        start("scheduler", "dask_scheduler", "--port", "0", "--scheduler-file", str(note))
        deadline = time.monotonic() + PATIENCE_S
        while not (note.exists() and note.read_text().rstrip().endswith("}")):
            assert processes["scheduler"].poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
        address = json.loads(note.read_text())["address"]
        for name in ("first", "second"):
            start(name, "dask_worker", address, "--name", name, "--nthreads", "1", "--no-nanny")
        yield address, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def test_results_equal_the_local_ones_though_a_worker_is_killed(tmp_path, cluster):
    address, processes = cluster
    inputs = [write_movie(tmp_path / f"{seed}.tif", seed) for seed in range(3)]
    inputs.append(tmp_path / "gone.tif")
    local, remote = tmp_path / "local", tmp_path / "remote"
    run_batch(inputs, local, SETTINGS)
    with Client(address, set_as_default=False) as watcher:
        watcher.wait_for_workers(2, PATIENCE_S)
        workers = watcher.scheduler_info()["workers"]
        victim = next(key for key, worker in workers.items() if worker["name"] == "first")
        deadline = time.monotonic() + PATIENCE_S

        def kill_when_busy(label, fraction):
            assert time.monotonic() < deadline
            if watcher.processing().get(victim):
                processes["first"].kill()

        outcomes = run_batch(inputs, remote, SETTINGS, scheduler=address, progress=kill_when_busy)
    assert processes["first"].poll() is not None
    assert statuses(outcomes) == ["done", "done", "done", "failed"]
    assert summary(remote).equals(summary(local))
    for name in "012":
        for table in ("neurons.csv", "edges.csv"):
            assert (remote / name / table).read_bytes() == (local / name / table).read_bytes()
        saved = f"{name}/analysis.npz"
        with np.load(remote / saved) as theirs, np.load(local / saved) as ours:
            np.testing.assert_equal(dict(theirs), dict(ours))
    assert statuses(run_batch(inputs, remote, SETTINGS)) == ["kept", "kept", "kept", "failed"]


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_gml.batch.cluster._CONNECT_S", 0.3)
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match="No scheduler answers"):
            run_batch([tmp_path / "a.tif"], tmp_path, SETTINGS, scheduler=address)
