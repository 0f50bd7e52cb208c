import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from instar.inputs.problems import InputError, refuse
from instar.parallel import cluster
from instar.parallel.runner import fingerprint, run_replicates

SCENARIOS = ["base", "../=shifted"]


def make_job(before=lambda scenario, replicate: None):
    class Draws:  # Local, so that it reaches workers by value.
        def setup(self):
            def run(scenario, replicate, seed):
                before(scenario, replicate)
                return {
                    "file": np.random.default_rng(seed).normal(size=3) + len(scenario),
                    "pid": os.getpid(),
                }

            return run

    return Draws()


def run(job, directory, **options):
    settings = {"scenarios": SCENARIOS, "replicates": 10, "seed": 7, "study": "a", "workers": 1}
    return run_replicates(job, directory=directory, **settings | options)


def assert_complete(found, count, missing=()):
    children = np.random.SeedSequence(7).spawn(count)
    draws = np.array(
        [np.random.default_rng(c).normal(size=3) for i, c in enumerate(children) if i not in missing]
    )
    for scenario in SCENARIOS:
        np.testing.assert_array_equal(found.stack(scenario)["file"], draws + len(scenario))


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_scenarios_share_random_numbers_without_a_folder():
    assert_complete(run(make_job(), None), 10)


def test_more_replicates_extend_a_run_and_a_changed_study_starts_afresh(tmp_path):
    calls = []
    job = make_job(lambda _, replicate: calls.append(replicate))
    run(job, tmp_path)
    calls.clear()
    assert_complete(run(job, tmp_path, replicates=12), 12)
    assert_complete(run(job, tmp_path, replicates=5), 5)
    assert calls == [10, 10, 11, 11]
    assert [run(job, tmp_path, **change).resumed for change in ({"study": "b"}, {"seed": 8}, {})] == [
        0,
        0,
        20,
    ]


def test_fingerprints_see_every_number():
    values = np.zeros(5000)
    before = fingerprint({"m": values})
    values[2500] = 1e-300
    assert fingerprint({"m": values}) != before


def test_failures_are_retried_kept_and_counted(tmp_path):
    seen, messages = set(), []

    def trouble(scenario, replicate):
        first = (scenario, replicate) not in seen
        seen.add((scenario, replicate))
        if replicate == 4 or (replicate == 2 and first):
            raise FloatingPointError("no fit")

    found = run(make_job(trouble), tmp_path, progress=messages.append)
    assert [(f.replicate, f.attempts, f.error) for f in found.failures] == [
        (4, 2, "FloatingPointError: no fit")
    ] * 2
    assert messages[-1] == "20 of 20 replicates, 2 failed"
    assert_complete(found, 10, missing=[4])
    assert not run(make_job(), tmp_path).failures


@pytest.mark.parametrize("error", [KeyboardInterrupt(), refuse("rule", "returned nonsense in 2031.")])
def test_a_stopped_run_keeps_what_it_finished(tmp_path, error):
    def stop(_, replicate):
        if replicate == 6:
            raise error

    with pytest.raises(type(error)) as caught:
        run(make_job(stop), tmp_path)
    assert isinstance(error, KeyboardInterrupt) or "2031. [scenario 'base', replicate 7]" in str(caught.value)
    assert run(make_job(), tmp_path).resumed == 12


def test_bad_settings_and_damage_are_explained(tmp_path):
    with pytest.raises(InputError) as caught:
        run(make_job(), tmp_path, replicates=10**9, seed=-1, workers=0)
    assert [problem.place for problem in caught.value.problems] == ["replicates", "seed", "workers"]
    run(make_job(), tmp_path)
    next(tmp_path.glob("replicates/*")).write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="damaged"):
        run(make_job(), tmp_path)


def test_local_workers_give_the_same_numbers_and_outlive_a_crash(tmp_path):
    def crash(scenario, replicate):
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1"
        if (scenario, replicate) == ("base", 29):
            os._exit(1)

    hosts, variables = set(), dict(os.environ)

    def look(_):
        for process in (psutil.Process(), *psutil.Process().children()):
            try:
                hosts.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")
            except psutil.Error:
                continue

    found = run(make_job(crash), tmp_path, replicates=30, workers=2, progress=look)
    assert [(failure.scenario, failure.replicate) for failure in found.failures] == [("base", 29)]
    assert os.getpid() not in found.stack("base")["pid"]
    assert hosts == {"127.0.0.1"}
    assert dict(os.environ) == variables
    assert_complete(run(make_job(), tmp_path, replicates=30), 30)


SCRIPT = """
import pathlib, time
import numpy as np
from instar.parallel.runner import run_replicates

def draw(scenario, replicate, seed):
    time.sleep(0.25 if replicate < 8 else 600)
    return {"file": np.random.default_rng(seed).normal(size=3) + len(scenario), "pid": 0}

class Job:
    def setup(self):
        return draw

run_replicates(Job(), scenarios=["base"], replicates=10, seed=7, study="a", directory=".", workers=2)
"""


def test_an_unguarded_script_that_is_killed_resumes(tmp_path):
    from instar.parallel.checkpoints import Checkpoints

    (tmp_path / "study.py").write_text(SCRIPT)
    saved = Checkpoints(tmp_path / "replicates", "a", 7)
    process = psutil.Popen([sys.executable, "study.py"], cwd=tmp_path, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: len(saved.finished("base", 10)) >= 4 or process.poll() is not None)
        children = process.children(recursive=True)
    finally:
        process.kill()
        process.wait()

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(gone, children)))
    found = run(make_job(), tmp_path)
    assert 4 <= found.resumed <= 8
    assert_complete(found, 10)


def test_a_real_scheduler_survives_a_killed_worker(tmp_path):
    contact, marker = tmp_path / "scheduler.json", tmp_path / "killed"

    def die_once(_, replicate):
        if replicate == 5 and not marker.exists():
            marker.touch()
            psutil.Process().kill()

    with ExitStack() as stack:

        def start(*words):
            loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", "dask", *words, *loopback]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)

        start("scheduler", "--port", "0", "--scheduler-file", str(contact))
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path))
        found = run(make_job(die_once), tmp_path, workers=None, scheduler=address)
    assert marker.exists()
    assert_complete(found, 10)


def test_a_scheduler_that_does_not_answer_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answered"):
            run(make_job(), tmp_path, workers=None, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
