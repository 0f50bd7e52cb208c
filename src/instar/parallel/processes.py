"""Running compiled work on several cores.

Each is a process with XLA held to one thread, since threads would contend for one pool.
"""

import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _prepare_worker() -> None:
    os.environ["PJRT_NPROC"] = "1"  # Sizes XLA's thread pools.
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


@contextmanager
def processes(workers: int) -> Iterator[Mapper]:
    """A function that maps a module's function over items. One worker means this process."""
    if workers <= 1:
        yield lambda function, items: list(map(function, items))
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare_worker)

    def mapper(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        # A new process would otherwise run the user's script again.
        script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
        try:
            futures = [pool.submit(function, item) for item in items]
        finally:
            sys.modules["__main__"] = script
        return [future.result() for future in futures]

    try:
        yield mapper
    finally:
        pool.shutdown(cancel_futures=True)
