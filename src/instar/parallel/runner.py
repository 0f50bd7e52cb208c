"""Running a study's replicates: in parallel, reproducibly, and resuming where a run stopped."""

import shutil
import tempfile
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from instar.inputs.limits import MAX_REPLICATES
from instar.inputs.problems import InputError, Problems
from instar.parallel.checkpoints import Checkpoints, Failure, fingerprint
from instar.parallel.controls import OutOfTime, current_reuse
from instar.parallel.dispatch import Dispatcher
from instar.parallel.job import Batch, Job, Task, TaskResult, Work
from instar.parallel.staleness import confirm_saved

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
            replicate. Saved replicates are reused only if it, the seed and Instar's version are unchanged,
            and if one of them comes out the same again.
        directory: The results folder; replicates are saved in its `replicates` sub-folder. With None they
            last only as long as the returned object.
        workers: Processes to start: by default one a core, if they would save time; 1 runs in this process.
        scheduler: The address of a Dask scheduler to use instead.
        retries: Further attempts at a replicate that raises an error. A later run tries it again too.

    Raises:
        OutOfTime: At a command's time limit, with the number of replicates that every scenario has finished.
    """
    _check(scenarios, replicates, seed, workers, scheduler)
    folder = Path(tempfile.mkdtemp(prefix="instar-")) if directory is None else Path(directory) / "replicates"
    saved = Checkpoints(folder, study, seed)
    if directory is None:
        weakref.finalize(saved, shutil.rmtree, folder, ignore_errors=True)
    if (reuse := current_reuse()).saved_only:
        confirmed = all((str(saved.path), name) in reuse.trusted for name in scenarios)
        if not confirmed or _unfinished(saved, scenarios, replicates, failed_too=False):
            raise OutOfTime
        return Replicates(saved, scenarios, replicates, len(scenarios) * replicates)
    say = progress or (lambda _: None)
    with Dispatcher(Work(job, seed, retries), workers, scheduler, say) as dispatcher:
        confirm_saved(saved, scenarios, replicates, dispatcher, say)
        tasks = _unfinished(saved, scenarios, replicates, failed_too=True)
        total = len(scenarios) * replicates
        resumed = total - len(tasks)
        try:
            _save_as_they_come(dispatcher.batches(tasks), saved, _Meter(total, resumed, say))
        except OutOfTime:
            left = _unfinished(saved, scenarios, replicates, failed_too=False)
            if left:
                raise OutOfTime(replicates=left[0].replicate) from None
    return Replicates(saved, scenarios, replicates, resumed)


def _unfinished(saved: Checkpoints, scenarios: Sequence[str], count: int, *, failed_too: bool) -> deque[Task]:
    """Replicate by replicate, so that a run that is cut short can still compare all its scenarios."""
    done = {name: set(saved.finished(name, count)) for name in scenarios}
    if not failed_too:
        for name in scenarios:
            done[name] |= {failure.replicate for failure in saved.failures(name, count)}
    return deque(
        Task(name, number) for number in range(count) for name in scenarios if number not in done[name]
    )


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

    def add(self, results: Sequence[TaskResult]) -> None:
        now = time.monotonic()
        self._done += len(results)
        self._failed += sum(result.arrays is None for result in results)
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


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _save_as_they_come(batches: Iterator[Batch], saved: Checkpoints, meter: _Meter) -> None:
    unsaved: list[TaskResult] = []
    work = 0.0
    try:
        for batch in batches:
            unsaved += batch.results
            work += batch.seconds
            if work >= _SAVE_SECONDS:  # Waiting for the disk after each quick replicate would dominate.
                saved.save(unsaved)
                unsaved, work = [], 0.0
            if batch.problems:
                raise InputError(*batch.problems)
            meter.add(batch.results)
    finally:
        saved.save(unsaved)
