"""The options that the user has defined in this process. Files name them as "own:NAME", and never load them.

A function can change after it is defined, if it reads a variable of a notebook. So a model takes a `Version`,
which is a copy of the function and of what it reads. That becomes a class in this module whose name ends in the
version's fingerprint. Classes are pickled by name, so workers and the cache of compiled code tell versions apart.
"""

from __future__ import annotations

import json
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from instar.inputs.problems import InputError, refuse, suggest
from instar.parallel import belongings

if TYPE_CHECKING:
    from instar.model.settings import Family, Key, Option

PREFIX = "own:"
RECORD_FILE = "own-options.json"
_HOW_TO_SUPPLY = (
    "Give the Python file that defines it with --options FILE, or with instar.own.load(FILE) in Python or "
    "load_options(FILE) in R. A model or study file alone never runs code."
)


class Definition(Protocol):
    """A user's function, with what its family needs to make an option of it."""

    @property
    def name(self) -> str:
        """As files write it, with the prefix."""

    @property
    def function(self) -> Callable[..., Any]: ...

    @property
    def family(self) -> Family: ...

    def checked_fingerprint(self) -> str:
        """A digest of what it does. Raises InputError if it would give wrong numbers in any model."""

    def option_class(self, class_name: str) -> type[Option]: ...


@dataclass(frozen=True)
class Version:
    """A definition as it was at one time."""

    name: str
    family_title: str
    fingerprint: str
    pickled: bytes

    @property
    def class_name(self) -> str:
        return f"Own_{self.fingerprint}"


_defined: dict[str, Definition] = {}
_received: dict[str, Version] = {}  # On a worker, in place of definitions.
_by_pickle: dict[bytes, Version] = {}
_by_class_name: dict[str, Version] = {}
_THIS_PROCESS = uuid.uuid4()


def is_own(name: object) -> bool:
    return isinstance(name, str) and name.startswith(PREFIX)


def define(definition: Definition) -> None:
    """It replaces any of the same name, for models that are loaded from now on."""
    _defined[definition.name] = definition
    _by_pickle.clear()


def defined() -> dict[str, Definition]:
    return dict(_defined)


def pickled_with_its_module(definition: Definition) -> bytes:
    """With all that the function uses from its own module, which workers then need not have."""
    import cloudpickle

    module = sys.modules.get(getattr(definition.function, "__module__", None) or "")
    is_new = module is not None and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    try:
        if is_new:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(definition)
    except (pickle.PicklingError, TypeError) as error:
        message = f"it uses something that cannot be copied ({error}). Let it use only numbers, tables and functions."
        raise refuse(definition.name, message) from error
    finally:
        if is_new:
            cloudpickle.unregister_pickle_by_value(module)


def current(name: str) -> Version | None:
    """The option of that name as it is now, if there is one."""
    if name in _received or name not in _defined:
        return _received.get(name)
    pickled = pickled_with_its_module(_defined[name])
    if pickled not in _by_pickle:
        copy: Definition = pickle.loads(pickled)
        version = _by_pickle[pickled] = Version(name, copy.family.title, copy.checked_fingerprint(), pickled)
        _by_class_name.setdefault(version.class_name, version)
    return _by_pickle[pickled]


def __getattr__(class_name: str) -> type[Option]:
    if class_name not in _by_class_name:
        raise AttributeError(class_name)
    definition: Definition = pickle.loads(_by_class_name[class_name].pickled)
    return globals().setdefault(class_name, definition.option_class(class_name))


def member(family: Family, name: str, key: Key) -> Any:
    """The class of the option that a file names at `key`."""
    version = current(name)
    if version is None:
        names = [*_defined, *_received]
        hint = f"{suggest(name, names)} {_HOW_TO_SUPPLY}" if names else _HOW_TO_SUPPLY
        raise refuse(
            str(key), f"it needs your own {family.title} '{name}', which has not been loaded. {hint}"
        )
    if version.family_title != family.title:
        raise refuse(str(key), f"'{name}' is a {version.family_title}, but this needs a {family.title}")
    return getattr(sys.modules[__name__], version.class_name)


def names_in(written: Any) -> Iterator[str]:
    """The own options that some part of a file names."""
    if isinstance(written, Mapping | list | tuple):
        for each in written.values() if isinstance(written, Mapping) else written:
            yield from names_in(each)
    elif is_own(written):
        yield written


def fingerprints(written: Any) -> dict[str, str]:
    """Those of the own options that some part of a file names, as they are now."""
    versions = (current(name) for name in sorted(set(names_in(written))))
    return {version.name: version.fingerprint for version in versions if version}


def record(used: Mapping[str, str]) -> dict[str, str]:
    """A file to keep with a model's others, so that work is not reused once a function has changed."""
    return {RECORD_FILE: json.dumps({"format": 1, "fingerprints": used}, indent=1)} if used else {}


def are_loaded(files: Mapping[str, str]) -> bool:
    """Whether every option in the `record` among a model's files is here."""
    used = json.loads(files[RECORD_FILE])["fingerprints"] if RECORD_FILE in files else {}
    return all(name in _defined or name in _received for name in used)


def _receive(sender: uuid.UUID, latest: dict[str, Version], earlier: dict[str, Version]) -> None:
    if sender != _THIS_PROCESS:  # A scheduler's workers may be threads of the process that sends.
        _received.clear()
        _received.update(latest)
        _by_class_name.update(earlier)


def _for_workers() -> belongings.Errand:
    latest = dict(_received)
    for name in _defined:
        with suppress(InputError):  # A faulty option stops only the work that uses it.
            if version := current(name):
                latest[name] = version
    return partial(_receive, _THIS_PROCESS, latest, dict(_by_class_name))


belongings.carry(_for_workers)
