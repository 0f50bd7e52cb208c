import os
import subprocess
import sys
from concurrent.futures import BrokenExecutor, Future

import numpy as np
import psutil
import pytest
from parallel.made_up_job import assert_complete, make_job, run, wait_until

from instar.inputs.problems import InputError, refuse
from instar.parallel import controls, dispatch, workers
from instar.parallel.runner import fingerprint


def test_scenarios_share_random_numbers_without_a_folder():
    assert_complete(run(make_job(), None), 10)


def test_more_replicates_extend_a_run_and_a_changed_study_starts_afresh(tmp_path):
    calls = []
    job = make_job(lambda _, replicate: calls.append(replicate))
    run(job, tmp_path)
    calls.clear()
    assert_complete(run(job, tmp_path, replicates=12), 12)
    assert_complete(run(job, tmp_path, replicates=5), 5)
    assert calls == [0, 0, 10, 10, 11, 11, 0, 0]  # The first is run again as a check.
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


def test_bad_settings_are_explained(tmp_path):
    with pytest.raises(InputError) as caught:
        run(make_job(), tmp_path, replicates=10**9, seed=-1, workers=0)
    assert [problem.place for problem in caught.value.problems] == ["replicates", "seed", "workers"]


@pytest.mark.parametrize("damage", ["overwritten", "cut short", "one number"])
def test_damaged_replicates_are_run_again(tmp_path, caplog, damage):
    number = run(make_job(), tmp_path).stack("base")["file"][5, 0].tobytes()
    path = next(tmp_path.glob("replicates/*"))
    whole = path.read_bytes()
    broken = {
        "overwritten": b"no" * 700,
        "cut short": whole[:9000],
        "one number": whole.replace(number, bytes(8)),
    }
    path.write_bytes(broken[damage])
    found = run(make_job(), tmp_path)
    assert found.resumed == (19 if damage == "one number" else 0) and "damaged" in caplog.text
    assert_complete(found, 10)


def test_replicates_that_no_longer_come_out_the_same_are_named_and_replaced(tmp_path, caplog):
    run(make_job(shift=1), tmp_path, replicates=12)
    assert run(make_job(), tmp_path).resumed == 0
    assert "'base', '../=shifted' are stale" in caplog.text
    assert_complete(run(make_job(), tmp_path, replicates=12), 12)


def test_saved_replicates_survive_a_check_that_cannot_be_made(tmp_path):
    run(make_job(), tmp_path)
    with pytest.raises(InputError, match=r"now fails \(ZeroDivisionError.*--fresh"):
        run(make_job(lambda *_: 1 / 0), tmp_path)
    assert run(make_job(), tmp_path).resumed == 20


def test_replicates_of_an_edited_study_are_named_and_kept(tmp_path, caplog):
    first, edited = ([f"base #{digit * 16}"] for digit in "01")
    run(make_job(), tmp_path, scenarios=first)
    assert not caplog.text
    run(make_job(), tmp_path, scenarios=edited)
    assert "changed since the replicates of 'base' were saved" in caplog.text
    run(make_job(), tmp_path, scenarios=first, seed=8)
    assert "another study, seed or version" in caplog.text
    assert run(make_job(), tmp_path, scenarios=first).resumed == 10


def test_fresh_discards_what_earlier_commands_saved_but_not_its_own_work(tmp_path):
    run(make_job(), tmp_path)
    with controls.reusing(fresh=True):
        assert [run(make_job(), tmp_path).resumed for _ in range(2)] == [0, 20]


def test_a_time_limit_leaves_whole_replicates_that_can_be_gathered_at_once(tmp_path, clock):
    job = make_job(lambda *_: clock.advance(1))
    with controls.time_limit(6.5), controls.reusing(fresh=False):
        with pytest.raises(controls.OutOfTime) as stop:
            run(job, tmp_path)
        assert stop.value.replicates == 3
        controls.current_reuse().saved_only = True
        assert_complete(run(job, tmp_path, replicates=3), 3)
        with pytest.raises(controls.OutOfTime):
            run(job, tmp_path, replicates=4)
    assert run(job, tmp_path).resumed == 7


@pytest.mark.parametrize(("seconds", "run_here"), [(0.05, 20), (2, 2), (1000, 0)])
def test_workers_are_started_only_if_they_would_save_time(tmp_path, monkeypatch, clock, seconds, run_here):
    finished = []

    def work(*task):
        clock.advance(seconds)
        controls.check_time()
        finished.append(task)

    monkeypatch.setattr(dispatch, "cores", lambda: 2)
    monkeypatch.setattr(dispatch, "_on_pool", lambda pool, tasks: [])
    run(make_job(work), tmp_path, workers=None)
    assert len(finished) == run_here


def test_workers_take_no_work_after_the_time_limit_however_quick_it_is(monkeypatch):
    monkeypatch.setattr(workers.Workers, "submit", lambda *_: pytest.fail("work was given out"))
    with controls.time_limit(0), workers.processes(2) as mapper, pytest.raises(controls.OutOfTime):
        mapper(abs, [1, 2])


def test_workers_that_always_die_end_the_study(tmp_path, monkeypatch):
    def dead(*_):
        future = Future()
        future.set_exception(BrokenExecutor())
        return future

    monkeypatch.setattr(workers.Workers, "submit", dead)
    with pytest.raises(InputError, match="in a row killed their worker"):
        run(make_job(), tmp_path, workers=2, replicates=1000)


def test_local_workers_give_the_same_numbers_and_outlive_a_crash(tmp_path):
    def crash(scenario, replicate):
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1" and os.getpid() != parent
        if (scenario, replicate) == ("base", 29):
            os._exit(1)

    hosts, variables, parent = set(), dict(os.environ), os.getpid()

    def look(_):
        for process in (psutil.Process(), *psutil.Process().children()):
            try:
                hosts.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")
            except psutil.Error:
                continue

    found = run(make_job(crash), tmp_path, replicates=30, workers=2, progress=look)
    assert [(failure.scenario, failure.replicate) for failure in found.failures] == [("base", 29)]
    assert not hosts
    assert dict(os.environ) == variables
    assert_complete(run(make_job(), tmp_path, replicates=30), 30)


SCRIPT = """
import pathlib, time
import numpy as np
from instar.parallel.runner import run_replicates

def draw(scenario, replicate, seed):
    time.sleep(0.25 if replicate < 8 else 600)
    return {"file": np.random.default_rng(seed).normal(size=3) + len(scenario)}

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
