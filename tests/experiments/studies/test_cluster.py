"""Against a real scheduler and two worker processes, all on loopback."""

import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import pytest
from distributed import Client

from experiments import load_results, run_study
from experiments.studies import cluster as cluster_module
from tests.support.processes import COMMAND, free_port, listening, refusal, started, wait_until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
STUDY = "seed = 1\nreplicates = 1200\nhorizon = 300\n[sweep]\nn = [20, 1000]\n"


@pytest.fixture
def cluster(tmp_path):
    port = free_port()
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    with ExitStack() as stack:

        def start(*arguments):
            options = {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
            return stack.enter_context(started([*dask, *arguments, *LOOPBACK], **options))

        scheduler = start("scheduler", "--port", port)
        wait_until(lambda: listening(port))
        workers = [start("worker", address, "--no-nanny", "--nthreads", 1) for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        (tmp_path / "study.toml").write_text(STUDY)
        command = [*COMMAND, "study", "study.toml", "--out", "out", "--scheduler", address]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        study = stack.enter_context(started(command, cwd=tmp_path, **pipes))
        wait_until(lambda: list(tmp_path.glob("out/parts/0-*")))
        assert study.poll() is None
        yield address, scheduler, workers, study


def test_a_killed_worker_changes_no_number(cluster, tmp_path):
    address, _, workers, study = cluster
    workers[0].kill()
    errors = study.communicate(timeout=180)[1]
    assert study.returncode == 0, errors
    local = run_study(tmp_path / "study.toml").runs
    pd.testing.assert_frame_equal(load_results(tmp_path / "out").runs, local, check_exact=True)
    with Client(address, set_as_default=False) as client:
        assert len(client.nthreads()) == 1
        small = run_study(
            {"seed": 1, "replicates": 30, "horizon": 300, "sweep": {"n": [20]}}, client=client
        ).runs
    pd.testing.assert_frame_equal(small, local[:30], check_exact=True)


def test_a_lost_scheduler_ends_the_run_with_a_message(cluster):
    _, scheduler, _, study = cluster
    scheduler.kill()
    errors = study.communicate(timeout=90)[1]
    assert (study.returncode, "Traceback" in errors) == (1, False), errors
    assert "scheduler was lost; finished work is kept" in errors


def test_an_absent_scheduler_or_extra_is_named(tmp_path, monkeypatch):
    (path := tmp_path / "study.toml").write_text(STUDY)
    command = ["study", path, "--out", tmp_path / "out", "--scheduler", f"127.0.0.1:{free_port()}"]
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.3)
    assert "cannot reach a Dask scheduler" in refusal(*command)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install '.[dask]'" in refusal(*command)
    assert not (tmp_path / "out").exists()
