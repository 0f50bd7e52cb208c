"""A user's own rules. A model or study file can name a function, but only its user can supply one."""

import hashlib
import inspect
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from instar.inputs.problems import InputError, refuse
from instar.model import own_options

Functions = Mapping[str, Callable[..., Any]]


def run_file(name: str, source: bytes) -> types.ModuleType:
    """Run the text of a file that the user has handed over for that purpose."""
    module = types.ModuleType(f"instar_rules_{hashlib.sha256(source).hexdigest()[:12]}")
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, name, "exec"), vars(module))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == name
        ]
        place = f"{name}, line {lines[-1]}" if lines else name
        raise refuse(place, f"it could not be loaded: {type(error).__name__}: {error}") from error
    return module


class RuleFile(Mapping[str, Callable[..., Any]]):
    """The functions of a Python file. Workers are sent its text, so they need no shared disk."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.name, self.source = Path(path).name, Path(path).read_bytes()

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "source": self.source}

    @cached_property
    def _functions(self) -> dict[str, Callable[..., Any]]:
        module = run_file(self.name, self.source)
        return {name: each for name, each in vars(module).items() if callable(each) and name[0] != "_"}

    def __getitem__(self, name: str) -> Callable[..., Any]:
        return self._functions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._functions)

    def __len__(self) -> int:
        return len(self._functions)


def read_functions(rules: str | PathLike[str] | Functions | None) -> Functions:
    return RuleFile(rules) if isinstance(rules, str | PathLike) else rules or {}


def contents(functions: Functions, name: str) -> bytes:
    """What a function consists of, so that replicates of an earlier version of it are not reused."""
    if own_options.is_own(name):
        return own_options.fingerprints(name)[name].encode()
    if isinstance(functions, RuleFile):
        return functions.source
    import cloudpickle

    source = ""
    with suppress(OSError, TypeError):
        source = inspect.getsource(inspect.getmodule(functions[name]) or functions[name])
    return source.encode() + cloudpickle.dumps(functions[name])
