"""Native programs, kept on disk by the structure that they were compiled for, so that nothing is traced again."""

import hashlib
import io
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import psutil

from instar.model import runtime
from instar.native import host

_PACKAGE = Path(__file__).resolve().parents[1]
_VERSIONED = {"instar", "builtins", "copyreg", "functools", "jax", "jaxlib", "numpy"}
_DIGEST_BYTES = hashlib.sha256().digest_size


class _OnlyOurCode(pickle.Pickler):
    """Classes and functions are written by name, so they must come from packages whose versions are in the key."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType) and value.__module__.partition(".")[0] not in _VERSIONED:
            raise pickle.PicklingError(value)
        return NotImplemented


@cache
def _versions() -> bytes | None:
    """All that compiled code depends on but its structure; None if Instar has been edited since it was imported."""
    digest, started = hashlib.sha256(), psutil.Process().create_time()
    for file in sorted(_PACKAGE.rglob("*.py")):
        if file.stat().st_mtime > started:
            return None
        digest.update(file.read_bytes())
    libraries = [version(name) for name in ("jax", "llvmlite", "numpy", "scipy")]
    digest.update(repr((sys.version, libraries, host.description())).encode())
    return digest.digest()


def path_for(structure: Any) -> Path | None:
    """None if it is not to be kept, as when it holds a user's own code."""
    directory, versions, described = runtime.cache_directory(), _versions(), io.BytesIO()
    if directory is None or versions is None:
        return None
    pickler = _OnlyOurCode(described)
    pickler.fast = True  # Otherwise equal structures differ by which of their parts are one object.
    try:
        pickler.dump(structure)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    return directory / "native" / hashlib.sha256(versions + described.getvalue()).hexdigest()


def fetch(path: Path | None) -> Any:
    """None if it is absent or damaged."""
    with suppress(OSError):
        if path is not None:
            contents = path.read_bytes()
            digest, kept = contents[:_DIGEST_BYTES], contents[_DIGEST_BYTES:]
            if hashlib.sha256(path.name.encode() + kept).digest() == digest:
                with suppress(OSError):
                    path.touch()
                return pickle.loads(kept)
    return None


def keep(path: Path | None, program: Any) -> None:
    """Those that have been unused for longest make room. A full disk costs only time."""
    if path is None:
        return
    with suppress(OSError):
        kept, unfinished = pickle.dumps(program), path.with_suffix(f".{os.getpid()}")
        path.parent.mkdir(mode=0o700, exist_ok=True)
        unfinished.write_bytes(hashlib.sha256(path.name.encode() + kept).digest() + kept)
        unfinished.replace(path)
        runtime.make_room(path.parent)
