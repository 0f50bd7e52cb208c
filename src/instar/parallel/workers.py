"""Worker processes on this computer. Every analysis that uses several cores starts them here.

Each has one thread, since threads would only contend with the other workers. Work is sent through pipes, and
whatever it uses from the user's script is sent by value, so no port is opened and the script is not run again.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import contextmanager
from typing import Any

from instar.parallel.belongings import Belongings
from instar.parallel.controls import check_time

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]

POLL_SECONDS = 0.5
IMPORT_SECONDS = 3.0
"""About what a new worker takes to import the numerical libraries."""
# PJRT_NPROC sizes XLA's pools.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "PJRT_NPROC"),
    "1",
)


class WorkerDied(MemoryError):
    """A worker ended without an answer, which is how the system deals with one that takes too much memory."""


def cores() -> int:
    """The cores that this process may use, within any limit of its container or batch job."""
    import loky

    return int(loky.cpu_count())


def worth_starting(workers: int, work_seconds: float, start_seconds: float = IMPORT_SECONDS) -> bool:
    """Whether workers would save more time than they take to start."""
    return work_seconds * (1 - 1 / workers) > start_seconds


def _prepare_worker(parent: int, belongings: None) -> None:
    """The belongings have done their work by being unpickled."""
    import psutil

    def end_with_parent() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(POLL_SECONDS)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A process that starts now inherits this, so Ctrl-C cannot make it print a traceback as it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Workers:
    """Some processes, started when they are first given work. If one dies, all start again."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._executor: Any = None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        """The call's future, which raises BrokenExecutor if any worker dies before it is done."""
        import loky

        if self._executor is None:
            self._executor = loky.ProcessPoolExecutor(
                self.count, initializer=_prepare_worker, initargs=(os.getpid(), Belongings()), env=_ONE_THREAD
            )
        try:
            with _ctrl_c_held_back():
                return self._executor.submit(function, *arguments)
        except BrokenExecutor:
            self.close()
            return self.submit(function, *arguments)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        check_time()
        futures = [self.submit(function, item) for item in items]
        while wait(futures, POLL_SECONDS).not_done:
            check_time()
        try:
            return [future.result() for future in futures]
        except BrokenExecutor as error:
            raise WorkerDied("A worker died, perhaps for want of memory") from error

    def close(self) -> None:
        """End the processes now, whatever they are doing."""
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


@contextmanager
def processes(count: int) -> Iterator[Mapper]:
    """A function that maps a function over items. One worker means this process."""
    if count <= 1:
        yield lambda function, items: list(map(function, items))
        return
    workers = Workers(count)
    try:
        yield workers.map
    finally:
        workers.close()
