"""Which files some work read or looked for, and whether they have changed since."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

Stamps = dict[Path, tuple[int, int] | None]
"""Each file's time and size just before it was read; None if it was not there."""

_noted: ContextVar[Stamps | None] = ContextVar("files read", default=None)


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def note_read(file: Path) -> None:
    if (stamps := _noted.get()) is not None:
        stamps.setdefault(file, _stamp(file))


@contextmanager
def noting_reads() -> Iterator[Stamps]:
    stamps: Stamps = {}
    token = _noted.set(stamps)
    try:
        yield stamps
    finally:
        _noted.reset(token)


def changed(stamps: Stamps) -> list[Path]:
    return [file for file, stamp in stamps.items() if _stamp(file) != stamp]
