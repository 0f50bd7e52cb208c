"""The family of harvest rules, how they combine, and the simplest of them."""

import traceback
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from instar.forecast.outcome import AVAILABLE
from instar.forecast.settings import Amount
from instar.harvest.estimate import RefitError
from instar.harvest.functions import Functions
from instar.harvest.knowledge import Advice, Situation, read_advice
from instar.inputs.problems import InputError
from instar.model.settings import Family, OneOrMore, Option

Needs = Literal["data", "estimate", "model"]
"""An estimate may come from a simple method; only a model can project, and has reference points."""


class RuleError(Exception):
    """A rule that failed, or gave advice that makes no sense. The message says which and how."""


class Rule(Option):
    """From what is known to next year's advice, in a projection and in a closed loop alike."""

    needs: ClassVar[Needs] = "data"

    buffer: float = Field(
        0.0, ge=0, le=1, description="The share that is taken off the rule's catch or effort."
    )
    at_most: Annotated[list[Any], OneOrMore] = Field(
        [],
        description="Catches or further rules, such as 'acceptable_catch'. The smallest advice of all is taken.",
    )

    def advise(self, situation: Situation) -> Advice:
        """The rule's own advice, before any buffer or cap."""
        raise NotImplementedError

    def buffered(self, advice: Advice, situation: Situation) -> Advice:
        if not self.buffer:
            return advice
        if advice.effort is not None:
            return replace(advice, effort=(1 - self.buffer) * advice.effort)
        return replace(advice, tac=(1 - self.buffer) * advice.as_tac(situation), rate=None)

    def __call__(self, situation: Situation) -> Advice:
        advice = self.buffered(self.advise(situation), situation)
        for rule in self.at_most:
            cap = rule(situation)
            if (most := cap.as_tac(situation)) < advice.as_tac(situation):
                advice = replace(advice, tac=cap.tac, effort=cap.effort, rate=cap.rate)
            advice = replace(advice, cap=min(advice.cap, most))
        return advice

    def all(self) -> Iterator["Rule"]:
        """This rule, and those that cap it."""
        yield self
        for rule in self.at_most:
            yield from rule.all()

    @property
    def knowledge_needed(self) -> Needs:
        return self.needs

    @property
    def looks_at_rates(self) -> bool:
        """Whether it asks its assessment what a fishing rate would catch."""
        return self.knowledge_needed == "model"

    @property
    def uses_target(self) -> bool:
        return False

    @property
    def quantities(self) -> list[str]:
        """Those that it asks of the assessment."""
        return []

    @property
    def years_ahead(self) -> int:
        return 1


RULES: Family[Rule] = Family("harvest rule", chosen_by="rule")


@RULES.member("constant_catch")
class ConstantCatch(Rule):
    """TAC = catch, or a multiple of the recent catch."""

    example = {"catch": [30.0]}
    catch: Annotated[list[Amount], OneOrMore, Field(min_length=1)] | None = Field(
        default=None, description="Landed a year. In a list by year, the last value carries on."
    )
    times_recent: Amount | None = Field(
        default=None, description="In place of `catch`: a multiple of the mean landings of the recent years."
    )

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        self.exactly_one("catch", "times_recent")
        return self

    def advise(self, situation: Situation) -> Advice:
        if self.catch is None:
            return Advice(tac=(self.times_recent or 0.0) * situation.recent_catch)
        return Advice(tac=self.catch[min(situation.year - situation.first_year, len(self.catch) - 1)])


@RULES.member("constant_effort")
class ConstantEffort(Rule):
    """The true fishing rate is a multiple of that of the recent years, but for changes in catchability."""

    times_recent: Amount = Field(1.0, description="A multiple of the effort of the recent years.")

    @property
    def knowledge_needed(self) -> Needs:
        return "model" if self.at_most else "data"

    def advise(self, situation: Situation) -> Advice:
        return Advice(effort=self.times_recent)


@RULES.member("python")
class Python(Rule):
    """Your own function of a situation. It runs only if you also supply it, with `--rules` or `rules=`."""

    example = {"function": "own"}
    function: str = Field(description="Its name among the functions that you supply.")
    settings: dict[str, Any] = Field({}, description="Passed to the function as keyword arguments.")
    ahead: int = Field(5, ge=1, le=50, description="How many years ahead it may ask the assessment about.")
    uses: list[str] = Field(
        [], description="Reported quantities that it asks for, beyond exploitable biomass."
    )
    _functions: Functions = PrivateAttr(default_factory=dict)

    def supply(self, functions: Functions) -> None:
        self._functions = functions

    @property
    def quantities(self) -> list[str]:
        return [*self.uses, AVAILABLE]

    @property
    def years_ahead(self) -> int:
        return self.ahead

    def function_and_settings(self) -> tuple[Callable[..., Any], dict[str, Any]]:
        return self._functions[self.function], self.settings

    def advise(self, situation: Situation) -> Advice:
        name, (function, settings) = f"the function '{self.function}'", self.function_and_settings()
        try:
            answer = function(situation, **deepcopy(settings))
        except (RefitError, InputError):
            raise
        except (Exception, SystemExit) as error:
            raise RuleError(f"{name} raised {type(error).__name__}: {error}{_line(error)}") from error
        try:
            return read_advice(answer)
        except ValueError as error:
            raise RuleError(f"the advice of {name} cannot be used: {error}") from None


def _line(error: BaseException) -> str:
    """Where in the user's function an error arose."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    theirs = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
