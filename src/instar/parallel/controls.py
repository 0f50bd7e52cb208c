"""What a command asks of all the long work beneath it: to stop in time, and whether to use saved work.

They are set around the work, so that the functions between a command and its loops need not pass them on.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


class OutOfTime(BaseException):
    """The time limit has passed. Like Ctrl-C it is not an Exception, so no loop takes it for a failed fit.

    Attributes:
        replicates: If it came while replicates ran, how many every scenario has finished.
    """

    def __init__(self, replicates: int | None = None) -> None:
        super().__init__(replicates)
        self.replicates = replicates


@dataclass
class Reuse:
    """Whether to take up the work that earlier commands saved.

    Attributes:
        fresh: Discard it instead.
        saved_only: Time has run out, so gather what is saved and run no replicate.
        trusted: Saved work, by file and scenario, that this command has made or confirmed already.
    """

    fresh: bool = False
    saved_only: bool = False
    trusted: set[tuple[str, str]] = field(default_factory=set)


_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_reuse: ContextVar[Reuse | None] = ContextVar("reuse", default=None)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Make `check_time` raise once this many seconds have passed. It replaces any limit around it."""
    token = _deadline.set(math.inf if seconds is None else time.monotonic() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return _deadline.get() - time.monotonic()


def check_time() -> None:
    """Called wherever long work can safely stop."""
    if seconds_left() <= 0:
        raise OutOfTime


@contextmanager
def reusing(*, fresh: bool) -> Iterator[None]:
    token = _reuse.set(Reuse(fresh))
    try:
        yield
    finally:
        _reuse.reset(token)


def current_reuse() -> Reuse:
    return _reuse.get() or Reuse()
