"""All that a rule may know, and the advice that it may give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from instar.forecast.observing import Observed
from instar.forecast.size_limits import Limit
from instar.harvest.estimate import Estimate
from instar.inputs.problems import suggest
from instar.model.grid import AREA, SEASON, Grid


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
        unit_weight: The weight of a unit of the TAC: 1, or if that is in numbers, the latest mean weight.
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
    unit_weight: float = 1.0


@dataclass(frozen=True)
class Advice:
    """A TAC, an effort or a fishing rate, with any size limits and closures. Limits last until they are changed.

    `cap` is the least TAC of the rule's `at_most`, which no limit on change can override.
    """

    tac: float | None = None
    effort: float | None = None
    rate: float | None = None
    minimum_size: Limit | None = None
    maximum_size: Limit | None = None
    closed_areas: tuple[str, ...] = ()
    closed_seasons: tuple[str, ...] = ()
    cap: float = math.inf

    def as_tac(self, situation: Situation) -> float:
        if self.tac is not None:
            return self.tac
        if situation.estimate is None:
            raise ValueError("only an assessment can tell what catch an effort or a fishing rate would take")
        prospects = situation.estimate.prospects
        return prospects.tac_at(
            self.rate if self.rate is not None else (self.effort or 0.0) * prospects.recent_rate
        )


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
    known, given = [each.name for each in fields(Advice) if each.name != "cap"], dict[str, Any]()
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
    if len(given.keys() & {"tac", "effort", "rate"}) != 1:
        raise ValueError("advice needs exactly one of 'tac', 'effort' and 'rate'")
    return Advice(**given)


def is_open(advice: Advice, grid: Grid) -> np.ndarray:
    """Where and when fishing is allowed, on axes (season, area). Raises ValueError for an unknown label."""
    opened = np.ones(grid.shape[1:3], dtype=bool)
    for axis, labels, view in (
        (SEASON, advice.closed_seasons, opened),
        (AREA, advice.closed_areas, opened.T),
    ):
        for label in labels:
            if (found := grid.find(axis, label)) is None:
                raise ValueError(grid.unknown(axis, label))
            view[found] = False
    return opened
