"""Getting replicates run: in this process, by local workers, or by a scheduler's."""

import math
import statistics
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from queue import Empty, SimpleQueue
from typing import Any, Protocol

import cloudpickle
from threadpoolctl import threadpool_limits

from instar.inputs.problems import refuse
from instar.parallel.controls import OutOfTime, check_time, seconds_left, time_limit
from instar.parallel.job import Batch, RunReplicate, Task, TaskResult, Work, run_batch, run_batch_on_worker
from instar.parallel.workers import IMPORT_SECONDS, POLL_SECONDS, Workers, cores, worth_starting

# Long enough to hide the cost of sending a batch and of a save; short enough that a kill wastes little.
_BATCH_SECONDS = 0.5
_LARGEST_BATCH = 200
# A replicate that takes this long shows, without being finished, that the study is not small.
_TRIAL_SECONDS = 20.0
# Workers find the model compiled already, so they prepare in no more than about this.
_MOST_WARM_UP_SECONDS = 5.0
_PACE_FROM_LAST = 25
_DEATHS_BEFORE_RUNNING_ALONE = 2
_MOST_DEATHS_IN_A_ROW = 3


class Pool(Protocol):
    """Workers that run batches of one study."""

    def size(self) -> int:
        """How many can take work now."""

    def submit(self, tasks: list[Task]) -> Any:
        """A future of the batch."""

    def collect(self, future: Any) -> Batch | None:
        """A finished future's batch, or None if a worker died."""

    def waiting(self) -> None:
        """Called while nothing finishes. It raises InputError if nothing will."""


class _LocalPool:
    def __init__(self, workers: Workers, work: Work) -> None:
        self._workers, self._work = workers, work
        self._token, self._job = uuid.uuid4().hex, cloudpickle.dumps(work.job)

    def size(self) -> int:
        return self._workers.count

    def submit(self, tasks: list[Task]) -> Any:
        work = self._work
        return self._workers.submit(
            run_batch_on_worker, self._token, self._job, tasks, work.seed, work.retries
        )

    def collect(self, future: Any) -> Batch | None:
        try:
            return future.result()
        except BrokenExecutor:
            return None

    def waiting(self) -> None:
        """Local workers are either working or dead."""


class Dispatcher(ExitStack):
    """Runs tasks, and keeps any workers that it starts until it is closed.

    With neither `workers` nor `scheduler` it begins in this process, and starts a worker for each core once
    the pace shows that they would save time.
    """

    def __init__(
        self, work: Work, workers: int | None, scheduler: str | None, say: Callable[[str], None]
    ) -> None:
        super().__init__()
        self._work, self._asked, self._scheduler, self._say = work, workers, scheduler, say
        self._most = workers or cores()
        self._pool: Pool | None = None
        self._run: RunReplicate | None = None
        self._first_seconds = 0.0
        self._later_seconds: deque[float] = deque(maxlen=_PACE_FROM_LAST)

    def batches(self, tasks: deque[Task], to_follow: int = 0) -> Iterator[Batch]:
        """Yield batches as they finish. `to_follow` counts the tasks that a later call will bring."""
        while tasks and self._pool is None:
            check_time()
            left = len(tasks) + to_follow
            if self._scheduler is not None:
                from instar.parallel.cluster import connected

                self._pool = self.enter_context(connected(self._scheduler, self._work, self._say))
            elif self._needs_workers(left):
                workers = Workers(min(self._most, left))
                self.callback(workers.close)
                self._pool = _LocalPool(workers, self._work)
            elif batch := self._here(tasks[0], on_trial=min(self._most, left) > 1):
                tasks.popleft()
                yield batch
        if self._pool is not None:
            yield from _on_pool(self._pool, tasks)

    def _needs_workers(self, left: int) -> bool:
        workers = min(self._most, left)
        if workers == 1 or self._asked:
            return workers > 1
        if not self._later_seconds:
            return False
        pace = statistics.median(self._later_seconds)
        warm_up = min(max(self._first_seconds - pace, 0.0), _MOST_WARM_UP_SECONDS)
        return worth_starting(workers, pace * left, IMPORT_SECONDS + warm_up)

    def _here(self, task: Task, on_trial: bool) -> Batch | None:
        """Run a task in this process. One that is on trial is given up, for the workers, if it proves slow."""
        started = time.monotonic()
        try:
            with time_limit(min(seconds_left(), _TRIAL_SECONDS if on_trial else math.inf)):
                is_first = self._run is None
                if self._run is None:
                    self._run = self._work.job.setup()
                    self.enter_context(threadpool_limits(1))
                batch = run_batch(self._run, [task], self._work.seed, self._work.retries)
        except OutOfTime:
            check_time()
            self._asked = self._most
            return None
        if is_first:
            self._first_seconds = time.monotonic() - started
        else:
            self._later_seconds.append(batch.seconds)
        return batch


def _on_pool(pool: Pool, tasks: deque[Task]) -> Iterator[Batch]:
    """Few batches are in flight at once, so memory does not grow with the study."""
    running: dict[Any, list[Task]] = {}
    done: SimpleQueue[Any] = SimpleQueue()
    # Tasks that were in flight when workers died run last and alone, so that only the culprit is blamed.
    deaths: Counter[Task] = Counter()
    suspects: deque[Task] = deque()
    alone, culprits_in_a_row, size = False, 0, 1

    def submit(batch: list[Task]) -> None:
        future = pool.submit(batch)
        running[future] = batch
        future.add_done_callback(done.put)

    while tasks or suspects or running:
        check_time()
        slots = 2 * max(pool.size(), 1)
        while tasks and len(running) < slots:
            submit([tasks.popleft() for _ in range(max(1, min(size, len(tasks) // slots)))])
        if not running:
            alone = True
            submit([suspects.popleft()])
        try:
            future = done.get(timeout=POLL_SECONDS)
        except Empty:
            pool.waiting()
            continue
        batch = running.pop(future)
        if (finished := pool.collect(future)) is not None:
            fitting = int(_BATCH_SECONDS * len(batch) / max(finished.seconds, 1e-6))
            size, culprits_in_a_row = max(1, min(fitting, 4 * size, _LARGEST_BATCH)), 0
            yield finished
            continue
        deaths.update(batch)
        if alone:
            reason = "its worker died each time it ran, perhaps for want of memory"
            yield Batch([TaskResult(batch[0], None, reason, deaths[batch[0]])], 0.0)
            culprits_in_a_row += 1
        else:
            size = 1
            tasks.extendleft(task for task in batch if deaths[task] < _DEATHS_BEFORE_RUNNING_ALONE)
            suspects.extend(task for task in batch if deaths[task] >= _DEATHS_BEFORE_RUNNING_ALONE)
            # With this many under suspicion, waiting for the end would only restart workers over and over.
            if len(suspects) > slots * _MOST_DEATHS_IN_A_ROW:
                suspects.extend(tasks)
                tasks.clear()
        if culprits_in_a_row >= _MOST_DEATHS_IN_A_ROW and suspects:
            raise refuse(
                "workers",
                f"{culprits_in_a_row} replicates in a row killed their worker, perhaps for want of memory. "
                "Give the workers more, or try --workers 1 to see the cause.",
            )
