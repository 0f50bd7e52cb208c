"""Declarations of what a model file may say, and their validation with errors that point at the key."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from instar.inputs.problems import InputError, Problems, refuse, suggest
from instar.model import own_options
from instar.model.nesting import check_nesting


@dataclass(frozen=True)
class Domain:
    """The values that a quantity may take. It also gives an estimate its default bounds."""

    description: str
    lower: float = -math.inf
    upper: float = math.inf
    positive: bool = False

    def excludes(self, value: Any) -> Any:
        outside = (value < self.lower) | (value > self.upper + 1e-12) | (value != value)
        return outside | (value <= 0) if self.positive else outside


ANY = Domain("a number")
POSITIVE = Domain("a number above 0", 0.0, positive=True)
NON_NEGATIVE = Domain("a number of 0 or more", 0.0)
PROPORTION = Domain("a proportion from 0 to 1", 0.0, 1.0)

# A field of one of these types takes any quantity: a number, parameter, curve, table and so on.
# By the time an option's equation runs, the field holds an array.
Quantity = Annotated[Any, ANY]
Positive = Annotated[Any, POSITIVE]
NonNegative = Annotated[Any, NON_NEGATIVE]
Proportion = Annotated[Any, PROPORTION]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Label = Annotated[str, BeforeValidator(_as_text)]
Labels = Annotated[list[Label], BeforeValidator(_as_list)]
OneOrMore = BeforeValidator(_as_list)


@dataclass(frozen=True)
class Key:
    """A place in a model or study file."""

    file: str
    path: tuple[str | int, ...] = ()

    def __truediv__(self, part: str | int) -> "Key":
        return Key(self.file, (*self.path, part))

    @property
    def dotted(self) -> str:
        """The path as users write it, in which the entries of a list count from 1."""
        return ".".join(str(part + 1) if isinstance(part, int) else part for part in self.path)

    def __str__(self) -> str:
        return f"{self.file}, key '{self.dotted}'" if self.path else self.file


class Settings(BaseModel):
    """One table of a model file."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True, allow_inf_nan=False)

    @classmethod
    def domains(cls) -> dict[str, Domain]:
        """The fields that take a quantity."""
        return {
            name: mark
            for name, field in cls.model_fields.items()
            for mark in field.metadata
            if isinstance(mark, Domain)
        }

    def exactly_one(self, *names: str, or_none: bool = False) -> None:
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1 or not (given or or_none):
            found = " and ".join(given) or "none"
            raise ValueError(
                f"give {'at most' if or_none else 'exactly'} one of {', '.join(names)}; found {found}"
            )

    def only_if(self, allowed: bool, needs: str, *names: str) -> None:
        """Refuse keys that cannot do what their writer must have meant."""
        if not allowed and (given := [name for name in names if name in self.model_fields_set]):
            raise ValueError(f"{' and '.join(given)} can only go with {needs}")

    def idle(self) -> dict[str, str]:
        """Keys that are harmless but would have no effect, each with the reason. Those given get a note."""
        return {}


class Option(Settings):
    """A member of a family. `example` holds typical settings, for the contract tests and the reference."""

    example: ClassVar[dict[str, Any]] = {}
    option_name: ClassVar[str]


_Settings = TypeVar("_Settings", bound=Settings)
_Option = TypeVar("_Option", bound=Option)
_Member = TypeVar("_Member", bound=type[Option])


_recorded: ContextVar[list[tuple[Key, Settings]] | None] = ContextVar("recorded", default=None)


@contextmanager
def recording() -> Iterator[list[tuple[Key, Settings]]]:
    """Lists every table that is read meanwhile, with its defaults filled in. That is what a model really uses."""
    read: list[tuple[Key, Settings]] = []
    token = _recorded.set(read)
    try:
        yield read
    finally:
        _recorded.reset(token)


def parse(cls: type[_Settings], raw: Any, key: Key, problems: Problems) -> _Settings:
    """Validate one table. Faulty optional keys are reported and left out, so that checking can go on."""
    if not isinstance(raw, Mapping):
        raise refuse(str(key), f"expected a table of settings, found {raw!r}")
    raw = dict(raw)
    if not key.path:
        check_nesting(raw, key.file)
    for last_try in (False, True):
        try:
            settings = cls.model_validate(raw)
        except ValidationError as failure:
            if last_try:
                break
            raw = deepcopy(raw)
            for error in failure.errors():
                _report(cls, error, key, problems)
                if error["loc"]:
                    raw.pop(str(error["loc"][0]), None)
        else:
            for name, reason in settings.idle().items():
                if name in raw:
                    problems.note(str(key / name), f"it has no effect, since {reason}.")
            if (read := _recorded.get()) is not None:
                read.append((key, settings))
            return settings
    raise InputError()


def _report(cls: type[Settings], error: Any, key: Key, problems: Problems) -> None:
    where = error["loc"]
    for part in where:
        # Pydantic names the alternatives of a union in its path; they are not the user's keys.
        if isinstance(part, int) or not (part in ("str", "int", "float", "bool") or "[" in part):
            key /= part
    if error["type"] == "extra_forbidden":
        known = [field.alias or name for name, field in cls.model_fields.items()]
        message = f"unknown key. {suggest(str(where[-1]), known)}"
    elif error["type"] == "missing":
        field = cls.model_fields.get(str(where[0]))
        message = "this key is required" + (f". {field.description}" if field and field.description else "")
    elif error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    else:
        expected = error["msg"].replace("Input should be", "expected")
        expected = expected.replace("a valid integer", "a whole number").replace("a valid ", "a ")
        message = f"{expected}, found {error['input']!r}"
    problems.add(str(key), message)


class Family(Generic[_Option]):
    """Interchangeable options, chosen in the model file by name."""

    def __init__(self, title: str, chosen_by: str = "form") -> None:
        self.title = title
        self.chosen_by = chosen_by
        self.members: dict[str, type[_Option]] = {}

    def __iter__(self) -> Iterator[type[_Option]]:
        return iter(self.members.values())

    def member(self, name: str) -> Callable[[_Member], _Member]:
        def enrol(cls: Any) -> Any:
            cls.option_name = name
            self.members[name] = cls
            # So that lists of members do not depend on which module was imported first.
            self.members = dict(sorted(self.members.items(), key=lambda each: each[1].__module__))
            return cls

        return enrol

    def named(self, name: Any, key: Key) -> type[_Option]:
        """A member, or one of the user's own."""
        if own_options.is_own(name):
            return own_options.member(self, name, key)
        if not isinstance(name, str) or name not in self.members:
            defined = [each for each, own in own_options.defined().items() if own.family is self]
            hint = suggest(str(name), [*self.members, *defined])
            raise refuse(str(key), f"unknown {self.title} {name!r}. {hint}")
        return self.members[name]

    def parse(self, raw: Any, key: Key, problems: Problems) -> _Option:
        """The option given by its name alone, or by a table of its name and settings."""
        if not isinstance(raw, str | Mapping):
            raise refuse(str(key), f"expected a name or a table with '{self.chosen_by}', found {raw!r}")
        settings = {self.chosen_by: raw} if isinstance(raw, str) else dict(raw)
        name = settings.pop(self.chosen_by, None)
        if name is None:
            raise refuse(str(key / self.chosen_by), f"this key is required. {suggest('', self.members)}")
        member = self.named(name, key)
        if own_options.is_own(name):
            described = (member.__doc__ or "").partition("\n")[0]
            problems.note(str(key), f"this is your own {self.title}, '{name}'. {described}".rstrip())
        return parse(member, settings, key, problems)
