"""All that a strategy may know, and the advice that it may give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from instar.inputs.problems import suggest


@dataclass(frozen=True)
class Observed:
    """One data set so far. A composition's `values` have axes (year, category, size class)."""

    years: np.ndarray
    values: np.ndarray


class Estimate:
    """What an assessment says of the stock, now and under a constant catch from next year on.

    Attributes:
        year: The last year with data.
        years: Those that it can be asked about.
    """

    year: int
    years: range

    def value(self, quantity: str, year: int, catch: float = 0.0) -> float:
        """The estimate of a reported quantity, such as "exploitable_biomass", in a past or coming year."""
        raise NotImplementedError

    def past(self) -> tuple[int, dict[str, np.ndarray]]:
        """The first year, and each quantity's estimates from then to the last year with data."""
        raise NotImplementedError

    def ratio(self, quantity: str, year: int, reference_year: int, catch: float = 0.0) -> float:
        return self.value(quantity, year, catch) / self.value(quantity, reference_year)

    def ratio_se(self, quantity: str, year: int, reference_year: int, catch: float = 0.0) -> float:
        """The standard error of `ratio`, which includes the variation of future recruitment."""
        return 0.0


@dataclass(frozen=True)
class Situation:
    """What is known of one area when advice is due. It holds copies of data, and nothing of the true stock.

    Attributes:
        year: The year after the last one with data.
        first_year: The first year in which advice was due.
        tac: The TAC that was last advised for this area; if there was none, the latest landings.
        effort: The latest effort advice, as a multiple of that of the recent years.
        recent_catch: Mean landings in the recent years before the strategy began.
        memory: Kept from year to year within a replicate and area, for a rule's own use.
    """

    year: int
    first_year: int
    area: str
    tac: float
    effort: float
    recent_catch: float
    landings: Observed
    data: Mapping[str, Observed]
    estimate: Estimate | None
    memory: dict[str, Any]


Limit = float | tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Advice:
    """A TAC or an effort, with any size limits and closures. Limits last until they are changed."""

    tac: float | None = None
    effort: float | None = None
    minimum_size: Limit | None = None
    maximum_size: Limit | None = None
    closed_areas: tuple[str, ...] = ()
    closed_seasons: tuple[str, ...] = ()


def _amount(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} is {value!r:.80}, but must be a finite number of 0 or more")
    return float(value)


def read_advice(answer: Any) -> Advice:
    """A rule's answer, which is a TAC or a dictionary. Raises ValueError if it makes no sense."""
    if not isinstance(answer, Mapping):
        return Advice(tac=_amount(answer, "the TAC"))
    known, given = [each.name for each in fields(Advice)], dict[str, Any]()
    for name, value in answer.items():
        if name not in known:
            raise ValueError(f"{name!r:.80} is no kind of advice. {suggest(str(name), known)}")
        if name.startswith("closed"):
            labels = [value] if isinstance(value, str) else value
            if not isinstance(labels, list | tuple) or not all(isinstance(each, str) for each in labels):
                raise ValueError(f"'{name}' is {value!r:.80}, but must be a list of names")
            given[name] = tuple(labels)
        elif name.endswith("size") and isinstance(value, Mapping):
            given[name] = tuple((str(label), _amount(size, f"'{name}'")) for label, size in value.items())
        else:
            given[name] = _amount(value, f"'{name}'")
    if ("tac" in given) == ("effort" in given):
        raise ValueError("advice needs exactly one of 'tac' and 'effort'")
    return Advice(**given)
