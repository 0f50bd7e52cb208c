"""Running a study's replicates: in parallel, reproducibly, and resuming where a run stopped."""

import shutil
import tempfile
import time
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path

import numpy as np

from instar.inputs.limits import MAX_REPLICATES
from instar.inputs.problems import InputError, Problems
from instar.parallel.checkpoints import Checkpoints, Failure, fingerprint
from instar.parallel.job import Batch, Job, Outcome, Task, run_batch

__all__ = ["Failure", "Job", "Replicates", "fingerprint", "run_replicates"]

MOST_WORKERS = 512
_SAVE_SECONDS = 0.2
_PROGRESS_SECONDS = 2.0


class Replicates:
    """A finished run. The arrays stay on disk until they are asked for.

    Attributes:
        scenarios: The scenarios' names.
        count: The replicates asked for in each scenario.
        resumed: How many, over all scenarios, an earlier run had already finished.
        failures: Those that failed on every attempt. They are absent from `each` and `stack`.
    """

    def __init__(self, saved: Checkpoints, scenarios: Sequence[str], count: int, resumed: int) -> None:
        self._saved = saved
        self.scenarios = tuple(scenarios)
        self.count = count
        self.resumed = resumed
        self.failures = tuple(failure for name in scenarios for failure in saved.failures(name, count))

    def finished(self, scenario: str) -> list[int]:
        """The numbers of the scenario's successful replicates, in the order of `each` and `stack`."""
        return self._saved.finished(scenario, self.count)

    def each(
        self, scenario: str, names: Sequence[str] | None = None
    ) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        """Each successful replicate's number and arrays (all, or those named), one at a time."""
        return self._saved.read(scenario, self.count, names)

    def stack(self, scenario: str, names: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """The arrays with the successful replicates as their first axis; empty if none succeeded."""
        rows = [arrays for _, arrays in self.each(scenario, names)]
        return {name: np.stack([row[name] for row in rows]) for name in (rows[0] if rows else ())}


def run_replicates(
    job: Job,
    *,
    scenarios: Sequence[str],
    replicates: int,
    seed: int,
    study: str,
    directory: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    retries: int = 1,
    progress: Callable[[str], None] | None = None,
) -> Replicates:
    """Run every scenario `replicates` times. The results do not depend on the workers or on interruptions.

    Args:
        study: The `fingerprint` of everything, but the seed and the number of replicates, that affects a
            replicate. Saved replicates are reused only if it, the seed and Instar's version are unchanged.
        directory: The results folder; replicates are saved in its `replicates` sub-folder. With None they
            last only as long as the returned object.
        workers: Processes to start: by default one a core; 1 runs in this process.
        scheduler: The address of a Dask scheduler to use instead.
        retries: Further attempts at a replicate that raises an error. A later run tries it again too.
    """
    _check(scenarios, replicates, seed, workers, scheduler)
    folder = Path(tempfile.mkdtemp(prefix="instar-")) if directory is None else Path(directory) / "replicates"
    saved = Checkpoints(folder, study, seed)
    if directory is None:
        weakref.finalize(saved, shutil.rmtree, folder, ignore_errors=True)
    # Replicate by replicate, so that a run that is cut short can still compare all its scenarios.
    finished = {scenario: set(saved.finished(scenario, replicates)) for scenario in scenarios}
    tasks = deque(
        Task(name, number)
        for number in range(replicates)
        for name in scenarios
        if number not in finished[name]
    )
    total = len(scenarios) * replicates
    resumed = total - len(tasks)
    meter = _Meter(total, resumed, progress or (lambda _: None))
    if tasks:
        with closing(_batches(job, tasks, seed, retries, workers, scheduler, meter)) as batches:
            _save_as_they_come(batches, saved, meter)
    return Replicates(saved, scenarios, replicates, resumed)


def _check(
    scenarios: Sequence[str], replicates: int, seed: int, workers: int | None, scheduler: str | None
) -> None:
    problems = Problems()
    if len(set(scenarios)) < len(scenarios):
        problems.add("scenarios", "two have the same name. Expected a different name for each.")
    if not 1 <= replicates <= MAX_REPLICATES:
        problems.add("replicates", f"found {replicates}. Expected 1 to {MAX_REPLICATES:,}.")
    if seed < 0:
        problems.add("seed", f"found {seed}. Expected a whole number, 0 or more.")
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        problems.add("workers", f"found {workers}. Expected 1 to {MOST_WORKERS}.")
    if workers is not None and scheduler is not None:
        problems.add("workers", "a scheduler brings its own workers. Give one or the other.")
    problems.raise_if_any()


class _Meter:
    """Progress, with the time remaining at the pace since the first result, which leaves out start-up."""

    def __init__(self, total: int, done: int, say: Callable[[str], None]) -> None:
        self._total, self._done, self._failed, self._say = total, done, 0, say
        self._first: tuple[float, int] | None = None
        self._said = time.monotonic()
        say(
            f"Resuming: {done:,} of {total:,} replicates are saved"
            if done
            else f"Running {total:,} replicates"
        )

    def add(self, outcomes: Sequence[Outcome]) -> None:
        now = time.monotonic()
        self._done += len(outcomes)
        self._failed += sum(outcome.arrays is None for outcome in outcomes)
        self._first = started, done_then = self._first or (now, self._done)
        if now - self._said < _PROGRESS_SECONDS and self._done < self._total:
            return
        text = f"{self._done:,} of {self._total:,} replicates"
        if self._failed:
            text += f", {self._failed:,} failed"
        if done_then < self._done < self._total:
            pace = (now - started) / (self._done - done_then)
            text += f", about {_duration(pace * (self._total - self._done))} left"
        self._said = now
        self._say(text)

    def idle(self, workers: int) -> None:
        if not workers:
            self._say(f"{self._done:,} of {self._total:,} replicates; waiting for a worker to join")


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _batches(
    job: Job,
    tasks: deque[Task],
    seed: int,
    retries: int,
    workers: int | None,
    scheduler: str | None,
    meter: _Meter,
) -> Generator[Batch, None, None]:
    if workers is None:
        from dask.system import CPU_COUNT  # Unlike os.cpu_count, it respects a container's or job's limit.

        workers = CPU_COUNT
    workers = min(workers, len(tasks))
    if scheduler is None and workers == 1:
        from threadpoolctl import threadpool_limits

        run = job.setup()
        with threadpool_limits(1):
            for task in tasks:
                yield run_batch(run, [task], seed, retries)
        return
    from instar.parallel import cluster

    with cluster.local_client(workers) if scheduler is None else cluster.remote_client(scheduler) as client:
        yield from cluster.run_on_cluster(client, job, tasks, seed, retries, meter.idle)


def _save_as_they_come(batches: Iterator[Batch], saved: Checkpoints, meter: _Meter) -> None:
    unsaved: list[Outcome] = []
    work = 0.0
    try:
        for batch in batches:
            unsaved += batch.outcomes
            work += batch.seconds
            if work >= _SAVE_SECONDS:  # Waiting for the disk after each quick replicate would dominate.
                saved.save(unsaved)
                unsaved, work = [], 0.0
            if batch.problems:
                raise InputError(*batch.problems)
            meter.add(batch.outcomes)
    finally:
        saved.save(unsaved)
