"""A real scheduler and two worker processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster

from napari_gml.batch import cluster as submitting
from napari_gml.batch.recording import run_job
from napari_gml.batch.running import run_batch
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


def test_a_killed_worker_changes_nothing_and_a_lost_scheduler_is_named(tmp_path, cluster, caplog):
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

    def kill_the_scheduler(label, fraction):
        if "workers" in label:
            processes["second"].kill()
            processes["scheduler"].kill()

    changed = SETTINGS.updated(high_threshold=4)
    caplog.clear()
    with pytest.raises(InputError, match=r"scheduler at .* was lost"):
        run_batch(inputs[:3], remote, changed, scheduler=address, progress=kill_the_scheduler)
    assert summary(remote)["status"].tolist() == ["waiting"] * 3 and not caplog.records


@pytest.fixture(scope="module")
def threads():
    """The address of a scheduler whose worker is in this process, where a test can change it."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster.scheduler_address


def run_on_a_private_disk(job, folder):
    return run_job(job, folder.parent.with_name("private") / folder.name)


def test_results_that_only_the_worker_sees_are_a_failure(tmp_path, threads, monkeypatch):
    monkeypatch.setattr(submitting, "run_job", run_on_a_private_disk)
    monkeypatch.setattr(submitting, "_APPEAR_S", 0.3)
    inputs = [write_movie(tmp_path / "a.tif", 0)]
    (outcome,) = run_batch(inputs, tmp_path / "out", SETTINGS, scheduler=threads)
    assert (tmp_path / "private" / "a" / "edges.csv").exists()
    assert outcome.status == "failed" and "do not share this folder" in outcome.message


def test_a_worker_of_another_version_runs_nothing(tmp_path, threads, monkeypatch):
    monkeypatch.setattr("napari_gml.__version__", "0.0.1")
    inputs = [write_movie(tmp_path / "a.tif", 0)]
    with pytest.raises(InputError, match=r"A worker has napari-gml 0\.0\.1"):
        run_batch(inputs, tmp_path / "out", SETTINGS, scheduler=threads)
    assert not (tmp_path / "out" / "a").exists()


def test_a_malformed_address_is_refused_without_connecting(tmp_path, monkeypatch):
    monkeypatch.delattr("distributed.Client")
    with pytest.raises(InputError, match="No scheduler answers"):
        run_batch([tmp_path / "a.tif"], tmp_path, SETTINGS, scheduler="tcp://127.0.0.1:abc")


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(submitting, "_CONNECT_S", 0.3)
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match="No scheduler answers"):
            run_batch([tmp_path / "a.tif"], tmp_path, SETTINGS, scheduler=address)
