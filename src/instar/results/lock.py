"""One writer at a time in a results folder.

The lock is the operating system's, so it ends with the process that holds it, however that ends.
"""

import errno
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from instar.inputs.problems import InputError, Problem

_LOCK, _HOLDER = ".instar-lock", ".instar-holder"
_NO_LOCKS_HERE = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP)

_held: set[tuple[Path, int]] = set()
"""The folders that are locked, each with the thread that may lock it again."""


class FolderInUse(InputError):
    """Another run holds the folder."""


@contextmanager
def locked(folder: Path, by: str = "a Python program") -> Iterator[None]:
    """Hold the folder, or raise FolderInUse at once. A folder made only for this is removed again."""
    mine = (folder.resolve(), threading.get_ident())
    if mine in _held:
        yield
        return
    new = [path for path in (mine[0], *mine[0].parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with _file_lock(folder):
            _held.add(mine)
            try:
                when = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
                holder = f"{by} (process {os.getpid()} on {socket.gethostname()}, since {when})"
                with suppress(OSError):
                    (folder / _HOLDER).write_text(holder, "utf-8")
                yield
            finally:
                _held.discard(mine)
                with suppress(OSError):
                    (folder / _HOLDER).unlink()
    finally:
        with suppress(OSError):
            for path in new:
                path.rmdir()


@contextmanager
def _file_lock(folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    # A lock that is only a file would outlast a killed run.
    lock = FileLock(folder / _LOCK, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        holder = "another run"
        with suppress(OSError, UnicodeError):
            holder = (folder / _HOLDER).read_text("utf-8")[:200] or holder
        message = (
            f"this folder is in use by {holder}. Wait for that to end, stop it, or choose another folder."
        )
        raise FolderInUse(Problem(str(folder), message)) from None
    except OSError as error:
        # Some network disks have no locks. There, what another run saved is still merged or set aside.
        if error.errno not in _NO_LOCKS_HERE:
            raise
    try:
        yield
    finally:
        # Removed while it is held. Whoever had just opened it sees that it is gone, and makes another.
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()
