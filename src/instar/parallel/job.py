"""What a study gives the replicate runner, and how a batch of replicates is run, here or on a worker."""

import io
import pickle
import re
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from instar.inputs.problems import InputError, Problem

_DIGEST = re.compile(r" (/ |#)[0-9a-f]{12,}$")  # It ends the name that replicates are saved under.
RunReplicate = Callable[[str, int, np.random.SeedSequence], Mapping[str, ArrayLike]]


class Job(Protocol):
    """A picklable description of a study. It is sent to each worker and never written to disk."""

    def setup(self) -> RunReplicate:
        """Do the costly preparation, once in each worker, and return the function that runs a replicate.

        That function takes the scenario's name, the replicate's number (from 0) and its random seed, and
        returns named arrays. They must depend on nothing else, such as which replicates ran before. If it
        raises InputError the study stops; any other error counts as one failed replicate.
        """


@dataclass(frozen=True)
class Work:
    """A job, with all else that decides what becomes of its tasks."""

    job: Job
    seed: int
    retries: int


class Task(NamedTuple):
    scenario: str
    replicate: int


class TaskResult(NamedTuple):
    """A replicate's arrays as a NumPy zip archive, or else why it failed."""

    task: Task
    arrays: bytes | None
    error: str
    attempts: int


@dataclass(frozen=True)
class Batch:
    """What became of some tasks. `problems` are mistakes in the input, which stop the study."""

    results: list[TaskResult]
    seconds: float
    problems: tuple[Problem, ...] = ()


def readable(scenario: str) -> str:
    """A scenario's name without its fingerprint."""
    return _DIGEST.sub("", scenario)


def replicate_seed(seed: int, replicate: int) -> np.random.SeedSequence:
    """The replicate's random seed. Scenarios share it, so their differences are not due to chance."""
    return np.random.SeedSequence(seed, spawn_key=(replicate,))


def run_batch(run: RunReplicate, tasks: Sequence[Task], seed: int, retries: int) -> Batch:
    """Run the tasks in turn. A retry has the same random numbers: fresh ones would favour easy data."""
    started = time.perf_counter()
    results: list[TaskResult] = []
    for task in tasks:
        for attempt in range(1, retries + 2):
            try:
                arrays = run(task.scenario, task.replicate, replicate_seed(seed, task.replicate))
            except InputError as error:
                where = f"scenario '{readable(task.scenario)}', replicate {task.replicate + 1}"
                problems = tuple(Problem(p.place, f"{p.message} [{where}]") for p in error.problems)
                return Batch(results, time.perf_counter() - started, problems)
            except Exception as error:
                result = TaskResult(task, None, f"{type(error).__name__}: {error}", attempt)
            else:
                result = TaskResult(task, pack(arrays), "", attempt)
                break
        results.append(result)
    return Batch(results, time.perf_counter() - started)


def pack(arrays: Mapping[str, ArrayLike]) -> bytes:
    """Named arrays as a NumPy zip archive."""
    archive = io.BytesIO()
    np.savez(archive, np.array(list(arrays), dtype=str), *arrays.values(), allow_pickle=False)
    return archive.getvalue()


def unpack(packed: bytes, names: Sequence[str] | None = None) -> dict[str, np.ndarray]:
    """A replicate's arrays: all of them, or those named."""
    with np.load(io.BytesIO(packed), allow_pickle=False) as archive:
        places = {name: place for place, name in enumerate(archive["arr_0"].tolist(), 1)}
        return {name: archive[f"arr_{places[name]}"] for name in (places if names is None else names)}


# A worker keeps the latest job set up between batches.
_prepared: dict[str, RunReplicate] = {}
_one_batch_at_a_time = threading.Lock()


def run_batch_on_worker(token: str, job: bytes, tasks: Sequence[Task], seed: int, retries: int) -> Batch:
    """Run a batch, first setting up the job if this worker has not met it."""
    with _one_batch_at_a_time:
        if token not in _prepared:
            _prepared.clear()
            try:
                _prepared[token] = pickle.loads(job).setup()
            except InputError as error:
                return Batch([], 0.0, error.problems)
        return run_batch(_prepared[token], tasks, seed, retries)
