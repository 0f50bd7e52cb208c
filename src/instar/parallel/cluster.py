"""The workers of a Dask scheduler that is already running, and why they cannot work when they cannot."""

import math
import platform
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from instar.inputs.problems import InputError, refuse
from instar.parallel.belongings import WithBelongings
from instar.parallel.controls import seconds_left
from instar.parallel.job import Batch, Task, Work, run_batch_on_worker

_CONNECT_SECONDS = 15
_ANSWER_SECONDS = 60
_LOOK_SECONDS = 2
_REMIND_SECONDS = 30
# How long to wait while nothing runs: for workers that are paused or stuck, and for any worker at all.
_STALLED_SECONDS = 20
_EMPTY_SECONDS = 600
_RESUMES = "The same command resumes where this one stopped."


def _envelope() -> Callable[[str, bytes, bytes], tuple[str, bytes]]:
    """The only function that Dask is given. It returns what is wrong with the worker, or else the answer.

    Being local, it is sent by value. So the scheduler needs no Instar, and a worker that has none can say so.
    """

    def instar_batch(wanted: str, call: bytes, job: bytes) -> tuple[str, bytes]:
        import pickle
        from importlib import metadata

        try:
            if (found := metadata.version("instar")) != wanted:
                return f"has Instar {found}, and this is {wanted}. Install the same one", b""
            function, token, arguments = pickle.loads(call)
            return "", pickle.dumps(function(token, job, *arguments))
        except metadata.PackageNotFoundError:
            return f"has no Instar. Install version {wanted} where the workers run", b""
        except Exception as error:
            return f"could not set up the study ({type(error).__name__}: {error})", b""

    return instar_batch


class Cluster:
    """A scheduler's workers, as a pool that runs batches."""

    def __init__(self, client: Client, work: Work, say: Callable[[str], None]) -> None:
        self._client, self._work, self._say = client, work, say
        self._token, self._version, self._function = uuid.uuid4().hex, version("instar"), _envelope()
        self._workers: list[dict[str, Any]] = []
        self._looked = self._reminded = -math.inf
        self._busy = time.monotonic()
        self._check_python()
        # A task rather than scattered data, so that the scheduler can remake it if its worker dies.
        self._job = client.submit(
            bytes, cloudpickle.dumps(WithBelongings(work.job)), key=f"job-{self._token}"
        )

    def _check_python(self) -> None:
        """Code that is sent to another version of Python can crash it."""
        client, ours = self._client, platform.python_version()
        found = client.run(platform.python_version, on_error="ignore", callback_timeout=_ANSWER_SECONDS)
        found = {f"the worker at {address}": theirs for address, theirs in found.items()}
        found["the scheduler"] = client.run_on_scheduler(platform.python_version)
        for who, theirs in found.items():
            if theirs.split(".")[:2] != ours.split(".")[:2]:
                raise refuse("scheduler", f"{who} has Python {theirs}, and this is {ours}. Use the same one.")

    def _look(self) -> list[dict[str, Any]]:
        if time.monotonic() - self._looked > _LOOK_SECONDS:
            client = self._client
            if client.scheduler is None:
                raise CommClosedError
            identity = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=_ANSWER_SECONDS)
            self._workers, self._looked = list(identity["workers"].values()), time.monotonic()
        return self._workers

    def size(self) -> int:
        return sum(worker["status"] == "running" for worker in self._look())

    def submit(self, tasks: list[Task]) -> Future:
        arguments = (tasks, self._work.seed, self._work.retries)
        call = cloudpickle.dumps((run_batch_on_worker, self._token, arguments))
        return self._client.submit(self._function, self._version, call, self._job, pure=False)

    def collect(self, future: Future) -> Batch | None:
        self._busy = time.monotonic()
        try:
            fault, answer = future.result(timeout=_ANSWER_SECONDS)
        except KilledWorker:
            return None
        finally:
            future.release()
        if fault:
            raise refuse("scheduler", f"a worker {fault}.")
        return cloudpickle.loads(answer)

    def waiting(self) -> None:
        """Say why nothing is running, and give up if that lasts."""
        workers, now = self._look(), time.monotonic()
        if any(worker["metrics"].get("task_counts", {}).get("executing") for worker in workers):
            self._busy = now
            return
        paused = sum(worker["status"] == "paused" for worker in workers)
        if not workers:
            reason, advice = "the scheduler has no workers", "Start some, or look in their logs."
            # A queue may hold workers back for hours, and a time limit says how long the user will wait.
            patience = _EMPTY_SECONDS if math.isinf(seconds_left()) else math.inf
        elif paused:
            reason = f"Dask has paused {paused} of {len(workers)} workers, which are near their memory limit"
            advice = "A compiled model cannot be spilt to disk: start them with --memory-limit 0."
            patience = _STALLED_SECONDS
        else:
            reason, advice = "the workers are not taking up the work", "Look in their logs."
            patience = _EMPTY_SECONDS
        if now - self._busy > patience:
            raise refuse("scheduler", f"nothing has run for {patience} s: {reason}. {advice} {_RESUMES}")
        if now - self._busy > 2 * _LOOK_SECONDS and now - self._reminded > _REMIND_SECONDS:
            self._reminded = now
            self._say(f"Waiting: {reason}")


@contextmanager
def connected(address: str, work: Work, say: Callable[[str], None]) -> Iterator[Cluster]:
    """A connection to a running scheduler, which is left running afterwards."""
    with ExitStack() as stack:
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise refuse(
                "scheduler",
                f"no Dask scheduler answered at '{address}' ({error}). "
                "Expected the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786.",
            ) from error
        try:
            yield Cluster(client, work, say)
        except (CancelledError, CommClosedError, TimeoutError) as error:
            raise _lost(address) from error
        except Exception as error:  # A closed client fails in several ways.
            if client.status == "running" or isinstance(error, InputError):
                raise
            raise _lost(address) from error


def _lost(address: str) -> InputError:
    return refuse("scheduler", f"the connection to '{address}' was lost. {_RESUMES}")
