"""What a worker must be told before it can read any job, such as the user's own options."""

from collections.abc import Callable
from typing import Any

Errand = Callable[[], None]
"""A call that can be pickled, and that brings a worker up to date."""

_sources: list[Callable[[], Errand]] = []


def carry(source: Callable[[], Errand]) -> None:
    """Ask `source` for an errand whenever workers are started or sent a job."""
    _sources.append(source)


class Belongings:
    """Runs the errands as it is unpickled, and so before whatever follows it in the pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _run, ([source() for source in _sources],)


class WithBelongings:
    """Is unpickled as the job alone, once the errands have been run."""

    def __init__(self, job: Any) -> None:
        self._job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return _second, (Belongings(), self._job)


def _run(errands: list[Errand]) -> None:
    for errand in errands:
        errand()


def _second(first: Any, second: Any) -> Any:
    return second
