"""A user's own harvest rules."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from pydantic import model_validator

from instar.harvest import RULES
from instar.harvest.rules import Python
from instar.model import own_options
from instar.own.definitions import Definition
from instar.own.equations import CallsTheFunction


class OwnRule(CallsTheFunction, Python):
    """The rule 'python', for a function that is known by its own name and has its settings beside that."""

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        self.only_if(False, "rule = 'python'", "function", "settings")
        return self

    def function_and_settings(self) -> tuple[Callable[..., Any], dict[str, Any]]:
        return self.definition.function, self.own_settings()


@dataclass(frozen=True)
class RuleDefinition(Definition):
    family = RULES
    base = OwnRule
    supplied = ("situation",)

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"function": (str, self.name)}

    def fault_of(self, name: str, value: Any) -> str:
        return ""

    def annotation(self, name: str) -> Any:
        return Any

    def behaviour(self) -> bytes:
        source = ""
        with suppress(OSError, TypeError):
            source = inspect.getsource(self.function)
        return source.encode() + own_options.pickled_with_its_module(self)
