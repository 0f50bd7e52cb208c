"""Running batches of replicates on Dask workers, started here or already running."""

import logging
import os
import sys
import tempfile
import types
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from queue import Empty, SimpleQueue

import cloudpickle
import dask.config
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.comm import CommClosedError

from instar.inputs.problems import refuse
from instar.parallel.job import Batch, Job, Outcome, RunReplicate, Task, run_batch_on_worker

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15
# Long enough to hide the cost of a Dask task and of a save; short enough that a kill wastes little.
_BATCH_SECONDS = 0.5
_LARGEST_BATCH = 200
_POLL_SECONDS = 2
# Workers are the parallelism; threads within them would only compete. PJRT_NPROC sizes XLA's pools.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "PJRT_NPROC"),
    "1",
)
_LOCAL_SETTINGS = {
    "distributed.worker.multiprocessing-method": "spawn",
    "distributed.nanny.pre-spawn-environ": _ONE_THREAD,
    "distributed.scheduler.allowed-failures": 1,
    "distributed.scheduler.worker-ttl": None,  # A long compilation can keep a worker silent.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """A cluster of single-threaded processes that listens on this computer only."""
    with (
        _workers_start_clean(),
        dask.config.set(_LOCAL_SETTINGS),
        tempfile.TemporaryDirectory(prefix="instar-", ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def remote_client(address: str) -> Iterator[Client]:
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
            yield client
        except (CancelledError, CommClosedError) as error:
            raise refuse(
                "scheduler",
                f"the connection to '{address}' was lost. The same command resumes where this one stopped.",
            ) from error


@contextmanager
def _workers_start_clean() -> Iterator[None]:
    """Keep workers from re-running the user's script, and Dask from leaving its variables behind.

    A spawned process imports the main script, which starts the study again unless it has a `__main__` guard.
    Workers do not need the script: whatever the job uses from it is sent by value.
    """
    main = sys.modules["__main__"]
    names = (*_ONE_THREAD, "PYTHONHASHSEED", "__DASK_PARENT_PID", "DASK_PARENT")
    variables = {name: os.environ.get(name) for name in names}
    stand_in = types.ModuleType("__main__")
    vars(stand_in).update(
        {key: value for key, value in vars(main).items() if key not in ("__file__", "__spec__")}
    )
    sys.modules["__main__"] = stand_in
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name, value in variables.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _checked_setup(job: Job) -> bytes:
    """The job's setup, refusing a worker whose Instar might give other numbers."""
    ours = version("instar")

    def setup() -> RunReplicate:
        if (theirs := version("instar")) != ours:
            raise refuse(
                "scheduler", f"a worker has Instar {theirs}, and this is {ours}. Install the same one."
            )
        return job.setup()

    return cloudpickle.dumps(setup)


def run_on_cluster(
    client: Client, job: Job, tasks: deque[Task], seed: int, retries: int, idle: Callable[[int], None]
) -> Iterator[Batch]:
    """Yield batches as they finish. Few are in flight at once, so memory does not grow with the study.

    Args:
        idle: Called with the number of workers when nothing has finished for a while.
    """
    token = uuid.uuid4().hex
    # A task rather than scattered data, so that the scheduler can remake it if its worker dies.
    payload = client.submit(bytes, _checked_setup(job), key=f"job-{token}")
    running: dict[Future, list[Task]] = {}
    suspects: deque[Task] = deque()
    alone = False
    size = 1
    done: SimpleQueue[Future] = SimpleQueue()

    def submit(batch: list[Task]) -> None:
        future = client.submit(run_batch_on_worker, token, payload, batch, seed, retries, pure=False)
        running[future] = batch
        future.add_done_callback(done.put)

    while tasks or suspects or running:
        workers = len(client.nthreads())
        slots = 2 * max(workers, 1)
        while tasks and len(running) < slots:
            submit([tasks.popleft() for _ in range(max(1, min(size, len(tasks) // slots)))])
        if not running:
            # Tasks that were on a worker when it died run last and alone, so only the culprit is blamed.
            alone = True
            submit([suspects.popleft()])
        try:
            future = done.get(timeout=_POLL_SECONDS)
        except Empty:
            idle(workers)
            continue
        batch = running.pop(future)
        try:
            finished = future.result()
        except KilledWorker as error:
            if alone:
                reason = "its worker died each time it ran, perhaps for want of memory"
                yield Batch([Outcome(batch[0], None, reason, error.allowed_failures + 1)], 0.0)
            else:
                suspects.extend(batch)
            continue
        finally:
            future.release()
        fitting = int(_BATCH_SECONDS * len(batch) / max(finished.seconds, 1e-6))
        size = max(1, min(fitting, 4 * size, _LARGEST_BATCH))
        yield finished
