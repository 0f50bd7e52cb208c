"""The files that a user's rules read, which are as much a part of a study as the rules are.

Running one saved replicate again shows most changes, but not one that matters only in other replicates, such
as a new limit that the first never reaches. So the files are noted as they are opened, with their checksums.
"""

import hashlib
import json
import logging
import os
import site
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any

from instar.parallel.controls import current_reuse

_RECORD = "replicates/rule-files.json"

_log = logging.getLogger("instar")
_watchers: list[Callable[[str], None]] = []
_own_files: set[str] = set()


def watch_also(file: str) -> None:
    """A file of the user's own options may hold rules too."""
    _own_files.add(file)


@contextmanager
def watching_rule_files(rules: Path | None, out: Path) -> Iterator[None]:
    """Start the study afresh if a file that the rules have read is changed, and note those that they read now.

    Only this process is watched. It loads the rules, and by default runs the first replicates.
    """
    callers = _own_files | (set() if rules is None else {rules.name, str(rules)})
    if not callers:
        yield
        return
    record, reuse = out / _RECORD, current_reuse()
    known = _read(record)
    current = {name: _checksum(out / name) for name in known}
    if (changed := [name for name in known if current[name] != known[name]]) and not reuse.fresh:
        names = ", ".join(Path(name).name for name in changed)
        _log.warning(
            "The saved replicates are stale, and are run again: the rules read %s, which has changed.", names
        )
        reuse.fresh = True
    # A changed file keeps its old checksum until the stale replicates are gone, in case this run stops before.
    seen = {}

    def note(path: str) -> None:
        if not _is_installed(path) and _is_calling(callers) and os.path.isfile(path):  # noqa: PTH113
            with suppress(ValueError):  # An imported module may be read from its compiled copy.
                path = source_from_cache(path)
            with suppress(ValueError):  # On Windows, there is no relative path to another drive.
                path = os.path.relpath(Path(path).resolve(), out.resolve())
            if path not in seen:
                seen[path] = ""  # Taking the checksum opens it again.
                seen[path] = _checksum(out / path)
                _write(record, seen | known)

    _listen()
    _watchers.append(note)
    try:
        yield
    finally:
        _watchers.remove(note)
        if reuse.trusted and (known or seen):
            _write(record, current | seen)


@cache
def _listen() -> None:
    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if _watchers and event == "open":
            path, _, flags = arguments
            if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_RDWR):
                _watchers[-1](os.fsdecode(path))

    sys.addaudithook(on_event)


@cache
def _installations() -> tuple[str, ...]:
    folders = [Path(os.__file__).parent, Path(__file__).parents[1], *site.getsitepackages(), site.USER_SITE]
    return (*(f"{folder}{os.sep}" for folder in folders if folder), "/proc/", "/sys/")


def _is_installed(path: str) -> bool:
    return path.startswith(_installations())


def _is_calling(files: set[str]) -> bool:
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename not in files:
        frame = frame.f_back
    return frame is not None


def _checksum(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return "missing"


def _read(record: Path) -> dict[str, str]:
    try:
        return dict(json.loads(record.read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _write(record: Path, files: dict[str, str]) -> None:
    record.parent.mkdir(parents=True, exist_ok=True)
    unfinished = record.with_suffix(".partial")
    unfinished.write_text(json.dumps({"format": 1, "files": files}, indent=1), "utf-8")
    unfinished.replace(record)
