"""A real Dask scheduler and workers, private to these tests and on this computer."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest
from parallel.made_up_job import assert_complete, make_job, run, wait_until

from instar.inputs.problems import InputError
from instar.parallel import cluster

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Dask's command, in a Python from which Instar is hidden.
WITHOUT_INSTAR = """
import sys
from importlib import metadata
from dask.__main__ import main

def version(name, usual=metadata.version):
    return usual("no-such-package" if name == "instar" else name)

sys.modules["instar"], metadata.version = None, version
main()
"""


def start(stack, folder, *words, has_instar=True, **variables):
    program = ["-m", "dask"] if has_instar else ["-c", WITHOUT_INSTAR]
    command = [sys.executable, *program, *words, *LOOPBACK]
    process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL, env=os.environ | variables)
    stack.enter_context(process)
    stack.callback(process.kill)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """That of a scheduler which has no Instar, and needs none."""
    contact = tmp_path_factory.mktemp("dask") / "scheduler.json"
    with ExitStack() as stack:
        words = ["scheduler", "--port", "0", "--scheduler-file", str(contact)]
        start(stack, contact.parent, *words, has_instar=False)
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        yield json.loads(contact.read_text())["address"]


@pytest.fixture
def worker(address, tmp_path):
    with ExitStack() as stack:
        words = ["worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path)]
        yield lambda *more, **options: start(stack, tmp_path, *words, *more, **options)


def test_a_scheduler_with_no_workers_is_given_up(address, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_EMPTY_SECONDS", 0)
    with pytest.raises(InputError, match="the scheduler has no workers"):
        run(make_job(), tmp_path, workers=None, scheduler=address)


def test_a_study_survives_a_killed_worker(address, worker, tmp_path):
    marker = tmp_path / "killed"

    def die_once(_, replicate):
        if replicate == 5 and not marker.exists():
            marker.touch()
            psutil.Process().kill()

    worker(), worker()
    found = run(make_job(die_once), tmp_path, workers=None, scheduler=address)
    assert marker.exists()
    assert_complete(found, 10)


def test_a_worker_without_instar_is_refused(address, worker, tmp_path):
    worker(has_instar=False)
    with pytest.raises(InputError, match="a worker has no Instar"):
        run(make_job(), tmp_path, workers=None, scheduler=address)


def test_a_paused_worker_is_explained(address, worker, tmp_path, monkeypatch):
    def slow(*_):
        import time

        time.sleep(0.3)

    monkeypatch.setattr(cluster, "_STALLED_SECONDS", 0)
    monkeypatch.setattr(cluster, "_LOOK_SECONDS", 0.2)
    worker("--memory-limit", "1GB", DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE="0.001")
    with pytest.raises(InputError, match=r"paused 1 of 1 workers.*--memory-limit 0"):
        run(make_job(slow), tmp_path, workers=None, scheduler=address)


def test_a_scheduler_that_does_not_answer_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answered"):
            run(make_job(), tmp_path, workers=None, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
